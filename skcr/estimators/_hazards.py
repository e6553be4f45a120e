"""What the Fine-Gray and Cox estimators share: strata, penalties and baselines."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skcr._numerics.arrays import split_rows
from skcr._numerics.hazard_model import HazardFit, HazardModel
from skcr._numerics.windows import Segments
from skcr.estimators._features import Table
from skcr.estimators._regressor import BaseRegressor
from skcr.estimators._sample import Rows
from skcr.outcomes._labels import encode_groups, label_array, match_labels
from skcr.outcomes._settings import check_number


class BaseHazardRegressor(BaseRegressor):
    """A proportional-hazards model, with one baseline a stratum.

    The state has `coef`, `center`, and for each distinct (stratum, event time) its
    `strata`, `times` and `log_hazard` at covariates `center`.
    """

    strata: Any
    _columns: list[int]

    def _penalty(self) -> tuple[float, float]:
        """Give the alpha and l1_ratio in force."""
        raise NotImplementedError

    def _check_penalty(self) -> None:
        check_number("alpha", self._penalty()[0])
        check_number("l1_ratio", self._penalty()[1], 0, 1)

    def _read_strata(self, table: Table) -> tuple[np.ndarray | None, list[int]]:
        """Code the strata. Also lists the other columns of X."""
        self._strata_column = self.strata_ = codes = None
        if self.strata is not None:
            self._strata_column = column = table.position(self.strata, "strata")
            codes, labels = encode_groups(table.column(column), "strata", limit=None)
            self.strata_ = label_array(labels)
        return codes, [k for k in range(len(table.names)) if k != self._strata_column]

    def _design(self, table: Table, stratum: np.ndarray | None) -> Rows:
        if not self._columns:
            raise ValueError(
                "The model has no terms. Give X a covariate beside the strata, or use "
                "AalenJohansenCIF(by=...)."
            )
        return Rows(table.numbers(self._columns), stratum)

    def _read_rows(self, X: Any) -> Rows:
        table, codes = Table(self, X, reset=False), None
        if self.strata_ is not None and self._strata_column is not None:
            labels = table.column(self._strata_column)
            codes = match_labels(labels, self.strata_.tolist(), "stratum")
        return self._design(table, codes)

    def _maximize(self, model: HazardModel, init: np.ndarray | None) -> HazardFit:
        alpha, l1_ratio = self._penalty()
        if alpha == 0:
            return model.fit(init, self.max_iter, self.tol)
        return next(model.path(np.array([alpha]), l1_ratio, init, self.max_iter, self.tol))

    def _why_no_variance(self) -> str:
        if self._penalty()[0] == 0:
            return super()._why_no_variance()
        return (
            "A penalised fit has no analytic standard errors: the penalty shrinks the "
            "coefficients, so the usual limits and p-values would be wrong. Read `coef_`, "
            'refit with `alpha=0`, or set `variance="bootstrap"` to see the spread.'
        )

    @staticmethod
    def _by_stratum(rows: Rows, strata: np.ndarray) -> Iterator[tuple[Any, slice]]:
        """Pair the rows of each stratum with its stretch of the baseline."""
        for code, own in enumerate(split_rows(rows.group)):
            if isinstance(own, slice) or len(own):
                yield own, slice(*np.searchsorted(strata, [code, code + 1]))

    def _event_index(self) -> pd.Index:
        state = self._state
        if self.strata_ is None:
            return pd.Index(state["times"], name="time")
        return pd.MultiIndex.from_arrays(
            [self.strata_[state["strata"]], state["times"]], names=["stratum", "time"]
        )

    def _baseline(self, shift: np.ndarray, cumulative: bool) -> np.ndarray:
        """Move the hazard jumps from the centre to covariates 0, and maybe add them up."""
        strata = self._state["strata"]
        with np.errstate(over="ignore"):
            jumps = np.exp(self._state["log_hazard"] - shift)
        return Segments(strata, len(strata)).accumulate(jumps)[..., :-1] if cumulative else jumps
