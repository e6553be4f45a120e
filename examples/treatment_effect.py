"""
The effect of a treatment on risk
=================================

Women who got hormone therapy differ from those who did not. What would the risk of recurrence have
been had all been treated, or none?
"""

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import skcr
from skcr.datasets import load_rotterdam
from skcr.plotting import TreatmentEffectDisplay

# Only women with positive nodes were ever treated, and nearly all of them were over 50 and had no
# chemotherapy. The data say next to nothing about the others.
X, y = load_rotterdam(return_X_y=True)
eligible = ((X["nodes"] > 0) & (X["age"] > 50) & (X["chemo"] == 0)).to_numpy()
X, y = X.loc[eligible, ["hormon", "age", "nodes", "size", "grade"]], y[eligible]

# %%
# Four estimates at five years
# ----------------------------
cox = skcr.CauseSpecificCoxRegressor(formula="hormon + age + log(nodes) + size + grade")
encoder = make_column_transformer((OneHotEncoder(), ["size"]), remainder=StandardScaler())
logistic = make_pipeline(encoder, LogisticRegression())
results = [
    skcr.treatment_effect(X, y, "hormon", [1826], estimator=a, propensity=b, random_state=0)
    for a, b in [(None, None), (cox, None), (None, logistic), (cox, logistic)]
]
print(pd.concat({result.method: result.contrasts[:1] for result in results}).round(3).to_string())

# %%
# Did the weights make the arms alike?
# ------------------------------------
print(results[-1].arms.round(), results[-1].balance.round(2), sep="\n\n")

# %%
# Adjusted curves and their difference
# ------------------------------------
# Each band holds for all of the times at once.
times = np.linspace(365, 2922, 30)
result = skcr.treatment_effect(
    X, y, "hormon", times, estimator=cox, propensity=logistic, simultaneous=True, random_state=0
)
labels = {0: "No hormone therapy", 1: "Hormone therapy"}
for kind in ("risk", "difference"):
    TreatmentEffectDisplay.from_result(
        result, kind=kind, labels=labels, xlabel="Days", percent=True
    )
