"""Read a statistic off a fitted model, so that its values line up between resamples.

A selector or an encoder can hand the model other columns in each resample. Values are
therefore matched by name, and never by position unless the columns are the same.
"""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.preprocessing import OneHotEncoder

from skcr._checks import check_directions
from skcr._input import TableLike, collect_notes, count_rows, take_rows
from skcr._numerics.core import divide
from skcr._pipelines import (
    final_feature_names,
    final_step,
    single_steps,
    term_names,
    transform_rows,
    transformers,
)
from skcr._resampling import LOST_COLUMN
from skcr.inference._tables import coefficient_rows

Statistic = Callable[[BaseEstimator], ArrayLike] | None
_PROBE_ROWS = 500


class Values(NamedTuple):
    """A statistic, with a tuple of labels for each of its flattened values if it has any.

    Only text is a name, by which values are matched. Numbers, such as times, go by position.
    """

    array: np.ndarray
    labels: list[tuple] | None
    levels: list[str | None]
    named: bool = False


def _coefficients(fitted: BaseEstimator, values: ArrayLike | None = None) -> Values:
    """Label the final step's `coef_`, or `values` of the same shape."""
    final = final_step(fitted)
    if not hasattr(final, "coef_"):
        raise ValueError(
            f"{type(final).__name__} has no coef_. Say what to bootstrap, as in "
            "`statistic=lambda fitted: fitted.predict(X_new)`."
        )
    axes: dict[str | None, Iterable] = {"term": term_names(fitted).values()}
    if np.ndim(final.coef_) == 2:
        axes = dict([coefficient_rows(final)]) | axes
    array = np.array(final.coef_ if values is None else values, dtype=float)
    return Values(array, list(product(*axes.values())), list(axes), True)


def _labelled(fitted: BaseEstimator, value: Any) -> Values:
    """Take the labels of a Series or DataFrame, unless they only count its rows."""
    value = pd.Series(value) if isinstance(value, Mapping) else value
    array = np.array(value, dtype=float)
    if not isinstance(value, pd.Series | pd.DataFrame) or not value.index.is_unique:
        return Values(array, None, [])
    if isinstance(value.index, pd.RangeIndex):
        return Values(array, None, [])
    renamed = term_names(fitted) if hasattr(final_step(fitted), "coef_") else {}
    parts = [list(axis.to_frame().itertuples(index=False, name=None)) for axis in value.axes]
    labels = [tuple(renamed.get(k, k) for k in sum(one, ())) for one in product(*parts)]
    named = any(isinstance(k, str) for label in parts[0] for k in label)
    return Values(array, labels, [name for axis in value.axes for name in axis.names], named)


def _reference_levels(step: object) -> list[set]:
    """List the level that each column of an encoder leaves out."""
    if not isinstance(step, OneHotEncoder) or getattr(step, "drop_idx_", None) is None:
        return []
    pairs = zip(step.categories_, step.drop_idx_)
    return [set() if k is None else {str(levels[k])} for levels, k in pairs]


def _references(fitted: BaseEstimator) -> list[set]:
    own = getattr(final_step(fitted), "factor_levels_", {}).values()
    encoded = [level for step in single_steps(fitted) for level in _reference_levels(step)]
    return encoded + [{str(levels[0])} for levels in own]


def _columns(fitted: BaseEstimator, X: TableLike) -> np.ndarray | None:
    """Give the columns that the final estimator gets, as ranks; None without transformers."""
    if X is None or next(transformers(fitted), None) is None:
        return None
    rows = transform_rows(fitted, X)
    rows = rows.toarray() if hasattr(rows, "toarray") else rows
    try:
        return pd.DataFrame(np.nan_to_num(np.asarray(rows, dtype=float))).rank().to_numpy()
    except (TypeError, ValueError):
        return None


