"""What boosting starts from: each fold's columns and Cox models, and the baselines."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from skcr._input import take_rows
from skcr._numerics.boosting import (
    ManyLevels,
    Records,
    Tamer,
    grouped_baselines,
    rank_edges,
    ridge_starts,
)
from skcr._numerics.hazards import RiskSets
from skcr._sample import Sample


@dataclass(frozen=True)
class FoldColumns:
    """The columns that a `tamer` makes for the trees, `X`, and for the start, `Z`.

    The effects of levels come after them. They differ by fold, so `added` has each one's pair.
    """

    tamer: Tamer
    X: np.ndarray
    Z: np.ndarray
    added: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    def ranks(self, f: int) -> np.ndarray:
        """Give the trees' columns for the model without fold `f`."""
        return np.column_stack([self.X, self.added[f][0]]) if self.added else self.X

    def terms(self, f: int) -> np.ndarray:
        """Give the start's."""
        return np.column_stack([self.Z, self.added[f][1]]) if self.added else self.Z


class Start(NamedTuple):
    """One cause's `event` (n,), the `signs` of X's columns in it, and its Cox models.

    Those are as in `BoostedHazard`. `linear` (n,) is each row's predictor without its own fold.
    """

    event: np.ndarray
    signs: np.ndarray
    times: np.ndarray
    hazard: np.ndarray
    coef: np.ndarray
    shift: np.ndarray
    edges: np.ndarray
    linear: np.ndarray

    def counts(self, records: Records, weight: np.ndarray | None) -> np.ndarray:
        """Give each row's weighted events and those expected while it was at risk, (2, n)."""
        exposure = np.bincount(records.subject, records.exposure(self.times, self.hazard))
        return np.array([self.event, exposure * np.exp(self.linear)]) * (
            1.0 if weight is None else weight
        )


def fit_starts(
    sample: Sample, columns: FoldColumns, fold: np.ndarray, signs: np.ndarray, cuts: np.ndarray
) -> tuple[list[Start], Records]:
    """Fit the folds' Cox models, and one baseline a cause to their held-out predictions.

    `signs` is (causes, columns of X). Also gives the records in the bins between `cuts`.
    """
    outcome, found = sample.outcome, []
    signs = np.pad(signs, ((0, 0), (0, len(columns.tamer.knots) - signs.shape[1])))

    def sets_of(event: np.ndarray, rows: np.ndarray) -> RiskSets:
        weight, entry = take_rows(sample.weight, rows), take_rows(outcome.entry, rows)
        return RiskSets(outcome.time[rows], event[rows], weight, entry=entry, efron=True)

    every = np.arange(len(fold))
    for k, own_signs in enumerate(signs):
        event, term_signs = outcome.status == k + 1, columns.tamer.term_signs(own_signs)
        coef = ridge_starts(columns.terms, partial(sets_of, event), fold, event, term_signs)
        linear = np.column_stack([(columns.terms(f) @ coef.T)[:, f] for f in range(len(coef))])
        shift = linear.mean(axis=0)
        own = np.clip((linear - shift)[every, fold], -30, 30)
        found.append((sets_of(event, every), event, coef, shift, own))
    risk, causes = np.exp([own for *_, own in found]), [sets for sets, *_ in found]
    jumps, missed = grouped_baselines(outcome.time, outcome.status > 0, risk, causes)
    return [
        Start(event, own_signs, sets.times, np.cumsum(jump), coef, shift, rank_edges(own), own)
        for (sets, event, coef, shift, own), jump, own_signs in zip(found, jumps, signs)
    ], Records(outcome.time, outcome.entry, cuts, missed)


def add_effects(
    levels: ManyLevels,
    columns: FoldColumns,
    X: np.ndarray,
    counts: np.ndarray,
    fold: np.ndarray,
    part: np.ndarray,
) -> tuple[ManyLevels, FoldColumns]:
    """Add the effects of levels that clearly differ, by the `counts` (K, 2, n) of a start.

    In each `fold`'s columns, no row's effect has seen its own `part`, or that fold.
    """
    tallies = levels.tallies(X, counts[:, 0], counts[:, 1], part)
    clear = [(k, tally, prior) for k, tally in tallies if (prior := tally.prior()) is not None]
    if not clear:
        return levels, columns
    effects = [tally.effects(prior) for _, tally, prior in clear]
    tamer = Tamer.plain(np.transpose([own[one.level] for own, (_, one, _) in zip(effects, clear)]))
    added = []
    for f in range(fold.max() + 1):
        values = np.transpose([tally.out_of_fold(prior, fold == f) for _, tally, prior in clear])
        added.append((tamer.ranks(values), tamer(values)))
    return (
        replace(levels, sources=np.array([k for k, *_ in clear]), effects=effects),
        replace(columns, tamer=columns.tamer.joined(tamer), added=added),
    )
