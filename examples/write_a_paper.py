"""
From a CSV to a paper
=====================

Recurrence of breast cancer, with death as the competing event: curves, two regression tables, a
forest plot and a spline.
"""

from importlib.resources import files

import numpy as np
import pandas as pd

import skcr
from skcr.plotting import CoefficientDisplay, CumulativeIncidenceDisplay, EffectDisplay

data = pd.read_csv(files("skcr.datasets") / "data" / "rotterdam.csv")
data["size"] = pd.Categorical(data["size"], ["<=20", "20-50", ">50"])
status = np.select([data["recur"] == 1, data["death"] == 1], ["recurrence", "death"], "alive")
y = skcr.make_y(
    data["rtime"].where(data["recur"] == 1, data["dtime"]) / 365.25, status, censored="alive"
)

# %%
# Figure 1: the curves
# --------------------
curves = skcr.AalenJohansenCIF(by="size").fit(data, y)
CumulativeIncidenceDisplay.from_estimator(
    curves, cause=["recurrence", "death"], panels=True, p_value=True, percent=True,
    at_risk=True, events=True, ticks=[0, 2, 4, 6, 8, 10], xlabel="Years", width_mm=180,
)  # fmt: skip

# %%
# Tables 1 and 2: risks and rates
# -------------------------------
# Both have `to_html`, `to_latex` and `to_excel`.
terms = "I(age / 10) + size + C(grade) + log2(nodes + 1)"
labels = {"I(age / 10)": "Age, per decade", "log2(nodes + 1)": "Nodes, per doubling"}
model = skcr.FineGrayRegressor(formula=terms, cause="recurrence")
tables = [
    skcr.regression_table(model, data, y, univariable=u, labels=labels) for u in (True, False)
]
print(pd.concat(tables, axis=1, keys=["Univariable", "Multivariable"]))
print(skcr.regression_table(skcr.CauseSpecificCoxRegressor(formula=terms), data, y, labels=labels))
CoefficientDisplay.from_table(tables[1])

# %%
# Figure 3: age as a spline
# -------------------------
model.set_params(formula="rcs(age, 4) + size + C(grade) + log2(nodes + 1)").fit(data, y)
print(model.wald_test("age"))
EffectDisplay.from_estimator(model, data, "age", reference=55, xlabel="Age (years)", width_mm=85)
