import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skcr
from skcr import HazardBoostingRegressor, make_y
from skcr._numerics.boosting import Records, binned_curves
from skcr.datasets import load_mgus2, make_interval_censored

TIMES = np.array([0.3, 0.8, 1.5])


def rates(X):
    """A U shape and an interaction, which a Cox model cannot follow."""
    a, b = np.asarray(X, dtype=float).T[:2]
    return np.array([0.25 * np.exp(1.5 * (np.abs(a) > 0.8)), 0.3 * np.exp((a > 0) * b)])


def true_risk(X):
    own = rates(X)
    return (own[0] / own.sum(axis=0))[:, None] * -np.expm1(-np.outer(own.sum(axis=0), TIMES))


def cohort(n, seed=0, late=False):
    """Those at high risk drop out six times as fast, and if `late` also enter later."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    latent, high = rng.exponential(1 / rates(X)), np.abs(X[:, 0]) > 0.8
    end = np.minimum(rng.exponential(np.where(high, 1, 6)), 3)
    time = np.minimum(latent.min(axis=0), end)
    status = np.where(time < end, 1 + latent.argmin(axis=0), 0)
    if not late:
        return X, make_y(time, status)
    entry = rng.uniform(0, 0.5 + high, n) * (rng.random(n) < 0.7)
    seen = entry < time
    return X[seen], make_y(time[seen], status[seen], entry=entry[seen])


def error(model):
    new = cohort(2000, seed=99)[0]
    return model.predict_cumulative_incidence(new, TIMES) - true_risk(new)


def boosted(**options):
    return HazardBoostingRegressor(**{"random_state": 0, "horizon": 1.0} | options)


@pytest.fixture(scope="module")
def fitted():
    X, y = cohort(1200)
    return boosted().fit(X, y), X, y


@pytest.mark.parametrize("late", [False, True])
def test_true_curves_are_recovered_when_censoring_and_entry_depend_on_x(late):
    X, y = cohort(8000, late=late)
    ours, cox = error(boosted().fit(X, y)), error(skcr.CauseSpecificCoxRegressor().fit(X, y))
    # Cox on the true terms shares the sample's luck, which leaves the bias to be seen.
    new = cohort(2000, seed=99)[0]
    terms = [np.c_[np.abs(A[:, 0]) > 0.8, (A[:, 0] > 0) * A[:, 1]] for A in (X, new)]
    oracle = skcr.CauseSpecificCoxRegressor().fit(terms[0], y)
    luck = oracle.predict_cumulative_incidence(terms[1], TIMES) - true_risk(new)
    assert np.abs((ours - luck).mean(axis=0)).max() < 0.012
    assert np.abs(ours).mean() < min(0.03, np.abs(cox).mean() / 4)


def test_sampling_the_records_of_large_data_keeps_the_curves_right(monkeypatch):
    monkeypatch.setattr("skcr._solvers.boosting_folds._MANY_RECORDS", 10_000)
    ours = error(boosted().fit(*cohort(12_000)))
    assert np.abs(ours.mean(axis=0)).max() < 0.015
    assert np.abs(ours).mean() < 0.03


def test_weights_undo_sampling_on_the_outcome():
    X, y = cohort(12_000)
    kept = (y["status"] == 1) | (np.arange(len(y)) % 4 == 0)
    X, y = X[kept], y[kept]
    weighted = boosted().fit(X, y, np.where(y["status"] == 1, 1, 4))
    assert np.abs(error(weighted).mean(axis=0)).max() < 0.015
    assert error(boosted(max_iter=0).fit(X, y)).mean() > 0.15


@pytest.mark.filterwarnings("ignore:Time inf is past")
def test_curves_rise_and_add_to_one_with_the_survival(fitted):
    model, X, _ = fitted
    times, rows = np.r_[np.linspace(0, 4, 300), np.inf], np.r_[X[:50], 1e30 * X[:5]]
    curves = np.array([model.predict_cumulative_incidence(rows, times, cause=k) for k in (1, 2)])
    assert model.n_rounds_.any(axis=1).all()
    assert (np.diff(curves) >= -1e-15).all()
    assert_allclose(curves.sum(axis=0) + model.predict_survival(rows, times), 1)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_curves_of_constant_hazards_are_the_exponential_ones():
    factor, grid = np.array([[[1.0, 3.0]], [[2.0, 1.0]]]), np.array([1.0, 2.0])

    def curve(cause):
        baseline = lambda t: np.array([t, t]) / 10  # noqa: E731
        return binned_curves(factor, grid[:1], grid, baseline, np.array([0.5, 1.5]), cause)[0]

    early = (1 - np.exp([-0.15, -0.3])) / 3
    assert_allclose(curve(0), [early[0], early[1] + np.exp(-0.3) * (1 - np.exp(-0.2)) * 3 / 4])
    assert_allclose(curve(None), np.exp([-0.15, -0.5]))


def test_records_split_each_follow_up_at_the_cuts():
    time, entry = np.array([1.0, 2.5, 4.0]), np.array([0.0, 1.0, 0.5])
    records = Records(time, entry, np.array([1.0, 3.0]), missed=np.array([0, 0.5, 0]))
    assert records.subject.tolist() == [0, 1, 2, 2, 2]
    assert records.bin.tolist() == [0, 1, 0, 1, 2]
    assert records.last.tolist() == [True, True, False, False, True]
    clock = np.arange(1, 9) / 2
    assert_allclose(records.exposure(clock, clock), [1, 1.25, 0.5, 2, 1])


def test_times_in_whole_years_bias_neither_the_risks_nor_the_stopping():
    rng, grid = np.random.default_rng(0), np.array([[-1.0], [0], [1], [2]])
    X = rng.normal(size=(8000, 1))
    waits = rng.exponential(size=(3, 8000)) / [
        np.full(8000, 0.05),
        0.3 * np.exp(X[:, 0]),
        np.full(8000, 0.2),
    ]
    time = np.where(waits.argmin(axis=0) > 0, np.ceil(waits.min(axis=0)), np.floor(waits[0]))
    y = make_y(np.minimum(time, 5), waits.argmin(axis=0) * (time <= 5))
    model = HazardBoostingRegressor(cause=1, horizon=1, random_state=0).fit(X, y)
    rate = 0.3 * np.exp(grid[:, 0])
    assert_allclose(model.predict(grid), rate / (rate + 0.2) * -np.expm1(-rate - 0.2), atol=0.03)
    assert model.n_rounds_.max() < 50
    curves = [
        one.fit(0 * X, y).predict_survival(grid[:1], [1, 4])
        for one in (model, skcr.AalenJohansenCIF())
    ]
    assert_allclose(*curves, atol=1e-8)


@pytest.mark.parametrize("whole_months", [False, True])
def test_a_small_group_whose_hazard_starts_high_and_falls_fast(whole_months):
    rng, n, months = np.random.default_rng(0), 30_000, np.arange(37)
    X = np.c_[np.arange(n) < 900, rng.normal(size=(n, 3))]
    # Even quantiles leave the group no luck, so that what remains is bias.
    wait = np.r_[-np.log((np.arange(900) + 0.5) / 900), rng.exponential(size=n - 900)]
    hazard = 0.01 * months + 0.15 * (1 - 0.6**months) / 0.4
    time = np.where(X[:, 0], np.interp(wait, hazard, months, right=99), wait / 0.01)
    y = make_y(np.minimum(np.ceil(time) if whole_months else time, 36), 1 * (time <= 36))
    risk = boosted().fit(X, y).predict_cumulative_incidence(X[:4000], [1, 3, 30])
    assert_allclose(risk[:900, 0].mean(), -np.expm1(-hazard[1]), atol=0.007)
    assert_allclose(risk[:900].mean(axis=0), -np.expm1(-hazard[[1, 3, 30]]), atol=0.015)
    assert_allclose(risk[900:, 0].mean(), np.mean(time[900:] <= 1), atol=0.0005)


def test_a_factor_that_is_spelt_otherwise_is_reported():
    X, y = load_mgus2(return_X_y=True)
    X = X[["age"]].assign(sex=np.where(X["sex"], "Male", "Female"))
    model = HazardBoostingRegressor(max_iter=0, cause="death").fit(X, y)
    with pytest.warns(UserWarning, match="'sex'.*Spell the levels"):
        model.predict(X.assign(sex=X["sex"].str.lower()))


def test_without_signal_it_is_near_aalen_johansen():
    X, y = cohort(1500)
    noise = np.random.default_rng(1).normal(size=(1500, 8))
    gap = boosted().fit(noise, y).predict(noise) - skcr.AalenJohansenCIF(horizon=1).fit(
        X, y
    ).predict(X)
    assert abs(gap.mean()) < 0.005
    assert gap.std() < 0.03


def test_copies_of_a_subject_are_held_out_together():
    (_, y), rows = cohort(200), np.repeat(np.arange(200), 8)
    noise = np.random.default_rng(1).normal(size=(200, 5))
    leaky = boosted(max_iter=60).fit(noise[rows], y[rows])
    honest = boosted(max_iter=60).fit(noise[rows], y[rows], cluster=rows)
    assert leaky.n_rounds_.max(axis=1).min() == 60
    assert honest.predict(noise).std() < leaky.predict(noise).std() / 2


def test_so_are_the_copies_that_a_bootstrap_makes():
    noise, y = np.random.default_rng(1).normal(size=(400, 5)), cohort(400)[1]
    rounds = skcr.bootstrap(
        boosted(max_iter=60),
        noise,
        y,
        statistic=lambda m: m.n_rounds_,
        n_bootstrap=3,
        random_state=0,
    )
    assert rounds.replicates.mean() < 15


def test_a_rare_cause_keeps_its_start():
    X, y = cohort(900)
    status = np.where((y["status"] == 2) & (np.arange(900) < 40), 3, y["status"])
    model = boosted().fit(X, make_y(y["time"], status))
    assert model.n_iter_[0] > 0 == model.n_iter_[2]
    assert_array_equal(model.summary(), model.n_rounds_)
    kept = model.n_rounds_.max(axis=1)
    assert model.n_iter_[0] > kept[0] > 0 == kept[2]
    assert model.predict_cumulative_incidence(X, [3], cause=3).min() > 0


def test_the_seed_settles_the_model_for_any_workers(fitted, capsys):
    model, X, y = fitted
    rows, risks = X[:300], model.predict(X[:300])
    assert_array_equal(boosted(n_jobs=2, verbose=1).fit(X, y).predict(rows), risks)
    assert "6/6" in capsys.readouterr().err
    assert not np.allclose(
        boosted(random_state=1, max_iter=0).fit(X, y).predict(rows),
        boosted(max_iter=0).fit(X, y).predict(rows),
    )


def test_a_raw_frame_needs_no_preparation():
    X, y = cohort(2500)
    high = np.abs(X[:, 0]) > 0.8
    frame = pd.DataFrame(
        {
            "ward": np.where(high, "icu", np.where(X[:, 0] > 0, "east", "west")),
            "skewed": np.exp(8 * X[:, 1]),
            "gaps": np.where(X[:, 2] > 0, np.nan, X[:, 2]),
            "grade": pd.Categorical(np.arange(2500) % 3).remove_categories(2),
            "id": [f"p{k}" for k in range(2500)],
            "empty": np.nan,
            "outlier": np.where(np.arange(2500) == 7, 1e300, X[:, 2]),
        }
    )
    before = frame.copy()
    model = boosted().fit(frame, y)
    pd.testing.assert_frame_equal(frame, before)
    assert np.abs(model.predict_cumulative_incidence(frame, TIMES) - true_risk(X)).mean() < 0.04
    frame = frame[:300]
    assert_allclose(model.predict(frame[5:6]), model.predict(frame)[5:6])
    as_polars = pl.from_pandas(frame.astype({"grade": float}))
    assert_allclose(model.predict(as_polars), model.predict(frame))
    assert np.isfinite(model.predict(frame.assign(ward=["new", None] * 150, skewed=np.nan))).all()


def test_a_gap_can_carry_the_signal():
    X, y = cohort(1500)
    high = np.abs(X[:, 0]) > 0.8
    lab = np.where(high, np.nan, X[:, 2])[:, None]
    risk = boosted(max_iter=0).fit(lab, y).predict(lab)
    assert risk[high].min() > risk[~high].max() + 0.2


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 1)) + rng.normal(size=(400, 300))
    y = make_y(rng.exponential(np.exp(-X.mean(axis=1))), rng.choice(3, 400, p=[0.1, 0.7, 0.2]))
    model, null = boosted().fit(X[:120], y[:120]), skcr.AalenJohansenCIF(horizon=1.0)
    assert model.score(X[120:], y[120:]) > 0.9 * null.fit(None, y[:120]).score(None, y[120:])


def test_searches_importance_and_partial_dependence(fitted):
    model, X, y = fitted
    with pytest.warns(UserWarning, match="depends on the risks"):
        importance = permutation_importance(model, *cohort(600, 5), n_repeats=1, random_state=0)
    assert importance.importances_mean.argmax() == 0
    profile = partial_dependence(model, X[:100], [0], grid_resolution=3)["average"][0]
    assert profile[1] + 0.2 < min(profile[0], profile[2])
    pipeline = make_pipeline(FunctionTransformer(), boosted())
    grid = {"hazardboostingregressor__max_iter": [0, 30]}
    with pytest.warns(UserWarning, match="depends on the risks"):
        assert GridSearchCV(pipeline, grid, cv=2).fit(X, y).best_index_ == 1


def test_bad_input_names_its_cure():
    X, y = load_mgus2(return_X_y=True)
    for model, arguments, message in (
        (boosted(), make_interval_censored(50), "SieveCIFRegressor"),
        (boosted(), (X, load_mgus2(relative=True).target), "PseudoObsRegressor"),
        (boosted(), (X.assign(age=[*X["age"][1:], "unknown"]), y), "'unknown'.*na_values"),
        (boosted(), (X.assign(age=np.inf), y), "infinite values in column 'age'"),
        (boosted(), (X, y, None, X["sex"]), "too few subjects or clusters"),
        (boosted(cv=1), (X, y), "cv"),
        (boosted(n_bins=0), (X, y), "n_bins"),
    ):
        with pytest.raises(ValueError, match=message):
            model.fit(*arguments)
