from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score

import skcr
from skcr import metrics
from skcr._numerics.core import as_counts
from skcr._numerics.curves import stepwise_concordance
from skcr._numerics.intervals import fit_smooth
from skcr.exceptions import CensoringWarning, FollowUpWarning
from skcr.plotting import CalibrationDisplay, DecisionCurveDisplay
from tests.estimators.test_interval_cif import as_visits, risk, study

SCORES = ["brier", "ipa", "auc", "concordance", "observed_expected"]
RATE = 0.08
TABLE = skcr.LifeTable.from_frame(
    pd.DataFrame({"age": [0, 100] * 2, "year": [1990, 1990, 2020, 2020], "rate": RATE})
)


def on_paper(low, high):
    """The `SCORES` of the true risks of two equal groups, whose curves have one shape."""
    mean, brier = (low + high) / 2, (low * (1 - low) + high * (1 - high)) / 2
    gap = (high - low) / 8
    auc, concordance = (0.5 + gap / own for own in (mean * (1 - mean), mean - mean**2 / 2))
    return [brier, 1 - brier / (mean * (1 - mean)), auc, concordance, 1]


@cache
def registry(n=20_000):
    """Give x, the outcome without causes, and the one with them."""
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=n)
    times = rng.exponential([1 / (0.03 + 0.2 * x), np.full(n, 1 / RATE)])
    time, end = times.min(axis=0), rng.uniform(1, 12, n)
    seen, dead = np.minimum(time, end), time <= end
    y = skcr.make_relative_y(seen, dead, age=rng.uniform(50, 80, n), date=np.full(n, 2000))
    return pd.DataFrame({"x": x}), y, skcr.make_y(seen, dead * (1 + times.argmin(axis=0)))


@pytest.mark.parametrize("options", [{}, {"deaths": True}, {"fixed": True}, {"entry": True}])
def test_scores_of_intervals_are_those_worked_out_on_paper(options):
    X, y = study(20_000, **options)
    found = metrics.evaluate(y, risk(3, X["x"]), [3], metrics=SCORES).scores
    assert (
        abs(found["estimate"] - on_paper(*risk(3, np.arange(2)))) < 3 * found["std_error"]
    ).all()
    assert (found["std_error"] < 0.02).all()


def test_delayed_entry_is_undone_in_the_shares_of_the_groups():
    X, y = study(20_000, entry=True)
    table = metrics.smooth_calibration_curve(y, risk(3, X["x"]), 3)
    assert X["x"].mean() < 0.49 and table["share"][1] == pytest.approx(0.5, abs=0.008)


def test_scores_of_a_relative_outcome_are_those_that_known_causes_give():
    X, y, known = registry()
    predicted = 0.1 + 0.4 * X["x"]
    found = metrics.evaluate(y, predicted, [5], metrics=SCORES, life_table=TABLE).scores
    wanted = metrics.evaluate(known, predicted, [5], metrics=SCORES, n_bootstrap=2).scores
    assert (abs(found["estimate"] - wanted["estimate"]) < 2.5 * found["std_error"]).all()
    with pytest.raises(ValueError, match="a metric, with `life_table=`"):
        metrics.brier_score(y, predicted, [5])


@pytest.mark.parametrize("relative", [False, True])
def test_every_metric_is_its_plain_formula_in_the_pseudo_values(relative):
    y = registry(500)[1] if relative else study(500)[1]
    r, w = np.random.default_rng(0).uniform(0.1, 0.6, (2, len(y)))
    given = {"life_table": TABLE if relative else None, "sample_weight": w}
    theta, share = skcr.pseudo_observations(y, [3], **given)[:, 0], w / w.sum()
    visits = None if relative else as_visits(y)._replace(counts=as_counts(w))
    gain = 1 if relative else fit_smooth(visits, None).gain(0)
    ranked = share @ theta + (theta - share @ theta) / gain
    pairs = np.outer(share * ranked, share * (1 - ranked))
    wanted = {
        "brier": share @ (theta * (1 - 2 * r) + r**2),
        "auc": (pairs * (1 + np.sign(r[:, None] - r)) / 2).sum() / pairs.sum(),
        "observed_expected": share @ theta / (share @ r),
    }
    found = metrics.evaluate(y, r, [3], metrics=list(wanted), **given).scores["estimate"]
    assert_allclose(found, list(wanted.values()), rtol=1e-7)
    alone = [
        own(y, r, [3], **given)[0] for own in (metrics.brier_score, metrics.time_dependent_auc)
    ]
    assert_allclose(alone, found[:2], rtol=1e-9)
    benefit = metrics.net_benefit(y, r, 3, [0.3], **given)["model"][0]
    assert benefit == pytest.approx(share @ ((r > 0.3) * (theta - 0.3)) / 0.7)
    bins = metrics.calibration_curve(y, 0.2 + 0.2 * (r > 0.3), 3, **given)
    means = [np.average(theta[own], weights=w[own]) for own in (r <= 0.3, r > 0.3)]
    assert_allclose(bins["observed"], means, rtol=1e-7)


