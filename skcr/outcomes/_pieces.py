"""Rows that are pieces (entry, time] of one subject's follow-up."""

from typing import Any

import numpy as np
import pandas as pd

from skcr._input import OutcomeLike, as_frame, factorize, is_frame, refuse_rows, take_rows
from skcr.outcomes._fields import Fields


def read_subjects(subject: Any, fields: Fields, event: np.ndarray) -> np.ndarray | None:
    """Number the subjects in order of appearance, and check their pieces; None if all are whole."""
    codes = pd.factorize(factorize(subject, "subject")[0])[0]
    if codes.max() + 1 == len(codes):
        return None
    if "entry" not in fields:
        raise ValueError(
            "subject repeats, but there is no `entry`, so the pieces of a follow-up overlap. Give "
            "the start of each piece as `entry=`. For separate but related people, leave "
            "`subject` out and pass `cluster=` to `fit`."
        )
    earlier, later = consecutive(codes, fields["time"])
    for rows, fault, cure in (
        (
            later[fields["entry"][later] < fields["time"][earlier]],
            "A subject's pieces overlap",
            "Each piece must start at or after the end of the one before. Remove repeated rows.",
        ),
        (
            earlier[event[earlier]],
            "A subject has an event before its last piece",
            "Mark all but the last piece as censored, and end follow-up at the first event.",
        ),
    ):
        refuse_rows(np.isin(np.arange(len(codes)), rows), fault, cure, subject)
    return codes


def consecutive(subject: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each piece that has a successor, and that successor."""
    order = np.lexsort((time, subject))
    same = subject[order[1:]] == subject[order[:-1]]
    return order[:-1][same], order[1:][same]


def end_pieces(subject: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each subject's first and last piece."""
    order, counts = np.lexsort((time, subject)), np.bincount(subject)
    ends = np.cumsum(counts[counts > 0])
    return order[ends - counts[counts > 0]], order[ends - 1]


def repeat_rows(y: OutcomeLike, counts: np.ndarray) -> Any:
    """Take each row of y `counts` times. Each copy of a subject becomes a subject of its own."""
    rows = np.repeat(np.arange(len(counts)), counts)
    drawn = take_rows(y, rows)
    if subjects_of(y) is None:
        return drawn
    drawn = as_frame(drawn, "y") if is_frame(drawn) else drawn
    copy = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    subject = np.asarray(subjects_of(y))[rows] * counts.max() + copy
    if isinstance(drawn, pd.DataFrame):
        return drawn.assign(subject=subject)
    names = drawn.dtype.names
    result = np.empty(
        len(rows), [(n, np.int64 if n == "subject" else drawn.dtype[n]) for n in names]
    )
    for name in names:
        result[name] = subject if name == "subject" else drawn[name]
    return result


def subjects_of(y: OutcomeLike) -> np.ndarray | None:
    """Number the subjects of any y, if some have several rows."""
    table: Any = as_frame(y, "y") if is_frame(y) else y
    names = table.columns if is_frame(y) else getattr(getattr(y, "dtype", None), "names", None)
    if names is None or "subject" not in names or "entry" not in names:
        return None
    codes = pd.factorize(np.asarray(table["subject"]))[0]
    return None if codes.max() + 1 == len(codes) else codes


def with_subjects(cluster: np.ndarray | None, subject: np.ndarray | None) -> np.ndarray | None:
    """Give the independent units: the clusters, which must hold subjects whole, or those."""
    if subject is not None and cluster is not None:
        one = np.empty(subject.max() + 1, dtype=cluster.dtype)
        one[subject] = cluster
        cure = "Give all of a subject's pieces the same one."
        refuse_rows(one[subject] != cluster, "A subject is in several clusters or groups", cure)
    return subject if cluster is None else cluster
