"""Trials of RecalibratedRegressor and the calibration slope, for the other scripts here.

Run alone, it sets an overfitted model's corrected slope against its slope on new data.
"""

from functools import cache

import numpy as np
from designs import Study
from sklearn.frozen import FrozenEstimator

import skcr
from skcr.datasets import make_competing_risks
from skcr.metrics import calibration_slope
from skcr.model_selection import bootstrap_validate

ROWS, TIMES = np.array([[0, 1.0], [0, 0], [1, -1]]), np.array([0.3, 1, 2])
SLOPE = 0.6
STUDIES = {
    "plain": Study(),
    "300 rows": Study(n=300),
    "delayed entry": Study(late=0.6),
    "weights": Study(weights=True),
    "120 clusters": Study(clusters=120),
    "drop-out by a covariate": Study(drop_out=0.6),
    "1,000 with visits": None,
}


@cache
def _elsewhere():
    """Give a model whose effects are too strong by 1 / SLOPE, and whose baseline is too low."""
    X, y, _ = Study(n=200_000, share=0.3).draw(10**6)
    model = skcr.FineGrayRegressor(horizon=1, variance=None).fit(X, y)
    # Each row is given the covariate that makes the model's ratio exactly the one that is wanted.
    return FrozenEstimator(model), np.array([0.5, -0.4]) / model.coef_ / SLOPE


def _with_visits(seed):
    """Events are found at visits, which are a Poisson process until time 4."""
    X, y, arguments = Study(n=1000, followed=True).draw(seed)
    back, forward = np.random.default_rng([seed, 1]).exponential(0.2, (2, len(y)))
    left, right = np.maximum(np.minimum(y["time"], 4) - back, 0), y["time"] + forward
    seen = (y["status"] > 0) & (right <= 4)
    return (
        X,
        skcr.make_interval_y(left, np.where(seen, right, np.inf), y["status"] * seen),
        arguments,
    )


def _fit(name, seed):
    (model, stretch), study = _elsewhere(), STUDIES[name]
    X, y, arguments = _with_visits(seed) if study is None else study.draw(seed)
    censoring = [1] if getattr(study, "drop_out", 0) else None
    return skcr.RecalibratedRegressor(model, censoring=censoring).fit(X * stretch, y, **arguments)


def slope(name, seed):
    row = _fit(name, seed).summary().loc["slope"]
    return {"covered": row["lower"] <= SLOPE <= row["upper"], "error": row["estimate"] - SLOPE}


def risks(name, seed):
    model, rows, truth = _fit(name, seed), ROWS * _elsewhere()[1], Study().risk(ROWS, TIMES)
    lower, upper = model.predict_interval(rows, TIMES)
    error = model.predict_cumulative_incidence(rows, TIMES) - truth
    return {"covered": (lower <= truth) & (truth <= upper), "error": error.ravel()}


def out_of_fold(seed):
    """The truth is the slope, on many new rows, of the model that was fitted to all of these."""
    X, y = make_competing_risks(400, 20, random_state=seed)
    model = skcr.RecalibratedRegressor(skcr.FineGrayRegressor(horizon=1, variance=None)).fit(X, y)
    truth, row = _slope_on_new_rows(model.estimator_), model.summary().loc["slope"]
    return {"covered": row["lower"] <= truth <= row["upper"], "error": row["estimate"] - truth}


@cache
def _new_rows():
    return make_competing_risks(20_000, 20, censoring_rate=0, random_state=10**6)


def _slope_on_new_rows(model):
    X, y = _new_rows()
    return calibration_slope(y, model.predict(X), [1])[0]


def optimism(seed):
    """Give the apparent, the corrected and the true slope of 20 terms fitted to 300 subjects."""
    X, y = make_competing_risks(300, 20, random_state=seed)
    model = skcr.FineGrayRegressor(horizon=1, variance=None)
    options = {"scoring": "calibration_slope", "n_bootstrap": 50, "random_state": seed}
    row = bootstrap_validate(model, X, y, **options).iloc[0]
    return row["apparent"], row["corrected"], _slope_on_new_rows(model.fit(X, y))


if __name__ == "__main__":
    found = np.array([optimism(seed) for seed in range(40)])
    print("Mean apparent, corrected and true slope:", found.mean(axis=0).round(3))
    print("Spread of the corrected less the true:", np.std(found[:, 1] - found[:, 2]).round(3))