def test_the_concordance_of_steps_has_the_influence_that_nudging_gives():
    rng = np.random.default_rng(0)
    score, values, w = rng.integers(9, size=40), rng.random((4, 40)).cumsum(0) / 4, rng.random(40)
    value, influence = stepwise_concordance(score, values, w)
    nudged = [stepwise_concordance(score, values, w * (1 + 1e-6 * own))[0] for own in np.eye(40)]
    assert_allclose((np.array(nudged) - value) / 1e-6, influence, atol=1e-7)


@pytest.mark.parametrize("relative", [False, True])
def test_scorers_and_displays_take_both_kinds(relative):
    X, y = registry(2000)[:2] if relative else study(2000)
    model = skcr.PseudoObsRegressor(times=[3], life_table=TABLE if relative else None)
    scorer = metrics.incidence_scorer("auc")
    assert 0.62 < cross_val_score(model, X, y, scoring=scorer, cv=2).mean() < 0.85
    table = CalibrationDisplay.from_estimator(model.fit(X, y), X, y).table
    assert_allclose(table["observed"], table["predicted"], atol=1e-8)
    assert (DecisionCurveDisplay.from_estimator(model, X, y).table["model"][:5] > 0).all()
    with pytest.raises(ValueError, match='Use "loess"'):
        options = {"method": "subdistribution", "life_table": model.life_table}
        metrics.calibration_error(y, model.predict(X), 3, **options)


def test_visits_that_depend_on_the_risk_give_a_warning_whose_cure_works():
    X, y = study(6000, (0.5, 3), fixed=True)
    options = {"metrics": "observed_expected"}
    with pytest.warns(CensoringWarning, match="depends on the risks"):
        metrics.evaluate(y, risk(1.5, X["x"]), [1.5], **options)
    with pytest.warns(CensoringWarning, match="do not determine the risk by time 1.5.*such as 3"):
        metrics.evaluate(y, risk(1.5, X["x"]), [1.5], censoring=X, **options)
    cured = metrics.evaluate(y, risk(3, X["x"]), [3], censoring=X, **options).scores.iloc[0]
    assert cured["lower"] < 1 < cured["upper"]


def test_cases_that_the_visits_cannot_order_give_the_concordance_a_warning():
    rng = np.random.default_rng(0)
    time = rng.exponential(np.exp(-2.5 * (x := rng.normal(size=2000))))
    y = skcr.make_interval_y(
        np.floor(time).clip(0, 4), np.where(time < 4, np.floor(time) + 1, np.inf), 1 * (time < 4)
    )
    with pytest.warns(CensoringWarning, match="order of the cases.*Use the AUC"):
        metrics.concordance_index(y, x, 3)
    exact = skcr.make_y(time.clip(0, 4), 1 * (time < 4))
    assert_allclose(*(metrics.time_dependent_auc(own, x, [3]) for own in (y, exact)), atol=0.003)


def strongly_predicted(n, gap, seed):
    """Give a predictor, and its outcome at visits about a `gap` apart and with exact times."""
    rng = np.random.default_rng(seed)
    time = rng.exponential(np.exp(-3 * (x := rng.normal(size=n))) / 0.15)
    step, seen = gap * rng.uniform(0.5, 1.5, n), 1 * (time < 4)
    left = np.where(seen, np.floor(time / step) * step, 4)
    y = skcr.make_interval_y(left, np.where(seen, left + step, np.inf), seen)
    return x, y, skcr.make_y(time.clip(0, 4), seen)


def test_cases_before_the_first_visits_are_not_taken_as_ordered():
    x, y, exact = strongly_predicted(2000, 0.25, 0)
    with pytest.warns(CensoringWarning, match=r"order of the cases.*about 0.00[4-7] too near"):
        found = metrics.concordance_index(y, x, 3)
    assert 0.003 < metrics.concordance_index(exact, x, 3) - found < 0.008
    assert_allclose(*(metrics.time_dependent_auc(own, x, [3]) for own in (y, exact)), atol=0.002)


def test_the_auc_of_small_folds_is_not_shrunk():
    folds = [strongly_predicted(100, 0.1, seed) for seed in range(15)]
    scores = [[metrics.time_dependent_auc(y, x, [3])[0] for y in both] for x, *both in folds]
    assert abs(np.diff(scores).mean()) < 0.004


def test_times_that_the_visits_do_not_reach_or_determine_give_warnings():
    X, y = study(fixed=True)
    with pytest.warns(FollowUpWarning, match="undefined"):
        scores = metrics.brier_score(y, risk([[3, 30]], X.to_numpy()), [3, 30])
    assert np.isnan(scores).tolist() == [False, True]
    with pytest.warns(CensoringWarning, match="do not determine the risk by time 0.5"):
        metrics.brier_score(y, risk(0.5, X["x"]), [0.5])
