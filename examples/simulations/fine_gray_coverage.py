"""Measure the coverage of Fine-Gray limits and the proportionality test, for the docs."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

from skcr import CauseSpecificCoxRegressor, FineGrayRegressor, make_y

DATA_SETS, COEF = 2000, np.array([0.5, -0.4])
RESULTS = Path(__file__).parents[2] / "docs" / "results"


def simulate(seed, clustered=False, sampled=False, delayed=False, fading=False, cox=False):
    """Draw about 600 subjects, whose cause 1 follows the model with COEF."""
    rng = np.random.default_rng(seed)
    n = 5 * round(120 * (1.6 if sampled else 1) * (1.3 if delayed else 1))
    cluster = np.arange(n) // 5
    X, noise = np.c_[rng.random(n) < 0.5, rng.normal(size=n)], rng.normal(size=n)
    if clustered:
        # A shared part of the noise leaves each subject's own model as it is.
        X[:, 0] = X[5 * cluster, 0]
        noise = 0.6 * noise + 0.8 * rng.normal(size=n)[cluster]
    hazard = -np.log(special.ndtr(noise)) / np.exp(X[:, 1] * COEF[1])
    effect = np.exp(X[:, 0] * (2 if fading else 1) * COEF[0])
    # A fading effect stops once the baseline hazard has reached 0.25.
    hazard = (
        np.maximum(hazard / effect, hazard - 0.25 * (effect - 1)) if fading else hazard / effect
    )
    share, time = -np.expm1(-hazard) / 0.5, rng.exponential(size=n)
    first = hazard < time if cox else share < 1
    time[first] = hazard[first] if cox else -np.log1p(-share[first])
    end = rng.uniform(0.5, 5, n)
    time, status = np.minimum(time, end), np.where(time <= end, 2 - first, 0)

    entry = rng.random(n) * (rng.random(n) < 0.6) * delayed
    chance = np.where(sampled & (status != 1), np.where(X[:, 0], 0.3, 0.6), 1)
    kept = (entry < time) & (rng.random(n) < chance)
    y = make_y(time[kept], status[kept], entry=entry[kept] if delayed else None)
    return X[kept], y, 1 / chance[kept] if sampled else None, cluster[kept] if clustered else None


def one_run(seed, design):
    """Say whether each interval covers, whether each test rejects, and if Cox's cover."""
    warnings.simplefilter("ignore", UserWarning)
    model = FineGrayRegressor().fit(*simulate(seed, **design))
    cox = CauseSpecificCoxRegressor().fit(*simulate(seed, cox=True, **design))
    return [
        *(np.abs(model.coef_ - COEF) < 1.96 * model.standard_errors_),
        *(np.abs(cox.coef_[0] - COEF) < 1.96 * cox.standard_errors_[0]),
        *(model.proportionality_test()["p_value"] < 0.05),
    ]


DESIGNS = {
    "Independent subjects": {},
    "Clusters of five": {"clustered": True},
    "Sampling weights": {"sampled": True},
    "Delayed entry": {"delayed": True},
    "All three": {"clustered": True, "sampled": True, "delayed": True},
    "Fading effect of x1": {"fading": True},
}
COLUMNS = ["Fine-Gray covers x1", "Fine-Gray covers x2", "Cox covers x1", "Cox covers x2"]
COLUMNS += ["Test rejects x1", "Test rejects x2", "Global test rejects"]

if __name__ == "__main__":
    rows = [
        np.mean(
            Parallel(n_jobs=-1)(delayed(one_run)(seed, design) for seed in range(DATA_SETS)), axis=0
        )
        for design in DESIGNS.values()
    ]
    table = pd.DataFrame(rows, pd.Index(DESIGNS, name="Design"), COLUMNS)
    # With a fading effect there is no constant coefficient to cover.
    table.iloc[-1, :4] = np.nan
    print(table.round(3).to_string())
    table.to_csv(RESULTS / "coverage.csv", float_format="%.3f")
