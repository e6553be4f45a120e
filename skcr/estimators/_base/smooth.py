"""What smooth hazards predict, with limits from the delta method."""

from collections.abc import Iterator
from contextlib import ExitStack
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.metaestimators import available_if

from skcr._checks import check_entered
from skcr._design import read_groups
from skcr._input import (
    Label,
    Table,
    TableLike,
    as_frame,
    as_weights,
    check_aligned,
    check_option,
    is_frame,
    label_array,
    preview,
    refuse_rows,
)
from skcr._numerics.core import critical_value, divide, one_hot
from skcr._numerics.rates import Question, RateFit, RateVariance
from skcr._sample import Span
from skcr.estimators._base.regressor import Regressor
from skcr.outcomes import LifeTable, Outcome, in_life_table, read_people

# What each measure asks of the hazards, and whether it is about one cause.
MEASURES = {
    "incidence": ("incidence", True),
    "survival": ("incidence", False),
    "hazard": ("hazard", True),
    "time_lost": ("time_lost", True),
    "net_survival": ("incidence", False),
    "life_lost": ("life_lost", False),
}
_LIFETIME = 130.0


def has_life_table(model: BaseEstimator) -> bool:
    """Tell, for `available_if`, whether a model is of an excess hazard."""
    return getattr(model, "life_table", None) is not None


def _shown(measure: str, values: np.ndarray) -> np.ndarray:
    """Survival is worked out as a risk. Limits (2, ...) of that swap places."""
    return 1 - values if measure.endswith("survival") else values


def _limits(measure: str, times: np.ndarray, value: np.ndarray, margin: np.ndarray) -> np.ndarray:
    """Give limits (2, n, T), on the log scale for a hazard or a loss of life, else cloglog."""
    signs = np.array([-1.0, 1.0])[:, None, None]
    with np.errstate(all="ignore"):
        if measure in ("hazard", "life_lost"):
            found = value * np.exp(signs * np.minimum(divide(margin, value), 300))
            return np.minimum(found, times if measure == "life_lost" else np.inf)
        unit = np.maximum(times, 0) if measure == "time_lost" else np.ones(len(times))
        risk = np.minimum(divide(value, unit), 1 - 1e-16)
        hazard = -np.log1p(-risk)
        spread = np.minimum(divide(divide(margin, unit), hazard * (1 - risk)), 300)
        return np.sort(_shown(measure, -np.expm1(-hazard * np.exp(signs * spread)) * unit), axis=0)


