"""How much a treatment changes a risk."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._input import (
    Column,
    Columns,
    Label,
    OutcomeLike,
    Seed,
    TableLike,
    check_number,
    check_option,
    reviewed,
)
from skcr._numerics.core import critical_value
from skcr._resampling import draw_entropy
from skcr.effects._finding import Request
from skcr.effects._result import TreatmentEffect
from skcr.effects._tables import EffectTables
from skcr.inference import MEASURES, about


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

    With neither model it is each arm's curve, as from `AalenJohansenCIF` or `IntervalCIF`.
    `estimator` alone standardises over the rows, `propensity` alone weights them, and both together
    give the doubly robust estimate. It is the treatment's effect only if X holds all that confounds
    it.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The treatment, and covariates from before it.
    y : structured array or DataFrame of shape (n_samples,)
        The outcome. A relative one needs an `estimator` that has its life table.
    treatment : str or int
        The column of X that holds the arms. An skcr regressor takes numbered arms as levels; for a
        straight line in a dose, write ``I(dose)`` in its formula.
    times : array-like of shape (n_times,)
        The times, in any order.
    estimator : estimator, default=None
        An skcr model, pipeline or search, which is cloned and fitted to all columns of X. Within a
        `MultipleImputationRegressor`, the whole analysis is pooled over imputations of all that
        either model reads, and those share the `n_bootstrap` resamples.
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
        Columns of X that follow-up or visits depend on beside the arm, which is always allowed for;
        "auto" is all. A model that needs no censoring groups, such as Cox's, must have them as
        terms.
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
    seed = draw_entropy(random_state) % 2**31
    request = Request(
        treatment,
        times,
        estimator,
        propensity,
        cause,
        measure,
        reference,
        simultaneous,
        cluster,
        variance,
        n_bootstrap,
        n_jobs,
        verbose,
        sample_weight,
        cv,
        censoring,
        population,
    )
    found = request.answer(X, y, seed)
    study, question = found.study, found.analysis.question
    rng = np.random.default_rng(seed) if simultaneous else None
    known, m = (
        np.where(study.entered(question.times), 1.0, np.nan),
        found.imputed[0] if found.imputed else 1,
    )
    tables = EffectTables(
        study, question, found.risks * known, found.spread * known, level, found.df, rng, m
    )
    risks = about(tables.of_risks(found.arms["effective_size"].to_numpy()), question.cause)
    risks.attrs |= {"level": level, "simultaneous": bool(simultaneous)}
    return TreatmentEffect(
        risks,
        about(tables.of_contrasts(found.reference), question.cause),
        found.arms,
        found.balance,
        found.chance,
        study.labels[found.reference],
        question.cause,
        measure,
        found.analysis.method,
        "influence" if found.analytic else "bootstrap",
        "all" if study.target is None else study.labels[study.target],
        *found.imputed or (),
    )
