"""Compare HazardBoostingRegressor with Cox and two peers, all with their defaults, for the docs.

    python examples/prediction/compare.py

It needs comprisk and hazardous, and R with survival, timereg, riskRegression and MASS.
"""

import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import skcr
from skcr.metrics import brier_score, integrated_brier_score
from skcr.model_selection import StratifiedCauseKFold, cross_val_predict_incidence
from skcr.plotting import CalibrationDisplay

HERE = Path(__file__).parent
RESULTS = HERE.parents[1] / "docs" / "results"


def from_skcr(model, X, y):
    model.fit(X, y)
    return lambda X, times: [
        model.predict_cumulative_incidence(X, times, cause=k) for k in model.causes_
    ]


def forest(X, y):
    from comprisk import CompetingRiskForest

    model = CompetingRiskForest(random_state=0).fit(X.to_numpy(), y["time"], y["status"])
    return lambda X, times: model.predict_cif(X.to_numpy(), times).swapaxes(0, 1)


def survival_boost(X, y):
    from hazardous import SurvivalBoost

    model = SurvivalBoost(show_progressbar=False, random_state=0)
    model.fit(X, pd.DataFrame({"duration": y["time"], "event": y["status"]}))
    return lambda X, times: model.predict_cumulative_incidence(X, times).swapaxes(0, 1)[1:]


# Each is fitted to X and y, and gives a function from X and times to (causes, rows, times).
MODELS = {
    "Null": lambda X, y: from_skcr(skcr.AalenJohansenCIF(), X, y),
    "Cox": lambda X, y: from_skcr(skcr.CauseSpecificCoxRegressor(variance=None), X, y),
    "Boosting": lambda X, y: from_skcr(skcr.HazardBoostingRegressor(random_state=0), X, y),
    "comprisk's forest": forest,
    "SurvivalBoost": survival_boost,
}


def prepared(name, X, train):
    """Boosting gets the raw table. The others need dummies, and all but SurvivalBoost no gaps."""
    if name == "Boosting":
        return X
    X = pd.get_dummies(X, drop_first=True).astype(float)
    return X if name == "SurvivalBoost" else X.fillna(X.iloc[train].median())


def brier(name, frame):
    """Add up the out-of-fold Brier scores over the causes and eight times."""
    warnings.simplefilter("ignore")
    X, y = frame.drop(columns=["time", "status"]), skcr.make_y(frame["time"], frame["status"])
    times = np.quantile(y["time"][y["status"] > 0], np.linspace(0.1, 0.85, 8))
    risk = np.empty((y["status"].max(), len(y), len(times)))
    for train, test in StratifiedCauseKFold(3, shuffle=True, random_state=0).split(X, y):
        own = prepared(name, X, train)
        risk[:, test] = MODELS[name](own.iloc[train], y[train])(own.iloc[test], times)
    return sum(brier_score(y, own, times, cause=k + 1).sum() for k, own in enumerate(risk))


def real_data(folder, names=tuple(MODELS)):
    """Give the percentage of the null model's Brier score that each model removes."""
    frames = {path.stem: pd.read_csv(path) for path in sorted(Path(folder).glob("*.csv"))}
    scores = Parallel(n_jobs=-1)(delayed(brier)(name, d) for d in frames.values() for name in names)
    table = pd.DataFrame(
        np.reshape(scores, (len(frames), -1)), pd.Index(frames, name="Data"), names
    )
    return 100 - 100 * table.drop(columns="Null").div(table["Null"], axis=0)


def true_curves(X, times):
    """Integrate the Weibull hazards, on a grid that is finest near 0."""
    grid = np.union1d(np.r_[0, np.geomspace(1e-6, times[-1], 1500)], times)
    shape, scale = (X.filter(like=name).to_numpy().T[:, :, None] for name in ("shape", "scale"))
    hazard = (grid / scale) ** shape
    steps, survival = np.diff(hazard), np.exp(-hazard.sum(axis=0))
    curves = np.cumsum(-np.diff(survival) * steps / steps.sum(axis=0), axis=2)
    return curves[:, :, np.searchsorted(grid, times) - 1]


def weibull(names=tuple(MODELS)[1:], seed=0):
    """Give each model's integrated Brier score above that of the true curves, and its time."""
    from hazardous.data import make_synthetic_competing_weibull

    # An integer seed would tie the censoring to a covariate.
    data = make_synthetic_competing_weibull(
        n_samples=15000, random_state=np.random.RandomState(seed)
    )
    X, y = data.data, skcr.make_y(data.target["duration"], data.target["event"])
    train, test = slice(10_000), slice(10_000, None)
    times = np.quantile(y["time"][train][y["status"][train] > 0], np.linspace(0.05, 0.9, 10))

    def score(curves):
        return sum(
            integrated_brier_score(y[test], own, times, cause=k + 1) for k, own in enumerate(curves)
        )

    best, rows = score(true_curves(X[test], times)), {}
    for name in names:
        start = time.perf_counter()
        predict = MODELS[name](X[train], y[train])
        seconds = time.perf_counter() - start
        rows[name] = f"{score(predict(X[test], times)) - best:.4f}", f"{seconds:.2f}"
    return pd.DataFrame(rows, ["Excess Brier score", "Fit (s)"]).T.rename_axis("Model")


def calibration(folder):
    """Draw each data set's out-of-fold calibration, for its first cause at the median event."""
    paths = sorted(Path(folder).glob("*.csv"))
    figure, axes = plt.subplots(3, 3, figsize=(11.5, 10), layout="constrained")
    for ax, path in zip(axes.ravel(), paths, strict=True):
        X = pd.read_csv(path)
        y, model = skcr.make_y(X.pop("time"), X.pop("status")), skcr.HazardBoostingRegressor
        horizon = np.round(np.median(y["time"][y["status"] > 0]), 1)
        folds = StratifiedCauseKFold(3, shuffle=True, random_state=0)
        risk = cross_val_predict_incidence(model(random_state=0), X, y, [horizon], cv=folds)
        CalibrationDisplay.from_predictions(y, risk, horizon, 6, name=path.stem, ax=ax)
    figure.savefig(RESULTS / "calibration.png", dpi=80)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", HERE / "data.R", folder], check=True)
        calibration(folder)
        table = real_data(folder)
    print(table.round(1), flush=True)
    table.to_csv(RESULTS / "prediction.csv", float_format="%.1f")
    table = weibull()
    print(table)
    table.to_csv(RESULTS / "boosting.csv")
