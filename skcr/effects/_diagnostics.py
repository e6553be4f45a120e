"""How alike the arms are, before and after weighting, and whether they overlap."""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skcr._checks import (
    Shift,
    beyond_noise,
    check_arm_events,
    check_balance,
    check_censoring_modelled,
    check_censoring_unrelated,
    check_overlap,
    check_visits_unrelated,
    undated_cure,
)
from skcr._design import Censoring, Covariates, Rows, filled, find_outcome, loose_covariates
from skcr._input import Table, collect_notes, label_array
from skcr._numerics.core import (
    is_after,
    rank_values,
    scale_rows,
    split_rows,
    standardize,
    sum_by,
)
from skcr._numerics.curves import RiskTable, band_risks, incidence_influence
from skcr._sample import Sample
from skcr.effects._estimators import group_curves
from skcr.effects._models import Question
from skcr.effects._study import Study
from skcr.outcomes import cause_position


def covariate_columns(study: Study, fitted: BaseEstimator | None) -> tuple[pd.DataFrame, list]:
    """Give the covariates as numbers and dummies: those that a bare regressor uses, or else all.

    Also names the column of X behind each.
    """
    table = Table(BaseEstimator(), study.X, reset=True)
    used = set(range(len(table.names)))
    if hasattr(fitted, "terms_") and fitted is not None:
        strata = table.positions(getattr(fitted, "strata", None), "strata")
        used = set().union(*fitted.terms_["columns"], strata)
    columns, sources = loose_covariates(table, used - {study.column})
    return columns, table.column_names(sources)


def _weights(study: Study, chance: np.ndarray | None) -> np.ndarray:
    return study.share * study.odds(chance)


def arm_table(study: Study, question: Question, chance: np.ndarray | None) -> pd.DataFrame:
    """Count each arm's subjects and events, and its effective size, as Kish does."""
    weight, events = _weights(study, chance), _events(study, question, question.times.max())
    effective = np.bincount(study.arm, weight) ** 2 / np.bincount(study.arm, weight**2)
    columns = {"n": np.bincount(study.arm), "n_events": events, "effective_size": effective}
    return pd.DataFrame({"treatment": label_array(study.labels), **columns})


def _events(study: Study, question: Question, time: float) -> np.ndarray:
    outcome = study.outcome
    code = 1 if outcome.kind == "relative" else cause_position(question.cause, outcome.causes) + 1
    cases = (outcome.status == code) & ~is_after(outcome.midpoint, time)
    return np.bincount(study.arm[cases], minlength=len(study.labels))


def balance_table(
    study: Study, columns: pd.DataFrame, chance: np.ndarray | None, reference: int
) -> pd.DataFrame:
    """Give each arm's means less the reference's, over their pooled spread before weighting."""
    values, known = columns.fillna(0).to_numpy(dtype=float), columns.notna().to_numpy()

    def means(weight: np.ndarray, own: np.ndarray) -> np.ndarray:
        sums, mass = (sum_by(study.arm, scale_rows(weight, a * known)) for a in (own, 1.0))
        return sums / np.where(mass > 0, mass, np.nan)

    before = means(study.share, values)
    variance = means(study.share, np.nan_to_num(values - before[study.arm]) ** 2)
    after = before * np.nan if chance is None else means(_weights(study, chance), values)
    others = np.delete(np.arange(len(study.labels)), reference)
    spread = np.sqrt((variance + variance[reference]) / 2)
    # A constant is balanced, whatever the round-off in its means.
    floor = 1e-9 * np.abs(before[reference]) + 1e-300
    gaps = [
        ((own - own[reference]) / np.maximum(spread, floor))[others].ravel()
        for own in (before, after)
    ]
    arms = label_array(study.labels)[others].repeat(columns.shape[1])
    names = list(columns) * len(others)
    return pd.DataFrame(
        {"treatment": arms, "covariate": names, "before": gaps[0], "after": gaps[1]}
    )


