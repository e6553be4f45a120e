"""The likelihood of transitions that are not all seen: a sum over each row's paths."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from skcr._numerics.rates import Cumulative, Likelihood, Rate, Sums
from skcr._numerics.states.paths import Paths


class StateLikelihood(Likelihood):
    """A path gives the hazards of the transitions that it makes, times exp(-those that it runs).

    A row's score is then the mean of its paths' scores, by their chances. Its information is the
    mean of theirs, less the variance of those scores (Louis, 1982).
    """

    blocks: list[Paths]

    @cached_property
    def _at_events(self) -> list[list[np.ndarray]]:
        return [
            [clock.functions(spell.at) for clock, spell in zip(self.clocks, block.spells)]
            for block in self.blocks
        ]

    def terms(self, coef: np.ndarray, curved: bool) -> Iterator[Sums]:
        rates = self.rates(coef)
        for block, at_events in zip(self.blocks, self._at_events):
            with np.errstate(all="ignore"):
                sums = self._sums(block, *self._paths(block, rates, at_events), curved)
            yield sums

    def by_row(self, coef: np.ndarray) -> np.ndarray:
        """Give each row's log-likelihood, without its weight, and its chance of illness; (2, n)."""
        rates, found = self.rates(coef), []
        for block, at_events in zip(self.blocks, self._at_events):
            with np.errstate(all="ignore"):
                values, chance = _mix(block, self._paths(block, rates, at_events)[0])
            ill = block.spells[-1].paths
            found.append([values, np.bincount(block.row[ill], chance[ill], len(values))])
        return np.concatenate(found, axis=1)

    def _paths(
        self, block: Paths, rates: list[Rate], at_events: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, list[Cumulative]]:
        """Give the paths' log-likelihoods, their scores (P, paths), and the cumulative hazards."""
        logs, each = block.log_size.copy(), []
        scores = np.zeros((self.parts[-1].stop, len(logs)))
        for rate, part, spell, Z, functions in zip(
            rates, self.parts, block.spells, block.terms(), at_events
        ):
            each.append(own := Cumulative(rate, spell.windows, Z))
            slopes = functions[rate.which] * own.columns.take(spell.events, axis=1)
            # Only a hazard far too steep for its cells gives a negative integral.
            logs[spell.paths] -= np.where(own.value < -1e-4, np.nan, own.value)
            logs[spell.paths][spell.events] += rate.theta @ slopes
            np.negative(own.slopes(), out=scores[part, spell.paths])
            scores[part, spell.paths][:, spell.events] += slopes
        return logs, scores, each

    def _sums(
        self,
        block: Paths,
        logs: np.ndarray,
        scores: np.ndarray,
        each: list[Cumulative],
        curved: bool,
    ) -> Sums:
        (values, chance), size = _mix(block, logs), len(scores)
        complete, missing = np.zeros((2, size, size))
        shape = len(logs), len(values)
        means = scores @ sparse.csr_array((chance, block.row, np.arange(len(logs) + 1)), shape)
        if not curved:
            return Sums(float(block.weight @ values), means, complete, missing)
        weight = chance * block.weight[block.row]
        for own, part, spell in zip(each, self.parts, block.spells):
            complete[part, part] = own.curvature(weight[spell.paths])
        if block.hidden:
            scores -= means.take(block.row, axis=1)
            scores *= np.sqrt(weight)
            missing = scores @ scores.T
        return Sums(float(block.weight @ values), means @ block.weight, complete, missing)


def _mix(block: Paths, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's log-likelihood, and each path's chance within its row."""
    top = np.full(len(block.weight), -np.inf)
    np.maximum.at(top, block.row, logs)
    chance = np.exp(logs - top[block.row])
    total = np.bincount(block.row, chance, len(top))
    return top + np.log(total), chance / total[block.row]
