"""Correct a model's score on its own training rows, by the bootstrap."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from skcr._input import (
    FitParams,
    Label,
    OutcomeLike,
    Scoring,
    Seed,
    TableLike,
    as_list,
    check_aligned,
    check_number,
    count_rows,
    encode_clusters,
    fit_on_rows,
    reviewed,
    take_rows,
)
from skcr._resampling import (
    Resampling,
    fixed_template,
    refer_to_clusters,
    refuse_frozen,
    seeded_clone,
    weight_among,
)
from skcr.metrics import incidence_scorer
from skcr.outcomes import repeat_rows, subjects_of, with_subjects


def _read_scorers(scoring: Scoring) -> dict[Label, Callable | None]:
    """Name each scorer; None stands for the estimator's `score`."""
    if not isinstance(scoring, Mapping):
        listed = as_list(scoring)
        names = [one if isinstance(one, str) else getattr(one, "metric", "score") for one in listed]
        if len(set(names)) < len(names):
            raise ValueError("Two scorers would have the same name. Pass a dict of them by name.")
        scoring = dict(zip(names, listed))
    if not scoring:
        raise ValueError("scoring is empty. Give at least one scorer, or None.")
    return {k: v if v is None or callable(v) else incidence_scorer(v) for k, v in scoring.items()}


def _score(
    scorers: list, model: BaseEstimator, X: TableLike, y: OutcomeLike, weight: np.ndarray | None
) -> np.ndarray:
    extra = {} if weight is None else {"sample_weight": weight}
    return np.array(
        [model.score(X, y, **extra) if f is None else f(model, X, y, **extra) for f in scorers]
    )


@dataclass(frozen=True)
class _Optimism:
    """Refits `template` on a resample, and gives its scores there less those on all rows."""

    template: BaseEstimator
    data: tuple[TableLike, OutcomeLike, FitParams]
    weight: np.ndarray | None
    scorers: list

    def __call__(self, counts: np.ndarray, seed: int) -> np.ndarray:
        rows = np.repeat(np.arange(len(counts)), counts)
        model = seeded_clone(self.template, seed, rows)
        y = repeat_rows(self.data[1], counts)
        fit_on_rows(model, *self.data, rows, y)
        every = *self.data[:2], self.weight
        drawn = _score(
            self.scorers, model, take_rows(every[0], rows), y, take_rows(self.weight, rows)
        )
        if np.isnan(optimism := drawn - _score(self.scorers, model, *every)).any():
            raise ValueError("a score was undefined in the resample. Choose another horizon.")
        return optimism


@reviewed
def bootstrap_validate(
    estimator: BaseEstimator,
    X: TableLike,
    y: OutcomeLike,
    *,
    scoring: Scoring = None,
    n_bootstrap: int = 200,
    cluster: ArrayLike | None = None,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
    params: FitParams | None = None,
) -> pd.DataFrame:
    """Estimate how well a model fitted on all rows will do on new ones.

    The whole pipeline or search is refitted on each resample. The optimism is how much better
    that model scores on its resample than on the original rows, on average. It is too small for
    a model that can learn its rows by heart; cross-validate those.

    With `scoring="calibration_slope"`, the corrected value is the slope to expect on new rows,
    and so the factor by which the model's effects should be shrunk.

    Parameters
    ----------
    estimator : estimator
        It is cloned, and not changed. Put all selection and tuning inside it.
    X : array-like of shape (n_samples, n_features) or None
        Covariates, as `estimator.fit` takes them.
    y : structured array or DataFrame of shape (n_samples,)
        The outcome.
    scoring : str, callable, list or dict of them, default=None
        Scorers, or the names that `incidence_scorer` takes. None is the estimator's `score`.
    n_bootstrap, cluster, n_jobs, random_state, verbose
        As in `skcr.bootstrap`.
    params : dict, default=None
        Arguments of `fit`. Those with one value a row are resampled with the rows, and a
        `sample_weight` also weights the scores.

    Returns
    -------
    DataFrame of shape (n_scorers, 3)
        Indexed by `scorer`, with columns `apparent`, `optimism` and `corrected`.

    Examples
    --------
    >>> from skcr import FineGrayRegressor
    >>> from skcr.datasets import make_competing_risks
    >>> from skcr.model_selection import bootstrap_validate
    >>> X, y = make_competing_risks(200, 10, random_state=0)
    >>> model = FineGrayRegressor(horizon=1)
    >>> table = bootstrap_validate(model, X, y, scoring="auc", n_bootstrap=20, random_state=0)
    >>> bool(table.loc["auc", "corrected"] < table.loc["auc", "apparent"])
    True
    """
    check_number("n_bootstrap", n_bootstrap, 2, whole=True)
    refuse_frozen(estimator)
    check_aligned(X=X, y=y, cluster=cluster)
    named, params, codes = _read_scorers(scoring), dict(params or {}), encode_clusters(cluster)
    refer_to_clusters(params, codes, "rows are resampled", "cluster")
    scorers, fitted = list(named.values()), seeded_clone(estimator, random_state)
    weight = weight_among(params, count_rows(y))
    apparent = _score(scorers, fitted.fit(X, y, **params), X, y, weight)
    optimism, template = apparent * np.nan, fixed_template(estimator, fitted, False)
    if (known := ~np.isnan(apparent)).any():
        job = _Optimism(template, (X, y, params), weight, list(compress(scorers, known)))
        draws = Resampling(job, count_rows(y), with_subjects(codes, subjects_of(y))).run(
            n_bootstrap, n_jobs, random_state, verbose
        )
        optimism[known] = np.mean(draws, axis=0)
    columns = {"apparent": apparent, "optimism": optimism, "corrected": apparent - optimism}
    return pd.DataFrame(columns, pd.Index(list(named), name="scorer"))
