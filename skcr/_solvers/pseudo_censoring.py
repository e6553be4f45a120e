"""How far censoring that depends on the covariates moves a regression on pseudo-values."""

from dataclasses import replace

import numpy as np

from skcr._checks import (
    Shift,
    beyond_noise,
    check_censoring_unrelated,
    check_groups_followed,
    check_visits_unrelated,
    undated_cure,
)
from skcr._design import Censoring, Design, Rows, filled, loose_covariates
from skcr._input import Table, collect_notes, in_replicate
from skcr._numerics.core import divide, pseudo_inverse, standardize, sum_by
from skcr._sample import Sample
from skcr._solvers.pseudo import PseudoValues

_MOST_TERMS = 200


def review_pseudo_censoring(
    values: PseudoValues, sample: Sample, censoring: Censoring, terms: Design | Table
) -> None:
    """Judge a model of some `terms`, or of a raw table, by least squares at the last time."""
    if in_replicate():
        return
    names, last = terms.names, replace(values, times=values.times[-1:])
    if isinstance(terms, Table):
        if len(names) > _MOST_TERMS:
            return
        frame, sources = loose_covariates(terms, range(len(names)))
        sample, names = replace(sample, rows=Rows(filled(frame)[sample.row])), list(frame)
        censoring = censoring._replace(terms=[[own] for own in terms.column_names(sources)])

    def moved(finer: Sample, suspects: np.ndarray) -> Shift:
        with collect_notes() as plain:
            before = last(sample)[:, 0]
        with collect_notes() as notes:
            after = last(finer)[:, 0]
        chosen = np.arange(len(names)) if len(names) <= _MOST_TERMS else suspects
        Z = np.vstack([np.ones(len(before)), standardize(sample.rows.X[:, chosen])[0]])
        solve = pseudo_inverse(Z * sample.share @ Z.T)[0] @ Z * sample.share
        spread = sum_by(sample.cluster, (solve * (before - solve @ before @ Z)).T)
        change = solve @ (after - before)
        if sample.outcome.kind == "interval":
            change = beyond_noise(solve * (after - before))
        shifts = divide(np.abs(change), np.linalg.norm(spread, axis=0).round(12))
        what = ["the average", *(f"the effect of {names[k]!r}" for k in chosen)][shifts.argmax()]
        own = [note for note in notes if note.failed and note.topic == check_groups_followed.name]
        advice = f" {max(own, key=lambda note: note.size).cure}" if own else ""
        return Shift(
            shifts.max(), what, advice, undated="" if undated_cure(plain) else undated_cure(notes)
        )

    # Rarer visits also end follow-up earlier, and one fault gives one warning.
    if not check_visits_unrelated(sample, censoring, moved):
        check_censoring_unrelated(sample, censoring, moved, until=values.times[-1])
