"""Folds for competing-risks outcomes."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import (
    StratifiedGroupKFold,
    StratifiedKFold,
    check_cv,
)

from skcr._input import Folds, OutcomeLike, TableLike, check_aligned, factorize
from skcr._numerics.core import Index, rank_values, run_starts
from skcr._resampling import CopiesTogether, Split
from skcr.outcomes import ANY_KIND, Outcome, end_pieces, parse_y, with_subjects

# Not one that simulated data are likely to share.
_SEED = 7_340_033


def parse_any(y: OutcomeLike, user: str) -> Outcome:
    """Read an outcome of any kind."""
    return parse_y(y, accept=ANY_KIND, user=user, pieces=True, unknown=True)


def _last_pieces(outcome: Outcome) -> Index:
    return slice(None) if outcome.subject is None else end_pieces(outcome.subject, outcome.time)[1]


def _by_row(folds: Iterator[Split], outcome: Outcome) -> Iterator[Split]:
    """Turn folds of subjects into folds of their pieces."""
    if (subject := outcome.subject) is None:
        return folds
    return (
        (np.flatnonzero(np.isin(subject, a)), np.flatnonzero(np.isin(subject, b))) for a, b in folds
    )


def _dealt_order(outcome: Outcome, count: int) -> np.ndarray:
    """Order the subjects so that each of `count` runs within a status spans all of its times.

    Each `count` neighbours in time go one to a run. Chance, with a fixed seed, decides which, or
    the first run would always get the earliest. It also orders equal outcomes.
    """
    rng, n = np.random.default_rng(_SEED), len(outcome)
    rank = rank_values(outcome.time)[1]
    # Named by its times, a status is dealt alike whatever it is called.
    kind = np.bincount(outcome.status, rank)[outcome.status]
    others = [] if outcome.upper is None else [outcome.upper]
    order = np.lexsort((rng.random(n), *others, rank, outcome.status, kind))
    place, new = np.arange(n), run_starts(outcome.status[order])
    first = np.maximum.accumulate(place * new)
    hand = place - (place - first) % count
    return order[np.lexsort((np.lexsort((rng.random(n), hand)) % count, first))]


class StratifiedCauseKFold(StratifiedKFold):
    """K folds that each keep the shares of every cause and of censoring.

    The rows may be in any order. The pieces of a `subject` stay in one fold.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    shuffle : bool, default=False
        Whether to draw the folds at random. Otherwise the rows of each cause are dealt out in
        order of time, the same way at each call, so that every fold has early and late ones.
    random_state : int, RandomState or None, default=None
        The seed, where `shuffle` is on.

    Examples
    --------
    >>> from skcr import make_y
    >>> from skcr.model_selection import StratifiedCauseKFold
    >>> y = make_y([1, 2, 3, 4], [1, 1, 0, 0])
    >>> [y["status"][test].tolist() for _, test in StratifiedCauseKFold(2).split(None, y)]
    [[1, 0], [1, 0]]
    """

    def split(
        self, X: TableLike, y: OutcomeLike, groups: ArrayLike | None = None
    ) -> Iterator[Split]:
        """Yield the training and test rows of each fold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only its length is used.
        y : structured array or DataFrame of shape (n_samples,)
            An outcome of any kind.
        groups : None
            Not used. To keep clusters together, use `StratifiedCauseGroupKFold`.

        Yields
        ------
        train, test : ndarray
            Positions of rows.
        """
        check_aligned(X=X, y=y)
        outcome = parse_any(y, type(self).__name__)
        ends = outcome.take(_last_pieces(outcome))
        order = np.arange(len(ends)) if self.shuffle else _dealt_order(ends, self.n_splits)
        # scikit-learn cuts each status into runs of neighbours.
        runs = super().split(order, ends.status[order])
        return _by_row(((np.sort(order[a]), np.sort(order[b])) for a, b in runs), outcome)


class StratifiedCauseGroupKFold(StratifiedGroupKFold):
    """K folds that keep each group whole, and the shares of the causes as near as they can.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    shuffle : bool, default=False
        Whether to shuffle the groups first.
    random_state : int, RandomState or None, default=None
        The seed, where `shuffle` is on.

    Examples
    --------
    >>> from skcr import make_y
    >>> from skcr.model_selection import StratifiedCauseGroupKFold
    >>> y = make_y([1, 2, 3, 4], [1, 0, 1, 0])
    >>> folds = StratifiedCauseGroupKFold(2).split(None, y, groups=["a", "a", "b", "b"])
    >>> [test.tolist() for _, test in folds]
    [[0, 1], [2, 3]]
    """

    def split(
        self, X: TableLike, y: OutcomeLike, groups: ArrayLike | None = None
    ) -> Iterator[Split]:
        """Yield the training and test rows of each fold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only its length is used.
        y : structured array or DataFrame of shape (n_samples,)
            An outcome of any kind.
        groups : array-like of shape (n_samples,)
            Clusters, such as centres or families.

        Yields
        ------
        train, test : ndarray
            Positions of rows.
        """
        if groups is None:
            raise ValueError(
                "StratifiedCauseGroupKFold needs `groups`. Pass them to the search's `fit` or to "
                "`cross_validate`, or use StratifiedCauseKFold."
            )
        check_aligned(X=X, y=y, groups=groups)
        outcome, codes = parse_any(y, type(self).__name__), factorize(groups, "groups")[0]
        last = _last_pieces(outcome)
        with_subjects(codes, outcome.subject)
        status = outcome.status[last]
        return _by_row(super().split(status, status, codes[last]), outcome)


def make_splits(cv: Folds, X: TableLike, y: OutcomeLike, groups: ArrayLike | None) -> list[Split]:
    """List the folds. A number of folds is stratified by cause, and keeps groups whole."""
    if isinstance(cv, CopiesTogether):
        return list(cv.split(X, y, groups, by=make_splits))
    outcome = parse_any(y, "Cross-validation")
    if cv is not None and not isinstance(cv, int | np.integer):
        splits = list(check_cv(cv).split(outcome.status if X is None else X, y, groups))
        subject = outcome.subject
        if subject is not None and any(np.isin(subject[a], subject[b]).any() for a, b in splits):
            raise ValueError(
                "cv puts pieces of one subject on both sides of a split. Use StratifiedCauseKFold, "
                "or a number of folds."
            )
        return splits
    n_splits = 5 if cv is None else cv
    if groups is None:
        return list(StratifiedCauseKFold(n_splits).split(None, y))
    return list(StratifiedCauseGroupKFold(n_splits).split(None, y, groups))
