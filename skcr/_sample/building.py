"""Gather the caller's rows, weights, clusters and pieces into a sample."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from skcr._design import Rows
from skcr._input import Table, as_weights, encode_clusters, take_rows
from skcr._sample.sample import Sample
from skcr.outcomes import Outcome, end_pieces, with_subjects


def make_sample(
    rows: Rows,
    outcome: Outcome,
    sample_weight: ArrayLike | None,
    cluster: ArrayLike | None = None,
    censoring_group: np.ndarray | None = None,
    *,
    user: object = None,
) -> Sample:
    """Gather the rows that have weight, with the causes that occur in them.

    A subject's pieces are joined where nothing differs. If some remain, a `user` refuses them, and
    otherwise they form a cluster.
    """
    n, codes = len(outcome), encode_clusters(cluster)
    weight, units = as_weights(sample_weight, n), with_subjects(codes, outcome.subject)
    strata = 1 if rows.group is None else rows.group.max() + 1
    sample = Sample(rows, outcome, np.arange(n), weight, units, censoring_group, units, n, strata)
    if outcome.subject is not None and user is not None:
        sample = _joined(replace(sample, cluster=codes), type(user).__name__)
    if sample.weight is not None and not sample.weight.all():
        sample = sample.take(np.flatnonzero(sample.weight))
        subject = encode_clusters(sample.outcome.subject)
        outcome = replace(sample.outcome, subject=subject)
        sample = replace(sample, outcome=outcome, cluster=encode_clusters(sample.cluster))
    if sample.outcome.subject is not None:
        sample = _in_stretches(sample, clustered=codes is not None)
    return replace(sample, outcome=sample.outcome.observed())


def _joined(sample: Sample, user: str) -> Sample:
    """Make each subject one row, if nothing differs between its pieces."""
    outcome = sample.outcome
    if outcome.changes(sample.rows.X).any() or outcome.changes(sample.rows.group).any():
        raise ValueError(
            f"Some covariates or groups change between a subject's pieces, and {user} cannot use "
            "that: it models the risk from the start, and after a competing event their values "
            "are unknown. Use CauseSpecificCoxRegressor, which models rates; or the values at the "
            "start; or wrap it in LandmarkRegressor, for a landmark analysis of those event-free "
            "at set times, with their values then."
        )
    for name, values in (
        ("sample_weight", sample.weight),
        ("censoring_group", sample.censoring_group),
    ):
        if outcome.changes(values).any():
            raise ValueError(
                f"{name} changes between a subject's pieces. Give each subject one value."
            )
    whole, first = outcome.whole(user)
    return replace(sample.take(first), outcome=whole)


def _in_stretches(sample: Sample, clustered: bool) -> Sample:
    """Make one row of pieces between which nothing differs, so that a mere cut changes nothing."""
    first, last = sample.outcome.stretches(*sample.rows, sample.weight)
    outcome = replace(sample.outcome.take(last), entry=take_rows(sample.outcome.entry, first))
    subject = np.asarray(outcome.subject)
    if len(subject) > subject.max() + 1:
        final = np.isin(np.arange(len(first)), end_pieces(subject, outcome.time)[1])
        return replace(sample.take(first), outcome=outcome, final=final)
    outcome = replace(outcome, subject=None, entry=outcome.entry if outcome.delayed else None)
    kept = replace(sample.take(first), outcome=outcome)
    return kept if clustered else replace(kept, cluster=None)


def distinct_pieces(
    outcome: Outcome, table: Table, columns: list[int] | None = None
) -> np.ndarray | None:
    """Give the rows that knots and levels are learnt from.

    A piece is left out if it only continues another, with the same values in `columns`, or in all.
    """
    if outcome.subject is None:
        return None
    values = [table.data] if columns is None else map(table.column, columns)
    return outcome.stretches(*values)[0]


def with_censoring(sample: Sample, X: np.ndarray, given: Outcome) -> Sample:
    """Form censoring groups from the columns X, which have a row for each of the `given` ones."""
    if given.changes(X).any():
        raise ValueError(
            "A column of `censoring=` changes between a subject's pieces. Give each subject its "
            "value at the start."
        )
    return sample.regrouped(take_rows(X, sample.row))
