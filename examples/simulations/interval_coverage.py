"""Measure the coverage of every kind of interval, for the docs.

    python examples/simulations/interval_coverage.py [TEXT ...]

A trial takes a study and a seed, and says which of its 95% intervals cover the truth.
"""

from dataclasses import replace
from functools import partial

import conditional_trials as later
import core_trials as core
import effect_trials as effects
import estimator_trials as basic
import imputation_trials as gaps
import landmark_trials as loans
import numpy as np
import paper_trials as paper
import rate_trials as rates
import recalibration_trials as updated
import score_trials
import state_trials as states
import visit_trials as found
from designs import Accrual, Registry, Study, Visits
from estimator_trials import CLOGLOG, COX, FINE_GRAY, PSEUDO, SIEVE
from runner import repeat, update
from sklearn.linear_model import LinearRegression

import skcr

MARGINAL = skcr.SieveCIFRegressor(method="marginal")
EFRON, RESAMPLED = {"ties": "efron"}, {"variance": "bootstrap", "random_state": 0}
JACKKNIFE = {"variance": "cluster_jackknife"}
STUDIES = {
    "plain": Study(),
    "300 rows": Study(n=300),
    "whole years": Study(whole_years=True),
    "whole years, 6,000 rows": Study(n=6000, whole_years=True),
    "delayed entry": Study(late=0.6),
    "whole years, delayed entry": Study(late=0.6, whole_years=True),
    "all enter late": Study(late=1),
    "weights": Study(weights=True),
    "120 clusters": Study(clusters=120),
    "30 clusters": Study(clusters=30),
    "30 clusters, 3 exposed": Study(clusters=30, exposed=10),
    "8 clusters": Study(clusters=8),
    "entry, weights, clusters": Study(late=0.6, weights=True, clusters=200),
    "rare cause": Study(share=0.05),
    "drop-out by a covariate": Study(drop_out=0.6),
    "randomised": effects.Confounded(strength=0),
    "confounded": effects.Confounded(),
    "confounded, 100 clusters": effects.Confounded(clusters=100),
    "patients": effects.Patients(),
    "patients, weights": effects.Patients(weights=True),
    "patients, period": effects.Patients(period=True),
    "registry, period": Registry(late=True),
    "registry": Registry(),
    "registry, weights": Registry(weights=True),
    "registry, no excess": Registry(excess=0),
    "400 with visits": 400,
    "1,500 with visits": core.Paper(1500),
    "visits, cloglog": Visits(),
    "visits, logit": Visits(link=1),
    "visits, cloglog, delayed entry": Visits(late=0.6),
    "visits, logit, delayed entry": Visits(link=1, late=0.6),
    "400 with visits, cloglog": Visits(400),
    "4 strata": Study(n=1200, strata=4),
    "strata, entry, weights, clusters": Study(1200, late=0.6, weights=True, clusters=200, strata=4),
    "confounded, drop-out by sickness": effects.Confounded(n=1500, drop_out=0.7),
    "randomised, drop-out by sickness": effects.Confounded(n=1500, strength=0, drop_out=0.7),
}
FOLLOW_UP = {
    "a closing date": Accrual(closing=True),
    "a closing date and drop-out": Accrual(closing=True, drop_out=1),
    "drop-out by two covariates": Accrual(drop_out=2),
    "entry by a covariate": Accrual(late=True),
    "drop-out that goes opposite ways": Accrual(drop_out=1, crossed=True),
    "unrelated censoring": Accrual(),
}
STUDIES |= FOLLOW_UP | {f"{k}, visits": replace(v, visits=2) for k, v in FOLLOW_UP.items()}
USUAL = ["plain", "whole years", "delayed entry", "weights", "rare cause"]
FEW = ["30 clusters", "30 clusters, 3 exposed", "8 clusters"]
HAZARDS = [
    *USUAL[:1],
    *USUAL[2:],
    "120 clusters",
    "entry, weights, clusters",
    *FEW,
]
VISITS = [name for name in STUDIES if name.startswith("visits")]
YEARS = ["whole years", "whole years, delayed entry"]


def rows(interval, trial, studies, count=2000, **options):
    return [(interval, name, partial(trial, STUDIES[name], **options), count) for name in studies]


