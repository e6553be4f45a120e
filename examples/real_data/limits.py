"""Set the analytic limits of predicted risks against the bootstrap's, and try `censoring=`.

    python examples/real_data/limits.py FOLDER

FOLDER has the data sets that referee.py wrote there. It writes two tables of the docs.
"""

import json
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

import skcr
from skcr.exceptions import CensoringWarning

RESULTS = Path(__file__).parents[2] / "docs" / "results"
MODELS = {
    "Fine-Gray": skcr.FineGrayRegressor(),
    "Cox": skcr.CauseSpecificCoxRegressor(),
    "Joint sieve": skcr.SieveCIFRegressor(knots=3),
    "Marginal sieve": skcr.SieveCIFRegressor(knots=3, method="marginal"),
}


def read(path):
    stored = json.loads(path.read_text())
    d = pd.DataFrame(stored["data"])
    censored = None if d["status"].all() else 0
    y = skcr.make_y(d["time"], d["status"], entry=d.get("entry"), censored=censored)
    X = d.drop(columns=["time", "status", "entry"], errors="ignore")
    return X, y, stored["answers"]["times"]


def widths(model, X, y, times):
    """Give the range of analytic over bootstrap widths, at three risks and three times."""
    resampled = {"variance": "bootstrap", "n_bootstrap": 1500, "random_state": 0, "n_jobs": -1}
    with warnings.catch_warnings(action="ignore"):
        ranked = np.argsort(model.fit(X, y).predict(X), kind="stable")
        rows = X.iloc[ranked[(len(X) * np.array([0.05, 0.5, 0.95])).astype(int)]]
        if hasattr(model, "knots_"):
            # Otherwise each resample would place its own, and so fit another model.
            model = clone(model).set_params(knots=model.knots_).fit(X, y)
        ours, theirs = (
            np.ptp(own.predict_interval(rows, times), axis=0)
            for own in (model, clone(model).set_params(**resampled).fit(X, y))
        )
    return f"{(ours / theirs).min():.2f} to {(ours / theirs).max():.2f}"


def told(job):
    """Give the columns that a warning about censoring names, and the shift that it reports."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        job()
    texts = [str(own.message) for own in caught if own.category is CensoringWarning]
    found = [re.search(r"followed depends on (.*?), which.* about ([\d.]+)", own) for own in texts]
    return "; ".join(f"{own[1].replace(' being scored', '')}, {own[2]}" for own in found if own)


def censoring_row(X, y, times):
    with warnings.catch_warnings(action="ignore"):
        risk = MODELS["Cox"].fit(X, y).predict_cumulative_incidence(X, times[-1:])
    jobs = {
        "Fine-Gray": lambda: MODELS["Fine-Gray"].fit(X, y),
        "Marginal sieve": lambda: MODELS["Marginal sieve"].fit(X, y),
        "Brier score of Cox": lambda: skcr.metrics.brier_score(y, risk, times[-1:]),
    }
    if "entry" not in y.dtype.names:
        jobs["Pseudo-values"] = lambda: skcr.PseudoObsRegressor().fit(X, y)
    return {name: told(job) for name, job in jobs.items()}


if __name__ == "__main__":
    paths = sorted(Path(sys.argv[1]).glob("*.json"))
    sets = {path.stem: read(path) for path in paths if path.stem not in ("colrec", "rdata")}
    tables = {
        "real_censoring": [{"Data": name} | censoring_row(*own) for name, own in sets.items()],
        "real_limits": [
            {"Data": name} | {title: widths(model, *sets[name]) for title, model in MODELS.items()}
            for name in ("colon", "four_d", "mgus2", "paquid")
        ],
    }
    tables["real_censoring"] = [
        row for row in tables["real_censoring"] if sum(map(bool, row.values())) > 1
    ]
    for name, rows in tables.items():
        print((table := pd.DataFrame(rows).fillna("")).to_string(index=False))
        table.to_csv(RESULTS / f"{name}.csv", index=False)
