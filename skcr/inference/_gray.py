"""Gray's test for equal cumulative incidence."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._input import check_aligned, check_number, encode_groups
from skcr._numerics.core import split_rows
from skcr._numerics.curves import RiskTable, gray_score
from skcr.inference._tables import chi_square_table
from skcr.outcomes import parse_y


def gray_test(
    y: Any, group: ArrayLike, *, strata: ArrayLike | None = None, rho: float = 0.0
) -> pd.DataFrame:
    """Test, for each cause, whether groups share one cumulative incidence curve.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome, from `make_y`, without delayed entry.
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
    check_number("rho", rho, -np.inf)
    outcome = parse_y(y, accept=("exact",), user="gray_test").observed()
    if outcome.delayed:
        raise ValueError(
            "gray_test takes no delayed entry. Compare the groups with "
            "FineGrayRegressor on their dummy columns, and its wald_test."
        )
    check_aligned(y=y, group=group, strata=strata)
    codes, labels = encode_groups(group, "group")
    if len(labels) < 2:
        raise ValueError(f"group has the one value {labels[0]!r}. Give two or more.")
    stratum = None if strata is None else encode_groups(strata, "strata", None)[0]

    K, G = len(outcome.causes), len(labels)
    score, covariance = np.zeros((K, G)), np.zeros((K, G, G))
    for rows in split_rows(stratum):
        time, status = outcome.time[rows], outcome.status[rows]
        members = split_rows(codes[rows])
        present = [g for g, own in enumerate(members) if len(time[own])]
        tables = [RiskTable(time[members[g]], status[members[g]], K) for g in present]
        for k in np.flatnonzero(np.bincount(status)[1:]).tolist():
            z, V = gray_score(tables, k + 1, rho)
            score[k, present] += z
            covariance[k][np.ix_(present, present)] += V
    if (np.linalg.eigvalsh(covariance).min(axis=1) < -1e-9).any():
        raise ValueError(
            "Gray's variance is negative: the groups are too small for so many tied "
            "events. Merge small groups or strata, or use FineGrayRegressor."
        )
    return chi_square_table(
        zip(outcome.causes, score[:, :-1], covariance[:, :-1, :-1]),
        "cause",
        "some groups are never at risk together with the others when an event occurs",
    )
