"""What every family's fitted model is, and what it can be asked."""

from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar, cast

import numpy as np

from skcr._numerics.core.newton import Solution
from skcr._numerics.core.spans import Spans, conditional_risk

STORED_CLASSES: dict[str, type] = {}


class Stored:
    """A dataclass that is saved as a dict under the name `stored_as`, and so is free to move."""

    stored_as: ClassVar[str | None] = None

    def __init_subclass__(cls, stored_as: str | None = None) -> None:
        cls.stored_as = stored_as
        if stored_as is not None:
            STORED_CLASSES[stored_as] = cls


class Fit(Stored):
    """A fitted regression: a frozen dataclass of arrays with `coef`, (p,) or (rows, p).

    A family overrides what differs from these defaults. Nothing else asks what class a fit is.
    """

    coef: np.ndarray
    # Whether `coef` means anything, and whether `curves` takes a sparse X.
    has_coefficients: ClassVar[bool] = True
    takes_sparse: ClassVar[bool] = False
    # Whether the curves are 0 until the first event, so that resamples give no limits there.
    follows_events: ClassVar[bool] = True

    @property
    def parameters(self) -> np.ndarray:
        """The vector that a covariance is about: any intercepts, and then `coef`."""
        return self.coef.ravel()

    @property
    def ratio_name(self) -> str | None:
        """What exp(coef) is, or None if it has no meaning."""
        return None

    @property
    def time_functions(self) -> np.ndarray:
        """The functions of time (m, q) that multiply the last q terms."""
        return np.empty((1, 0))

    @property
    def has_limits(self) -> bool:
        """Whether it gives limits of its curves without resampling."""
        return False

    def largest(self, times: np.ndarray) -> np.ndarray | float:
        """Give the most that the curves can be: 1 for a risk, and the time for time lost."""
        return 1.0

    def curves(
        self, X: np.ndarray, stratum: np.ndarray | None, times: np.ndarray, cause: int | None
    ) -> np.ndarray:
        """Give the (n, T) curves of the cause at position `cause`; None is the survival."""
        raise NotImplementedError

    def curve_limits(
        self, variance: Stored, rows: tuple, times: np.ndarray, cause: int, z: np.ndarray
    ) -> np.ndarray:
        """Give limits (2, n, T), at `z` (n, 1) errors, from the `variance` of its family.

        `rows` is X and the strata, as `curves` takes them.
        """
        raise NotImplementedError

    def conditional(self, rows: tuple, spans: Spans, cause: int | None) -> np.ndarray:
        """Give a model of all causes' risks (n, W) within the `spans`; None is of any cause."""

        def curves(own: np.ndarray, times: np.ndarray, cause: int | None) -> np.ndarray:
            X, stratum = (None if part is None else part[own] for part in rows)
            return self.curves(cast(np.ndarray, X), stratum, times, cause)

        return conditional_risk(curves, spans, cause)

    def conditional_limits(
        self, variance: Stored, rows: tuple, spans: Spans, cause: int, z: np.ndarray
    ) -> np.ndarray:
        """Give their limits (2, n, W), as `curve_limits` does."""
        raise NotImplementedError


F = TypeVar("F", bound=Fit, covariant=True)
S = TypeVar("S", covariant=True)


@dataclass(frozen=True)
class Estimate(Generic[F, S]):
    """A `fit`, and the `solution` that its variance comes from, which still holds the rows.

    `scale` is each column's standard deviation, without weights.
    `free` marks the coefficients that are not held at 0, and `moving` those not settled.
    """

    fit: F
    solution: S
    scale: np.ndarray
    free: np.ndarray
    moving: np.ndarray
    n_iter: int
    converged: bool
    diverged: bool

    @classmethod
    def of(
        cls,
        fit: Fit,
        solution: object,
        scale: np.ndarray,
        free: np.ndarray,
        moving: np.ndarray,
        found: list[Solution],
    ) -> "Estimate":
        """Sum up how several runs of Newton's method, `found`, ended."""
        n_iter, converged = max(one.n_iter for one in found), all(one.converged for one in found)
        diverged = any(one.diverged for one in found)
        return Estimate(fit, solution, scale, free, moving, n_iter, converged, diverged)

    @classmethod
    def direct(cls, fit: Fit, scale: np.ndarray) -> "Estimate":
        """Wrap a fit that took one step, as scikit-learn counts, and has every coefficient."""
        free = np.ones(fit.coef.shape, dtype=bool)
        return Estimate(fit, None, scale, free, ~free, 1, True, False)
