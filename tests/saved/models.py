"""Write the fixture of the current format: python -m tests.saved.models

Use the oldest admitted dependencies, whose pickles the newer ones can read. A fixture is
never rewritten.
"""

from pathlib import Path

import joblib
import numpy as np

import skcr
from skcr._storage.saving import FORMAT_VERSION
from skcr.datasets import load_mgus2, load_us_life_table

TIMES = [1.0, 4.0]


def data():
    X, y = load_mgus2(return_X_y=True)
    return X[["age", "sex"]][::8], y[::8], load_mgus2(relative=True).target[::8]


def answers(model, X):
    """Give what a user would ask of a loaded model, as plain arrays."""
    times = np.multiply(TIMES, 1 if "excess" in list(model.causes_) else 12)
    result = [model.predict(X), model.predict_cumulative_incidence(X, times)]
    if not isinstance(model, skcr.FineGrayCV):
        result += [model.summary()["std_error"].to_numpy(), *model.predict_interval(X, times)]
    if hasattr(model, "time_lost"):
        result.append(model.time_lost()["std_error"].to_numpy())
    if isinstance(model, skcr.FineGrayRegressor):
        result += [model.proportionality_test().to_numpy(), model.schoenfeld_residuals_.to_numpy()]
    return result


if __name__ == "__main__":
    X, y, relative = data()
    cells = load_us_life_table().to_frame()
    table = skcr.LifeTable.from_frame(cells[(cells["age"] % 10 == 0) & (cells["year"] % 20 == 0)])
    resampled = {"variance": "bootstrap", "n_bootstrap": 4, "random_state": 0, "cause": "death"}
    models = [
        skcr.AalenJohansenCIF(by="sex").fit(X, y),
        skcr.AalenJohansenCIF().fit(X, y, X["age"]),
        skcr.FineGrayRegressor(strata="sex", time_terms={"t": ("age", np.log)}, **resampled).fit(
            X, y
        ),
        skcr.FineGrayCV(alphas=5, cause="death").fit(X, y),
        skcr.CauseSpecificCoxRegressor(**resampled).fit(X, y),
        skcr.SieveCIFRegressor(knots=2, **resampled).fit(X, y),
        skcr.PseudoObsRegressor(life_table=table).fit(X, relative),
        skcr.RelativeSurvivalCIF(life_table=table, by="sex").fit(X, relative),
    ]
    saved = {"y": y, "relative": relative, "models": [(m, answers(m, X[:4])) for m in models]}
    with (Path(__file__).parent / f"format_{FORMAT_VERSION}.joblib").open("xb") as file:
        joblib.dump(saved, file, compress=3)
