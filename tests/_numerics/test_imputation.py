import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from skcr._numerics.core import pooled_chi_square, pooled_limits, pooled_wald, rubin
from skcr._numerics.imputation import Course, Scale
from skcr._numerics.imputation.conditional import Conditional
from tests.conftest import read_answers

R = read_answers("imputation.json")
ESTIMATES, COVARIANCES = np.array(R["estimates"]), np.array(R["covariances"])


def test_rubins_rules_are_those_of_mice():
    pooled = rubin(ESTIMATES, COVARIANCES.diagonal(axis1=1, axis2=2), 418 - 6)
    assert_allclose(pooled.variance, R["variance"], rtol=1e-7)
    assert_allclose(pooled.df, R["df"], rtol=1e-6)
    assert_allclose(pooled.missing_information, R["fmi"], rtol=1e-6)


@pytest.mark.parametrize(("k", "m"), [(0, 2), (1, 5), (2, 50)])
def test_pooled_tests_are_those_of_mitml(k, m):
    estimates, covariances = ESTIMATES[:m, 3:], COVARIANCES[:m, 3:, 3:]
    statistic, _, p, _ = pooled_wald(estimates, np.linalg.inv(covariances.mean(axis=0)), 3, np.inf)
    assert_allclose([statistic / 3, p], R["D1"][k], rtol=1e-6)
    each = np.einsum("mi,mij,mj->m", estimates, np.linalg.inv(covariances), estimates)
    statistic, _, p, _ = pooled_chi_square(each, 3)
    assert_allclose([statistic / 3, p], R["D2"][k], rtol=1e-6)


def test_pooled_limits_are_rubins_for_plain_ones_and_keep_a_lone_fits():
    estimates, errors = ESTIMATES[:5], np.sqrt(COVARIANCES[:5].diagonal(axis1=1, axis2=2))
    results = estimates[:, None] + stats.norm.ppf([[0.5], [0.05], [0.95]]) * errors[:, None]
    pooled = rubin(estimates, errors**2)
    expected = stats.t.interval(0.9, pooled.df, pooled.estimate, np.sqrt(pooled.variance))
    assert_allclose(pooled_limits(results, 0.9, bounded=False), expected)
    one = np.array([[0, 0.2, 1], [0, 0.15, 0.7], [0.03, 0.4, 1]])
    assert_allclose(pooled_limits([one] * 3, 0.95), one[1:], atol=1e-10)


def fitted(scale, scores, Z, bins, weight):
    model = Conditional.start(scores, scale.shares, len(Z))
    return softmax(model.fitted(Z, bins, weight, near=0.01)[0].logits(Z), axis=0)


def test_a_factors_model_is_multinomial_regression():
    rng = np.random.default_rng(0)
    Z, weight = rng.normal(size=(2, 2000)), rng.exponential(size=2000)
    level = np.argmax(np.array([[0, 0], [1, 0], [-1, 2]]) @ Z + rng.gumbel(size=(3, 2000)), axis=0)
    scale = Scale.of(1.0 * level, True, True)[0]
    peer = LogisticRegression(C=1e9, tol=1e-9).fit(Z.T, level, weight).predict_proba(Z.T)
    assert_allclose(fitted(scale, scale.features, Z, level, weight), peer.T, atol=1e-3)


@pytest.mark.parametrize("skewed", [False, True])
def test_a_numbers_model_holds_the_normal_and_the_log_normal(skewed):
    rng = np.random.default_rng(0)
    z = rng.normal(size=20_000)
    x = z + 0.5 * rng.normal(size=20_000)
    scale, least = Scale.of(values := np.exp(x) if skewed else x, False, False)
    bins = np.searchsorted(least[1:], values, side="right")
    chance = fitted(scale, scale.features[:1], z[None], bins, np.ones(20_000))[:, np.abs(z) < 2]
    centres = np.log(scale.centres) if skewed else scale.centres
    assert_allclose(centres @ chance, z[np.abs(z) < 2], atol=0.05)
    assert_allclose(np.sqrt(centres**2 @ chance - (centres @ chance) ** 2), 0.5, atol=0.03)


@pytest.mark.parametrize("timed", [False, True])
def test_the_likelihood_of_candidates_is_that_of_a_plain_loop(timed):
    rng, n = np.random.default_rng(0), 900
    time, status, stratum = (
        rng.exponential(size=n),
        rng.integers(3, size=n),
        rng.integers(2, size=n),
    )
    entry, X = time * rng.random(n) / 2, rng.normal(size=(3, n))
    functions = np.sqrt(np.unique(time[status > 0]))[:, None] if timed else None
    course = Course((entry, time, time), status, (2, 2, 3), functions, stop=np.inf)
    course.draw(X, stratum, np.ones(n), rng.normal(size=n), np.eye(3), rng)
    assert len(course.parts) == (2 if timed else 6)
    rows, offers, strata = np.arange(9), rng.normal(size=(2, 4, 9)), rng.integers(2, size=(4, 9))
    expected, edges = np.zeros((4, 9)), np.append(0, course.edges)
    for c, i in np.ndindex(4, 9):
        for (k, bins), coef in zip(course.parts, course.coef):
            for b in range(bins.start, bins.stop):
                x = [
                    offers[0, c, i],
                    X[1, i],
                    offers[1, c, i] * (course._by_bin[b, 0] if timed else 1),
                ]
                hazard = course.rate[k, strata[c, i], b] * np.exp(coef @ x)
                expected[c, i] -= hazard * max(
                    min(time[i], edges[b + 1]) - max(entry[i], edges[b]), 0
                )
                expected[c, i] += np.log(hazard) * (
                    status[i] == k + 1 and edges[b] < time[i] <= edges[b + 1]
                )
    found = course.log_likelihood(rows, X[:, rows], [0, 2], offers, strata)
    assert_allclose(found - found[0], expected - expected[0], atol=1e-10)


def test_times_and_causes_are_drawn_from_their_density():
    """With rates 1 and 3, a time in (0, 1] is a cut-off exponential, and cause 1 has a quarter."""
    n = 20_000
    right, status = np.append(np.ones(n), [0.3, 0.6]), np.append(np.full(n, 3), [1, 2])
    course = Course((None, np.zeros(n + 2), right), status, (2, 1, 0))
    course.rate = np.ones((2, 1, len(course.edges))) * np.array([1, 3])[:, None, None]
    course.redraw(
        np.empty((0, n + 2)), np.zeros(n + 2, dtype=int), iter(()), np.random.default_rng(0)
    )
    assert np.mean(course.status[:n] == 1) == pytest.approx(0.25, abs=0.01)
    assert stats.kstest(course.time[:n], stats.truncexpon(4, scale=0.25).cdf).pvalue > 0.01
    assert course.status[n:].tolist() == [1, 2]
