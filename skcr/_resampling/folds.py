"""Folds that keep together a cluster's rows, a subject's pieces and a resample's copies."""

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import PredefinedSplit, check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from skcr._input import Folds, as_frame, count_rows, differ, in_replicate, is_frame, take_rows
from skcr._numerics.core import run_starts
from skcr._sample import Sample

Split = tuple[np.ndarray, np.ndarray]


def deal_clusters(cluster: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Give each row one of `count` folds, by its cluster."""
    return (rng.permutation(cluster.max() + 1) % count)[cluster]


def by_appearance(status: np.ndarray) -> np.ndarray:
    """Key each row by the first row of its status, so that the causes' names do not matter."""
    _, first, kind = np.unique(status, return_index=True, return_inverse=True)
    return first[kind]


def deal_subjects(sample: Sample, count: int, seed: int) -> np.ndarray:
    """Deal out the clusters, or else the subjects by cause and time, whatever their order."""
    rng, outcome, X = np.random.default_rng(seed), sample.outcome, sample.rows.X
    cluster, final = sample.cluster, sample.final
    if cluster is not None and (final is None or cluster.max() + 1 < final.sum()):
        return deal_clusters(cluster, count, rng)
    mark = np.einsum("ij,j->i", np.nan_to_num(X, nan=-1), rng.random(X.shape[1]))
    if cluster is None or final is None:
        return _deal(mark, outcome.time, outcome.status, count, rng)
    fold, mark = np.empty(cluster.max() + 1, dtype=np.intp), np.bincount(cluster, mark)
    ends = outcome.time[final], outcome.status[final]
    fold[cluster[final]] = _deal(mark[cluster[final]], *ends, count, rng)
    return fold[cluster]


def _deal(
    mark: np.ndarray, time: np.ndarray, status: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Deal subjects, whose covariates are summed up in `mark`."""
    order = np.lexsort((mark, time))
    order = order[np.argsort(by_appearance(status[order]), kind="stable")]
    place = np.arange(len(order))
    if in_replicate():
        place = np.cumsum(run_starts(mark[order]) | run_starts(time[order])) - 1
    hands = np.tile(np.arange(count), (len(order) // count + 1, 1))
    hands = rng.permuted(hands, axis=1).ravel()
    # Dealt in the order of X, tied subjects would make the folds mirror each other's noise.
    tie = np.cumsum(run_starts(time[order]) | run_starts(status[order]))[run_starts(place)]
    fold = np.empty(len(order), dtype=np.intp)
    fold[order] = hands[np.lexsort((rng.random(len(tie)), tie))[place]]
    return fold


def _shrunk(cv: Folds, share: float) -> Folds:
    """Scale the sizes that a splitter gives in rows, for a `share` of the rows."""
    cv = copy(cv)
    for name in ("train_size", "test_size", "max_train_size", "gap"):
        if isinstance(size := getattr(cv, name, None), int | np.integer) and size:
            setattr(cv, name, max(int(size * share), 1))
    return cv


class CopiesTogether:
    """Splits a resample as `cv` would split one copy of each row, and has the others follow.

    `origin` is the row that each was drawn from. Within a fold of the resample that is not known,
    but copies are neighbours, and alike.
    """

    # scikit-learn's halving searches ask whether the folds are the same each time.
    shuffle = False

    def __init__(self, cv: Folds, origin: np.ndarray | None, classifier: bool) -> None:
        self.cv, self.origin, self.classifier = cv, origin, classifier

    def get_n_splits(self, X: object = None, y: object = None, groups: object = None) -> int:
        if y is None:
            return check_cv(self.cv).get_n_splits()
        return len(list(self.split(X, y, cast(ArrayLike, groups))))

    def get_metadata_routing(self) -> object:
        return get_routing_for_object(self.cv)

    def split(
        self, X: Any, y: Any, groups: ArrayLike | None = None, by: Callable | None = None
    ) -> Iterator[Split]:
        """Yield each fold's rows. `by(cv, X, y, groups)` stands in for scikit-learn's `cv`."""
        origin, cv = self._origin(X, y), self.cv
        first = np.unique(origin, return_index=True)[1]
        if isinstance(cv, PredefinedSplit | Iterable):
            # These name the rows of the data from which the resample was drawn.
            named = origin if origin is self.origin else first[origin]
            for train, test in check_cv(cv).split():
                yield np.flatnonzero(np.isin(named, train)), np.flatnonzero(np.isin(named, test))
            return
        once = [take_rows(own, first) for own in (X, y, groups)]
        cv = _shrunk(cv, len(first) / max(len(origin), origin.max() + 1))
        own = check_cv(cv, once[1], classifier=self.classifier)
        for fold in own.split(*once) if by is None else by(cv, *once):
            train, test = (np.flatnonzero(np.isin(origin, origin[first[rows]])) for rows in fold)
            yield train, test

    def _origin(self, X: Any, y: Any) -> np.ndarray:
        rows = np.arange(count_rows(y))
        if self.origin is not None and len(self.origin) == len(rows):
            return self.origin
        if is_frame(y) or getattr(getattr(y, "dtype", None), "names", None):
            # Each copy of a subject has a name of its own.
            y = as_frame(y, "y").drop(columns="subject", errors="ignore")
        new = [differ(own, rows[:-1], rows[1:], axis=1) for own in (X, y) if own is not None]
        return np.cumsum(np.append(False, np.any(new, axis=0)))
