"""Censoring and entry do not depend on the covariates, beyond what has been allowed for."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skcr._checks.finding import Finding, check
from skcr._design import Censoring, Rows, stratum_marks
from skcr._input import Column, Note, preview, take_rows
from skcr._numerics.core import as_dense, standardize
from skcr._numerics.hazards import (
    HazardProblem,
    HazardSolution,
    baseline_shift,
    clear_z,
    coefficient_shift,
    score_z,
)
from skcr._sample import Sample
from skcr.exceptions import CensoringWarning

# A shift in standard errors that takes 95% limits to 92%.
MATERIAL = 0.5
VISIT_TIMES = "Timing of the visits"
_MOST_SUSPECTS, _MOST_TERMS = 20, 100


def undated_cure(notes: Iterable[Note]) -> str:
    """Give the cure of any of the `notes` that the visits do not determine a time."""
    own = [note for note in notes if note.failed and note.topic == VISIT_TIMES]
    return str(max(own, key=lambda note: note.size).cure) if own else ""


def beyond_noise(changes: np.ndarray) -> np.ndarray:
    """Sum the rows' `changes` (..., n) to an estimate; 0 if that may be chance.

    Curves of intervals within small groups are noisy, and would move an estimate without any bias.
    """
    total = changes.sum(axis=-1)
    return total * (np.abs(total) > 2.5 * changes.std(axis=-1) * np.sqrt(changes.shape[-1]))


class Shift(NamedTuple):
    """By how many standard errors other censoring groups would move `what`, and any `advice`."""

    size: float
    what: str
    advice: str = ""
    # Where `censoring=` is refused, the advice is all of the cure.
    takes_columns: bool = True
    # What to do, if the visits of one of those groups say nothing of the time.
    undated: str = ""

    def cure(self, columns: list[Column]) -> str:
        """Say what to do, if these `columns` are at fault."""
        setting = f"Set `censoring={list(dict.fromkeys(columns))}`."
        return (setting * self.takes_columns + self.advice).strip()


# From the sample in finer censoring groups, and the terms that made them.
Mover = Callable[[Sample, np.ndarray], Shift]


@check("Censoring and the terms", CensoringWarning, replicates=False)
def check_censoring_unrelated(
    sample: Sample, censoring: Censoring, moved: Mover, Z: Any = None, until: float = np.inf
) -> Finding | None:
    """Where terms or strata clearly predict censoring or entry, see what `censoring=` would change.

    Z (p, n) is the standardised terms, if they are at hand. Censoring matters `until` a time.
    """
    allowed, n, p = censoring.columns, len(sample.row), len(censoring.terms)
    marks = stratum_marks(sample.rows.group, n)
    columns = censoring.terms + [censoring.strata] * marks.shape[1]
    if not columns:
        return None
    if not (unnamed := np.array([not set(own) <= set(allowed) for own in columns])).any():
        return Finding("`censoring=` allows for all of the model's columns.")
    seen = sample.observation(until)
    Z = standardize(sample.rows.X)[0] if Z is None else Z
    if marks.size:
        both = [Z, standardize(marks)[0]]
        Z = sparse.vstack(both, "csr") if sparse.issparse(Z) else np.vstack(both)
    z, pairs = seen.screen(Z)
    clear = np.argsort(-z * unnamed)[: (z * unnamed > clear_z(len(z))).sum()]
    pairs = pairs[unnamed[pairs].any(axis=1)]
    suspects = pd.unique(np.append(clear, pairs))[:_MOST_SUSPECTS]
    shift, terms = Shift(0.0, ""), suspects[suspects < p]
    if len(suspects):
        X = np.hstack([as_dense(sample.rows.X[:, terms]), marks[:, suspects[suspects >= p] - p]])
        shift = moved(sample.regrouped(X, until), terms)
    if not shift.size > MATERIAL:
        return Finding("Censoring and entry do not depend on the terms enough to move the results.")
    found = list(dict.fromkeys(name for k in suspects for name in columns[k]))
    return Finding(
        f"The time for which subjects are followed depends on {name_columns(found)}, which moves "
        f"{shift.what} by about {shift.size:.1f} standard errors.",
        f"{shift.cure(allowed + found)} {shift.undated}".strip(),
        size=shift.size,
    )


def name_columns(columns: Sequence[Column]) -> str:
    """List columns of X for a message."""
    return preview([own if isinstance(own, str) else f"x{own}" for own in columns])


def _dated(sample: Sample, columns: np.ndarray) -> Sample:
    """Keep some terms, and give each event one time, in order."""
    outcome = replace(sample.outcome, time=sample.outcome.midpoint, upper=None)
    rows = Rows(as_dense(sample.rows.X[:, columns]), sample.rows.group)
    seen = outcome.time > (-1 if outcome.entry is None else outcome.entry)
    return replace(sample, outcome=outcome, rows=rows).take(np.flatnonzero(seen)).by_time()


def review_hazard_censoring(
    sample: Sample,
    censoring: Censoring,
    names: list[str],
    codes: Sequence[int],
    solution: HazardSolution | None = None,
) -> None:
    """Judge a model of the subdistribution of each status in `codes`.

    The shift is one Newton step of Fine and Gray's model: from its unpenalised `solution`, or else
    from a fit that is made for the purpose.
    """

    def moved(finer: Sample, suspects: np.ndarray) -> Shift:
        coarse, terms, shifts = sample, np.arange(len(names)), [Shift(0.0, "")]
        if solution is None:
            fewest = min(np.count_nonzero(sample.outcome.status == code) for code in codes)
            if len(names) > min(_MOST_TERMS, fewest / 5) and len(suspects):
                terms = suspects
            coarse, finer = (_dated(own, terms[:_MOST_TERMS]) for own in (sample, finer))
        for code in codes:
            if (fit := solution) is None:
                sets = coarse.risk_sets(code, True, False)
                fit = HazardProblem(standardize(coarse.rows.X), sets).solve(None, 20, 1e-6)
            if fit.problem.sets.tail is None:
                continue
            sets = finer.risk_sets(code, True, fit.problem.sets.ties is not None)
            point = fit.problem.on(sets).at(fit.coef)
            own = coefficient_shift(fit, point) * ~fit.found.moving
            shifts.append(Shift(own.max(), f"the coefficient of {names[terms[own.argmax()]]!r}"))
            if sample.rows.group is not None:
                own = baseline_shift(fit, point)
                shifts.append(
                    Shift(own.max(), f"the risks in {sample.groups.name(int(own.argmax()))}")
                )
        return max(shifts)

    Z = None if solution is None else solution.problem.likelihood.X
    if not check_censoring_unrelated(sample, censoring, moved, Z):
        check_censoring_modelled(sample, censoring)


@check("Censoring and the terms", CensoringWarning, replicates=False)
def check_censoring_modelled(sample: Sample, censoring: Censoring) -> Finding | None:
    """Censoring groups reweight only the competing events. Those at risk must still be like those
    who were censored, given the terms.

    A column with the z `a` for an event, and `b` for the c censorings among n, moves the log of
    the baseline by about a b sqrt(c) / n standard errors.
    """
    if censoring.named is None or sparse.issparse(sample.rows.X):
        return None
    modelled = {name for own in [*censoring.terms, censoring.strata] for name in own}
    apart = [k for k, own in enumerate(censoring.named.columns) if not set(own) <= modelled]
    if not apart or len(censoring.terms) > _MOST_TERMS:
        return None
    terms, given = standardize(sample.rows.X)[0], as_dense(censoring.named.X[:, apart])
    Z = standardize(take_rows(given, sample.row))[0]
    if len(terms):
        Z -= np.linalg.lstsq(terms @ terms.T, terms @ Z.T, rcond=None)[0].T @ terms
    seen, status = replace(sample.observation(), group=sample.rows.group), sample.outcome.status
    events = (replace(seen, censored=status == code) for code in np.unique(status[status > 0]))
    a = np.max([np.abs(score_z(Z, *next(own.processes()))) for own in events], axis=0)
    b, clear = seen.dependence(Z), clear_z(len(Z))
    shift = a * b * (np.minimum(a, b) > clear) * np.sqrt(seen.censored.sum()) / len(status)
    if shift.max() <= MATERIAL:
        return None
    return Finding(
        f"Follow-up depends on {name_columns(censoring.named.columns[apart[shift.argmax()]])}, "
        "which predicts the events too but is not in the model. Those who are censored then differ "
        "from the rest, which biases the risks, and `censoring=` alone does not mend that.",
        "Make it a term of the model. For effects that are not adjusted for it, as in a "
        "univariable table, use PseudoObsRegressor with that `censoring=`.",
    )
