"""What the Fine-Gray and Cox estimators share: strata, penalties and baselines."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skcr._numerics.arrays import split_rows
from skcr._numerics.hazard_model import HazardFit, HazardModel
from skcr._numerics.windows import Segments
from skcr.estimators._features import Table
from skcr.estimators._regressor import BaseRegressor, State
from skcr.estimators._sample import Rows, Sample
from skcr.outcomes._labels import encode_groups, label_array, match_labels
from skcr.outcomes._messages import preview, warn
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
            if (unseen := ~self._weighted_strata[codes]).any():
                raise ValueError(
                    f"Unseen stratum: {preview(self.strata_[np.unique(codes[unseen])])} had no "
                    "weight in the training data. Remove those rows, or refit with them included."
                )
        return self._design(table, codes)

    def _maximize(self, model: HazardModel, init: np.ndarray | None) -> HazardFit:
        alpha, l1_ratio = self._penalty()
        if alpha == 0:
            return model.fit(init, self.max_iter, self.tol)
        return next(model.path(np.array([alpha]), l1_ratio, init, self.max_iter, self.tol))

    def _strata_among(self, codes: np.ndarray | None) -> np.ndarray:
        n_strata = 1 if self.strata_ is None else len(self.strata_)
        return np.bincount([0] if codes is None else codes, minlength=n_strata) > 0

    def _review(self, sample: Sample, fits: list[HazardFit]) -> None:
        """Note what the strata allow, and warn where the sandwich is known to be too small."""
        stratum, cluster = sample.rows.group, sample.cluster
        self._weighted_strata = self._strata_among(stratum)
        self._strata_within_clusters = False
        if stratum is not None and cluster is not None:
            mixed = (cluster[1:] != cluster[:-1]) & (stratum[1:] == stratum[:-1])
            self._strata_within_clusters = not mixed.any()
        if self.variance != "sandwich" or self._covariance is None or not self.converged_:
            return
        if (
            stratum is not None
            and cluster is None
            and len(stratum) < 5 * self._weighted_strata.sum()
        ):
            warn(
                "The strata have fewer than five rows on average, which makes the sandwich errors "
                "too small. For matched sets, pass the strata as `cluster=` too."
            )
        elif (
            low := self.standard_errors_ < 0.4 * np.array([f.plain_errors() for f in fits])
        ).any():
            warn(
                f"The standard error of {self._name_terms(low)} is far below the model-based one, "
                "as happens when a term rests on very few subjects or events. Its limits and "
                "p-value are too small to trust. Merge rare levels, or drop the term."
            )

    def _replicate(self, sample: Sample, counts: np.ndarray, seed: int) -> State:
        stratum = sample.rows.group
        drawn = self._strata_among(None if stratum is None else stratum[counts[sample.row] > 0])
        return super()._replicate(sample, counts, seed) | {"drawn": drawn}

    def _draw(self, state: State, rows: Rows, times: np.ndarray, cause: int) -> np.ndarray:
        if self._strata_within_clusters and state is self._replicates[0]:
            warn(
                "Each stratum lies within one cluster, so resampling never varies its baseline, "
                "and these limits are too narrow. Refit without `cluster=` for limits of curves."
            )
        curves = self._curves(state, rows, times, cause)
        if rows.group is not None:
            curves[~state["drawn"][rows.group]] = np.nan
        return curves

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
