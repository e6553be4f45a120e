"""The terms of a regression, and the strata beside them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skcr._design.coding import Coding
from skcr._design.expansion import Part
from skcr._design.formula import Formula, SettledFormula
from skcr._design.groups import group_labels
from skcr._input import (
    Column,
    Columns,
    Table,
    TimeTerms,
    as_list,
    check_number,
    encode_groups,
    is_position,
    label_array,
    match_labels,
    preview,
    take_rows,
)
from skcr._numerics.core import Stored, one_hot


class Rows(NamedTuple):
    """Checked covariates, with each row's stratum or group where there are any."""

    X: Any
    group: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Rows":
        return Rows(take_rows(self.X, rows), take_rows(self.group, rows))


@dataclass(frozen=True)
class Design(Stored, stored_as="design"):
    """Each term's name and first column of X: `n_fixed` plain terms, and then the time terms.

    `strata` lists the values of `strata_column`, which are tuples if that is a list of columns.
    `seen` marks those that had weight.
    `coding` is None where every term is simply a column.
    """

    names: list[str]
    columns: list[int]
    n_fixed: int
    strata_column: int | list[int] | None = None
    strata: np.ndarray | None = None
    seen: np.ndarray | None = None
    # Each term's column's standard deviation in the training rows.
    scale: np.ndarray | None = None
    coding: Coding | None = None
    # With a coding, the terms' covariance in the training rows.
    covariance: np.ndarray | None = None
    # The plain terms that the time terms repeat, where they have no columns of their own.
    repeated: list[int] | None = None

    def _repeating(self, values: list) -> list:
        return values + [values[j] for j in self.repeated or ()]

    def with_changes(self, changes: list[tuple[list[int], int]]) -> "Design":
        """Repeat some plain terms, each set for a number of functions of time."""
        added = [(j, k, count) for terms, count in changes for k in range(count) for j in terms]
        if not added:
            return self
        names = [f"{self.names[j]} x time" + f" {k + 1}" * (count > 1) for j, k, count in added]
        own = replace(self, names=self.names + names, repeated=[j for j, *_ in added])
        return replace(own, columns=own._repeating(self.columns))

    @property
    def strata_columns(self) -> list[int]:
        """The columns of X that form the strata."""
        return [] if self.strata_column is None else as_list(self.strata_column)

    @property
    def used(self) -> set[int]:
        """The columns of X behind the terms and the strata."""
        return {*chain(*self.sources), *self.strata_columns}

    @property
    def variables(self) -> list[str]:
        """What each term is part of: a factor, a spline or an interaction, or else itself."""
        own = self.names if self.coding is None else self.coding.variables
        if self.repeated is None:
            return own
        return own[: self.n_fixed] + [f"{own[j]} x time" for j in self.repeated]

    @property
    def sources(self) -> list[list[int]]:
        """The columns of X that each term is made from."""
        if self.coding is None:
            return [[k] for k in self.columns]
        return self._repeating(self.coding.sources)

    @property
    def parts(self) -> list[list[Part]]:
        """What each term is a product of."""
        if self.coding is None or self.coding.parts is None:
            plain = len(self.names) - len(self.repeated or ())
            return self._repeating([[Part(*own)] for own in zip(self.names[:plain], self.sources)])
        return self._repeating([[Part(*part) for part in own] for own in self.coding.parts])

    def importances(self, coef: np.ndarray, functions: np.ndarray, width: int) -> np.ndarray:
        """Give each of the `width` columns of X the standard deviation of its terms' effect.

        With time terms, whose `functions` are (m, q), it is the root mean square over the event
        times. The strata get the largest value, so that a selector keeps them.
        """
        if self.scale is None:
            raise AttributeError("This model was saved without the columns' scales. Refit it.")
        slopes = np.column_stack([np.ones((len(functions), self.n_fixed)), functions]) * coef
        if self.covariance is None:
            by_column = one_hot(np.array(self.columns, dtype=np.intp), width)
            values = np.sqrt(np.mean((by_column @ (slopes * self.scale).T) ** 2, axis=1))
        else:
            parts = self.covariance * (slopes.T @ slopes) / len(slopes)
            uses = np.array([[k in own for own in self.sources] for k in range(width)])
            values = np.sqrt(np.maximum(((uses @ parts) * uses).sum(axis=1), 0))
        values[self.strata_columns] = np.nextafter(values.max(initial=0), np.inf)
        return values

    def terms(self, table: Table, keep_sparse: bool = False) -> np.ndarray:
        """Give the terms of any rows, (n, p); those of time terms without their functions."""
        if self.coding is not None:
            terms = self.coding.read(table)
            return terms if self.repeated is None else np.hstack([terms, terms[:, self.repeated]])
        return table.numbers(self.columns, keep_sparse=keep_sparse)

    def atoms(self, table: Table) -> list[list[tuple[tuple[int, ...], Any]]]:
        """Give each term as a product, as `Formula.atoms` does."""
        formula = self.coding.formula if self.coding else None
        made, terms = (
            formula.atoms(table) if isinstance(formula, Formula) else [],
            self.terms(table),
        )
        rest = range(len(made), len(self.names) - len(self.repeated or ()))
        return self._repeating(made + [[((self.columns[j],), terms[:, j].copy())] for j in rest])

    def settled(self, text: str | None) -> str | None:
        """Give the design's formula, in a form that keeps its knots in later fits."""
        formula = self.coding.formula if self.coding else None
        return SettledFormula.of(text, formula) if text and isinstance(formula, Formula) else text

    def read(self, table: Table, keep_sparse: bool = False) -> Rows:
        """Read new rows."""
        if self.strata is None:
            return Rows(self.terms(table, keep_sparse))
        labels = group_labels(table, self.strata_columns, "strata")
        codes = match_labels(labels, self.strata.tolist(), "stratum")
        if self.seen is not None and (unseen := ~self.seen[codes]).any():
            raise ValueError(
                f"Unseen stratum: {preview(self.strata[np.unique(codes[unseen])])} had no "
                "weight in the training data. Remove those rows, or refit with them included."
            )
        return Rows(self.terms(table, keep_sparse), codes)

    def functions(self, time_terms: TimeTerms | None, times: np.ndarray) -> np.ndarray:
        """Give the function of each time term at m times, (m, q). A factor's terms share one."""
        return time_functions(time_terms, self.variables[self.n_fixed :], times)


