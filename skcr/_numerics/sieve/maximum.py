"""What the curvature at a constrained maximum says of its coefficients."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space

from skcr._numerics.core import ConstrainedSolution, cholesky, pseudo_inverse
from skcr._numerics.sieve.bounds import Bounds
from skcr._numerics.sieve.likelihood import SieveEvaluation


class Maximum:
    """Where the solver stopped, under `bounds` whose linear ones have the matrix `linear`.

    At a maximum on the boundary, the likelihood need curve down only along the boundary. With
    delayed entry it often curves up across it, and the plain inverse information has negative
    variances. Then, or if told to `hold` them, the active constraints are held as equalities.

    Attributes
    ----------
    betas : ndarray of shape (K p,)
        Where the coefficients stand among the parameters.
    inverse : ndarray of shape (K (q + p), K (q + p))
        The inverse information.
    """

    def __init__(
        self,
        found: ConstrainedSolution[SieveEvaluation],
        linear: np.ndarray,
        bounds: Callable[[np.ndarray], Bounds],
        hold: bool,
    ) -> None:
        self.found, model, m = found, found.point.model, len(linear)
        self.betas = np.arange(len(found.point.coef)).reshape(model.shape)[:, model.q :].ravel()
        self.bound_active = bool((found.slack[m:] < 1e-6).any())
        self._held, self._matrix = linear[found.slack[:m] < 1e-6], found.point.information
        self.inverse = self._invert(hold)
        if not hold and not self._is_covariance():
            self.inverse = self._invert(hold=True)
        self._bounded = self._matrix
        if self.bound_active:
            # The barrier holds the bound on the total. At full strength it would swamp the rest.
            here = bounds(found.point.coef)
            here.value = np.maximum(here.value, 1e-5)
            barrier = here.curvature(np.append(np.zeros(m), found.multiplier[m:]))
            self._bounded = self._matrix + barrier
            if not self._is_covariance():
                self._matrix = self._bounded
                self.inverse = self._invert(hold=True)

    @property
    def bread(self) -> np.ndarray:
        """The coefficients' columns of `inverse`."""
        return self.inverse[:, self.betas]

    def held_inverse(self) -> np.ndarray:
        """The inverse information of curves that keep to every constraint that the fit is at."""
        return self._invert(True, self._bounded)

    def _invert(self, hold: bool, matrix: np.ndarray | None = None) -> np.ndarray:
        matrix = self._matrix if matrix is None else matrix
        if not (hold and len(self._held)):
            return pseudo_inverse(matrix)[0]
        within = null_space(self._held)
        return within @ pseudo_inverse(within.T @ matrix @ within)[0] @ within.T

    def _is_covariance(self) -> bool:
        return cholesky(self.bread[self.betas]) is not None

    def pull(self) -> float:
        """How far the bound on the total moves a coefficient at most, in standard errors.

        It is one Newton step without that bound; infinite if the likelihood has no maximum there.
        """
        if not self.bound_active or not len(self.betas):
            return 0.0
        bread = self._invert(hold=True)[:, self.betas]
        if self._matrix is not self.found.point.information or cholesky(bread[self.betas]) is None:
            return np.inf
        return float(
            np.max(np.abs(self.found.point.gradient @ bread) / bread[self.betas].diagonal() ** 0.5)
        )

    def unsettled(self, inflation: np.ndarray, tol: float) -> np.ndarray:
        """Mark the coefficients (K, p) that are still moving, or running away.

        `inflation` (p,) is how far collinearity alone raises each variance.
        """
        found, shape = self.found, (self.found.point.model.shape[0], len(inflation))
        beta = found.point.coef[self.betas].reshape(shape)
        step = np.abs(found.step[self.betas]).reshape(shape) / np.maximum(1, np.abs(beta))
        moving = step > 0.01 * step.max(initial=0)
        if not found.converged:
            return moving
        # On a slope to infinity the gain vanishes, but either the step does not, or the
        # coefficient is left with a sliver of one event's information.
        variance = np.abs(self.bread[self.betas].diagonal()).reshape(shape)
        flat = variance > np.maximum(1e3 * inflation, 100 * beta**2)
        # The pseudo-inverse hides a direction that has no information at all.
        flat |= (self._matrix[self.betas] @ self.bread).diagonal().reshape(shape) < 0.99
        return flat | (moving & (step > 30 * np.sqrt(tol)))
