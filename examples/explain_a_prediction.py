"""
Explain one prediction with SHAP
================================

Why is this patient's risk of recurrence so high? The model takes a raw frame, with text and gaps,
and SHAP takes only numbers. So SHAP is given row numbers, and each cell is looked up from them.
It needs `python -m pip install shap`.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shap

import skcr
from skcr.datasets import load_colon


def explain(predict, row, background):
    """Share out the gap between a `row`'s prediction and the `background`'s mean, by column."""
    cells = pd.concat([row, background], ignore_index=True)
    numbers = np.indices(cells.shape)[0]

    def from_numbers(mixed):
        columns = zip(cells, mixed.astype(int).T)
        return predict(pd.DataFrame({name: cells[name].array[rows] for name, rows in columns}))

    explainer = shap.KernelExplainer(from_numbers, numbers[1:])
    values = explainer.shap_values(numbers[0], l1_reg=False, silent=True)
    shown = row.astype(object).where(row.notna(), "missing").to_numpy()[0]
    return shap.Explanation(values, explainer.expected_value, shown, feature_names=list(cells))


X, y = load_colon(return_X_y=True)
X = X[["rx", "age", "nodes", "differ", "extent", "obstruct"]]
X = X.assign(differ=X["differ"].map({1: "well", 2: "moderate", 3: "poor"}))
model = skcr.HazardBoostingRegressor(
    cause="recurrence", horizon=3 * 365, monotonic_cst={"nodes": 1, "extent": 1}, random_state=0
).fit(X, y)

patient = X[X["differ"].isna() & (X["nodes"] > 5)][:1]
explanation = explain(model.predict, patient, X.sample(100, random_state=0))
print(patient, end="\n\n")
print(pd.Series(explanation.values, X.columns).round(3).to_string(), end="\n\n")
print(
    f"Mean risk {explanation.base_values:.3f}, and this patient's {model.predict(patient)[0]:.3f}"
)

# %%
# The shares are differences in risk, and lead from the mean to the patient's own. They say what the
# model uses, and not what would happen if a value were changed.
shap.plots.waterfall(explanation, show=False)
figure = plt.gcf()
figure.suptitle("Risk of recurrence within three years")
figure.tight_layout()
