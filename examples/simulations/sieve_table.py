"""Repeat Table 2 of Park, Bakoyannis and Yiannoutsos (2019), and write it into the docs."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skcr import SieveCIFRegressor
from skcr.datasets import make_interval_censored

DATA_SETS, BOOTSTRAPPED = 1000, 200
TRUTH = np.array([0.5, -0.3, -0.5, 0.3])
PAPER_SPREAD = {
    100: [0.403, 0.189, 0.394, 0.191],
    200: [0.282, 0.144, 0.273, 0.139],
    400: [0.198, 0.097, 0.196, 0.095],
    800: [0.138, 0.070, 0.136, 0.066],
}


def fit(n, seed):
    """Give the coefficients, both kinds of errors, and the numbers of failed fits."""
    warnings.simplefilter("ignore", UserWarning)
    X, y = make_interval_censored(n, random_state=[n, seed])
    model = SieveCIFRegressor(link="logit").fit(X, y)
    row = [*model.coef_.ravel(), *model.standard_errors_.ravel(), not model.converged_]
    if seed >= BOOTSTRAPPED:
        return [*row, 0, *[np.nan] * 4]
    model.set_params(variance="bootstrap", n_bootstrap=50, random_state=seed).fit(X, y)
    return [*row, model.n_bootstrap_failed_, *model.standard_errors_.ravel()]


def tabulate(n):
    fits = np.array(Parallel(n_jobs=-1)(delayed(fit)(n, seed) for seed in range(DATA_SETS)))
    error, analytic, failed, resampled = (
        fits[:, :4] - TRUTH,
        fits[:, 4:8],
        fits[:, 8:10],
        fits[:, 10:],
    )
    print(f"n = {n}: {failed[:, 0].sum():.0f} fits and {failed[:, 1].sum():.0f} resamples failed")
    spread = error.std(axis=0, ddof=1)
    return pd.DataFrame(
        {
            "n": n,
            "Cause, term": ["1, z1", "1, z2", "2, z1", "2, z2"],
            "Bias": error.mean(axis=0),
            "Spread": spread,
            "Spread / paper's": spread / PAPER_SPREAD[n],
            "Mean error": analytic.mean(axis=0),
            "Coverage, information": (np.abs(error) < 1.96 * analytic).mean(axis=0),
            "Coverage, bootstrap": (np.abs(error) < 1.96 * resampled)[:BOOTSTRAPPED].mean(axis=0),
            "Fits that failed": int(failed[:, 0].sum()),
        }
    )


if __name__ == "__main__":
    table = pd.concat(map(tabulate, PAPER_SPREAD))
    print(table.round(3).to_string(index=False))
    table.to_csv(
        Path(__file__).parents[2] / "docs/results/sieve.csv", index=False, float_format="%.3f"
    )
