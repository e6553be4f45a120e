import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import expit
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skcr
from skcr import AalenJohansenCIF, FineGrayRegressor, MultipleImputationRegressor, make_y
from skcr import CauseSpecificCoxRegressor as Cox
from skcr.exceptions import ConvergenceWarning, DataWarning, InferenceWarning, SmallSampleWarning
from skcr.plotting import CoefficientDisplay, CumulativeIncidenceDisplay, ImputationDisplay
from tests.battery.members import TABLE
from tests.conftest import read_answers

pytestmark = pytest.mark.filterwarnings("ignore:.*imputations are too few")
GRADES = pd.CategoricalDtype(["low", "middle", "high"], ordered=True)


def imputing(estimator, m=3, n_iter=4, **options):
    return MultipleImputationRegressor(estimator, m, n_iter, **{"random_state": 0} | options)


@cache
def study(n=500):
    """Give X whole and with gaps by outcome, and y whole and with unknown causes."""
    rng = np.random.default_rng(1)
    z = rng.integers(2, size=n)
    x = 0.6 * z + rng.normal(size=n)
    grade, ward = np.digitize(x + rng.logistic(size=n), [-0.5, 1]), rng.integers(2, size=n)
    rates = [0.25, 0.4 * np.exp(0.8 * x - 0.8 * x * z + 0.3 * grade + ward), 0.4 * np.exp(-0.4 * x)]
    waits = np.array([rng.exponential(1 / np.asarray(rate), n) for rate in rates])
    time, status = waits.min(axis=0), waits.argmin(axis=0)
    whole = pd.DataFrame(
        {
            "helper": x + 0.4 * rng.normal(size=n),
            "dose": np.exp(x),
            "z": z,
            "grade": pd.Categorical.from_codes(grade, dtype=GRADES),
            "ward": np.array(["east", "west"])[ward],
        },
        np.arange(n)[::-1],
    )
    chance = expit(np.where(status == 1, 2 * z - 1.8, -0.4 - z))
    gaps = {name: whole[name].mask(rng.random(n) < chance) for name in ("dose", "grade", "ward")}
    vague = np.where((status > 0) & (rng.random(n) < expit(x - 1)), 9, status)
    return whole, whole.assign(**gaps), make_y(time, status), make_y(time, vague, unknown=9)


FORMULA = "log(dose) * z + grade"


@cache
def fitted():
    _, X, y, _ = study()
    return imputing(Cox(formula="rcs(dose, 3) + z + grade"), auxiliary="helper").fit(X, y)


def test_pbc_agrees_with_smcfcs():
    r = read_answers("imputation.json")
    data, theirs = pd.DataFrame(r["data"], dtype=float), np.array(r["estimates"])
    formula = "I(age / 10) + log(bili) + albumin + log(copper) + log(chol) + log(ast)"
    model = imputing(Cox(formula=formula, variance="information"), 30, 5)
    model.fit(data, make_y(data["time"], data["status"]))
    chance = theirs.std(axis=0) * np.sqrt(1 / 30 + 1 / 50)
    assert (np.abs(model.coef_[0] - theirs.mean(axis=0)) < 3 * chance).all()
    assert_allclose(model.standard_errors_[0], np.sqrt(r["variance"]), rtol=0.15)


@pytest.mark.parametrize(
    "estimator", [Cox(formula=FORMULA, strata="ward"), FineGrayRegressor(formula=FORMULA)]
)
def test_it_recovers_the_fit_to_the_whole_data_where_complete_cases_do_not(estimator):
    whole, X, y, _ = study(8000)
    truth, complete = clone(estimator).fit(whole, y), X.notna().all(axis=1).to_numpy()
    error = np.abs(imputing(estimator).fit(X, y).coef_ - truth.coef_)
    assert (error < 2.5 * truth.standard_errors_).all()
    with warnings.catch_warnings(action="ignore"):
        dropped = clone(estimator).fit(X[complete], y[complete])
    assert (np.abs(dropped.coef_ - truth.coef_) > 5 * truth.standard_errors_).any()


