"""Run one analysis of complete data, with its checks; and pool those of several imputations."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from skcr._checks import check_default_cause, check_imputations, check_range, check_shrinkage
from skcr._design import censoring_positions, is_auto
from skcr._input import (
    Column,
    Columns,
    Label,
    OutcomeLike,
    Table,
    TableLike,
    as_query_times,
    check_result_size,
    match_labels,
    refuse_rows,
)
from skcr._numerics.core import between, divide, rubin
from skcr._pipelines import analysis_of, extrapolates, final_step, imputes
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
from skcr.effects._study import Study
from skcr.estimators import Draw, Plan, run_each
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
        cause = getattr(analysis_of(final_step(estimator, fitted=False)), "cause", None)
    causes = outcome.observed().causes
    if outcome.kind == "illness-death" and cause == "death after illness":
        raise ValueError(
            "treatment_effect is about first events. For death after illness, give the fitted "
            "model's `predict_average` the rows with each arm, inside `skcr.bootstrap`."
        )
    if cause is None:
        check_default_cause(causes)
    cause = causes[cause_position(cause, causes)]
    if estimator is None and outcome.kind == "relative":
        raise ValueError(
            "With this relative outcome, pass `estimator=PseudoObsRegressor(life_table=...)`."
        )
    if outcome.kind == "illness-death" and (estimator is None or propensity is not None):
        raise ValueError(
            "With this illness-death outcome, pass `estimator=IllnessDeathRegressor()` and no "
            "`propensity`. Weights go in `sample_weight`."
        )
    if propensity is not None and not hasattr(propensity, "predict_proba"):
        raise TypeError(
            f"propensity must be a classifier with `predict_proba`, such as LogisticRegression(); "
            f"received a {type(propensity).__name__}. Ready-made weights go in `sample_weight`."
        )
    if estimator is not None and propensity is not None and outcome.staggered:
        raise ValueError(
            "The doubly robust estimate takes no delayed entry. Leave out `propensity`."
        )
    if study.censoring is not None and estimator is None and outcome.staggered:
        raise ValueError(
            "With delayed entry, `censoring=` needs a model of the outcome. Give "
            f"`estimator={study.model_name}()` with those columns, and no `propensity`."
        )
    beyond = propensity is None and extrapolates(estimator)
    study.check_followed(np.minimum(at, study.last_followed()) if beyond else at)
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


class Found(NamedTuple):
    """The `risks` (arms, T), and a `spread` (units, arms, T) whose squares add to their variances.

    Any m imputations are the last m units. `imputed` has m, and the counts of values and of causes.
    """

    study: Study
    analysis: Analysis
    reference: int
    analytic: bool
    risks: np.ndarray
    spread: np.ndarray
    df: float
    arms: pd.DataFrame
    balance: pd.DataFrame
    chance: np.ndarray | None

    imputed: tuple[int, dict[str, int], int] | None = None


@dataclass(frozen=True)
class Request:
    """The arguments of `treatment_effect`, but for X and y."""

    treatment: Column
    times: ArrayLike
    estimator: BaseEstimator | None
    propensity: BaseEstimator | None
    cause: Label
    measure: str
    reference: Label
    simultaneous: bool
    cluster: ArrayLike | None
    variance: str
    n_bootstrap: int
    n_jobs: int | None
    verbose: int
    sample_weight: ArrayLike | None
    cv: int
    censoring: Columns | None
    population: Label

    def answer(self, X: TableLike, y: OutcomeLike, seed: int) -> Found:
        """Estimate, with imputations if the estimator makes any."""
        if self.estimator is None or not imputes(final_step(self.estimator, fitted=False)):
            return self._of_complete(X, y, seed)
        if not imputes(self.estimator):
            raise ValueError(
                "treatment_effect imputes before it fits its models, so "
                "MultipleImputationRegressor "
                "must be the whole `estimator=`. Transform columns in the `formula=` inside it."
            )
        return self._of_imputed(self.estimator, X, y, seed)

    def _of_complete(self, X: TableLike, y: OutcomeLike, seed: int) -> Found:
        study = Study.of(X, y, self.treatment, self.sample_weight, self.cluster).about(
            self.population, self.censoring
        )
        first = (
            0
            if self.reference is None
            else int(match_labels([self.reference], study.labels, "reference")[0])
        )
        analysis = _read_analysis(
            study,
            self.times,
            self.estimator,
            self.propensity,
            self.cause,
            self.measure == "time_lost",
        )
        if self.variance == "influence" and not analysis.has_influence:
            raise ValueError(
                "Influence functions are for the crude and doubly robust estimates, and a plain "
                'Cox or Fine-Gray model. Leave variance="auto", which bootstraps this one.'
            )
        analytic, question = (
            analysis.has_influence and self.variance != "bootstrap",
            analysis.question,
        )
        _check_size(study, analysis, 0 if analytic else self.n_bootstrap, self.simultaneous)
        study = study.with_folds(self.cv, seed) if analysis.method == "doubly robust" else study
        if analysis.estimator is not None:
            study = with_free_arms(study, analysis.estimator, seed, self.propensity is None)
        review_imputation(study, self.estimator, self.propensity)
        units = study.units()
        answer = analysis(study, seed, analytic, self.n_jobs)
        if study.outcome.kind != "relative":
            shares = divide(answer.risks, question.times) if question.area else answer.risks
            check_range(shares, question.times)
        columns, sources = covariate_columns(study, answer.fitted)
        arms = arm_table(study, question, answer.chance)
        review_censoring(
            study, question, (columns, sources), answer.chance, answer.fitted is not None
        )
        balance = balance_table(
            study if self.propensity is None else study.before_entry(),
            columns,
            answer.chance,
            first,
        )
        if analysis.method != "crude":
            review_overlap(study, columns, answer.chance, arms, balance)
        review_events(study, question, self.simultaneous)
        if not analytic:
            resampling = Resampling(
                partial(analysis.replicate, study), len(study.arm), study.cluster
            )
            spread = units.spread_of_draws(
                np.array(resampling.run(self.n_bootstrap, self.n_jobs, seed, self.verbose))
            )
        else:
            spread = np.reshape(np.asarray(answer.influence), (len(study.arm), -1))
            spread = (spread if self.cluster is None else units.spread(spread)).reshape(
                -1, *answer.risks.shape
            )
        if answer.fitted is not None:
            plain = unshrunk_risks(answer.fitted, study, question)
            check_shrinkage(answer.risks, plain, spread, not study.outcome.staggered)
        found = answer.risks, spread, units.df, arms, balance, answer.chance
        return Found(study, analysis, first, analytic, *found)

    def _of_draw(self, plan: Plan, draw: Draw, seed: int) -> Found:
        found = self._of_complete(*plan.table(draw), seed)
        # As few rows as there are risks have the same sums of products.
        root = np.asarray(np.linalg.qr(found.spread.reshape(len(found.spread), -1), mode="r"))
        return found._replace(spread=root.reshape(-1, *found.risks.shape))

    def _of_imputed(self, model: BaseEstimator, X: TableLike, y: OutcomeLike, seed: int) -> Found:
        """Impute all that either model reads, analyse each table, and pool by Rubin's rules."""
        table = Table(BaseEstimator(), X, reset=True)
        arm, aside = (
            table.position(self.treatment, "treatment"),
            table.positions(model.auxiliary, "auxiliary"),
        )
        read = [arm, *censoring_positions(table, self.censoring)]
        if both := [table.names[k] for k in read if k in aside]:
            raise ValueError(
                f"{both} is in `auxiliary`, which stays out of the analysis. Take it out."
            )
        names = [table.names[k] for k in read]
        censoring = names[1:] or self.censoring
        if self.propensity is not None or is_auto(self.censoring):
            names += [name for k, name in enumerate(table.names) if k not in aside]
        if analysis_of(model).cause is None:
            model = clone(model).set_params(cause=self.cause)
        given = {"sample_weight": self.sample_weight, "cluster": self.cluster}
        plan = Plan.of(model, X, y, given, also=names)
        draws = plan.draw(
            model, seed if model.random_state is None else draw_entropy(model.random_state)
        )
        m = len(draws)
        own = replace(self, estimator=plan.template, treatment=names[0], censoring=censoring)
        if m == 1:
            return own._of_complete(*plan.table(), seed)
        # The variance within is a mean over the imputations, which can share the resamples.
        own = replace(
            own,
            n_jobs=1,
            verbose=0,
            n_bootstrap=max(self.n_bootstrap // m, min(self.n_bootstrap, 10)),
        )
        jobs = [
            partial(own._of_draw, plan, draw, (seed + k) % 2**31) for k, draw in enumerate(draws)
        ]
        every: list[Found] = run_each(
            jobs, self.n_jobs or model.n_jobs, self.verbose or model.verbose
        )
        return _pooled(every)._replace(imputed=(m, plan.n_imputed, plan.n_unknown))


def _mean_table(tables: list[pd.DataFrame]) -> pd.DataFrame:
    result = tables[0].copy()
    for name in result.columns.difference(["treatment", "covariate"]):
        mean = np.mean([own[name] for own in tables], axis=0)
        result[name] = mean if result[name].dtype.kind == "f" else mean.round().astype(int)
    return result


def _pooled(every: list[Found]) -> Found:
    first, m, draws = every[0], len(every), np.array([own.risks for own in every])
    within = np.concatenate([own.spread for own in every]) / np.sqrt(m)
    shares = []
    for base in (0, 1):
        values, errors = (own - base * own[:, [first.reference]] for own in (draws, within))
        shares.append(rubin(values, (errors**2).sum(axis=0, keepdims=True)).share.max())
    check_imputations(np.array(shares), ["a risk", "the effect"], m)
    return first._replace(
        risks=draws.mean(axis=0),
        spread=np.concatenate([within, between(draws)]),
        df=min(own.df for own in every),
        arms=_mean_table([own.arms for own in every]),
        balance=_mean_table([own.balance for own in every]),
        chance=None
        if first.chance is None
        else np.mean([np.asarray(own.chance) for own in every], axis=0),
    )
