"""What every estimator does: read the outcome, predict, score and be saved."""

import sys
from dataclasses import replace
from inspect import isfunction, signature
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skcr._checks import (
    check_default_cause,
    check_entered,
    check_event_free,
    check_first_cause,
    check_followed,
    check_held_fixed,
    check_search,
    check_slope_not_maximised,
    check_spans_entered,
    check_spans_known,
    check_thinned,
    note_times,
    own_cause,
    review_sample,
)
from skcr._design import Censoring, Rows
from skcr._input import (
    Label,
    OutcomeLike,
    TableLike,
    as_horizon,
    as_query_times,
    check_aligned,
    check_result_size,
    count_rows,
    label_array,
    reviewed,
)
from skcr._numerics.core import Spans, conditional_risk
from skcr._sample import Groups, Sample, Span, event_quantiles, make_sample, with_censoring
from skcr._storage import from_stored, to_stored
from skcr.estimators._base.arguments import advice, advising
from skcr.estimators._base.steps import review_steps
from skcr.estimators._base.windows import ONE_CAUSE, read_spans
from skcr.metrics import score_model
from skcr.outcomes import Kind, Outcome, cause_position, parse_y


class IncidenceEstimator(RegressorMixin, BaseEstimator):
    """A subclass provides `fit`, `_read_rows` and `_curves`."""

    cause: Label
    horizon: float | None
    times_: np.ndarray
    # Whether `_curves` can give every cause, or only `cause_`.
    _models_all_causes = True
    # What `cause` may name beside `causes_`.
    _later_causes: tuple[Label, ...] = ()
    # Whether covariates may change between a subject's pieces, which are otherwise joined.
    _takes_pieces = False
    # Whether the default horizon of intervals is the time of a visit.
    _horizon_at_visit = True
    # Models that were saved earlier lack them. The second is whether the covariates did change.
    _span: Span | None = None
    _changing = False
    # If it was read from JSON: the share of a small risk by which thinning may have moved it.
    _thinned = 0.0

    def __init_subclass__(cls, **options: Any) -> None:
        """Give every estimator one warning a fault, and advice on the arguments that it lacks."""
        super().__init_subclass__(**options)
        for name, member in list(vars(cls).items()):
            if isfunction(member) and not name.endswith("_request"):
                if name in ("__init__", "fit"):
                    member = advising(IncidenceEstimator, member)
                setattr(cls, name, member if name.startswith("_") else reviewed(member))

    def set_params(self, **params: Any) -> Self:
        """Set arguments, as in scikit-learn.

        Parameters
        ----------
        **params
            Arguments of the estimator, or of one inside it as `estimator__name`.

        Returns
        -------
        self
        """
        if text := advice(IncidenceEstimator, type(self), "__init__", params):
            raise ValueError(text)
        return super().set_params(**params)

    def _read_rows(self, X: TableLike) -> Rows:
        """Check X for prediction."""
        raise NotImplementedError

    def _curves(self, rows: Rows, times: np.ndarray, cause: int | None) -> np.ndarray:
        """Give the (n, T) curves of the cause at position `cause`; None is the survival."""
        raise NotImplementedError

    def _read_outcome(
        self, X: TableLike, y: OutcomeLike, kind: Kind, *columns: ArrayLike | None
    ) -> Outcome:
        """Read y, and match it with X and any weights, clusters and censoring groups."""
        # A fit that fails must not leave an earlier fit half overwritten.
        self.__dict__.pop("times_", None)
        outcome = parse_y(y, accept=(kind,), user=type(self).__name__, pieces=True)
        names = ("sample_weight", "cluster", "censoring_group")
        check_aligned(X=X, y=y, **dict(zip(names, columns)))
        return outcome

    def _make_sample(
        self,
        rows: Rows,
        given: Outcome,
        *columns: Any,
        groups: Groups | None = None,
        by_time: bool = False,
        censoring: Censoring | None = None,
    ) -> Sample:
        """As `make_sample`; also check it, and settle `causes_`, `cause_` and `horizon_`."""
        sample = make_sample(rows, given, *columns, user=None if self._takes_pieces else self)
        sample = self._counted(sample)
        sample, causes = replace(sample, groups=groups or Groups()), sample.outcome.causes
        self.causes_ = label_array(causes)
        self.cause_ = self._known_causes[cause_position(self.cause, self._known_causes)]
        if self.cause is None:
            check_first_cause(given.causes[0], self.cause_)
            if not self._models_all_causes:
                check_default_cause(causes)
        sample = sample.by_time() if by_time else sample
        if censoring is not None and censoring.named is not None:
            sample = with_censoring(sample, censoring.named.X, given)
        review_sample(sample, rates=self._takes_pieces)
        # Curves by group read their span off their own tables.
        self._span = None if rows.X is None else Span.of(sample)
        self._changing = sample.has_changes()
        self.__dict__.pop("_thinned", None)
        self._days_per_unit = given.days_per_unit
        if self.horizon is None:
            self.horizon_ = float(event_quantiles(sample, 0.75, found=self._horizon_at_visit))
        else:
            self.horizon_ = as_horizon(self.horizon, self._days_per_unit)
        return sample

    def _counted(self, sample: Sample) -> Sample:
        """Keep the follow-up that this estimator's arguments ask for."""
        return sample

    @property
    def _known_causes(self) -> list[Label]:
        return [*self.causes_.tolist(), *self._later_causes]

    def _position(self, cause: Label = None) -> int:
        """Find a cause among `causes_`; None is the estimator's own."""
        own = cause_position(self.cause_, self._known_causes)
        position = own if cause is None else cause_position(cause, self._known_causes)
        if position != own and not self._models_all_causes:
            raise ValueError(
                f"This {type(self).__name__} models only cause {self.cause_!r}. Fit "
                f"another with `cause={cause!r}`."
            )
        return position

    def _asked(self, cause: Label) -> int:
        """As `_position`, for a result that does not show its cause."""
        return self._position(own_cause(self) if cause is None else cause)

    def _read_query(
        self, X: TableLike, times: ArrayLike | None, copies: float = 2.2
    ) -> tuple[Rows, np.ndarray]:
        """Check the rows and times of a result, of which the work holds some `copies`."""
        check_is_fitted(self)
        at = self.times_
        if times is not None:
            at = as_query_times(times, "times", self._days_per_unit)
        rows = self._read_rows(X)
        check_result_size(count_rows(rows.X), len(at), copies)
        note_times(at)
        check_held_fixed(self._changing)
        # The last few of all event times are past the end of most groups, by chance alone.
        spare = len(at) // 20 if times is None else 0
        self._review_query(rows.group, at[spare : len(at) - spare])
        return rows, at

    def _review_query(self, group: np.ndarray | None, times: np.ndarray) -> None:
        """Judge a result at some times, for some rows' strata or groups."""
        if self._span is not None:
            check_followed(self._span, times.max(), self._group_names, group)
            check_entered(self._span, times, self._group_names, group)

    @property
    def _group_names(self) -> Groups | None:
        strata = getattr(self, "strata_", None)
        return None if strata is None else Groups("stratum", strata)

    @reviewed
    def follow_up_span(self, X: TableLike) -> pd.DataFrame:
        """Give the time in which the training data follow each row's stratum or group.

        Predictions outside it give a warning, and figures draw no curve there.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Covariates.

        Returns
        -------
        DataFrame of shape (n_samples, 3)
            Columns `start` (the first entry), `end` (the last follow-up) and `complete`: whether
            nobody is event-free after that, so that the curves are rightly flat.
        """
        check_is_fitted(self)
        rows = self._read_rows(X)
        at = np.zeros(count_rows(rows.X), dtype=np.intp) if rows.group is None else rows.group
        if (span := self._span) is None:
            return pd.DataFrame({"start": 0.0 * at, "end": np.inf, "complete": False})
        columns = {"start": span.first, "end": span.last, "complete": ~span.beyond}
        return pd.DataFrame({name: values[at] for name, values in columns.items()})

    @reviewed
    def predict(self, X: TableLike) -> np.ndarray:
        """Predict the risk of `cause_` by `horizon_`.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        return self.predict_cumulative_incidence(X, [self.horizon_])[:, 0]

    @reviewed
    def predict_cumulative_incidence(
        self, X: TableLike, times: ArrayLike | None = None, *, cause: Label = None
    ) -> np.ndarray:
        """Predict the probability of having had a cause by each time.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.
        cause : label, default=None
            None means `cause_`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            Within [0, 1], non-decreasing in time, and flat after the last follow-up, where
            it warns unless nobody is left event-free.
        """
        rows, at = self._read_query(X, times)
        return self._curves(rows, at, self._asked(cause))

    def _read_spans(
        self, X: TableLike, given: ArrayLike, windows: ArrayLike, copies: float
    ) -> tuple[Rows, Spans]:
        check_is_fitted(self)
        if not self._models_all_causes:
            raise ValueError(ONE_CAUSE.format(type(self).__name__))
        n = count_rows((rows := self._read_rows(X)).X)
        spans = read_spans(X, n, given, windows, self._days_per_unit, copies)
        rows = rows if len(spans.start) == n else rows.take(np.zeros(len(spans.start), np.intp))
        check_held_fixed(self._changing)
        self._review_spans(rows, spans)
        return rows, spans

    def _review_spans(self, rows: Rows, spans: Spans) -> None:
        if self._span is not None:
            check_spans_known(self._span, rows.group, spans)
            check_spans_entered(self._span, rows.group, spans)

    def _review_thinning(self, X: TableLike, rows: Rows, spans: Spans, risk: np.ndarray) -> None:
        if self._thinned:
            before = Spans(0 * spans.start, spans.start[:, None])
            check_thinned(risk, self._conditional(X, rows, before, None), self._thinned)

    def _conditional(self, X: TableLike, rows: Rows, spans: Spans, cause: int | None) -> np.ndarray:
        """Give the risks (n, W) within the `spans`; None is of any cause."""
        return conditional_risk(
            lambda own, *asked: self._curves(rows.take(own), *asked), spans, cause
        )

    def _conditional_limits(
        self, X: TableLike, rows: Rows, spans: Spans, cause: int, level: float
    ) -> np.ndarray:
        raise ValueError(
            f"{type(self).__name__} has no limits of its own for these risks. Use "
            "`skcr.bootstrap`, with a `statistic=` that predicts them."
        )

    @reviewed
    def predict_conditional_incidence(
        self, X: TableLike, given: ArrayLike, windows: ArrayLike, *, cause: Label = None
    ) -> np.ndarray:
        """Predict the risk from now on, for those who have had no event so far.

        It is (F(given + window) - F(given)) / S(given), and so needs a model of all causes.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, as they were at time 0. For those that change, see `LandmarkRegressor`.
        given : float or array-like of shape (n_samples,)
            The time at which each row is still event-free.
        windows : array-like of shape (n_windows,)
            Lengths of time after that.
        cause : label, default=None
            None means `cause_`.

        Returns
        -------
        ndarray of shape (n_samples, n_windows)
            The risk within each window. It warns where one ends after the last follow-up.
        """
        rows, spans = self._read_spans(X, given, windows, 6)
        check_event_free(risk := self._conditional(X, rows, spans, self._asked(cause)), spans)
        self._review_thinning(X, rows, spans, risk)
        return risk

    @reviewed
    def predict_conditional_interval(
        self,
        X: TableLike,
        given: ArrayLike,
        windows: ArrayLike,
        *,
        cause: Label = None,
        level: float = 0.95,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give pointwise limits of `predict_conditional_incidence`, as `predict_interval` does.

        Parameters
        ----------
        X, given, windows, cause
            As for that prediction.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_windows)
        """
        rows, spans = self._read_spans(X, given, windows, 16)
        with np.errstate(invalid="ignore", over="ignore"):
            lower, upper = self._conditional_limits(X, rows, spans, self._asked(cause), level)
        check_event_free(lower, spans)
        self._review_thinning(X, rows, spans, (lower + upper) / 2)
        return lower, np.where(np.isnan(lower), np.nan, upper)

    @available_if(lambda self: self._models_all_causes)
    @reviewed
    def predict_survival(self, X: TableLike, times: ArrayLike | None = None) -> np.ndarray:
        """Predict the probability of being free of every cause at each time.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        return self._curves(*self._read_query(X, times), None)

    @reviewed
    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Give minus the Brier score of `cause_`, averaged over [0, `horizon_`].

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        float
            Higher is better. NaN, with a warning, if nobody is followed to `horizon_`.
        """
        check_is_fitted(self)
        return score_model("neg_integrated_brier", self, X, y, sample_weight)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "times_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.regressor_tags.poor_score = True
        return tags

    def __sklearn_clone__(self) -> Self:
        check_search()
        check_slope_not_maximised()
        return super().__sklearn_clone__()

    def __ne__(self, other: object) -> bool:
        # To compare it with this word is all that a pipeline asks of its last step beforehand.
        if isinstance(other, str) and other == "passthrough":
            review_steps(sys._getframe(1))
        return super().__ne__(other)

    def __getstate__(self) -> dict[str, object]:
        return to_stored(self.__dict__)

    def __setstate__(self, state: dict[str, object]) -> None:
        # Arguments that are newer than the saved model get their defaults.
        arguments = signature(type(self).__init__).parameters.values()
        self.__dict__.update({a.name: a.default for a in arguments if a.default is not a.empty})
        self.__dict__.update(from_stored(state))
