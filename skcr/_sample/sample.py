"""The checked training data that estimators work on."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from skcr._design import Rows
from skcr._input import Label, differ, preview, take_rows
from skcr._numerics.core import as_counts, as_dense, blocks, standardize
from skcr._numerics.curves import after_gaps
from skcr._numerics.hazards import Observation, RiskSets
from skcr._numerics.intervals import Visits, spacing_groups, spacing_z
from skcr.outcomes import Outcome, consecutive


class Groups(NamedTuple):
    """What a sample's groups are called: a `noun` such as "stratum", and each one's label."""

    noun: str | None = "group"
    labels: Sequence[Label] | np.ndarray | None = None

    def name(self, k: int) -> str:
        """Name the k-th, as a message would. Without a noun, the labels are names already."""
        if self.labels is None:
            return f"one {self.noun}"
        return (
            f"{self.noun} {preview([self.labels[k]])}" if self.noun else str(self.labels[k] or "")
        )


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
    groups: Groups = field(default_factory=Groups)
    # With pieces, which of them end their subject's follow-up.
    final: np.ndarray | None = None

    @classmethod
    def of(
        cls,
        outcome: Outcome,
        weight: np.ndarray | None = None,
        group: np.ndarray | None = None,
        groups: Groups | None = None,
    ) -> "Sample":
        """Hold a checked outcome without covariates, for a result that is one curve a group."""
        row = np.arange(len(outcome))
        return cls(Rows(None, group), outcome, row, weight, groups=groups or Groups())

    @property
    def share(self) -> np.ndarray:
        """Each row's share of the population."""
        weight = np.ones(len(self.row)) if self.weight is None else self.weight
        return weight / weight.sum()

    def take(self, rows: np.ndarray) -> "Sample":
        """Select or reorder rows."""
        columns = ("row", "weight", "cluster", "censoring_group", "final")
        return replace(
            self,
            rows=self.rows.take(rows),
            outcome=self.outcome.take(rows),
            **{name: take_rows(getattr(self, name), rows) for name in columns},
        )

    def unbroken(self) -> "Sample":
        """Leave out the covariates, and the stragglers who enter once their group has left."""
        bare, outcome = replace(self, rows=Rows(None, self.rows.group)), self.outcome
        if not outcome.delayed or outcome.kind == "relative":
            return bare
        late = after_gaps(np.asarray(outcome.entry), outcome.last_seen, self.rows.group)[1]
        return bare.take(np.flatnonzero(~late)) if late.any() else bare

    def has_changes(self) -> bool:
        """Tell whether any term or stratum differs between some subject's pieces, or seems to."""
        if (subject := self.outcome.subject) is None:
            return self.rows.X is not None and self.outcome.looks_cut()
        earlier, later = consecutive(subject, self.outcome.time)
        return any(
            differ(values, earlier[part], later[part], axis=0).any()
            for values in self.rows
            if values is not None
            for part in blocks(len(earlier), values[:1].shape[-1])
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

    def risk_sets(self, code: int, keep_competing: bool, efron: bool) -> RiskSets:
        """Form a sorted sample's risk sets of the status `code`: Fine and Gray's, or else Cox's."""
        status = self.outcome.status
        return RiskSets(
            self.outcome.time,
            status == code,
            self.weight,
            competing=(status > 0) & (status != code) if keep_competing else None,
            entry=self.outcome.entry,
            stratum=self.rows.group,
            censoring_group=self.censoring_group,
            efron=efron,
        )

    def observation(self, until: float = np.inf) -> Observation:
        """Give the rows' follow-up in their censoring groups, with censoring `until` a time."""
        outcome, time = self.outcome, self.outcome.midpoint
        entry = outcome.entry if outcome.staggered else None
        censored = (outcome.status == 0) & (time < until)
        return Observation(time, censored, entry, self.weight, self.censoring_group)

    def visits(self) -> Visits:
        """Give the rows' intervals."""
        outcome = self.outcome
        counts = np.ones(len(outcome)) if self.weight is None else as_counts(self.weight)
        entry = outcome.entry if outcome.delayed else None
        return Visits(outcome.time, outcome.last_seen, outcome.status, counts, entry)

    def by_spacing(self, X: np.ndarray) -> "Sample":
        """Split the censoring groups by what the columns X (n, q) say of the gaps of visits."""
        visits, Z = self.visits(), standardize(as_dense(X))[0]
        if not (clear := spacing_z(visits, Z) > 3).any():
            return self
        groups = spacing_groups(visits, Z[clear])
        if self.censoring_group is not None:
            groups += self.censoring_group * (groups.max() + 1)
        return replace(self, censoring_group=np.unique(groups, return_inverse=True)[1])

    def regrouped(self, X: np.ndarray, until: float = np.inf) -> "Sample":
        """Split the censoring groups by what the columns X (n, q) say of follow-up."""
        return replace(self, censoring_group=self.observation(until).groups(X))

    def alike_in(self, X: np.ndarray) -> "Sample":
        """Split the censoring groups by what the columns X (n, q) say of follow-up and visits."""
        finer = self.regrouped(X)
        return finer.by_spacing(X) if self.outcome.kind == "interval" else finer

    def resample(self, counts: np.ndarray, as_weights: bool) -> "Sample":
        """Take each of the caller's rows `counts` times, keeping the present order."""
        counts = counts[self.row]
        if not as_weights:
            return self.take(np.repeat(np.arange(len(counts)), counts))
        drawn = np.flatnonzero(counts)
        weight = counts[drawn] * (1.0 if self.weight is None else self.weight[drawn])
        return replace(self.take(drawn), weight=weight)
