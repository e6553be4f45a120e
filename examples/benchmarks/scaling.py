"""How time and memory grow with the rows, for every estimator and metric."""

import multiprocessing
import resource
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from measure import REGISTRY_TIMES, TIMES, best_time, simulate_records, simulate_registry
from sklearn.frozen import FrozenEstimator

import skcr
from skcr import metrics
from skcr.datasets import make_competing_risks, make_interval_censored

SIZES = [200, 10_000, 100_000, 1_000_000]


def fitting(model, columns=10):
    def prepare(n):
        X, y = make_competing_risks(n, columns, random_state=0)
        return lambda: model.fit(X, y)

    return prepare


def predicting(model, limits=False):
    def prepare(n):
        X, y = make_competing_risks(n, 10, random_state=0)
        model.fit(X, y)
        return lambda: model.predict_interval(X, [model.horizon_]) if limits else model.predict(X)

    return prepare


def many_strata(n):
    X, y = make_competing_risks(n, 10, random_state=0)
    X, cluster = np.c_[X, np.arange(n) // 50], np.arange(n) // 5
    return lambda: skcr.FineGrayRegressor(strata=10).fit(X, y, cluster=cluster)


def screening(n):
    X, y = make_competing_risks(n, 10, random_state=0)
    return lambda: skcr.feature_selection.f_incidence(X, y)


def tied(n):
    X, y = make_competing_risks(n, 10, random_state=0)
    y = skcr.make_y(np.ceil(100 * y["time"]), y["status"])
    return lambda: skcr.FineGrayRegressor(ties="efron").fit(X, y)


def sieve(n, method="joint"):
    X, y = make_interval_censored(n, random_state=0)
    return lambda: skcr.SieveCIFRegressor(method=method, link="logit").fit(X, y)


def of_intervals(model):
    def prepare(n):
        X, y = make_interval_censored(n, random_state=0)
        return lambda: model.fit(X, y)

    return prepare


def registry(kind, **options):
    def prepare(n):
        X, y, table = simulate_registry(n)
        return lambda: kind(life_table=table, **options).fit(X, y)

    return prepare


def comparing(test):
    def prepare(n):
        X, y = make_competing_risks(n, 1, random_state=0)
        return lambda: test(y, X[:, 0] > 0)

    return prepare


def splitting(n):
    X, y = make_competing_risks(n, 3, random_state=0)
    changes = {"changed": np.where(X[:, 0] > 0, X[:, 0] / 4, np.nan)}
    return lambda: skcr.split_follow_up(X, y, changes=changes, at=TIMES[:2])


def landmarking(n):
    """About n monthly pieces, of loans that last 30 months on average."""
    rng, loans = np.random.default_rng(0), max(n // 30, 7)
    months = rng.integers(12, 49, loans)
    loan = np.repeat(np.arange(loans), months)
    entry = np.arange(len(loan)) - (np.cumsum(months) - months)[loan]
    status = rng.integers(3, size=loans)[loan] * (entry + 1 == months[loan])
    y = skcr.make_y(entry + 1, status, entry=entry, subject=loan)
    X = np.c_[rng.normal(size=(loans, 3))[loan], rng.normal(size=(len(loan), 2))]
    model = skcr.LandmarkRegressor(skcr.CauseSpecificCoxRegressor(), range(0, 25, 4), 12)
    return lambda: model.fit(X, y)


def _trial(n):
    X, y = make_competing_risks(n, 3, random_state=0)
    return pd.DataFrame({"arm": X[:, 0] > 0, "sex": X[:, 1] > 0, "age": X[:, 2]}), y


def tabulating(n):
    X, y = _trial(n)
    tables = skcr.survival_table, skcr.incidence_table
    return lambda: [
        skcr.baseline_table(X, by="arm"),
        *(own(X, y, TIMES, by="arm") for own in tables),
    ]


def subgroups(n):
    X, y = _trial(n)
    return lambda: skcr.subgroup_table(skcr.CauseSpecificCoxRegressor(), X, y, "arm", "sex")


def scoring(metric, all_at_once=True):
    def prepare(n):
        X, y, truth = make_competing_risks(n, random_state=0, return_truth=True)
        risk = truth.cumulative_incidence(X, TIMES)
        if all_at_once:
            return lambda: metric(y, risk, TIMES)
        return lambda: [metric(y, column, time) for column, time in zip(risk.T, TIMES)]

    return prepare


def imputing(n, settings=()):
    X, y = make_competing_risks(n, 10, random_state=0)
    X[:, :3][np.random.default_rng(1).random((n, 3)) < 0.2] = np.nan
    model = skcr.CauseSpecificCoxRegressor()
    return lambda: skcr.MultipleImputationRegressor(model, *settings, random_state=0).fit(X, y)


def illness_death(n):
    """The first cause is the illness, and each death of the second may hide one."""
    X, y = skcr.datasets.make_interval_censored(n, random_state=0)
    ill, after = y["status"] == 1, np.random.default_rng(1).exponential(size=n)
    end = np.where(y["status"] > 0, y["upper"], y["time"]) + np.minimum(after, 1) * ill
    dead = np.where(ill, after < 1, y["status"] > 0)
    y = skcr.make_illness_death_y(y["time"], np.where(ill, y["upper"], np.nan), end, dead)
    return lambda: skcr.IllnessDeathRegressor().fit(X, y)


def from_now_on(n):
    model = skcr.CauseSpecificCoxRegressor().fit(*make_competing_risks(100_000, 10, random_state=0))
    X, given = make_competing_risks(n, 10, random_state=1)[0], np.random.default_rng(0).random(n)
    return lambda: model.predict_conditional_incidence(X, given, [0.5])


def recalibrating(n):
    model = skcr.FineGrayRegressor().fit(*make_competing_risks(5000, 10, random_state=1))
    return fitting(skcr.RecalibratedRegressor(FrozenEstimator(model)))(n)


def net(n):
    _, y, table = simulate_registry(n)
    return lambda: skcr.net_survival(y, [1, 5, 10], life_table=table)


def standardised(n):
    X, y = make_competing_risks(n, 10, random_state=0)
    X[:, 0] = X[:, 0] > 0
    return lambda: skcr.treatment_effect(X, y, 0, [1], estimator=skcr.CauseSpecificCoxRegressor())


def floor(n):
    X, y = make_competing_risks(n, 10, random_state=0)

    def job():
        ordered = X[np.argsort(y["time"])]
        return [ordered.T @ (ordered * y["time"][:, None]) for _ in range(6)]

    return job


def sparse_lasso(n):
    X, y = simulate_records(n, 3000)
    return lambda: skcr.FineGrayRegressor(alpha=3e-4, l1_ratio=1).fit(X, y).predict(X)


def sparse_path(n):
    X, y = simulate_records(n, 20_000)
    return lambda: skcr.FineGrayCV(alphas=20, eps=0.02).path(X, y)


FLOOR, LOG_TIME = "The floor: a sort and six Gram products", {"t": (0, np.log)}
JOBS = {
    FLOOR: floor,
    "AalenJohansenCIF": fitting(skcr.AalenJohansenCIF()),
    "gray_test": comparing(skcr.gray_test),
    "logrank_test": comparing(skcr.logrank_test),
    "split_follow_up, a change and 2 cuts": splitting,
    "baseline, survival and incidence tables": tabulating,
    "subgroup_table, Cox": subgroups,
    "f_incidence": screening,
    "FineGrayRegressor": fitting(skcr.FineGrayRegressor()),
    "FineGrayRegressor, censoring=": fitting(skcr.FineGrayRegressor(censoring="auto")),
    "FineGrayRegressor, predict_interval": predicting(skcr.FineGrayRegressor(), limits=True),
    "FineGrayRegressor, strata of 50, clusters of 5": many_strata,
    "FineGrayRegressor, Efron's ties": tied,
    "FineGrayRegressor, time term": fitting(skcr.FineGrayRegressor(time_terms=LOG_TIME)),
    "FineGrayCV, 5 penalties, 2 folds": fitting(skcr.FineGrayCV(alphas=5, cv=2)),
    "CauseSpecificCoxRegressor": fitting(skcr.CauseSpecificCoxRegressor()),
    "CauseSpecificCoxRegressor, predict": predicting(skcr.CauseSpecificCoxRegressor()),
    "Cox, conditional risks with a start a row": from_now_on,
    "CauseSpecificCoxRegressor, time term": fitting(
        skcr.CauseSpecificCoxRegressor(time_terms=LOG_TIME)
    ),
    "HazardBoostingRegressor": fitting(skcr.HazardBoostingRegressor(random_state=0)),
    "SplineHazardRegressor": fitting(skcr.SplineHazardRegressor()),
    "LandmarkRegressor, Cox, monthly pieces": landmarking,
    "IllnessDeathRegressor": illness_death,
    "IntervalCIF": of_intervals(skcr.IntervalCIF()),
    "PseudoObsRegressor, intervals": of_intervals(skcr.PseudoObsRegressor()),
    "SieveCIFRegressor": sieve,
    "SieveCIFRegressor, marginal": partial(sieve, method="marginal"),
    "PseudoObsRegressor": fitting(skcr.PseudoObsRegressor()),
    "PseudoObsRegressor, slopes by time": fitting(skcr.PseudoObsRegressor(slopes="by_time")),
    "PseudoObsRegressor, life table": registry(skcr.PseudoObsRegressor, times=REGISTRY_TIMES),
    "RelativeSurvivalCIF": registry(skcr.RelativeSurvivalCIF),
    "Multiple imputation, 2 chains of 2 rounds": partial(imputing, settings=(2, 2)),
    "RecalibratedRegressor, frozen": recalibrating,
    "net_survival": net,
    "treatment_effect, Cox": standardised,
    "brier_score, 5 times": scoring(metrics.brier_score),
    "time_dependent_auc, 5 times": scoring(metrics.time_dependent_auc),
    "evaluate, Brier and AUC, 2 models, 5 times": scoring(
        lambda y, r, at: metrics.evaluate(y, {0: r, 1: r**2}, at, metrics=["brier", "auc"])
    ),
    "concordance_index, 5 times": scoring(metrics.concordance_index, all_at_once=False),
    "calibration_curve, 5 times": scoring(metrics.calibration_curve, all_at_once=False),
}
# These run at one size.
WIDE = {
    "Lasso, 3,000 sparse columns": (sparse_lasso, 30_000),
    "Path of 20 penalties, 20,000 sparse columns": (sparse_path, 200_000),
    "LandmarkRegressor, 100,000 loans": (landmarking, 3_000_000),
    "Multiple imputation, with its defaults": (imputing, 100_000),
}


def measure(name, n):
    """Give the seconds, the MB that the job allocates, and the peak MB of the process."""
    import warnings

    warnings.simplefilter("ignore", UserWarning)
    job = (WIDE[name][0] if name in WIDE else JOBS[name])(n)
    # These are long enough for one run to serve for both time and memory.
    long, budget = (
        any(map(name.count, ("Boosting", "Path", "imputation", "Illness", "Recalibrated"))),
        0.3 if n < 100_000 else 1,
    )
    seconds = np.inf if long else best_time(job, budget)[0]
    tracemalloc.start()
    seconds = min(seconds, best_time(job, budget=1e-9)[0])
    allocated = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    unit = 1e-6 if sys.platform == "darwin" else 1.024e-3
    return seconds, allocated, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def measure_sizes(name, sizes):
    return [measure(name, n) for n in sizes]


def run(only=""):
    """Measure each job in a process of its own, so that the peak memory is its own."""
    plan = {name: SIZES for name in JOBS} | {name: [n] for name, (_, n) in WIDE.items()}
    rows, context = [], multiprocessing.get_context("forkserver")
    for name in filter(lambda name: only in name or name == FLOOR, plan):
        with ProcessPoolExecutor(1, context) as pool:
            results = pool.submit(measure_sizes, name, plan[name]).result()
        print(name, np.round(results, 4).tolist(), flush=True)
        rows += [(name, n, *result) for n, result in zip(plan[name], results)]
    return pd.DataFrame(rows, columns=["job", "rows", "seconds", "allocated", "peak"])


def tabulate(results):
    rows, floor = [], results.loc[results["job"] == FLOOR, "seconds"].to_numpy()
    for name, own in results.groupby("job", sort=False):
        last, small = own.iloc[-1], own.iloc[0]
        growth = (own[["seconds", "allocated"]] / own[["seconds", "allocated"]].shift())[2:]
        rows.append(
            {
                "Job": name,
                "200 rows (ms)": f"{1000 * small.seconds:.1f}" if len(own) > 1 else "",
                "Most rows": f"{last.rows:,}",
                "Time (s)": f"{last.seconds:.2f}",
                "Peak (MB)": f"{last.peak:.0f}",
                "Time x": ", ".join(f"{k:.1f}" for k in growth["seconds"]),
                "Over the floor": "".join(
                    f"{k * floor[-2] / floor[-1]:.2f}" for k in growth["seconds"].to_numpy()[1:]
                ),
                "Memory x": ", ".join(f"{k:.1f}" for k in growth["allocated"]),
            }
        )
    return pd.DataFrame(rows)


def plot(results, path):
    figure, ax = plt.subplots(figsize=(10, 7.6), layout="constrained")
    colors = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"]
    for k, (name, own) in enumerate(results[results["job"].isin(JOBS)].groupby("job", sort=False)):
        style = {
            "color": colors[k % 5],
            "marker": "os^DvPX*"[k // 5],
            "linestyle": ["-", "--", ":", "-.", (0, (5, 3)), (0, (1, 3)), (0, (7, 1))][k // 5 % 7],
        }
        ax.loglog(own["rows"], own["seconds"], label=name, markersize=4, **style)
    ax.loglog([1e4, 1e6], [2e-4, 2e-2], color="0.5", label="slope of linear growth")
    ax.set(xlabel="Rows", ylabel="Seconds")
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=100)
