"""View any library's frame or column as pandas, and undo what file formats do to values."""

import re
import sys
from collections.abc import Mapping, Set
from typing import Any

import narwhals
import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from pandas.api.types import infer_dtype

# What pandas makes of a zero in a SAS transport file: the smallest IBM float.
SAS_ZERO = 16.0**-65


def wrapped(value: Any) -> Any:
    """Give narwhals' view of a frame or column, and anything else as it is."""
    if isinstance(value, np.ndarray | list | pd.DataFrame | pd.Series):
        return value
    # Arrow's own table is what narwhals reads.
    if (arrow := sys.modules.get("pyarrow")) and isinstance(value, arrow.RecordBatch):
        value = arrow.Table.from_batches([value])
    return nw.from_native(value, pass_through=True, allow_series=True)


def refuse_lazy(value: Any, name: str) -> None:
    """Refuse a Dask collection whose length is not known yet."""
    if hasattr(type(value), "__dask_graph__") and not all(
        isinstance(size, int | np.integer) for size in getattr(value, "shape", [None])
    ):
        raise TypeError(
            f"{name} is a lazy Dask {type(value).__name__}, whose rows are not known yet. Collect "
            "it first, with `.compute()`."
        )


def is_frame(value: Any) -> bool:
    """Tell whether `value` is a DataFrame of pandas, polars, Arrow or the like."""
    return isinstance(wrapped(value), pd.DataFrame | nw.DataFrame | nw.LazyFrame)


def as_frame(frame: Any, name: str) -> pd.DataFrame:
    """View any frame, or a structured array, as a pandas one."""
    refuse_lazy(frame, name)
    view = wrapped(frame)
    if isinstance(view, pd.DataFrame):
        if not view.columns.is_unique:
            repeated = view.columns[view.columns.duplicated()].tolist()
            raise ValueError(f"{name} repeats the columns {repeated}. Rename them.")
        if coded := [k for k, dtype in enumerate(view.dtypes) if _is_dictionary(dtype)]:
            view = view.copy(deep=False)
            for k in coded:
                view.isetitem(k, _from_dictionary(view.iloc[:, k]).array)
        return view
    if isinstance(view, nw.DataFrame):
        return pd.DataFrame({column.name: _from_narwhals(column) for column in view.iter_columns()})
    if isinstance(view, nw.LazyFrame):
        raise TypeError(f"{name} is a lazy frame, whose rows are not known yet. Collect it first.")
    if isinstance(frame, np.ndarray) and frame.dtype.names and frame.ndim == 1:
        return pd.DataFrame(frame)
    raise TypeError(f"{name} must be a DataFrame; received a {type(frame).__name__}.")


def is_unnamed(column: Any) -> bool:
    """Tell the name that a reader of files gives to a column without a heading."""
    return bool(re.fullmatch(r"\s*|Unnamed: \d+|_duplicated_\d+", str(column)))


def _is_dictionary(dtype: Any) -> bool:
    return type(dtype) is pd.ArrowDtype and hasattr(dtype.pyarrow_dtype, "index_type")


def _from_dictionary(column: pd.Series) -> pd.Series:
    """Make categories, in their order, of an Arrow dictionary that pandas holds."""
    held = _from_narwhals(wrapped(column.array.__arrow_array__()))
    return pd.Series(held.array, column.index, name=column.name)


def _from_narwhals(column: narwhals.Series) -> pd.Series:
    """Convert through NumPy, since `to_pandas` would need pyarrow."""
    if column.dtype in (nw.Categorical, nw.Enum):
        # Arrow's dictionaries fill their gaps on the way to NumPy.
        values = np.where(column.is_null().to_numpy(), np.array(None), column.to_numpy())
        # The order of a polars Categorical is an accident; those of the others can be chosen.
        accident = column.dtype == nw.Categorical and column.implementation.is_polars()
        levels = None if accident else column.cat.get_categories().drop_nulls().to_list()
        ordered = not accident and nw.is_ordered_categorical(column)
        return pd.Series(pd.Categorical(values.tolist(), categories=levels, ordered=ordered))
    if getattr(column.dtype, "time_zone", None):
        column = column.dt.replace_time_zone(None)
    return pd.Series(column.to_numpy())


