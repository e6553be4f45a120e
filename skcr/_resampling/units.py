"""Standard errors and limits from influences, which clusters add up."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skcr._checks import check_effective_clusters
from skcr._numerics.core import critical_value, kish_count, sum_by, two_sided_p


@dataclass(frozen=True)
class Units:
    """The `count` independent units of a sample: its rows, or else its clusters.

    With clusters, limits use the t distribution with `df` degrees of freedom.
    """

    cluster: np.ndarray | None
    count: int
    df: float

    @classmethod
    def of(cls, cluster: np.ndarray | None, weight: np.ndarray) -> Self:
        """Count unequal clusters as Kish counts weights, and warn if that leaves very few."""
        if cluster is None:
            return cls(None, len(weight), np.inf)
        sizes = np.bincount(cluster, weight)
        effective = float(kish_count(sizes))
        check_effective_clusters(effective)
        return cls(cluster, len(sizes), max(effective - 1, 1.0))

    @property
    def correction(self) -> float:
        """What makes the error of a mean unbiased in its square."""
        return float(np.sqrt(self.count / max(self.count - 1, 1)))

    def spread(self, influence: np.ndarray) -> np.ndarray:
        """Turn the rows' influences (n, ...) into terms whose squares add to the variance."""
        return sum_by(self.cluster, influence) * self.correction

    def spread_of_draws(self, draws: np.ndarray) -> np.ndarray:
        """Do the same for bootstrap replicates (B, ...)."""
        return (draws - draws.mean(axis=0)) * self.correction / np.sqrt(len(draws) - 1)

    def row(
        self, estimate: float, error: float, level: float, null: float = np.nan, log: bool = False
    ) -> list[float]:
        """Give the `ESTIMATE_COLUMNS`, by Wald's method on the plain or the `log` scale."""
        if log:
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                row = self.row(np.log(estimate), np.divide(error, estimate), level, np.log(null))
                return [estimate, error, *np.exp(row[2:4]), row[4]]
        margin = critical_value(level, self.df) * error
        p_value = two_sided_p(
            np.array((estimate - null) / (error if error > 1e-12 else np.nan)), self.df
        )
        return [estimate, error, estimate - margin, estimate + margin, float(p_value)]


ESTIMATE_COLUMNS = ["estimate", "std_error", "lower", "upper", "p_value"]
