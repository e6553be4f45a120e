"""Each subject's influence on standardised risks, through a Cox or Fine-Gray model."""

import numpy as np
from sklearn.base import BaseEstimator

from skcr._design import Rows, read_censoring, read_design
from skcr._input import Table, collect_notes
from skcr._numerics.core import standardize
from skcr._numerics.hazards import HazardProblem, standardized_influence, subdistribution_influence
from skcr._sample import make_sample, with_censoring
from skcr.effects._models import Question
from skcr.effects._study import Study
from skcr.estimators import CauseSpecificCoxRegressor, FineGrayRegressor
from skcr.outcomes import cause_position


def is_plain(model: BaseEstimator | None) -> bool:
    """Tell whether `model_influence` serves a model."""
    if not isinstance(model, CauseSpecificCoxRegressor | FineGrayRegressor):
        return False
    return not model.alpha and not model.time_terms


def model_influence(model: BaseEstimator, study: Study, question: Question) -> np.ndarray:
    """Give the influences (n, arms, T) through a fitted model's coefficients and baselines."""
    fine_gray, outcome = isinstance(model, FineGrayRegressor), study.outcome
    # The model has warned about these data already.
    with collect_notes():
        table = Table(model, study.assigned(None), reset=False)
        design, rows = read_design(table, model.strata, model.fixed, None, model.formula)
        groups = study.censoring_group if fine_gray else None
        sample = make_sample(rows, outcome, study.weight, None, groups).by_time()
        if named := read_censoring(table, model.censoring, outcome, (design, rows)).named:
            sample = with_censoring(sample, named.X, outcome)
        arms: list[Rows] = [
            design.read(Table(model, study.assigned(a), reset=False))
            for a in range(len(study.labels))
        ]
    cause, columns = (
        cause_position(question.cause, sample.outcome.causes),
        standardize(sample.rows.X),
    )
    solutions = []
    for k, coef in [(cause, model.coef_)] if fine_gray else enumerate(model.coef_):
        sets = sample.risk_sets(k + 1, fine_gray, model.ties == "efron")
        solutions.append(HazardProblem(columns, sets).solve(coef, 0, model.tol))
    asked = study.target_share, *question.quadrature(model.times_, 500 if fine_gray else 50)
    found = [
        subdistribution_influence(solutions[0], own, *asked)
        if fine_gray
        else standardized_influence(solutions, own, *asked, cause)
        for own in arms
    ]
    return np.stack(found, axis=1)[np.argsort(sample.row)]
