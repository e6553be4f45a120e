"""The score test of effects that change with time, on the scale of the link."""

import numpy as np

from skcr._numerics.core import sum_by
from skcr._numerics.sieve.maximum import Maximum

_STEP = 1e-6


def trend_scores(
    maximum: Maximum, cluster: np.ndarray | None
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Give each cause's score (p,) for adding covariate x g(t), and its sandwich covariance.

    g is the spline whose coefficients rise evenly, so it rises with the rank of t among the
    intervals' ends. Adding z g(t) is then moving a row's own spline by z times those coefficients.
    What the fitted parameters explain of that score is taken off, as in Neyman's C(alpha) test,
    so it does not matter that the fit may lie on its constraints.
    """
    point = maximum.found.point
    model, before, found = point.model, point.moments(), []
    for cause in range(model.shape[0]):
        direction = np.zeros(model.shape)
        direction[cause, : model.q] = np.linspace(-1, 0, model.q)
        cross = (model(point.coef + _STEP * direction.ravel()).moments() - before) / _STEP
        columns = np.column_stack([direction.ravel(), maximum.inverse @ cross])
        scores = point.scores_times(columns, indirect=False)
        terms = sum_by(cluster, scores[:, 1:] + scores[:, :1] * model.Z)
        found.append((terms.sum(axis=0), terms.T @ terms))
    return found
