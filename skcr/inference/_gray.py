"""Gray's test for equal cumulative incidence."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._checks import review_sample
from skcr._input import (
    Label,
    OutcomeLike,
    reviewed,
    take_rows,
)
from skcr._numerics.core import Index, split_rows
from skcr._numerics.curves import RiskTable, gray_score, pooled_positions
from skcr._sample import Groups, Sample
from skcr.inference._groups import read_comparison
from skcr.inference._tables import chi_square_table
from skcr.outcomes import with_subjects


@reviewed
def gray_test(
    y: OutcomeLike, group: ArrayLike, *, strata: ArrayLike | None = None, rho: float = 0.0
) -> pd.DataFrame:
    """Test, for each cause, whether groups share one cumulative incidence curve.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome, from `make_y`. Any `entry` must be the same for all.
    group : array-like of shape (n_samples,)
        Two or more groups to compare.
    strata : array-like of shape (n_samples,), default=None
        Groups are compared only within each stratum.
    rho : float, default=0.0
        Differences are weighted by (1 - F) ** rho, so a positive value stresses
        early ones.

    Returns
    -------
    DataFrame of shape (n_causes, 3)
        Indexed by cause, with columns `statistic`, `df` and `p_value`.

    References
    ----------
    Gray (1988). A class of K-sample tests for comparing the cumulative incidence of
    a competing risk. Annals of Statistics 16, 1141-1154.

    Examples
    --------
    >>> from skcr import gray_test
    >>> from skcr.datasets import load_bmt
    >>> X, y = load_bmt(return_X_y=True)
    >>> gray_test(y, X["dis"])["statistic"].round(3).tolist()
    [1.302, 7.082]
    """
    outcome, codes, labels, stratum = read_comparison("gray_test", y, group, strata, rho)
    if outcome.subject is not None:
        with_subjects(codes, outcome.subject)
        with_subjects(stratum, outcome.subject)
        outcome, first = outcome.whole("gray_test")
        codes, stratum = codes[first], take_rows(stratum, first)
    if outcome.staggered:
        raise ValueError(
            "gray_test takes no delayed entry, unless all enter at one time. Compare the "
            "groups with FineGrayRegressor on the groups, and its wald_test."
        )

    review_sample(Sample.of(outcome, None, codes, Groups("group", labels)))

    def tables(rows: Index) -> dict[int, RiskTable]:
        time, status, K = outcome.time[rows], outcome.status[rows], len(outcome.causes)
        members = enumerate(split_rows(codes[rows]))
        return {g: RiskTable(time[own], status[own], K) for g, own in members if len(time[own])}

    return gray_table(map(tables, split_rows(stratum)), outcome.causes, len(labels), rho)


def gray_table(
    strata: Iterable[dict[int, RiskTable]], causes: Sequence[Label], n_groups: int, rho: float
) -> pd.DataFrame:
    """Test each cause, from each stratum's tables by group."""
    score, covariance = np.zeros((len(causes), n_groups)), np.zeros((len(causes), *[n_groups] * 2))
    for tables in strata:
        events = sum(table.counts[1:].sum(axis=1) for table in tables.values())
        positions = pooled_positions(list(tables.values()))
        for k in np.flatnonzero(events).tolist():
            z, V = gray_score(list(tables.values()), positions, k + 1, rho)
            score[k, list(tables)] += z
            covariance[k][np.ix_(list(tables), list(tables))] += V
    if (np.linalg.eigvalsh(covariance).min(axis=1) < -1e-9).any():
        raise ValueError(
            "Gray's variance is negative: the groups are too small for so many tied "
            "events. Merge small groups or strata, or use FineGrayRegressor."
        )
    return chi_square_table(
        zip(causes, score[:, :-1], covariance[:, :-1, :-1]),
        "cause",
        "some groups are never at risk together with the others when an event occurs",
        "Merge those groups, or leave them out.",
    )
