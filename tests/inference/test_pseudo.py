import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skcr import LifeTable, RelativeSurvivalCIF, make_relative_y, make_y, pseudo_observations
from tests import slow

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*past the last follow-up", "ignore:No row of status"
)

TIMES = [2.0, 0.0, 0.7, 3.5, 9.0]
SUBJECTS = st.lists(st.tuples(st.integers(0, 8), st.integers(0, 2)), min_size=2, max_size=14)
TABLE = pd.MultiIndex.from_product(
    [[0, 60, 61, 63, 70], [1990, 2001, 2002, 2005, 2030], ["f", "m"]], names=["age", "year", "sex"]
).to_frame(index=False)
TABLE["rate"] = np.random.default_rng(0).uniform(0, 0.3, len(TABLE))
LIFE_TABLE = LifeTable.from_frame(TABLE)


def corner_cases(test):
    for subjects in (
        [(0, 1), (0, 2), (0, 0), (3, 1)],
        [(1, 1), (2, 2), (2, 1), (5, 1)],
        [(4, 1), (4, 1), (4, 2)],
        [(1, 1), (4, 0), (4, 1)],
        [(0, 1), (0, 1)],
    ):
        test = example(subjects)(test)
    return given(SUBJECTS)(test)


def registry(subjects):
    rng, (time, status) = np.random.default_rng(len(subjects)), np.transpose(subjects)
    cohort = pd.DataFrame({"time": time / 2, "dead": np.minimum(status, 1)}).assign(
        age=rng.choice([58.3, 60, 61.5, 69.9, 85], len(time)),
        year=rng.choice([2000, 2000.3, 2001.5, 2004.9], len(time)),
        sex=rng.choice(["f", "m"], len(time)),
    )
    y = make_relative_y(cohort.time, cohort.dead, age=cohort.age, date=cohort.year, sex=cohort.sex)
    return slow.Registry(TABLE, cohort, TIMES), y


@corner_cases
def test_equals_leave_one_out_refits(subjects):
    time, status = np.transpose([(subjects[0][0], 1), *subjects[1:]])
    time, n = time / 2, len(time)
    for measure in ("incidence", "time_lost"):

        def estimate(rows, area=measure == "time_lost"):
            return np.array(
                [slow.aalen_johansen(time[rows], status[rows], 1, t, area=area) for t in TIMES]
            )

        expected = [
            n * estimate(slice(None)) - (n - 1) * estimate(np.arange(n) != i) for i in range(n)
        ]
        actual = pseudo_observations(make_y(time, status), TIMES, measure=measure)
        assert_allclose(actual, expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("measure", ["incidence", "time_lost"])
@pytest.mark.parametrize("cause", ["excess", "population"])
def test_equals_leave_one_out_refits_with_a_life_table(cause, measure):
    @corner_cases
    def check(subjects):
        (reference, y), n = registry(subjects), len(subjects)

        def estimate(weight):
            return np.array(
                [reference.estimate(weight, cause, t, measure == "time_lost") for t in TIMES]
            )

        expected = [n * estimate(np.ones(n)) - (n - 1) * estimate(w) for w in 1 - np.eye(n)]
        actual = pseudo_observations(y, TIMES, cause=cause, measure=measure, life_table=LIFE_TABLE)
        assert_allclose(actual, expected, atol=1e-9, rtol=0)

    check()


@pytest.mark.parametrize("measure", ["incidence", "time_lost"])
@pytest.mark.parametrize("cause", [2, "excess", "population"])
def test_weights_give_the_infinitesimal_jackknife(cause, measure):
    rng, area = np.random.default_rng(1), measure == "time_lost"
    subjects, weight = rng.integers([9, 3], size=(25, 2)), rng.uniform(0.5, 3, 25)
    reference, y = registry(subjects)
    if cause == 2:
        y = make_y(subjects[:, 0] / 2, subjects[:, 1])

    def estimate(w):
        if cause == 2:
            return np.array(
                [slow.aalen_johansen(y["time"], y["status"], 2, t, w, area=area) for t in TIMES]
            )
        return np.array([reference.estimate(w, cause, t, area) for t in TIMES])

    table = None if cause == 2 else LIFE_TABLE
    actual = pseudo_observations(
        y, TIMES, cause=cause, measure=measure, life_table=table, sample_weight=weight
    )
    assert_allclose(
        actual, estimate(weight) + weight.sum() * slow.nudged(estimate, weight), atol=1e-6
    )


@given(SUBJECTS, st.booleans())
def test_relative_survival_curves_equal_the_slow_ones(subjects, weighted):
    reference, y = registry([(8, 1), *subjects])
    weight = np.linspace(1, 1 + weighted, len(y))
    model = RelativeSurvivalCIF(life_table=LIFE_TABLE).fit(None, y, weight if weighted else None)
    for t in TIMES[:4]:
        for area, table in enumerate((model.summary([t]), model.time_lost(t))):
            expected = [reference.estimate(weight, cause, t, area) for cause in model.causes_]
            assert_allclose(table["estimate"], expected, atol=1e-12, rtol=0)


def test_matches_prodlim(r):
    assert_allclose(pseudo_observations(r.y, r.times), r["pseudo"]["values"], atol=1e-10, rtol=0)


def test_groups_are_computed_apart(r):
    values, own = pseudo_observations(r.y, r.times, groups=r.data["b"]), r.data["b"].to_numpy() == 1
    assert_allclose(values[own], pseudo_observations(r.y[own], r.times))


def test_bad_input(r):
    with pytest.raises(ValueError, match="delayed entry"):
        pseudo_observations(r.y_entry, [1])
    with pytest.raises(ValueError, match="measure must be"):
        pseudo_observations(r.y, [1], measure="hazard")
    with pytest.raises(ValueError, match="make_relative_y"):
        pseudo_observations(r.y, [1], life_table=LIFE_TABLE)
    with pytest.warns(UserWarning, match="past the last follow-up"):
        pseudo_observations(make_y([1, 2], [1, 0]), [3])
