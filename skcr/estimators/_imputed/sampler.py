"""Set up the chain that imputes for a model: its terms, its strata and its outcome."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from skcr._checks import follow
from skcr._design import Design
from skcr._input import Table, preview
from skcr._numerics.core import effective_count
from skcr._numerics.imputation import Atom, Chain, Course, Scale, Setting, Terms
from skcr.estimators._imputed.columns import MOST_LEVELS, Column, Subjects
from skcr.outcomes import UNKNOWN, Outcome, end_pieces, name_cause

# Stands for what comes from y, such as the time of entry, among the columns of X.
_OF_Y = -1
_MOST_CELLS = 20_000


class Data(NamedTuple):
    """The `columns` by position, of which some form the `strata`; and the rows' `unit`s."""

    columns: Mapping[int, Column]
    strata: list[int]
    outcome: Outcome
    subjects: Subjects
    weight: np.ndarray | None
    unit: np.ndarray


def _strata(data: Data) -> tuple[np.ndarray, np.ndarray, dict[int, int], np.ndarray | None]:
    """Give the complete columns' strata, those ever seen, the others' strides, and any sets."""
    stratum, strides = np.zeros(len(data.outcome), dtype=np.intp), {}
    for column in (data.columns[k] for k in data.strata if not len(data.columns[k].drawn)):
        combined = stratum * len(column.levels or ()) + column.values[column.start]
        stratum = np.unique(combined, return_inverse=True)[1]
    count, seen = int(stratum.max()) + 1, stratum.astype(float)
    sets = stratum if any(data.columns[k].is_wide for k in data.strata) else None
    for k in (k for k in data.strata if len(data.columns[k].drawn)):
        column, strides[k] = data.columns[k], count
        seen, count = seen + count * column.bins, count * len(column.scale.centres)
        seen[column.drawn] = np.nan
    if strides and count > _MOST_CELLS:
        raise ValueError(
            f"The strata or groups have {count:,} combinations, which is too many to impute "
            f"{preview(data.columns[k].name for k in strides)} among. Make it a term instead."
        )
    return stratum, np.isin(np.arange(count), seen), strides, sets


def _features(position: int, features: np.ndarray, lead: int) -> list[tuple[list[Atom], bool]]:
    return [([((position,), own)], j < lead) for j, own in enumerate(features)]


def _of_outcome(values: np.ndarray | None) -> list[tuple[list[Atom], bool]]:
    return (
        []
        if values is None
        else _features(_OF_Y, Scale.of(values, False, False)[0].read(values), 1)
    )


def _courses(
    data: Data, model: BaseEstimator, shape: tuple[int, int], design: Design | None
) -> list[Course]:
    """Give the course of the events, and of censoring if there is enough of that."""
    outcome, population, functions = data.outcome, None, None
    ends, K = (outcome.entry, outcome.time, outcome.last_seen), len(outcome.causes)
    if outcome.kind == "relative":
        with follow(outcome, model.life_table) as cohort:
            population, K = np.nan_to_num(cohort.last_rates()), 1
    timed = 0 if design is None else len(design.names) - design.n_fixed
    if timed and design is not None:
        functions = design.functions(model.time_terms, np.unique(outcome.time[outcome.status > 0]))
    K -= UNKNOWN in outcome.causes
    courses = [Course(ends, outcome.status, (K, *shape), functions, population)]
    # The last time is usually the planned end, which says nothing of anybody.
    censored = (outcome.status == 0) & (outcome.time < outcome.time.max())
    if outcome.subject is not None:
        censored &= np.isin(np.arange(len(outcome)), end_pieces(outcome.subject, outcome.time)[1])
    if outcome.kind != "interval" and censored.sum() >= 20:
        courses.append(Course(ends, censored.astype(np.intp), (1, shape[0], shape[1] - timed)))
    return courses


def start_chain(data: Data, model: BaseEstimator, table: Table | None) -> tuple[Chain, list[str]]:
    """Start from the first filling, `table`, to which `model` has been fitted.

    Also names what the chain traces.
    """
    outcome, columns, design = data.outcome, data.columns, getattr(model, "_design", None)
    if wide := [c.name for k, c in columns.items() if c.is_wide and len(c.drawn)]:
        raise ValueError(
            f"Column {preview(wide)} of X has gaps, and over {MOST_LEVELS} levels, which is too "
            "many "
            'to impute. Merge levels, or give the gaps one of their own, such as "unknown".'
        )
    own: list = [] if design is None or table is None else design.atoms(table)
    n_fixed, names = (0, []) if design is None else (design.n_fixed, list(map(repr, design.names)))
    covered = {*data.strata, *(() if design is None else design.used)}
    features = {
        k: _features(k, column.features, len(column.features) if column.nominal else 1)
        for k, column in columns.items()
        if not column.is_wide
    }
    # The population's hazard depends on age and year, so the excess must be free to do so too.
    demographic = _of_outcome(outcome.age) + _of_outcome(outcome.year)
    extra = [term for k in features if k not in covered for term in features[k]] + demographic
    plenty = np.count_nonzero(outcome.status) >= 25 * (len(extra) + len(own))
    hazard = [*own[:n_fixed], *(atoms for atoms, lead in extra if lead or plenty), *own[n_fixed:]]
    # Late entrants are those who survived, so a column may differ by the time of entry.
    entered = (
        outcome.entry[data.subjects.first][data.subjects.subject]
        if outcome.entry is not None
        else None
    )
    others = (
        [term for own_ in features.values() for term in own_] + demographic + _of_outcome(entered)
    )
    source = {k: column.start for k, column in columns.items()} | {_OF_Y: np.arange(len(outcome))}
    terms = Terms.of([*hazard, *(atoms for atoms, _ in others)], source)
    leading = np.array([False] * len(hazard) + [lead for _, lead in others], dtype=bool)

    weight, failed = np.ones(len(outcome)), outcome.status > 0
    if data.weight is not None:
        # The events' weights add to their effective number.
        scale = effective_count(data.weight[failed]) / data.weight[failed].sum()
        weight = np.maximum(data.weight * scale, 1e-9)
    stratum, possible, strides, sets = _strata(data)
    gaps = [c.gap(k, strides.get(k, 0)) for k, c in columns.items() if len(c.drawn)]
    first = slice(None) if outcome.subject is None else data.subjects.first
    rows = weight, data.subjects.subject, first, data.unit, stratum, possible, sets
    courses = _courses(data, model, (len(possible), len(hazard)), design)
    chain = Chain(Setting(terms, len(hazard), leading, gaps, *rows), source, courses)

    names[n_fixed:n_fixed] = ["a further column"] * (len(hazard) - len(own))
    causes = list(map(name_cause, outcome.causes[: len(courses[0].coef)]))
    traced = [f"the mean imputed {columns[gap.column].name!r}" for gap in gaps]
    traced += [f"the share of {cause} among the unknown causes" for cause in causes]
    return chain, traced + [
        f"the effect of {name} on {cause}" for cause in causes for name in names
    ]
