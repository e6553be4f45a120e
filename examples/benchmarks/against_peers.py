"""Each job runs skcr and a peer on the same data, and checks that they agree.

A job returns skcr's seconds, the peer's seconds, and the largest difference in answers.
"""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from unittest import mock

import numpy as np
import pandas as pd
from joblib import parallel_config
from joblib.externals.loky import get_reusable_executor
from measure import (
    REGISTRY_TIMES,
    TIMES,
    Skipped,
    as_frame,
    best_time,
    published,
    run_r,
    simulate_records,
)
from sklearn.base import clone
from threadpoolctl import threadpool_limits

import skcr
from skcr.datasets import load_rotterdam, make_competing_risks, make_interval_censored
from skcr.metrics import brier_score, concordance_index, evaluate, time_dependent_auc


def comprisk():
    try:
        import comprisk
    except ImportError:
        raise Skipped("comprisk is not installed") from None
    return comprisk


def agree(ours, theirs, tolerance):
    difference = np.abs(np.ravel(ours) - np.ravel(theirs)).max()
    if not difference <= tolerance:
        raise AssertionError(f"The answers differ by {difference:g}")
    return difference


@cache
def fine_gray(n):
    X, y = make_competing_risks(n, 10, random_state=0)
    return X, y, *best_time(lambda: skcr.FineGrayRegressor().fit(X, y))


@cache
def yardstick():
    """comprisk's default Fine-Gray fit of 100,000 x 10, which skips the sandwich."""
    peer, (X, y, *_) = comprisk().FineGrayRegression(), fine_gray(100_000)
    return best_time(lambda: peer.fit(X, time=y["time"], event=y["status"]), budget=5)


def fine_gray_comprisk():
    (*_, seconds, model), (peer_seconds, peer) = fine_gray(100_000), yardstick()
    return seconds, peer_seconds, agree(model.coef_, peer.coef_, 1e-4)


def fine_gray_in_r(job, n):
    X, y, seconds, model = fine_gray(n)
    peer_seconds, answer = run_r(job, as_frame(X, y))
    return seconds, peer_seconds, agree([model.coef_, model.standard_errors_], answer, 1e-4)


def lasso_path():
    X, y = make_competing_risks(2000, 100, random_state=0)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    seconds, (alphas, path) = best_time(lambda: skcr.FineGrayCV().path(X, y))
    peer = comprisk().PenalizedFineGrayRegression(lambdas=alphas, standardize=False)
    peer_seconds, _ = best_time(lambda: peer.fit(X, time=y["time"], event=y["status"]), budget=4)

    def objective(alpha, coef):
        model = skcr.FineGrayRegressor(init=coef, max_iter=0, variance=None).fit(X, y)
        return alpha * np.abs(coef).sum() - model.log_likelihood_ / len(y)

    ours, theirs = (np.array(list(map(objective, alphas, p.T))) for p in (path, peer.coef_path_))
    return seconds, peer_seconds, agree(ours, np.minimum(ours, theirs), 1e-10)


def curves():
    X, y = make_competing_risks(100_000, 1, random_state=0)
    group = (X > 0).astype(int)
    seconds, (table, test) = best_time(
        lambda: (skcr.AalenJohansenCIF(by=0).fit(group, y).summary([1]), skcr.gray_test(y, group))
    )
    peer_seconds, answer = run_r("cuminc", as_frame(X[:, :0], y).assign(group=group))
    table = table.sort_values(["cause", "group"])
    ours = np.r_[test["statistic"], table["estimate"], table["std_error"] ** 2]
    return seconds, peer_seconds, agree(ours / answer, 1, 1e-6)


def sieve(X, y):
    seconds, model = best_time(lambda: skcr.SieveCIFRegressor(link="logit").fit(X, y))
    assert model.converged_
    return seconds, yardstick()[0], np.nan


def marginal_sieve(X, y):
    model = skcr.SieveCIFRegressor(method="marginal", link="logit")
    seconds, model = best_time(lambda: model.fit(X, y))
    assert model.converged_
    return seconds, sieve(X, y)[0], np.nan


def beside_the_sieve(job):
    X, y = make_interval_censored(100_000, random_state=0)
    peer_seconds = best_time(lambda: skcr.SieveCIFRegressor(link="logit").fit(X, y))[0]
    return best_time(lambda: job(y))[0], peer_seconds, np.nan


