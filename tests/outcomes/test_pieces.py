"""Rows that are pieces of one follow-up, in everything that meets them."""

from functools import partial
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

import skcr
from skcr import CauseSpecificCoxRegressor, FineGrayRegressor, make_y, metrics, model_selection
from skcr.datasets import load_mgus2
from tests.conftest import read_answers

X, Y = (part[:600] for part in load_mgus2(return_X_y=True))
X = X[["age", "sex"]]
Y = make_y(Y["time"], Y["status"])
WHO = np.r_[np.arange(600), np.flatnonzero(Y["time"] > 60)[::-1]]
FIRST = np.arange(len(WHO)) < 600
CUT = FIRST & (Y["time"][WHO] > 60)
PIECES = make_y(
    np.where(CUT, 60, Y["time"][WHO]),
    Y["status"][WHO] * ~CUT,
    entry=60 * ~FIRST,
    subject=[f"p{k}" for k in WHO],
)
ROWS = X.iloc[WHO].reset_index(drop=True)
CHANGING = ROWS.assign(age=ROWS["age"] + 5 * ~FIRST * ROWS["sex"])
RESAMPLED = {"variance": "bootstrap", "n_bootstrap": 5, "random_state": 0}


def test_cox_equals_coxph_on_pbcseq():
    d = pd.read_csv(files("skcr.datasets") / "data" / "pbcseq.csv")
    last = ~d["id"].duplicated(keep="last")
    stop = d["day"].shift(-1).where(~last, d["futime"])
    y = make_y(stop, d["status"] * last, entry=d["day"], subject=d["id"])
    answers = read_answers("terms.json")["pieces"]
    for variance, name in (("information", "plain"), ("sandwich", "robust")):
        options = {"formula": "age + log(bili) + albumin", "ties": "efron", "variance": variance}
        model = CauseSpecificCoxRegressor(**options).fit(d, y)
        assert_allclose(model.coef_, [own[name]["coef"] for own in answers], atol=1e-8)
        assert_allclose(model.standard_errors_, [own[name]["se"] for own in answers], atol=1e-8)
        for transform in ("identity", "km"):
            expected = np.ravel([own["zph"][transform] for own in answers])
            assert_allclose(model.proportionality_test(transform)["statistic"], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "kind",
    [
        partial(FineGrayRegressor, formula="rcs(age, 3) + sex"),
        partial(FineGrayRegressor, **RESAMPLED),
        partial(skcr.FineGrayCV, alphas=4, cv=3, **RESAMPLED),
        CauseSpecificCoxRegressor,
        partial(CauseSpecificCoxRegressor, **RESAMPLED),
        partial(skcr.AalenJohansenCIF, by="sex"),
        partial(skcr.PseudoObsRegressor, times=[100]),
        partial(skcr.SieveCIFRegressor, method="marginal", knots=2, horizon=60),
    ],
)
@pytest.mark.filterwarnings("ignore:The penalty shrinks")
def test_splitting_a_follow_up_changes_nothing(kind):
    whole, split = kind().fit(X, Y), kind().fit(ROWS, PIECES)
    pd.testing.assert_frame_equal(split.summary(), whole.summary())
    assert_allclose(split.score(ROWS, PIECES), whole.score(X, Y))


def test_nor_for_tests_metrics_tables_and_the_bootstrap():
    assert_allclose(skcr.gray_test(PIECES, ROWS["sex"]), skcr.gray_test(Y, X["sex"]))
    score = partial(metrics.evaluate, times=[100], n_bootstrap=5, random_state=0)
    assert_allclose(score(PIECES, ROWS["age"] / 400).scores, score(Y, X["age"] / 400).scores)
    model, options = CauseSpecificCoxRegressor(), {"n_bootstrap": 4, "random_state": 0}
    for run in (
        lambda X, y: skcr.bootstrap(model, X, y, **options).replicates,
        lambda X, y: skcr.bootstrap(FineGrayRegressor(), X, pd.DataFrame(y), **options).replicates,
        lambda X, y: model_selection.bootstrap_validate(model, X, y, **options),
        lambda X, y: skcr.regression_table(model, X, y).iloc[:, :7],
        lambda X, y: model_selection.cross_val_predict_incidence(model, X, y, [100])[:600],
    ):
        assert_allclose(run(ROWS, PIECES), run(X, Y), atol=1e-8)


def test_folds_keep_a_subject_together():
    for folds in (
        model_selection.StratifiedCauseKFold(3, shuffle=True).split(ROWS, PIECES),
        model_selection.StratifiedCauseGroupKFold(3).split(ROWS, PIECES, WHO // 7),
    ):
        for train, test in folds:
            assert len(train) + len(test) == len(WHO)
            assert not np.intersect1d(WHO[train], WHO[test]).size
    with pytest.raises(ValueError, match="both sides of a split"):
        skcr.FineGrayCV(cv=KFold(3)).fit(ROWS, PIECES)


def test_what_cannot_use_changes_or_pieces_says_so():
    for model in (FineGrayRegressor(), skcr.AalenJohansenCIF(by="age"), skcr.PseudoObsRegressor()):
        with pytest.raises(
            ValueError, match="change between.*CauseSpecificCoxRegressor.*LandmarkR"
        ):
            model.fit(CHANGING, PIECES)
    FineGrayRegressor(formula="sex").fit(CHANGING, PIECES)
    skcr.HazardBoostingRegressor(max_iter=0).fit(CHANGING, PIECES)
    with (
        pytest.warns(UserWarning, match="only the first piece's is scored"),
        pytest.warns(UserWarning, match="fixed for ever.*LandmarkRegressor"),
    ):
        CauseSpecificCoxRegressor().fit(CHANGING, PIECES).score(CHANGING, PIECES)
    with pytest.raises(ValueError, match="pseudo_observations cannot use pieces"):
        skcr.pseudo_observations(PIECES, [50])
    with pytest.raises(ValueError, match="several clusters"):
        CauseSpecificCoxRegressor().fit(ROWS, PIECES, cluster=np.arange(len(WHO)) % 50)
    with pytest.raises(ValueError, match="sample_weight changes"):
        FineGrayRegressor().fit(ROWS, PIECES, 1 + FIRST)
    gapped = make_y([1, 4, 2], [0, 1, 1], entry=[0, 2, 0], subject=[7, 7, 8])
    with pytest.raises(ValueError, match=r"gap between.*position 1"):
        skcr.AalenJohansenCIF().fit(None, gapped)


@pytest.mark.parametrize(
    ("status", "entry", "message"),
    [
        ([0, 1, 0], [0, 1, 0], r"overlap in 1 row \(position 1; received 'a'"),
        ([1, 0, 0], [0, 2, 0], "event before its last piece"),
        ([0, 1, 0], None, "no `entry`"),
    ],
)
def test_impossible_pieces_are_refused(status, entry, message):
    with pytest.raises(ValueError, match=message):
        make_y([2, 3, 3], status, entry=entry, subject=["a", "a", "b"])
