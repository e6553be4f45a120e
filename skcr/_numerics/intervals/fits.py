"""The fitted curves of one group of intervals, and the test of several."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from skcr._numerics.core import (
    Spans,
    Stored,
    among_free,
    blocks,
    count_before,
    count_through,
    critical_value,
    divide,
    is_after,
    log_log_limits,
    pseudo_inverse,
)
from skcr._numerics.curves import AtRisk
from skcr._numerics.intervals.basis import Basis, Steps


def quadratic(matrix: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """Give c' matrix c for each column c of the `readings`."""
    return np.maximum(np.einsum("jt,jt->t", readings, matrix @ readings), 0)


@dataclass(frozen=True)
class Masses(Stored, stored_as="masses"):
    """Curves, as the `mass` on a `basis`. Only smooth ones have a `covariance` (q, q).

    `doubt` is the part of it that comes from what the visits leave open, in a sample of
    the effective `size`. `vague` lists the causes that have events in intervals, and `marks`
    has, for each of them, even quantiles of the visits that date them.
    """

    basis: Basis
    mass: np.ndarray
    covariance: np.ndarray | None = None
    doubt: np.ndarray | None = None
    size: float = np.inf
    vague: tuple[int, ...] = ()
    marks: tuple[np.ndarray, ...] = ()

    def risk(self, cause: int | None, times: np.ndarray) -> np.ndarray:
        """Give the curve of the cause at position `cause`. None is any event."""
        return np.clip(self.basis.risen(times, cause) @ self.basis.tails(self.mass), 0, 1)

    def variance(self, cause: int | None, times: np.ndarray, area: bool = False) -> np.ndarray:
        """Give the variance of a curve, or of the `area` under it."""
        variance = np.full(len(times), np.nan)
        if self.covariance is not None:
            for part in blocks(len(times), len(self.mass)):
                readings = self.basis.readings(times[part], cause, area)
                variance[part] = quadratic(self.covariance, readings)
        return variance

    def guessed(self, cause: int | None, times: np.ndarray, area: bool = False) -> np.ndarray:
        """Give the share of each variance that comes from what the visits leave open.

        The first few subjects' worth of it is left out, which any small sample has.
        """
        if self.doubt is None or not any(cause in (None, own) for own in self.vague):
            return np.zeros(len(times))
        doubt = quadratic(self.doubt, self.basis.readings(times, cause, area))
        return divide(doubt, self.variance(cause, times, area)) * (doubt > 1e-20) - 3 / self.size

    def determined(self, cause: int | None, times: np.ndarray) -> np.ndarray:
        """Mark the times at which the curve is clearly no guess."""
        return self.guessed(cause, times) < 0.15

    def leeway(self, cause: int | None, times: np.ndarray) -> np.ndarray:
        """Give the rise between the visits around each time, within which any shape must stay."""
        rise = np.full(len(times), 0.0 if self.marks else np.inf)
        for own, marks in zip(self.vague, self.marks):
            if cause in (None, own):
                # The third mark on each side, since a stray visit or two pin nothing down.
                before, after = count_through(marks, times) - 3, count_before(marks, times) + 2
                start = np.where(before < 0, 0, marks[np.maximum(before, 0)])
                stop = marks[np.minimum(after, len(marks) - 1)]
                between = np.abs(self.risk(own, stop) - self.risk(own, start))
                rise += np.where(after < len(marks), between, np.inf)
        return rise

    def span(self, cause: int | None, times: np.ndarray) -> np.ndarray:
        """Give the least and the most (2, T) that a curve of steps can be, wherever they are."""
        found = np.zeros((2, len(times)))
        for block, part in zip(self.basis.blocks, self.basis.parts):
            if isinstance(block, Steps) and cause in (None, block.cause):
                risen = np.append(0.0, np.cumsum(self.mass[part]))
                passed = count_through(block.stop, times)
                begun = is_after(times, np.append(block.start, 1e300)[passed])
                found += risen[np.array([passed, np.minimum(passed + begun, block.size)])]
        return np.minimum(found, 1)