class SmoothPredictions(Regressor):
    """`_people` says where X has each row's age, date and keys, if it does."""

    life_table: LifeTable | None
    _fit: RateFit
    _people: dict[str, int] | None

    def _review_query(self, group: np.ndarray | None, times: np.ndarray) -> None:
        # Later times are what this model is for.
        check_entered(cast(Span, self._span), times, None, None)

    def _read_people(self, X: TableLike) -> Outcome:
        if self._people is None:
            keys = ["age", "date", *cast(LifeTable, self.life_table).keys]
            raise ValueError(
                "This needs each row's mortality in the population. Refit with `demographics=`, "
                f"such as { {name: name for name in keys} }, to name those columns of X. "
                "`predict_net_survival` and `predict_hazard` do without."
            )
        names = getattr(self, "feature_names_in_", None)
        if names is not None and is_frame(X):
            wanted, given = names[list(self._people.values())], as_frame(X, "X").columns
            if absent := [own for own in wanted if own not in given]:
                raise ValueError(f"X lacks {preview(absent)}, which `demographics` names. Add it.")
        table: Table = self._table(X)
        return read_people({name: table.column(k) for name, k in self._people.items()})

    def _answers(
        self, measure: str, X: TableLike, times: ArrayLike | None, cause: Label, slopes: bool
    ) -> tuple[int, np.ndarray, Iterator]:
        """Give the number of rows, the times, and the answers as `RateFit.answers` does."""
        check_option("measure", measure, MEASURES)
        table, (asked, of_one) = self.life_table, MEASURES[measure]
        if table is None and measure in ("net_survival", "life_lost"):
            raise ValueError(f"measure={measure!r} needs a model with a `life_table=`.")
        times = [np.inf] if times is None and measure == "life_lost" else times
        rows, at = self._read_query(X, times, 7 if slopes else 2.2)
        if slopes and not self.has_curve_limits_:
            raise ValueError(self._why_no_limits())
        position = self._asked(cause) if of_one else None
        crude = table is not None and measure not in ("hazard", "net_survival")
        if table is not None and measure == "hazard" and position:
            raise ValueError(
                "The population's hazard is the life table's. Ask for cause=\"excess\"."
            )
        if measure in ("hazard", "time_lost"):
            refuse_rows(np.isposinf(at), "times is infinite", "Give finite times.")
        if table is not None:
            beyond = (at > _LIFETIME) & np.isfinite(at)
            refuse_rows(beyond, "times is over 130", "Give years, or np.inf for the lifetime.", at)
        people = self._read_people(X) if crude else None
        if crude and measure != "time_lost":
            at = np.minimum(at, _LIFETIME)

        def answers() -> Iterator:
            with ExitStack() as stack:
                cohort = None
                if people is not None and table is not None:
                    cohort = stack.enter_context(in_life_table(people, table))
                yield from self._fit.answers(rows.X, Question(asked, position, at), cohort, slopes)

        return len(rows.X), at, answers()

    def _predict(
        self, measure: str, X: TableLike, times: ArrayLike | None, cause: Label = None
    ) -> np.ndarray:
        n, at, answers = self._answers(measure, X, times, cause, False)
        result = np.empty((n, len(at)))
        for rows, value, _ in answers:
            result[rows] = _shown(measure, value)
        return result

    def _errors(self, slopes: np.ndarray) -> np.ndarray:
        covariance = cast(RateVariance, self._uncertainty.curves).covariance
        variance = np.einsum("jnt,jnt->nt", slopes, np.tensordot(covariance, slopes, 1))
        return np.sqrt(np.maximum(variance, 0))

    def _critical(self, level: float) -> float:
        return float(critical_value(level, np.min(self._uncertainty.df, initial=np.inf)))

    def predict_cumulative_incidence(
        self, X: TableLike, times: ArrayLike | None = None, *, cause: Label = None
    ) -> np.ndarray:
        """Predict the probability of having had a cause by each time.

        With a life table it is the crude probability.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, and with a life table the columns of `demographics`.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.
        cause : label, default=None
            None means `cause_`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            Beyond the last follow-up each hazard's tail is continued. `np.inf` is the lifetime.
        """
        return self._predict("incidence", X, times, cause)

    def predict_survival(self, X: TableLike, times: ArrayLike | None = None) -> np.ndarray:
        """Predict the probability of being free of every cause, the population's deaths included.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, and with a life table the columns of `demographics`.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        return self._predict("survival", X, times)

    def predict_hazard(
        self, X: TableLike, times: ArrayLike | None = None, *, cause: Label = None
    ) -> np.ndarray:
        """Predict the rate of a cause among those still event-free; or the excess rate.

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
            Per unit of time. At time 0 it is a limit, which may be 0 or huge.
        """
        return self._predict("hazard", X, times, cause)

    def predict_time_lost(
        self, X: TableLike, times: ArrayLike | None = None, *, cause: Label = None
    ) -> np.ndarray:
        """Predict the time lost to a cause by each time: the area under its curve.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, and with a life table the columns of `demographics`.
        times : array-like of shape (n_times,), default=None
            Times in any order. None means `times_`.
        cause : label, default=None
            None means `cause_`.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            Those of all causes add up to the time less the restricted mean survival.
        """
        return self._predict("time_lost", X, times, cause)

    @available_if(has_life_table)
    def predict_net_survival(self, X: TableLike, times: ArrayLike | None = None) -> np.ndarray:
        """Predict the survival that each row would have if only the excess hazard could kill.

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
        return self._predict("net_survival", X, times)

    @available_if(has_life_table)
    def predict_life_lost(self, X: TableLike, times: ArrayLike | None = None) -> np.ndarray:
        """Predict the loss in life expectancy: how much longer the population's like lives.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, and the columns of `demographics`.
        times : array-like of shape (n_times,), default=None
            Count the years up to these times. None is the lifetime.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
            In years.
        """
        return self._predict("life_lost", X, times)

    def predict_interval(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        cause: Label = None,
        level: float = 0.95,
        measure: str = "incidence",
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give pointwise limits of any prediction, by the delta method.

        They take the life table as known, and beyond the follow-up also the shape of the tails.

        Parameters
        ----------
        X, times, cause
            As for that prediction.
        level : float, default=0.95
            The confidence level.
        measure : str, default="incidence"
            "incidence", "survival", "hazard", "time_lost", "net_survival" or "life_lost".

        Returns
        -------
        lower, upper : ndarray of shape (n_samples, n_times)
        """
        n, at, answers = self._answers(measure, X, times, cause, True)
        limits, z = np.empty((2, n, len(at))), self._critical(level)
        for rows, value, slopes in answers:
            limits[:, rows] = _limits(measure, at, value, z * self._errors(slopes))
        return limits[0], limits[1]

    def predict_average(
        self,
        X: TableLike,
        times: ArrayLike | None = None,
        *,
        measure: str = "incidence",
        cause: Label = None,
        group: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Average a prediction over some rows, with limits that take those rows as given.

        Parameters
        ----------
        X, times, measure, cause, level
            As in `predict_interval`. Hazards have no such average.
        group : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
            Groups that each get their own average.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows, such as those of a standard population.

        Returns
        -------
        DataFrame of shape (n_groups * n_times, 5 or 6)
            Columns `group` (if any), `time`, `estimate`, `std_error`, `lower` and `upper`.
        """
        if measure == "hazard":
            raise ValueError(
                "A mean of hazards is not the hazard of the rows together. Use `predict_hazard`."
            )
        check_aligned(X=X, group=group, sample_weight=sample_weight)
        n, at, answers = self._answers(measure, X, times, cause, True)
        codes, labels = (np.zeros(n, np.intp), [None]) if group is None else read_groups(group)
        weight = np.ones(n) if (given := as_weights(sample_weight, n)) is None else given
        totals = np.bincount(codes, weight)
        share = weight / np.where(totals > 0, totals, np.nan)[codes]
        total: np.ndarray = np.zeros(1)
        for rows, value, slopes in answers:
            both = (
                np.concatenate([value[None], slopes]).transpose(1, 0, 2) * share[rows, None, None]
            )
            total = total + one_hot(codes[rows], len(labels)) @ both.reshape(len(both), -1)
        total = total.reshape(len(labels), -1, len(at)).transpose(1, 0, 2)
        value, error = total[0], self._errors(total[1:])
        found = (
            _shown(measure, value),
            error,
            *_limits(measure, at, value, self._critical(level) * error),
        )
        asked = np.where(at < _LIFETIME, at, np.inf) if measure == "life_lost" else at
        columns = {} if group is None else {"group": label_array(labels).repeat(len(at))}
        columns |= {"time": np.tile(asked, len(labels))}
        return pd.DataFrame(
            columns | dict(zip(("estimate", "std_error", "lower", "upper"), map(np.ravel, found)))
        )
