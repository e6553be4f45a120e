"""Turn the user's regression into ones with an effect of the treatment in each subgroup."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from skcr._checks import (
    check_default_cause,
    check_distinct_terms,
    check_early_risk_sets,
    check_gaps,
    without,
)
from skcr._design import factor_term, formula_terms
from skcr._input import (
    FitParams,
    Label,
    OutcomeLike,
    Table,
    TableLike,
    any_frame,
    factorize,
    find_gaps,
    take_rows,
)
from skcr._pipelines import (
    analysis_of,
    final_params,
    final_step,
    imputes,
    refuse_foreign,
    refuse_landmarks,
    settings,
    timed_columns,
)
from skcr.estimators import CauseSpecificCoxRegressor, SplineHazardRegressor
from skcr.inference import review_pipeline
from skcr.outcomes import UNKNOWN, Outcome, cause_position
from skcr.tables._fitting import Fitted, Steps, fit_available, gaps_in, made_from


@dataclass
class Interactions:
    """A plain `estimator` on the frame X, which has the caller's `columns` under those names.

    `others` has the terms that do not use the `treatment`, with the names of their columns. Any
    `imputer` is put around each model.
    """

    estimator: BaseEstimator
    X: pd.DataFrame
    y: OutcomeLike
    params: FitParams
    gaps: dict[str, np.ndarray] | None
    treatment: int
    columns: dict[int, str]
    others: dict[str, set[str]]
    adjusted: bool
    imputer: BaseEstimator | None
    last: BaseEstimator = field(init=False)

    @classmethod
    def of(
        cls,
        estimator: BaseEstimator,
        X: TableLike,
        y: OutcomeLike,
        outcome: Outcome,
        params: FitParams,
        treatment: int,
        reference: Label,
        subgroups: list[int],
        available: bool,
    ) -> Self:
        """Read the estimator's terms. A pipeline's other steps are fitted once."""
        refuse_foreign(final := final_step(estimator, fitted=False))
        refuse_landmarks(final, "subgroup_table", "Use the `landmark_data` of one landmark.")
        model = analysis_of(final)
        if (
            "formula" not in model.get_params(deep=False)
            or getattr(model, "estimator", None) is not None
        ):
            raise ValueError(
                f"This {type(model).__name__} has no coefficients. Use a Fine-Gray, Cox, sieve or "
                "pseudo-value regression."
            )
        given, gaps = Table(BaseEstimator(), X, reset=True), gaps_in(X) if available else None
        raw = any_frame(X).set_axis(given.names, axis=1)
        columns = {k: given.names[k] for k in (treatment, *subgroups)}
        frame, treats, mixed = raw, [treatment], list[int]()
        if final is not estimator:
            steps = Steps.of(estimator, X, y, params, gaps)
            review_pipeline(steps.whole, steps.origins)
            model, params = (
                analysis_of(final := final_step(steps.whole)),
                final_params(estimator, params),
            )
            frame = any_frame(steps.made).rename(columns=str).set_axis(raw.index)
            changed, loose = made_from(steps.whole, steps.X, treatment)
            treats, mixed = (np.flatnonzero(changed & own).tolist() for own in (~loose, loose))
            if gaps is not None and steps.gaps is not None:
                gaps = steps.gaps | {name: gaps[name] for name in columns.values()}
        table = Table(BaseEstimator(), frame, reset=True)
        strata, fixed = settings(model, table)
        aside, imputer = table.positions(getattr(final, "auxiliary", None), "auxiliary"), None
        if imputes(final):
            imputer = clone(final).set_params(auxiliary=[table.names[k] for k in aside])
        terms = formula_terms(model.formula, table.names, [*strata, *aside], fixed)
        timed = timed_columns(model, table)
        for used in terms.values():
            if used & set(mixed) or (used & set(treats) and used - set(treats)):
                timed |= set(treats + mixed)
        if (timed | set(strata)) & set(treats + mixed):
            raise ValueError(
                f"The treatment {columns[treatment]!r} is in an interaction, a time term or the "
                "strata, so it has no one effect in a subgroup. Take it out of those, or use "
                "`regression_table`."
            )
        others = {
            text: {table.names[k] for k in used}
            for text, used in terms.items()
            if not used & set(treats)
        }
        model = clone(model).set_params(**{"fixed": None} if hasattr(model, "fixed") else {})
        if strata:
            model.set_params(strata=[table.names[k] for k in strata])
        rates = isinstance(model, CauseSpecificCoxRegressor | SplineHazardRegressor)
        if rates and imputer is None and outcome.kind == "exact":
            # The other causes have no part in this one's fit, and their faults none in its table.
            causes = outcome.observed().causes
            check_default_cause(causes if model.cause is None else ())
            cause = causes[cause_position(model.cause, causes)]
            y = outcome.alone([outcome.causes.index(cause) + 1], cause).as_y()
        elif model.cause is None and hasattr(model, "predict_survival"):
            check_default_cause([own for own in outcome.observed().causes if own is not UNKNOWN])
        frame = frame.assign(**{name: raw[name] for name in columns.values()})
        # Each arm then has a term of its own, which no other arm's lack of events can spoil.
        known, codes = ~find_gaps(raw[columns[treatment]]), np.full(len(raw), -1)
        codes[known], arms = factorize(raw[columns[treatment]][known], "treatment")
        order = [reference, *(own for own in arms if own != reference)]
        frame[columns[treatment]] = pd.Categorical.from_codes(codes, arms).reorder_categories(order)
        return cls(
            model,
            frame,
            y,
            params,
            gaps,
            treatment,
            columns,
            others,
            bool(others or timed),
            imputer,
        )

    def _factor(self, k: int) -> str:
        names = self.X.columns.tolist()
        return factor_term(names.index(self.columns[k]), names)

    def fit(self, subgroup: int | None) -> Fitted:
        """Fit an effect in each level of a column, or one in everybody."""
        model, terms = clone(self.estimator), [*self.others, self._factor(self.treatment)]
        # Thin risk sets are a fault of curves, and not of Cox's ratios.
        idle: list = [check_early_risk_sets, check_gaps] * isinstance(
            model, CauseSpecificCoxRegressor
        )
        if subgroup is not None:
            name, factor = self.columns[subgroup], self._factor(subgroup)
            terms = [text for text, used in self.others.items() if used != {name}]
            terms += [factor, f"{factor}:{self._factor(self.treatment)}"]
            # The levels repeat the strata, or may merge those of another term.
            idle.append(check_distinct_terms)
            if "strata" in model.get_params(deep=False):
                model.set_params(strata=list(dict.fromkeys([*(model.strata or ()), name])))
        model.set_params(formula=" + ".join(terms))
        if self.imputer is not None:
            used = {self.columns[k] for k in (self.treatment, subgroup) if k is not None}
            helping = [name for name in self.imputer.auxiliary if name not in used]
            model = clone(self.imputer).set_params(estimator=model, auxiliary=helping)
        with without(*idle):
            fitted = fit_available(model, self.X, self.y, self.params, self.gaps)
        self.last = fitted.model
        return fitted

    def contrasts(
        self, model: BaseEstimator, X: pd.DataFrame, examples: np.ndarray, arms: list[int]
    ) -> np.ndarray:
        """Give the change in the terms of some rows, from one row's arm to another's; (rows, p)."""
        rows, name = take_rows(X, examples), self.columns[self.treatment]
        treated, reference = (
            model.design_matrix(
                rows.assign(**{name: X[name].iloc[[k] * len(rows)].array})
            ).to_numpy()
            for k in arms
        )
        # A term with gaps has no part in the change.
        return np.nan_to_num(treated - reference)