def test_unknown_causes_are_recovered_for_times_and_intervals():
    X, _, y, vague = study(4000)
    truth = Cox(formula=FORMULA).fit(X, y)
    model = imputing(Cox(formula=FORMULA)).fit(X, vague)
    assert (np.abs(model.coef_ - truth.coef_) < 2 * truth.standard_errors_).all()
    left = np.floor(y["time"] * 3) / 3
    ends = np.where(y["status"], left, y["time"]), np.where(y["status"], left + 1 / 3, np.nan)
    sieve = skcr.SieveCIFRegressor(formula=f"{FORMULA} + ward", method="marginal", knots=2)
    model = imputing(sieve).fit(
        X, visits := skcr.make_interval_y(*ends, vague["status"], unknown=-1)
    )
    truth = clone(sieve).fit(X, known := skcr.make_interval_y(*ends, y["status"]))
    assert (np.abs(model.coef_ - truth.coef_) < 2 * truth.standard_errors_).all()
    assert model.score(X[:900], known[:900]) == pytest.approx(
        truth.score(X[:900], known[:900]), abs=0.01
    )
    assert model.n_unknown_ == visits["unknown_cause"].sum()


def test_curves_by_a_group_with_gaps():
    whole, X, y, _ = study(4000)
    model = imputing(AalenJohansenCIF(by="ward"), auxiliary=["z", "helper"]).fit(X, y)
    table, truth = (
        model.summary([0.3, 1]),
        AalenJohansenCIF(by="ward").fit(whole, y).summary([0.3, 1]),
    )
    assert (np.abs(table["estimate"] - truth["estimate"]) < 2 * truth["std_error"]).all()
    each = np.array([own.summary([0.3, 1])[["estimate", "std_error"]] for own in model.estimators_])
    variance = (each[..., 1] ** 2).mean(axis=0) + 4 / 3 * each[..., 0].var(axis=0, ddof=1)
    assert_allclose(table["std_error"], np.sqrt(variance))
    assert_allclose(
        table["upper"] - table["lower"],
        2 * stats.t.ppf(0.975, table["df"]) * table["std_error"],
        rtol=0.03,
    )
    assert f"imputed 3 times: ward in {X['ward'].isna().sum():,}" in str(
        model.survival_summary([1])
    )
    assert model.gray_test().loc[1, "p_value"] < 0.01
    risks = table.groupby(["group", "time"])["estimate"].sum()
    assert_allclose(model.survival_summary([0.3, 1])["estimate"], 1 - risks)
    assert (model.time_lost(1)["estimate"].to_numpy() < table["estimate"].to_numpy()[1::2]).all()
    assert (
        len(CumulativeIncidenceDisplay.from_estimator(model, at_risk=True, p_value=True).curves)
        == 4
    )


def test_a_life_table():
    rng, (whole, X, y, _) = np.random.default_rng(0), study(3000)
    people = {"age": rng.uniform(70, 90, 3000), "date": np.full(3000, 1990), "sex": ["male"] * 3000}
    y = skcr.make_relative_y(y["time"], y["status"] > 0, **people)
    model = skcr.PseudoObsRegressor(formula="grade + z", times=[0.5], life_table=TABLE)
    truth, pooled = clone(model).fit(whole, y), imputing(model).fit(X, y)
    assert (np.abs(pooled.coef_ - truth.coef_) < 2 * truth.standard_errors_).all()


@pytest.mark.parametrize(
    "estimator", [FineGrayRegressor(formula=FORMULA), AalenJohansenCIF(by="ward")]
)
def test_without_gaps_it_is_the_estimator(estimator):
    X, _, y, _ = study()
    model, plain = imputing(estimator).fit(X, y), clone(estimator).fit(X, y)
    assert len(model.estimators_) == 1
    assert_frame_equal(model.summary().drop(columns=["df", "missing_information"]), plain.summary())
    assert_allclose(model.predict_interval(X[:5], [0.5]), plain.predict_interval(X[:5], [0.5]))


def test_completed_tables_are_plausible_and_are_those_that_were_fitted():
    (_, X, y, _), model = study(), fitted()
    before, tables = X.copy(), model.completed_data(X, y)
    assert_frame_equal(X, before)
    for (table, _), fit in zip(tables, model.estimators_, strict=True):
        assert_frame_equal(table.mask(X.isna()), X)
        assert table["dose"].isin(X["dose"].dropna()).all()
        assert table["grade"].notna().all()
        assert table["ward"].isna().any()
        assert_allclose(fit.design_matrix(table.iloc[:, 1:]), model.design_matrix(table))
        assert_allclose(Cox().fit(model.design_matrix(table), y).coef_, fit.coef_, atol=1e-8)
    assert not tables[0][0].equals(tables[1][0])
    assert model.n_imputed_ == X[["dose", "grade"]].isna().sum().to_dict()