def _likeness(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Correlate each column with its counterpart. A constant one gives no evidence, and 1."""
    a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    size = np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0))
    return np.where(size > 0, divide((a * b).sum(axis=0), size), 1.0)


class Matcher:
    """The statistic on the full data, and what it takes to line a replicate's up with it."""

    def __init__(self, statistic: Statistic, fitted: BaseEstimator, X: TableLike) -> None:
        self._statistic, self._like_coef, final = statistic, False, final_step(fitted)
        self.estimate = self._read(fitted)
        self._by_term = hasattr(final, "coef_") and self._follows_terms(fitted)
        self.is_coef = self._by_term and np.array_equal(self.estimate.array, final.coef_)
        if not self._by_term:
            self._owners = _owners(fitted, self.estimate)
            return
        if self._like_coef:
            self.estimate = _coefficients(fitted, self.estimate.array)
        self._names, self._references = final_feature_names(fitted), _references(fitted)
        self._estimable = _estimable(fitted)
        # With as many columns as came in, none is likely to have replaced another.
        width = np.shape(final.coef_)[-1]
        self._least_likeness = 0.95 if width < getattr(fitted, "n_features_in_", np.inf) else 0.6
        n = 0 if X is None else count_rows(X)
        self._rows = np.arange(0, n, 1 + n // _PROBE_ROWS)
        self._probe = _columns(fitted, take_rows(X, self._rows))

    def _read(self, fitted: BaseEstimator) -> Values:
        if self._statistic is None:
            return _coefficients(fitted)
        value = self._statistic(fitted)
        return _coefficients(fitted, value) if self._like_coef else _labelled(fitted, value)

    def _follows_terms(self, fitted: BaseEstimator) -> bool:
        """Tell whether the statistic has values that belong to single terms."""
        (array, labels, _, named), final = self.estimate, final_step(fitted)
        if labels is not None and named:
            terms = set(term_names(fitted).values())
            return any(terms.intersection(label) for label in labels)
        coef = np.asarray(final.coef_)
        self._like_coef = any(np.array_equal(array, one, equal_nan=True) for one in _by_term(final))
        if self._like_coef or array.size > coef.size or next(transformers(fitted), None) is None:
            return self._like_coef
        # Predictions do not read `coef_`, and a norm of it does not mind its order.
        shuffled = deepcopy(fitted)
        vars(final_step(shuffled))["coef_"] = np.roll(coef, 1, axis=-1)
        with collect_notes():
            return not np.allclose(self._read(shuffled).array, array, equal_nan=True)

    def match(self, fitted: BaseEstimator, X: TableLike, counts: np.ndarray) -> np.ndarray | None:
        """Give a replicate's values, NaN where absent; None if they cannot be matched."""
        if self._by_term and not self._comparable(fitted, X, counts):
            return None
        (array, labels, *_), estimate = self._read(fitted), self.estimate
        if not self._by_term and self._owners:
            owners = _owners(fitted, Values(array, None, []))
            if any(self._owners.get(k, term) != term for k, term in owners.items()):
                return None
        present = np.ones(estimate.array.shape, dtype=bool)
        if estimate.named and labels is not None and estimate.labels is not None:
            position = {label: k for k, label in enumerate(labels)}
            at = np.reshape([position.get(k, -1) for k in estimate.labels], present.shape)
            array, present = np.append(array, np.nan)[at.astype(np.intp)], at >= 0
        if array.shape != present.shape:
            raise ValueError(f"the statistic had shape {array.shape}, not {present.shape}.")
        if (np.isfinite(estimate.array) & present & ~np.isfinite(array)).any():
            raise ValueError("the statistic was not finite.")
        return array

    def _comparable(self, fitted: BaseEstimator, X: TableLike, counts: np.ndarray) -> bool:
        """Check that a term which has a name, or else a position, has kept its meaning."""
        names, drawn = final_feature_names(fitted), counts[self._rows] > 0
        if _references(fitted) != self._references:
            raise ValueError(
                "a rare reference level was missing from the resample, which changes what the "
                "other levels are compared with. Make a common level the reference."
            )
        if not self.estimate.named and names != self._names:
            return False
        if self._probe is not None and drawn.sum() > 2:
            mine, theirs = self._probe[drawn], _columns(fitted, take_rows(X, self._rows[drawn]))
            if theirs is None or names is None or self._names is None:
                same_size = theirs is not None and theirs.shape == mine.shape
                if not (
                    same_size and (_likeness(mine, np.asarray(theirs)) > self._least_likeness).all()
                ):
                    return False
            else:
                shared, j, k = np.intersect1d(self._names, names, return_indices=True)
                check_directions(shared[_likeness(mine[:, j], theirs[:, k]) < 0])
        now = _estimable(fitted)
        if any(was and not now.get(label, True) for label, was in self._estimable.items()):
            raise ValueError(LOST_COLUMN)
        return True


def _estimable(fitted: BaseEstimator) -> dict[tuple, bool]:
    marks = getattr(final_step(fitted), "estimable_", np.zeros(0))
    return dict(zip(_coefficients(fitted).labels or (), marks.ravel()))


def _owners(fitted: BaseEstimator, values: Values) -> dict[int, tuple]:
    """Recognise the unnamed values that are some term's coefficient, ratio or error."""
    final = final_step(fitted)
    if values.named or not hasattr(final, "coef_") or next(transformers(fitted), None) is None:
        return {}
    labels = _coefficients(fitted).labels or ()
    known = {v: term for kind in _by_term(final) for v, term in zip(np.ravel(kind), labels)}
    return {
        k: known[v] for k, v in enumerate(values.array.ravel()) if v in known and v not in (0, 1)
    }


def _by_term(final: BaseEstimator) -> tuple[np.ndarray, ...]:
    coef = np.asarray(final.coef_)
    return coef, np.exp(np.minimum(coef, 700)), getattr(final, "standard_errors_", coef)