def imputation_rows(interval, trial, studies, count, complete_cases=False):
    """With `complete_cases`, each row is followed by one of those."""
    kinds = [(", imputed", {}), (", complete cases", {"complete_cases": True})]
    return [
        (interval + kind, name, partial(trial, gaps.STUDIES[name], **options), count)
        for name in studies
        for kind, options in kinds[: 1 + complete_cases]
    ]


def visit_rows(interval, trial, part, count, **options):
    studies = list(found.STUDIES.items())[part]
    return [(interval, name, partial(trial, own, **options), count) for name, own in studies]


def rate_rows(what, trial, part, **options):
    studies = list(rates.STUDIES.items())[part]
    own = [(name, partial(trial, study, **options)) for name, study in studies]
    return [(f"Spline {what}", *pair, 300 if pair[0] == "intervals" else 500) for pair in own]


def later_rows(name, trial, part, count, **options):
    studies = list(rates.STUDIES.items())[part]
    return [
        (f"Conditional risk, {name}", k, partial(trial, own, **options), count)
        for k, own in studies
    ]


def state_rows(interval, trial, part, count=300, **options):
    studies = list(states.STUDIES.items())[part]
    return [(interval, name, partial(trial, own, **options), count) for name, own in studies]


def landmark_row(name, window, design="monthly panel", count=200):
    book = loans.Book(whole_months=design != "monthly panel")
    trial = partial(loans.risks, book, loans.MODELS[name], window)
    return f"Landmark risk in {window} months: {name}", design, trial, count


def regression_rows(name, kind):
    common = partial(rows, trial=basic.coefficients, kind=kind)
    risks = partial(rows, trial=basic.predictions, kind=kind, count=1000)
    return [
        *common(f"{name} coefficient", studies=[*HAZARDS, "whole years, 6,000 rows"]),
        *common(f"{name} coefficient, Efron", studies=YEARS, **EFRON),
        *common(f"{name} coefficient, cluster jackknife", studies=FEW, count=1000, **JACKKNIFE),
        *common(f"{name} coefficient, bootstrap", studies=["300 rows"], count=500, **RESAMPLED),
        *risks(f"{name} curve, bootstrap", studies=["300 rows"], count=500, **RESAMPLED),
        *risks(
            f"{name} curve, Efron, bootstrap", studies=YEARS[:1], count=300, **EFRON, **RESAMPLED
        ),
        *risks(f"{name} curve, cluster jackknife", studies=["8 clusters"], **JACKKNIFE),
    ]


def risk_rows(name, kind):
    own = partial(rows, trial=core.risks, count=1000)
    designs = [*HAZARDS[1:6], "30 clusters", "4 strata", "strata, entry, weights, clusters"]
    return [
        *corner_rows(name, "plain", core.risks, model=kind()),
        *own(f"{name} risk", studies=designs, model=kind()),
        *own(f"{name} risk, Efron", studies=YEARS, model=kind(**EFRON)),
    ]


def corner_rows(name, study, trial, count=2000, **options):
    return [
        rows(
            f"{name} risk, {kind} row, {when}",
            trial,
            [study],
            count,
            corners=[(kind, when)],
            **options,
        )[0]
        for kind, when in core.CORNERS
    ]


def censoring_rows():
    named, own = {"censoring": "auto"}, partial(rows, trial=core.coefficients, count=1000)
    marginal, seen = (
        skcr.SieveCIFRegressor(method="marginal", **named),
        [f"{k}, visits" for k in FOLLOW_UP],
    )
    pseudo = PSEUDO(link="cloglog", times=[1, 2, 3], **named)
    return [
        *own("Fine-Gray coefficient", studies=list(FOLLOW_UP)[:4], model=FINE_GRAY()),
        *own("Fine-Gray coefficient, censoring=", studies=FOLLOW_UP, model=FINE_GRAY(**named)),
        *rows("FineGrayCV coefficient, censoring=", core.path, FOLLOW_UP, 500),
        *own("Marginal sieve coefficient, censoring=", studies=seen, model=marginal, count=500),
        *own(
            "Pseudo-value coefficient, censoring=",
            studies=[k for k in FOLLOW_UP if "entry" not in k],
            model=pseudo,
        ),
        *own(
            "Pseudo-value coefficient, censoring=, early entrants",
            studies=list(FOLLOW_UP)[:2],
            model=pseudo,
            early=True,
        ),
        *rows("f_incidence of no effect, censoring=", core.screening, FOLLOW_UP, 1000, **named),
    ]


