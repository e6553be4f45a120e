"""The checked training data that estimators work on."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from skcr._design import Rows
from skcr._input import as_weights, encode_clusters, take_rows
from skcr._numerics.core import as_counts, quantile
from skcr.outcomes import Outcome, end_pieces, with_subjects


@dataclass(frozen=True)
class Sample:
    """Rows of positive weight. `row` is where each stood in the caller's data."""

    rows: Rows
    outcome: Outcome
    row: np.ndarray
    weight: np.ndarray | None = None
    cluster: np.ndarray | None = None
    censoring_group: np.ndarray | None = None
    # The clusters of all of the caller's rows, in the caller's order.
    units: np.ndarray | None = field(default=None, repr=False)
    n_given: int = 0
    n_strata: int = 1

    def take(self, rows: np.ndarray) -> "Sample":
        """Select or reorder rows."""
        columns = ("row", "weight", "cluster", "censoring_group")
        return replace(
            self,
            rows=self.rows.take(rows),
            outcome=self.outcome.take(rows),
            **{name: take_rows(getattr(self, name), rows) for name in columns},
        )

    def by_time(self) -> "Sample":
        """Sort by stratum, and then by time."""
        order, group = np.argsort(self.outcome.time), self.rows.group
        if group is not None:
            order = order[np.argsort(group[order], kind="stable")]
        return self.take(order)

    def strata_present(self) -> np.ndarray:
        """Mark the strata that have rows here."""
        codes = [0] if self.rows.group is None else self.rows.group
        return np.bincount(codes, minlength=self.n_strata) > 0

    def strata_within_clusters(self) -> bool:
        """Tell whether no stratum of a sorted sample spans two clusters."""
        stratum, cluster = self.rows.group, self.cluster
        if stratum is None or cluster is None:
            return False
        return not ((cluster[1:] != cluster[:-1]) & (stratum[1:] == stratum[:-1])).any()

    def resample(self, counts: np.ndarray, as_weights: bool) -> "Sample":
        """Take each of the caller's rows `counts` times, keeping the present order."""
        counts = counts[self.row]
        if not as_weights:
            return self.take(np.repeat(np.arange(len(counts)), counts))
        drawn = np.flatnonzero(counts)
        weight = counts[drawn] * (1.0 if self.weight is None else self.weight[drawn])
        return replace(self.take(drawn), weight=weight)


def make_sample(
    rows: Rows,
    outcome: Outcome,
    sample_weight: Any,
    cluster: Any = None,
    censoring_group: np.ndarray | None = None,
    *,
    user: object = None,
) -> Sample:
    """Gather the rows that have weight, with the causes that occur in them.

    A subject's pieces are joined for a `user`, and else form a cluster.
    """
    n, codes = len(outcome), encode_clusters(cluster)
    weight, units = as_weights(sample_weight, n), with_subjects(codes, outcome.subject)
    strata = 1 if rows.group is None else rows.group.max() + 1
    sample = Sample(rows, outcome, np.arange(n), weight, units, censoring_group, units, n, strata)
    if outcome.subject is not None and user is not None:
        sample = _joined(replace(sample, cluster=codes), type(user).__name__)
    if sample.weight is not None and not sample.weight.all():
        sample = sample.take(np.flatnonzero(sample.weight))
        sample = replace(sample, cluster=encode_clusters(sample.cluster))
    return replace(sample, outcome=sample.outcome.observed())


def _joined(sample: Sample, user: str) -> Sample:
    """Make each subject one row, if nothing differs between its pieces."""
    outcome = sample.outcome
    if outcome.changes(sample.rows.X).any() or outcome.changes(sample.rows.group).any():
        raise ValueError(
            f"Some covariates or groups change between a subject's pieces, and {user} cannot use "
            "that: it models the risk from the start, and after a competing event their values "
            "are unknown. Use CauseSpecificCoxRegressor, which models rates; or the values at the "
            "start; or a landmark analysis of those event-free at a set time, with their values "
            "then."
        )
    for name, values in (
        ("sample_weight", sample.weight),
        ("censoring_group", sample.censoring_group),
    ):
        if outcome.changes(values).any():
            raise ValueError(
                f"{name} changes between a subject's pieces. Give each subject one value."
            )
    whole, first = outcome.whole(user)
    return replace(sample.take(first), outcome=whole)


def first_pieces(outcome: Outcome) -> np.ndarray | None:
    """Give one row a subject; None if that is all of them."""
    return None if outcome.subject is None else end_pieces(outcome.subject, outcome.time)[0]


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
