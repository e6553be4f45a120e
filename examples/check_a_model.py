"""
Report and check a Fine-Gray model
==================================

We set subdistribution hazards beside cause-specific ones, test whether they are proportional,
and let an effect change with time where they are not.
"""

import numpy as np

from skcr import CauseSpecificCoxRegressor, FineGrayRegressor
from skcr.datasets import load_mgus2
from skcr.plotting import CoefficientDisplay, EffectDisplay, HazardDisplay, ResidualDisplay

X, y = load_mgus2(return_X_y=True)
complete = X[["hgb", "mspike"]].notna().all(axis=1).to_numpy()
X = X.assign(decades=(X["age"] - 70) / 10)[["decades", "sex", "hgb", "mspike"]]
X, y = X[complete], y[complete]

# %%
# Two views of age
# ----------------
# Older patients do not progress at a lower rate. Fewer of them progress because more die first.
cox = CauseSpecificCoxRegressor().fit(X, y)
columns = ["ratio", "ratio_lower", "ratio_upper"]
print("Cause-specific", cox.summary().loc["progression", columns].round(2), sep="\n")
print("Fine-Gray", FineGrayRegressor().fit(X, y).summary()[columns].round(2), sep="\n")
CoefficientDisplay.from_estimator(cox)

# %%
# Are the hazards of death proportional?
# --------------------------------------
# A band that leaves zero shows an effect that changes with time.
model = FineGrayRegressor(cause="death").fit(X, y)
print(model.proportionality_test().round(4))
ResidualDisplay.from_estimator(model, xlabel="Months since diagnosis")

# %%
# Let the effects change
# ----------------------
terms = {f"{name} x log t": (name, np.log) for name in ("decades", "hgb")}
model.set_params(time_terms=terms).fit(X, y)
print(model.summary()[["coef", "std_error", "p_value"]].round(4))
HazardDisplay.from_estimator(model, X, "decades", reference=0, xlabel="Months since diagnosis")

# %%
# Is the effect of haemoglobin straight?
# --------------------------------------
curved = FineGrayRegressor(formula="decades + sex + rcs(hgb, 4)", cause="death").fit(X, y)
EffectDisplay.from_estimator(curved, X, "hgb", xlabel="Haemoglobin (g/dL)")