def as_series(values: Any, name: str) -> pd.Series:
    """View any one-dimensional column as a pandas Series, with bytes read as text."""
    series = _as_series(values, name)
    categorical = isinstance(series.dtype, pd.CategoricalDtype)
    held = series.cat.categories if categorical else series
    if held.dtype.kind not in "OS" or infer_dtype(held) not in ("bytes", "mixed"):
        return series
    if not any(isinstance(value, bytes) for value in held):
        return series
    return series.map(lambda value: as_text(value, name), na_action="ignore")


def as_text(value: Any, name: str) -> Any:
    """Decode bytes, which is how pandas gives the text of SAS files."""
    try:
        return value.decode() if isinstance(value, bytes) else value
    except UnicodeDecodeError:
        raise ValueError(
            f"{name} holds bytes that are not UTF-8, such as {value!r}. Name the file's code page, "
            'as in `pd.read_sas(..., encoding="latin-1")`.'
        ) from None


def _as_series(values: Any, name: str) -> pd.Series:
    refuse_lazy(values, name)
    if is_frame(values) and (frame := as_frame(values, name)).shape[1] == 1:
        values = frame.iloc[:, 0]
    if isinstance(values, pd.Index | ExtensionArray) and _is_dictionary(values.dtype):
        values = pd.Series(values)
    if isinstance(values, pd.Series):
        return _from_dictionary(values) if _is_dictionary(values.dtype) else values
    if isinstance(view := wrapped(values), nw.Series):
        return _from_narwhals(view)
    # narwhals takes Arrow's columns, but not its plain arrays.
    if hasattr(values, "to_pandas") and not is_frame(values):
        return _as_series(values.to_pandas(), name)
    shape = getattr(values, "shape", None)
    if isinstance(values, np.ndarray) and values.shape[1:] == (1,):
        values, shape = values[:, 0], values.shape[:1]
    if (
        isinstance(values, str | bytes | Mapping | Set)
        or not hasattr(values, "__len__")
        or (shape is not None and len(shape) != 1)
        or (isinstance(values, np.ndarray) and values.dtype.kind == "V")
    ):
        found = type(values).__name__ + (f" of shape {shape}" if shape else "")
        raise ValueError(
            f"{name} must be one column with a value for each row; received {found}. "
            "Pass a list, a one-dimensional array or a Series."
        )
    if isinstance(values, np.ndarray) and not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if isinstance(values, np.ndarray) and values.dtype.kind == "S":
        values = values.astype(object)
    try:
        return pd.Series(values)
    except (OverflowError, NotImplementedError) as error:
        raise ValueError(f"{name} cannot be read as a column: {error}") from None


def as_typed(numbers: np.ndarray, one_by_one: bool = False) -> np.ndarray:
    """Give back the numbers that were typed, where a file format has changed them.

    SAS's zero becomes 0. In single precision, 0.1 is stored as 0.10000000149. If the whole
    column has that precision, or a number `one_by_one`, it becomes the decimal of up to six
    digits that would be stored so.
    """
    if (numbers == SAS_ZERO).any():
        numbers = np.where(numbers == SAS_ZERO, 0.0, numbers)
    with np.errstate(all="ignore"):
        for part in () if one_by_one else (numbers[:64], numbers):
            if not np.array_equal(part.astype(np.float32), part, equal_nan=True):
                return numbers
        at = np.flatnonzero(numbers.astype(np.float32) == numbers)
        at = at[np.abs(numbers[at] - np.round(numbers[at])) > 0]
        unit = 10.0 ** (5 - np.floor(np.log10(np.abs(numbers[at]))))
        decimal, typed = np.round(numbers[at] * unit) / unit, numbers.copy()
        typed[at] = np.where(decimal.astype(np.float32) == numbers[at], decimal, numbers[at])
    return typed
