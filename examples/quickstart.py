"""
Quickstart
==========

Patients with monoclonal gammopathy may progress to a malignancy, or die first. We estimate
both risks by sex, check that a Fine-Gray pipeline predicts better than no covariates, and
tabulate its effects with bootstrap errors.
"""

import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcr import AalenJohansenCIF, FineGrayRegressor, bootstrap, gray_test
from skcr.datasets import load_mgus2
from skcr.model_selection import StratifiedCauseKFold
from skcr.plotting import CumulativeIncidenceDisplay

mgus = load_mgus2()
X, y = mgus.data, mgus.target

# %%
# Curves by sex
# -------------
# Men die sooner than women, but progress about as often.
curves = AalenJohansenCIF(by="sex").fit(mgus.frame, y)
print("Cumulative incidence at 10 and 20 years")
print(curves.summary([120, 240]).round(3).to_string(index=False))
print("\nGray's test of women against men")
print(gray_test(y, mgus.frame["sex"]).round(4))

display = CumulativeIncidenceDisplay.from_estimator(
    curves, times=range(0, 301, 60), at_risk=True, xlabel="Months since diagnosis"
)
display.figure_.savefig("quickstart.png", dpi=110)

# %%
# Does the model predict?
# -----------------------
# The score is minus the Brier score, averaged over the first ten years.
target = {"cause": "progression", "horizon": 120}
model = make_pipeline(SimpleImputer(), StandardScaler(), FineGrayRegressor(**target))
folds = StratifiedCauseKFold(5, shuffle=True, random_state=0)
print("\nCross-validated Brier score of progression (lower is better)")
for name, candidate in {"no covariates": AalenJohansenCIF(**target), "Fine-Gray": model}.items():
    print(f"  {name:14} {-cross_val_score(candidate, X, y, cv=folds).mean():.5f}")

# %%
# Effects
# -------
# The bootstrap refits the whole pipeline, imputation included. Coefficients are log
# subdistribution hazard ratios, for one standard deviation of each covariate.
result = bootstrap(model, X, y, n_jobs=2, random_state=0)
lower, upper = result.confidence_interval()
table = {
    "coef": result.estimate,
    "std_error": result.standard_errors,
    "lower": lower,
    "upper": upper,
}
print("\nEffects on progression, per standard deviation, from 200 bootstrap samples")
print(pd.DataFrame(table, index=X.columns).round(3))
print("\nSaved the curves as quickstart.png")
