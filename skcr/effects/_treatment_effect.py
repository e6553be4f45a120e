"""How much a treatment changes a risk."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._checks import check_default_cause, check_range, check_shrinkage
from skcr._input import (
    Column,
    Columns,
    Label,
    OutcomeLike,
    Seed,
    TableLike,
    as_query_times,
    check_number,
    check_option,
    check_result_size,
    match_labels,
    refuse_rows,
    reviewed,
)
from skcr._numerics.core import critical_value, divide
from skcr._pipelines import final_step
from skcr._resampling import Resampling, draw_entropy
from skcr.effects._constraints import review_imputation, unshrunk_risks, with_free_arms
from skcr.effects._diagnostics import (
    arm_table,
    balance_table,
    covariate_columns,
    review_censoring,
    review_events,
    review_overlap,
)
from skcr.effects._estimators import Analysis
from skcr.effects._models import Question, prepared
from skcr.effects._result import TreatmentEffect
from skcr.effects._study import Study
from skcr.effects._tables import EffectTables
from skcr.inference import MEASURES, about
from skcr.outcomes import cause_position


def _read_analysis(
    study: Study,
    times: ArrayLike | None,
    estimator: BaseEstimator,
    propensity: BaseEstimator | None,
    cause: Label,
    area: bool,
) -> Analysis:
    outcome = study.outcome
    at = as_query_times(times, "times", outcome.days_per_unit)
    refuse_rows(
        (at < 0) | np.isinf(at), "times is negative or infinite", "Give times within follow-up."
    )
    if cause is None and estimator is not None:
        cause = getattr(final_step(estimator, fitted=False), "cause", None)
    causes = outcome.observed().causes
    if cause is None:
        check_default_cause(causes)
    cause = causes[cause_position(cause, causes)]
    if estimator is None and outcome.kind != "exact":
        model = (
            "SieveCIFRegressor()"
            if outcome.kind == "interval"
            else "PseudoObsRegressor(life_table=...)"
        )
        raise ValueError(f"With this {outcome.kind} outcome, pass `estimator={model}`.")
    if propensity is not None and not hasattr(propensity, "predict_proba"):
        raise TypeError(
            f"propensity must be a classifier with `predict_proba`, such as LogisticRegression(); "
            f"received a {type(propensity).__name__}. Ready-made weights go in `sample_weight`."
        )
    if (
        estimator is not None
        and propensity is not None
        and (outcome.staggered or outcome.kind == "interval")
    ):
        raise ValueError(
            "The doubly robust estimate rests on pseudo-values, which take no delayed entry or "
            "intervals. Leave out `propensity`."
        )
    if study.censoring is not None and estimator is None and outcome.staggered:
        raise ValueError(
            "With delayed entry, `censoring=` needs a model of the outcome. Give "
            "`estimator=CauseSpecificCoxRegressor()` with those columns, and no `propensity`."
        )
    study.check_followed(at)
    return Analysis(
        Question(cause, at, area),
        None if estimator is None else prepared(estimator, cause),
        propensity,
    )


def _check_size(study: Study, analysis: Analysis, n_draws: int, simultaneous: bool) -> None:
    """Every subject and resample has a value for each arm and time."""
    T = len(analysis.question.times)
    rows = max(len(study.arm), n_draws) * len(study.labels)
    check_result_size(rows, T, 6, "pairs of a row and an arm")
    if simultaneous or analysis.estimator is not None:
        # A model's curve is turned into the answers by a matrix, and bands are drawn from one.
        check_result_size(T + 20_000 * simultaneous, T, 4)


@reviewed
def treatment_effect(
    X: TableLike,
    y: OutcomeLike,
    treatment: Column,
    times: ArrayLike,
    *,
    estimator: BaseEstimator | None = None,
    propensity: BaseEstimator | None = None,
    cause: Label = None,
    measure: str = "incidence",
    reference: Label = None,
    level: float = 0.95,
    simultaneous: bool = False,
    cluster: ArrayLike | None = None,
    variance: str = "auto",
    n_bootstrap: int = 200,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
    sample_weight: ArrayLike | None = None,
    cv: int = 5,
    censoring: Columns | None = None,
    population: Label = "all",
) -> TreatmentEffect:
    """Estimate the risk if everybody had each treatment, and the differences and ratios.

    With neither model it is the Aalen-Johansen estimate of each arm. `estimator` alone
    standardises over the rows, `propensity` alone weights them, and both together give the doubly
    robust estimate. It is the treatment's effect only if X holds all that confounds it.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The treatment, and covariates from before it.
    y : structured array or DataFrame of shape (n_samples,)
        The outcome. Intervals and relative outcomes need an `estimator` that takes them.
    treatment : str or int
        The column of X that holds the arms. An skcr regressor takes numbered arms as levels; for a
        straight line in a dose, write ``I(dose)`` in its formula.
    times : array-like of shape (n_times,)
        The times, in any order.
    estimator : estimator, default=None
        An skcr model, pipeline or search, which is cloned and fitted to all columns of X.
    propensity : classifier, default=None
        Any with `predict_proba`, which is cloned and fitted to the other columns. With delayed
        entry it is given weights, so that it describes everybody at the start.
    cause : label, default=None
        None is the estimator's, or else the first.
    measure : {"incidence", "time_lost"}, default="incidence"
        The risk by each time, or the area under it.
    reference : label, default=None
        The arm that the others are set against. None is the first.
    level : float, default=0.95
        The confidence level.
    simultaneous : bool, default=False
        Make each curve's limits and p-values hold for all `times` at once.
    cluster : array-like of shape (n_samples,), default=None
        Rows that are not independent. Limits then use the t distribution.
    variance : {"auto", "influence", "bootstrap"}, default="auto"
        "auto" takes influence functions for the crude and doubly robust estimates, and for a
        Cox or Fine-Gray model with no penalty, time terms or pipeline. The bootstrap refits
        everything.
    n_bootstrap, n_jobs, random_state, verbose
        As in `skcr.bootstrap`. The seed also settles the folds and the bands.
    sample_weight : array-like of shape (n_samples,), default=None
        Sampling weights, which both models must take.
    cv : int, default=5
        The number of folds in which the doubly robust estimate is cross-fitted.
    censoring : str, int, list of them or "auto", default=None
        Columns of X that follow-up depends on beside the arm, which is always allowed for; "auto"
        is all. A model that needs no censoring groups, such as Cox's, must have them as terms.
    population : "all" or label, default="all"
        Whose risks they are: everybody's, or those of one arm's members. The treated arm gives the
        effect among the treated.

    Returns
    -------
    TreatmentEffect
        With the tables `risks`, `contrasts`, `arms` and `balance`.

    Examples
    --------
    >>> from skcr import CauseSpecificCoxRegressor, treatment_effect
    >>> from skcr.datasets import load_rotterdam
    >>> X, y = load_rotterdam(return_X_y=True)
    >>> model = CauseSpecificCoxRegressor(formula="hormon + age + nodes + size + grade + chemo")
    >>> result = treatment_effect(X, y, "hormon", [1826], estimator=model)
    >>> result.risks["estimate"].round(3).tolist()
    [0.405, 0.387]
    """
    check_option("measure", measure, MEASURES)
    check_option("variance", variance, ("auto", "influence", "bootstrap"))
    check_number("n_bootstrap", n_bootstrap, 2, whole=True)
    check_number("cv", cv, 2, whole=True)
    critical_value(level)
    study, seed = (
        Study.of(X, y, treatment, sample_weight, cluster).about(population, censoring),
        draw_entropy(random_state) % 2**31,
    )
    first = 0 if reference is None else int(match_labels([reference], study.labels, "reference")[0])
    analysis = _read_analysis(study, times, estimator, propensity, cause, measure == "time_lost")
    if variance == "influence" and not analysis.has_influence:
        raise ValueError(
            "Influence functions are for the crude and doubly robust estimates, and a plain "
            'Cox or Fine-Gray model. Leave variance="auto", which bootstraps this one.'
        )
    analytic, question = analysis.has_influence and variance != "bootstrap", analysis.question
    _check_size(study, analysis, 0 if analytic else n_bootstrap, simultaneous)
    study = study.with_folds(cv, seed) if analysis.method == "doubly robust" else study
    if analysis.estimator is not None:
        study = with_free_arms(study, analysis.estimator, seed, propensity is None)
    review_imputation(study, estimator, propensity)
    units = study.units()
    answer = analysis(study, seed, analytic, n_jobs)
    if study.outcome.kind != "relative":
        shares = divide(answer.risks, question.times) if question.area else answer.risks
        check_range(shares, question.times)
    columns, sources = covariate_columns(study, answer.fitted)
    arms = arm_table(study, question, answer.chance)
    review_censoring(study, question, (columns, sources), answer.chance, answer.fitted is not None)
    balance = balance_table(
        study if propensity is None else study.before_entry(), columns, answer.chance, first
    )
    if analysis.method != "crude":
        review_overlap(study, columns, answer.chance, arms, balance)
    review_events(study, question, simultaneous)
    if not analytic:
        resampling = Resampling(partial(analysis.replicate, study), len(study.arm), study.cluster)
        spread = units.spread_of_draws(np.array(resampling.run(n_bootstrap, n_jobs, seed, verbose)))
    else:
        spread = np.reshape(np.asarray(answer.influence), (len(study.arm), -1))
        spread = (spread if cluster is None else units.spread(spread)).reshape(
            -1, *answer.risks.shape
        )
    if answer.fitted is not None:
        can_weight = not study.outcome.staggered and study.outcome.kind != "interval"
        plain = unshrunk_risks(answer.fitted, study, question)
        check_shrinkage(answer.risks, plain, spread, can_weight)
    rng = np.random.default_rng(seed) if simultaneous else None
    known = np.where(study.entered(question.times), 1.0, np.nan)
    tables = EffectTables(
        study, question, answer.risks * known, spread * known, level, units.df, rng
    )
    risks = about(tables.of_risks(arms["effective_size"].to_numpy()), question.cause)
    risks.attrs |= {"level": level, "simultaneous": bool(simultaneous)}
    return TreatmentEffect(
        risks,
        about(tables.of_contrasts(first), question.cause),
        arms,
        balance,
        answer.chance,
        study.labels[first],
        question.cause,
        measure,
        analysis.method,
        "influence" if analytic else "bootstrap",
        "all" if study.target is None else study.labels[study.target],
    )
