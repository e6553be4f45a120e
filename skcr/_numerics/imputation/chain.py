"""The Gibbs sampler of Bartlett and Taylor (2016), with observed values as the candidates.

A completed column is held as the row that each value is taken from. Each round draws the models of
follow-up. Then, for each column with gaps, it offers each gap one observed value from every bin,
draws the model of that column, and chooses by the bin's chance times the outcome's likelihood.
"""

from copy import copy
from dataclasses import dataclass
from itertools import count
from typing import Self

import numpy as np
from scipy.special import chdtrc

from skcr._numerics.core import Index, bin_sum, blocks, independent_columns
from skcr._numerics.imputation.conditional import Conditional, choose
from skcr._numerics.imputation.course import Course
from skcr._numerics.imputation.scale import Scale
from skcr._numerics.imputation.terms import Terms

# A column's model gets curves and products only while it has so many observed values a parameter.
_ROWS_A_PARAMETER = 15


@dataclass(frozen=True)
class Gap:
    """A `column` that is missing in some `rows`, which come in order of their subject.

    `bins` (n,) places each row that has a value on the `scale`, and the `donors` are those that may
    lend theirs, in order of bin. Each bin adds `stride` to the number of the stratum.
    """

    column: int
    scale: Scale
    bins: np.ndarray
    donors: np.ndarray
    rows: np.ndarray
    stride: int


@dataclass(frozen=True)
class Setting:
    """All that stays as it is. Of the `terms`, the hazards have the first `n_hazard`.

    `leading` marks those that every column's model has. `subject` and `unit` number each row's
    subject and cluster, and `first` picks one row a subject. `stratum` lacks the gaps' part, and
    `possible` marks the strata that have been seen. `sets` are strata too many to be terms.
    """

    terms: Terms
    n_hazard: int
    leading: np.ndarray
    gaps: list[Gap]
    weight: np.ndarray
    subject: np.ndarray
    first: Index
    unit: np.ndarray
    stratum: np.ndarray
    possible: np.ndarray
    sets: np.ndarray | None