def paper_rows():
    def with_cox(*arguments, **options):
        return [
            (*row[:2], partial(row[2].func, replace(STUDIES[row[1]], cox=True), **options), row[3])
            for row in rows(*arguments)
        ]

    some, mixed = ["plain", "delayed entry", "weights"], ["plain", "entry, weights, clusters"]
    return [
        *with_cox("Kaplan-Meier survival", paper.survival, some, 1000),
        *with_cox("Kaplan-Meier median", paper.survival, some, 1000, median=True),
        *rows(
            "Test of no difference, survival_table",
            paper.group_test,
            some,
            1000,
            table=skcr.survival_table,
        ),
        *rows(
            "Test of no difference, incidence_table",
            paper.group_test,
            some[1:],
            1000,
            table=partial(skcr.incidence_table, cause=1),
        ),
        *with_cox("Subgroup effect, Cox", paper.subgroups, mixed, 500, model=COX),
        *rows("Subgroup effect, Fine-Gray", paper.subgroups, mixed, 500, model=FINE_GRAY),
        *rows(
            "Subgroup test of no interaction",
            paper.subgroups,
            mixed,
            1000,
            model=FINE_GRAY,
            test=True,
        ),
        *rows("Fine-Gray ratio over time, HazardDisplay", paper.ratio_over_time, some[:1], 500),
    ]


def score_rows(interval, metrics, studies, count=1000, **options):
    own = partial(score_trials.scores, metrics=metrics, **options)
    return [(interval, name, (own, STUDIES[name], metrics), count) for name in studies]


def effect_rows(name, studies=("confounded",), count=1000, **options):
    return rows(f"Treatment effect: {name}", effects.effect, studies, count, **options)


