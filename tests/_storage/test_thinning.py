"""A file is small whatever the number of rows, tells of no subject, and moves no risk by 0.001."""

import json
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skcr
from skcr import CauseSpecificCoxRegressor, FineGrayRegressor, from_json, to_json
from skcr._numerics.intervals.basis import Basis, Steps
from skcr._numerics.intervals.fits import Masses
from skcr._storage.thin_curves import _fewer_masses
from skcr._storage.thinning import growth, kept_steps
from skcr.datasets import make_competing_risks
from skcr.exceptions import SmallSampleWarning
from tests.saved.options import life_table

pytestmark = pytest.mark.filterwarnings("ignore::skcr.exceptions.SkcrWarning")
X, Y = make_competing_risks(40_000, 2, random_state=0)
X = np.asarray(X)
# Hazard ratios from a millionth to a million, for either cause.
EXTREME = np.random.default_rng(0).normal(size=(25, 2)) * 10
TIMES = np.quantile(Y["time"], np.linspace(0, 1, 120) ** 3)


def lists(value):
    if isinstance(value, dict):
        yield from (own for item in value.values() for own in lists(item))
    elif isinstance(value, list):
        yield value
        yield from (own for item in value if isinstance(item, dict | list) for own in lists(item))


def assert_close(model, read, rows, limits):
    for cause in model.causes_ if hasattr(model, "predict_survival") else [None]:
        for name, tolerance in (
            ("predict_cumulative_incidence", 0.001),
            ("predict_interval", limits),
        ):
            found, wanted = (getattr(own, name)(rows, TIMES, cause=cause) for own in (read, model))
            assert_allclose(found, wanted, rtol=0, atol=tolerance)
            rows = None if rows is None else X[:4]


@pytest.mark.parametrize(
    "model", [CauseSpecificCoxRegressor(), FineGrayRegressor(), skcr.AalenJohansenCIF()], ids=repr
)
def test_nothing_follows_the_number_of_subjects(model):
    small, large = (to_json(model.fit(X[:n], Y[:n])) for n in (10_000, 40_000))
    # A baseline gains 500 steps for each factor of e in its events, and so never gets long.
    assert len(large) < 1.5 * len(small) < 300_000
    assert max(map(len, lists(json.loads(large)))) < len(model.times_) / 3
    read = from_json(large)
    assert len(read.times_) < 4500 < len(model.times_) / 3
    for cause in model.causes_ if hasattr(model, "predict_survival") else [None]:
        found, wanted = (
            m.predict_cumulative_incidence(EXTREME, TIMES, cause=cause) for m in (read, model)
        )
        assert_allclose(found, wanted, rtol=0, atol=0.001)
    assert_close(model, read, X[:4], 0.001)
    assert_allclose(read.predict(X[:4]), model.predict(X[:4]), rtol=0, atol=2e-4)


def test_a_baseline_of_a_million_events_has_a_few_thousand_steps():
    hazard = np.cumsum(1 / np.arange(1_300_000, 300_000, -1))
    kept = kept_steps(growth(hazard[None], 0.002), np.arange(0))
    assert len(kept) < 4600
    assert (hazard[kept[1:] - 1] <= hazard[kept[:-1]] * (1.002 + 1e-12)).all()


