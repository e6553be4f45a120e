"""The first table of a paper: who was studied."""

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._design import group_labels, read_levels
from skcr._input import (
    CURE_FOR_DATES,
    Columns,
    Label,
    Table,
    TableLike,
    any_frame,
    as_numbers,
    as_series,
    as_weights,
    check_aligned,
    check_option,
    encode_groups,
    factorize,
    find_gaps,
    kind_of,
    refuse_rows,
    reviewed,
    warn_of_input,
)
from skcr._numerics.core import (
    Index,
    as_counts,
    difference_of_means,
    difference_of_shares,
    quantile,
    split_rows,
)
from skcr._printing import (
    EstimateTable,
)
from skcr.inference import labelled_table
from skcr.tables._labels import Names, distinct_names
from skcr.tables._layouts import BASELINE_COLUMNS, SUMMARIES, BaselineTable

_ALL, _MISSING = "All", "Missing"


def _largest(difference: Callable[[list[int]], float], count: int) -> float:
    """Take the largest over the pairs of groups; the first of `count` is everybody."""
    found = [difference(list(pair)) for pair in combinations(range(1, count), 2)]
    return float(np.fmax.reduce(found, initial=np.nan))


def _describe(values: np.ndarray, weight: np.ndarray) -> list[float]:
    """Give the median, quartiles, mean and standard deviation."""
    if not len(values):
        return [np.nan] * 5
    counts = as_counts(weight)
    spread = np.sqrt(np.cov(values, aweights=weight)) if len(values) > 1 else np.nan
    middle = quantile(values, np.array([0.5, 0.25, 0.75]), counts)
    return [
        *middle,
        float(np.average(values, weights=weight)),
        float(spread) * bool(np.ptp(values)),
    ]


def _kind(column: pd.Series, name: str, asked: str | None) -> str:
    """Choose the summary of a column without gaps, and refuse what has none."""
    if kind_of(column) == "date":
        raise ValueError(f"Column {name!r} of X holds dates. {CURE_FOR_DATES}")
    if asked is not None or not len(column):
        return asked or "counts"
    if read_levels(Table(BaseEstimator(), column.to_frame(name), reset=True), 0, any_category=True):
        return "counts"
    values = np.unique(as_numbers(column, name))
    few = len(values) <= min(5, len(column) / 3)
    return "counts" if few or np.isin(values, (0, 1)).all() else "median"


