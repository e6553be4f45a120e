"""The spread of the Schoenfeld residuals of events that share a time."""

import numpy as np

from skcr._numerics.core import as_dense, bin_sum, blocks, gather
from skcr._numerics.hazards.problem import HazardSolution


def residual_squares(solution: HazardSolution) -> np.ndarray | None:
    """Sum (weight x residual)^2 over each time's events, (m, p); None if no events are tied.

    An event's residual is its distance from the mean of those tied with it, plus their mean
    residual.
    """
    problem, sets = solution.problem, solution.problem.sets
    if (m := len(sets.times)) == len(sets.failed):
        return None
    X, weight, means = (
        problem.likelihood.X,
        sets.weight[sets.failed],
        solution.found.point.residuals / sets.events,
    )
    factor = np.broadcast_to(getattr(problem.likelihood, "factor", 1.0), means.shape)
    squares = np.empty(means.shape)
    for part in blocks(*X.shape):
        failing = gather(as_dense(X[part]), sets.failed)
        failing -= gather(bin_sum(sets.slot, failing * weight, m) / sets.events, sets.slot)
        own = failing * gather(factor[part], sets.slot) + gather(means[part], sets.slot)
        squares[part] = bin_sum(sets.slot, (own * weight) ** 2, m)
    return squares.T * problem.scale**2
