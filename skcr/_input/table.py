"""Read X: its names, its numeric columns, and the columns that hold labels."""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from skcr._input.columns import (
    CURE_FOR_DATES,
    as_stored_numbers,
    cure_for_covariate,
    kind_of,
    parse_numbers,
)
from skcr._input.delivery import warn_of_input
from skcr._input.frames import as_frame, as_series, is_frame, is_unnamed, refuse_lazy
from skcr._input.messages import CURE_FOR_GAPS, describe_rows, preview
from skcr._input.settings import as_list, is_position


class Table:
    """A two-dimensional X, checked against the columns that `estimator` was fitted on."""

    def __init__(self, estimator: BaseEstimator, X: Any, reset: bool) -> None:
        if X is None:
            raise ValueError(
                f"{type(estimator).__name__} needs X here, but received None. For "
                "curves without covariates, use AalenJohansenCIF()."
            )
        refuse_lazy(X, "X")
        if isinstance(X, np.ndarray) and X.dtype.names:
            X = as_frame(X, "X")
        self.data: Any = as_frame(X, "X") if is_frame(X) else _as_array(X)
        self.is_frame = isinstance(self.data, pd.DataFrame)
        if not self.data.shape[0]:
            raise ValueError("X has no rows (0 samples). Give at least one.")
        if reset or not self._matches(estimator):
            validate_data(estimator, self.data, reset=reset, skip_check_array=True)
        self._check_other_labels(estimator, reset)
        self.names, self.training = feature_names(estimator), reset

    def _matches(self, estimator: BaseEstimator) -> bool:
        """Spare scikit-learn's slower check where plainly nothing differs."""
        names = getattr(estimator, "feature_names_in_", None)
        if self.is_frame:
            return names is not None and self.data.columns.tolist() == names.tolist()
        return names is None and self.data.shape[1] == estimator.n_features_in_

    def _check_other_labels(self, estimator: BaseEstimator, reset: bool) -> None:
        """scikit-learn notices reordered columns only if their names are strings."""
        unnamed = self.is_frame and getattr(estimator, "feature_names_in_", None) is None
        labels = list(map(str, self.data.columns)) if unnamed else None
        if reset:
            estimator._column_labels = labels
        elif labels and (fitted := estimator._column_labels) and labels != fitted:
            raise ValueError(
                f"The columns of X are {preview(labels, 10)}, but in fit they were "
                f"{preview(fitted, 10)}. They must be in the same order."
            )

    def position(self, column: Any, argument: str) -> int:
        """Find a column given by name or by position."""
        width = len(self.names)
        if is_position(column) and self.is_frame and column in self.data.columns.tolist():
            labelled = self.data.columns.tolist().index(column)
            if 0 <= column < width and column != labelled:
                raise ValueError(
                    f"{argument}={column} is both the label of one column of X and the position "
                    "of another. Give the columns names, as in `X.columns.astype(str)`."
                )
            return labelled
        if is_position(column) and -width <= column < width:
            return int(column) % width
        if isinstance(column, str) and self.is_frame and column in self.names:
            return self.names.index(column)
        known = f"its columns are {preview(self.names, 10)}"
        if not self.is_frame:
            known = (
                f"it is an array with {width} columns and no names. Give a position, or "
                'keep the names in a pipeline with `set_output(transform="pandas")`'
            )
        raise ValueError(
            f"{argument} must name a column of X, or give its position; received "
            f"{preview([column]) if np.ndim(column) == 0 else 'a whole column'}, and {known}."
        )

    def positions(self, columns: Any, argument: str) -> list[int]:
        """Find one column or a list of them; None is none."""
        if is_frame(columns) or (np.ndim(columns) and len(columns) > len(self.names)):
            raise ValueError(
                f"{argument} must name a column of X, or a list of them, but received a whole "
                "column or table. Add that to X, and give its name or position."
            )
        return [] if columns is None else [self.position(own, argument) for own in as_list(columns)]

    def column_names(self, positions: Iterable[int]) -> list[str | int]:
        """Name columns as an argument would: by their names if they have any."""
        named = self.is_frame and self.data.columns.tolist() == self.names
        return [self.names[k] if named else int(k) for k in positions]

    def column(self, position: int) -> Any:
        """Give one column as it is."""
        if sparse.issparse(self.data):
            return self.data.tocsc()[:, [position]].toarray().ravel()
        return self.data.iloc[:, position] if self.is_frame else self.data[:, position]

    def not_plain(self) -> set[int]:
        """Give the columns that are not stored as NumPy's numbers."""
        if not self.is_frame:
            return set() if self.data.dtype.kind in "biuf" else set(range(len(self.names)))
        types = enumerate(self.data.dtypes)
        return {k for k, t in types if not (isinstance(t, np.dtype) and t.kind in "biuf")}

    def numbers(
        self, positions: Sequence[int] | None = None, gaps: bool = False, keep_sparse: bool = False
    ) -> np.ndarray:
        """Give columns as finite floats, or NaN if `gaps` may be. It may be the caller's array.

        With `keep_sparse`, a sparse X gives a CSR array.
        """
        every = list(range(len(self.names)))
        positions = every if positions is None else list(positions)
        if keep_sparse and sparse.issparse(self.data):
            return self._sparse_numbers(positions)
        if self.not_plain().isdisjoint(positions):
            if sparse.issparse(chosen := self.data):
                chosen = chosen.tocsc()[:, positions].toarray()
            elif positions != every:
                chosen = chosen.take(positions, axis=1)
            values = np.asarray(chosen, dtype=float)
        else:
            values = self._convert(positions)
        if not np.isfinite(np.einsum("ij->", values)):
            self._refuse_gaps(
                np.where(np.isnan(values), 0.0, values) if gaps else values, positions
            )
        return values

    def _sparse_numbers(self, positions: list[int]) -> sparse.csr_array:
        values = sparse.csr_array(self.data, dtype=float)
        if positions != list(range(values.shape[1])):
            values = values[:, positions]
        if not values.has_canonical_format:
            values = values.copy()
            values.sum_duplicates()
        if not np.isfinite(values.data.sum()):
            faulty = np.unique(values.indices[~np.isfinite(values.data)])[:100]
            self._refuse_gaps(values[:, faulty].toarray(), [positions[k] for k in faulty])
        return values

    def _convert(self, positions: list[int]) -> np.ndarray:
        values, text = np.empty((len(self.data), len(positions))), {}
        for k, position in enumerate(positions):
            column, name = as_series(self.column(position), "X"), self.names[position]
            if (kind := kind_of(column)) == "date":
                raise ValueError(f"Column {name!r} of X holds dates. {CURE_FOR_DATES}")
            if kind != "other":
                values[:, k] = as_stored_numbers(column, f"Column {name!r} of X")
            else:
                values[:, k], unreadable = parse_numbers(column, f"column {name!r} of X")
                if unreadable.any():
                    text[name] = column.iloc[unreadable.argmax()]
            if name not in text and len(getattr(column.dtype, "categories", ())) > 2:
                warn_of_input(
                    f"Column {name!r} of X is categorical, but is used as a number.",
                    f"For one effect a level, write C({name}) in `formula=`, or give its levels "
                    "words with `cat.rename_categories`. For a slope, use `astype(float)`.",
                )
        if text:
            cure = next(filter(None, map(cure_for_covariate, text.values())), None) or (
                "If it marks a missing value, read the file with `na_values=`, or use "
                '`pd.to_numeric(column, errors="coerce")`; then impute it, unless the model takes '
                "gaps. Otherwise correct it"
                + (
                    ', or encode a factor with OneHotEncoder(drop="first").'
                    if self.training
                    else "."
                )
            )
            raise ValueError(
                f"X has text in column {preview(text, 10)}, such as "
                f"{preview(text.values(), 3)}, where numbers are needed. {cure}"
            )
        return values

    def _cure_for_gaps(self, missing: np.ndarray, names: list[str]) -> str:
        if any(is_unnamed(name) for name in compress(names, np.ravel(missing.all(axis=0)))):
            return (
                "An empty column without a name comes from a separator at the end of each line. "
                'Drop it, as with `X.dropna(axis=1, how="all")`.'
            )
        imputer = "an imputer such as SimpleImputer"
        if self.is_frame and self.not_plain():
            # By itself SimpleImputer fails on text, and strips the names and the levels' order.
            gappy = list(compress(names, np.ravel(missing.any(axis=0))))
            columns = gappy if len(gappy) <= 10 else 'make_column_selector(dtype_include="number")'
            imputer = (
                f"an imputer of the numeric columns alone, such as `make_column_transformer(("
                f'SimpleImputer(), {columns}), remainder="passthrough", '
                'verbose_feature_names_out=False).set_output(transform="pandas")`,'
            )

        return (
            f"{CURE_FOR_GAPS} For prediction alone, put {imputer} before the model in a pipeline, "
            "or use HazardBoostingRegressor, which takes gaps."
        )

    def _refuse_gaps(self, values: np.ndarray, positions: list[int]) -> None:
        names, missing = [self.names[k] for k in positions], np.isnan(values)
        for mask, fault in (
            (missing, "missing values (NaN)"),
            (np.isinf(values), "infinite values"),
        ):
            if mask.any():
                cure = "Replace them with finite ones."
                raise ValueError(
                    f"X has {fault} in column {preview(compress(names, mask.any(axis=0)), 10)}, in "
                    f"{describe_rows(mask.any(axis=1))}. "
                    f"{self._cure_for_gaps(mask, names) if mask is missing else cure}"
                )