def _rows(
    column: pd.Series, name: str, kind: str, groups: list[Index], weight: np.ndarray, names: Names
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each level of a column, with its cells (groups, columns)."""
    gaps, count = find_gaps(column), len(groups)
    known = np.array([weight[rows] @ ~gaps[rows] for rows in groups])
    shares = np.where(known > 0, known, np.nan)

    def cells(
        n: np.ndarray, total: np.ndarray | float, difference: float, numbers: object = np.nan
    ) -> np.ndarray:
        table = np.full((count, len(BASELINE_COLUMNS)), difference)
        table[:, 0], table[:, 1], table[:, 2:-1] = n, 100 * n / total, numbers
        return table

    if kind != "counts":
        values = as_numbers(column, f"Column {name!r} of X")
        refuse_rows(np.isinf(values), f"Column {name!r} of X is infinite", "Give a finite value.")
        kept = ~gaps & (weight > 0)
        found = np.array(
            [_describe(values[rows][kept[rows]], weight[rows][kept[rows]]) for rows in groups]
        )
        difference = _largest(lambda k: difference_of_means(found[k, 3], found[k, 4] ** 2), count)
        yield "", cells(known, np.nan, difference, found)
    elif not gaps.all():
        codes = np.zeros(len(column), dtype=np.intp)
        codes[~gaps], levels = factorize(column[~gaps], name)
        counts = np.array(
            [np.bincount(codes[rows], (weight * ~gaps)[rows], len(levels)) for rows in groups]
        )
        difference = _largest(lambda k: difference_of_shares(counts[k] / shares[k, None]), count)
        for level, own in zip(names.levels(name, levels), counts.T):
            yield level, cells(own, shares, difference)
    if gaps.any():
        sizes = np.array([weight[rows].sum() for rows in groups])
        missing = np.array([weight[rows] @ gaps[rows] for rows in groups])
        yield (
            names((name, None), default=_MISSING),
            cells(missing, np.where(sizes > 0, sizes, np.nan), np.nan),
        )


@reviewed
def baseline_table(
    X: TableLike,
    *,
    by: Columns | None = None,
    labels: Mapping[Label, Label] | None = None,
    summaries: Mapping[Label, str] | None = None,
    sample_weight: ArrayLike | None = None,
) -> EstimateTable:
    """Describe each column of X, for everybody and by group, with standardised differences.

    Numbers get their median and quartiles. Text, categories, and numbers with at most five
    values get counts, and percentages of the known values. Missing ones have a row of their own.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        One row a subject, with the columns to describe.
    by : str, int or list of them, default=None
        The columns of X that form groups.
    labels : dict, default=None
        New names: ``{"age": "Age (years)", ("sex", 0): "Female"}``. The level None is "Missing".
    summaries : dict, default=None
        For some columns, "median", "mean" (with the standard deviation) or "counts".
    sample_weight : array-like of shape (n_samples,), default=None
        Weights, such as those of a propensity score. Counts are then their sums.

    Returns
    -------
    EstimateTable of shape (n_rows * (1 + n_groups), 8)
        Indexed by `variable`, `level` ("" for a number) and `group`, of which the first is "All".
        The columns are `n`, `percent`, `median`, `lower_quartile`, `upper_quartile`, `mean`, `std`
        and `standardised_difference`. That has no sign, and is the largest between two groups.

    Examples
    --------
    >>> from skcr import baseline_table
    >>> from skcr.datasets import load_mgus2
    >>> baseline_table(load_mgus2().frame[["sex", "age"]], by="sex")
                                        All       female         male Standardised
                                   N = 1384      N = 631      N = 753   difference
    variable             level
    age, median (Q1, Q3)        72 (63, 79)  73 (64, 80)  71 (62, 78)         0.14
    """
    check_aligned(X=X, sample_weight=sample_weight)
    frame = any_frame(X)
    table = Table(BaseEstimator(), frame.rename(columns=str), reset=True)
    if (frame.index[1:] == frame.index[:-1]).any():
        warn_of_input(
            "Neighbouring rows of X share their index, as the pieces of a follow-up do. Each is "
            "counted as a subject.",
            "Give X as it was before `split_follow_up`. If they are subjects, use `reset_index`.",
        )
    given, names, n = as_weights(sample_weight, len(frame)), Names(labels), len(frame)
    weight, apart = np.ones(n) if given is None else given, table.positions(by, "by")
    groups: list[Index] = [slice(None)]
    titles = [names(_ALL, default=_ALL)]
    if by is not None:
        codes, found = encode_groups(group_labels(table, apart), f"by={by!r}", 50)
        groups += split_rows(codes)
        titles += names.groups([table.names[k] for k in apart], found)
    if not isinstance(summaries, Mapping | None):
        raise TypeError('summaries must be a dict, such as {"age": "mean"}.')
    asked = {table.position(key, "summaries"): own for key, own in (summaries or {}).items()}
    for own in asked.values():
        check_option("Each of summaries", own, SUMMARIES)
    if not (shown := [k for k in range(len(table.names)) if k not in apart]):
        raise ValueError("X has no column to describe beside `by`. Add some.")
    keys, cells, kinds = [], [], {}
    for k, title in zip(shown, distinct_names(names.variable(table.names[k]) for k in shown)):
        column, name = as_series(table.column(k), "X"), table.names[k]
        kinds[title] = _kind(column[~find_gaps(column)], name, asked.get(k))
        levels, rows = zip(*_rows(column, name, kinds[title], groups, weight, names))
        keys += [
            (title, level, group)
            for level in distinct_names(levels)
            for group in distinct_names(titles)
        ]
        cells += rows
    names.review()
    return BaselineTable._of(
        labelled_table(
            keys, ["variable", "level", "group"], np.concatenate(cells), BASELINE_COLUMNS
        ),
        groups=titles,
        sizes=[float(weight[rows].sum()) for rows in groups],
        summaries=kinds,
        weighted=given is not None,
    )
