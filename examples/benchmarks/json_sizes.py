"""The size of JSON files, and how far their answers move: writes docs/results/json_sizes.csv."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import skcr
from skcr.datasets import make_competing_risks

CASES = [
    ("Cox", skcr.CauseSpecificCoxRegressor, 10_000, 5),
    ("Cox", skcr.CauseSpecificCoxRegressor, 100_000, 5),
    ("Cox", skcr.CauseSpecificCoxRegressor, 1_000_000, 5),
    ("Cox", skcr.CauseSpecificCoxRegressor, 100_000, 200),
    ("Fine-Gray", skcr.FineGrayRegressor, 100_000, 5),
    ("Aalen-Johansen", skcr.AalenJohansenCIF, 100_000, 5),
    ("Aalen-Johansen", skcr.AalenJohansenCIF, 1_000_000, 5),
]


def measure(name, kind, n, p):
    X, y = make_competing_risks(n, p, random_state=0)
    model, X = kind().fit(X, y), np.asarray(X)
    read = skcr.from_json(text := skcr.to_json(model))
    times = np.quantile(model.times_, np.linspace(0, 0.999, 200) ** 2)
    # The second half has hazard ratios far beyond any in the data.
    rows = np.vstack([X[:10], 8 * X[:10]])
    risks = [own.predict_cumulative_incidence(rows, times) for own in (model, read)]
    limits = [own.predict_interval(X[:5], times) for own in (model, read)]
    return {
        "Model": name,
        "Rows": f"{n:,}",
        "Columns": p,
        "Pickle, MB": f"{len(pickle.dumps(model)) / 1e6:.1f}",
        "JSON, MB": f"{len(text) / 1e6:.2f}",
        "Largest move of a risk": f"{np.abs(np.subtract(*risks)).max():.5f}",
        "Of a limit": f"{np.abs(np.subtract(*limits)).max():.5f}",
    }


if __name__ == "__main__":
    table = pd.DataFrame([measure(*case) for case in CASES])
    table.to_csv(Path(__file__).parents[2] / "docs" / "results" / "json_sizes.csv", index=False)
    print(table.to_string(index=False))
