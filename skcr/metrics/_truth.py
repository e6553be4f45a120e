"""What is known of each subject at a horizon, and the weight that it carries."""

from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._checks import (
    check_cause_occurs,
    check_censoring_ignores_risk,
    check_censoring_weights,
    check_default_cause,
    check_pieces_agree,
    check_score_followed,
    review_sample,
)
from skcr._input import (
    Label,
    OutcomeLike,
    TableLike,
    as_frame,
    as_weights,
    check_aligned,
    collect_notes,
    encode_clusters,
    in_replicate,
    is_frame,
    refuse_rows,
    take_rows,
)
from skcr._numerics.core import count_through, divide, is_after, prepend, round_off
from skcr._numerics.curves import RiskTable
from skcr._numerics.hazards import CensoringModel
from skcr._sample import Sample
from skcr.metrics._censoring import read_censoring, refuse_names
from skcr.outcomes import Outcome, cause_position, parse_y, with_subjects


class Horizons(NamedTuple):
    """Who counts at each of T times. All fields have shape (T,).

    A subject whose position among the distinct times is below `reached` has left.
    One is event-free if its position is `free_from` or more and its entry is at most
    `entered_by`; it then weighs `share` times its sample weight.
    """

    reached: np.ndarray
    free_from: np.ndarray
    entered_by: np.ndarray
    share: np.ndarray
    defined: np.ndarray

    def one(self, k: int) -> "Horizons":
        """Keep the k-th time."""
        return Horizons(*(field[k : k + 1] for field in self))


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


class Truth:
    """The outcome being scored, with its inverse-probability-of-censoring weights.

    The weights add to 1 at each time. A subject with an event carries its jump of the
    Aalen-Johansen curve, and the event-free share what is left. Without delayed entry
    this is 1 / (n G(T-)) and 1 / (n G(t)), with G the Kaplan-Meier curve of censoring.

    With `censoring`, a table of covariates, G comes from a Cox model on them instead.

    `trusted` says that `cause` came from a fitted model, so it exists even if this
    sample lacks it. `by_time` sorts the rows, which makes later steps faster.
    """

    def __init__(
        self,
        y: OutcomeLike,
        cause: Label,
        sample_weight: ArrayLike | None,
        user: str,
        trusted: bool = False,
        censoring: TableLike = None,
        by_time: bool = False,
    ) -> None:
        given = outcome = parse_y(y, accept=("exact",), user=user, pieces=True)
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
        self._weigh(outcome, weight, covariates)

    def _weigh(
        self, outcome: Outcome, weight: np.ndarray | None, covariates: np.ndarray | None
    ) -> None:
        self.outcome, self._covariates = outcome, covariates
        entry = outcome.entry if covariates is None else None
        self.table = table = RiskTable(outcome.time, outcome.status, self._n_causes, weight, entry)
        self.weight = np.ones(len(outcome)) if weight is None else weight
        self.is_event, self.is_case = outcome.status > 0, outcome.status == self.code
        self.censoring = None if covariates is None else CensoringModel(table, covariates)
        if self.censoring is None:
            mass = table.mass[table.position]
        else:
            mass = self.censoring.inverse(table.position) / table.at_risk[0]
        self.event_weight = self.weight * mass * self.is_event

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

    def resample(self, counts: np.ndarray) -> tuple[Self, np.ndarray]:
        """Weight the rows that count by `counts`. Also gives those that are left."""
        other, rows = copy(self), np.flatnonzero(counts)
        weight = self.weight[rows] * counts[rows]
        other._weigh(self.outcome.take(rows), weight, take_rows(self._covariates, rows))
        return other, rows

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

    def review(self, risk: np.ndarray, times: ArrayLike) -> None:
        """Judge whether censoring depends on the `risk` (n, T), at the last time that is scored."""
        at = np.atleast_1d(np.asarray(times, dtype=float))
        k = int(np.where(is_after(at, self.table.times[-1]), -np.inf, at).argmax())

        def weights() -> tuple[np.ndarray, np.ndarray]:
            (case,), (weight,) = self.weights(self.horizons(at[k : k + 1]), slice(None))
            return case, weight

        if self.censoring is not None and not in_replicate():
            # Faulty weights have their own warning, and one fault gives one.
            with collect_notes() as notes:
                weights()
            if any(note.failed for note in notes):
                return
        sample, own = Sample.of(self.outcome, self.table.weight), risk.reshape(len(risk), -1)[:, k]
        check_censoring_ignores_risk(
            sample, self.table, self.code, own, at[k], weights, self.censoring
        )

    def read_clusters(self, cluster: ArrayLike | None) -> np.ndarray | None:
        """Code the clusters of the rows that count."""
        check_aligned(y=self._y, cluster=cluster)
        codes = encode_clusters(cluster)
        if self._pieces is not None:
            with_subjects(codes, self._pieces.subject)
        return codes if self.rows is None else encode_clusters(self.own(codes))

    def horizons(self, times: np.ndarray) -> Horizons:
        """Work out who counts at each time, warning of times that cannot be scored."""
        table, m = self.table, len(self.table.times)
        reached, entered_by = count_through(table.times, times), times + round_off(times)
        survival = prepend(1.0, table.survival)[reached]
        free = np.append(table.at_risk, 0.0)[reached]
        if table.entry is not None:
            order = np.argsort(table.entry)
            entered = np.searchsorted(table.entry[order], entered_by, side="right")
            gone = prepend(0, np.cumsum(np.bincount(table.position)))[reached]
            present = prepend(0.0, np.cumsum(self.weight[order]))[entered]
            present -= prepend(0.0, np.cumsum(table.counts.sum(axis=0)))[reached]
            # While nobody is under observation, the next risk set stands in.
            following = np.nextafter(np.append(table.times, np.inf)[reached], 0)
            entered_by = np.where(entered > gone, entered_by, following)
            free = np.where(entered > gone, present, free)
        # Where follow-up ends by design, those censored then are the event-free.
        at_end = (reached == m) & ~is_after(times, table.times[-1])
        free = np.where(at_end, table.counts[0, -1], free)
        defined = (free > 0) | (survival == 0)
        check_score_followed(times[~defined], table.times[-1])
        at = Horizons(reached, reached - at_end, entered_by, divide(survival, free), defined)
        if self.censoring is not None and defined.any() and not in_replicate():
            last = at.one(int(np.where(defined, times, -np.inf).argmax()))
            weight = self.weights(last, slice(None))[1][0]
            passed, time = last.free_from[0], times[defined].max()
            check_censoring_weights(table, weight, self.weight, passed, time, self.censoring)
        return at

    def weights(self, at: Horizons, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Say which rows are cases at each time, and give their weights; both (T, rows)."""
        position, entry = self.table.position[rows], self.table.entry
        failed = (position < at.reached[:, None]) & self.is_event[rows]
        free = position >= at.free_from[:, None]
        if entry is not None:
            free &= entry[rows] <= at.entered_by[:, None]
        share = at.share[:, None]
        if self.censoring is not None:
            share = self.censoring.inverse(at.free_from[:, None], rows) / self.table.at_risk[0]
        weight = free * (share * self.weight[rows])
        np.copyto(weight, self.event_weight[rows], where=failed)
        return failed & self.is_case[rows], weight
