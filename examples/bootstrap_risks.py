"""
Limits for a predicted risk, and for a difference
=================================================

``bootstrap`` refits a whole pipeline and applies any function to it. That gives limits for
quantities that have no formula.
"""

import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from skcr import AalenJohansenCIF, FineGrayRegressor, bootstrap, predict_cumulative_incidence
from skcr.datasets import load_mgus2
from skcr.plotting import CumulativeIncidenceDisplay

X, y = load_mgus2(return_X_y=True)

# %%
# Two patients' risk of progression
# ---------------------------------
model = make_pipeline(SimpleImputer(), FineGrayRegressor(cause="progression"))
patients = pd.DataFrame({"age": 70, "sex": 0, "hgb": 13, "creat": np.nan, "mspike": [0.5, 2.0]})
times = np.arange(0, 241, 3)
result = bootstrap(
    model,
    X,
    y,
    statistic=lambda fitted: predict_cumulative_incidence(fitted, patients, times),
    random_state=0,
)
lower, upper = result.confidence_interval()
CumulativeIncidenceDisplay.from_predictions(
    result.estimate,
    times,
    lower=lower,
    upper=upper,
    labels=["Woman of 70, spike 0.5", "Woman of 70, spike 2.0"],
    xlabel="Months since diagnosis",
    ylabel="Risk of progression",
)

# %%
# Men's ten-year risk of death, less women's
# ------------------------------------------
both = pd.DataFrame({"sex": [1, 0]})
curves = AalenJohansenCIF(by="sex", cause="death", horizon=120)
result = bootstrap(
    curves, X[["sex"]], y, statistic=lambda fitted: fitted.predict(both) @ [1, -1], random_state=0
)
lower, upper = result.confidence_interval()
print(f"Difference {result.estimate:.3f}, 95% limits {lower:.3f} to {upper:.3f}")
