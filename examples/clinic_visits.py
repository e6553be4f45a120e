"""
Events found at clinic visits
=============================

In primary biliary cirrhosis, ascites is seen only at visits, while transplant and death are
dated exactly. We go from the table of visits to curves, a test, a model for whichever
comes first, a check of its fit and a cross-validated score.
"""

from sklearn.model_selection import GridSearchCV

from skcr import IntervalCIF, PseudoObsRegressor, SieveCIFRegressor, visits_to_intervals
from skcr.datasets import load_pbc_visits
from skcr.metrics import evaluate
from skcr.model_selection import StratifiedCauseKFold, cross_val_predict_incidence
from skcr.plotting import CoefficientDisplay, CumulativeIncidenceDisplay

visits = load_pbc_visits().frame
print(visits[["id", "time", "status", "age", "bilirubin"]].head(8).round(2))

# %%
# This warns that some who died may have had ascites since their last visit, so the risk below is
# that of ascites *being found*. :doc:`The illness-death model </illness_death>` gives that of
# having it.
X, y = visits_to_intervals(
    visits, id="id", time="time", status="status", censored="none", exact=["transplant", "death"]
)
X = X[[]].assign(high_bilirubin=X["bilirubin"] > 2)

# %%
# Curves and a test
# -----------------
curves = IntervalCIF(by="high_bilirubin", horizon=5).fit(X, y)
print(curves.test().round(4))
CumulativeIncidenceDisplay.from_estimator(
    curves,
    times=[8],
    cause="ascites",
    labels=["up to 2 mg/dl", "over 2 mg/dl"],
    at_risk=True,
    p_value=True,
    xlabel="Years",
)

# %%
# The difference in the five-year risk of ascites:
print(PseudoObsRegressor(cause="ascites", times=[5]).fit(X, y).summary().round(3).to_string())

# %%
# Choose the link
# ---------------
# The score is the held-out log-likelihood. There are few transplants, so we keep to one
# covariate and few knots. Nearly all patients with high bilirubin have one of the events,
# which would bias the joint fit. Follow-up ended with the trial, whatever the bilirubin, so the
# marginal fit suits these data.
model = SieveCIFRegressor(method="marginal", knots=2)
folds = StratifiedCauseKFold(5, shuffle=True, random_state=0)
search = GridSearchCV(model, {"link": ["cloglog", "logit", 2]}, cv=folds, refit=False)
search.fit(X, y)
for link, score in zip(search.cv_results_["param_link"], search.cv_results_["mean_test_score"]):
    print(f"link {link!s:8} {score:.4f}")

# %%
# Tables
# ------
model.set_params(**search.best_params_).fit(X, y)
print(model.summary().round(3).to_string())
print(model.wald_test().round(4))
CoefficientDisplay.from_estimator(model)

# %%
# Does it fit?
# ------------
# High bilirubin brings ascites early, and one ratio understates that.
print(model.proportionality_test().round(4))
CumulativeIncidenceDisplay.from_estimator(
    curves,
    X,
    model=model,
    times=[8],
    cause="ascites",
    labels=["up to 2 mg/dl", "over 2 mg/dl"],
    xlabel="Years",
)

# %%
# How well does it predict?
# -------------------------
# Each patient's five-year risk comes from a model that was fitted without that patient.
risk = cross_val_predict_incidence(model, X, y, [5], cause="ascites", cv=folds)
print(evaluate(y, risk, [5], cause="ascites", metrics=["brier", "ipa", "auc"]))

# %%
# The model's curves
# ------------------
# Few with high bilirubin are left after eight years, and their risks would then add to over 1.
patients = (
    X.iloc[:2].assign(high_bilirubin=[False, True]).set_axis(["up to 2 mg/dl", "over 2 mg/dl"])
)
CumulativeIncidenceDisplay.from_estimator(model, patients, times=[8], stacked=True, xlabel="Years")