def test_summary_and_tests_agree():
    model = fitted()
    table, each = model.summary(), np.array([own.coef_.ravel() for own in model.estimators_])
    within = np.mean([own.covariance_ for own in model.estimators_], axis=0)
    assert_allclose(model.covariance_, within + 4 / 3 * np.cov(each.T))
    assert_allclose(table["p_value"], 2 * stats.t.sf(np.abs(table["z"]), table["df"]))
    assert_allclose(model.wald_test(2)["p_value"].loc[1], table.loc[(1, "z"), "p_value"])
    assert model.wald_test("grade")["df"].tolist() == [4, 2, 2]
    assert model.terms_["columns"].tolist() == [(1,), (1,), (2,), (3,), (3,)]


def test_an_auxiliary_column_helps_and_stays_out():
    whole, X, y, _ = study()
    errors = []
    for rows, auxiliary in ((X[["dose", "z"]], None), (X[["helper", "dose", "z"]], 0)):
        model = imputing(Cox(), auxiliary=auxiliary).fit(rows, y)
        assert model.term_names_.tolist() == ["dose", "z"]
        errors.append(np.std(np.log(model.completed_data(rows, y)[0][0]["dose"] / whole["dose"])))
    assert errors[1] < 0.6 * errors[0]


def test_new_rows_get_the_mean_over_their_gaps_whatever_comes_with_them():
    (whole, X, y, _), rng = study(8000), np.random.default_rng(0)
    model = imputing(Cox(formula="log(dose) + z", horizon=0.5), 2, 5).fit(X.assign(z=whole["z"]), y)
    new = pd.DataFrame({"dose": [np.nan, np.nan, 2.0, np.nan], "z": [0, 1, np.nan, np.nan]})
    kinds = whole["z"] == 0, whole["z"] == 1, whole["dose"].between(1.8, 2.2), rng.random(8000) < 1
    assert_allclose(
        risk := model.predict(new), [model.predict(whole[k]).mean() for k in kinds], atol=0.015
    )
    assert_allclose([model.predict(new[k : k + 1])[0] for k in range(4)], risk)
    lower, upper = model.predict_interval(pd.concat([new[:1], new[:1].fillna(1)]), [0.5])
    assert lower[0] < lower[1] < upper[1] < upper[0]


def test_it_saves_no_rows_and_only_public_classes():
    whole, X, *_ = study()
    saved = pickle.dumps(model := fitted())
    assert_array_equal(pickle.loads(saved).predict(X[:20]), model.predict(X[:20]))
    assert sum(value.tobytes() in saved for value in whole["dose"].to_numpy()) < 40
    assert not any(part in saved for part in (b"skcr._", b"_imputed."))


def test_workers_containers_and_progress_change_nothing(capsys):
    _, X, y, _ = study()
    other = clone(fitted()).set_params(n_jobs=2, verbose=1).fit(X, y)
    assert_array_equal(other.coef_, fitted().coef_)
    assert "Imputations" in capsys.readouterr().err
    rows = X[["dose", "z"]].assign(ward=X["ward"].map({"east": 0, "west": 1}))
    expected = imputing(Cox(strata="ward")).fit(rows, y).coef_
    for given in (rows.to_numpy(), rows.convert_dtypes(), pl.from_pandas(rows)):
        assert_allclose(imputing(Cox(strata=2)).fit(given, y).coef_, expected)


def test_a_subject_gets_one_value_and_weightless_rows_lend_none():
    _, X, y, _ = study()
    rows, pieces = skcr.split_follow_up(X[["dose", "z"]], y, at=[0.3, 0.8])
    weight = np.where(rows["dose"] > 2, 0.0, 1.0)
    table = imputing(Cox()).completed_data(rows, pieces, weight)[0][0]
    assert (table.groupby(level=0)["dose"].nunique() == 1).all()
    assert table["dose"][rows["dose"].isna()].max() <= 2
    with pytest.raises(ValueError, match="changes between a subject's pieces"):
        imputing(Cox()).fit(rows.assign(dose=rows["dose"] + pieces["entry"]), pieces)