def smooth_hazard():
    """The peer's spline is of the log cumulative hazard, so the coefficients differ a little."""
    X, y = make_competing_risks(100_000, 10, random_state=0)
    y = skcr.make_y(y["time"], 1 * (y["status"] == 1))
    seconds, model = best_time(lambda: skcr.SplineHazardRegressor().fit(X, y))
    peer_seconds, answer = run_r("stpm2", as_frame(X, y))
    return seconds, peer_seconds, agree(model.coef_, answer, 0.003)


def illness_death():
    """Each side starts from the table of visits."""
    visits, states = (
        skcr.datasets.load_cav().frame,
        {name: name for name in ("well", "ill", "dead")},
    )

    def job():
        X, y = skcr.visits_to_illness_death(
            visits, id="id", time="time", status="status", covariates=["donor_age"], **states
        )
        return skcr.IllnessDeathRegressor(df=0).fit(X, y)

    with warnings.catch_warnings(action="ignore"):
        seconds, model = best_time(job)
    peer_seconds, answer = run_r("msm", visits)
    return seconds, peer_seconds, agree(model.coef_, answer, 1e-4)


def hiv_cohort():
    return skcr.visits_to_intervals(published("hiv_visits.csv"), id="id", time="t", status="c")


def sieve_bootstrap():
    model = skcr.SieveCIFRegressor(link="logit", variance="bootstrap", n_bootstrap=50, n_jobs=2)
    X, y = hiv_cohort()
    # One run, so that starting any workers is counted.
    return best_time(lambda: model.fit(X, y), budget=1e-9)[0], np.nan, np.nan


def pseudo_values():
    X, y = make_competing_risks(10_000, 1, random_state=0)
    seconds, values = best_time(lambda: skcr.pseudo_observations(y, TIMES))
    peer_seconds, answer = run_r("jackknife", as_frame(X, y))
    return seconds, peer_seconds, agree(values[:20].T, answer, 1e-7)


def relative_pseudo_values():
    d, rates = published("registry.csv"), published("registry_life_table.csv")
    y = skcr.make_relative_y(d["time"], d["dead"], age=d["age"], date=d["date"], sex=d["sex"])
    table = skcr.LifeTable.from_frame(rates)

    def everything():
        """All that the loop in R gives: both causes, six times, and the years lost."""
        return [
            skcr.pseudo_observations(y, times, cause=cause, measure=measure, life_table=table)
            for cause in ("excess", "population")
            for measure, times in (("incidence", REGISTRY_TIMES), ("time_lost", [10]))
        ]

    seconds, values = best_time(everything)
    peer_seconds, answer = run_r("cmp.rel", d, rates)
    return seconds, peer_seconds, agree(values[0][:19, 3], answer, 1e-3)


def scores():
    X, y, truth = make_competing_risks(100_000, random_state=0, return_truth=True)
    risk = truth.cumulative_incidence(X, TIMES)
    seconds, ours = best_time(
        lambda: [f(y, risk, TIMES) for f in (brier_score, time_dependent_auc)]
    )
    peer_seconds, answer = run_r("Score", as_frame(risk, y))
    return seconds, peer_seconds, agree(ours, answer, 1e-8)


def contrasts():
    X, y, truth = make_competing_risks(10_000, random_state=0, return_truth=True)
    risks = {k: truth.cumulative_incidence(X * (np.arange(5) != k), TIMES) for k in (0, 5)}
    seconds, ours = best_time(lambda: evaluate(y, risks, TIMES, metrics=["brier", "auc"]).contrasts)
    peer_seconds, answer = run_r("contrasts", as_frame(np.hstack([*risks.values()]), y))
    agree(ours["std_error"] / answer[10:], 1, 0.01)
    return seconds, peer_seconds, agree(ours["estimate"], answer[:10], 1e-8)


