"""Efron's (1977) handling of tied events."""

import numpy as np

from skcr._numerics.core import prepend, weighted_gram


class Ties:
    """The d events of a risk set as d steps. By step k, a share k / d of each has left.

    `slot` is the risk set of each event, in order, and `events` their total weights. As in
    survival::coxph, each step carries the mean weight of the d events.
    """

    def __init__(self, slot: np.ndarray, events: np.ndarray) -> None:
        self.slot, self.count = slot, np.bincount(slot)
        self.first = prepend(0, np.cumsum(self.count))
        self.gone = (np.arange(len(slot)) - self.first[slot]) / self.count[slot]
        self.share = (events / self.count)[slot]


class EfronSums:
    """Sums over the steps of the risk sets `part`, whose events hold `ratio` of their risk.

    Step k has the total risk S0 / v, where v = 1 / (1 - ratio k / d). Its mean covariates
    are v (M - E k / d), where M is the whole set's mean, and E its events' part of M. So
    all that is needed is a[j], the sums of share (k / d)^j v, and b[j], those with v^2.
    """

    def __init__(self, ties: Ties, ratio: np.ndarray, part: slice | None = None) -> None:
        part = part or slice(0, len(ratio))
        steps = slice(ties.first[part.start], ties.first[part.stop])
        slot, gone, share = ties.slot[steps] - part.start, ties.gone[steps], ties.share[steps]
        v = 1 / (1 - gone * np.minimum(ratio, 1)[slot])
        self.log_gain = float(share @ np.log(v))
        self.a = [np.bincount(slot, share * v * gone**j) for j in range(2)]
        self.b = [np.bincount(slot, share * v**2 * gone**j) for j in range(3)]

    def sum_of_means(self, M: np.ndarray, E: np.ndarray) -> np.ndarray:
        """Add up share x mean over each set's steps, (p, m)."""
        return self.a[0] * M - self.a[1] * E

    def drift(self, M: np.ndarray, E: np.ndarray, j: int) -> np.ndarray:
        """Add up share (k / d)^j v x mean, which is S0 x the hazard's sum of the means."""
        return self.b[j] * M - self.b[j + 1] * E

    def gram(self, M: np.ndarray, E: np.ndarray, factor: np.ndarray | float) -> np.ndarray:
        """Add up factor x share x mean mean' over all steps, by completing the square."""
        b0, b1, b2 = self.b
        square = weighted_gram(M - b1 / b0 * E, b0 * factor)
        return square + weighted_gram(E, (b2 - b1**2 / b0) * factor)
