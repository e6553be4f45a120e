"""Set up the chain that imputes for a model: its terms, its strata and its outcome."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from skcr._checks import follow
from skcr._design import Design
from skcr._input import Table, preview
from skcr._numerics.core import effective_count
from skcr._numerics.imputation import Chain, Course, IllnessCourse, Setting, Terms, untied
from skcr._solvers import read_courses
from skcr.estimators._imputed.columns import MOST_LEVELS, Column, Subjects
from skcr.estimators._imputed.predictors import OF_Y, Term, further_terms, of_columns, of_outcome
from skcr.outcomes import UNKNOWN, Outcome, end_pieces, name_cause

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


def _courses(
    data: Data, model: BaseEstimator, shape: tuple[int, int], design: Design | None
) -> list[Course]:
    """Give the course of the events, and of censoring if there is enough of that."""
    outcome, functions, failed = data.outcome, None, data.outcome.status > 0
    K = 1 if outcome.kind == "relative" else len(outcome.causes) - (UNKNOWN in outcome.causes)
    timed = 0 if design is None else len(design.names) - design.n_fixed
    if outcome.kind == "illness-death":
        states = read_courses(outcome, None, model._fit.instant, model.noticed)
        changes = model._time_functions if timed else None
        return [IllnessCourse(states, shape, changes, bool(model.onset_term))]
    left = untied(outcome.entry, outcome.time, outcome.last_seen, failed)
    if timed:
        functions = model._time_functions(np.unique(outcome.last_seen[failed]))
    # Pseudo-values are about what happens by their last time.
    stop = float(model.times_[-1]) if hasattr(model, "slopes") else np.inf
    courses = [
        Course(
            (outcome.entry, left, outcome.last_seen), outcome.status, (K, *shape), functions, stop
        )
    ]
    # The last time is usually the planned end, which says nothing of anybody.
    censored = ~failed & (outcome.time < outcome.time.max())
    if outcome.subject is not None:
        censored &= np.isin(np.arange(len(outcome)), end_pieces(outcome.subject, outcome.time)[1])
    if outcome.kind != "interval" and censored.sum() >= 20:
        ends = outcome.entry, left, left
        courses.append(Course(ends, censored.astype(np.intp), (1, shape[0], shape[1] - timed)))
    return courses


def start_chain(data: Data, model: BaseEstimator, table: Table | None) -> tuple[Chain, list[str]]:
    """Start from the first filling, `table`, to which `model` has been fitted.

    Also names what the chain traces.
    """
    outcome, columns, design = data.outcome, data.columns, getattr(model, "_design", None)
    if wide := [c.name for c in columns.values() if c.is_wide and len(c.drawn)]:
        raise ValueError(
            f"Column {preview(wide)} of X has gaps, and over {MOST_LEVELS} levels, which is too "
            'many to impute. Merge levels, or give the gaps one of their own, such as "unknown".'
        )
    source = {k: column.start for k, column in columns.items()} | {OF_Y: np.arange(len(outcome))}
    own = (
        []
        if design is None or table is None
        else list(map(Term, design.atoms(table), map(repr, design.names)))
    )
    n_fixed = 0 if design is None else design.n_fixed
    covered = {*data.strata, *(() if design is None else design.used)}
    entry = (
        None if outcome.entry is None else outcome.entry[data.subjects.first][data.subjects.subject]
    )
    # Late entrants are those who survived, so a column may differ by the time of entry.
    predictors = of_columns(columns) + of_outcome(entry, "the time of entry")
    extra = of_columns({k: column for k, column in columns.items() if k not in covered})
    if outcome.kind == "relative":
        with follow(outcome, model.life_table) as cohort:
            rate = of_outcome(np.log(np.nan_to_num(cohort.first_rates()) + 1e-5), "the life table")
        people = (
            rate + of_outcome(outcome.age, "age")[:1] + of_outcome(outcome.year, "the year")[:1]
        )
        # A ratio of excess hazards is a smaller one of all deaths, the more the population has.
        gappy = of_columns({k: column for k, column in columns.items() if len(column.drawn)})
        extra += people + [a.times(b) for a in gappy if a.leading for b in rate[:1]]
        predictors += people
    plenty = np.count_nonzero(outcome.status) >= 25 * (len(extra) + len(own))
    hazard = [*own[:n_fixed], *(term for term in extra if term.leading or plenty), *own[n_fixed:]]
    predictors += further_terms(columns, predictors, source)
    terms = Terms.of([term.atoms for term in hazard + predictors], source)
    leading = np.array([False] * len(hazard) + [term.leading for term in predictors], dtype=bool)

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

    causes = ["death"] if outcome.kind == "relative" else list(map(name_cause, outcome.causes))
    traced = [f"the mean imputed {columns[gap.column].name!r}" for gap in gaps]
    traced += [
        f"the share of {own} among the unknown causes" for own in causes[: courses[0].n_causes]
    ]
    traced += [
        f"the effect of {term.name} on {causes[k]}" for k, _ in courses[0].parts for term in hazard
    ]
    return chain, traced
