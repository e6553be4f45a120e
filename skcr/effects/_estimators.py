"""The four estimators of each arm's risk."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from skcr._checks import review_sample
from skcr._input import Table, match_labels, take_rows
from skcr._numerics.core import sort_key, split_rows, standardize
from skcr._numerics.curves import RiskTable, incidence_influence
from skcr._numerics.hazards import HazardProblem, RiskSets, standardized_influence
from skcr._pipelines import final_step
from skcr._resampling import run_jobs
from skcr.effects._models import Question, counterfactuals, fit_outcome, propensities
from skcr.effects._study import Study
from skcr.estimators import CauseSpecificCoxRegressor
from skcr.inference import compute_pseudo_values
from skcr.outcomes import cause_position


class Answer(NamedTuple):
    """The `risks` (arms, T), with any `influence` (n, arms, T) and `chance` (n, arms)."""

    risks: np.ndarray
    influence: np.ndarray | None = None
    chance: np.ndarray | None = None
    fitted: BaseEstimator | None = None


@dataclass(frozen=True)
class Analysis:
    """A question, and the models that it is answered with."""

    question: Question
    estimator: BaseEstimator | None
    propensity: BaseEstimator | None

    @property
    def method(self) -> str:
        """Name the estimator."""
        if self.estimator is None:
            return "crude" if self.propensity is None else "weighted"
        return "standardised" if self.propensity is None else "doubly robust"

    @property
    def has_influence(self) -> bool:
        """Whether its errors need no bootstrap."""
        model = self.estimator
        plain = (
            isinstance(model, CauseSpecificCoxRegressor)
            and not model.alpha
            and not model.time_terms
        )
        return (model is None) == (self.propensity is None) or (plain and self.propensity is None)

    def __call__(
        self, study: Study, seed: int, influence: bool = False, n_jobs: int | None = None
    ) -> Answer:
        """Fit everything, and estimate."""
        if self.estimator is None:
            chance = (
                None
                if self.propensity is None
                else propensities(self.propensity, study, study, seed)
            )
            return _by_arm(study, self.question, chance)
        if self.propensity is not None:
            return self._doubly_robust(study, seed, n_jobs)
        fitted = fit_outcome(self.estimator, study, seed)
        answer = _mean(counterfactuals(fitted, study, self.question), study)
        through = _cox_influence(fitted, study, self.question) if influence else 0.0
        return Answer(answer.risks, np.asarray(answer.influence) + through, None, fitted)

    def replicate(self, study: Study, counts: np.ndarray, seed: int) -> np.ndarray:
        """Give the risks of one bootstrap sample."""
        drawn = study.take(np.repeat(np.arange(len(counts)), counts))
        if len(np.unique(drawn.arm)) < len(study.labels):
            raise ValueError("an arm was missing from the resample.")
        return self(drawn, seed).risks

    def _held_out(self, study: Study, held: np.ndarray, seed: int) -> tuple:
        train, test = study.take(np.flatnonzero(~held)), study.take(np.flatnonzero(held))
        chance = propensities(self.propensity, train, test, seed)
        return counterfactuals(
            fit_outcome(self.estimator, train, seed), test, self.question
        ), chance

    def _doubly_robust(self, study: Study, seed: int, n_jobs: int | None) -> Answer:
        """Average m(a, x) + [in arm a] (pseudo-value - m(a, x)) / P(a | x), cross-fitted."""
        question, n = self.question, len(study.arm)
        table = getattr(final_step(self.estimator, fitted=False), "life_table", None)
        position = cause_position(question.cause, study.outcome.causes)
        values = compute_pseudo_values(
            study.outcome, question.times, position, question.area, table, study.weight, study.arm
        )
        terms, chance = (
            np.empty((n, len(study.labels), len(question.times))),
            np.empty((n, len(study.labels))),
        )
        folds = [study.fold == f for f in np.unique(np.asarray(study.fold))]
        jobs = [partial(self._held_out, study, held, seed) for held in folds]
        results = run_jobs(jobs, n_jobs, 0, "Cross-fitting")
        for held, (predicted, own_chance) in zip(folds, results):
            terms[held], chance[held] = predicted, own_chance
        own = np.arange(n), study.arm
        terms[own] += (values - terms[own]) / chance[own][:, None]
        return _mean(terms, study)._replace(chance=chance)


def _mean(terms: np.ndarray, study: Study) -> Answer:
    mean = np.tensordot(study.share, terms, 1)
    return Answer(mean, (terms - mean) * study.share[:, None, None])


def _by_arm(study: Study, question: Question, chance: np.ndarray | None) -> Answer:
    """Give each arm's Aalen-Johansen estimate, weighted by 1 / `chance` if given."""
    outcome, weight, n = study.outcome, study.weight, len(study.arm)
    if chance is not None:
        weight = study.share / chance[np.arange(n), study.arm]
    review_sample(replace(study.sample, weight=weight))
    risks = np.empty((len(study.labels), len(question.times)))
    influence, code = (
        np.zeros((n, *risks.shape)),
        cause_position(question.cause, outcome.causes) + 1,
    )
    for a, rows in enumerate(split_rows(study.arm)):
        own, own_weight = outcome.take(rows), None if weight is None else weight[rows]
        table = RiskTable(own.time, own.status, len(own.causes), own_weight, own.entry)
        risks[a], influence[rows, a] = incidence_influence(
            table, code, question.times, question.area
        )
    return Answer(risks, influence, chance)


def _cox_influence(model: BaseEstimator, study: Study, question: Question) -> np.ndarray:
    """Give the influences (n, arms, T) through a plain Cox model's coefficients and baselines."""

    def rows(X: object) -> tuple[np.ndarray, np.ndarray | None]:
        terms = model.design_matrix(X).to_numpy()
        if model.strata is None:
            return terms, None
        table = Table(BaseEstimator(), X, reset=True)
        column = table.column(table.position(model.strata, "strata"))
        return terms, match_labels(column, model.strata_.tolist(), "stratum")

    (terms, stratum), outcome = rows(study.assigned(None)), study.outcome.observed()
    order = np.argsort(sort_key(stratum, outcome.time))
    outcome, design, solutions = outcome.take(order), standardize(terms[order]), []
    shared = {"entry": outcome.entry, "stratum": take_rows(stratum, order)}
    for k, coef in enumerate(model.coef_):
        event, weight = outcome.status == k + 1, take_rows(study.weight, order)
        sets = RiskSets(outcome.time, event, weight, efron=model.ties == "efron", **shared)
        solutions.append(HazardProblem(design, sets).solve(coef, 0, model.tol))
    asked = *question.quadrature(model.times_, 50), cause_position(question.cause, outcome.causes)
    arms = range(len(study.labels))
    found = [
        standardized_influence(solutions, rows(study.assigned(a)), study.share, *asked)
        for a in arms
    ]
    return np.stack(found, axis=1)[np.argsort(order)]
