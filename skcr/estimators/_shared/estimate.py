"""What a solver gives a regressor: a fit that predicts, and how it was reached."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcr._input import preview, warn
from skcr._numerics.core import Solution
from skcr.estimators._shared.sample import Sample


class Fit(Protocol):
    """A fitted model: a frozen dataclass of arrays, listed in `saving.py`."""

    @property
    def coef(self) -> np.ndarray: ...

    @property
    def parameters(self) -> np.ndarray:
        """The vector that `covariance_` is about: any intercepts, and then `coef`."""

    @property
    def ratio_name(self) -> str | None:
        """What exp(coef) is, or None if it has no meaning."""

    def curves(
        self, X: np.ndarray, stratum: np.ndarray | None, times: np.ndarray, cause: int | None
    ) -> np.ndarray:
        """Give the (n, T) curves of the cause at position `cause`; None is the survival."""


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
        return Estimate(
            fit,
            solution,
            scale,
            free,
            moving,
            n_iter,
            converged,
            any(one.diverged for one in found),
        )

    def warn_of_faults(self, model: str, names: list[str], iterated: bool) -> None:
        """Name the columns that are idle, or did not settle."""
        if not self.free.all():
            warn(
                f"Column {name_terms(names, ~self.free)} is constant, or collinear "
                "with earlier columns, among those at risk. It gets coefficient 0 and "
                "standard error NaN. Drop it, or one level of each set of dummies."
            )
        if self.converged or not iterated:
            return
        message, moving = f"{model} did not converge", name_terms(names, self.moving)
        if self.diverged and moving:
            message += (
                f": the coefficient of {moving} is running away to "
                "infinity, as when a level has no events (separation). Its standard "
                "error is NaN. Drop or merge that column, or use a penalised model."
            )
        else:
            which = f" ({moving} still moving)" if moving else ""
            message += (
                f" in {self.n_iter} iterations{which}. Raise `max_iter`, or simplify the model."
            )
        warn(message, ConvergenceWarning)


class Solver(Protocol):
    """An estimator's settings, frozen, as a function from a sample to an estimate."""

    @property
    def repeats_are_weights(self) -> bool:
        """Whether a row drawn twice is the same as a row of weight 2."""

    def __call__(self, sample: Sample, start: np.ndarray | None = None) -> Estimate[Fit, object]:
        """Fit, from the coefficients `start` if that helps."""


def name_terms(names: list[str], mask: np.ndarray) -> str:
    """List the terms that a mask shaped like `coef_` marks for any cause."""
    return preview((names[k] for k in np.flatnonzero(np.atleast_2d(mask).any(axis=0))), 10)
