"""Screen columns one at a time, for scikit-learn's univariate selectors."""

import numpy as np
from scipy import sparse
from scipy.special import chdtrc
from sklearn.base import BaseEstimator

from skcr._checks import check_default_cause, review_sample
from skcr._design import review_columns
from skcr._input import Label, OutcomeLike, Table, TableLike, check_aligned, reviewed
from skcr._numerics.core import blocks, divide, standardize
from skcr._numerics.hazards import PartialLikelihood, RiskSets
from skcr._sample import Sample
from skcr.outcomes import cause_position, parse_y

__all__ = ["f_incidence"]


@reviewed
def f_incidence(
    X: TableLike, y: OutcomeLike, *, cause: Label = None
) -> tuple[np.ndarray, np.ndarray]:
    """Test each column by itself for an effect on the incidence of a cause.

    The statistic is the squared score over the information, at 0, of a Fine-Gray model with
    that one column. It does not depend on the column's scale.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        Covariates.
    y : structured array or DataFrame of shape (n_samples,)
        The outcome, from `make_y`. Selectors pass on only a structured array.
    cause : label, default=None
        None is the first cause. In a selector, set it with `functools.partial`.

    Returns
    -------
    statistic, p_value : ndarray of shape (n_features,)
        The chi-square statistics, with one degree of freedom. A constant column gets 0 and 1.

    Examples
    --------
    >>> from sklearn.feature_selection import SelectKBest
    >>> from skcr.datasets import make_competing_risks
    >>> from skcr.feature_selection import f_incidence
    >>> X, y = make_competing_risks(1000, 4, coef=[0, 0.5, 0, -0.5], random_state=0)
    >>> SelectKBest(f_incidence, k=2).fit(X, y).get_support().tolist()
    [False, True, False, True]
    """
    outcome = parse_y(y, accept=("exact",), user="f_incidence").observed()
    check_aligned(X=X, y=y)
    code, order = cause_position(cause, outcome.causes) + 1, np.argsort(outcome.time)
    if cause is None:
        check_default_cause(outcome.causes)
    review_sample(Sample.of(outcome))
    table = Table(BaseEstimator(), sparse.csc_array(X) if sparse.issparse(X) else X, reset=True)
    review_columns(table, outcome, "f_incidence")
    outcome, width = outcome.take(order), len(table.names)
    event = outcome.status == code
    sets = RiskSets(
        outcome.time, event, competing=~event & (outcome.status > 0), entry=outcome.entry
    )
    statistic = np.empty(width)
    for part in blocks(width, len(order), cells=2**22):
        Z = standardize(table.numbers(range(width)[part])[order])[0]
        point = PartialLikelihood(Z, sets)(np.zeros(len(Z)))
        information = point.information_diagonal()
        statistic[part] = divide(point.gradient**2, information * (information > 1e-9))
    return statistic, chdtrc(1, statistic)
