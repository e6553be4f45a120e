import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skcr
from skcr import HazardBoostingRegressor, make_y
from skcr._numerics.boosting import Tally
from skcr.exceptions import DataWarning

NAMES = np.array([f"d{k}" for k in range(800)])


def boosted(**options):
    return HazardBoostingRegressor(2, **{"max_iter": 0, "horizon": 1, "random_state": 0} | options)


def book(n, n_dealers, spread, seed=0):
    """Dealers differ in their loans' scores, entry and follow-up, which are not their effects."""
    rng = np.random.default_rng(seed)
    effect, habit = rng.normal(size=(2, n_dealers))
    dealer = rng.integers(n_dealers, size=n)
    score, old = rng.normal(habit[dealer]), dealer % 2
    rate = 0.3 * np.exp(0.5 * score + spread * effect[dealer])
    waits = np.vstack(
        [np.where(dealer % 3, 3, 0.7), rng.exponential(1 / rate), rng.exponential(5, n)]
    )
    entry, time = 0.4 * old * rng.random(n), waits.min(axis=0)
    seen = entry < time
    X = pd.DataFrame({"dealer": NAMES[dealer], "score": score})[seen]
    risk = rate / (rate + 0.2) * -np.expm1(-rate - 0.2)
    return X, make_y(time[seen], waits.argmin(axis=0)[seen], entry=entry[seen]), risk[seen]


def test_800_dealers_are_told_apart_and_new_rows_get_calibrated_risks():
    X, y, risk = book(18_000, 800, 0.6)
    model = boosted(max_iter=5, monotonic_cst={"score": 1}).fit(X[:-2000], y[:-2000])
    common = X.assign(dealer=X["dealer"].where(X["dealer"].isin(NAMES[:50])))
    rival = boosted().fit(common[:-2000], y[:-2000]).predict(common[-2000:])
    found, risk = model.predict(X[-2000:]), risk[-2000:]
    assert np.abs(found - risk).mean() < 0.65 * np.abs(rival - risk).mean()
    assert_allclose(np.polyfit(found, risk, 1), [1, 0], atol=0.06)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X[-2000:]), found)
    # A new dealer is an average one, and labels are matched whatever their codes.
    known = pd.DataFrame({"dealer": pd.Categorical(NAMES, NAMES[::-1]), "score": 0.0})
    risks = model.predict(known)
    assert_array_equal(risks, model.predict(known.astype({"dealer": str})))
    new = model.predict(pd.DataFrame({"dealer": ["new", None], "score": 0.0}))
    assert_allclose(new, risks.mean(), atol=0.02)


def test_800_levels_of_noise_change_nothing_even_in_the_training_rows():
    X, y, _ = book(8000, 800, 0)
    model = boosted(max_iter=5, cv=2).fit(X, y)
    assert np.ptp(model.predict(X[:1000].assign(score=0.0))) == 0
    without = boosted(max_iter=5, cv=2).fit(X[["score"]], y).predict(X[["score"]][:1000])
    assert np.abs(model.predict(X[:1000]) - without).mean() < 0.003


def test_weights_undo_sampling_that_differs_by_dealer():
    X, y, _ = book(6000, 100, 0)
    thinned = (y["status"] != 1) & X["dealer"].isin(NAMES[:50]).to_numpy()
    kept = ~thinned | (np.arange(len(y)) % 4 == 0)
    X, y, weight = X[kept], y[kept], np.where(thinned, 4, 1)[kept]
    alike = X.assign(score=0.0)
    assert boosted().fit(X, y).predict(alike).std() > 0.03
    assert boosted().fit(X, y, weight).predict(alike).std() < 0.005


def test_copies_clusters_and_pieces_do_not_vouch_for_themselves():
    X, y, _ = book(900, 100, 0)
    alike, rows = X.assign(score=0.0), np.repeat(np.arange(len(y)), 4)

    def spread(model):
        return len(model._fit.levels.effects)

    assert spread(boosted().fit(X.iloc[rows], y[rows])) > 0
    assert spread(boosted().fit(X.iloc[rows], y[rows], cluster=rows)) == 0
    drawn = skcr.bootstrap(boosted(), alike, y, statistic=spread, n_bootstrap=4, random_state=0)
    assert not drawn.replicates.any()
    # A subject's own name, in each of its six pieces, would give its outcome away.
    rows, piece = np.divmod(np.arange(6 * 300), 6)
    time, status = y["time"][rows], y["status"][rows] * (piece == 5)
    pieces = make_y(time * (piece + 1) / 6, status, entry=time * piece / 6, subject=rows)
    panel = pd.DataFrame({"name": NAMES[rows], "lab": np.sin(np.arange(len(rows)))})
    with pytest.warns(DataWarning, match="'name'.*within one cluster or subject"):
        assert spread(boosted().fit(panel, pieces)) == 0


def test_a_common_level_keeps_a_term_of_its_own():
    X, y, _ = book(3000, 100, 0)
    X = X.assign(dealer=X["dealer"].mask((X["score"] > 1.5), "large"))[["dealer"]]
    model = boosted().fit(X, y)
    assert model._fit.tamer.n_levels[0] == 2
    large, other = model.predict(pd.DataFrame({"dealer": ["large", "d1"]}))
    assert large > other + 0.2


def test_no_row_is_encoded_by_its_own_part_or_the_fold_that_stops_the_trees():
    rng = np.random.default_rng(0)
    level, part, d, e = rng.integers(4, size=60), rng.integers(3, size=60), *rng.random((2, 60))
    held_out, tally = rng.random(60) < 0.3, Tally(level, part, d, e, 5)
    used = [
        (level == k) & ~held_out & ((part != p) | out) for k, p, out in zip(level, part, held_out)
    ]
    slow = [np.log((d[rows].sum() + 2) / (e[rows].sum() + 2)) for rows in used]
    assert_allclose(tally.out_of_fold(2, held_out), slow, atol=1e-12)
    whole = [np.log((d[level == k].sum() + 2) / (e[level == k].sum() + 2)) for k in range(5)]
    assert_allclose(tally.effects(2), whole)


@pytest.mark.parametrize("weight", [1, 3])
def test_the_prior_is_that_of_the_gamma_law_which_drew_the_levels(weight):
    rng = np.random.default_rng(0)
    level, part, e = (
        rng.integers(3000, size=90_000),
        rng.integers(10, size=90_000),
        rng.random(90_000) / 2,
    )
    d = rng.poisson(e * rng.gamma(4, 1 / 4, 3000)[level])
    assert_allclose(Tally(level, part, weight * d, weight * e, 3000).prior(), 4 * weight, rtol=0.1)
    assert Tally(level, part, weight * rng.poisson(e), weight * e, 3000).prior() is None
    assert Tally(level, level % 10, weight * d, weight * e, 3000).prior() is None
