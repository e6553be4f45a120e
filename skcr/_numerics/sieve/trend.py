"""The score test of effects that change with time, on the scale of the link."""

import numpy as np
from scipy.special import expit

from skcr._numerics.core import sum_by
from skcr._numerics.sieve.maximum import Maximum

_STEP = 1e-6


def trend_scores(
    maximum: Maximum, cluster: np.ndarray | None
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Give each cause's score (p,) for adding covariate x g(t), and its sandwich covariance.

    g is the spline whose coefficients are the logistic function of the cause's own. So it rises
    with the risk, and is flat where that is: any other g would let a few events in flat stretches
    decide. Adding z g(t) is moving a row's own spline by z times those coefficients.
    What the fitted parameters explain of that score is taken off, as in Neyman's C(alpha) test.
    """
    point = maximum.found.point
    model, before, inverse, found = point.model, point.moments(), maximum.held_inverse(), []
    for cause in range(model.shape[0]):
        direction = np.zeros(model.shape)
        level = expit(point.coef.reshape(model.shape)[cause, : model.q])
        direction[cause, : model.q] = level / level[-1] - 1
        cross = (model(point.coef + _STEP * direction.ravel()).moments() - before) / _STEP
        columns = np.column_stack([direction.ravel(), inverse @ cross])
        scores = point.scores_times(columns, indirect=False)
        terms = sum_by(cluster, scores[:, 1:] + scores[:, :1] * model.Z)
        found.append((terms.sum(axis=0), terms.T @ terms))
    return found