def cox_formula():
    X, y = make_competing_risks(100_000, 3, random_state=0)
    d = as_frame(X, y).assign(stage=np.array(["I", "II", "III"])[np.digitize(X[:, 2], [-0.5, 0.5])])
    d["time"] = y["time"] = np.ceil(1e5 * y["time"])
    options = {"formula": "ns(x0, 3) + stage * x1", "ties": "efron", "variance": "information"}
    model = skcr.CauseSpecificCoxRegressor(**options)
    seconds, table = best_time(lambda: model.fit(d, y).proportionality_test("km"), runs=2)
    peer_seconds, answer = run_r("formula", d)
    return (
        seconds,
        peer_seconds,
        agree(table.xs("all", level="term")["statistic"] / answer, 1, 1e-5),
    )


def standardised():
    X, y = load_rotterdam(return_X_y=True)
    X, model = (
        X[["hormon", "age", "nodes", "size", "grade", "chemo"]],
        skcr.CauseSpecificCoxRegressor(),
    )
    seconds, result = best_time(
        lambda: skcr.treatment_effect(X, y, "hormon", [1826], estimator=model)
    )
    peer_seconds, answer = run_r("ate", X.assign(time=y["time"], status=y["status"]))
    return seconds, peer_seconds, agree(result.risks["estimate"], answer, 1e-6)


def net_survival():
    blank, files = pd.DataFrame({"none": [0]}), []
    peer_seconds, answer = run_r("rs.surv", blank, blank, returned=files)
    y, table = skcr.make_relative_y(**files[0]), skcr.LifeTable.from_frame(files[1])
    seconds, ours = best_time(lambda: skcr.net_survival(y, [1, 5, 10], life_table=table))
    return seconds, peer_seconds, agree(ours["estimate"], answer, 3e-4)


def imputation():
    """Chance alone moves the difference in a coefficient by up to 0.035."""
    files = []
    peer_seconds, answer = run_r("smcfcs", pd.DataFrame({"none": [0]}), returned=files)
    X, y = files[0].iloc[:, 2:], skcr.make_y(files[0]["time"], files[0]["status"])
    model = skcr.MultipleImputationRegressor(skcr.CauseSpecificCoxRegressor(), 50, random_state=0)
    return best_time(lambda: model.fit(X, y))[0], peer_seconds, agree(model.coef_[0], answer, 0.1)


def time_term(n):
    X, y = make_competing_risks(n, 10, random_state=0)
    model = skcr.FineGrayRegressor(time_terms={"t": (0, np.log)})
    return X, y, *best_time(lambda: model.fit(X, y))


def time_term_yardstick():
    X, y, seconds, model = time_term(20_000)
    with mock.patch("skcr._numerics.core.LowRank.of", return_value=None):
        exact = clone(model).set_params(init=model.coef_).fit(X, y)
    ours, theirs = ([one.coef_, one.standard_errors_] for one in (model, exact))
    return seconds, yardstick()[0], agree(ours, theirs, 1e-8)


def time_term_crr():
    X, y, seconds, model = time_term(2000)
    peer_seconds, answer = run_r("crr with time", as_frame(X, y))
    return seconds, peer_seconds, agree([model.coef_, model.standard_errors_], answer, 1e-4)


def sparse_lasso():
    (X, y), model = simulate_records(30_000, 3000), skcr.FineGrayRegressor(alpha=3e-4, l1_ratio=1)
    seconds, model = best_time(lambda: model.fit(X, y))
    dense = clone(model).set_params(init=model.coef_).fit(X.toarray(), y)
    return seconds, yardstick()[0], agree(model.coef_, dense.coef_, 1e-5)


def concordance():
    X, y, truth = make_competing_risks(1_000_000, random_state=0, return_truth=True)
    columns = list(zip(truth.cumulative_incidence(X, TIMES).T, TIMES))
    seconds = best_time(lambda: [concordance_index(y, *column) for column in columns], runs=2)[0]
    return seconds, yardstick()[0], np.nan


def two_cores(n_bootstrap, first=True):
    """Time a bootstrap on one core and on two, each in a new process."""
    runs = []
    for n_jobs in (2, 1):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs.append(pool.submit(bootstrap_once, n_bootstrap, n_jobs, first).result())
    (two, replicates), (one, expected) = runs
    return two, one, agree(replicates, expected, 1e-12)


