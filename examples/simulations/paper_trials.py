"""Trials of survival, subgroups and ratios over time, for the tables of coverage and warnings."""

from unittest.mock import patch

import numpy as np
from designs import COEF
from scipy import optimize, special

import skcr
from skcr.plotting import HazardDisplay

NODES, WEIGHTS = special.roots_hermitenorm(30)


def _survival(group, times):
    """The true survival in a group of a `Study` that follows Cox's model."""
    rate = 1 + np.exp(group * COEF[0] + NODES * COEF[1])
    return np.average(np.exp(-np.outer(rate, times)), axis=0, weights=WEIGHTS)


def survival(study, seed, median=False):
    X, y, arguments = study.draw(seed)
    model, times = skcr.AalenJohansenCIF(by=0).fit(X, y, **arguments), [0.1, 0.5, 1]
    if median:
        truth = [optimize.brentq(lambda t, g: _survival(g, t)[0] - 0.5, 0, 9, (g,)) for g in (0, 1)]
    else:
        truth = np.ravel([_survival(group, times) for group in (0, 1)])
    table = model.median_survival() if median else model.survival_summary(times)
    return (table["lower"] <= truth) & (truth <= table["upper"])


def group_test(study, seed, table):
    """Three groups are drawn by lot, so their test should pass 95 times in 100."""
    _, y, arguments = study.draw(seed)
    lots = np.random.default_rng([seed, 1]).integers(3, size=(len(y), 1))
    return table(lots, y, [0.5], by=0, **arguments)["p_value"].iloc[0] > 0.05


def subgroups(study, seed, model, test=False):
    """The binary covariate has one effect in all thirds of the other."""
    X, y, arguments = study.draw(seed)
    X = np.c_[X, np.digitize(X[:, 1], [-0.43, 0.43])]
    table = skcr.subgroup_table(model(formula="x1"), X, y, 0, 2, overall=False, params=arguments)
    if test:
        return table["interaction_p_value"].iloc[0] > 0.05
    return (table["lower"] <= np.exp(COEF[0])) & (np.exp(COEF[0]) <= table["upper"])


def ratio_over_time(study, seed):
    """The true ratio is the same at all times."""
    X, y, arguments = study.draw(seed)
    model = skcr.FineGrayRegressor(time_terms={"t": (0, np.log)}).fit(X, y, **arguments)
    with patch.object(HazardDisplay, "plot", lambda display: display):
        table = HazardDisplay.from_estimator(model, X, times=[0.1, 0.5, 2]).table
    return (table["lower"] <= np.exp(COEF[0])) & (np.exp(COEF[0]) <= table["upper"])