class Chain:
    """The present `source` of each column's values, and the `courses` of events and censoring."""

    def __init__(
        self, setting: Setting, source: dict[int, np.ndarray], courses: list[Course]
    ) -> None:
        self.setting, self.source, self.courses = setting, source, courses
        size, n = len(setting.terms.products), len(setting.weight)
        self._values = setting.terms.read(range(size), source) if size else np.empty((0, n))
        self._using = [setting.terms.using(gap.column) for gap in setting.gaps]
        self._prior = _prior(self._values[: setting.n_hazard])
        self._predictors, self._models = [], []
        self._curvatures: list[np.ndarray | None] = [None] * len(setting.gaps)
        for gap, using in zip(setting.gaps, self._using):
            predictors, scores = self._choose_model(gap, using)
            size = len(predictors) + (len(predictors) + len(scores)) * (setting.sets is not None)
            self._predictors.append(predictors)
            self._models.append(Conditional.start(scores, gap.scale.shares, size))

    def _choose_model(self, gap: Gap, using: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Give the terms that a column is modelled on, and its scores."""
        leading, features = self.setting.leading, gap.scale.features
        order = np.argsort(~leading, kind="stable")
        order = order[~np.isin(order, using)]
        Z = self._values[order]
        # What the earlier terms all but explain would only add noise.
        order = order[independent_columns(Z @ Z.T / Z.shape[1], 1.0, 0.01)]
        room, least = len(gap.donors) / _ROWS_A_PARAMETER, len(features) if gap.scale.nominal else 1
        if len(order) * least > room:
            return order[leading[order]], features[:least]
        return order, features[: max(least, 2 if 2 * len(order) <= room else 1)]

    def copy(self) -> Self:
        """Give one that can move on by itself."""
        other, moving = copy(self), [gap.column for gap in self.setting.gaps]
        other.source = self.source | {k: self.source[k].copy() for k in moving}
        other.courses, other._values = [own.copy() for own in self.courses], self._values.copy()
        other._models, other._curvatures = list(self._models), list(self._curvatures)
        return other

    def _strata(self) -> np.ndarray:
        parts = (g.stride * g.bins[self.source[g.column]] for g in self.setting.gaps if g.stride)
        return sum(parts, self.setting.stratum)

    def settle(self, rounds: int, rng: np.random.Generator) -> Self:
        """Leave the start behind. The model of censoring stays only if it depends on the gaps."""
        for done in range(rounds):
            self._curvatures = [None] * len(self._curvatures)
            self._round(rng)
            if done == rounds // 3 and len(self.courses) > 1:
                fixed, moves = self.courses[1].n_fixed, any(g.stride for g in self.setting.gaps)
                terms = sorted({j for own in self._using for j in own if j < fixed})
                if not (
                    moves or (terms and chdtrc(len(terms), self.courses[1].departure(terms)) < 1e-3)
                ):
                    self.courses = self.courses[:1]
        return self

    def run(self, rounds: int, rng: np.random.Generator) -> np.ndarray:
        """Go on, and give the trace (rounds, ...).

        It has the mean of each column's imputed values, the share of each cause among the unknown
        ones, and the fitted coefficients.
        """
        trace, course = [], self.courses[0]
        vague, K = course.given > course.n_causes, course.n_causes
        for _ in range(rounds):
            self._round(rng)
            means = [
                gap.scale.features[:1, gap.bins[self.source[gap.column][gap.rows]]].sum()
                / len(gap.rows)
                for gap in self.setting.gaps
            ]
            shares = np.bincount(course.status[vague], minlength=K + 1)[1:] / max(vague.sum(), 1)
            trace.append(np.concatenate([means, shares, course.estimate.ravel()]))
        return np.array(trace)

    def _round(self, rng: np.random.Generator) -> None:
        setting, X = self.setting, self._values[: self.setting.n_hazard]
        n_units = setting.unit.max() + 1
        for course in self.courses:
            p, noise = course.coef.shape[1], rng.normal(size=n_units)[setting.unit]
            course.draw(X[:p], self._strata(), setting.weight, noise, self._prior[:p, :p], rng)
        # A fit with random weights is a draw of the parameters (Rubin's Bayesian bootstrap).
        weights = (setting.weight * rng.exponential(size=n_units)[setting.unit] for _ in count())
        for j in range(len(setting.gaps)):
            self._impute(j, next(weights), rng)
        self.courses[0].redraw(X, self._strata(), weights, rng)

    def _logits(
        self, j: int, weight: np.ndarray, subjects: np.ndarray, likelihood: np.ndarray
    ) -> np.ndarray:
        """Fit a column's model, and give the log chances (G, g) of the `subjects` with a gap."""
        setting, gap, model = self.setting, self.setting.gaps[j], self._models[j]
        Z = self._values[self._predictors[j]][:, setting.first]
        bins = gap.bins[self.source[gap.column][setting.first]]
        if setting.sets is not None:
            # The means of the set's other members stand in for a term of each set.
            own, sets = np.vstack([model.scores[:, bins], Z]), setting.sets[setting.first]
            sums = bin_sum(sets, own, sets.max() + 1)[:, sets] - own
            Z = np.vstack([Z, sums / np.bincount(sets)[sets]])
        self._models[j], self._curvatures[j] = model.fitted(
            Z,
            bins,
            weight[setting.first],
            curvature=self._curvatures[j],
            hidden=(subjects, likelihood),
        )
        return self._models[j].logits(Z[:, subjects])

    def _impute(self, j: int, weight: np.ndarray, rng: np.random.Generator) -> None:
        setting, gap, using = self.setting, self.setting.gaps[j], self._using[j]
        source, G = self.source[gap.column], len(gap.scale.centres)
        new = np.append(True, np.diff(setting.subject[gap.rows]) > 0)
        owner, present, g = np.cumsum(new) - 1, source[gap.rows[new]], int(new.sum())
        size = np.bincount(gap.bins[gap.donors], minlength=G)[:, None]
        offers = gap.donors[
            np.cumsum(size)[:, None] - size + (rng.random((G, g)) * size).astype(np.intp)
        ]
        offers[gap.bins[present], np.arange(g)] = present
        changed, strata = [k for k in using if k < setting.n_hazard], self._strata()
        likelihood = np.zeros((G, len(owner)))
        for part in blocks(len(owner), G):
            rows, stratum = gap.rows[part], strata[None, gap.rows[part]]
            offered = {k: own[None, rows] for k, own in self.source.items()}
            offered[gap.column] = offers[:, owner[part]]
            terms = setting.terms.read(changed, offered)
            # A value is never taken if a term, such as the log of a sum, does not exist for it.
            barred = ~np.isfinite(terms).all(axis=0)
            terms[:, barred] = 0.0
            if gap.stride:
                stratum = stratum + gap.stride * (np.arange(G)[:, None] - gap.bins[source[rows]])
                barred |= ~setting.possible[stratum]
            for course in self.courses:
                p = course.coef.shape[1]
                own = [k for k in changed if k < p]
                X = self._values[:p, rows]
                likelihood[:, part] += course.log_likelihood(
                    rows, X, own, terms[: len(own)], stratum
                )
            likelihood[:, part] -= 1e100 * barred
        likelihood = likelihood if g == len(owner) else bin_sum(owner, likelihood, g)
        logits = likelihood + self._logits(j, weight, setting.subject[gap.rows[new]], likelihood)
        source[gap.rows] = offers[choose(logits, rng.random(g)), np.arange(g)][owner]
        chosen = {k: own[gap.rows] for k, own in self.source.items()}
        self._values[np.array(using, dtype=np.intp)[:, None], gap.rows] = setting.terms.read(
            using, chosen
        )


def _prior(X: np.ndarray) -> np.ndarray:
    """Give a weak prior's precision, for standardised X (p, n), against levels without events.

    It is a quarter of one event's information, and an error of 3 for the effect of a mark.
    """
    low, high = X.min(axis=1, keepdims=True), X.max(axis=1, keepdims=True)
    marks = ((low == X) | (high == X)).all(axis=1) * np.maximum(high - low, 1)[:, 0] ** 2
    return X @ X.T / X.shape[1] / 4 + np.diag(1e-3 + marks / 9)


def slowness(traces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the share of a deviation that outlasts a round, and its error, from (m, rounds, ...)."""
    before, after = (own - own.mean(axis=(0, 1)) for own in (traces[:, :-1], traces[:, 1:]))
    size = (before**2).sum(axis=(0, 1))
    size = np.where(size > 1e-20, size, np.inf)
    slope, count = (before * after).sum(axis=(0, 1)) / size, before.shape[0] * before.shape[1]
    return slope, np.sqrt(
        ((after - slope * before) ** 2).sum(axis=(0, 1)) / max(count - 2, 1) / size
    )