def test_every_option_at_once():
    (whole, X, y, _), rng = study(4000), np.random.default_rng(0)
    entry = rng.uniform(0, 0.3, 4000) * (rng.random(4000) < 0.5)
    kept = entry < y["time"]
    y = make_y(y["time"][kept], y["status"][kept], entry=entry[kept])
    params = {"sample_weight": rng.uniform(1, 4, len(y)), "cluster": rng.integers(300, size=len(y))}
    formula = "I(log(dose) * z) + log(dose) + z"
    model = Cox(formula=formula, strata="ward", time_terms={"t": ("grade", np.sqrt)})
    truth, pooled = (
        clone(model).fit(whole[kept], y, **params),
        imputing(model).fit(X[kept], y, **params),
    )
    assert (np.abs(pooled.coef_ - truth.coef_) < 2.5 * truth.standard_errors_).all()


def test_tables_count_what_was_observed_and_say_what_was_imputed():
    _, X, _, y = study()
    model = imputing(
        FineGrayRegressor(formula="log(dose) + grade", strata="ward"), auxiliary="helper"
    )
    table, gaps = skcr.regression_table(model, X, y), X.isna().sum()
    assert_allclose(
        table["estimate"].drop(("grade", "low")), clone(model).fit(X, y).summary()["ratio"]
    )
    assert table["n"].tolist() == [500 - gaps["dose"], *X["grade"].value_counts(sort=False)]
    assert table["n_imputed"].tolist() == [gaps["dose"], *[gaps["grade"]] * 3]
    said = (
        f"Imputed 3 times (also ward in {gaps['ward']}, the cause of {sum(y['status'] < 0)} events)"
    )
    assert said in table.formatted().columns
    assert said in CoefficientDisplay.from_table(table).ax_.get_xlabel().replace("\n", " ")
    alone = skcr.regression_table(model, X, y, univariable=True)
    tables = model.completed_data(X, y)
    each = [FineGrayRegressor(formula="log(dose)", strata="ward").fit(*own).coef_ for own in tables]
    assert alone["estimate"].iloc[0] == pytest.approx(np.exp(np.mean(each)))


def test_subgroups_impute_under_their_interaction():
    whole, X, y, _ = study(4000)
    X, whole = (own.assign(high=(own["dose"] > 1).where(own["dose"].notna())) for own in (X, whole))
    model = Cox(formula="z", cause=1)
    table = skcr.subgroup_table(imputing(model), X, y, "z", "high", overall=False)
    truth = skcr.subgroup_table(model, whole, y, "z", "high", overall=False)
    assert_allclose(np.log(table["estimate"]), np.log(truth["estimate"]), atol=0.15)
    assert table["interaction_p_value"].iloc[0] < 0.01
    assert table["n"].sum() + table["n_imputed"].iloc[0] == 4000


def test_a_treatment_effect_pools_those_of_the_completed_tables():
    _, X, _, y = study()
    model = imputing(Cox(formula=FORMULA), auxiliary="helper")
    result = skcr.treatment_effect(X, y, "z", [0.5], estimator=model)
    each = [
        skcr.treatment_effect(*own, "z", [0.5], estimator=model.estimator).contrasts.iloc[0]
        for own in model.completed_data(X, y)
    ]
    values, errors = np.array([[own["estimate"], own["std_error"]] for own in each]).T
    added = 4 / 3 * values.var(ddof=1)
    error = np.sqrt(np.mean(errors**2) + added)
    limits = stats.t.interval(0.95, 2 * error**4 / added**2, values.mean(), error)
    assert_allclose(result.contrasts.iloc[0][["lower", "upper"]].astype(float), limits)
    assert f"{y['unknown_cause'].sum()} events" in str(result)
    rows, model = X[["dose", "z"]], imputing(AalenJohansenCIF(by="z"))
    robust = skcr.treatment_effect(
        rows, y, "z", [0.5], estimator=model, propensity=LogisticRegression()
    )
    assert list(robust.n_imputed) == ["dose"]
    with pytest.raises(ValueError, match="must be the whole `estimator=`"):
        skcr.treatment_effect(rows, y, "z", [0.5], estimator=make_pipeline(StandardScaler(), model))


def test_pipelines_and_cross_validation():
    whole, X, y, vague = study()
    rows, model = X[["dose", "z"]], imputing(Cox(horizon=0.5))
    scaled = make_pipeline(StandardScaler(), model).set_output(transform="pandas")
    tables = [skcr.regression_table(own, rows, y)["estimate"] for own in (scaled, model)]
    assert_allclose(*tables, rtol=1e-6)
    folds = skcr.model_selection.StratifiedCauseKFold(2)
    known, unknown = (
        cross_val_score(model, whole[["dose", "z"]], own, cv=folds) for own in (y, vague)
    )
    assert unknown.mean() == pytest.approx(known.mean(), abs=0.01)