@dataclass(frozen=True)
class IntervalFit(Stored, stored_as="interval curves"):
    """The `masses` of a group, whose subjects were last seen at the distinct `times`.

    `survival` is at those times, and `df` is that of the errors. With weights,
    `reverse_variance` is that of the log of the reverse Kaplan-Meier curve.
    """

    times: np.ndarray
    survival: np.ndarray
    at_risk: AtRisk
    masses: Masses
    df: float
    reverse_variance: np.ndarray | None = None

    def predict(self, cause: int | None, times: np.ndarray) -> np.ndarray:
        """Give the curve of the cause at position `cause`. None is any event."""
        return self.masses.risk(cause, times)

    def estimate(self, cause: int | None, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the curve and its variance."""
        return self.predict(cause, times), self.masses.variance(cause, times)

    def limits(
        self, cause: int, times: np.ndarray, risk: np.ndarray, error: np.ndarray, level: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give log(-log) limits of a `risk`, or of its average up to each time.

        A smooth curve comes so near 0 and 1 that those would span all values. So they reach at most
        twice as far as plain limits; and near those ends, at least as far as exact ones for no
        events.
        """
        bound = self.at_risk.bound(self.times, self.survival, times, level)
        return self._limits(risk, error, bound, level)

    def _limits(
        self, risk: np.ndarray, error: np.ndarray, bound: np.ndarray, level: float
    ) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = log_log_limits(risk, error, level, self.df)
        reach = 2 * critical_value(level, self.df) * error
        # A handful at risk gives a bound so wide that it serves only at the ends themselves.
        near = np.where(bound < 0.2, error, 0) + 1e-12
        return (
            np.minimum(np.maximum(lower, risk - reach), np.where(1 - risk <= near, 1 - bound, 1)),
            np.maximum(np.minimum(upper, risk + reach), np.where(risk <= near, bound, 0)),
        )

    def conditional(self, cause: int | None, spans: Spans) -> np.ndarray:
        """Give the risks (n, W) within the `spans`. None is of any cause."""
        risk = self.predict(cause, (ends := spans.ends).ravel()).reshape(ends.shape)
        return among_free(risk[:, 1:] - risk[:, :1], 1 - self.predict(None, spans.start)[:, None])

    def conditional_limits(self, cause: int, spans: Spans, level: float) -> np.ndarray:
        """Give their limits (2, n, W), from the delta method."""
        risk, masses = self.conditional(cause, spans), self.masses
        error = np.empty(risk.shape)
        for part in blocks(len(risk), len(masses.mass)):
            own, every = (masses.basis.readings(spans.start[part], k) for k in (cause, None))
            for w, stop in enumerate(spans.stop[part].T):
                slopes = masses.basis.readings(stop, cause) - own + risk[part, w] * every
                error[part, w] = np.sqrt(quadratic(np.asarray(masses.covariance), slopes))
        error = divide(error, 1 - self.predict(None, spans.start)[:, None])
        bound = self.at_risk.bound_within(self.times, self.survival, spans, level)
        return np.array(self._limits(risk, error, bound, level))

    def area(self, cause: int, horizon: float) -> tuple[float, float]:
        """Give the time lost up to `horizon`, and its variance."""
        nodes, weights = self.masses.basis.quadrature(horizon)
        variance = self.masses.variance(cause, np.array([horizon]), area=True)
        return weights @ self.predict(cause, nodes), variance[0]


def equal_heights(
    groups: list[Masses], cause: int | None, times: np.ndarray, shared: np.ndarray | None
) -> tuple[float, int]:
    """Give Wald's statistic and its df, for one mean height of the curves at some `times`.

    With clusters, `shared` is the covariance of all of the groups' masses, without their doubt.
    """
    readings = [own.basis.readings(times, cause).mean(axis=1, keepdims=True) for own in groups]
    heights = np.array([own.mass @ c[:, 0] for own, c in zip(groups, readings)])
    covariance = np.zeros((len(groups),) * 2)
    if shared is not None:
        every = block_diag(*readings)
        covariance = every.T @ (shared @ every)
    variances = [quadratic(np.asarray(own.covariance), c)[0] for own, c in zip(groups, readings)]
    np.fill_diagonal(covariance, variances)
    contrast = np.diff(np.eye(len(groups)), axis=0)
    inverse, rank = pseudo_inverse(contrast @ covariance @ contrast.T)
    gaps = contrast @ heights
    return (float(gaps @ inverse @ gaps) if rank else np.nan), rank
