"""Compare the joint and the marginal sieve, for the docs.

python examples/simulations/sieve_methods.py [TEXT ...]
"""

import warnings
from functools import partial

import numpy as np
from designs import COEF, Visits
from joblib import Parallel, delayed
from runner import update

from skcr import SieveCIFRegressor
from skcr.datasets import make_interval_censored

DATA_SETS = 500
STUDIES = {
    "cloglog": Visits(),
    "logit": Visits(link=1),
    "cloglog, delayed entry": Visits(late=0.6),
    "logit, delayed entry": Visits(link=1, late=0.6),
    "cloglog, drop-out by x1": Visits(drop_out=4),
}


def simulated(study, seed, method, grouped=False):
    X, y, _ = study.draw(seed)
    model = SieveCIFRegressor(method=method, link=study.link)
    return model.fit(X, y, censoring_group=X[:, 0] if grouped else None), COEF


def the_papers(seed, method):
    X, y, truth = make_interval_censored(400, random_state=seed, return_truth=True)
    return SieveCIFRegressor(method=method, link="logit").fit(X, y), truth.coef[0]


def once(fit, seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model, truth = fit(seed)
    error = model.coef_[0] - truth
    covered = np.abs(error) < 1.96 * model.standard_errors_[0]
    return *error, *covered, bool(caught), not model.converged_


def measure(fit):
    runs = np.array(Parallel(n_jobs=-1)(delayed(once)(fit, seed) for seed in range(DATA_SETS)))
    mean, pair = runs.mean(axis=0), "{:.3f}, {:.3f}".format
    return {
        "Bias": pair(*mean[:2]),
        "Spread": pair(*runs[:, :2].std(axis=0)),
        "Coverage": pair(*mean[2:4]),
        "Warned": f"{mean[4]:.3f}",
        "Not converged": int(runs[:, 5].sum()),
    }


FITS = {name: partial(simulated, study) for name, study in STUDIES.items()}
FITS["the paper's, 400 rows"] = the_papers
ROWS = [
    (name, method, partial(fit, method=method))
    for name, fit in FITS.items()
    for method in ("joint", "marginal")
]
GROUPED = partial(FITS["cloglog, drop-out by x1"], method="marginal", grouped=True)
ROWS.insert(-2, ("cloglog, drop-out by x1", "marginal, with censoring_group", GROUPED))

if __name__ == "__main__":
    update("sieve_methods", ["Design", "Method"], ROWS, measure)
