"""
From a CSV to a paper
=====================

A trial of levamisole with fluorouracil after surgery for colon cancer. The raw sheet has the day of
each event, blank if it never happened. Five tables and three figures end up in one Word file.
"""

from importlib.resources import files

import pandas as pd

import skcr
from skcr.plotting import CoefficientDisplay, CumulativeIncidenceDisplay, SurvivalDisplay

data = pd.read_csv(files("skcr.datasets") / "data" / "colon.csv").query("rx != 'Lev'")
data["Arm"] = pd.Categorical(data["rx"], ["Obs", "Lev+5FU"])
data["Sex"] = data["sex"].map({0: "Female", 1: "Male"})
data["Obstruction"] = data["obstruct"].map({0: "No", 1: "Yes"})
data["Grade"] = pd.cut(data["differ"], 3, labels=["Well", "Moderate", "Poor"])
X = data[["Arm", "Sex", "age", "Obstruction", "Grade", "nodes"]].rename(columns=str.capitalize)
years = data[["recurrence", "death", "last_seen"]] / 365.25
first = skcr.events_to_y(years[["recurrence", "death"]], years["last_seen"])
death = skcr.events_to_y(years[["death"]], years["last_seen"])

model, gaps = skcr.FineGrayRegressor(cause="recurrence"), {"available_rows": True}
fits = [skcr.regression_table(model, X, first, univariable=u, **gaps) for u in (True, False)]
cox = skcr.CauseSpecificCoxRegressor(formula="Arm")
subgroups = skcr.subgroup_table(cox, X, death, "Arm", ["Sex", "Obstruction", "Grade"], **gaps)
survival, incidence = (skcr.AalenJohansenCIF(by="Arm").fit(X, y) for y in (death, first))
look = {"at_risk": True, "p_value": True, "percent": True, "xlabel": "Years", "ticks": range(7)}
by_arm = {"times": [1, 3, 5], "by": "Arm", "unit": "years"}

paper = {
    "Table 1. The patients": skcr.baseline_table(X, by="Arm"),
    "Table 2. Overall survival": skcr.survival_table(X, death, **by_arm),
    "Table 3. First events": skcr.incidence_table(X, first, **by_arm),
    "Table 4. Risk of recurrence": pd.concat(fits, axis=1, keys=["Univariable", "Multivariable"]),
    "Table 5. Death in subgroups": subgroups,
    "Figure 1. Overall survival": SurvivalDisplay.from_estimator(survival, width_mm=85, **look),
    "Figure 2. First events": CumulativeIncidenceDisplay.from_estimator(
        incidence, panels=True, width_mm=180, **look
    ),
    "Figure 3. Death in subgroups": CoefficientDisplay.from_table(subgroups, width_mm=180),
}
skcr.write_docx("paper.docx", paper)
print(*list(paper.values())[:5], sep="\n\n")
