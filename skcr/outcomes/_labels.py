"""Code columns of labels: causes, groups, strata and clusters."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skcr.outcomes._columns import as_series, distinct_values, kind_of, parse_numbers
from skcr.outcomes._messages import preview, refuse_missing, refuse_rows, warn

MAX_CAUSES = 100
MAX_GROUPS = 1000


def factorize(values: Any, name: str) -> tuple[np.ndarray, list[Any]]:
    """Code labels as 0, 1, ... in category order, or else in sorted order.

    Returns the codes and the labels that occur. A missing label is an error.
    """
    series = as_series(values, name)
    codes, labels = distinct_values(series, name)
    blank = np.array([isinstance(v, str) and not v.strip() for v in labels] + [True])
    refuse_missing(blank[codes], name)
    if isinstance(series.dtype, pd.CategoricalDtype):
        order = np.argsort(series.cat.categories.get_indexer(labels)).tolist()
    else:
        try:
            order = sorted(range(len(labels)), key=labels.__getitem__)
        except TypeError:
            order = sorted(range(len(labels)), key=lambda k: str(labels[k]))
    return np.argsort(order)[codes], [labels[k] for k in order]


def plain_spelling(label: Any) -> str:
    """Spell a label without regard to case, spaces, or how a number is written."""
    text = " ".join(str(label).split()).casefold()
    return text.removesuffix(".0") if text[:-2].lstrip("-").isdecimal() else text


def _lookalikes(labels: Iterable[Any]) -> str | None:
    spellings = defaultdict(list)
    for label in labels:
        spellings[plain_spelling(label)].append(label)
    clashes = [preview(same) for same in spellings.values() if len(same) > 1]
    if not clashes:
        return None
    return (
        f"labels that differ only by case, spaces or type: {'; '.join(clashes[:5])}. "
        "If they mean the same, unify them, for example with "
        "`.str.strip().str.lower()`. If not, give them distinct names."
    )


def encode_groups(
    values: Any, name: str, limit: int | None = MAX_GROUPS
) -> tuple[np.ndarray, list[Any]]:
    """Code groups or strata, with a warning about labels that look alike."""
    codes, labels = factorize(values, name)
    if limit is not None:
        check_group_count(len(labels), name, limit)
    if any(isinstance(v, str) for v in labels) and (clash := _lookalikes(labels)):
        warn(f"{name} has {clash} They are kept apart.")
    return codes, labels


def encode_clusters(cluster: Any) -> np.ndarray | None:
    """Code clusters, of which there must be two or more; None stays None."""
    if cluster is None:
        return None
    codes, labels = factorize(cluster, "cluster")
    if len(labels) < 2:
        raise ValueError(
            f"cluster has the one value {labels[0]!r}, which leaves no way to judge "
            "the variance. Give two or more clusters, or none."
        )
    return codes


def check_group_count(count: int, name: str, limit: int = MAX_GROUPS) -> None:
    """Refuse so many groups that the column is probably continuous."""
    if count > limit:
        raise ValueError(
            f"{name} forms {count:,} groups, and the limit is {limit:,}. Is it a "
            "continuous column? Cut it into bands with `pd.qcut`, or use a regressor."
        )


def match_labels(values: Any, known: list[Any], name: str) -> np.ndarray:
    """Find each value among the labels seen in training."""
    codes, labels = factorize(values, name)
    position = {label: k for k, label in enumerate(known)}
    if unseen := [label for label in labels if label not in position]:
        raise ValueError(
            f"Unseen {name}: {preview(unseen)}. The training data had only "
            f"{preview(known, 10)}. Remove those rows, or refit with them included."
        )
    return np.array([position[label] for label in labels], dtype=np.intp)[codes]


def check_cause_count(count: int) -> None:
    """Refuse so many causes that the column is probably not a status."""
    if count > MAX_CAUSES:
        raise ValueError(
            f"status has {count:,} causes, and the limit is {MAX_CAUSES}. Are time and "
            "status swapped? The time comes first."
        )


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating | np.bool_)


def _as_whole_numbers(series: pd.Series, numeric_text: bool) -> np.ndarray | None:
    """Read a numeric status as integers; None if it is made of other labels."""
    kind = kind_of(series)
    if kind in ("date", "duration"):
        raise ValueError(f"status holds {kind}s. Are time and status swapped?")
    if series.dtype.kind in "biuf":
        numbers = series.to_numpy(dtype=float, na_value=np.nan)
    elif kind == "number" or numeric_text:
        numbers, unreadable = parse_numbers(series, "status")
        if unreadable.any():
            return None
    else:
        return None
    refuse_missing(np.isnan(numbers), "status")
    odd = (numbers != np.round(numbers)) | (np.abs(numbers) > 2**53)
    if odd.any():
        check_cause_count(len(pd.unique(numbers)))
    refuse_rows(
        odd,
        "status is neither a whole number nor a label",
        "Are time and status swapped? The time comes first.",
        numbers,
    )
    return numbers.astype(np.int64)


def encode_status(status: Any, censored: Any) -> tuple[np.ndarray, dict[str, tuple]]:
    """Code a status column as 0 for censored and a positive number for a cause.

    Also returns the metadata of the status field: "codes" lists the codes in use
    where the user's numbers were kept, and "labels" names codes 1..K otherwise.
    """
    if not (censored is None or isinstance(censored, str) or _is_number(censored)):
        raise TypeError(f"censored must be one label, a number or a string; received {censored!r}.")
    series = as_series(status, "status")
    numbers = _as_whole_numbers(series, numeric_text=_is_number(censored))
    by_default = _is_number(censored) and censored == 0
    if numbers is not None and by_default and (numbers >= 0).all():
        used = np.sort(pd.unique(numbers))
        check_cause_count(len(used[used > 0]))
        return numbers, {"codes": tuple(used[used > 0].tolist())}

    codes, labels = factorize(series if numbers is None else numbers, "status")
    causes = [label for label in labels if label != censored]
    check_cause_count(len(causes))
    if clash := _lookalikes(causes if censored is None else [censored, *causes]):
        raise ValueError(f"status and censored={censored!r} have {clash}")
    declared = getattr(series.dtype, "categories", ())
    if censored is not None and censored not in [*labels, *declared]:
        message = (
            f"No row of status has the censoring label {censored!r}; it holds "
            f"{preview(labels, 10)}. Name the label of censored rows with `censored=`, "
            "or pass `censored=None` if nobody is censored."
        )
        if by_default:
            raise ValueError(message)
        warn(f"{message} Every row is taken as an event.")
    recode = [0 if label == censored else causes.index(label) + 1 for label in labels]
    return np.array(recode, dtype=np.int64)[codes], {"labels": tuple(causes)}


def label_array(labels: Iterable[Any]) -> np.ndarray:
    """Hold labels in a one-dimensional array without changing their types."""
    labels = list(labels)
    if all(type(label) is int for label in labels):
        return np.array(labels, dtype=np.int64)
    return np.fromiter(labels, dtype=object, count=len(labels))
