"""What every estimator does: read the outcome, predict, score and be saved."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skcr._numerics.arrays import as_counts, quantile
from skcr.estimators._sample import Rows, Sample
from skcr.metrics._scorer import score_model
from skcr.outcomes._columns import as_horizon, as_query_times, as_weights
from skcr.outcomes._labels import encode_clusters, label_array
from skcr.outcomes._messages import warn
from skcr.outcomes._parse import Kind, Outcome, cause_position, parse_y
from skcr.outcomes._rows import check_aligned, count_rows
from skcr.outcomes._settings import check_result_size

# Raise this when fitted state changes, and upgrade older states in `__setstate__`.
FORMAT_VERSION = 1


def event_quantiles(
    sample: Sample, levels: np.ndarray | float, event: np.ndarray | None = None
) -> np.ndarray:
    """Take quantiles of the event times, using the midpoints of intervals."""
    outcome, weight = sample.outcome, sample.weight
    event = outcome.status > 0 if event is None else event
    times = outcome.time[event]
    if outcome.upper is not None:
        times = (times + outcome.upper[event]) / 2
    return quantile(times, levels, None if weight is None else as_counts(weight)[event])


class BaseIncidenceEstimator(RegressorMixin, BaseEstimator):
    """A subclass provides `fit`, `_read_rows` and `_incidence`."""

    cause: Any
    horizon: Any
    times_: np.ndarray
    # Whether `_incidence` can give every cause, or only `cause_`.
    _models_all_causes = True

    def _read_rows(self, X: Any) -> Rows:
        """Check X for prediction."""
        raise NotImplementedError

    def _incidence(self, rows: Rows, times: np.ndarray, cause: int) -> np.ndarray:
        """Give the (n, T) curves of the cause at position `cause` of `causes_`."""
        raise NotImplementedError

    def _read_outcome(self, X: Any, y: Any, kind: Kind, **columns: Any) -> Outcome:
        # A fit that fails must not leave an earlier fit half overwritten.
        self.__dict__.pop("times_", None)
        outcome = parse_y(y, accept=(kind,), user=type(self).__name__)
        check_aligned(X=X, y=y, **columns)
        return outcome

    def _make_sample(
        self,
        rows: Rows,
        outcome: Outcome,
        sample_weight: Any,
        cluster: Any = None,
        censoring_group: np.ndarray | None = None,
    ) -> Sample:
        """Gather the training data, and settle `causes_`, `cause_` and `horizon_`."""
        n, codes = len(outcome), encode_clusters(cluster)
        weight = as_weights(sample_weight, n)
        sample = Sample(rows, outcome, np.arange(n), weight, codes, censoring_group, codes, n)
        if weight is not None and not weight.all():
            sample = sample.take(np.flatnonzero(weight))
            sample = replace(sample, cluster=encode_clusters(sample.cluster))
        sample = replace(sample, outcome=sample.outcome.observed())

        causes = sample.outcome.causes
        self.causes_ = label_array(causes)
        self.cause_ = causes[cause_position(self.cause, causes)]
        if self.cause is None and self.cause_ != outcome.causes[0]:
            warn(
                f"Cause {outcome.causes[0]!r} has no events in these rows, so `cause=None` "
                f"means {self.cause_!r} in this fit. Set `cause=` to the one you mean."
            )
        self._days_per_unit = outcome.days_per_unit
        if self.horizon is None:
            self.horizon_ = float(event_quantiles(sample, 0.75))
        else:
            self.horizon_ = as_horizon(self.horizon, self._days_per_unit)
        return sample

    def _position(self, cause: Any = None) -> int:
        """Find a cause among `causes_`; None is the estimator's own."""
        own = cause_position(self.cause_, self.causes_)
        position = own if cause is None else cause_position(cause, self.causes_)
        if position != own and not self._models_all_causes:
            raise ValueError(
                f"This {type(self).__name__} models only cause {self.cause_!r}. Fit "
                f"another with `cause={cause!r}`."
            )
        return position

    def _read_query(self, X: Any, times: Any) -> tuple[Rows, np.ndarray]:
        check_is_fitted(self)
        at = self.times_
        if times is not None:
            at = as_query_times(times, "times", self._days_per_unit)
        rows = self._read_rows(X)
        check_result_size(count_rows(rows.X), len(at))
        return rows, at

    def _settled_parameters(self, needs_variance: bool) -> dict[str, Any]:
        """The arguments with which a refit on other rows estimates the same thing."""
        return {"cause": self.cause_, "horizon": self.horizon_}

    def predict(self, X: Any) -> np.ndarray:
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

    def predict_cumulative_incidence(
        self, X: Any, times: ArrayLike | None = None, *, cause: Any = None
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
            Within [0, 1], non-decreasing in time, and flat after the last follow-up.
        """
        rows, at = self._read_query(X, times)
        return self._incidence(rows, at, self._position(cause))

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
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

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_skcr_format": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_skcr_format")) > FORMAT_VERSION:
            raise ValueError(
                f"This model was saved in format {version} by a later skcr, and this "
                f"one reads up to format {FORMAT_VERSION}. Upgrade skcr."
            )
        self.__dict__.update(state)


class AllCausesMixin:
    """For estimators whose curves cover every cause."""

    def _survival(self, rows: Rows, times: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def predict_survival(self: Any, X: Any, times: ArrayLike | None = None) -> np.ndarray:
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
        return self._survival(*self._read_query(X, times))
