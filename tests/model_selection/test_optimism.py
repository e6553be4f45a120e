from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.feature_selection import SelectKBest
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

from skcr import FineGrayRegressor, bootstrap
from skcr.datasets import make_competing_risks
from skcr.feature_selection import f_incidence
from skcr.metrics import incidence_scorer
from skcr.model_selection import bootstrap_validate

X, Y = make_competing_risks(300, 3, random_state=0)
NOISE = np.random.default_rng(1).normal(size=(300, 60))
MODEL = FineGrayRegressor(horizon=1)
validate = partial(bootstrap_validate, n_bootstrap=30, random_state=0)


def test_on_noise_the_corrected_auc_is_near_a_half_even_after_selection():
    for model, columns in ((MODEL, 15), (make_pipeline(SelectKBest(f_incidence, k=5), MODEL), 60)):
        apparent, _, corrected = validate(model, NOISE[:, :columns], Y, scoring="auc").loc["auc"]
        assert apparent > 0.6
        assert abs(corrected - 0.5) < (apparent - 0.5) / 2


def test_the_optimism_is_the_mean_gap_between_a_resample_and_all_rows():
    weight, seen = 1 + np.arange(300) % 2, []

    def recording(model, X, y, sample_weight):
        seen.append((len(np.unique(X[:, 0])), model.score(X, y, sample_weight)))
        return seen[-1][1]

    params = {"sample_weight": weight}
    table = validate(MODEL, X, Y, scoring={"mine": recording, "own": None}, params=params)
    (_, apparent), drawn, whole = seen[0], np.array(seen[1::2]), np.array(seen[2::2])
    assert drawn[:, 0].max() < 230 and whole[:, 0].min() == 300
    gap = np.mean(drawn[:, 1] - whole[:, 1])
    assert_allclose(table, [[apparent, gap, apparent - gap]] * 2)
    scores = bootstrap(
        MODEL,
        X,
        Y,
        statistic=lambda m: m.score(X, Y, weight),
        params=params,
        n_bootstrap=30,
        random_state=0,
    )
    assert_allclose(scores.replicates, whole[:, 1])


def test_a_search_keeps_the_copies_of_a_subject_in_one_fold():
    shared = []

    def noting(search, X, y):
        shared.extend(len(np.intersect1d(X[a, 0], X[b, 0])) for a, b in search.cv.split(X, y))
        return search.score(X, y)

    search = GridSearchCV(MODEL, {"alpha": [0, 1]}, cv=KFold(3, shuffle=True))
    validate(
        search,
        X,
        Y,
        scoring=lambda m, X, y: noting(m, X, y) if len(set(X[:, 0])) < 300 else 0,
        n_bootstrap=3,
    )
    assert shared == [0] * 9


def test_clusters_workers_and_names():
    cluster, scoring = np.arange(300) // 3, ["auc", incidence_scorer("ipa")]
    table = validate(MODEL, X, Y, scoring=scoring, cluster=cluster)
    assert table.index.tolist() == ["auc", "ipa"]
    assert_allclose(validate(MODEL, X, Y, scoring=scoring, cluster=cluster, n_jobs=2), table)
    assert not np.allclose(validate(MODEL, X, Y, scoring=scoring), table)
    with pytest.raises(ValueError, match="same name"):
        validate(MODEL, X, Y, scoring=["auc", "auc"])