def _as_array(X: Any) -> np.ndarray | sparse.sparray:
    if type(X) is np.ndarray and X.ndim == 2 and X.size and X.dtype.kind in "biuf":
        return X
    if sparse.issparse(X):
        sound = X.ndim == 2 and X.shape[1] and X.dtype.kind in "biuf"
        return X if sound else _as_array(X.toarray())
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    elif isinstance(X, list | tuple) and np.asarray(X).dtype.kind == "U":
        X = np.array(X, dtype=object)
    return check_array(X, dtype=None, ensure_all_finite=False, ensure_min_features=1)


def feature_names(estimator: BaseEstimator) -> list[str]:
    """Give the names of the training columns, or x0, x1, ... if they had none."""
    # SHAP sets them to None.
    if getattr(estimator, "feature_names_in_", None) is not None:
        return estimator.feature_names_in_.tolist()
    return [f"x{k}" for k in range(estimator.n_features_in_)]


def forget_features(estimator: BaseEstimator) -> None:
    """Clear what an earlier fit recorded about X."""
    for name in ("n_features_in_", "feature_names_in_"):
        vars(estimator).pop(name, None)


def any_frame(X: Any) -> pd.DataFrame:
    """View X as a frame. The columns of an array are x0, x1, ..."""
    if is_frame(X) or getattr(getattr(X, "dtype", None), "names", None):
        return as_frame(X, "X")
    table = Table(BaseEstimator(), X, reset=True)
    return pd.DataFrame(
        {name: table.column(k) for k, name in enumerate(table.names)}
    ).infer_objects()
