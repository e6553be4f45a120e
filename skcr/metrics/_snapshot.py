"""The outcome at one horizon, and each subject's influence on what is computed from it."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from skcr._checks import check_pairs
from skcr.metrics._truth import Truth


class Snapshot(ABC):
    """The `truth` at one `time`.

    Attributes
    ----------
    case, weight : ndarray of shape (n,)
        How far each subject is a case, and its weight W. Sums of W x case, and of W, stand for
        those that full follow-up would give.
    found, free : ndarray of shape (n,)
        Who may have had the cause by then, and who is known to be event-free.
    """

    truth: Truth
    time: float
    case: np.ndarray
    weight: np.ndarray
    found: np.ndarray
    free: np.ndarray

    @cached_property
    def observed(self) -> float:
        """The observed risk."""
        return float(self.weight @ self.case / self.weight.sum())

    @property
    def ranked(self) -> np.ndarray:
        """`case`, as the AUC takes it."""
        return self.case

    @property
    @abstractmethod
    def share(self) -> np.ndarray:
        """Each subject's share of the population. Late entrants are a selection from it."""

    @property
    @abstractmethod
    def response(self) -> tuple[np.ndarray, np.ndarray]:
        """Values and weights whose weighted mean, given the covariates, is the risk."""

    @abstractmethod
    def influence(self, slope: np.ndarray) -> np.ndarray:
        """Give the subjects' influences on a score, from W x its derivative in each W."""

    def response_influence(self, terms: np.ndarray) -> np.ndarray:
        """As `influence`, for an estimate with these `terms` in the `response` or `share`."""
        return terms

    @abstractmethod
    def risk_within(self, rows: np.ndarray) -> float:
        """Give the observed risk of some rows; NaN if they are not followed for long enough."""

    @property
    def mixed(self) -> bool:
        """Whether there are both cases and controls."""
        return bool(self.found.any() and self.weight[~self.found].any())

    def undefined(self, metric: str) -> float:
        """Explain a score that is NaN for lack of cases or controls."""
        cases = bool(self.found.any() and self.observed > 0)
        check_pairs(metric, self.truth.cause, self.time, cases, controls=False)
        return np.nan
