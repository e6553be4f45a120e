"""The Cox model that boosting starts from, on columns made safe for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri, softmax

from skcr._numerics.boosting.monotone import signed_ridge
from skcr._numerics.core import Stored, standardize
from skcr._numerics.hazards import HazardProblem, RiskSets

_LEVELS = np.linspace(0.005, 0.995, 100)
# The start is a rough guide, so this many rows are enough for it.
_MOST_ROWS = 50_000


def rank_edges(values: np.ndarray) -> np.ndarray:
    """Give up to 62 values that cut a column without gaps into parts of about equal size."""
    if len(points := np.unique(values)) > 63:
        points = np.unique(np.quantile(values, np.arange(1, 64) / 63, method="inverted_cdf"))
    return points[:-1] / 2 + points[1:] / 2 if len(points) < 63 else points[:-1]


def ranks(edges: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Count the `edges` below each value, keeping gaps.

    Trees need no more, and scikit-learn's own weighted binning would take most of the time.
    """
    return np.where(np.isnan(values), np.nan, np.searchsorted(edges, values)).astype(np.float32)


@dataclass(frozen=True)
class Tamer(Stored, stored_as="tamer"):
    """Turns coded columns into ones that no outlier, skew or gap can upset.

    A numeric column of `knots` (columns, levels) is cut off at its outer quantiles, and if it is
    `curved` is also given as normal scores, so that the model can bend. A gap becomes the median,
    and a column with `gaps` gets a marker for them. A column with `n_levels` becomes dummies.
    For the trees, a numeric column becomes its rank among `edges`.
    """

    knots: np.ndarray
    curved: np.ndarray
    gaps: np.ndarray
    n_levels: np.ndarray
    edges: list[np.ndarray]

    @classmethod
    def of(cls, X: np.ndarray, n_levels: np.ndarray) -> Self:
        """Learn from X (n, p), in which a gap is NaN."""
        X, knots = X[:: 1 + len(X) // _MOST_ROWS], np.zeros((X.shape[1], len(_LEVELS)))
        for own, column in zip(knots, X.T):
            if len(values := column[~np.isnan(column)]):
                own[:] = np.quantile(values, _LEVELS, method="inverted_cdf")
        curved = (np.diff(knots) > 0).sum(axis=1) > 3
        edges = [rank_edges(column[~np.isnan(column)]) for column in X.T]
        return cls(knots, curved, np.isnan(X).any(axis=0), n_levels, edges)

    @classmethod
    def plain(cls, X: np.ndarray) -> Self:
        """Learn columns that are tame already, and so are neither cut off nor curved."""
        tamer = cls.of(X, np.zeros(X.shape[1], dtype=int))
        tamer.knots[:, 0], tamer.knots[:, -1] = X.min(axis=0), X.max(axis=0)
        return replace(tamer, curved=np.zeros_like(tamer.curved))

    def joined(self, other: "Tamer") -> "Tamer":
        """Take the `other`'s columns after these."""
        names = "knots", "curved", "gaps", "n_levels"
        both = {n: np.concatenate([getattr(self, n), getattr(other, n)]) for n in names}
        return Tamer(**both, edges=self.edges + other.edges)

    def term_signs(self, signs: np.ndarray) -> np.ndarray:
        """Hand each numeric column's sign to the Cox model's columns that rise with it."""
        rising = (self.knots[:, 0] < self.knots[:, -1]) * (1 + self.curved)
        counts = np.c_[np.where(self.n_levels, self.n_levels, rising), self.gaps]
        return np.repeat(np.c_[signs, 0 * signs].ravel(), counts.ravel())

    def ranks(self, X: np.ndarray) -> np.ndarray:
        """Give the columns of the trees."""
        columns = zip(X.T, self.edges, self.n_levels)
        return np.array([x if n else ranks(edges, x) for x, edges, n in columns], np.float32).T

    def __call__(self, X: np.ndarray) -> np.ndarray:
        """Give the columns of the Cox model, each with a spread of about 1 or less."""
        columns = []
        for k, (column, knots) in enumerate(zip(X.T, self.knots)):
            if self.n_levels[k]:
                columns += [2.0 * (column == level) for level in range(self.n_levels[k])]
            elif knots[0] < knots[-1]:
                # Halving first keeps the largest floats from overflowing.
                values = np.clip(np.where(np.isnan(column), knots[50], column), *knots[[0, -1]])
                share, own = ((a / 2 - knots[0] / 2) / np.ptp(knots / 2) for a in (values, knots))
                columns.append((share - own.mean()) / max(own.std(), 0.1))
                if self.curved[k]:
                    points, which = np.unique(own, return_inverse=True)
                    scores = ndtri(np.bincount(which, _LEVELS) / np.bincount(which))
                    columns.append(np.interp(share, points, scores))
            if self.gaps[k]:
                columns.append(2.0 * np.isnan(column))
        return np.array(columns).reshape(len(columns), len(X)).T


def ridge_starts(
    terms_of: Callable[[int], np.ndarray],
    sets_of: Callable[[np.ndarray], RiskSets],
    fold: np.ndarray,
    event: np.ndarray,
    signs: np.ndarray,
) -> np.ndarray:
    """Fit a ridged Cox model without each fold of the sorted rows. Gives (folds, p).

    `terms_of(f)` gives a fold's columns (n, p), whose coefficients keep their `signs`, and
    `sets_of(rows)` forms risk sets. The ridges are normal priors that give x'b a variance from 4
    down to nearly 0. Picking one is noisy in small data. So they are averaged, by their held-out
    partial likelihood and a preference for a variance near 1.
    """
    p, n_folds, every = len(signs), fold.max() + 1, np.arange(len(fold))
    some = every[:: 1 + len(fold) // _MOST_ROWS]
    strengths = max(p, 8) * 4.0 ** np.arange(4, -2, -1)
    coef, gain = np.zeros((len(strengths), n_folds, p)), np.zeros(len(strengths))
    for f in range(n_folds if p else 0):
        train, test = some[fold[some] != f], some[fold[some] == f]
        if not event[train].any():
            continue
        Z = terms_of(f)
        problem = HazardProblem(standardize(Z[train]), sets_of(train))
        path = problem.path(strengths / len(train), 0, None, 50, 1e-6)
        # The path's penalty is by the rows' total weight.
        totals = strengths * problem.sets.weight.mean()
        coef[:, f] = [signed_ridge(problem, a, own.coef, signs) for a, own in zip(totals, path)]
        if event[test].any():
            held_out = HazardProblem(standardize(Z[test]), sets_of(test))
            gain += [held_out.at(own).value for own in coef[:, f]]
    gain -= np.log(strengths / max(p, 8)) ** 2 / (2 * np.log(4) ** 2)
    return np.tensordot(softmax(gain), coef, 1)
