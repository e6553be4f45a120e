"""The spread of the Schoenfeld residuals of events that share a time."""

import numpy as np

from skcr._numerics.core import as_dense, bin_sum, blocks, divide, gather
from skcr._numerics.hazards.problem import HazardSolution


def residual_squares(solution: HazardSolution, cluster: np.ndarray | None) -> np.ndarray | None:
    """Sum (weight x residual)^2 over each time's events, (m, p); None if that adds nothing new.

    An event's residual is its distance from the mean of those tied with it, plus their mean
    residual. With clusters, the sums grow by the factor that these add to the total's variance.
    """
    problem, sets = solution.problem, solution.problem.sets
    if (m := len(sets.times)) == len(sets.failed) and cluster is None:
        return None
    X, weight = problem.likelihood.X, sets.weight[sets.failed]
    means = solution.found.point.residuals / sets.events
    factor = np.broadcast_to(getattr(problem.likelihood, "factor", 1.0), means.shape)
    squares = np.empty(means.shape)
    for part in blocks(*X.shape):
        failing = gather(as_dense(X[part]), sets.failed)
        failing -= gather(bin_sum(sets.slot, failing * weight, m) / sets.events, sets.slot)
        own = weight * (failing * gather(factor[part], sets.slot) + gather(means[part], sets.slot))
        squares[part] = bin_sum(sets.slot, own**2, m)
        if cluster is not None:
            together = (bin_sum(cluster[sets.failed], own, cluster.max() + 1) ** 2).sum(axis=1)
            squares[part] *= np.maximum(divide(together, squares[part].sum(axis=1)), 1)[:, None]
    return squares.T * problem.scale**2
