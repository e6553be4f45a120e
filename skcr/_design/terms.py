"""The terms of a regression, and the strata beside them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skcr._input import (
    Table,
    as_list,
    encode_groups,
    is_position,
    label_array,
    match_labels,
    preview,
    take_rows,
)
from skcr._numerics.core import one_hot


class Rows(NamedTuple):
    """Checked covariates, with each row's stratum or group where there are any."""

    X: Any
    group: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Rows":
        return Rows(take_rows(self.X, rows), take_rows(self.group, rows))


@dataclass(frozen=True)
class Design:
    """Each term's name and column of X: `n_fixed` plain terms, and then the time terms.

    `strata` lists the values of column `strata_column`, and `seen` marks those that had weight.
    """

    names: list[str]
    columns: list[int]
    n_fixed: int
    strata_column: int | None = None
    strata: np.ndarray | None = None
    seen: np.ndarray | None = None
    # Each term's column's standard deviation in the training rows.
    scale: np.ndarray | None = None

    def importances(self, coef: np.ndarray, functions: np.ndarray, width: int) -> np.ndarray:
        """Give each of the `width` columns of X its slope per standard deviation, unsigned.

        With time terms, whose `functions` are (m, q), it is the root mean square over the event
        times. The strata get the largest value, so that a selector keeps them.
        """
        if self.scale is None:
            raise AttributeError("This model was saved without the columns' scales. Refit it.")
        factors = np.column_stack([np.ones((len(functions), self.n_fixed)), functions])
        slopes = (
            one_hot(np.array(self.columns, dtype=np.intp), width) @ (factors * coef * self.scale).T
        )
        values = np.sqrt(np.mean(slopes**2, axis=1))
        if self.strata_column is not None:
            values[self.strata_column] = np.nextafter(values.max(), np.inf)
        return values

    def read(self, table: Table) -> Rows:
        """Read new rows."""
        if self.strata is None or self.strata_column is None:
            return Rows(table.numbers(self.columns))
        codes = match_labels(table.column(self.strata_column), self.strata.tolist(), "stratum")
        if self.seen is not None and (unseen := ~self.seen[codes]).any():
            raise ValueError(
                f"Unseen stratum: {preview(self.strata[np.unique(codes[unseen])])} had no "
                "weight in the training data. Remove those rows, or refit with them included."
            )
        return Rows(table.numbers(self.columns), codes)


def read_design(
    table: Table, strata: Any = None, fixed: Any = None, time_terms: Any = None
) -> tuple[Design, Rows]:
    """Settle the terms from an estimator's arguments, and read the training rows."""
    column = codes = labels = None
    if strata is not None:
        column = table.position(strata, "strata")
        codes, found = encode_groups(table.column(column), "strata", limit=None)
        labels = label_array(found)
    terms = {} if time_terms is None else time_terms
    if not isinstance(terms, Mapping) or not all(
        isinstance(term, tuple | list) and len(term) == 2 and callable(term[1])
        for term in terms.values()
    ):
        raise ValueError(
            f'time_terms must look like {{"age x log t": ("age", np.log)}}; received {terms!r}.'
        )
    plain = [k for k in range(len(table.names)) if k != column]
    if fixed is not None:
        plain = [table.position(c, "fixed") for c in as_list(fixed)]
    names = [table.names[k] for k in plain] + list(map(str, terms))
    if len(set(names)) < len(names):
        raise ValueError(
            f"The terms {preview(names, 20)} repeat a name. List each fixed column "
            "once, and give time terms names of their own."
        )
    if not names:
        raise ValueError(
            "The model has no terms. Give X a covariate beside the strata, or use "
            "AalenJohansenCIF(by=...)."
        )
    columns = plain + [table.position(term[0], "time_terms") for term in terms.values()]
    design = Design(names, columns, len(plain), column, labels)
    return design, Rows(table.numbers(columns), codes)


def find_term(feature: Any, names: list[str], columns: list[int], width: int) -> int:
    """Find a term by its name, or by its column's position among the `width` of X."""
    if isinstance(feature, str) and feature in names:
        return names.index(feature)
    if is_position(feature) and (wanted := feature + width * (feature < 0)) in columns:
        return columns.index(wanted)
    raise ValueError(
        f"Unknown feature {feature!r}. The terms are {preview(names, 10)}; give "
        "their names, or the positions of their columns in X."
    )


def _evaluate(name: str, function: Any, times: np.ndarray) -> np.ndarray:
    """Call a user's function of time, and check what it returns."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(function(times.copy()), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The function of time term {name!r} failed on an array of times: {error}. Write it "
            "with NumPy, as in np.log or `lambda t: t > 12`."
        ) from error
    if values.shape != times.shape:
        raise ValueError(
            f"The function of time term {name!r} returned shape {values.shape} for times "
            f"of shape {times.shape}. It must return one value a time; give each further "
            "function a term of its own."
        )
    if not (finite := np.isfinite(values)).all():
        raise ValueError(
            f"The function of time term {name!r} is not finite at event time "
            f"{preview(times[~finite])}. For events at time 0, use np.log1p, not np.log."
        )
    return values


def evaluate_time_terms(time_terms: Any, times: np.ndarray) -> np.ndarray:
    """Give the q functions of `time_terms` at m times, (m, q)."""
    values = [_evaluate(name, term[1], times) for name, term in (time_terms or {}).items()]
    return np.reshape(values, (len(values), len(times))).T
