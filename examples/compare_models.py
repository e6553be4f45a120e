"""
Compare models by cross-validation
==================================

Which model best predicts death before progression, within ten years of a diagnosis of
monoclonal gammopathy? Every prediction here is for patients that the model has not seen.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.inspection import permutation_importance
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcr
from skcr import metrics
from skcr.datasets import load_mgus2
from skcr.model_selection import StratifiedCauseKFold, cross_val_predict_incidence
from skcr.plotting import CalibrationDisplay

# Nearly all of the oldest patients die, which the sieve would remark on in every fold.
warnings.filterwarnings("ignore", "The bound on the total binds")

X, y = load_mgus2(return_X_y=True)
target = {"cause": "death", "horizon": 120}
folds = StratifiedCauseKFold(5, shuffle=True, random_state=0)


def prepared(model):
    return make_pipeline(SimpleImputer(), StandardScaler(), model)


models = {
    "Null model": skcr.AalenJohansenCIF(**target),
    "Fine-Gray": prepared(skcr.FineGrayRegressor(**target)),
    "Fine-Gray lasso": prepared(skcr.FineGrayCV(alphas=20, cv=folds, **target)),
    "Cause-specific Cox": prepared(skcr.CauseSpecificCoxRegressor(**target)),
    "Sieve": prepared(skcr.SieveCIFRegressor(link="logit", **target)),
    "Boosting": skcr.HazardBoostingRegressor(random_state=0, **target),
}

# %%
# Scores
# ------
times = np.linspace(0, 120, 21)
risks = {
    name: cross_val_predict_incidence(model, X, y, times, cv=folds)
    for name, model in models.items()
}
scores = {
    name: {
        "integrated Brier": metrics.integrated_brier_score(y, risk, times, cause="death"),
        "AUC": metrics.time_dependent_auc(y, risk[:, -1], [120], cause="death")[0],
        "concordance": metrics.concordance_index(y, risk[:, -1], 120, cause="death"),
    }
    for name, risk in risks.items()
}
print(pd.DataFrame(scores).T.round(4))

# %%
# Brier curves and calibration
# ----------------------------
# All models beat the null model, and differ little among themselves.
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
colors = ["#000000", "#0072B2", "#56B4E9", "#009E73", "#CC79A7", "#D55E00"]
for (name, risk), color, dash in zip(risks.items(), colors, ["-", "-", "--", ":", "-.", "--"]):
    left.plot(
        times, metrics.brier_score(y, risk, times, cause="death"), dash, color=color, label=name
    )
left.set(xlabel="Months since diagnosis", ylabel="Brier score (lower is better)")
left.spines[["top", "right"]].set_visible(False)
left.legend(frameon=False)
for name in ("Fine-Gray", "Boosting"):
    CalibrationDisplay.from_predictions(
        y, risks[name][:, -1], 120, 8, cause="death", name=name, ax=right
    )

# %%
# What matters
# ------------
# How much the held-out score worsens when one column is shuffled, averaged over the folds.
importance = {}
for name in ("Fine-Gray", "Boosting"):
    by_fold = []
    for train, test in folds.split(X, y):
        fitted = models[name].fit(X.iloc[train], y[train])
        result = permutation_importance(fitted, X.iloc[test], y[test], n_repeats=3, random_state=0)
        by_fold.append(result.importances_mean)
    importance[name] = np.mean(by_fold, axis=0)
ax = plt.subplots(figsize=(6.4, 3.4), layout="constrained")[1]
pd.DataFrame(importance, X.columns).plot.barh(ax=ax, color=["#0072B2", "#D55E00"])
ax.set(xlabel="Rise in the integrated Brier score when shuffled")
ax.invert_yaxis()
ax.legend(loc="lower right", frameon=False)
