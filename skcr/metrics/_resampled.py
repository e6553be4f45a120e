"""The scores whose errors come from the bootstrap: concordance and the ICI."""

from dataclasses import dataclass

import numpy as np

from skcr._input import Label, collect_notes
from skcr._numerics.core import BinnedLoess, mean_gap_limits
from skcr.metrics._ranking import concordance
from skcr.metrics._smooth import calibration_gaps, mean_gap
from skcr.metrics._truth import Truth

# A score, and for the ICI the gaps and shares behind it.
Draw = tuple[float, np.ndarray | None]


@dataclass(frozen=True)
class ResampledScores:
    """Works out the scores `keys`, each a model's name, a metric and the position of a time."""

    truth: Truth
    risks: dict[Label, np.ndarray]
    times: np.ndarray
    keys: list[tuple[Label, str, int]]
    smoothers: dict[tuple[Label, int], BinnedLoess]

    def __call__(self, counts: np.ndarray | None = None, seed: int = 0) -> list[Draw]:
        """Score the subjects as they are, or drawn `counts` times. NaN marks what is undefined."""
        truth, rows = (self.truth, slice(None)) if counts is None else self.truth.resample(counts)
        draws: list[Draw] = []
        with collect_notes():
            views = dict(truth.snapshots(self.times)) if self.smoothers else {}
            for name, metric, k in self.keys:
                if metric == "concordance":
                    draws.append(
                        (concordance(truth, self.risks[name][rows, k], self.times[k]), None)
                    )
                elif k in views:
                    gaps = calibration_gaps(views[k], self.smoothers[name, k], rows)
                    draws.append((mean_gap(*gaps), np.array(gaps)))
                else:
                    draws.append((np.nan, None))
        return draws


def ici_limits(main: Draw, draws: list[Draw], level: float) -> tuple[float, float]:
    """Give limits of the ICI that allow for the noise in its curve."""
    kept = np.nan_to_num([gaps for value, gaps in draws if not np.isnan(value)])
    if main[1] is None or len(kept) < 2:
        return np.nan, np.nan
    return mean_gap_limits(np.nan_to_num(main[1][0]), main[0], kept[:, 0], kept[:, 1], level)
