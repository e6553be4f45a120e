"""Crude probabilities of death where the causes are unknown."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skcr._checks import follow, review_sample
from skcr._input import AgeStandard, Columns, Label, OutcomeLike, TableLike, check_option
from skcr._numerics.core import Index, read_step, split_rows
from skcr._numerics.curves import AtRisk, RiskTable
from skcr._numerics.registry import Cohort, CrudeFit, StandardisedCrude
from skcr._sample import Groups, Sample, Span
from skcr.estimators._base import Nonparametric
from skcr.inference import Standard, pseudo_score
from skcr.outcomes import LifeTable, observed_within, outcome_kind


class RelativeSurvivalCIF(Nonparametric):
    """Crude probabilities of excess and of population death, from a life table.

    The causes are "excess" and "population". The excess curve can dip or be negative.
    Tables show it as it is; predictions are its running maximum, within [0, 1].

    Parameters
    ----------
    life_table : LifeTable
        Death rates of the general population. It must be given before `fit`.
    by : str, int or list of them, default=None
        The columns of X that form groups. None ignores X, which may be None.
    variance : {"influence", "relsurv"}, default="influence"
        "influence" allows for chance in who the patients are. "relsurv" gives that
        package's errors, which hold their ages fixed and are far too small for "population".
    cause : {"excess", "population"}, default=None
        The cause that `predict` and `score` are about. None is "excess".
    horizon : float, default=None
        The time that they are about, in years. None is the 75th percentile of the
        times of death.
    standard : {"icss1", "icss2", "icss3"} or dict, default=None
        Standardise each group's curves for age at diagnosis, as in `net_survival`.
    period : pair of dates or years, default=None
        Use only the follow-up in this calendar window, as in `net_survival`.

    Attributes
    ----------
    causes_ : ndarray of shape (2,)
        "excess" and "population".
    cause_ : label
        The cause in use.
    horizon_ : float
        The horizon in use.
    groups_ : ndarray of shape (n_groups,) or None
        The groups; tuples where `by` has several columns.
    origin_ : float
        Where the curves start: 0, or the first entry.
    times_ : ndarray of shape (n_times,)
        The distinct follow-up times.

    Examples
    --------
    >>> from skcr import RelativeSurvivalCIF
    >>> from skcr.datasets import load_mgus2, load_us_life_table
    >>> X, y = load_mgus2(return_X_y=True, relative=True)
    >>> model = RelativeSurvivalCIF(life_table=load_us_life_table()).fit(X, y)
    >>> model.summary([10])["estimate"].round(2).tolist()
    [0.21, 0.38]
    """

    # Models that were saved without these have the defaults.
    standard: AgeStandard | None = None
    period: Sequence | None = None

    def __init__(
        self,
        *,
        life_table: LifeTable | None = None,
        by: Columns | None = None,
        variance: str = "influence",
        cause: Label = None,
        horizon: float | None = None,
        standard: AgeStandard | None = None,
        period: Sequence | None = None,
    ) -> None:
        self.life_table = life_table
        self.by = by
        self.variance = variance
        self.cause = cause
        self.horizon = horizon
        self.standard = standard
        self.period = period

    def fit(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> Self:
        """Estimate the curves.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only the `by` columns are used.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome, from `make_relative_y`.
        sample_weight : array-like of shape (n_samples,), default=None
            Sampling weights.

        Returns
        -------
        self
        """
        check_option("variance", self.variance, ("influence", "relsurv"))
        sample = self._read_training(X, y, sample_weight, "relative")
        if outcome_kind(self.life_table) != "relative" or self.life_table is None:
            raise ValueError(
                "RelativeSurvivalCIF needs `life_table=`. Build one with "
                "LifeTable.from_frame or LifeTable.from_hmd."
            )
        with follow(sample.outcome, self.life_table) as cohort:
            if self.standard is None:
                return self._fit_groups(
                    sample, lambda t, rows: CrudeFit.of(t, cohort.take(rows), self.variance)
                )
            self._fit_groups(sample, partial(self._standardised, sample, cohort))
        ends, span = np.array([own.end for own in cast(list, self._groups)]), cast(Span, self._span)
        short = ends < span.last
        self._span = replace(
            span, last=np.where(short, ends - span.grace, span.last), beyond=span.beyond | short
        )
        return self

    def _counted(self, sample: Sample) -> Sample:
        if self.period is None:
            return sample
        outcome, rows = observed_within(sample.outcome, self.period)
        return replace(sample.take(rows), outcome=outcome)

    def _standardised(
        self, sample: Sample, cohort: Cohort, table: RiskTable, rows: Index
    ) -> StandardisedCrude:
        standard, own = (
            Standard(self.standard),
            sample.take(rows := np.arange(len(sample.row))[rows]),
        )
        ages, parts = standard.group(cohort.age[rows]), []
        name = "the data" if own.rows.group is None else own.groups.name(own.rows.group[0])
        standard.refuse_empty(ages, name)
        by_age = Groups(None, [f"{name} {standard.name(k)}" for k in range(len(standard.ages))])
        review_sample(aged := Sample.of(own.outcome, own.weight, ages, by_age))
        for part in split_rows(ages):
            outcome, weight = (
                own.outcome.take(part),
                None if own.weight is None else own.weight[part],
            )
            counted = RiskTable(outcome.time, outcome.status, 2, weight, outcome.entry)
            parts.append(CrudeFit.of(counted, cohort.take(rows[part]), self.variance))
        span = Span.of(aged)
        end = span.last.min(initial=np.inf, where=span.beyond) + span.grace
        alive = [read_step(part.times, part.survival, table.times, 1.0) for part in parts]
        curve = table.times, standard.weights @ np.array(alive), AtRisk.of(table)
        return StandardisedCrude(*curve, parts, standard.weights, float(end))

    def score(self, X: TableLike, y: OutcomeLike, sample_weight: ArrayLike | None = None) -> float:
        """Give minus the mean squared error of `predict` against pseudo-values.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only the `by` columns are used.
        y : structured array or DataFrame of shape (n_samples,)
            The outcome, from `make_relative_y`.
        sample_weight : array-like of shape (n_samples,), default=None
            Weights of the rows.

        Returns
        -------
        float
            Higher is better. NaN, with a warning, if nobody is followed to `horizon_`.
        """
        check_is_fitted(self)
        return pseudo_score(self, X, y, sample_weight, area=False)
