"""Tabulate the arms' risks and their contrasts, with pointwise limits or bands."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skcr._input import label_array
from skcr._numerics.core import (
    critical_value,
    divide,
    largest_deviations,
    log_log_limits,
    pooled_df,
    two_sided_p,
    zero_event_bound,
)
from skcr._resampling import ESTIMATE_COLUMNS
from skcr.effects._models import Question
from skcr.effects._study import Study


@dataclass(frozen=True)
class EffectTables:
    """`risks` (arms, T), and a `spread` (units, arms, T) whose squares add to their variances.

    With `rng`, each curve's limits and p-values hold for all of its times at once. With several
    imputations, so many last units are the spread between them.
    """

    study: Study
    question: Question
    risks: np.ndarray
    spread: np.ndarray
    level: float
    df: float
    rng: np.random.Generator | None
    n_imputations: int = 1

    def _wald(
        self, value: np.ndarray, spread: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Give a curve's errors, the critical values, and the p-values against 0."""
        error, m = np.linalg.norm(spread, axis=0), self.n_imputations
        df = pooled_df(divide((spread[-m:] ** 2).sum(axis=0), error**2), m, self.df)
        df = np.minimum(df, 1e9) if m > 1 else df
        z = np.abs(value) / np.where(error > 1e-14, error, np.nan)
        critical, p_value = critical_value(self.level, df), two_sided_p(z, df)
        if self.rng is not None and len(value) > 1:
            largest = largest_deviations(spread, df.min(), self.rng)
            critical = np.maximum(np.quantile(largest, self.level), critical)
            # Far out in the tail, where the draws run out, Bonferroni's bound takes over.
            beyond = ((largest[:, None] > z).sum(axis=0) + 1) / len(largest)
            p_value = np.clip(beyond, p_value, np.minimum(len(value) * p_value, 1))
        return error, critical, p_value

    def _frame(self, arm: int, columns: list, **labels: object) -> pd.DataFrame:
        times = self.question.times
        keys = {"treatment": label_array([self.study.labels[arm]] * len(times)), "time": times}
        return pd.DataFrame(keys | labels | dict(zip(ESTIMATE_COLUMNS, columns)))

    def of_risks(self, sizes: np.ndarray) -> pd.DataFrame:
        """Give log(-log) limits; at a risk of 0 or 1, exact ones for the arms' `sizes`."""
        times, parts = self.question.times, []
        unit = times if self.question.area else np.ones(len(times))
        for arm, risk in enumerate(self.risks):
            error, critical, _ = self._wald(risk, self.spread[:, arm])
            share, widened = divide(risk, unit), error * critical / critical_value(self.level)
            lower, upper = log_log_limits(share, divide(widened, unit), self.level)
            if self.study.outcome.kind == "relative":
                # The excess can truly be 0 or less.
                lower, upper = (share + sign * critical * divide(error, unit) for sign in (-1, 1))
            bound = zero_event_bound(sizes[arm], self.level) * (times > 0)
            upper = np.where(share == 0, np.maximum(upper, bound), upper)
            lower = np.where(np.abs(share - 1) < 1e-12, np.minimum(lower, 1 - bound), lower)
            parts.append(self._frame(arm, [risk, error, lower * unit, upper * unit]))
        return pd.concat(parts, ignore_index=True)

    def of_contrasts(self, reference: int) -> pd.DataFrame:
        """Set each other arm against the `reference`. Ratios are on the log scale."""
        parts, positive = [], np.where(self.risks > 0, self.risks, np.nan)
        scales = {
            "difference": (self.risks, self.spread),
            "ratio": (np.log(positive), self.spread / positive),
        }
        for arm in np.delete(np.arange(len(self.risks)), reference).tolist():
            for name, (risks, spread) in scales.items():
                value = risks[arm] - risks[reference]
                error, critical, p_value = self._wald(value, spread[:, arm] - spread[:, reference])
                limits = np.array([value, value - critical * error, value + critical * error])
                if name == "ratio":
                    limits = np.exp(np.minimum(limits, 700))
                    error = error * limits[0]
                parts.append(
                    self._frame(arm, [limits[0], error, *limits[1:], p_value], contrast=name)
                )
        return pd.concat(parts, ignore_index=True)
