"""Gather scores with their spreads, and tabulate them and their paired differences."""

from collections.abc import Callable
from itertools import combinations, product

import numpy as np
import pandas as pd

from skcr._input import Label
from skcr._numerics.core import share_limits
from skcr._resampling import ESTIMATE_COLUMNS, Units
from skcr.inference import labelled_table

# Each metric's value under "no skill" or "calibrated", and its range.
METRIC_SCALES = {
    "brier": (np.nan, 0, 1),
    "ipa": (0, -np.inf, 1),
    "auc": (0.5, 0, 1),
    "concordance": (0.5, 0, 1),
    "observed_expected": (1, 0, np.inf),
    "calibration_intercept": (0, -np.inf, np.inf),
    "calibration_slope": (1, -np.inf, np.inf),
    "ici": (np.nan, 0, 1),
}


METRIC_NAMES = {
    "brier": "Brier score",
    "ipa": "Scaled Brier score (IPA)",
    "auc": "AUC",
    "concordance": "Concordance",
    "observed_expected": "Observed over expected",
    "calibration_intercept": "Calibration intercept",
    "calibration_slope": "Calibration slope",
    "ici": "Mean calibration error (ICI)",
}


class Scorecard:
    """The rows of the result. Those that are never filled in are NaN."""

    def __init__(
        self, names: list[Label], metrics: list[str], times: np.ndarray, units: Units, level: float
    ) -> None:
        self.names, self.times, self.units, self.level = names, times, units, level
        at, blank = range(len(times)), [np.nan] * len(ESTIMATE_COLUMNS)
        pairs = [(later, earlier) for earlier, later in combinations(names, 2)]
        self.scores = {key: list(blank) for key in product(names, metrics, at)}
        self.contrasts = {(*pair, *key): blank for pair in pairs for key in product(metrics, at)}

    def add(
        self,
        metric: str,
        k: int,
        found: dict[Label, tuple[float, np.ndarray]],
        error: Callable[[np.ndarray], float],
    ) -> None:
        """Enter the models' values at the k-th time, with terms that give each its `error`."""
        null, low, high = METRIC_SCALES[metric]
        for name, (value, terms) in found.items():
            log = metric == "observed_expected"
            row = self.units.row(value, round(error(terms), 14), self.level, null, log)
            if metric in ("auc", "concordance"):
                row[2:4] = share_limits(value, row[1], self.level, self.units.df)
            row[2:4] = np.clip(row[2:4], low, high)
            self.scores[name, metric, k] = row
        for earlier, later in combinations(found, 2):
            (a, a_terms), (b, b_terms) = found[later], found[earlier]
            row = self.units.row(a - b, error(a_terms - b_terms), self.level, 0)
            self.contrasts[later, earlier, metric, k] = row

    def table(self, rows: dict, levels: list[str], columns: list[str]) -> pd.DataFrame:
        """Index some rows by their keys, whose last part is the position of a time."""
        keys = [(*key[:-1], self.times[key[-1]]) for key in rows]
        return labelled_table(keys, [*levels, "time"], list(rows.values()), columns)
