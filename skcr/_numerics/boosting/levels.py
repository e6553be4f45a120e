"""Columns with many levels, as each level's shrunken ratio of observed to expected events."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from skcr._numerics.core import Stored

# A column has many levels if it has more than this. Those with this share of the rows are common.
_FEW, _COMMON = 50, 0.02
# Levels that differ by fewer standard errors than this may well be noise.
_CLEAR = 2.5


def _codes(column: np.ndarray, count: int) -> np.ndarray:
    """Give gaps the code after the `count` others."""
    return np.where(np.isnan(column), count, column).astype(np.intp)


@dataclass(frozen=True)
class ManyLevels(Stored, stored_as="many levels"):
    """Some `columns` of X, each with new `codes` in which only its common levels are told apart.

    The others are told apart by `effects`: each is a log ratio by old code, for the column in
    `sources`, and becomes a column after those of X.
    """

    columns: np.ndarray
    codes: list[np.ndarray]
    sources: np.ndarray
    effects: list[np.ndarray]

    @classmethod
    def of(cls, X: np.ndarray, n_levels: np.ndarray) -> Self:
        """Find them in X (n, p), with no effects yet. A column's last level is the rare ones'."""
        columns, codes = np.flatnonzero(n_levels - 1 > _FEW), []
        for k in columns:
            counts = np.bincount(_codes(X[:, k], n_levels[k]), minlength=n_levels[k] + 1)[:-2]
            common = counts >= _COMMON * len(X)
            rest = common.sum()
            codes.append(np.r_[np.where(common, np.cumsum(common) - 1, rest), rest, np.nan])
        return cls(columns, codes, columns[:0], [])

    def count(self, n_levels: np.ndarray) -> np.ndarray:
        """Give each column's number of new codes, from that of the old."""
        counts = n_levels.copy()
        counts[self.columns] = [own[-2] + 1 for own in self.codes]
        return counts

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Recode X (n, p) and add the effects, (n, p + effects)."""
        if not len(self.columns):
            return X
        added = [own[_codes(X[:, k], len(own) - 1)] for k, own in zip(self.sources, self.effects)]
        result = np.column_stack([X, *added])
        for k, own in zip(self.columns, self.codes):
            result[:, k] = own[_codes(X[:, k], len(own) - 1)]
        return result

    def tallies(
        self, X: np.ndarray, observed: np.ndarray, expected: np.ndarray, part: np.ndarray
    ) -> Iterator[tuple[int, "Tally"]]:
        """Go through the columns and the causes of `observed` and `expected`, (K, n)."""
        for k, own in zip(self.columns, self.codes):
            level = _codes(X[:, k], len(own) - 1)
            # Common levels have terms of their own, and neither rare ones nor gaps are one level.
            counted = ((own == own[-2]) & (np.arange(len(own)) < len(own) - 2))[level]
            for d, e in zip(observed, expected):
                yield k, Tally(level, part, d * counted, e * counted, len(own))


class Tally(NamedTuple):
    """Each row's `level` of `n_levels`, and its weighted `observed` and `expected` events.

    Rows that are not independent, such as a subject's pieces, are in one `part`.
    """

    level: np.ndarray
    part: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    n_levels: int

    def _sums(self, rows: np.ndarray | bool = True) -> list[np.ndarray]:
        """Add up the observed and the expected events of some rows, each as (levels, parts)."""
        n_parts = self.part.max() + 1
        cell, size = self.level * n_parts + self.part, self.n_levels * n_parts
        both = self.observed, self.expected
        return [np.bincount(cell, own * rows, size).reshape(-1, n_parts) for own in both]

    def prior(self) -> float | None:
        """Give the events that a level's prior is worth, or None if the levels seem alike.

        If levels multiply the hazard by a factor of variance v, the residuals r of two parts of one
        level have the mean product v e e'. A part's own square also holds the noise, c e, which
        weights and copies raise. The prior is worth c / v.
        """
        d, e = self._sums()
        if not d.any() or not e.any():
            return None
        e = e * (d.sum() / e.sum())
        squares, total = (d - e) ** 2, e.sum(axis=1)
        products = (d - e).sum(axis=1) ** 2 - squares.sum(axis=1)
        pairs = total**2 - (e**2).sum(axis=1)
        null = 2 * (squares.sum(axis=1) ** 2 - (squares**2).sum(axis=1))
        # Poisson's noise, in units of the events' weights, is for data too thin to tell its own.
        least = 0.1 * (self.observed @ self.observed) / d.sum()
        prior = 10 * squares.sum() / d.sum() + least
        for _ in range(5):
            weight = 1 / (total + prior) ** 2
            if weight @ products <= 0 or weight @ pairs <= 1e-9 * (weight @ total**2):
                return None
            variance = (weight @ products) / (weight @ pairs)
            noise = weight @ (squares - variance * e**2).sum(axis=1) / (weight @ total)
            prior = max(noise, least) / variance
        return float(prior) if weight @ products > _CLEAR * np.sqrt(weight**2 @ null) else None

    def effects(self, prior: float) -> np.ndarray:
        """Give each level's log ratio from all rows, which is for new ones; (levels,)."""
        d, e = (own.sum(axis=1) for own in self._sums())
        return np.log((d + prior) / (e + prior))

    def out_of_fold(self, prior: float, held_out: np.ndarray) -> np.ndarray:
        """Give each row its level's log ratio, from no row that is `held_out` or in its own part.

        One that is held out itself has it from all the others.
        """
        d, e = (
            own.sum(axis=1)[self.level] - own[self.level, self.part] * ~held_out
            for own in self._sums(~held_out)
        )
        return np.log((d + prior) / (e + prior))
