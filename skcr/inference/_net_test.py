"""The log-rank-type test of net survival."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._checks import check_net_test_weights, follow
from skcr._design import read_groups
from skcr._input import DAYS_PER_YEAR, OutcomeLike, as_horizon, check_aligned, reviewed, take_rows
from skcr._numerics.core import split_rows
from skcr._numerics.curves import RiskTable
from skcr._numerics.registry import net_score
from skcr.inference._net_survival import read_registry
from skcr.inference._tables import chi_square_table
from skcr.outcomes import LifeTable


@reviewed
def net_survival_test(
    y: OutcomeLike,
    group: ArrayLike,
    *,
    life_table: LifeTable,
    strata: ArrayLike | None = None,
    horizon: float | None = None,
    period: Sequence | None = None,
    sample_weight: ArrayLike | None = None,
) -> pd.DataFrame:
    """Test whether groups share one net survival (Graffeo et al., 2016).

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome, from `make_relative_y`.
    group : array-like of shape (n_samples,) or (n_samples, n_columns)
        The groups. Several columns give their combinations.
    life_table : LifeTable
        Death rates of the general population.
    strata : array-like of shape (n_samples,) or (n_samples, n_columns), default=None
        Groups are compared only within each stratum, such as an age group.
    horizon : float, default=None
        Count only so many years since diagnosis. None is all.
    period, sample_weight : default=None
        As in `net_survival`.

    Returns
    -------
    DataFrame of shape (1, 3)
        The row "excess", with columns `statistic`, `df` and `p_value`.

    Examples
    --------
    >>> from skcr import net_survival_test
    >>> from skcr.datasets import load_mgus2, load_us_life_table
    >>> y = load_mgus2(relative=True).target
    >>> test = net_survival_test(y, y["sex"], life_table=load_us_life_table(), horizon=10)
    >>> test["p_value"].round(2).tolist()
    [0.2]
    """
    outcome, rows, weight = read_registry("net_survival_test", y, life_table, sample_weight, period)
    check_aligned(y=y, group=group, strata=strata)
    present, codes = np.unique(read_groups(group)[0][rows], return_inverse=True)
    if len(present) < 2:
        raise ValueError("group has only one value among those who are followed. Give two or more.")
    stratum = None if strata is None else read_groups(strata, "strata")[0][rows]
    end, found = np.inf if horizon is None else as_horizon(horizon, DAYS_PER_YEAR), []
    with follow(outcome, life_table) as cohort:
        for part in split_rows(stratum):
            if len(own := np.arange(len(rows))[part]):
                own = own[np.argsort(outcome.time[own])]
                extra = take_rows(weight, own), take_rows(outcome.entry, own)
                table = RiskTable(outcome.time[own], outcome.status[own], 1, *extra)
                found.append(net_score(table, cohort.take(own), codes[own], len(present), end))
    score = np.sum([own.score for own in found], axis=0)
    covariance = np.sum([own.covariance for own in found], axis=0)
    heaviest = max(found, key=lambda own: own.largest)
    check_net_test_weights(heaviest.largest / (np.trace(covariance) or 1), heaviest.when, outcome)
    # The others' scores add up to minus that of the largest group.
    kept = np.delete(np.arange(len(score)), covariance.diagonal().argmax())
    return chi_square_table(
        [("excess", score[kept], covariance[np.ix_(kept, kept)])],
        "cause",
        "some groups are never at risk together with the others when a death occurs",
        "Merge those groups, or leave them out.",
    )