def _rough_chance(study: Study, columns: pd.DataFrame) -> np.ndarray:
    """Model the arms logistically on up to 5,000 rows, only to judge their overlap."""
    from sklearn.linear_model import LogisticRegression

    Z = standardize(filled(columns))[0].T
    rows = np.union1d(
        np.arange(0, len(Z), 1 + len(Z) // 5000), np.unique(study.arm, return_index=True)[1]
    )
    return (
        LogisticRegression(max_iter=1000, tol=1e-3).fit(Z[rows], study.arm[rows]).predict_proba(Z)
    )


def review_overlap(
    study: Study,
    columns: pd.DataFrame,
    chance: np.ndarray | None,
    arms: pd.DataFrame,
    balance: pd.DataFrame,
) -> None:
    """Judge whether an adjusted estimate rests on extrapolation, few subjects or a poor model."""
    if chance is None and columns.shape[1]:
        check_overlap(study.sample, study.labels, _rough_chance(study, columns), None, study.target)
    elif chance is not None and not check_overlap(
        study.sample, study.labels, chance, arms, study.target
    ):
        check_balance(balance, arms)


def review_events(study: Study, question: Question, simultaneous: bool) -> None:
    """Count the events at the first time, or at the last of a whole curve's."""
    times = np.sort(
        question.times[(question.times > 0) & study.entered(question.times).all(axis=0)]
    )
    for time in times[:1] if simultaneous or len(times) <= 10 else times[-1:]:
        check_arm_events(_events(study, question, time), study.labels, time)


def _shifts(
    study: Study, code: int, time: float, weight: np.ndarray, groups: tuple[np.ndarray, np.ndarray]
) -> list[float]:
    """Give the standard errors by which each arm's risk moves between two sets of `groups`."""
    shifts = []
    for rows in split_rows(study.arm):
        own = study.outcome.take(rows)
        table = RiskTable(own.time, own.status, len(own.causes), weight[rows], own.entry)
        before, after = (
            np.dot(*band_risks(table, rank_values(group[rows])[1], code, time)) for group in groups
        )
        error = np.linalg.norm(incidence_influence(table, code, np.array([time]), False)[1])
        shifts.append(abs(after - before) / (error or np.inf))
    return shifts


def _interval_shifts(
    study: Study,
    question: Question,
    chance: np.ndarray | None,
    groups: tuple[np.ndarray, np.ndarray],
) -> tuple[list[float], str]:
    """As `_shifts`, from smooth curves. Also gives a cure, if only the finer ones are guesses."""
    weight, share = _weights(study, chance), _weights(study.before_entry(), chance)
    last = Question(question.cause, question.times.max(keepdims=True), False)
    found, cures = [], []
    for group in groups:
        with collect_notes() as notes:
            found.append(group_curves(Sample.of(study.outcome, weight, group), last))
        cures.append(undated_cure(notes))
    # Each row's part in its arm's estimate, and in the error of that.
    (before, terms), (after, finer) = (
        (share * curve[:, 0], own[:, 0] * np.bincount(group, share)[group])
        for (curve, own), group in zip(found, groups)
    )
    changes = after + finer - before - terms
    return [
        float(abs(beyond_noise(changes[rows])) / (np.linalg.norm(terms[rows]) or np.inf))
        for rows in split_rows(study.arm)
    ], "" if cures[0] else cures[1]


def review_censoring(
    study: Study,
    question: Question,
    covariates: tuple[pd.DataFrame, list],
    chance: np.ndarray | None,
    standardised: bool,
) -> None:
    """Judge an estimate that rests on each arm's own curve, or else on a model of `covariates`."""
    outcome, (columns, names), time = study.outcome, covariates, question.times.max()
    code = 1 if outcome.kind == "relative" else cause_position(question.cause, outcome.causes) + 1
    weight = _weights(study, chance)
    if not standardised and columns.shape[1]:
        # A crude estimate may be given the whole sheet, whose outcome is no cure.
        leaks = {names[k] for k in find_outcome(columns, range(len(names)), outcome)}
        columns, names = (
            columns.loc[:, [own not in leaks for own in names]],
            [own for own in names if own not in leaks],
        )

    def moved(finer: Sample, _: np.ndarray) -> Shift:
        groups = study.censoring_group, np.asarray(finer.censoring_group)
        if outcome.kind == "interval":
            sizes, undated = _interval_shifts(study, question, chance, groups)
        else:
            sizes, undated = _shifts(study, code, time, weight, groups), ""
        shifts = [Shift(own, f"the risk in arm {arm!r}") for own, arm in zip(sizes, study.labels)]
        advice = (
            " Name only what is known at the start. If some kinds are not followed that long, "
            "give instead only"
        )
        if outcome.staggered:
            advice = "With delayed entry, give only"
        advice += f" `estimator={study.model_name}()`."
        return max(shifts)._replace(
            advice=advice, takes_columns=not outcome.staggered, undated=undated
        )

    sample = replace(
        study.sample, rows=Rows(filled(columns)), censoring_group=study.censoring_group
    )
    named = (
        None
        if study.censoring is None
        else Covariates(study.censoring, list(study.censoring_columns))
    )
    told = Censoring(named, [[name] for name in names], [])
    if standardised:
        check_censoring_modelled(replace(sample, rows=Rows(sample.rows.X, study.arm)), told)
    elif not check_visits_unrelated(sample, told, moved):
        check_censoring_unrelated(sample, told, moved, until=time)
