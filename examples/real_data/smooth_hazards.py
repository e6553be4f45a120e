"""Set smooth hazards against Cox's model, rsadd and Pohar Perme's estimate, on data from R.

python examples/real_data/smooth_hazards.py
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import skcr

HERE = Path(__file__).parent
# Each data set's time, status and terms.
COX = {
    "lung": ("time", "status - 1", "age + sex"),
    "veteran": ("time", "status", "karno + celltype + trt"),
    "gbsg": ("rfstime", "status", "nodes + hormon + grade"),
    "pbc": ("time", "status", "age + log(bili) + albumin"),
    "flchain": ("futime", "death", "age + sex + kappa"),
    "nwtco": ("edrel", "rel", "histol + C(stage) + age"),
}
REGISTRIES = {"sire": "I(age / 10)", "colrec": "I(age / 10) + C(stage)"}


def against_cox(folder):
    for name, (time, status, formula) in COX.items():
        data = pd.read_csv(folder / f"{name}.csv")
        y = skcr.make_y(data[time], data.eval(status))
        cox = skcr.CauseSpecificCoxRegressor(formula=formula, ties="efron", variance="information")
        ours = skcr.SplineHazardRegressor(formula=formula, df=8).fit(data, y)
        gap = np.abs(ours.coef_ - cox.fit(data, y).coef_) / cox.standard_errors_
        yield name, "Coefficients with df=8, against Cox's", f"{gap.max():.2f} errors"


def against_registries(folder):
    for name, formula in REGISTRIES.items():
        data, cells = (pd.read_csv(folder / f"{name}{part}.csv") for part in ("", "_table"))
        table = skcr.LifeTable.from_frame(cells, per="day")
        people = {"age": data["age"], "date": data["date"], "sex": data["sex"]}
        y = skcr.make_relative_y(data["days"] / 365.241, data["dead"], **people)
        model = skcr.SplineHazardRegressor(formula=formula, df=8, life_table=table).fit(data, y)
        theirs = pd.read_csv(folder / f"{name}_rsadd.csv").to_numpy()
        gap = np.abs(model.coef_[0] - theirs[:, 0]) / theirs[:, 1]
        yield name, "Excess ratios, against rsadd's in 14 steps", f"{gap.max():.2f} errors"
        flexible = formula.replace("I(age / 10)", "rcs(age, 4)")
        model.set_params(formula=flexible, df=4, varying={"age": 2}).fit(data, y)
        mean = model.predict_average(data, [1, 5, 10], measure="net_survival")["estimate"]
        gaps = mean - skcr.net_survival(y, [1, 5, 10], life_table=table)["estimate"]
        text = ", ".join(f"{own:z.3f}" for own in gaps)
        yield name, "Mean net survival at 1, 5 and 10 years, less Pohar Perme's", text


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        subprocess.run(["Rscript", HERE / "smooth_hazards.R", folder, *COX], check=True)
        rows = [*against_cox(Path(folder)), *against_registries(Path(folder))]
    result = pd.DataFrame(rows, columns=["Data", "What", "Largest difference"])
    result.to_csv(HERE.parents[1] / "docs" / "results" / "smooth_hazards.csv", index=False)
    print(result.to_string(index=False))
