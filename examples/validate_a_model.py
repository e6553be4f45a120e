"""
Develop a prediction model, and validate it
===========================================

We predict death within five years of a diagnosis of monoclonal gammopathy. The model is developed
on one half of the patients, and validated on the other, beside a model with age alone.
"""

import matplotlib.pyplot as plt
from sklearn.impute import SimpleImputer
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline

import skcr
from skcr.datasets import load_mgus2
from skcr.metrics import evaluate
from skcr.model_selection import bootstrap_validate
from skcr.plotting import CalibrationDisplay, DecisionCurveDisplay

X, y = load_mgus2(return_X_y=True)
X_old, X_new, y_old, y_new = train_test_split(X, y, test_size=0.5, random_state=0)
target = {"cause": "death", "horizon": 60}
model = make_pipeline(SimpleImputer(), skcr.CauseSpecificCoxRegressor(**target))

# %%
# Internal validation
# -------------------
# A model flatters itself on its own rows. The bootstrap says by how much.
table = bootstrap_validate(model, X_old, y_old, scoring=["auc", "ipa"], random_state=0)
print(table.round(3))

# %%
# External validation
# -------------------
# The contrasts say whether the full model does better than age alone on the same patients.
age = skcr.CauseSpecificCoxRegressor(**target).fit(X_old[["age"]], y_old)
risks = {"Age": age.predict(X_new[["age"]]), "Full": model.fit(X_old, y_old).predict(X_new)}
print(evaluate(y_new, risks, [60], cause="death", random_state=0))

# %%
# Calibration and net benefit
# ---------------------------
left, right = plt.subplots(1, 2, figsize=(9.5, 4.5), layout="constrained")[1]
for name, risk in risks.items():
    shared = {"cause": "death", "name": name}
    CalibrationDisplay.from_predictions(y_new, risk, 60, smooth=True, ax=left, **shared)
    DecisionCurveDisplay.from_predictions(y_new, risk, 60, ax=right, **shared)
