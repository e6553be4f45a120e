"""Measure the boosted model's many levels and constraints against a known truth, for the docs.

python examples/prediction/lending.py [levels] [monotone]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.preprocessing import TargetEncoder

import skcr
from skcr.metrics import time_dependent_auc

RESULTS = Path(__file__).parents[2] / "docs" / "results"
HORIZON, SEEDS = 24, range(3)


def outcome(rates, rng):
    """Draw default and prepayment at constant `rates`, with 6 to 48 months of follow-up."""
    waits = np.vstack([rng.uniform(6, 48, rates.shape[1]), rng.exponential(1 / rates)])
    total = rates.sum(axis=0)
    risk = rates[0] / total * -np.expm1(-total * HORIZON)
    return skcr.make_y(waits.min(axis=0), waits.argmin(axis=0)), risk


def book(n, spread, seed):
    """Loans from 800 dealers of unequal size, whose log hazard ratios have the SD `spread`."""
    rng = np.random.default_rng(seed)
    size, effect = rng.lognormal(0, 0.7, 800), spread * rng.normal(size=800)
    dealer = rng.choice(800, n, p=size / size.sum())
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["score", "debt", "other"])
    default = 0.008 * np.exp(-0.6 * X["score"] + 0.6 * (X["debt"] > 0.5) + effect[dealer])
    y, risk = outcome(np.array([default, 0.015 * np.exp(0.3 * X["score"])]), rng)
    return X.assign(dealer=[f"d{k}" for k in dealer]), y, risk, effect[dealer]


def boosted(**options):
    return skcr.HazardBoostingRegressor(horizon=HORIZON, random_state=0, **options)


def levels(spread, seed, n=20_000):
    X, y, risk, effect = book(2 * n, spread, seed)
    dealer, encoder = X[["dealer"]], TargetEncoder()
    commonest = X["dealer"].isin(X["dealer"][:n].value_counts().index[:50])
    encoded = encoder.fit_transform(dealer[:n], y["status"][:n] == 1)
    frames = {
        "Left out": X.drop(columns="dealer"),
        "The 50 commonest": X.assign(dealer=X["dealer"].where(commonest)),
        "TargetEncoder": X.assign(dealer=np.r_[encoded, encoder.transform(dealer[n:])]),
        "As text": X,
        "Their true effects": X.assign(dealer=effect),
    }
    rows = {}
    for name, frame in frames.items():
        model = boosted().fit(frame[:n], y[:n])
        if name == "TargetEncoder":
            frame = X.assign(dealer=encoder.transform(dealer))
        found = model.predict(frame)
        # Each half's luck is that of the true risks too.
        train, test = (
            time_dependent_auc(y[half], found[half], [HORIZON])[0]
            - time_dependent_auc(y[half], risk[half], [HORIZON])[0]
            for half in (slice(n), slice(n, None))
        )
        rows[name] = np.abs(found - risk)[n:].mean(), train - test
    return pd.DataFrame(rows, ["error", "optimism"]).T


SHAPES = {
    "A straight line": lambda a, b: 0.5 * a,
    "A threshold": lambda a, b: 1.2 * (a > 0.8),
    "A slope in half of the loans": lambda a, b: 0.8 * a * (b > 0),
}


def monotone(shape, seed, n=5000):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n + 2000, 4))
    default = 0.01 * np.exp(shape(X[:, 0], X[:, 1]) + 0.4 * np.abs(X[:, 2]))
    y, risk = outcome(np.array([default, 0.01 * np.exp(np.abs(X[:, 3]) > 1)]), rng)
    grid = np.repeat(X[n : n + 100], 25, axis=0)
    grid[:, 0] = np.tile(np.linspace(-3, 3, 25), 100)
    found = {}
    for name, options in {
        "Free": {},
        "monotonic_cst": {"monotonic_cst": {0: 1}},
        "and monotonic_risk": {"monotonic_cst": {0: 1}, "monotonic_risk": True},
    }.items():
        model = boosted(**options).fit(X[:n], y[:n])
        falls = (np.diff(model.predict(grid).reshape(100, 25)) < -1e-12).any(axis=1)
        found[name] = np.abs(model.predict(X[n:]) - risk[n:]).mean(), falls.mean()
    return pd.DataFrame(found, ["error", "falls"]).T


def mean(trial, setting):
    return sum(trial(setting, seed) for seed in SEEDS) / len(SEEDS)


if __name__ == "__main__":
    warnings.simplefilter("ignore", skcr.exceptions.CensoringWarning)
    if "levels" in (sys.argv[1:] or ["levels"]):
        table = pd.concat([mean(levels, 0.5), mean(levels, 0.0)], axis=1)
        table.columns = [
            f"{kind}: {what}" for kind in ("Dealers differ", "Noise") for what in table.columns[:2]
        ]
        table = (table.round(4) + 0.0).rename_axis("Dealers")
        table.to_csv(RESULTS / "boosting_levels.csv", float_format="%.4f")
        print(table.to_string())
    if "monotone" in (sys.argv[1:] or ["monotone"]):
        found = {name: mean(monotone, shape) for name, shape in SHAPES.items()}
        table = pd.DataFrame(
            {
                name: own.apply("{0.error:.4f} ({0.falls:.0%})".format, axis=1)
                for name, own in found.items()
            }
        ).T.rename_axis("True effect")
        table.to_csv(RESULTS / "boosting_monotone.csv")
        print(table.to_string())
