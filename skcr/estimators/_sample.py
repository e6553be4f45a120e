"""The checked training data that estimators work on."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from skcr.outcomes._parse import Outcome
from skcr.outcomes._rows import take_rows


class Rows(NamedTuple):
    """Checked covariates, with each row's stratum or group where there are any."""

    X: Any
    group: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Rows":
        return Rows(take_rows(self.X, rows), take_rows(self.group, rows))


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

    def resample(self, counts: np.ndarray, as_weights: bool) -> "Sample":
        """Take each of the caller's rows `counts` times, keeping the present order."""
        counts = counts[self.row]
        if not as_weights:
            return self.take(np.repeat(np.arange(len(counts)), counts))
        drawn = np.flatnonzero(counts)
        weight = counts[drawn] * (1.0 if self.weight is None else self.weight[drawn])
        return replace(self.take(drawn), weight=weight)
