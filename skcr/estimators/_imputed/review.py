"""Judge what there is to impute from."""

from collections.abc import Iterator

import numpy as np
from sklearn.base import BaseEstimator

from skcr._checks import (
    check_observed,
    check_rare_levels,
    check_seen_everywhere,
    check_within_range,
    unknown_stretch,
)
from skcr._design import find_outcome
from skcr._input import Table, preview, warn_of_input
from skcr._numerics.core import split_rows
from skcr._pipelines import used_columns
from skcr.estimators._imputed.columns import Column
from skcr.estimators._imputed.sampler import Data
from skcr.outcomes import Outcome


def review_auxiliary(
    model: BaseEstimator, table: Table, auxiliary: list[int], outcome: Outcome
) -> None:
    """They must not be columns that the `model` names, nor the outcome itself."""
    named = used_columns(model, table, auxiliary) if auxiliary else ()
    if both := [table.names[k] for k in auxiliary if k in named]:
        raise ValueError(
            f"{preview(both)} is in `auxiliary`, but the estimator uses it. Auxiliary columns only "
            "help to impute: name it in one of the two."
        )
    found = find_outcome(table.data, auxiliary, outcome).items()
    # A record such as a death certificate is the best help with unknown causes.
    if leaks := [
        table.names[k] for k, what in found if what == "time" or not outcome.unknown.any()
    ]:
        warn_of_input(
            f"The auxiliary column {preview(leaks)} only recodes the time or the status of y. The "
            "imputations use y already, and such a column distorts them.",
            "Take it out of `auxiliary`, and out of X unless a formula leaves it aside.",
        )


def _levels(data: Data, rows: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Go through each column's levels or outer fifths, with their positions among some rows."""
    for column in (own for own in data.columns.values() if not own.is_wide):
        values, centres = column.values[rows], column.scale.centres
        if not len(known := np.flatnonzero(~np.isnan(values))):
            continue
        if column.levels or len(centres) < 6:
            for label, own in zip(
                column.levels or centres.tolist(), split_rows(column.bins[rows][known])
            ):
                yield f"{column.name} is {preview([label])}", known[own]
        else:
            low, high = np.quantile(values[known], [0.2, 0.8])
            yield f"{column.name} is up to {low:.4g}", np.flatnonzero(values <= low)
            yield f"{column.name} is {high:.4g} or more", np.flatnonzero(values >= high)


def _others(data: Data, column: Column) -> np.ndarray:
    """Give the main terms (p, subjects) of all other columns."""
    rest = (own for own in data.columns.values() if own is not column and not own.is_wide)
    terms = (own.features[: None if own.nominal else 1] for own in rest)
    return np.vstack([np.empty((0, len(data.outcome))), *terms])[:, data.subjects.first]


def review(data: Data) -> None:
    """Look for columns, levels and times of which next to nothing is known."""
    first, outcome = data.subjects.first, data.outcome
    cells = list(_levels(data, first))
    for column in data.columns.values():
        name = f"column {column.name!r}"
        if len(column.drawn) and not check_observed(name, len(column.donors)):
            blind = check_seen_everywhere(name, missing := np.isin(first, column.drawn), cells)
            if not blind and column.levels is None:
                values = np.where(missing, np.nan, column.values[column.start[first]])
                check_within_range(name, values, _others(data, column), cells)
        if column.levels is not None and not column.is_wide:
            counts = np.bincount(column.values[column.donors].astype(np.intp))
            check_rare_levels(column.name, [column.levels[k] for k in np.flatnonzero(counts == 1)])
    unknown = outcome.unknown[events := np.flatnonzero(outcome.status)]
    if unknown.any() and not check_observed("the cause", int(np.sum(~unknown))):
        stretch = unknown_stretch(outcome.last_seen[events], unknown)
        check_seen_everywhere("the cause", unknown, [*_levels(data, events), *stretch])
