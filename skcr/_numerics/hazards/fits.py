"""Fitted Cox and Fine-Gray models, which predict curves."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from skcr._numerics.core import (
    Fit,
    Index,
    Segments,
    Stored,
    as_dense,
    capped_exp,
    centred_product,
    count_through,
    distinct,
    read_step,
    sort_key,
    split_rows,
)
from skcr._numerics.hazards.problem import HazardSolution
from skcr._numerics.hazards.product_limit import product_limit
from skcr._numerics.hazards.varying_curves import varying_cumulative_hazard, varying_curves


@dataclass(frozen=True)
class Baseline(Stored, stored_as="baseline"):
    """The jumps of K hazards, `log_hazard` (K, m), at m sorted pairs of `strata` and `times`."""

    strata: np.ndarray
    times: np.ndarray
    log_hazard: np.ndarray
    # The number of events behind each jump, where Efron's method has met ties.
    ties: np.ndarray | None = None

    @classmethod
    def of(cls, solutions: list[HazardSolution]) -> Self:
        """Put the baselines of K solutions on one grid."""
        every = [solution.problem.sets for solution in solutions]
        stratified = any(sets.strata.any() for sets in every)
        keys = [sort_key(sets.strata if stratified else None, sets.times) for sets in every]
        # Each cause's keys are sorted already, which a stable sort turns to account.
        grid = distinct(np.sort(np.concatenate(keys), kind="stable"))
        log_hazard = np.full((len(keys), len(grid)), -np.inf)
        tied = any(sets.ties is not None for sets in every)
        ties = np.ones(log_hazard.shape, dtype=np.int32) if tied else None
        for k, (sets, solution) in enumerate(zip(every, solutions)):
            at = np.searchsorted(grid, keys[k]) if len(keys) > 1 else slice(None)
            log_hazard[k, at] = solution.found.point.log_hazard
            if ties is not None and sets.ties is not None:
                ties[k, at] = sets.ties.count
        # `sort_key` holds the stratum as the real part, and the time as the imaginary one.
        times = grid.imag.copy() if stratified else grid
        return cls((grid.real * stratified).astype(np.int32), times, log_hazard, ties)

    def by_stratum(self, stratum: np.ndarray | None) -> Iterator[tuple[Index, slice]]:
        """Pair the rows of each stratum with its stretch of the grid."""
        for code, own in enumerate(split_rows(stratum)):
            if isinstance(own, slice) or len(own):
                yield own, slice(*np.searchsorted(self.strata, [code, code + 1]))

    def shifted(self, shift: np.ndarray, cumulative: bool) -> np.ndarray:
        """Give the jumps over exp(shift), or their running sum in each stratum, (K, m)."""
        with np.errstate(over="ignore"):
            jumps = np.exp(self.log_hazard - shift)
        runs = Segments(self.strata, len(self.strata))
        return runs.accumulate(jumps)[:, :-1] if cumulative else jumps


class _HazardFit(Fit):
    """What the two models share. The last q covariates are multiplied by `functions` (m, q)."""

    functions: np.ndarray
    takes_sparse = True

    @property
    def time_functions(self) -> np.ndarray:
        return self.functions if self.functions.size else np.empty((1, 0))

    @property
    def _n_fixed(self) -> int:
        return self.coef.shape[-1] - self.time_functions.shape[1]


@dataclass(frozen=True)
class FineGrayFit(_HazardFit, stored_as="fine-gray"):
    """Coefficients (p,), and the subdistribution hazard at covariates `center`.

    The last q covariates are multiplied by `functions` (m, q) of the baseline's times.
    """

    coef: np.ndarray
    center: np.ndarray
    baseline: Baseline
    functions: np.ndarray
    ratio_name = "Subdistribution hazard ratio"

    def at_zero(self, cumulative: bool) -> np.ndarray:
        """Give the hazard at covariates 0, (1, m)."""
        fixed, varying = np.split(self.center * self.coef, [self._n_fixed])
        return self.baseline.shifted(fixed.sum() + self.functions @ varying, cumulative)

    def curves(
        self, X: np.ndarray, stratum: np.ndarray | None, times: np.ndarray, cause: int | None
    ) -> np.ndarray:
        """Give F(t | x) = 1 - exp(-sum over s <= t of exp(x(s)'b) dL(s)), as (n, T)."""
        linear, varying = _split(X, self.center, self.coef, self._n_fixed)
        hazard = np.zeros((len(linear), len(times)))
        for own, part in self.baseline.by_stratum(stratum):
            grid, jumps = self.baseline.times[part], self.baseline.log_hazard[0, part]
            if self.functions.shape[1]:
                terms = varying[own], self.functions[part] * self.coef[self._n_fixed :]
                reached = count_through(grid, times)
                hazard[own] = varying_cumulative_hazard(linear[own], *terms, jumps, reached)
            else:
                baseline = read_step(grid, np.cumsum(capped_exp(jumps)), times)
                hazard[own] = np.multiply.outer(capped_exp(linear[own]), baseline)
        np.expm1(np.negative(hazard, out=hazard), out=hazard)
        return np.subtract(0.0, hazard, out=hazard)


@dataclass(frozen=True)
class CoxFit(_HazardFit, stored_as="cox"):
    """Coefficients (K, p), and each cause's hazard at covariates `center`.

    The last q covariates are multiplied by `functions` (m, q) of the baseline's times.
    """

    coef: np.ndarray
    center: np.ndarray
    baseline: Baseline
    functions: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    ratio_name = "Hazard ratio"

    def at_zero(self, cumulative: bool) -> np.ndarray:
        """Give the hazards at covariates 0, (K, m)."""
        fixed, varying = np.split(self.center * self.coef, [self._n_fixed], axis=1)
        shift = fixed.sum(axis=1, keepdims=True) + (
            varying @ self.functions.T if varying.size else 0
        )
        return self.baseline.shifted(shift, cumulative)

    def curves(
        self, X: np.ndarray, stratum: np.ndarray | None, times: np.ndarray, cause: int | None
    ) -> np.ndarray:
        """Give a cause's curves, or the survival for None, as (n, T); see `product_limit`."""
        k, result = self._n_fixed, np.empty((X.shape[0], len(times)))
        linear, varying = _split(X, self.center, self.coef.T, k)
        risk = capped_exp(linear)
        for own, part in self.baseline.by_stratum(stratum):
            hazard = capped_exp(self.baseline.log_hazard[:, part])
            reached = count_through(self.baseline.times[part], times)
            ties = None if self.baseline.ties is None else self.baseline.ties[:, part]
            if self.functions.size:
                slopes = self.coef[:, k:, None] * self.functions[part].T
                terms = varying[own], slopes
                result[own] = varying_curves(risk[own], *terms, hazard, reached, cause, ties)
            else:
                result[own] = product_limit(risk[own], hazard, reached, cause, ties)
        return result


def _split(
    X: np.ndarray, center: np.ndarray, coef: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the linear predictor of the first k columns of X, and the others centred."""
    fixed = X if k == len(center) else X[:, :k]
    return centred_product(fixed, center[:k], coef[:k]), as_dense(X[:, k:]) - center[k:]