def test_the_figure_shows_the_observed_and_each_imputation():
    _, X, _, y = study()
    display = ImputationDisplay.from_estimator(fitted(), X, y)
    table = display.table.set_index(["variable", "imputation", "level"]).sort_index()["value"]
    assert display.table["variable"].unique().tolist() == ["dose", "grade", "Cause"]
    assert table["dose", 0, "50"] == X["dose"].median()
    imputed = fitted().completed_data(X, y)[1][0]["grade"][X["grade"].isna()]
    assert table["grade", 2, "high"] == pytest.approx(np.mean(imputed == "high"))


def test_warnings_on_chains_and_imputations_and_their_cures():
    whole, _, y, _ = study()
    X = whole[["dose", "z"]].assign(dose=whole["dose"].where(np.arange(500) < 35))
    with pytest.warns(ConvergenceWarning, match=r"not settled.*Raise `n_iter`"):
        imputing(FineGrayRegressor(), 10, 4).fit(X, y)
    with pytest.warns(InferenceWarning, match=r"the variance of 'dose'.*`n_imputations`"):
        imputing(FineGrayRegressor(), 3, 50).fit(X, y)


def test_bad_input_is_named():
    _, X, y, _ = study()
    X = X[["dose", "z", "ward"]]
    with pytest.warns(DataWarning, match="'ward' of X has the level 'north' only once"):
        imputing(Cox()).completed_data(X.assign(ward=["north", *X["ward"][1:]]), y)
    with (
        pytest.warns(SmallSampleWarning, match="Only 1[0-9] value"),
        pytest.warns(ConvergenceWarning),
    ):
        imputing(Cox(), 2, 1).completed_data(X.assign(dose=X["dose"].where(X.index < 22)), y)
    with pytest.raises(ValueError, match=r"time is missing.*position 1.*never imputed"):
        make_y([1, np.nan, 2], [1, 1, 0])
    one_cause = make_y(y["time"], y["status"], unknown=2)
    for model, rows, outcome, message in (
        (imputing(Cox()), X.assign(empty=np.nan), y, "'empty' of X is missing in every row"),
        (imputing(Cox()), X, one_cause, "1 known cause"),
        (imputing(Cox(formula="dose + z"), auxiliary="z"), X, y, "'z' is in `auxiliary`, but"),
        (imputing(Cox(), auxiliary="age"), X, y, "auxiliary must name a column"),
        (imputing(Cox(), 1), X, y, "n_imputations must be"),
        (imputing(make_pipeline(Cox())), X, y, "put the steps of a pipeline"),
        (Cox(), X[["dose"]], y, "MultipleImputationRegressor.*prediction.*SimpleImputer.*Boosting"),
        (Cox(), X[["ward"]], y, "MultipleImputationRegressor.*prediction.*imputer.*Boosting"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            model.fit(rows, outcome)
    with pytest.raises(AttributeError, match="each of `estimators_`"):
        _ = fitted().log_likelihood_


def hard_case(kind, n=5000):
    """Give the model, X whole and with gaps, y whole and as seen, and any auxiliary column."""
    rng, model = np.random.default_rng(2), Cox(formula="x + z + w")
    z, w, noise = rng.normal(size=(3, n))
    x = 0.7 * (z * w if kind == "product" else z) + 0.7 * noise
    first = rng.exponential(np.exp(-0.8 * x - 0.5 * z) / 0.2)
    if kind == "early effect":
        first = np.where(first < 1, first, 1 + rng.exponential(5, n))
        model = skcr.PseudoObsRegressor(formula="x + z + w", times=[1], link="cloglog")
    waits = np.array([np.full(n, 8.0), first, rng.exponential(10, n)])
    time, status = waits.min(axis=0), waits.argmin(axis=0)
    if kind == "whole years":
        time, model = np.ceil(time), model.set_params(ties="efron")
    whole, y = pd.DataFrame({"x": x, "z": z, "w": w}), make_y(time, status)
    if kind == "marker":
        whole["marker"] = 1 * (rng.random(n) < np.array([0, 0.85, 0.15])[status])
        hidden = (status > 0) & (rng.random(n) < 0.7 - 0.5 * whole["marker"])
        return (
            model,
            whole,
            whole,
            y,
            make_y(time, np.where(hidden, 9, status), unknown=9),
            "marker",
        )
    chance = {"product": expit(z + w), "steep gaps": expit(0.5 + 2 * z)}.get(kind, 0.5)
    return model, whole, whole.assign(x=whole["x"].mask(rng.random(n) < chance)), y, y, None


@pytest.mark.filterwarnings("ignore:.*tied")
@pytest.mark.parametrize("kind", ["product", "steep gaps", "whole years", "early effect", "marker"])
def test_designs_that_mislead_a_plain_chain(kind):
    model, whole, X, y, seen, auxiliary = hard_case(kind)
    pooled, truth = imputing(model, 4, auxiliary=auxiliary).fit(X, seen), model.fit(whole, y)
    assert (np.abs(pooled.coef_ - truth.coef_) < 2 * pooled.standard_errors_).all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_what_is_never_known_in_some_rows_or_times_is_named():
    whole, _, y, _ = study()
    X, model = whole[["dose", "ward"]], imputing(Cox(), 2, 1)
    with pytest.warns(SmallSampleWarning, match="Where ward is 'west', column 'dose' is missing"):
        model.completed_data(X.assign(dose=X["dose"].where(X["ward"] == "east")), y)
    for hidden, where in (
        (y["time"] > 1, "the time is from 1"),
        (X["dose"] > 2, "dose is .* or more"),
    ):
        vague = make_y(y["time"], np.where(hidden & (y["status"] > 0), 9, y["status"]), unknown=9)
        with pytest.warns(SmallSampleWarning, match=f"Where {where}.*the cause is missing"):
            model.completed_data(X, vague)
    with pytest.warns(DataWarning, match="Take it out of `auxiliary`"):
        model.set_params(auxiliary="t").completed_data(X.assign(t=y["time"]), y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_values_that_belong_beyond_the_observed_ones_give_a_warning_whose_cure_works():
    rng, model = np.random.default_rng(0), imputing(Cox(), 2, 1)
    z, noise = rng.normal(size=(2, 1000))
    x, y = 0.95 * z + 0.3 * noise, make_y(rng.exponential(size=1000), rng.integers(2, size=1000))
    # Enough of the top fifth are seen, but those of the very top are not.
    lost = (rng.random(1000) < 0.1) | (z > 0.5) & (rng.random(1000) < 0.7) | (z > 1.1)
    X = pd.DataFrame({"x": np.where(lost, np.nan, x), "z": z})
    with pytest.warns(SmallSampleWarning, match="of column 'x' lie beyond.*where z is 0.7"):
        filled = model.completed_data(X, y)[0][0]["x"]
    assert (x > filled.max()).sum() > 30
    filled = model.completed_data(X[kept := z < 0.7], y[kept])[0][0]["x"]
    assert (x[kept] > filled.max()).sum() < 10
    # Nothing lies beyond a ceiling.
    model.completed_data(X.assign(x=X["x"].clip(upper=1)), y)


def test_figures_of_curves_say_what_was_imputed():
    whole, X, y, _ = study()
    for rows, said in ((X, [f"Imputed 3 times: ward in {X['ward'].isna().sum()}"]), (whole, [])):
        model = imputing(AalenJohansenCIF(by="ward")).fit(rows, y)
        display = CumulativeIncidenceDisplay.from_estimator(model, panels=True)
        assert [text.get_text() for ax in display.axes_ for text in ax.texts] == said
    display = CumulativeIncidenceDisplay.from_estimator(fitted(), X[:1], times=[0.5])
    assert display.ax_.texts[0].get_text().startswith("Imputed 3 times: dose in")


def test_searches_and_folds_keep_the_inner_question():
    X, _, y, vague = study()
    X, model = X[["dose", "z"]], imputing(FineGrayRegressor(cause=2))
    search = GridSearchCV(model, {"estimator__horizon": [0.2, 1]}, cv=2)
    with pytest.warns(InferenceWarning, match="its own horizon"):
        search.fit(X, y)
    curves = skcr.model_selection.cross_val_predict_incidence(model, X, vague, [1], cv=2)
    assert curves.mean() == pytest.approx(
        clone(model.estimator).fit(X, y).predict_cumulative_incidence(X, [1]).mean(), abs=0.04
    )