def time_functions(time_terms: TimeTerms | None, names: list[str], times: np.ndarray) -> np.ndarray:
    """Evaluate the functions of some time terms, by their `names`, at m times; (m, q)."""
    values = {str(name): _evaluate(name, own[1], times) for name, own in (time_terms or {}).items()}
    return np.reshape([values[name] for name in names], (len(names), len(times))).T


def read_design(
    table: Table,
    strata: Columns | None = None,
    fixed: Columns | None = None,
    time_terms: TimeTerms | None = None,
    formula: str | None = None,
    first: Callable[[list[int]], np.ndarray | None] = lambda columns: None,
    keep_sparse: bool = False,
) -> tuple[Design, Rows]:
    """Settle the terms from an estimator's arguments, and read the training rows.

    A formula takes its knots and centres from the rows that `first` gives for its columns, or all.
    """
    codes = labels = None
    apart = table.positions(strata, "strata")
    if strata is not None:
        codes, found = encode_groups(group_labels(table, apart, "strata"), "strata", limit=None)
        labels = label_array(found)
    terms = {} if time_terms is None else time_terms
    if not isinstance(terms, Mapping) or not all(
        isinstance(term, tuple | list) and len(term) == 2 and callable(term[1])
        for term in terms.values()
    ):
        raise ValueError(
            f'time_terms must look like {{"age x log t": ("age", np.log)}}; received {terms!r}.'
        )
    chosen = None if fixed is None else [table.position(c, "fixed") for c in as_list(fixed)]
    plain = [k for k in range(len(table.names)) if k not in apart] if chosen is None else chosen
    plain = plain if formula is None else []
    names = [table.names[k] for k in plain] + list(map(str, terms))
    columns = plain + [table.position(term[0], "time_terms") for term in terms.values()]
    frozen = None if formula is None else Formula.of(formula, table, apart, chosen, first)
    coding, n_fixed = Coding.of(table, names, columns, frozen), len(plain)
    if coding is not None:
        varying = names[len(plain) :]
        if len(set(names)) == len(names):
            names, columns = coding.names, [own[0] for own in coding.sources]
        n_fixed = sum(variable not in varying for variable in coding.variables)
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
    design = Design(names, columns, n_fixed, apart or None, labels, coding=coding)
    return design, Rows(design.terms(table, keep_sparse), codes)


def as_typed_term(name: str) -> str:
    """Spell a term without what differs between a formula as it is typed and as it is printed."""
    return "".join(name.replace("`", "").replace("**", "^").replace('"', "'").split())


def read_varying(design: Design, table: Table, varying: Any) -> list[tuple[list[int], int]]:
    """Find the terms of each variable in `varying`, with the degrees of freedom of its change."""
    if varying is None:
        return []
    if not isinstance(varying, Mapping):
        raise ValueError(f'varying must look like {{"stage": 2}}; received {varying!r}.')
    changes = []
    for name, count in varying.items():
        check_number(f"varying[{name!r}]", count, 1, 10, whole=True)
        changes.append((find_variables(design, [name], table.names), int(count)))
    if len(set(every := [j for own, _ in changes for j in own])) < len(every):
        raise ValueError(f"varying={varying!r} names a term twice. Give each variable once.")
    return changes


def find_variables(design: Design, features: Columns, names: list[str]) -> list[int]:
    """As `find_terms`, for several, before a model has its `terms_`."""
    columns = {
        "variable": label_array(design.variables),
        "columns": label_array(map(tuple, design.sources)),
        "varying": np.arange(len(design.names)) >= design.n_fixed,
    }
    terms = pd.DataFrame(columns, design.names)
    return [j for feature in as_list(features) for j in find_terms(feature, terms, names)]


def find_terms(feature: Column, terms: pd.DataFrame, names: list[str]) -> list[int]:
    """Find a term, or all terms of a variable, or of a column among X's `names`.

    `terms` is a regressor's `terms_`.
    """
    found = np.zeros(len(terms), dtype=bool)
    if isinstance(feature, str):
        # The order of an interaction's parts does not matter.
        parts = sorted(as_typed_term(feature).split(":"))
        variables, found = terms["variable"], (terms["variable"] == feature).to_numpy()
        found = found if found.any() else terms.index == feature
        if not found.any():
            found = np.array(
                [sorted(as_typed_term(own).split(":")) == parts for own in variables], bool
            )
    position = names.index(feature) if isinstance(feature, str) and feature in names else feature
    if not found.any() and is_position(position):
        wanted = (position + len(names) * (position < 0),)
        found = terms["columns"].map(wanted.__eq__).to_numpy(dtype=bool)
        fixed = found & ~terms["varying"].to_numpy()
        found = fixed if fixed.any() else found
    if not found.any():
        raise ValueError(
            f"Unknown feature {feature!r}. The terms are {preview(terms.index, 10)}; give "
            "their names, or the names or positions of their columns in X."
        )
    return np.flatnonzero(found).tolist()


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
