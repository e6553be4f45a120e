"""Simulate competing risks, with the true curves to check a model against."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from skcr._input import Seed, as_query_times, check_number, check_result_size
from skcr.outcomes import cause_position, make_interval_y, make_y

# Cause 1's lifetime risk at covariates 0, in `make_competing_risks`.
_FIRST_CAUSE_SHARE = 0.5
# Limits and rates of the two baseline odds, in `make_interval_censored`.
_ODDS, _RATES = np.array([0.4 / 0.6, 0.75 / 0.5]), np.array([0.6, 0.5])


@dataclass(frozen=True, eq=False)
class TrueCurves:
    """The truth behind a simulated data set.

    Attributes
    ----------
    coef : ndarray
        The true coefficients, shaped like `coef_` of the model that they belong to.
    causes : tuple of int
        The causes.
    """

    coef: np.ndarray
    causes: tuple[int, ...]
    _curve: Callable[[np.ndarray, np.ndarray, int], np.ndarray]

    def cumulative_incidence(
        self, X: ArrayLike, times: ArrayLike, *, cause: int | None = None
    ) -> np.ndarray:
        """Give the true curves.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        times : array-like of shape (n_times,)
            Times in any order.
        cause : int, default=None
            None is cause 1.

        Returns
        -------
        ndarray of shape (n_samples, n_times)
        """
        linear = np.asarray(X, dtype=float) @ np.atleast_2d(self.coef).T
        at = np.maximum(as_query_times(times, "times"), 0)
        check_result_size(len(linear), len(at), 3)
        return self._curve(linear, at, cause_position(cause, self.causes))


def _fine_gray_curve(
    n_causes: int, linear: np.ndarray, times: np.ndarray, cause: int
) -> np.ndarray:
    if cause == 0:
        return 1 - (1 + _FIRST_CAUSE_SHARE * np.expm1(-times)) ** np.exp(linear)
    rest = (1 - _FIRST_CAUSE_SHARE) ** np.exp(linear) / (n_causes - 1)
    return rest * -np.expm1(-times * np.exp(-linear / 2) / cause)


def make_competing_risks(
    n_samples: int = 1000,
    n_features: int = 5,
    *,
    n_causes: int = 2,
    coef: ArrayLike | None = None,
    censoring_rate: float = 0.3,
    random_state: Seed = None,
    return_truth: bool = False,
) -> tuple:
    """Simulate data in which cause 1 follows a Fine-Gray model, as in their paper.

    The other causes share the remaining probability, with exponential times.

    Parameters
    ----------
    n_samples, n_features : int
        The shape of X, whose entries are standard normal.
    n_causes : int, default=2
        The number of causes, two or more.
    coef : array-like of shape (n_features,), default=None
        Cause 1's coefficients. None is 0.5, -0.4, 0.3, -0.2, 0.1 and then zeros.
    censoring_rate : float, default=0.3
        The hazard of independent censoring; 0 for none. Event times are about 1.
    random_state : int, RandomState, Generator or None, default=None
        The seed.
    return_truth : bool, default=False
        Also return the truth.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : structured ndarray of shape (n_samples,)
    truth : TrueCurves
        Only with `return_truth`.
    """
    check_number("n_samples", n_samples, 1, whole=True)
    check_number("n_features", n_features, 1, whole=True)
    check_number("n_causes", n_causes, 2, whole=True)
    check_number("censoring_rate", censoring_rate)
    default = np.append([0.5, -0.4, 0.3, -0.2, 0.1], np.zeros(n_features))[:n_features]
    beta = default if coef is None else np.array(coef, dtype=float)
    if beta.shape != (n_features,):
        raise ValueError(f"coef must have shape ({n_features},); received {beta.shape}.")
    rng = _generator(random_state)
    X = rng.standard_normal((n_samples, n_features))
    risk, level = np.exp(X @ beta), rng.random(n_samples)
    share = -np.expm1(np.log1p(-level) / risk) / _FIRST_CAUSE_SHARE
    first = share < 1
    status = np.where(first, 1, rng.integers(2, n_causes + 1, n_samples))
    time = rng.exponential(size=n_samples) * np.sqrt(risk) * (status - 1)
    time[first] = -np.log1p(-share[first])
    end = rng.exponential(size=n_samples) / censoring_rate if censoring_rate else np.inf
    status = np.where(time <= end, status, 0)
    y = make_y(np.minimum(time, end), status, censored=None if status.all() else 0)
    causes = tuple(range(1, n_causes + 1))
    truth = TrueCurves(beta, causes, partial(_fine_gray_curve, n_causes))
    return (X, y, truth) if return_truth else (X, y)


def _generator(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    return np.random.default_rng(random_state)


def _odds_curve(linear: np.ndarray, times: np.ndarray, cause: int) -> np.ndarray:
    odds = np.exp(linear[:, [cause]]) * _ODDS[cause] * -np.expm1(-_RATES[cause] * times)
    return odds / (1 + odds)


def make_interval_censored(
    n_samples: int = 400, *, random_state: Seed = None, return_truth: bool = False
) -> tuple:
    """Simulate the interval-censored study of Park, Bakoyannis and Yiannoutsos (2019).

    Both causes follow proportional odds, with coefficients (0.5, -0.3) and (-0.5, 0.3).
    Gaps between visits are exponential with mean 1/3, until time 3.

    Parameters
    ----------
    n_samples : int, default=400
        The number of subjects.
    random_state : int, RandomState, Generator or None, default=None
        The seed.
    return_truth : bool, default=False
        Also return the truth.

    Returns
    -------
    X : ndarray of shape (n_samples, 2)
        A Bernoulli(0.4) and a standard normal covariate.
    y : structured ndarray of shape (n_samples,)
    truth : TrueCurves
        Only with `return_truth`.
    """
    check_number("n_samples", n_samples, 1, whole=True)
    rng, coef = _generator(random_state), np.array([[0.5, -0.3], [-0.5, 0.3]])
    X = np.column_stack([rng.random(n_samples) < 0.4, rng.standard_normal(n_samples)])
    log_odds = X @ coef.T + np.log(_ODDS)
    cause = (rng.random(n_samples) >= expit(log_odds[:, 0])).astype(int)
    own = log_odds[np.arange(n_samples), cause]
    level = rng.random(n_samples) * expit(own)
    time = -np.log1p(-level / (1 - level) * np.exp(-own)) / _RATES[cause]
    # Visits are a Poisson process, so those on either side are exponential gaps away.
    back, forward = rng.exponential(1 / 3, (2, n_samples))
    left, right = np.maximum(np.minimum(time, 3) - back, 0), time + forward
    seen = right <= 3
    y = make_interval_y(
        left, np.where(seen, right, np.inf), (cause + 1) * seen, censored=None if seen.all() else 0
    )
    return (X, y, TrueCurves(coef, (1, 2), _odds_curve)) if return_truth else (X, y)
