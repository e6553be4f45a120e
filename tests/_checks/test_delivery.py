"""One fault gives one warning, of one of skcr's classes, worded in one place."""

import ast
import inspect
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.linear_model import LogisticRegression

import skcr
from skcr import exceptions
from skcr._checks.finding import CHECKS
from skcr.datasets import load_mgus2, load_us_life_table, make_competing_risks
from skcr.model_selection import cross_val_predict_incidence

PACKAGE = Path(skcr.__file__).parent
X, Y = make_competing_risks(400, 2, random_state=0)
YEARS = skcr.make_y(np.ceil(Y["time"]), Y["status"])


def caught(call):
    with warnings.catch_warnings(record=True, action="always") as found:
        call()
    return found


def callers_of(name):
    return {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] == name
    }


def test_only_the_checks_word_a_finding():
    assert callers_of("warn") == {"_input/delivery.py"}
    assert callers_of("Note") == {"_input/delivery.py", "_checks/finding.py"}
    assert all(path.startswith("_checks/") for path in callers_of("Finding"))


def test_the_manual_lists_every_check_under_its_class():
    page = (Path(__file__).parents[2] / "docs" / "warnings.rst").read_text(encoding="utf-8")
    sections = dict(re.findall(r"^(\w+Warning)\n-+\n(.*?)(?=^\w+\n---|\Z)", page, re.M | re.S))
    assert set(sections) == set(exceptions.__all__) - {"SkcrWarning"}
    listed = {
        (name, kind)
        for kind, text in sections.items()
        for name in re.findall(r"^\*\*(.+)\*\*$", text, re.M)
    }
    assert listed == {(check.name, check.category.__name__) for check in CHECKS}


def test_every_public_function_that_judges_merges_its_warnings():
    modules = skcr, skcr.metrics, skcr.model_selection, skcr.feature_selection
    public = [getattr(module, name) for module in modules for name in module.__all__]
    bare = {f.__name__ for f in public if inspect.isfunction(f) and not hasattr(f, "__wrapped__")}
    assert bare == {
        "check_assumptions",
        "incidence_scorer",
        "predict_conditional_incidence",
        "predict_cumulative_incidence",
        "write_docx",
    }


def test_one_kind_can_be_silenced_and_another_made_an_error():
    def fit():
        return skcr.FineGrayRegressor().fit(X, YEARS, cluster=np.arange(400) % 5)

    found = caught(fit)
    assert [one.category for one in found] == [
        exceptions.SmallSampleWarning,
        exceptions.ModelWarning,
    ]
    assert {one.filename for one in found} == {__file__}
    with warnings.catch_warnings(action="error", category=exceptions.SkcrWarning):
        warnings.simplefilter("ignore", exceptions.SmallSampleWarning)
        with pytest.raises(exceptions.ModelWarning, match="Breslow"):
            fit()


def test_a_figure_of_many_groups_warns_once_of_each_fault():
    data = load_mgus2(relative=True)
    group = np.arange(len(data.target)) % 4
    found = caught(
        lambda: skcr.plotting.NetSurvivalDisplay.from_outcome(
            data.target,
            20,
            life_table=load_us_life_table(),
            group=group,
            standard={15: 1, 60: 1, 75: 1},
        )
    )
    texts = [str(one.message) for one in found]
    assert sorted(text[:12] for text in texts) == ["A few very o", "Net survival"]
    assert all(f"group {k} aged 75 and over" in min(texts) for k in range(4))
    assert "This also affects group" in max(texts)


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_folds_warn_once_wherever_they_run(backend):
    with parallel_config(backend):
        model = skcr.FineGrayRegressor()
        found = caught(lambda: cross_val_predict_incidence(model, X, YEARS, [1], cv=2, n_jobs=2))
    assert [one.category for one in found] == [exceptions.ModelWarning]


@pytest.mark.parametrize(
    "call",
    [
        lambda model, X: skcr.bootstrap(model, X, Y, n_bootstrap=5),
        lambda model, X: skcr.regression_table(model, X, Y, univariable=True),
        lambda model, X: skcr.model_selection.bootstrap_validate(model, X, Y, n_bootstrap=3),
        lambda model, X: skcr.treatment_effect(
            X, Y, 0, [1], estimator=model, propensity=LogisticRegression()
        ),
    ],
)
def test_refits_warn_once_and_name_all_that_has_the_fault(call):
    padded = np.c_[np.arange(400) % 2, X, np.zeros(400), np.ones(400)]
    (one,) = caught(lambda: call(skcr.FineGrayRegressor(), padded))
    assert one.category is exceptions.ModelWarning
    assert re.search("'x3'.*'x4'", str(one.message))


def test_a_fault_of_the_replicates_alone_keeps_its_class():
    y = skcr.make_y(np.arange(1.0, 101), np.arange(1, 101) % 3)
    model = skcr.PseudoObsRegressor(times=[2, 60], cause=1, slopes="by_time")
    (one,) = caught(lambda: skcr.bootstrap(model, X[:100], y, n_bootstrap=20, random_state=0))
    assert one.category is exceptions.SmallSampleWarning
    assert re.match(r"\d+ of 20 bootstrap replicates gave a warning", str(one.message))


def test_a_call_that_fails_gives_no_warning():
    with pytest.raises(ValueError, match="needs `cluster=`"):
        skcr.FineGrayRegressor(variance="cluster_jackknife").fit(np.c_[X, np.ones(400)], Y)


def test_a_gap_in_the_risk_sets_is_found_by_all_that_take_delayed_entry():
    late = np.arange(400) % 2 * 20.0
    y = skcr.make_y(np.minimum(Y["time"], 5) + late, Y["status"], entry=late)
    for call in (
        lambda: skcr.AalenJohansenCIF().fit(X, y),
        lambda: skcr.CauseSpecificCoxRegressor().fit(X, y),
        lambda: skcr.FineGrayRegressor().fit(X, y),
        lambda: skcr.HazardBoostingRegressor(max_iter=0).fit(X, y),
        lambda: skcr.feature_selection.f_incidence(X, y),
        lambda: skcr.metrics.brier_score(y, np.full(400, 0.3), [21]),
    ):
        assert sum("obody is at risk" in str(one.message) for one in caught(call)) == 1


@pytest.mark.parametrize(
    ("call", "error", "advice"),
    [
        (lambda: skcr.AalenJohansenCIF(strata=0), TypeError, "`by=`.*FineGrayRegressor"),
        (lambda: skcr.FineGrayCV().set_params(alpha=1), ValueError, "`alphas=`"),
        (lambda: skcr.AalenJohansenCIF().fit(X, Y, cluster=X[:, 0]), TypeError, "skcr.bootstrap"),
        (lambda: skcr.FineGrayRegressor(colour=1), TypeError, "unexpected keyword"),
    ],
)
def test_an_argument_of_another_estimator_gets_advice(call, error, advice):
    with pytest.raises(error, match=advice):
        call()
