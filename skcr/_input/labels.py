"""Code columns of labels: groups, strata and clusters."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from skcr._input.columns import distinct_values
from skcr._input.delivery import warn_of_input
from skcr._input.frames import as_frame, as_series, as_text, as_typed, is_frame
from skcr._input.messages import preview, refuse_missing
from skcr._input.types import Label

MAX_GROUPS = 1000

# What a word processor puts in place of hyphens and quotes.
_TYPED = str.maketrans("\u2010\u2012\u2013\u2014\u2212\u2018\u2019\u201c\u201d", "-----''\"\"")
_JOINER = re.compile(r"(?<=[^\W\d_])[-_](?=[^\W\d_])")


def factorize(values: Any, name: str) -> tuple[np.ndarray, list[Label]]:
    """Code labels as 0, 1, ... in category order, or else in sorted order.

    Returns the codes and the labels that occur. A missing label is an error.
    """
    series = as_series(values, name)
    codes, labels = distinct_values(series, name)
    blank = np.array([isinstance(v, str) and not v.strip() for v in labels] + [True])
    refuse_missing(blank[codes], name)
    if isinstance(series.dtype, pd.CategoricalDtype):
        # Take the first row of each label, which may have been tidied since.
        first = np.unique(codes, return_index=True)[1]
        order = np.argsort(series.cat.codes.to_numpy()[first]).tolist()
    else:
        try:
            order = sorted(range(len(labels)), key=labels.__getitem__)
        except TypeError:
            order = sorted(range(len(labels)), key=lambda k: str(labels[k]))
    return np.argsort(order)[codes], [labels[k] for k in order]


def plain_spelling(label: Label) -> str:
    """Spell a label without regard to case, spacing, stray marks, or how a number is written.

    Signs that carry meaning stay, as in "ER+", "<5" and ".5".
    """
    text = str(label)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_TYPED)
    if not text.isprintable():
        text = "".join(
            c for c in text if c.isspace() or unicodedata.category(c) not in ("Cf", "Cc")
        )
    text = " ".join(text.split()).casefold()
    if not text.isalnum():
        bare = text.rstrip(" .,;:!\u3002").lstrip(" ;:")
        if len(bare) > 2 and bare[0] == bare[-1] and bare[0] in "'\"":
            bare = bare[1:-1].strip()
        text = _JOINER.sub(" ", bare) or text
    return text.removesuffix(".0") if text[:-2].lstrip("-").isdecimal() else text


def lookalikes(labels: Iterable[Label]) -> str | None:
    spellings = defaultdict(list)
    for label in labels:
        spellings[plain_spelling(label)].append(label)
    clashes = [preview(same) for same in spellings.values() if len(same) > 1]
    if not clashes:
        return None
    return (
        f"labels that differ only by case, spaces, stray marks or type: {'; '.join(clashes[:5])}. "
        "If they mean the same, unify them, for example with "
        "`.replace`, or `.str.strip().str.lower()`. If not, give them distinct names."
    )


def crossed(columns: dict[str, Any], name: str, limit: int | None = MAX_GROUPS) -> pd.Categorical:
    """Make one column of tuples from several `columns`, ordered by one after another."""
    combined: Any = 0
    tuples: list[tuple] = [()]
    for title, column in columns.items():
        codes, labels = encode_groups(column, f"{name}={title!r}", limit)
        combined, used = pd.factorize(combined * len(labels) + codes, sort=True)
        if limit is not None:
            check_group_count(len(used), f"{name}={list(columns)}", limit)
        tuples = [(*tuples[k // len(labels)], labels[k % len(labels)]) for k in used]
    return pd.Categorical.from_codes(combined, pd.Index(label_array(tuples), tupleize_cols=False))


def encode_groups(
    values: Any, name: str, limit: int | None = MAX_GROUPS
) -> tuple[np.ndarray, list[Label]]:
    """Code groups or strata, with a warning about labels that look alike.

    The rows of a frame with several columns are labelled by tuples.
    """
    if isinstance(values, np.ndarray) and values.ndim == 2:
        values = pd.DataFrame(values).infer_objects() if values.shape[1] > 1 else values
    if is_frame(values) and (frame := as_frame(values, name)).shape[1] > 1:
        values = crossed({str(title): own for title, own in frame.items()}, name, limit)
    codes, labels = factorize(values, name)
    if limit is not None:
        check_group_count(len(labels), name, limit)
    warn_of_lookalikes(labels, name)
    return codes, labels


def warn_of_lookalikes(labels: list[Label], name: str) -> None:
    """Warn of labels that are probably one, misspelt."""
    if any(isinstance(v, str) for v in labels) and (clash := lookalikes(labels)):
        warn_of_input(f"{name} has {clash}", "They are kept apart until then.")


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


def _tidied(label: Label) -> Label:
    if isinstance(label, float):
        return float(as_typed(np.array([label]))[0])
    return as_text(label, "A label")


def match_labels(values: Any, known: list[Label], name: str) -> np.ndarray:
    """Find each value among the labels seen in training."""
    codes, labels = factorize(values, name)
    position = {label: k for k, label in enumerate(known)}
    # Models that were saved earlier hold their labels as the file gave them.
    position |= {label: position[old] for old, label in zip(known, map(_tidied, known))}
    if unseen := [label for label in labels if label not in position]:
        raise ValueError(
            f"Unseen {name}: {preview(unseen)}. The training data had only "
            f"{preview(known, 10)}. Spell it as there, remove those rows, or refit with "
            "them included."
        )
    return np.array([position[label] for label in labels], dtype=np.intp)[codes]


def label_array(labels: Iterable[Label]) -> np.ndarray:
    """Hold labels in a one-dimensional array without changing their types."""
    labels = list(labels)
    if all(type(label) is int for label in labels):
        return np.array(labels, dtype=np.int64)
    return np.fromiter(labels, dtype=object, count=len(labels))
