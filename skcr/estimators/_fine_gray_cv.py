"""Penalised Fine-Gray regression, with the penalty chosen by cross-validation."""

from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

from skcr._checks import check_paths
from skcr._design import Censoring, Design
from skcr._input import (
    Columns,
    Folds,
    Label,
    OutcomeLike,
    Seed,
    TableLike,
    TimeTerms,
    as_finite,
    check_number,
    forget_features,
)
from skcr._numerics.hazards import HazardProblem
from skcr._resampling import Split, run_jobs
from skcr._sample import Sample
from skcr._solvers import FineGraySolver, Optimizer
from skcr.estimators._base import Regressor
from skcr.estimators._fine_gray import FineGrayRegressor
from skcr.model_selection import make_splits


class FineGrayCV(Regressor):
    """Elastic-net Fine-Gray regression along a warm-started path of penalties.

    A fold's score is the log partial likelihood of all rows less that of its training
    rows (Verweij and van Houwelingen), which exists however few events it holds out.
    Scale the columns first: the penalty acts on X as given.

    Parameters
    ----------
    formula : str, default=None
        The terms, such as ``"stage + rcs(age, 4) + sex * treated"``. None takes every column,
        and those of text or categories as factors.
    alphas : int or array-like, default=100
        The penalties, or how many to space evenly on a log scale, down from the
        smallest that sets every coefficient to zero.
    l1_ratio : float or list of float, default=1.0
        1 is the lasso and 0 is ridge. The best of a list is chosen.
    cv : int, splitter or iterable, default=None
        A number of folds (None is 5) is stratified by cause and keeps clusters whole.
    eps : float, default=None
        The smallest automatic penalty, as a share of the lasso's largest. None is
        0.001, or 0.05 with more terms than events.
    cause, horizon, ties, strata, censoring, time_terms, fixed, max_iter, tol
        As in `FineGrayRegressor`.
    variance : {"bootstrap", "cluster_jackknife"} or None, default=None
        Resampling holds the chosen penalty fixed.
    n_bootstrap, random_state, verbose
        As in `FineGrayRegressor`.
    n_jobs : int, default=None
        The number of joblib workers, for the folds and the bootstrap.

    Attributes
    ----------
    alpha_, l1_ratio_ : float
        The chosen penalty.
    alphas_ : ndarray of shape (n_alphas,)
        The decreasing penalties tried for `l1_ratio_`.
    cv_scores_ : ndarray of shape (n_alphas, n_folds)
        Their scores, divided by the total weight. Higher is better.
    coef_path_ : ndarray of shape (n_terms, n_alphas)
        Their coefficients on all rows.
    coef_ : ndarray of shape (n_terms,)
        The coefficients at `alpha_`. Other attributes are as in `FineGrayRegressor`.

    Examples
    --------
    >>> from skcr import FineGrayCV
    >>> from skcr.datasets import make_competing_risks
    >>> X, y = make_competing_risks(300, n_features=20, random_state=0)
    >>> FineGrayCV(alphas=20).fit(X, y).coef_path_.shape
    (20, 20)
    """

    _models_all_causes = False
    # The chosen model is a FineGrayRegressor's, and reports as one.
    baseline_hazard_ = FineGrayRegressor.baseline_hazard_
    baseline_cumulative_hazard_ = FineGrayRegressor.baseline_cumulative_hazard_
    schoenfeld_residuals_ = FineGrayRegressor.schoenfeld_residuals_
    residual_table = FineGrayRegressor.residual_table
    proportionality_test = FineGrayRegressor.proportionality_test

    def __init__(
        self,
        *,
        formula: str | None = None,
        alphas: int | ArrayLike = 100,
        l1_ratio: float | ArrayLike = 1.0,
        cv: Folds = None,
        eps: float | None = None,
        cause: Label = None,
        horizon: float | None = None,
        ties: str = "breslow",
        strata: Columns | None = None,
        time_terms: TimeTerms | None = None,
        fixed: Columns | None = None,
        variance: str | None = None,
        max_iter: int = 100,
        tol: float = 1e-7,
        n_bootstrap: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
        censoring: Columns | None = None,
    ) -> None:
        self.formula = formula
        self.alphas = alphas
        self.l1_ratio = l1_ratio
        self.cv = cv
        self.eps = eps
        self.cause = cause
        self.horizon = horizon
        self.ties = ties
        self.strata = strata
        self.time_terms = time_terms
        self.fixed = fixed
        self.variance = variance
        self.max_iter = max_iter
        self.tol = tol
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.censoring = censoring

    def fit(
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        censoring_group: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose the penalty, and fit all rows with it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, and the strata if any.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome, from `make_y`.
        sample_weight, cluster, censoring_group : array-like of shape (n_samples,)
            Optional, as in `FineGrayRegressor.fit`.
        groups : array-like of shape (n_samples,), default=None
            The splitter's groups; None means the clusters. Metadata routing passes them
            on wherever `cv` asks for them.

        Returns
        -------
        self
        """
        self._check_settings(())
        self.__dict__.pop("times_", None)
        final, design, censoring, sample, solver = self._prepare(
            X, y, sample_weight, cluster, censoring_group
        )
        model, splits = (
            solver.problem(sample),
            make_splits(self.cv, X, y, cluster if groups is None else groups),
        )
        grids = [(ratio, self._grid(model, ratio)) for ratio in self._ratios()]
        jobs = [
            partial(_score_fold, solver, sample, own, *grid) for grid in grids for own in splits
        ]
        folds = run_jobs(jobs, self.n_jobs, 0, "Folds")
        scores, converged = np.reshape(
            np.array(folds).swapaxes(0, 1), (2, len(grids), len(splits), -1)
        )
        for (_, alphas), own in zip(grids, converged):
            check_paths(own, alphas)
        r, best = np.unravel_index(scores.sum(axis=1).argmax(), scores.shape[::2])
        self.l1_ratio_, self.alphas_ = grids[r]
        self.alpha_, self.cv_scores_ = float(self.alphas_[best]), scores[r].T
        self.coef_path_, n_iter = self._path(model, self.alphas_, self.l1_ratio_)
        optimizer = Optimizer(self.ties, self.alpha_, self.l1_ratio_, self.max_iter, self.tol)
        start = self.coef_path_[:, best]
        final._fit_sample(design, sample, censoring, replace(solver, optimizer=optimizer), start)
        forget_features(self)
        self.__dict__.update({k: v for k, v in vars(final).items() if k not in final.get_params()})
        self.n_iter_ += n_iter
        return self

    def path(
        self,
        X: TableLike,
        y: OutcomeLike,
        sample_weight: ArrayLike | None = None,
        censoring_group: ArrayLike | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Compute the coefficients along the path, without cross-validation.

        The estimator itself is not fitted. `l1_ratio` must be one number.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates, and the strata if any.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome, from `make_y`.
        sample_weight, censoring_group : array-like of shape (n_samples,)
            Optional, as in `FineGrayRegressor.fit`.

        Returns
        -------
        alphas : ndarray of shape (n_alphas,)
        coef_path : ndarray of shape (n_terms, n_alphas)
        """
        self._check_settings(())
        check_number("l1_ratio", self.l1_ratio, 0, 1)
        *_, sample, solver = self._prepare(X, y, sample_weight, None, censoring_group)
        model, ratio = solver.problem(sample), self._ratios()[0]
        alphas = self._grid(model, ratio)
        return alphas, self._path(model, alphas, ratio)[0]

    def get_metadata_routing(self) -> MetadataRequest:
        """Request `groups` on behalf of the splitter, unless `set_fit_request` has decided."""
        request = super().get_metadata_routing()
        wanted = get_routing_for_object(self.cv).consumes("split", ["groups"])
        if request.fit.requests.get("groups") is None:
            request.fit.add_request(param="groups", alias=bool(wanted))
        return request

    def _prepare(
        self,
        X: TableLike,
        y: OutcomeLike,
        weight: ArrayLike | None,
        cluster: ArrayLike | None,
        groups: ArrayLike | None,
    ) -> tuple[FineGrayRegressor, Design, Censoring, Sample, FineGraySolver]:
        """Have a FineGrayRegressor with the same settings read the data."""
        shared = FineGrayRegressor().get_params().keys() - {"alpha", "l1_ratio", "init"}
        final = FineGrayRegressor(**{name: getattr(self, name) for name in shared})
        design, sample, censoring = final._read_training(
            X, y, weight, cluster, groups, penalised=True
        )
        optimizer, code = Optimizer(self.ties, 0, 0, self.max_iter, self.tol), final._position() + 1
        return (
            final,
            design,
            censoring,
            sample,
            FineGraySolver.of(optimizer, sample, code, partial(design.functions, self.time_terms)),
        )

    def _ratios(self) -> list[float]:
        ratios = np.atleast_1d(self.l1_ratio).tolist()
        for ratio in ratios or [self.l1_ratio]:
            check_number("l1_ratio", ratio, 0, 1)
        return ratios

    def _grid(self, model: HazardProblem, l1_ratio: float) -> np.ndarray:
        if np.ndim(self.alphas):
            alphas = as_finite(self.alphas, "alphas")
            if not len(alphas) or alphas.min() <= 0:
                raise ValueError(f"alphas must be positive; received {self.alphas!r}.")
            return np.sort(alphas)[::-1]
        check_number("alphas", self.alphas, 1, whole=True)
        wide = len(model.scale) > len(model.sets.failed)
        eps = (0.05 if wide else 0.001) if self.eps is None else self.eps
        check_number("eps", eps, 1e-12, 1)
        top = model.largest_useful_alpha() or 1.0
        return np.geomspace(top / max(l1_ratio, 0.001), top * eps, int(np.asarray(self.alphas)))

    def _path(
        self, model: HazardProblem, alphas: np.ndarray, l1_ratio: float
    ) -> tuple[np.ndarray, int]:
        """Give the coefficients (n_terms, n_alphas), and the steps taken in all."""
        fits = model.path(alphas, l1_ratio, None, self.max_iter, self.tol)
        coefs, converged, steps = zip(*((f.coef, f.found.converged, f.found.n_iter) for f in fits))
        check_paths(np.array(converged), alphas)
        return np.column_stack(coefs), sum(steps)


def _score_fold(
    solver: FineGraySolver, sample: Sample, split: Split, l1_ratio: float, alphas: np.ndarray
) -> np.ndarray:
    """Give the fold's scores along the path, and whether each fit converged."""
    train, both = (
        sample.take(np.flatnonzero(np.isin(sample.row, rows)))
        for rows in (split[0], np.concatenate(split))
    )
    if not (train.outcome.status == solver.code).any():
        raise ValueError(
            f"A training fold has no events of cause {sample.outcome.causes[solver.code - 1]!r}. "
            "There are too few to choose a penalty; set one with FineGrayRegressor(alpha=...)."
        )
    whole, stop = solver.problem(both), solver.optimizer
    fits = solver.problem(train).path(alphas, l1_ratio, None, stop.max_iter, stop.tol)
    total = len(sample.row) if sample.weight is None else sample.weight.sum()
    return np.transpose(
        [((whole.at(f.coef).value - f.found.point.value) / total, f.found.converged) for f in fits]
    )