BOTH = {"estimator": effects.COX, "propensity": effects.LOGISTIC, "count": 500}
DROP_OUT = ["confounded, drop-out by sickness"]
BAND = {"simultaneous": True, "times": np.linspace(0.3, 3, 15)}
SCORED = [*USUAL, "120 clusters", "8 clusters", "drop-out by a covariate"]
ROWS = [
    *rows("Aalen-Johansen curve", basic.curves, [*USUAL, YEARS[1], "all enter late"]),
    *rows("Aalen-Johansen curve, delta method", basic.curves, ["plain"], variance="delta"),
    *rows("Aalen-Johansen curve, early", basic.curves, ["rare cause"], times=[0.05, 0.1]),
    *paper_rows(),
    *rows("Time lost", basic.time_lost, ["plain", *USUAL[2:]]),
    *rows("Calibration bin", basic.calibration, ["plain", "weights"]),
    *rows("Calibration bin, with censoring=", basic.calibration, SCORED[-1:], 1000),
    *rows("Calibration band", score_trials.smooth_band, SCORED, 300),
    *(row for m in score_trials.ANALYTIC for row in score_rows(f"Score: {m}", [m], ["plain"])),
    ("Score: auc", "near 1, 100 rows", score_trials.high_auc, 1000),
    *score_rows("Score: those six", score_trials.ANALYTIC, SCORED[1:], 500),
    *score_rows("Score: their contrasts", score_trials.ANALYTIC, SCORED[:1], part=slice(2, 3)),
    *score_rows("Score: concordance", ["concordance"], ["plain", "delayed entry"], 300),
    *score_rows("Score: ici", ["ici"], ["plain", "weights", SCORED[-1]], 300),
    *regression_rows("Fine-Gray", FINE_GRAY),
    *rows("Fine-Gray spline, EffectDisplay", basic.effect_band, ["plain"], 500),
    *risk_rows("Fine-Gray", FINE_GRAY),
    *censoring_rows(),
    *regression_rows("Cox", COX),
    *risk_rows("Cox", COX),
    *rows(
        "Cox coefficient, information",
        basic.coefficients,
        ["plain"],
        kind=COX,
        variance="information",
    ),
    *rows(
        "Pseudo-value coefficient",
        basic.coefficients,
        ["plain", "whole years", "weights", "rare cause", "120 clusters", "8 clusters"],
        kind=CLOGLOG,
    ),
    *rows(
        "Pseudo-value coefficient, jackknife",
        basic.coefficients,
        ["plain"],
        kind=CLOGLOG,
        variance="jackknife",
    ),
    *rows(
        "Pseudo-value coefficient, cluster jackknife",
        basic.coefficients,
        ["8 clusters"],
        kind=CLOGLOG,
        **JACKKNIFE,
    ),
    *rows(
        "Pseudo-value risk difference, by time",
        basic.differences,
        ["plain", "weights", "rare cause"],
    ),
    *rows("Pseudo-value difference in time lost", basic.lost_difference, ["plain"]),
    *rows("Pseudo-value curve", basic.predictions, ["plain"], kind=CLOGLOG),
    *rows("Pseudo-value curve, by time", basic.group_predictions, ["plain"], slopes="by_time"),
    *rows(
        "Pseudo-value curve, shared risk difference",
        basic.group_predictions,
        ["whole years, 6,000 rows"],
        times=[0.25, 1, 2],
    ),
    *rows(
        "Pseudo-value curve, any regressor",
        basic.group_predictions,
        ["300 rows"],
        500,
        times=[1],
        estimator=LinearRegression(),
        **RESAMPLED,
    ),
    *rows("Pseudo-value average", basic.average, ["plain"]),
    *rows("Pseudo-value excess risk difference", basic.crude_difference, ["registry"]),
    *rows("Joint sieve coefficient", basic.visits, ["400 with visits"]),
    *rows("Joint sieve coefficient, with weights", basic.visits, ["400 with visits"], weights=True),
    *rows("Joint sieve curve, bootstrap", basic.visits, ["400 with visits"], 200, **RESAMPLED),
    *rows("Joint sieve coefficient", basic.sieve, VISITS, 200),
    *rows("Marginal sieve coefficient", basic.sieve, VISITS, 1000, method="marginal"),
    *rows("Marginal sieve coefficient", basic.visits, ["400 with visits"], 1000, method="marginal"),
    *rows(
        "Marginal sieve curve, bootstrap",
        basic.sieve,
        ["400 with visits, cloglog"],
        200,
        method="marginal",
        n_bootstrap=100,
        **RESAMPLED,
    ),
    *corner_rows("Joint sieve", "1,500 with visits", core.risks, 1000, model=SIEVE()),
    *rows(
        "Joint sieve risk, with weights",
        basic.visits,
        ["400 with visits"],
        1000,
        weights=True,
        curves=True,
    ),
    *corner_rows("Marginal sieve", "visits, cloglog", core.risks, 1000, model=MARGINAL),
    *rows(
        "Marginal sieve risk",
        core.risks,
        ["visits, cloglog, delayed entry", "400 with visits, cloglog", "entry, weights, clusters"],
        1000,
        model=MARGINAL,
    ),
    *rows(
        "Excess death",
        basic.crude,
        ["registry", "registry, weights", "registry, no excess"],
        cause=0,
    ),
    *rows("Population death", basic.crude, ["registry", "registry, weights"], cause=1),
    *rows("Years lost to excess death", basic.crude, ["registry"], cause=0, area=True),
    *rows("Years lost to population death", basic.crude, ["registry"], cause=1, area=True),
    *rows("Excess death", basic.crude, ["registry, period"], 1000, cause=0),
    *rows("Population death", basic.crude, ["registry, period"], 1000, cause=1),
    *rows("Net survival", effects.net, ["patients", "patients, weights", "patients, period"], 1000),
    *rows(
        "Net survival, standardised",
        effects.net,
        ["patients", "patients, period"],
        1000,
        standard="icss1",
    ),
    *effect_rows("crude", ["randomised"]),
    *effect_rows("crude, band", ["randomised"], **BAND),
    *effect_rows("Cox", ["confounded", "confounded, 100 clusters"], estimator=effects.COX),
    *effect_rows("Cox, time lost", count=500, estimator=effects.COX, measure="time_lost"),
    *effect_rows("Cox, band", estimator=effects.COX, **BAND),
    *effect_rows("Cox, bootstrap", count=200, estimator=effects.COX, variance="bootstrap"),
    *effect_rows("Cox, among the treated", estimator=effects.COX, population=1),
    *rows(
        "Treatment effect: Fine-Gray, an arm followed for less time",
        effects.no_effect,
        ["unrelated censoring"],
        1000,
        estimator=FINE_GRAY(),
    ),
    *effect_rows("crude, censoring=", ["randomised, drop-out by sickness"], censoring="x"),
    *effect_rows("weighted, censoring=", DROP_OUT, 200, propensity=effects.LOGISTIC, censoring="x"),
    *effect_rows("doubly robust, censoring=", DROP_OUT, **BOTH, censoring="x"),
    *effect_rows(
        "weighted, among the treated", count=200, propensity=effects.LOGISTIC, population=1
    ),
    *effect_rows("doubly robust, among the treated", **BOTH, population=1),
    *effect_rows("weighted", count=200, propensity=effects.LOGISTIC),
    *effect_rows("doubly robust", **BOTH),
    *effect_rows("doubly robust, wrong Cox", **BOTH | {"estimator": effects.WRONG_COX}),
    *effect_rows(
        "doubly robust, wrong propensity", **BOTH | {"propensity": effects.WRONG_LOGISTIC}
    ),
    *effect_rows("doubly robust, band", **BOTH, **BAND),
    *rows("Coefficient from bootstrap()", basic.whole_pipeline, ["300 rows", "8 clusters"], 300),
    *rows(
        "Coefficient from bootstrap(), cluster jackknife",
        basic.whole_pipeline,
        ["8 clusters"],
        1000,
        cluster_jackknife=True,
    ),
    *visit_rows("IntervalCIF curve", found.curves, slice(7), 600),
    *visit_rows("Curve with events dated at the visit", found.curves, slice(7), 300, dated=True),
    *visit_rows("IntervalCIF time lost", found.time_lost, slice(0, 5, 2), 500),
    *visit_rows("IntervalCIF test", found.equal_groups, slice(8), 500),
    *visit_rows("Risk difference from intervals", found.difference, slice(6), 800),
    *visit_rows("Risk difference from intervals", found.difference, slice(7, 8), 200),
    *visit_rows(
        "Risk difference from intervals, censoring=",
        found.difference,
        slice(7, 8),
        200,
        censoring="x",
    ),
    *visit_rows("Crude effect from intervals", found.effect, slice(1, 8, 5), 400, method="crude"),
    *visit_rows(
        "Doubly robust effect from intervals",
        found.effect,
        slice(1, 2),
        300,
        method="doubly robust",
    ),
    *visit_rows("Scores from intervals", found.scores, slice(8), 300),
    *visit_rows("Scores with events dated at the visit", found.scores, slice(1, 4), 50, dated=True),
    ("Scores from a life table", "1,000 patients", found.relative_scores, 400),
    *visit_rows("Sieve proportionality test", found.proportional, slice(3), 400),
    *visit_rows(
        "Marginal sieve proportionality test",
        found.proportional,
        slice(0, 7, 6),
        400,
        method="marginal",
    ),
    *rate_rows("coefficient", rates.coefficients, slice(4)),
    *rate_rows("risk", rates.predictions, slice(5), measure="incidence"),
    *rate_rows("hazard", rates.predictions, slice(4), measure="hazard"),
    *rate_rows("hazard", rates.predictions, slice(5, 6), measure="hazard", times=[1, 2.5, 5, 8]),
    *rate_rows("time lost", rates.predictions, slice(1), measure="time_lost"),
    *rate_rows(
        "risk at twice the follow-up", rates.predictions, slice(1), measure="incidence", times=[20]
    ),
    *rate_rows("net survival", rates.predictions, slice(3, 4), measure="net_survival"),
    *rate_rows(
        "loss in life expectancy", rates.predictions, slice(3, 4), measure="life_lost", times=[100]
    ),
    ("Test of net survival", "groups by age", rates.equal_net_survival, 1000),
    *later_rows("Cox", later.regression, slice(0, 5, 4), 1000, model=COX()),
    *later_rows("spline", later.regression, slice(1, 2), 400, model=skcr.SplineHazardRegressor()),
    *later_rows("Aalen-Johansen", later.curves, slice(1), 1000, model=skcr.AalenJohansenCIF()),
    *later_rows(
        "weighted curves", later.curves, slice(1), 1000, model=skcr.AalenJohansenCIF(), weights=True
    ),
    *later_rows("IntervalCIF", later.curves, slice(2, 3), 400, model=skcr.IntervalCIF()),
    ("Conditional risk, joint sieve", "1,000 with visits", later.sieve, 400),
    ("Conditional risk, excess death", "1,000 patients", later.excess, 1000),
    *state_rows("Illness-death coefficient", states.coefficients, slice(7)),
    *state_rows("Sieve's coefficient of illness", states.sieve, slice(3), 100, risk=False),
    *state_rows("Illness-death risk of illness", states.predictions, slice(3), measure="incidence"),
    *state_rows(
        "Illness-death risk of illness", states.predictions, slice(5, 6), measure="incidence"
    ),
    *state_rows(
        "Illness-death risk of illness, level=0.98",
        states.predictions,
        slice(5, 6),
        measure="incidence",
        level=0.98,
    ),
    *state_rows("Sieve's risk of illness", states.sieve, slice(3), 100, risk=True),
    *state_rows("Illness-death states", states.predictions, slice(0, 7, 2), measure="states"),
    *state_rows(
        "Illness-death time in states", states.predictions, slice(1, 2), measure="time_in_states"
    ),
    *state_rows(
        "Illness-death states, later well",
        states.predictions,
        slice(2, 3),
        measure="states",
        later="well",
    ),
    *state_rows(
        "Illness-death states, later ill",
        states.predictions,
        slice(0, 7, 6),
        measure="states",
        later="ill",
    ),
    *state_rows("Illness-death test of the onset", states.no_onset_effect, slice(5, 7), 500),
    *state_rows("Illness-death coefficient, imputed", states.imputed, slice(1), 100),
    *(
        (f"Recalibration {what}", name, partial(trial, name), 300)
        for what, trial in (("slope", updated.slope), ("risk", updated.risks))
        for name in updated.STUDIES
    ),
    ("Recalibration slope, out of fold", "20 terms, 400 rows", updated.out_of_fold, 300),
    landmark_row("Cox, strata", 12),
    landmark_row("Cox, strata", 3),
    landmark_row("Cox, strata", 12, "panel, events in whole months"),
    landmark_row("pseudo-values", 12),
    landmark_row("Cox", 12),
    *imputation_rows("Coefficient", gaps.coefficients, list(gaps.STUDIES)[:6], 500, True),
    *imputation_rows("Coefficient", gaps.coefficients, list(gaps.STUDIES)[6:10], 200, True),
    *imputation_rows("Aalen-Johansen curve", gaps.curves, list(gaps.STUDIES)[10:11], 200, True),
    *imputation_rows("Cox risk", gaps.risks, ["gaps in an interaction"], 200),
    *imputation_rows("Test of a factor", gaps.factor_test, ["gaps in a number"], 200),
    *imputation_rows("Subgroup effect", gaps.subgroups, ["gaps in a number and a factor"], 200),
    *imputation_rows("Treatment effect: Cox", gaps.effect, ["gaps in a number"], 200),
]


def measure(trial, count):
    if isinstance(trial, tuple):
        # The true scores are costly, so they are worked out only for the rows that are run.
        own, study, metrics = trial
        trial = partial(own, study, truth=score_trials.population(study, tuple(metrics)))
    covered, warned, bias = repeat(trial, count)
    row = {"Data sets": count, "Coverage": f"{covered:.3f}", "Warned": f"{warned:.3f}"}
    return row | {"Bias": "" if np.isnan(bias) else f"{bias:z.4f}"}


if __name__ == "__main__":
    update("coverage", ["Interval", "Design"], ROWS, measure)
