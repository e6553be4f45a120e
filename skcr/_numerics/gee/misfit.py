"""Check whether one set of slopes suits all times."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from skcr._numerics.core import divide, inverse_on, sum_by
from skcr._numerics.gee.problem import GeeSolution, stacked_gram


class Misfit(NamedTuple):
    """At position `time`, own slopes would move the risks by `change`; `term` most clearly."""

    time: int
    term: int
    change: float


def shared_slope_misfit(solution: GeeSolution, cluster: np.ndarray | None) -> Misfit | None:
    """Take one Gauss-Newton step toward each time's own slopes, and judge it.

    It matters if the root mean square change in the risks is above 0.01, or a tenth of the
    mean risk. It is real if a slope's change is significant at 1%, allowing for their number.
    """
    point = solution.found.point
    (T, n), p = point.values.shape, len(point.Z)
    if T < 2 or not p:
        return None
    score, gram = np.zeros((T, 1 + p)), np.zeros((T, 1 + p, 1 + p))
    for rows in point.parts():
        (_, pull, leverage, _), Z = point.terms(rows), point.Z[:, rows]
        score += np.column_stack([pull.sum(axis=1), pull @ Z.T])
        # With the identity link, all times have the same weights.
        distinct_weights = leverage[:1] if (leverage == leverage[0]).all() else leverage
        gram += [stacked_gram(Z, own[None]) for own in distinct_weights]
    inverse = np.array([inverse_on(own, np.ones(1 + p, dtype=bool)) for own in gram])
    step = np.einsum("tjk,tk->tj", inverse, score)
    change = np.sqrt(np.abs(np.einsum("tj,tj->t", step, score)) / n)
    matters = change > np.minimum(0.01, np.abs(point.values @ point.weight) / n / 10)
    if not matters.any():
        return None

    # A large sample's variance is known well enough from some of its rows.
    some = slice(None, None, 1 if cluster is not None else 1 + n // 20_000)
    pull, design = point.terms(some)[1], np.vstack([np.ones(n)[some], point.Z[:, some]])
    shared = point.scores(some) @ inverse_on(point.gram, np.ones(T + p, dtype=bool))[:, T:]
    z = np.zeros((T, p))
    for t in np.flatnonzero(matters):
        influence = sum_by(cluster, (design * pull[t]).T @ inverse[t, :, 1:] - shared)
        variance = (influence**2).sum(axis=0) * n / len(shared)
        z[t] = divide(np.abs(step[t, 1:]), np.sqrt(variance))
    real = z.max(axis=1) > -ndtri(0.005 / z.size)
    if not real.any():
        return None
    time = int(np.argmax(change * real))
    return Misfit(time, int(np.flatnonzero(solution.free)[z[time].argmax()]), float(change[time]))
