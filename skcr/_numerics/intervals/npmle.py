"""The non-parametric maximum likelihood estimate (Hudgens, Satten and Longini, 2001)."""

import numpy as np
from scipy.optimize import isotonic_regression

from skcr._numerics.core import divide
from skcr._numerics.intervals.basis import Basis, Rises, Steps
from skcr._numerics.intervals.likelihood import Likelihood, MassPoint, Visits


def innermost(visits: Visits) -> Basis:
    """Find each cause's innermost intervals, which alone can have mass.

    A censoring opens one as a left end does, and an entry closes one (Frydman, 1994).
    """
    found: list[Steps | Rises] = []
    censored = visits.left[visits.status == 0]
    entry = np.empty(0) if visits.entry is None else visits.entry
    for cause, rows in visits.causes():
        left, right = visits.left[rows], visits.right[rows]
        # At one time an exact event opens, then all that end there close, and then the rest open.
        ends = [left[left == right], right, entry, left[left < right], censored]
        kind = np.repeat(np.arange(5), list(map(len, ends)))
        order = np.lexsort((kind, time := np.concatenate(ends)))
        time, kind = time[order], kind[order]
        opens, covered = ~np.isin(kind, (1, 2)), np.cumsum(np.array([1, -1, 0, 1, 0])[kind]) > 0
        first = np.flatnonzero((opens & covered)[:-1] & ~opens[1:])
        found.append(Steps(cause, time[first], time[first + 1]))
    return Basis(found)


def _toward(point: MassPoint, step: np.ndarray) -> MassPoint:
    """Take as much of a step as helps, with no mass below 0."""
    for length in 0.5 ** np.arange(12):
        mass = np.maximum(point.coef + length * step, 0)
        if (there := point.likelihood(divide(mass, mass.sum()))).value >= point.value - 1e-14:
            return there
    return point


def _minorant_step(point: MassPoint) -> np.ndarray:
    """Newton's step with a diagonal matrix, as an isotonic regression. It picks the support."""
    own, (up, down) = point.likelihood, point.slopes
    bend = own.seen.power(2).T @ (own.share / point.chances[0] ** 2)
    bend = np.maximum(bend, 1e-9)
    aim, mass = own.basis.tails(point.coef) + (up - down) / bend, []
    for part in own.basis.parts:
        tails = isotonic_regression(aim[part], weights=bend[part], increasing=False).x
        mass.append(-np.diff(np.maximum(tails, 0), append=0.0))
    return np.concatenate(mass) - point.coef


def _newton_step(point: MassPoint, scale: np.ndarray) -> np.ndarray:
    """Solve on the support by conjugate gradients, until the likelihood stops being concave."""
    step, residual = np.zeros(len(scale)), point.gradient
    direction = scale * residual
    size = first = residual @ direction
    for _ in range(100):
        if size <= 1e-6 * first or (curve := direction @ (bent := point.bend(direction))) <= 0:
            break
        step, residual = step + size / curve * direction, residual - size / curve * bent
        size, before = residual @ (scale * residual), size
        direction = scale * residual + size / before * direction
    return step


def fit_npmle(visits: Visits, max_iter: int = 500) -> tuple[Basis, np.ndarray, bool]:
    """Give the basis, its masses, and whether they meet the conditions of a maximum.

    Those are that no mass has a derivative above 0, and that those in use have none at all.
    """
    basis = innermost(visits)
    point = Likelihood(basis, visits)(np.full(basis.size, 1 / basis.size))

    def pulls() -> list[np.ndarray]:
        return [basis.to_masses(own) for own in point.slopes]

    for _ in range(max_iter):
        up, down = pulls()
        gap = up / down - 1
        if max(gap.max(), np.abs(gap[point.coef > 0]).max()) < 1e-8:
            return basis, point.coef, True
        # The self-consistency step, which never goes down.
        point = _toward(point, point.coef * gap)
        point = _toward(point, _minorant_step(point))
        point = _toward(point, _newton_step(point, point.coef / pulls()[1]))
    return basis, point.coef, False
