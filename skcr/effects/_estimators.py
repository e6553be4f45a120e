"""The four estimators of each arm's risk."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from skcr._checks import check_groups_followed, check_total, review_sample, without
from skcr._numerics.core import scale_rows, split_rows, sum_by
from skcr._numerics.curves import RiskTable, incidence_influence
from skcr._pipelines import final_step
from skcr._resampling import run_jobs
from skcr._sample import Sample
from skcr.effects._influence import is_plain, model_influence
from skcr.effects._models import Question, counterfactuals, fit_outcome, propensities
from skcr.effects._study import Study
from skcr.inference import IntervalValues, compute_pseudo_values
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
        if self.propensity is not None:
            return self.estimator is not None
        return self.estimator is None or is_plain(self.estimator)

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
        through = model_influence(fitted, study, self.question) if influence else 0.0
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
        fitted = fit_outcome(self.estimator, train, seed)
        # This estimate allows for a model that is wrong in some rows.
        with without(check_total):
            return counterfactuals(fitted, test, self.question), chance

    def _doubly_robust(self, study: Study, seed: int, n_jobs: int | None) -> Answer:
        """Average m(a, x) + [in arm a] (pseudo-value - m(a, x)) / P(a | x), cross-fitted.

        For the members of arm b, m is averaged over them, and the rest is times P(b | x) / P(b).
        """
        question, n = self.question, len(study.arm)
        table = getattr(final_step(self.estimator, fitted=False), "life_table", None)
        position = cause_position(question.cause, study.outcome.causes)
        values = compute_pseudo_values(
            study.outcome,
            question.times,
            position,
            question.area,
            table,
            study.weight,
            study.censoring_group,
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
        size = 1.0 if study.target is None else study.share @ (study.arm == study.target)
        mend = np.zeros(terms.shape)
        mend[own] = scale_rows(study.share * study.odds(chance) / size, values - terms[own])
        risks = np.tensordot(study.target_share, terms, 1) + mend.sum(axis=0)
        return Answer(risks, (terms - risks) * study.target_share[:, None, None] + mend, chance)


def _mean(terms: np.ndarray, study: Study) -> Answer:
    mean = np.tensordot(study.target_share, terms, 1)
    return Answer(mean, (terms - mean) * study.target_share[:, None, None])


def group_curves(sample: Sample, question: Question) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's group's estimate, and terms whose squares add to its variance; (n, T)."""
    outcome, weight, asked = sample.outcome, sample.weight, (question.times, question.area)
    cause = cause_position(question.cause, outcome.causes)
    if outcome.kind == "interval":
        (curves := IntervalValues(sample)).review(question.times, cause, question.area)
        return curves.estimate(question.times, cause, question.area)
    values, within = np.empty((2, len(outcome), len(question.times)))
    for rows in split_rows(sample.rows.group):
        own, own_weight = outcome.take(rows), None if weight is None else weight[rows]
        table = RiskTable(own.time, own.status, len(own.causes), own_weight, own.entry)
        values[rows], within[rows] = incidence_influence(table, cause + 1, *asked)
    return values, within


def _by_arm(study: Study, question: Question, chance: np.ndarray | None) -> Answer:
    """Give each arm's own curve, weighted by the `chance` of that arm if given.

    With several censoring groups in an arm, it is the mean of theirs.
    """
    outcome, weight, n, group = study.outcome, study.weight, len(study.arm), study.censoring_group
    if chance is not None:
        weight = study.share * study.odds(chance)
    review_sample(replace(study.sample, weight=weight))
    if study.censoring is not None:
        check_groups_followed(outcome, group, question.times.max())
    share = np.ones(n) if weight is None else weight
    share = share / np.bincount(study.arm, share)[study.arm]
    values, within = group_curves(Sample.of(outcome, weight, group), question)
    within = scale_rows(np.bincount(group, share)[group], within)
    # Taking one group's values as the origin keeps a lone group's exactly as they are.
    risks = values[np.unique(study.arm, return_index=True)[1]]
    risks = risks + sum_by(study.arm, scale_rows(share, values - risks[study.arm]))
    influence = np.zeros((n, *risks.shape))
    influence[np.arange(n), study.arm] = within + scale_rows(share, values - risks[study.arm])
    return Answer(risks, influence, chance)
