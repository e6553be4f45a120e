"""Fitted Cox and Fine-Gray models, which predict curves."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import cast

import numpy as np
from scipy.special import log_ndtr

from skcr._numerics.core import (
    Fit,
    Index,
    Spans,
    Stored,
    as_dense,
    capped_exp,
    centred_product,
    count_through,
    hazard_limits,
    prepend,
    read_step,
    risk_limits,
)
from skcr._numerics.hazards.baseline import Baseline
from skcr._numerics.hazards.curve_errors import cox_errors, fine_gray_errors
from skcr._numerics.hazards.curve_variance import CurveVariance
from skcr._numerics.hazards.product_limit import product_limit
from skcr._numerics.hazards.spans import span_errors, span_risks
from skcr._numerics.hazards.varying_curves import varying_cumulative_hazard, varying_curves


class _HazardFit(Fit):
    """What the two models share. The last q covariates are multiplied by `functions` (m, q)."""

    functions: np.ndarray
    baseline: Baseline
    center: np.ndarray
    takes_sparse = True

    @property
    def time_functions(self) -> np.ndarray:
        return self.functions if self.functions.size else np.empty((1, 0))

    @property
    def _n_fixed(self) -> int:
        return self.coef.shape[-1] - self.time_functions.shape[1]

    def _by_stratum(
        self, rows: tuple, times: np.ndarray
    ) -> Iterator[tuple[Index, int, np.ndarray, slice, np.ndarray]]:
        """Yield the rows, code and centred terms of each stratum, its jumps, and those reached."""
        for own, part in self.baseline.by_stratum(rows[1]):
            if (reached := count_through(self.baseline.times[part], times)).any():
                centred = as_dense(rows[0][own]) - self.center
                yield own, int(self.baseline.strata[part.start]), centred, part, reached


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

    def curve_limits(
        self, variance: Stored, rows: tuple, times: np.ndarray, cause: int, z: np.ndarray
    ) -> np.ndarray:
        """Give Wald limits of log L(t | x), as risks."""
        limits = np.zeros((2, rows[0].shape[0], len(times)))
        for own, code, X, part, reached in self._by_stratum(rows, times):
            jumps = capped_exp(self.baseline.log_hazard[:, part])
            error = fine_gray_errors(cast(CurveVariance, variance), code, X, jumps, part, reached)
            hazard = np.outer(capped_exp(X @ self.coef), prepend(0.0, np.cumsum(jumps))[reached])
            limits[:, own] = hazard_limits(hazard, z[own] * error)
        return limits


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
            (hazard, ties), reached = (
                self._jumps(part),
                count_through(self.baseline.times[part], times),
            )
            if self.functions.size:
                slopes = self.coef[:, k:, None] * self.functions[part].T
                terms = varying[own], slopes
                result[own] = varying_curves(risk[own], *terms, hazard, reached, cause, ties)
            else:
                result[own] = product_limit(risk[own], hazard, reached, cause, ties)
        return result

    def curve_limits(
        self, variance: Stored, rows: tuple, times: np.ndarray, cause: int, z: np.ndarray
    ) -> np.ndarray:
        """Give Wald limits of log(-log(1 - F)), as risks; plain ones where F is 1."""
        F = self.curves(rows[0], rows[1], times, cause)
        margin = np.zeros(F.shape)
        for own, code, X, part, reached in self._by_stratum(rows, times):
            terms = X, capped_exp(np.minimum(X @ self.coef.T, 100))
            errors = cox_errors(
                cast(CurveVariance, variance), code, terms, self._jumps(part), part, reached, cause
            )
            margin[own] = z[own] * errors
        return risk_limits(F, margin)

    def _jumps(self, part: slice) -> tuple[np.ndarray, np.ndarray | None]:
        ties = self.baseline.ties
        return capped_exp(self.baseline.log_hazard[:, part]), None if ties is None else ties[
            :, part
        ]

    def conditional(self, rows: tuple, spans: Spans, cause: int | None) -> np.ndarray:
        """The product starts afresh at each row's start, so its earlier risk does not matter."""
        k, result = self._n_fixed, np.empty(spans.stop.shape)
        linear, varying = _split(rows[0], self.center, self.coef.T, k)
        for own, part in self.baseline.by_stratum(rows[1]):
            reached, timed = count_through(self.baseline.times[part], spans.take(own).ends), None
            if self.functions.size:
                timed = varying[own], self.coef[:, k:, None] * self.functions[part].T
            result[own] = span_risks(
                capped_exp(linear[own]), timed, self._jumps(part), reached, cause
            )
        return result

    def conditional_limits(
        self, variance: Stored, rows: tuple, spans: Spans, cause: int, z: np.ndarray
    ) -> np.ndarray:
        """A span without any event of the cause gets the exact upper limit for none."""
        found = np.zeros((3, *spans.stop.shape))
        found[2] = np.inf
        for own, code, X, part, _ in self._by_stratum(rows, np.array([np.inf])):
            terms = X, capped_exp(np.minimum(X @ self.coef.T, 100))
            reached = count_through(self.baseline.times[part], spans.take(own).ends)
            found[:, own] = span_errors(
                cast(CurveVariance, variance), code, terms, self._jumps(part), part, reached, cause
            )
        lower, upper = risk_limits(found[0], z * found[1])
        bound = -np.expm1(log_ndtr(-z) * found[2]) * (spans.stop > spans.start[:, None])
        return np.array([lower, np.where(found[0] > 0, upper, bound)])


def _split(
    X: np.ndarray, center: np.ndarray, coef: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray]:
    """Give the linear predictor of the first k columns of X, and the others centred."""
    fixed = X if k == len(center) else X[:, :k]
    return centred_product(fixed, center[:k], coef[:k]), as_dense(X[:, k:]) - center[k:]
