"""Whom an effect is about, and follow-up that differs within the arms."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

import skcr
from skcr import CauseSpecificCoxRegressor, FineGrayRegressor, make_y
from skcr.exceptions import CensoringWarning, FollowUpWarning, ModelWarning
from skcr.plotting import TreatmentEffectDisplay
from tests.effects.test_treatment_effect import TIMES, confounded, true_risk

effect = partial(skcr.treatment_effect, treatment="arm", times=TIMES, random_state=0, n_bootstrap=2)
COX, LOGISTIC = {"estimator": CauseSpecificCoxRegressor()}, {"propensity": LogisticRegression()}


def with_end(y, end):
    return make_y(np.minimum(y["time"], end), y["status"] * (y["time"] <= end))


def dropping_out(n, strength=0.8):
    X, y = confounded(n, strength)
    return X, with_end(y, np.random.default_rng(1).exponential(3 * np.exp(-np.tanh(X["x"]))))


def gap(result, x):
    truth = np.concatenate([true_risk(arm, x).mean(axis=0) for arm in (0, 1)])
    return np.abs(result.risks["estimate"] - truth).max()


@pytest.mark.parametrize("models", [COX, LOGISTIC, COX | LOGISTIC])
def test_the_effect_among_the_treated(models):
    X, y = confounded(12_000)
    result = effect(X, y, population=1, **models)
    assert gap(result, X["x"][X["arm"] == 1]) < 0.02 < 0.05 < gap(result, X["x"])
    assert "among those who had treatment 1" in repr(result)
    if "propensity" in models:
        assert_allclose(result.arms["effective_size"][1], X["arm"].sum())
        assert result.balance["after"].abs().max() < 0.05


def test_only_the_target_needs_overlap_and_the_figure_names_it():
    X, y = confounded(3000, 0)
    X["arm"] *= X["x"] > 0
    X["low"] = X["x"] < 0
    with pytest.warns(ModelWarning, match="barely overlap"):
        effect(X, y, **COX)
    shown = TreatmentEffectDisplay(effect(X, y, population=1, **COX)).plot()
    assert "among those with treatment 1" in " ".join(shown.ax_.get_ylabel().split())
    with pytest.raises(ValueError, match="one of the arms, 0, 1; received 'treated'"):
        effect(X, y, population="treated")


@pytest.mark.parametrize("models", [{}, LOGISTIC, COX | LOGISTIC])
def test_drop_out_by_a_covariate_is_noticed_and_cured(models):
    X, y = dropping_out(25_000, 0.8 if models else 0)
    with pytest.warns(CensoringWarning, match=r"risk in arm.*censoring=\['x'\]"):
        plain = effect(X, y, **models)
    assert gap(effect(X, y, censoring="x", **models), X["x"]) < 0.012 < gap(plain, X["x"])


def test_where_censoring_groups_cannot_help():
    X, y = dropping_out(3000, 0)
    with pytest.warns(CensoringWarning, match="predicts the events too"):
        effect(X, y, censoring="x", estimator=CauseSpecificCoxRegressor(formula="arm"))
    year = np.random.default_rng(2).uniform(0, 1, 3000)
    X, y = confounded(3000, 0)
    X, y = X.assign(year=year), with_end(y, 3.1 - 3 * year)
    # The year says nothing of the outcome, so each arm's own curve is sound.
    effect(X, y)
    with pytest.warns(FollowUpWarning, match="No weighting can stand in"):
        effect(X, y, censoring="year")


@pytest.mark.parametrize(
    "options",
    [
        {"censoring": "high"},
        {"estimator": FineGrayRegressor(ties="efron", fixed=["arm", "x"]), "population": 1},
        {
            "estimator": FineGrayRegressor(ties="efron", strata=["arm", "high"]),
            "measure": "time_lost",
        },
    ],
)
def test_influences_are_those_of_nudging_each_cluster(options):
    (X, y), cluster = confounded(800, 0), np.arange(800) % 40
    X["high"] = X["x"] > 0
    ask = partial(effect, X, y, cluster=cluster, **options)
    result = ask()
    nudges = (1 + 1e-5 * (cluster == k) for k in range(40))
    moves = pd.concat([ask(sample_weight=own).risks["estimate"] for own in nudges], axis=1)
    expected = np.linalg.norm(moves.sub(result.risks["estimate"], axis=0), axis=1) / 1e-5
    assert result.variance == "influence"
    assert_allclose(result.risks["std_error"], expected * np.sqrt(40 / 39), rtol=0.005)