def bootstrap_once(n_bootstrap, n_jobs, first):
    X, y = make_competing_risks(20_000, 10, random_state=0)
    run = partial(skcr.bootstrap, skcr.FineGrayRegressor(), X, y, n_jobs=n_jobs, random_state=0)
    if not first:
        with parallel_config("loky"):
            run(n_bootstrap=20)
    with threadpool_limits(1):
        seconds, result = best_time(lambda: run(n_bootstrap=n_bootstrap), budget=1e-9)
    # This process cannot end while idle workers are left.
    get_reusable_executor().shutdown()
    return seconds, result.replicates


# The job, the peer, the ratio aimed at, and how to measure it.
JOBS = [
    ("Fine-Gray with the sandwich, 100,000 x 10", "yardstick", 6, fine_gray_comprisk),
    (
        "Fine-Gray with the sandwich, 100,000 x 10",
        "mets::cifreg",
        50,
        lambda: fine_gray_in_r("cifreg", 100_000),
    ),
    (
        "Fine-Gray with the sandwich, 4,000 x 10",
        "cmprsk::crr",
        2000,
        lambda: fine_gray_in_r("crr", 4000),
    ),
    ("Fine-Gray with a time term, 20,000 x 10", "yardstick", 1, time_term_yardstick),
    ("Fine-Gray with a time term, 2,000 x 10", "cmprsk::crr", np.nan, time_term_crr),
    ("Lasso, sparse 30,000 x 3,000", "yardstick", 1 / 3, sparse_lasso),
    ("Lasso path, 2,000 x 100, 100 penalties", "comprisk", 3, lasso_path),
    ("Curves, variances and Gray's test, 100,000 rows", "cmprsk::cuminc", 5, curves),
    ("Sieve, HIV cohort of 3,000", "yardstick", 20, lambda: sieve(*hiv_cohort())),
    (
        "Sieve, 100,000 subjects",
        "yardstick",
        0.5,
        lambda: sieve(*make_interval_censored(100_000, random_state=0)),
    ),
    (
        "Marginal sieve, HIV cohort of 3,000",
        "the joint fit",
        0.5,
        lambda: marginal_sieve(*hiv_cohort()),
    ),
    (
        "Marginal sieve, 100,000 subjects",
        "the joint fit",
        0.5,
        lambda: marginal_sieve(*make_interval_censored(100_000, random_state=0)),
    ),
    (
        "IntervalCIF, 100,000 subjects",
        "the joint sieve",
        1,
        lambda: beside_the_sieve(lambda y: skcr.IntervalCIF().fit(None, y)),
    ),
    (
        "Pseudo-values of intervals, 100,000 subjects",
        "the joint sieve",
        1,
        lambda: beside_the_sieve(lambda y: skcr.pseudo_observations(y, [0.5, 1, 2])),
    ),
    ("Smooth hazard of one cause, 100,000 x 10", "rstpm2::stpm2", 20, smooth_hazard),
    ("Illness and death with constant hazards, cav", "msm", 10, illness_death),
    ("Pseudo-values, 10,000 rows x 5 times", "prodlim::jackknife", 2000, pseudo_values),
    (
        "Relative-survival pseudo-values, 1,000 rows",
        "loop over relsurv::cmp.rel",
        10_000,
        relative_pseudo_values,
    ),
    ("Brier score and AUC, 100,000 rows x 5 times", "riskRegression::Score", 5, scores),
    ("Those with errors, two models, 10,000 rows", "riskRegression::Score", 10, contrasts),
    ("Concordance, a million rows x 5 times", "yardstick", 0.3, concordance),
    (
        "Cox with a formula, and its proportionality test, 100,000 rows",
        "coxph and cox.zph",
        np.nan,
        cox_formula,
    ),
    ("Standardised risks with errors, rotterdam", "riskRegression::ate", 3, standardised),
    ("Net survival, colrec", "relsurv::rs.surv", 10, net_survival),
    ("50 imputations and their Cox fits, pbc", "smcfcs", 10, imputation),
    ("Sieve, HIV cohort, 50 bootstrap samples on two cores", "none", np.nan, sieve_bootstrap),
    *(
        (
            f"First bootstrap on two cores, {count:,} samples",
            "one core",
            aim,
            partial(two_cores, count),
        )
        for count, aim in ((100, 0.8), (500, 0.8), (4000, 1.7))
    ),
    ("A later one, 1,000 samples", "one core", 1.7, partial(two_cores, 1000, first=False)),
]
