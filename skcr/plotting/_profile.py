"""Rows that differ in one column, and a model's ratios and risks for them."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._input import (
    Column,
    Label,
    OutcomeLike,
    Table,
    TableLike,
    as_finite,
    as_list,
    as_series,
    factorize,
    kind_of,
    label_array,
    warn_of_input,
)
from skcr._pipelines import (
    final_step,
    predict_cumulative_incidence,
    transform_rows,
)
from skcr.inference import bootstrap, coefficient_block, coefficient_sums


def _is_number(column: pd.Series) -> bool:
    return kind_of(column) == "number" and not isinstance(column.dtype, pd.CategoricalDtype)


def _typical(column: pd.Series) -> Any:
    """Give the median, as a value that occurs; or the commonest level."""
    known = column.dropna()
    if _is_number(column) and len(known):
        return known.sort_values().iloc[(len(known) - 1) // 2]
    return (known.mode() if len(known) else column).iloc[0]


class Profile:
    """A typical row of X at each of the `values` of the column `name`, and then at `reference`."""

    def __init__(
        self,
        model: BaseEstimator,
        X: TableLike,
        feature: Column,
        values: ArrayLike | None,
        reference: Any,
        at: Mapping,
    ) -> None:
        table, self._X = Table(BaseEstimator(), X, reset=True), X
        k, every = table.position(feature, "feature"), range(len(table.names))
        columns, self.name = [as_series(table.column(j), "X") for j in every], table.names[k]
        row = {j: _typical(column) for j, column in enumerate(columns)}
        row |= {table.position(name, "at"): value for name, value in at.items()}
        levels = getattr(model, "factor_levels_", {}).get(self.name)
        # A pipeline may have recoded the levels that the model knows.
        if levels is not None and _is_number(columns[k]) and not columns[k].isin(levels).any():
            levels = factorize(columns[k].dropna(), self.name)[1]
        if levels is None and (not _is_number(columns[k]) or columns[k].nunique() <= 2):
            levels = factorize(columns[k].dropna(), self.name)[1]
        if reference is None:
            reference = row[k] if levels is None else levels[0]
        if levels is None:
            reference, ends = float(reference), columns[k].quantile([0.01, 0.99]).to_numpy(float)
            grid = np.union1d(np.linspace(ends[0], ends[1], 100), reference)
            self.values = grid if values is None else as_finite(values, "values")
        else:
            self.values = label_array(levels if values is None else as_list(values))
        self.reference, self.has_levels = reference, levels is not None
        self._table, self._columns, self._row, self._position = table, columns, row, k
        self._rows = self._as_X({k: [*self.values, reference]})

    def _as_X(self, changed: dict[int, Any]) -> TableLike:
        """Repeat the typical row, with some columns `changed`."""
        rows = pd.DataFrame({j: changed.get(j, value) for j, value in self._row.items()})
        for j, column in enumerate(self._columns):
            if isinstance(column.dtype, pd.CategoricalDtype):
                levels = column.cat.categories.union(rows[j].unique(), sort=False)
                rows[j] = rows[j].astype(pd.CategoricalDtype(levels))
        table = self._table
        return rows.set_axis(table.data.columns, axis=1) if table.is_frame else rows.to_numpy()

    def conditions(self, estimator: BaseEstimator) -> str:
        """Say which values of other columns the ratios hold for, if they interact with this one."""
        model, k, held = final_step(estimator), self._position, []
        plain = model is estimator
        crossed = {j for own in model.terms_["columns"] if k in own for j in own}
        usual = self.changes(estimator)
        for j in sorted((crossed if plain else set(self._row)) - {k})[:200]:
            # The model's own terms tell; through a pipeline, only trying another value does.
            value, column = self._row[j], self._columns[j].dropna()
            if not plain and len(others := column[column != value]):
                rows = self._as_X({k: [*self.values, self.reference], j: others.iloc[0]})
                design = model.design_matrix(transform_rows(estimator, rows)).to_numpy()
                if np.allclose(design[:-1] - design[-1], usual, atol=1e-9):
                    continue
            if plain or len(others):
                shown = f"{value:g}" if isinstance(value, float) else value
                held.append(f"{self._table.names[j]} = {shown}")
        return f", at {', '.join(held)}" if held else ""

    def changes(self, estimator: BaseEstimator) -> np.ndarray:
        """Give each row's terms less those of the reference, (values, p)."""
        model = final_step(estimator)
        if not hasattr(model, "coef_"):
            raise ValueError(f'This {type(model).__name__} has no coefficients. Use kind="risk".')
        design = model.design_matrix(transform_rows(estimator, self._rows)).to_numpy()
        if not (change := design[:-1] - design[-1]).any():
            raise ValueError(
                f"The effect of {self.name!r} is not among the model's terms. Use EffectDisplay's "
                'kind="risk".'
            )
        return change

    def ratios(
        self, estimator: BaseEstimator, cause: Label, horizon: float, level: float | None
    ) -> np.ndarray:
        """Give the ratios or differences to the reference, and their limits, (3, values)."""
        model, change = final_step(estimator), self.changes(estimator)
        if model.terms_["varying"][change.any(axis=0)].any():
            raise ValueError(
                f'The effect of {self.name!r} changes with time. Use kind="risk", or HazardDisplay.'
            )
        return coefficient_sums(model, change, coefficient_block(model, cause, horizon), level)

    def risks(
        self,
        estimator: BaseEstimator,
        cause: Label,
        horizon: float,
        level: float | None,
        y: OutcomeLike,
        options: Mapping,
    ) -> np.ndarray:
        """Give the risks and their limits, (3, values)."""
        risk = partial(predict_cumulative_incidence, X=self._rows, times=[horizon], cause=cause)
        estimate, model = risk(estimator), final_step(estimator)
        limits = estimate * np.nan, estimate * np.nan
        if level is not None and y is not None:
            result = bootstrap(
                estimator, self._X, y, statistic=risk, **{"random_state": 0, **options}
            )
            if not np.allclose(result.estimate, estimate, atol=1e-4) and hasattr(model, "coef_"):
                raise ValueError(
                    "X and y do not give this model again. Pass its training rows, and any "
                    'weights as `resampling={"params": {"sample_weight": ...}}`.'
                )
            limits = result.confidence_interval(level)
        elif level is not None and getattr(model, "has_curve_limits_", False):
            rows = transform_rows(estimator, self._rows)
            limits = model.predict_interval(rows, [horizon], cause=cause, level=level)
        elif level is not None:
            warn_of_input(
                "The risk has no band.",
                "Pass the training outcome as `y=` for one, or `level=None`.",
            )
        return np.array([estimate, *limits])[:, :-1, 0]
