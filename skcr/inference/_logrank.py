"""The log-rank test for equal hazards."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skcr._checks import check_logrank_groups, review_sample
from skcr._input import Label, OutcomeLike, reviewed
from skcr._numerics.curves import Counts, group_counts, logrank_score
from skcr._sample import Groups, Sample
from skcr.inference._groups import read_comparison
from skcr.inference._tables import chi_square_table


@reviewed
def logrank_test(
    y: OutcomeLike, group: ArrayLike, *, strata: ArrayLike | None = None, rho: float = 0.0
) -> pd.DataFrame:
    """Test whether groups share one event-free survival, and one hazard of each cause.

    For a cause the other events count as censoring, so its row compares rates. `gray_test`
    compares risks.

    Parameters
    ----------
    y : structured array or DataFrame of shape (n_samples,)
        The outcome, from `make_y`. It may have delayed entry, or pieces.
    group : array-like of shape (n_samples,)
        Two or more groups to compare. They may change between a subject's pieces.
    strata : array-like of shape (n_samples,), default=None
        Groups are compared only within each stratum.
    rho : float, default=0.0
        Differences are weighted by S ** rho, where S is the pooled Kaplan-Meier curve of the
        row's event. 1 gives the test of Peto and Peto, which stresses early ones.

    Returns
    -------
    DataFrame of shape (1 + n_causes, 3)
        The row "all", for the first event of any cause, and then one a cause. The columns are
        `statistic`, `df` and `p_value`.

    Examples
    --------
    >>> from skcr import logrank_test
    >>> from skcr.datasets import load_bmt
    >>> X, y = load_bmt(return_X_y=True)
    >>> logrank_test(y, X["dis"])["p_value"].round(3).tolist()
    [0.163, 0.355, 0.015]
    """
    outcome, codes, labels, stratum = read_comparison("logrank_test", y, group, strata, rho)
    review_sample(Sample.of(outcome, None, codes, Groups("group", labels)), rates=not rho)
    rows = outcome.time, outcome.status, len(outcome.causes), outcome.entry
    counts, length = group_counts(*rows, codes, stratum)
    return logrank_table(counts, outcome.causes, labels, rho, length)


def logrank_table(
    counts: list[Counts],
    causes: Sequence[Label],
    groups: Sequence[Label],
    rho: float = 0.0,
    length: float = np.inf,
) -> pd.DataFrame:
    """Test all events together, and then each of the `causes`."""
    parts = [("all", slice(None)), *((cause, slice(k, k + 1)) for k, cause in enumerate(causes))]
    tests = []
    for label, own in parts:
        score, covariance, expected = logrank_score(counts, own, rho, length)
        if own == slice(None):
            check_logrank_groups(expected, groups)
        # The others' scores add up to minus that of the largest group.
        kept = np.delete(np.arange(len(score)), covariance.diagonal().argmax())
        tests.append((label, score[kept], covariance[np.ix_(kept, kept)]))
    return chi_square_table(
        tests,
        "cause",
        "some groups are never at risk together with the others when an event occurs",
        "Merge those groups, or leave them out.",
    )
