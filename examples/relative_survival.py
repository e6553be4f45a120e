"""
Deaths of unknown cause
=======================

How much of the mortality of patients with monoclonal gammopathy exceeds that of the general
population? We follow the four steps of the tutorial of Kipourou, Pohar Perme, Rachet and
Belot, with no causes of death, and then set net survival and a model of the excess hazard
beside them.
"""

from skcr import (
    PseudoObsRegressor,
    RelativeSurvivalCIF,
    SplineHazardRegressor,
    make_relative_y,
    net_survival,
    net_survival_test,
    pseudo_observations,
    regression_table,
)
from skcr.datasets import load_mgus2, load_us_life_table
from skcr.plotting import CumulativeIncidenceDisplay, NetSurvivalDisplay

# %%
# 1. Prepare the data
# -------------------
# Everything is in years. The outcome carries what links a patient to the life table.
patients, table = load_mgus2().frame, load_us_life_table()
y = make_relative_y(
    patients["futime"] / 12,
    patients["death"],
    age=patients["age"],
    date=patients["dxyr"] + 0.5,
    sex=patients["sex"],
)
X = patients[[]].assign(decades=(patients["age"] - 70) / 10, male=patients["sex"] == "male")

# %%
# 2. Compute pseudo-observations
# ------------------------------
# This is only to see them: the regressor makes its own.
times = [1, 2.5, 5, 7.5, 10, 15]
print(pseudo_observations(y, times, cause="excess", life_table=table)[:3].round(3))

# %%
# 3. Fit a model for each cause and measure
# -----------------------------------------
# With the identity link, coefficients are differences in risk, or in years lost. A difference in
# risk grows with time, so each time gets its own slopes, where the tutorial shares them.
models = {}
for cause in ("excess", "population"):
    for measure in ("incidence", "time_lost"):
        model = PseudoObsRegressor(
            times=times, slopes="by_time", measure=measure, cause=cause, life_table=table
        )
        models[cause, measure] = model.fit(X, y)
        print(f"\n{cause} death, {measure}")
        print(model.summary().drop("intercept", level="term").round(3))

# %%
# 4. Compare the models' averages with the non-parametric estimates
# -----------------------------------------------------------------
curves = RelativeSurvivalCIF(life_table=table).fit(None, y)
print(curves.time_lost(15).round(2))
display = CumulativeIncidenceDisplay.from_estimator(
    curves, times=[16], xlabel="Years since diagnosis", ylabel="Crude probability of death"
)
for cause, line in zip(curves.causes_, display.lines_):
    print(cause, models[cause, "time_lost"].predict_average(X).round(2), sep="\n")
    average = models[cause, "incidence"].predict_average(X)
    errors = average["estimate"] - average["lower"], average["upper"] - average["estimate"]
    look = {"fmt": "o", "color": line.get_color(), "label": f"{cause}, model average"}
    display.ax_.errorbar(average["time"], average["estimate"], errors, **look)
display.ax_.legend(frameon=False)

# %%
# Net survival beside the crude figures
# -------------------------------------
# One minus net survival is the risk if nobody could die of anything else. It is above the crude
# risk of excess death, since other causes take many patients first.
net = net_survival(y, [5, 10], life_table=table).set_index("time")
crude = curves.summary([5, 10]).pivot(index="time", columns="cause", values="estimate")
print(crude.assign(one_minus_net=1 - net["estimate"]).round(3))
NetSurvivalDisplay.from_outcome(y, 10, life_table=table, group=patients["sex"], standard="icss1")
print(net_survival_test(y, patients["sex"], life_table=table, horizon=10).round(3))

# %%
# Excess mortality ratios, and the loss in life expectancy
# --------------------------------------------------------
X = X.assign(age=y["age"], date=y["year"], sex=y["sex"])
people = {name: name for name in ("age", "date", "sex")}
model = SplineHazardRegressor(formula="decades + male", df=8, life_table=table, demographics=people)
print(regression_table(model, X, y))
print(model.fit(X, y).predict_average(X, measure="life_lost", group=X["sex"]).round(1))
