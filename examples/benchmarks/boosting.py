"""Boosting on pseudo-values against hazardous' SurvivalBoost, on its own simulation.

The recipe was chosen by fitting the first 8,000 training rows and scoring the other 2,000.
"""

import numpy as np
import pandas as pd
from measure import Skipped, best_time
from sklearn.ensemble import HistGradientBoostingRegressor

from skcr import PseudoObsRegressor, make_y
from skcr.metrics import integrated_brier_score

CAUSES = (1, 2, 3)


def recipe(cause, times):
    trees = HistGradientBoostingRegressor(
        max_depth=2,
        max_iter=20,
        learning_rate=0.3,
        min_samples_leaf=200,
        max_bins=32,
        early_stopping=False,
    )
    return PseudoObsRegressor(cause=cause, times=times, estimator=trees)


def true_curves(X, times):
    """Integrate the Weibull hazards, on a grid that is finest near 0."""
    grid = np.union1d(np.r_[0, np.geomspace(1e-6, times[-1], 1500)], times)
    shape, scale = (X.filter(like=name).to_numpy().T[:, :, None] for name in ("shape", "scale"))
    hazard = (grid / scale) ** shape
    steps, survival = np.diff(hazard), np.exp(-hazard.sum(axis=0))
    curves = np.cumsum(-np.diff(survival) * steps / steps.sum(axis=0), axis=2)
    return curves[:, :, np.searchsorted(grid, times) - 1]


def run():
    try:
        from hazardous import SurvivalBoost
        from hazardous.data import make_synthetic_competing_weibull
    except ImportError:
        raise Skipped("hazardous is not installed") from None
    # An integer seed would tie the censoring to a covariate.
    data = make_synthetic_competing_weibull(n_samples=15000, random_state=np.random.RandomState(0))
    X, y = data.data, make_y(data.target["duration"], data.target["event"])
    train, test = slice(10_000), slice(10_000, None)
    times = np.quantile(y["time"][train][y["status"][train] > 0], np.linspace(0.05, 0.9, 10))

    ours, models = best_time(
        lambda: [recipe(k, times[[0, 2, 4, 6, 9]]).fit(X[train], y[train]) for k in CAUSES]
    )
    peer = SurvivalBoost(show_progressbar=False, random_state=0)
    theirs, _ = best_time(lambda: peer.fit(X[train], data.target[train]))
    results = {
        "The true curves": (true_curves(X[test], times), ""),
        "SurvivalBoost": (
            peer.predict_cumulative_incidence(X[test], times).swapaxes(0, 1)[1:],
            f"{theirs:.1f}",
        ),
        "The recipe": (
            [model.predict_cumulative_incidence(X[test], times) for model in models],
            f"{ours:.2f} ({theirs / ours:.0f} times faster)",
        ),
    }
    return pd.DataFrame(
        {"Model": name}
        | {
            f"Cause {k}": f"{integrated_brier_score(y[test], curves[k - 1], times, cause=k):.4f}"
            for k in CAUSES
        }
        | {"Fit (s)": seconds}
        for name, (curves, seconds) in results.items()
    )
