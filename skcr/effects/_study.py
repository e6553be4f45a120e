"""The checked data of a comparison of arms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._checks import check_entered, check_followed
from skcr._design import censoring_positions, is_auto, named_covariates
from skcr._input import (
    Column,
    Columns,
    Label,
    OutcomeLike,
    Table,
    TableLike,
    as_weights,
    check_aligned,
    encode_clusters,
    encode_groups,
    preview,
    take_rows,
)
from skcr._numerics.core import is_after, kish_count, split_rows
from skcr._numerics.curves import RiskTable, source_weights
from skcr._resampling import Units, by_appearance, deal_clusters
from skcr._sample import Groups, Sample, Span
from skcr.outcomes import ANY_KIND, Outcome, parse_y

_MOST_ARMS = 10


@dataclass(frozen=True)
class Study:
    """Rows of positive `weight`, each in one `arm` of the `labels`, by `column` of X.

    `given` holds one value of that column for each arm, as X stores it. `origin` numbers
    the rows, so that copies can be told, and `fold` is for cross-fitting. With `as_factor`, the
    model of the outcome gets the arms as a factor. `censoring` (n, q) is what follow-up depends on
    beside the arm, from the `censoring_columns`.
    `target` is the arm whose members the risks are about, or None for all.
    """

    X: Any
    y: OutcomeLike
    outcome: Outcome
    column: int
    arm: np.ndarray
    labels: list[Label]
    given: Any
    weight: np.ndarray | None
    cluster: np.ndarray | None
    origin: np.ndarray
    fold: np.ndarray | None = None
    as_factor: bool = False
    by_formula: bool = False
    censoring: np.ndarray | None = None
    censoring_columns: Sequence[list[Column]] = ()
    target: int | None = None

    @classmethod
    def of(
        cls,
        X: TableLike,
        y: OutcomeLike,
        treatment: Column,
        sample_weight: ArrayLike | None,
        cluster: ArrayLike | None,
    ) -> Self:
        """Check the user's data."""
        outcome = parse_y(y, accept=ANY_KIND, user="treatment_effect")
        check_aligned(X=X, y=y, sample_weight=sample_weight, cluster=cluster)
        table, weight = (
            Table(BaseEstimator(), X, reset=True),
            as_weights(sample_weight, len(outcome)),
        )
        k, name = table.position(treatment, "treatment"), f"The treatment {treatment!r}"
        X, codes = (
            table.data.toarray() if hasattr(table.data, "toarray") else table.data,
            encode_clusters(cluster),
        )
        if weight is not None and not weight.all():
            kept = np.flatnonzero(weight)
            X, y, codes, weight = (take_rows(own, kept) for own in (X, y, codes, weight))
            outcome, codes = outcome.take(kept), encode_clusters(codes)
        column = X.iloc[:, k] if table.is_frame else X[:, k]
        arm, labels = encode_groups(column, name, limit=None)
        if len(labels) < 2:
            raise ValueError(f"{name} has the one value {labels[0]!r}. Give two or more arms.")
        if len(labels) > _MOST_ARMS and not (hasattr(column, "cat") and len(labels) <= 100):
            raise ValueError(
                f"{name} has {len(labels):,} different values. Is it continuous? Cut it into arms "
                "with `pd.cut`, or draw its effect with EffectDisplay. If they are all arms, use "
                '`astype("category")`.'
            )
        given = column.take(np.unique(arm, return_index=True)[1])
        return cls(X, y, outcome, k, arm, labels, given, weight, codes, np.arange(len(arm)))

    def about(self, population: Label, censoring: Columns | None) -> Self:
        """Read whom the risks are about, and what follow-up depends on."""
        target, table = None, Table(BaseEstimator(), self.X, reset=True)
        if not (isinstance(population, str) and population == "all"):
            if not pd.api.types.is_hashable(population) or population not in self.labels:
                raise ValueError(
                    f'population must be "all" or one of the arms, {preview(self.labels, 10)}; '
                    f"received {population!r}. For the effect among the treated, give their arm."
                )
            target = self.labels.index(population)
        positions = censoring_positions(table, censoring)
        if is_auto(censoring):
            positions = list(range(len(table.names)))
        if not (positions := [k for k in positions if k != self.column]):
            return replace(self, target=target)
        numbers, columns = named_covariates(table, positions, self.outcome)
        return replace(self, censoring=numbers, censoring_columns=columns, target=target)

    def take(self, rows: np.ndarray) -> Self:
        """Select or repeat rows."""
        names = ("X", "y", "arm", "weight", "cluster", "origin", "fold", "censoring")
        chosen = {name: take_rows(getattr(self, name), rows) for name in names}
        return replace(self, outcome=self.outcome.take(rows), **chosen)

    @property
    def share(self) -> np.ndarray:
        """Each row's share of the population."""
        weight = np.ones(len(self.arm)) if self.weight is None else self.weight
        return weight / weight.sum()

    @property
    def target_share(self) -> np.ndarray:
        """Each row's share of those whom the risks are about."""
        share = self.share if self.target is None else self.share * (self.arm == self.target)
        return share / share.sum()

    def odds(self, chance: np.ndarray | None) -> np.ndarray | float:
        """Give the factors that make each arm like the target, from each row's `chance` of each."""
        if chance is None:
            return 1.0
        wanted = 1.0 if self.target is None else np.maximum(chance[:, self.target], 1e-12)
        return wanted / chance[np.arange(len(chance)), self.arm]

    @cached_property
    def censoring_group(self) -> np.ndarray:
        """The arms, split by what `censoring` says of follow-up."""
        if self.censoring is None:
            return self.arm
        by_arm = replace(self.sample, censoring_group=self.arm)
        return np.asarray(by_arm.alike_in(self.censoring).censoring_group)

    @property
    def model_name(self) -> str:
        """Name the model of this kind of outcome that needs no censoring groups."""
        names = {"interval": "SplineHazardRegressor", "illness-death": "IllnessDeathRegressor"}
        return names.get(self.outcome.kind, "CauseSpecificCoxRegressor")

    @property
    def sample(self) -> Sample:
        """The outcome by arm, as the checks take it."""
        return Sample.of(self.outcome, self.weight, self.arm, Groups("arm", self.labels))

    def assigned(self, arm: int | None) -> Any:
        """Give X for the model of the outcome, with everybody in one arm, or else in their own."""
        if arm is None and not self.as_factor:
            return self.X
        X, arms = self.X.copy(), self.arm if arm is None else np.full(len(self.arm), arm)
        if self.as_factor:
            if not isinstance(X, pd.DataFrame):
                X = pd.DataFrame(X).add_prefix("x")
            # Without a formula, categories that are numbers would still count as numbers.
            levels = self.labels if self.by_formula else [f"arm {own}" for own in self.labels]
            X[X.columns[self.column]] = pd.Categorical.from_codes(arms, levels)
        elif isinstance(X, pd.DataFrame):
            X[X.columns[self.column]] = self.given.take(arms).array
        else:
            X[:, self.column] = self.given.take(arms)
        return X

    def before_entry(self) -> Self:
        """Reweight each arm to what it was at the start, before late entrants had to survive."""
        if not self.outcome.delayed or self.outcome.kind == "relative":
            return self
        # Only the balance of covariates rests on this, for which midpoints serve.
        weight, time = np.zeros(len(self.arm)), self.outcome.midpoint
        seen = (time > self.outcome.entry) | (self.outcome.kind == "exact")
        for arm in range(len(self.labels)):
            own = self.outcome.take(rows := np.flatnonzero(seen & (self.arm == arm)))
            given = take_rows(self.weight, rows)
            table = RiskTable(time[rows], own.status, len(own.causes), given, own.entry)
            weight[rows] = source_weights(table)
        return replace(self, weight=weight)

    @property
    def covariates(self) -> Any:
        """X without the treatment."""
        if isinstance(self.X, pd.DataFrame):
            return self.X.drop(columns=self.X.columns[self.column])
        return np.delete(self.X, self.column, axis=1)

    def with_folds(self, count: int, seed: int) -> Self:
        """Deal out the clusters, or else the rows by arm and status, into `count` folds."""
        rng = np.random.default_rng(seed)
        if self.cluster is not None:
            return replace(self, fold=deal_clusters(self.cluster, count, rng))
        order = np.lexsort(
            (rng.random(len(self.arm)), by_appearance(self.outcome.status), self.arm)
        )
        return replace(self, fold=np.argsort(order) % count)

    def units(self) -> Units:
        """Count the independent units. With clusters, the arm that has the fewest decides."""
        if self.cluster is None:
            return Units.of(None, self.share)
        shares = [self.share * (self.arm == a) for a in range(len(self.labels))]
        sizes = np.array([np.bincount(self.cluster, own) for own in shares])
        fewest = int(np.argmin(kish_count(sizes.T)))
        if (count := int(np.count_nonzero(sizes[fewest]))) == 1:
            raise ValueError(
                f"Arm {self.labels[fewest]!r} lies within one cluster, so its effect cannot be "
                "told from that cluster's. Give each arm several clusters."
            )
        return replace(Units.of(self.cluster, shares[fewest]), count=count)

    def entered(self, times: np.ndarray) -> np.ndarray:
        """Mark the times by which somebody has entered each arm, (arms, T)."""
        if not self.outcome.delayed:
            return np.ones((len(self.labels), len(times)), dtype=bool)
        return ~Span.of(self.sample).early(times[:, None]).T

    def last_followed(self) -> float:
        """Give the last time at which every arm is followed."""
        return min(float(self.outcome.last_seen[rows].max()) for rows in split_rows(self.arm))

    def check_followed(self, times: np.ndarray) -> None:
        """Refuse times at which an arm has nobody at risk, unless all of it has had an event."""
        outcome, failed = self.outcome, (self.outcome.status > 0).astype(np.intp)
        seen = outcome.last_seen
        for label, rows in zip(self.labels, split_rows(self.arm)):
            if not is_after(times.max(), (last := seen[rows].max()) + outcome.grace):
                continue
            # After censoring, one last event can take a curve to its end by standing for many.
            table = RiskTable(seen[rows], failed[rows], 1)
            if table.survival[-1] > 0 or (table.mass[-1] > 0.05 and not failed[rows].all()):
                raise ValueError(
                    f"Nobody in arm {label!r} is at risk at time {times.max():g}: its follow-up "
                    f"ends at {last:.10g}. Choose earlier times, or give only "
                    "`estimator=SplineHazardRegressor()`, which continues the hazards."
                )
        if outcome.delayed:
            span = Span.of(sample := self.sample)
            check_followed(span, times.max(), sample.groups)
            check_entered(span, times, sample.groups)
