"""Measure how often each warning fires, and the proportionality test rejects, for the docs.

python examples/simulations/warning_rates.py [TEXT ...]
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import state_trials as states
from core_trials import scoring, screening
from designs import Accrual, Study
from effect_trials import Confounded
from effect_trials import effect as comparing
from imputation_trials import Gaps, default_fit, steep_gaps
from runner import repeat, update
from score_trials import equally_good
from sklearn.feature_selection import SelectFromModel, SelectKBest
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from visit_trials import STUDIES as VISITS
from visit_trials import Visits, between_visits, difference, one_visit, ordering, scores

import skcr
from skcr import AalenJohansenCIF, CauseSpecificCoxRegressor, FineGrayRegressor, PseudoObsRegressor
from skcr.feature_selection import f_incidence
from skcr.metrics import incidence_scorer


def fitting(model, study, seed, days=None, labels=None):
    X, y, arguments = study.draw(seed)
    if days or labels:
        time = np.ceil(y["time"] * days) if days else y["time"]
        y = skcr.make_y(
            time, np.array(labels or [0, 1, 2])[y["status"]], censored=(labels or [0])[0]
        )
    model.fit(X, y, **arguments)
    return 0


def cox_proportionality(study, seed):
    X, y, arguments = study.draw(seed)
    table = CauseSpecificCoxRegressor().fit(X, y, **arguments).proportionality_test()
    return table.xs("all", level="term")["p_value"] < 0.05


def two_groups(rate, seed):
    """Cause 1 has rate 1/6, or `rate` in one group, and the risk at 0.5 is wanted."""
    rng = np.random.default_rng(seed)
    x = rng.integers(2, size=2000)
    waits = rng.exponential(1 / np.where(x, rate, 1 / 6)), rng.exponential(6, 2000)
    times = np.c_[rng.uniform(0, 10, 2000), *waits]
    PseudoObsRegressor(horizon=0.5).fit(x[:, None], skcr.make_y(times.min(1), times.argmin(1)))
    return 0


def age_scale(youngest, seed):
    """The sick enter at ages around 70, and die at a rate that rises with age."""
    rng = np.random.default_rng(seed)
    entry = np.maximum(rng.normal(70, 12, 1400), 20)
    death = (
        70 + np.log(np.exp(0.03 * (entry - 70)) + rng.exponential(size=1400) * 0.03 / 0.08) / 0.03
    )
    time, end = np.minimum(death, entry + 15), entry + 15
    y = skcr.make_y(time, death < end, entry=np.maximum(entry, youngest).clip(max=time - 1e-6))
    AalenJohansenCIF().fit(None, y[time > youngest])
    return 0


def resampling(step, seed):
    X, y, _ = Study(n=300).draw(seed)
    X = np.c_[X, np.random.default_rng([seed, 1]).normal(size=(len(X), 4))]
    skcr.bootstrap(make_pipeline(step, FineGrayRegressor()), X, y, n_bootstrap=20, random_state=0)
    return 0


def predicting(model, study, time, seed):
    X, y, arguments = study.draw(seed)
    model.fit(X, y, **arguments).predict_cumulative_incidence(X, [time])
    return 0


def eras(end, seed):
    """Half of the subjects are followed to time `end` at most, and the risk at 3 is wanted."""
    X, y, _ = Study().draw(seed)
    last = np.where(X[:, 0], end, np.inf)
    y = skcr.make_y(np.minimum(y["time"], last), y["status"] * (y["time"] <= last))
    PseudoObsRegressor(times=[3]).fit(X, y)
    return 0


def exposed(count, seed):
    """`count` of 400 are exposed, to no effect, and the risk is 11%."""
    rng = np.random.default_rng(seed)
    times = np.c_[rng.uniform(1, 4, 400), rng.exponential(8, 400), rng.exponential(8, 400)]
    y = skcr.make_y(times.min(1), times.argmin(1))
    PseudoObsRegressor(times=[1]).fit((np.arange(400) < count)[:, None], y)
    return 0


def effect(model, seed, arms=2):
    X, y, _ = Study(cox=True).draw(seed)
    X[:, 0] += (arms - 2) * X[:, 0] * (np.arange(len(X)) % 2)
    skcr.treatment_effect(X, y, 0, [1], estimator=model, n_bootstrap=10, random_state=0)
    return 0


def tabulating(step, seed, gaps=0):
    X, y, _ = Study().draw(seed)
    X[:gaps, 1] = np.nan
    skcr.regression_table(make_pipeline(step, FineGrayRegressor()), X, y)
    return 0


def early_risk(time, seed):
    statistic = partial(skcr.predict_cumulative_incidence, X=None, times=[0, time])
    y = Study().draw(seed)[1]
    skcr.bootstrap(AalenJohansenCIF(), None, y, statistic=statistic, n_bootstrap=20, random_state=0)
    return 0


def first_visits(start, seed):
    """Five visits a year apart, from time 0 or from ages above `start`, with no `entry`."""
    rng = np.random.default_rng(seed)
    first, wait = start + rng.uniform(0, 10, 200) * (start > 0), rng.exponential(20, 200)
    subject, years = np.divmod(np.arange(1000), 5)
    ill = 1 * (years > wait[subject])
    table = pd.DataFrame({"id": subject, "time": first[subject] + years, "ill": ill})
    skcr.visits_to_intervals(table, id="id", time="time", status="ill")
    return 0


def proportionality(study, seed):
    X, y, arguments = study.draw(seed)
    return (
        FineGrayRegressor().fit(X, y, **arguments).proportionality_test()["p_value"]["all"] < 0.05
    )


FINE_GRAY, COX = (
    partial(fitting, FineGrayRegressor()),
    partial(fitting, CauseSpecificCoxRegressor()),
)
CLOGLOG, CURVES = (
    partial(fitting, PseudoObsRegressor(link="cloglog")),
    partial(fitting, AalenJohansenCIF()),
)
EFRON = partial(fitting, CauseSpecificCoxRegressor(ties="efron"))
CLOSING = Accrual(closing=True)
FOLLOWED = {
    "Fine-Gray": FINE_GRAY,
    "marginal sieve": partial(fitting, skcr.SieveCIFRegressor(method="marginal")),
    "pseudo-values": CLOGLOG,
    "f_incidence": screening,
}
WORDS, GRID = ["alive", "relapse", "death"], {"horizon": [0.5, 2]}
SEEN_LATE = Visits(gap=1.0, fixed=True, slower=6.0, effect=0.4)
STRATIFIED = CauseSpecificCoxRegressor(strata=0)
SEARCH = partial(GridSearchCV, FineGrayRegressor(), GRID, cv=2)
SELECTOR = SelectFromModel(FineGrayRegressor(), max_features=3, threshold=-np.inf)

# For each warning: a piece of its text, then sound analyses, then faulty ones.
WARNINGS = {
    "Breslow's ties": (
        "Breslow",
        {
            "Fine-Gray, days": partial(FINE_GRAY, Study(), days=1461),
            "Fine-Gray, months": partial(FINE_GRAY, Study(), days=48),
            "Cox, days, 20,000 rows": partial(COX, Study(20_000, cox=True), days=1461),
            "Cox, months": partial(COX, Study(cox=True), days=48),
        },
        {
            "Fine-Gray, whole years": partial(FINE_GRAY, Study(whole_years=True)),
            "Cox, whole years": partial(COX, Study(cox=True, whole_years=True)),
        },
    ),
    "Shared slopes": (
        "One slope",
        {
            "the right link": partial(CLOGLOG, Study()),
            "the right link, 20,000 rows": partial(CLOGLOG, Study(20_000)),
            "the right link, rare cause": partial(CLOGLOG, Study(share=0.05)),
            "the right link, weights": partial(CLOGLOG, Study(weights=True)),
            "no effect": partial(two_groups, 1 / 6),
        },
        {"a risk difference that grows": partial(two_groups, 1 / 2)},
    ),
    "Thin start": (
        " at risk",
        {
            "60% enter late": partial(CURVES, Study(late=0.6)),
            "95% enter late": partial(CURVES, Study(late=0.95)),
            "age scale, from 55": partial(age_scale, 55),
        },
        {
            "all enter late": partial(CURVES, Study(late=1)),
            "age scale, from the youngest": partial(age_scale, 0),
        },
    ),
    "Few clusters": (
        "clusters",
        {"30 clusters": partial(FINE_GRAY, Study(clusters=30))},
        {
            "8 clusters": partial(FINE_GRAY, Study(clusters=8)),
            "30 clusters, 3 exposed": partial(FINE_GRAY, Study(clusters=30, exposed=10)),
        },
    ),
    "Efron's ties": (
        "even Efron",
        {"whole years": partial(EFRON, Study(6000, cox=True, whole_years=True))},
        {"three years as one": partial(EFRON, Study(2000, cox=True), days=4 / 3)},
    ),
    "Pseudo-values all equal": (
        "nobody or everybody",
        {"default times": partial(fitting, PseudoObsRegressor(), Study(share=0.05))},
        {
            "a time of 0.001": partial(
                fitting, PseudoObsRegressor(times=[0.001, 1]), Study(share=0.05)
            )
        },
    ),
    "Cause by the alphabet": (
        "alphabet",
        {
            "a named cause": partial(
                fitting, FineGrayRegressor(cause="death"), Study(), labels=WORDS
            )
        },
        {"no named cause": partial(FINE_GRAY, Study(), labels=WORDS)},
    ),
    "Search over the horizon": (
        "This search",
        {
            "a fixed scorer": partial(
                fitting, SEARCH(scoring=incidence_scorer("ipa", horizon=1)), Study()
            )
        },
        {"the default scorer": partial(fitting, SEARCH(), Study())},
    ),
    "Absent terms": (
        "absent from",
        {"a scaler": partial(resampling, StandardScaler())},
        {"a selector": partial(resampling, SELECTOR)},
    ),
    "Past follow-up": (
        "past the last follow-up",
        {
            "strata, time 2 of 5": partial(predicting, STRATIFIED, Study(), 2),
            "strata, 150 rows, time 1.5": partial(predicting, STRATIFIED, Study(150), 1.5),
            "pseudo-values, equal follow-up": partial(eras, 5),
        },
        {
            "strata, time 4, about one left at risk": partial(predicting, STRATIFIED, Study(), 4),
            "strata, time 8 of 5": partial(predicting, STRATIFIED, Study(), 8),
            "pseudo-values, one level ends early": partial(eras, 1.5),
        },
    ),
    "Censoring and the terms": (
        "are followed depends",
        {
            **{
                f"{name}, unrelated, {n:,} rows": partial(trial, Accrual(n))
                for name, trial in FOLLOWED.items()
                for n in (500, 100_000)
            },
            "Fine-Gray, 60% enter late": partial(FINE_GRAY, Study(late=0.6)),
            "Fine-Gray, entry, weights, clusters": partial(
                FINE_GRAY, Study(late=0.6, weights=True, clusters=200)
            ),
            "a closing date, with censoring=": partial(
                fitting, FineGrayRegressor(censoring=0), CLOSING
            ),
            "crude effect, unrelated": partial(comparing, Confounded(strength=0)),
        },
        {
            "Fine-Gray, a closing date, 500 rows": partial(FINE_GRAY, replace(CLOSING, n=500)),
            "Fine-Gray, a closing date": partial(FINE_GRAY, CLOSING),
            "Fine-Gray, a closing date and drop-out": partial(
                FINE_GRAY, replace(CLOSING, drop_out=1)
            ),
            "Fine-Gray, drop-out by two covariates": partial(FINE_GRAY, Accrual(drop_out=2)),
            "marginal sieve, a closing date": partial(
                FOLLOWED["marginal sieve"], replace(CLOSING, visits=2)
            ),
            "f_incidence, a closing date": partial(screening, CLOSING),
            "pseudo-values, drop-out, 20,000 rows": partial(CLOGLOG, Accrual(20_000, drop_out=2)),
            "pseudo-values, opposite ways, 20,000 rows": partial(
                CLOGLOG, Accrual(20_000, drop_out=1, crossed=True)
            ),
            "crude effect, drop-out, 5,000 rows": partial(
                comparing, Confounded(5000, 0, drop_out=0.7)
            ),
        },
    ),
    "Censoring and the risks": (
        "depends on the risks",
        {
            "unrelated, 500 rows": partial(scoring, Accrual(500)),
            "unrelated, 100,000 rows": partial(scoring, Accrual(100_000)),
            "a closing date, unrelated to the risks": partial(scoring, CLOSING),
            "drop-out, with censoring=": partial(scoring, Accrual(drop_out=1), named=True),
        },
        {"drop-out, 5,000 rows": partial(scoring, Accrual(5000, drop_out=1))},
    ),
    "Never followed": (
        "are never followed",
        {
            "unrelated, 500 rows": partial(scoring, Accrual(500), named=True),
            "drop-out": partial(scoring, Accrual(drop_out=1), named=True),
            "drop-out, 100,000 rows": partial(scoring, Accrual(100_000, drop_out=1), named=True),
            "a closing date, early entrants": partial(scoring, CLOSING, named=True, early=True),
        },
        {"a closing date": partial(scoring, CLOSING, named=True)},
    ),
    "Before the first entry": (
        "before the first entry",
        {"60% enter late": partial(predicting, STRATIFIED, Study(late=0.6), 0.1)},
        {"all enter late": partial(predicting, STRATIFIED, Study(late=1), 1e-4)},
    ),
    "Events in each level": (
        "rests on those",
        {"200 of 400 exposed": partial(exposed, 200), "100 of 400 exposed": partial(exposed, 100)},
        {"12 of 400 exposed": partial(exposed, 12)},
    ),
    "Bootstrap without width": (
        "no width",
        {"time 0.5": partial(early_risk, 0.5)},
        {"time 0.0001": partial(early_risk, 1e-4)},
    ),
    "Shrunk effect": (
        "shrinks the effect",
        {"a slight penalty": partial(effect, CauseSpecificCoxRegressor(alpha=1e-4))},
        {"a strong penalty": partial(effect, CauseSpecificCoxRegressor(alpha=0.1))},
    ),
    "Arms on a line": (
        "straight line",
        {"a bare model": partial(effect, CauseSpecificCoxRegressor(), arms=3)},
        {
            "after a scaler": partial(
                effect, make_pipeline(StandardScaler(), CauseSpecificCoxRegressor()), arms=3
            )
        },
    ),
    "Selected terms": (
        "chose the terms",
        {"a scaler": partial(tabulating, StandardScaler())},
        {"a selector": partial(tabulating, SelectKBest(f_incidence, k=1))},
    ),
    "Imputed values": (
        "filled in",
        {"no gaps": partial(tabulating, SimpleImputer())},
        {"100 gaps": partial(tabulating, SimpleImputer(), gaps=100)},
    ),
    "Chains of imputation": (
        "not settled",
        {"a third missing": partial(default_fit, Gaps(("x", "f"), n=300))},
        {"95% missing": partial(default_fit, Gaps(n=600), seen=0.075)},
    ),
    "Number of imputations": (
        "imputations are too few",
        {"a third missing": partial(default_fit, Gaps(n=300))},
        {
            "80% missing, 5 imputations": partial(
                default_fit, Gaps(n=300), seen=0.3, n_imputations=5
            )
        },
    ),
    "Values to impute from": (
        "find some of their values",
        {
            "65% missing by chance": partial(steep_gaps, 0.65, 0),
            "35% missing by a correlated column": partial(steep_gaps, 0.35, 1),
            "65% missing steeply, the top left out": partial(steep_gaps, 0.65, 2, below=0.8),
        },
        {"65% missing steeply": partial(steep_gaps, 0.65, 2)},
    ),
    "Timing of the visits": (
        "do not determine",
        {
            "dense visits": partial(between_visits, Visits(), 3),
            "sparse visits": partial(between_visits, Visits(gap=2.0), 3),
            "fixed days, at one": partial(between_visits, Visits(gap=2.0, fixed=True), 4),
            "one visit each, 100 rows": partial(one_visit, 100),
            "one visit each, 1,000 rows": partial(one_visit, 1000),
            "one visit each, in whole years": partial(one_visit, 300, yearly=True),
        },
        {
            "fixed days, between two": partial(between_visits, Visits(gap=2.0, fixed=True), 3),
            "one visit each, before the first": partial(one_visit, 300, times=[0.5]),
        },
    ),
    "Order of the cases": (
        "order of the cases",
        {
            "concordance 0.74, visits 1 apart": partial(ordering, 1, 1),
            "concordance 0.85, visits 0.1 apart": partial(ordering, 2, 0.1),
        },
        {"concordance 0.90, visits 0.25 apart": partial(ordering, 3, 0.25)},
    ),
    "Visits and the terms": (
        "between visits depends",
        {
            "unrelated": partial(difference, Visits(gap=1.0)),
            "rarer in one group, on any day": partial(
                difference, VISITS["visits rarer in one group"]
            ),
        },
        {"one group is first seen later": partial(difference, SEEN_LATE)},
    ),
    "Visits and the risks": (
        "depends on the risks",
        {
            "unrelated": partial(scores, Visits(gap=1.0)),
            "rarer in one group, on any day": partial(scores, VISITS["visits rarer in one group"]),
        },
        {"one group is first seen later": partial(scores, SEEN_LATE)},
    ),
    "Illness hidden from visits_to_intervals": (
        "may hide",
        {"visits every 11 days": partial(states.as_intervals, states.Cohort(300, gap=0.03))},
        {"visits every 3 years": partial(states.as_intervals, states.Cohort())},
    ),
    "Illness-death, any warning": (
        " ",
        {name: partial(states.fitted, states.STUDIES[name]) for name in list(states.STUDIES)[:3]},
        {
            "an onset that acts on death, left out": partial(
                states.fitted, states.Cohort(exact=True, slope=0.2), right=False
            )
        },
    ),
    "Late first visits": (
        "entry=",
        {"at time 0": partial(first_visits, 0)},
        {"from age 65": partial(first_visits, 65)},
    ),
}
SLOW = ("Absent", "Search", "Selected", "Arms", "Bootstrap", "Imputed", "Shrunk")
SLOW += ("Values", "Timing", "Order", "Visits", "Late", "Illness")
PLAIN_TO_SEE = "Censoring and the terms", "faulty"
ROWS = [
    (
        name,
        analysis,
        verdict,
        trial,
        pattern,
        30
        if "imputation" in name
        else 200
        if name.startswith(SLOW) or "100,000" in analysis or (name, verdict) == PLAIN_TO_SEE
        else 1000,
    )
    for name, (pattern, *kinds) in WARNINGS.items()
    for verdict, trials in zip(("sound", "faulty"), kinds)
    for analysis, trial in trials.items()
]
TESTED = {
    "plain": Study(),
    "delayed entry": Study(late=0.6),
    "weights": Study(weights=True),
    "120 clusters": Study(clusters=120),
    "a fading effect": Study(fading=True),
}
for name, study in TESTED.items():
    verdict = "faulty" if study.fading else "sound"
    ROWS.append(
        ("Proportionality test", name, verdict, partial(proportionality, study), None, 2000)
    )
for name in ("plain", "weights"):
    trial = partial(cox_proportionality, replace(TESTED[name], cox=True))
    ROWS.append(("Proportionality test, Cox", name, "sound", trial, None, 2000))
for metric, name, count in (
    *((metric, "plain", 4000) for metric in ("brier", "ipa", "auc")),
    *(("auc", name, 2000) for name in ("delayed entry", "weights", "120 clusters")),
    *((metric, "plain", 1000) for metric in ("concordance", "ici")),
):
    trial = partial(equally_good, TESTED[name], metric)
    ROWS.append((f"Paired test: {metric}", name, "sound", trial, None, count))


def measure(trial, pattern, count):
    rejected, warned, _ = repeat(trial, count, pattern or "")
    return {"Data sets": count, "Fired": f"{warned if pattern else rejected:.3f}"}


if __name__ == "__main__":
    update("warnings", ["Warning", "Analysis", "Which is"], ROWS, measure)
