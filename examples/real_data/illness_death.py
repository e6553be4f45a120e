"""Set the illness-death model against Cox's and Aalen-Johansen's, on mstate's ebmt3.

python examples/real_data/illness_death.py
"""

import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import skcr

HERE = Path(__file__).parent
LEVELS = {
    "dissub": ["AML", "ALL", "CML"],
    "age": ["<=20", "20-40", ">40"],
    "drmatch": ["No gender mismatch", "Gender mismatch"],
}


def compare(data, cox, states, df):
    """Platelet recovery is the illness, and relapse or death is the end."""
    onset = data["prtime"].where(data["prstat"] == 1)
    y = skcr.make_illness_death_y(
        onset.fillna(data["rfstime"]), onset, data["rfstime"], data["rfsstat"]
    )
    data = data.astype({name: pd.CategoricalDtype(own) for name, own in LEVELS.items()})
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = skcr.IllnessDeathRegressor(formula="dissub + age + drmatch + tcd", df=df).fit(
            data, y
        )
    gaps = np.abs(model.coef_.ravel() - cox["coef"]) / cox["error"]
    mean = model.predict_states(data, states["times"]).mean(axis=0)
    return {
        "df": df,
        "Coefficients, in Cox's errors": f"{gaps.max():.2f}",
        "Mean chances of the states": f"{np.abs(mean - states.iloc[:, 1:]).max(axis=None):.3f}",
        "Warns of too few knots": "yes"
        if any("too few deg" in str(w.message) for w in caught)
        else "no",
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", HERE / "illness_death.R", folder], check=True)
        tables = [pd.read_csv(Path(folder, f"{name}.csv")) for name in ("ebmt3", "cox", "states")]
    result = pd.DataFrame([compare(*tables, df) for df in (3, 6, 12)])
    result.to_csv(HERE.parents[1] / "docs" / "results" / "illness_death.csv", index=False)
    print(result.to_string(index=False))
