"""The rows that a score is about, and what every kind of outcome must say of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._checks import (
    check_cause_occurs,
    check_default_cause,
    check_pieces_agree,
    review_sample,
)
from skcr._input import (
    Label,
    OutcomeLike,
    TableLike,
    as_frame,
    as_query_times,
    as_weights,
    check_aligned,
    encode_clusters,
    is_frame,
    refuse_rows,
    take_rows,
)
from skcr._sample import Sample
from skcr.metrics._censoring import read_censoring, refuse_names
from skcr.outcomes import Kind, Outcome, cause_position, parse_y, with_subjects

if TYPE_CHECKING:
    from skcr.metrics._snapshot import Snapshot

# For some rows, how far each is a case at each time, and its weight; both broadcast to (T, rows).
Masses = Callable[[slice], tuple[np.ndarray, np.ndarray]]


def _causes_with(outcome: Outcome, cause: Label, trusted: bool) -> tuple[Label, ...]:
    """List the causes of y, adding `cause` if it exists although these rows lack it."""
    if cause is None or cause in outcome.causes:
        return outcome.causes or (1,)
    numbered = not (outcome.labelled or isinstance(cause, str))
    if not ((numbered and (trusted or cause in (1, 2))) or (outcome.labelled and trusted)):
        return outcome.causes
    if outcome.labelled or not trusted:
        check_cause_occurs(outcome, cause)
    return (*outcome.causes, cause)


def _by_time(frame: pd.DataFrame, times: np.ndarray | None) -> pd.DataFrame:
    """Put columns that are labelled with the `times` in their order."""
    if times is None or len(times) != frame.shape[1] or isinstance(frame.columns, pd.RangeIndex):
        return frame
    labels = pd.to_numeric(pd.Series(frame.columns.astype(str)), errors="coerce").to_numpy(float)
    if not np.allclose(np.sort(labels), np.sort(times), rtol=1e-6, atol=0):
        return frame
    return frame.iloc[:, np.argsort(labels)[np.argsort(np.argsort(times))]]


def check_risks(array: np.ndarray, name: str, probability: bool) -> None:
    """Refuse predictions (n, T) that are not finite or, if they must be, not probabilities."""
    low, high = array.min(), array.max()
    if not np.isfinite([low, high]).all():
        faulty = np.asarray(~np.isfinite(array).all(axis=1))
        refuse_rows(faulty, f"{name} is missing or infinite", "Predict every row.")
    if probability and (low < -1e-6 or high > 1 + 1e-6):
        refuse_rows(
            np.abs(array - 0.5).max(axis=1) > 0.5 + 1e-6,
            f"{name} is outside [0, 1]",
            "This metric needs probabilities, not risk scores.",
        )


class Truth(ABC):
    """The outcome being scored. Its rows are those of positive weight, one for each subject.

    `censoring` is a table of what follow-up depends on. `trusted` says that `cause` came from a
    fitted model, so it exists even if this sample lacks it. `by_time` sorts the rows, which makes
    later steps faster.
    """

    def __init__(
        self,
        y: OutcomeLike,
        kind: Kind,
        cause: Label,
        sample_weight: ArrayLike | None,
        user: str,
        trusted: bool = False,
        censoring: TableLike = None,
        by_time: bool = False,
    ) -> None:
        given = outcome = parse_y(y, accept=(kind,), user=user, pieces=True)
        refuse_names(censoring, len(outcome))
        check_aligned(y=y, sample_weight=sample_weight, censoring=censoring)
        self._y, self._censoring, self.n_rows = y, censoring, len(outcome)
        weight, self.rows = as_weights(sample_weight, len(outcome)), None
        self._pieces = outcome if outcome.subject is not None else None
        if self._pieces is not None:
            self.review_pieces(weight, "sample_weight")
            outcome, self.rows = outcome.whole(user)
            weight = self.own(weight)
        if weight is not None and not weight.all():
            kept = np.flatnonzero(weight)
            self.rows = kept if self.rows is None else self.rows[kept]
            outcome, weight = outcome.take(kept), weight[kept]
        if by_time and censoring is None:
            order = np.argsort(outcome.time)
            self.rows = order if self.rows is None else self.rows[order]
            outcome, weight = outcome.take(order), take_rows(weight, order)
        causes = _causes_with(outcome, cause, trusted)
        self.code = cause_position(cause, causes) + 1
        if cause is None:
            check_default_cause(causes)
        review_sample(Sample.of(outcome, weight))
        self.cause, self._n_causes = causes[self.code - 1], len(causes)
        covariates = (
            None if censoring is None else self.own(read_censoring(censoring, outcome, given))
        )
        self.weight = np.ones(len(outcome)) if weight is None else weight
        self.outcome, self.weighted = outcome, weight is not None
        self._allow_for(covariates)

    @abstractmethod
    def _allow_for(self, covariates: np.ndarray | None) -> None:
        """Allow for censoring, which may depend on some `covariates` (n, q)."""

    @abstractmethod
    def review(self, risk: np.ndarray, times: ArrayLike) -> None:
        """Judge whether follow-up depends on the `risk` (n, T), at the last time that is scored."""

    @abstractmethod
    def snapshots(self, times: np.ndarray) -> Iterator[tuple[int, "Snapshot"]]:
        """Yield each time that can be scored, with its position. The others give a warning."""

    @abstractmethod
    def masses(self, times: np.ndarray, averaged: bool = False) -> tuple[np.ndarray, Masses]:
        """Mark the times that can be scored, and give what tells the rows' `Masses` at them.

        If the scores are to be `averaged` over the times, no single one has to be sound.
        """

    @abstractmethod
    def resample(self, counts: np.ndarray) -> tuple[Self, np.ndarray]:
        """Weight the rows that count by `counts`. Also gives those that are left."""

    def snapshot(self, time: float) -> "Snapshot | None":
        """Give one time; None, with a warning, if it cannot be scored."""
        return dict(self.snapshots(np.array([time]))).get(0)

    def times(self, times: ArrayLike) -> np.ndarray:
        """Read the times to score."""
        return as_query_times(times, "times", self.outcome.days_per_unit)

    @property
    def has_pieces(self) -> bool:
        """Whether y has several rows for some subjects."""
        return self._pieces is not None

    def review_pieces(self, values: np.ndarray | None, name: str) -> None:
        """Warn if `values` change between a subject's pieces, of which only the first counts."""
        if self._pieces is not None:
            check_pieces_agree(self._pieces, values, name)

    def own(self, values: Any) -> Any:
        """Select the rows that count, from an array with one for each row of y."""
        return values if self.rows is None else take_rows(values, self.rows)

    def read(
        self, values: Any, name: str, times: np.ndarray | None, probability: bool
    ) -> np.ndarray:
        """Check predictions, and give them as (n, T) for the rows that count. None is one time."""
        n_times = 1 if times is None else len(times)
        if hasattr(values, "predict"):
            raise ValueError(
                f"{name} is a model, but its predictions are needed. Pass "
                "`model.predict_cumulative_incidence(X, times)`."
            )
        check_aligned(y=self._y, censoring=self._censoring, **{name: values})
        if is_frame(values):
            values = _by_time(as_frame(values, name), times).to_numpy(dtype=float, na_value=np.nan)
        array = np.asarray(values, dtype=float)
        if array.ndim == 1 and n_times == 1:
            array = array[:, None]
        if array.shape != (self.n_rows, n_times):
            raise ValueError(
                f"{name} must have one row a subject and one column a time, "
                f"{(self.n_rows, n_times)}; received shape {array.shape}."
            )
        check_risks(array, name, probability)
        self.review_pieces(array.round(10) if self.has_pieces else None, name)
        return self.own(array)

    def read_clusters(self, cluster: ArrayLike | None) -> np.ndarray | None:
        """Code the clusters of the rows that count."""
        check_aligned(y=self._y, cluster=cluster)
        codes = encode_clusters(cluster)
        if self._pieces is not None:
            with_subjects(codes, self._pieces.subject)
        return codes if self.rows is None else encode_clusters(self.own(codes))
