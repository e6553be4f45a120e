"""Find the outcome among the covariates, under any name, unit or coding.

A few rows screen all columns at once, and a few thousand then judge the rare suspect, so the
cost hardly grows with the data.
"""

from collections.abc import Callable, Iterable
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import gammaln

from skcr._design.dependence import (
    MOST_LEVELS,
    decides,
    follows_from,
    may_recode,
    may_share_order,
    same_order,
)
from skcr._input import (
    Table,
    collect_notes,
    in_replicate,
    kind_of,
    parse_numbers,
    preview,
    take_rows,
    warn_of_input,
)
from skcr._numerics.core import Index, blocks
from skcr.outcomes import Outcome

_SCREENED, _JUDGED = 96, 3000
# An unrelated table matches as well once in a million times.
_SURPRISE = np.log(1e6)


def _some_rows(outcome: Outcome, count: int) -> np.ndarray:
    """Pick about `count` subjects' last rows, with each status among them, the same each time."""
    status, rng = outcome.status, np.random.default_rng(0)
    if outcome.subject is not None:
        end = np.zeros(outcome.subject.max() + 1)
        np.maximum.at(end, outcome.subject, outcome.time)
        status = np.where(outcome.time == end[outcome.subject], status, -1)
    if len(status) <= count:
        return np.flatnonzero(status >= 0)
    codes, parts = range(len(outcome.causes) + 1), []
    each = max(count // len(codes), 4)
    drawn = np.unique(rng.integers(len(status), size=8 * count))
    for code in codes:
        # Only a rare status needs a pass through all rows.
        own = drawn[status[drawn] == code]
        own = own if len(own) >= each else np.flatnonzero(status == code)
        parts.append(rng.choice(own, min(each, len(own)), replace=False))
    return rng.permutation(np.concatenate(parts))


def _order_by_time(codes: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, float]:
    """Rank labels by their mean time. Also gives the surprise that this choice uses up."""
    mean = np.bincount(codes, time) / np.bincount(codes)
    cost = gammaln(len(mean) + 1) if len(mean) <= MOST_LEVELS else np.inf
    return np.argsort(np.argsort(mean)).astype(float), cost


def _as_values(column: pd.Series, time: np.ndarray) -> tuple[np.ndarray, float]:
    """Give any column as floats, and the cost of putting its labels in order."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan), 0.0
    try:
        codes, labels = pd.factorize(column, sort=(ordered := kind_of(column) != "other"))
    except (TypeError, NotImplementedError):
        return np.zeros(len(column)), 0.0
    values, cost = np.arange(len(labels), dtype=float), 0.0
    if not ordered:
        values, words = parse_numbers(pd.Series(list(labels), dtype=object), "X")
        if words.any():
            values, cost = _order_by_time(codes[codes >= 0], time[codes >= 0])
    return np.append(values, np.nan)[codes], cost


def _read(
    part: Any, columns: list[int], time: np.ndarray, labels: bool
) -> tuple[np.ndarray, np.ndarray]:
    """As `_as_values`, for some columns of a table."""
    values, cost = np.empty((len(time), len(columns))), np.zeros(len(columns))
    # Of many labels, only their own order can count, as where they are the times themselves.
    if labels and part.max() < MOST_LEVELS:
        codes = np.unique(part.ravel(), return_inverse=True)[1]
        order, cost[0] = _order_by_time(codes, time)
        return order[codes][:, None], cost
    if not isinstance(part, pd.DataFrame):
        part = part[:, columns].toarray() if sparse.issparse(part) else part[:, columns]
        if part.dtype.kind in "biuf":
            return part.astype(float), cost
        part = pd.DataFrame(part)
    elif columns != list(range(part.shape[1])):
        part = part.take(columns, axis=1)
    plain = np.array([isinstance(t, np.dtype) and t.kind in "biuf" for t in part.dtypes])
    if plain.all():
        return part.to_numpy(dtype=float), cost
    values[:, plain] = part.take(np.flatnonzero(plain), axis=1).to_numpy(dtype=float)
    for k in np.flatnonzero(~plain):
        values[:, k], cost[k] = _as_values(part.iloc[:, k], time)
    return values, cost


def _times(outcome: Outcome, rows: np.ndarray) -> list[tuple[np.ndarray, Index]]:
    """List the ways to write the time of some rows, each with those of them that it holds for."""
    own = outcome.take(rows)
    times = [own.time]
    if own.upper is not None:
        times += [own.upper, own.last_seen, own.midpoint]
    if own.delayed:
        times.append(own.last_seen - own.entry)
    if outcome.subject is not None and outcome.entry is not None and outcome.delayed:
        start = np.full(outcome.subject.max() + 1, np.inf)
        np.minimum.at(start, outcome.subject, outcome.entry)
        times.append(own.time - start[own.subject])
    times += [own.time + origin for origin in (own.age, own.year) if origin is not None]
    # The time of the event alone is often 0, or some code, for those who had none.
    events = np.flatnonzero(own.status)
    subsets: list[Index] = [slice(None), events] if 0 < len(events) < len(own) else [slice(None)]
    return [(time[some], some) for time in times for some in subsets]


def _events(status: np.ndarray) -> np.ndarray:
    """Give whether there was an event; where all had one, which."""
    return status if status.all() else np.minimum(status, 1)


def _suspects(
    data: Any, rows: np.ndarray, columns: list[int], outcome: Outcome, labels: bool
) -> list[int]:
    """Keep the columns that some rows cannot tell from the outcome."""
    status, times, kept = outcome.status[rows], _times(outcome, rows), []
    data = take_rows(data, rows)
    for part in blocks(len(columns), len(rows), cells=2**18):
        values = _read(data, columns[part], outcome.time[rows], labels)[0]
        suspect = may_recode(values, status, _events(status))
        for time, some in times:
            suspect |= may_share_order(values[some], time)
        kept += list(compress(columns[part], suspect))
    return kept


def find_outcome(
    data: Any, columns: Iterable[int], outcome: Outcome, labels: bool = False
) -> dict[int, str]:
    """Give those of the `columns` of a table that are the "time" or the "status".

    With `labels`, it is one column of codes.
    """
    if in_replicate() or not (columns := sorted(set(columns))):
        return {}
    least = _SURPRISE + np.log(len(columns))
    for count in (_SCREENED, _JUDGED):
        rows = _some_rows(outcome, count)
        if not (columns := _suspects(data, rows, columns, outcome, labels)):
            return {}
    own, times, found = outcome.take(rows), _times(outcome, rows), {}
    values, costs = _read(take_rows(data, rows), columns, own.time, labels)
    starts = [start for start in (own.entry, own.age, own.year) if start is not None]
    # Copies of a row would agree in anything.
    single = np.unique(own.time + 1j * own.status, return_index=True)[1]
    for k, column, cost in zip(columns, values.T, costs):
        if follows_from(column, own.status) > least or (
            decides(column, _events(own.status)) > least
            and decides(column[single], _events(own.status)[single]) > 0
        ):
            found[k] = "status"
        elif any(
            same_order(column[some], time) > least + cost
            # A strong factor can order a few events, but a column of their times has more values.
            and (isinstance(some, slice) or len(np.unique(column[some])) > 4)
            for time, some in times
        ):
            found[k] = "time"
        # On a grid of pieces, or with short follow-up, what is known at entry orders the times too.
        if any(same_order(column, start) and follows_from(column, start) for start in starts):
            found.pop(k, None)
    return found


def warn_of_outcome(
    table: Table,
    columns: Iterable[int],
    outcome: Outcome,
    user: str = "the model",
    predict: Callable[[Any], np.ndarray] | None = None,
) -> None:
    """Warn if any of the `columns` that the `user` reads is the outcome.

    A foreign model may ignore some of them, which its `predict` then shows.
    """
    found = find_outcome(table.data, columns, outcome)
    if predict is not None:
        found = {k: what for k, what in found.items() if _matters(table, k, outcome, predict)}
    if found:
        names = [table.names[k] for k in found]
        warn_of_input(
            f"The outcome is among the covariates of {user}: column {preview(names, 10)} only "
            f"recodes the {' and the '.join(dict.fromkeys(found.values()))} of y. It is not known "
            "at the start, so the results are biased, and scores are too good.",
            "Drop it from X, or leave it out of the formula.",
        )


def _matters(table: Table, k: int, outcome: Outcome, predict: Callable[[Any], np.ndarray]) -> bool:
    """Tell whether some rows' predictions change when they swap their values of column k."""
    rows = take_rows(table.data, _some_rows(outcome, _SCREENED))
    other = rows.tolil() if sparse.issparse(rows) else rows.copy()
    swap = np.roll(np.arange(rows.shape[0]), 1)
    if table.is_frame:
        other.isetitem(k, rows.iloc[swap, k].array)
    else:
        other[:, [k]] = rows[swap][:, [k]]
    with collect_notes():
        changed = predict(other.tocsr() if sparse.issparse(other) else other)
        return not np.allclose(predict(rows), changed, rtol=1e-9, atol=1e-12)


def warn_of_outcome_groups(codes: np.ndarray, outcome: Outcome, noun: str) -> None:
    """Warn if groups, strata or arms are formed by the outcome."""
    for what in find_outcome(codes[:, None], [0], outcome, labels=True).values():
        warn_of_input(
            f"Each subject's {noun} only recodes the {what} of y, which is the outcome. It is not "
            "known at the start, so the results are biased.",
            "Use only what is known at the start of follow-up.",
        )