def test_ties_strata_weights_clusters_and_entry_together():
    n, rng = 12_000, np.random.default_rng(1)
    time = np.ceil(Y["time"][:n] * 5000) / 5000
    y = skcr.make_y(time, Y["status"][:n], entry=time * rng.random(n) * (rng.random(n) < 0.3))
    rows, weight = np.c_[X[:n], rng.random(n) < 0.2], rng.uniform(0.5, 3, n)
    model = CauseSpecificCoxRegressor(ties="efron", strata=2)
    model.fit(rows, y, sample_weight=weight, cluster=np.arange(n) // 3)
    curves = skcr.AalenJohansenCIF(by=2).fit(rows, y, sample_weight=weight)
    for own in (model, curves):
        read, new = from_json(to_json(own)), np.c_[EXTREME, np.arange(25) % 2]
        assert len(read.times_) < len(own.times_)
        assert_allclose(
            read.predict_survival(new, TIMES), own.predict_survival(new, TIMES), atol=0.001, rtol=0
        )
        assert_allclose(
            read.predict_interval(rows[:9], TIMES),
            own.predict_interval(rows[:9], TIMES),
            atol=0.0015,
            rtol=0,
        )


def test_the_variance_of_each_stretch_of_a_baseline_is_kept():
    model = CauseSpecificCoxRegressor().fit(X[:10_000], Y[:10_000])
    read, sums = from_json(to_json(model)), []
    for own in (model, read):
        base = own._fit.baseline
        running = np.cumsum(own._uncertainty.curves.noise * np.exp(2 * base.log_hazard), axis=1)
        sums.append(running[:, np.isin(base.times, read.times_)])
    assert_allclose(*sums, rtol=1e-3)


def test_bootstrap_limits_hardly_move():
    model = FineGrayRegressor(variance="bootstrap", n_bootstrap=40, random_state=0)
    text = to_json(model.fit(X[:2000], Y[:2000]))
    lower, upper = wanted = np.array(model.predict_interval(X[:4], TIMES))
    gaps = abs(from_json(text).predict_interval(X[:4], TIMES) - wanted)
    assert (gaps <= 0.001 + (upper - lower) / 10).all() and len(text) < 100_000


def test_crude_probabilities():
    n, rng = 5000, np.random.default_rng(2)
    people = {"age": rng.uniform(50, 90, n), "date": rng.uniform(1980, 1990, n)}
    table = life_table()
    y = skcr.make_relative_y(
        Y["time"][:n], Y["status"][:n] > 0, sex=[table.populations[0][0]] * n, **people
    )
    model = skcr.RelativeSurvivalCIF(life_table=table).fit(None, y)
    text = to_json(model)
    assert_close(model, from_json(text), None, 0.001)
    assert len(from_json(text).times_) < n / 3


def test_the_steps_of_a_nonparametric_maximum_are_joined():
    times, rng = np.sort(Y["time"]), np.random.default_rng(3)
    mass = rng.exponential(size=len(times) + 1) * np.where(
        rng.random(len(times) + 1) < 0.001, 200, 1
    )
    masses = Masses(Basis([Steps(0, times, times)]), mass / mass.sum())
    fewer = _fewer_masses(masses)
    assert len(fewer.mass) < 2300
    assert_allclose(fewer.risk(0, times), masses.risk(0, times), rtol=0, atol=0.001)


def test_smooth_curves_from_intervals_keep_no_times_of_subjects():
    y = Y[:3000]
    upper = np.where(y["status"] > 0, y["time"], np.inf)
    model = skcr.IntervalCIF(knots=2).fit(
        None, skcr.make_interval_y(y["time"] * 0.9, upper, y["status"])
    )
    text = to_json(model)
    assert max(map(len, lists(json.loads(text)))) < 700
    assert_close(model, from_json(text), None, 0.001)


def test_it_warns_if_withholding_moves_the_limits_and_the_cure_works():
    model = CauseSpecificCoxRegressor().fit(X[:15], Y[:15])
    with pytest.warns(SmallSampleWarning, match='withholds.*variance="bootstrap"'):
        to_json(model)
    model.set_params(variance="bootstrap", n_bootstrap=10, random_state=0).fit(X[:15], Y[:15])
    large = CauseSpecificCoxRegressor().fit(X[:300], Y[:300])
    with warnings.catch_warnings(action="error"):
        to_json(model), to_json(large)


def test_the_covariates_of_one_subject_cannot_be_read_off():
    """The last to leave is the mean of its risk set, and a lone event is its cell's residual."""
    order = np.argsort(Y["time"][:300])
    rows, status = X[order], np.minimum(Y["status"][order], 1)
    status[[100, -1]] = 2
    model = CauseSpecificCoxRegressor().fit(rows, skcr.make_y(Y["time"][order], status))
    read = from_json(to_json(model))

    def leaks(own):
        variance = own._uncertainty.curves
        means = variance.drift.reshape(-1, 2) + own._fit.center
        return np.isclose(means, rows[-1]).all(axis=1).any(), variance.of_cells[0, 5:, 10:].any()

    assert leaks(model) == (True, True) and leaks(read) == (False, False)
    assert 'residuals":' not in to_json(model)
