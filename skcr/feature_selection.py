"""Screen columns one at a time, for scikit-learn's univariate selectors."""

from dataclasses import replace
from inspect import currentframe

import numpy as np
from scipy import sparse
from scipy.special import chdtrc
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin

from skcr._checks import Shift, check_censoring_unrelated, check_default_cause, review_sample
from skcr._design import (
    Censoring,
    Covariates,
    Rows,
    censoring_positions,
    is_auto,
    read_censoring,
    review_columns,
)
from skcr._input import (
    Column,
    Columns,
    Label,
    OutcomeLike,
    Table,
    TableLike,
    as_list,
    check_aligned,
    in_replicate,
    is_frame,
    reviewed,
)
from skcr._numerics.core import blocks, divide, standardize
from skcr._numerics.hazards import PartialLikelihood, RiskSets, clear_z
from skcr._sample import Sample, with_censoring
from skcr.outcomes import cause_position, parse_y

__all__ = ["f_incidence"]


@reviewed
def f_incidence(
    X: TableLike, y: OutcomeLike, *, cause: Label = None, censoring: Columns | None = None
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
    censoring : str, int, list of them or "auto", default=None
        The columns that follow-up depends on, as in `FineGrayRegressor`; "auto" is all.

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
    code = cause_position(cause, outcome.causes) + 1
    if cause is None:
        check_default_cause(outcome.causes)
    table = Table(BaseEstimator(), sparse.csc_array(X) if sparse.issparse(X) else X, reset=True)
    review_columns(table, outcome, "f_incidence")
    width = len(table.names)
    known = _selector_names(table) or table.column_names(range(width))
    if not (censoring is None or is_auto(censoring) or table.is_frame or is_frame(censoring)):
        censoring = [known.index(own) if own in known else own for own in as_list(censoring)]
    named = read_censoring(table, censoring, outcome, None).named
    sample = Sample.of(outcome).by_time()
    sample = sample if named is None else with_censoring(sample, named.X, outcome)
    review_sample(sample)

    allowed = set(range(width) if is_auto(censoring) else censoring_positions(table, censoring))
    sets, seen = sample.risk_sets(code, True, False), sample.observation()
    z, dependence = np.empty(width), np.zeros(width)
    for part in blocks(width, len(outcome), cells=2**22):
        Z = standardize(table.numbers(range(width)[part])[sample.row])[0]
        z[part] = _score_z(Z, sets)
        if len(allowed) < width and not in_replicate():
            dependence[part] = seen.dependence(Z)

    # Only the columns that follow-up depends on most are looked at again.
    suspects = [int(k) for k in np.argsort(-dependence)[:20] if dependence[k] > clear_z(width)]
    suspects = suspects or [int(dependence.argmax())]
    sample = replace(sample, rows=Rows(table.numbers(suspects)[sample.row]))

    def moved(finer: Sample, _: np.ndarray) -> Shift:
        again = _score_z(standardize(finer.rows.X)[0], finer.risk_sets(code, True, False))
        shifts = np.abs(again - z[suspects])
        return Shift(shifts.max(), f"the score of column {known[suspects[shifts.argmax()]]!r}")

    told = Covariates(None, [[known[k]] for k in sorted(allowed)])
    check_censoring_unrelated(sample, Censoring(told, [[known[k]] for k in suspects], []), moved)
    return z**2, chdtrc(1, z**2)


def _score_z(Z: np.ndarray, sets: RiskSets) -> np.ndarray:
    point = PartialLikelihood(Z, sets)(np.zeros(len(Z)))
    information = point.information_diagonal()
    return divide(point.gradient, np.sqrt(information * (information > 1e-9)))


def _selector_names(table: Table) -> list[Column]:
    """A selector passes on a bare array, so ask the one that is calling for its columns' names."""
    frame = currentframe()
    for _ in range(6):
        if frame is None:
            break
        if isinstance(caller := frame.f_locals.get("self"), SelectorMixin):
            names = list(getattr(caller, "feature_names_in_", ()))
            return names if len(names) == len(table.names) else []
        frame = frame.f_back
    return []
