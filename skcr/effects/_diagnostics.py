"""How alike the arms are, before and after weighting, and whether they overlap."""

from contextlib import suppress

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from skcr._input import Table, as_numbers, as_series, factorize, kind_of, label_array, warn
from skcr._numerics.core import divide, is_after, scale_rows, standardize, sum_by
from skcr.effects._models import Question
from skcr.effects._study import Study
from skcr.outcomes import cause_position


def covariate_columns(study: Study, fitted: BaseEstimator | None) -> pd.DataFrame:
    """Give the covariates as numbers and dummies: those that a bare regressor uses, or else all.

    Dates, ids and the like have no balance, and are left out.
    """
    table, columns = Table(BaseEstimator(), study.X, reset=True), {}
    used = set(range(len(table.names)))
    if hasattr(fitted, "terms_") and fitted is not None:
        strata = getattr(fitted, "strata", None)
        used = set().union(
            *fitted.terms_["columns"], [] if strata is None else [table.position(strata, "strata")]
        )
    for k in sorted(used - {study.column}):
        column, name = as_series(table.column(k), "X"), table.names[k]
        if kind_of(column) == "other" and column.nunique() <= 30:
            for level in factorize(column.dropna(), name)[1] if column.notna().any() else ():
                columns[f"{name}[{level}]"] = column.isin([level]).to_numpy(dtype=float)
        else:
            with suppress(ValueError):
                columns[name] = as_numbers(column, name)
    return pd.DataFrame(columns, pd.RangeIndex(len(study.arm))).replace([np.inf, -np.inf], np.nan)


def _weights(study: Study, chance: np.ndarray | None) -> np.ndarray:
    return study.share / (1.0 if chance is None else chance[np.arange(len(chance)), study.arm])


def arm_table(study: Study, question: Question, chance: np.ndarray | None) -> pd.DataFrame:
    """Count each arm's subjects and events, and its effective size, as Kish does."""
    weight, events = _weights(study, chance), _events(study, question, question.times.max())
    effective = np.bincount(study.arm, weight) ** 2 / np.bincount(study.arm, weight**2)
    columns = {"n": np.bincount(study.arm), "n_events": events, "effective_size": effective}
    return pd.DataFrame({"treatment": label_array(study.labels), **columns})


def _events(study: Study, question: Question, time: float) -> np.ndarray:
    outcome = study.outcome
    code = 1 if outcome.kind == "relative" else cause_position(question.cause, outcome.causes) + 1
    cases = (outcome.status == code) & ~is_after(outcome.time, time)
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

    Z = standardize(columns.fillna(columns.median()).fillna(0).to_numpy(dtype=float))[0].T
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
    """Warn where an adjusted estimate rests on extrapolation, few subjects or a poor model."""
    if chance is None and not columns.shape[1]:
        return
    judged = _rough_chance(study, columns) if chance is None else chance
    lacking = study.share @ (judged < 0.05 * np.bincount(study.arm, study.share))
    kept = (arms["effective_size"] / arms["n"]).to_numpy() * (
        1 if study.weight is None else len(judged) * (study.share @ study.share)
    )
    cure = (
        "Nothing is trimmed. Keep only the kinds of subject who could get any arm, and leave out "
        "of X what predicts the treatment but not the outcome."
    )
    if chance is not None:
        cure += (
            " A flexible `propensity` can also do this by overfitting: penalise it, or wrap it in "
            "CalibratedClassifierCV."
        )
    noise = 3 * np.sqrt(2 / arms["effective_size"].min())
    if lacking.max() > 0.1:
        warn(
            f"The arms barely overlap: {lacking.max():.0%} of the subjects are of a kind that "
            f"almost never gets {study.labels[lacking.argmax()]!r}, so their risk under it is a "
            f"guess. {cure}"
        )
    elif chance is not None and kept.min() < 0.1:
        worst = arms.iloc[kept.argmin()]
        warn(
            f"The arms barely overlap: a few weights dominate, so that the {worst['n']:.0f} "
            f"subjects of arm {study.labels[kept.argmin()]!r} count as "
            f"{worst['effective_size']:.0f}. {cure}"
        )
    elif balance["after"].abs().max() > 0.1 + noise:
        worst = balance.loc[balance["after"].abs().idxmax()]
        warn(
            f"After weighting, the arms still differ by {abs(worst['after']):.2f} standard "
            f"deviations in {worst['covariate']!r}; see `balance`. Give `propensity` that column, "
            "or let it fit curves and interactions without learning the rows by heart."
        )


def review_events(study: Study, question: Question, simultaneous: bool) -> None:
    """Warn where an arm has too few events for limits that rest on the normal distribution."""
    times = np.sort(question.times[question.times > 0])
    for time in times[:1] if simultaneous or len(times) <= 10 else times[-1:]:
        if (events := _events(study, question, time)).min() < 5:
            warn(
                f"Arm {study.labels[events.argmin()]!r} has only {events.min()} event(s) by time "
                f"{time:g}. With fewer than 5, the limits and p-values there are unreliable. "
                "Choose later times."
            )


def review_range(study: Study, question: Question, risks: np.ndarray) -> None:
    """Warn of an estimate that no risk could be, as the doubly robust one can give."""
    share = divide(risks, question.times) if question.area else risks
    if study.outcome.kind != "relative" and (outside := np.abs(share - 0.5) > 0.51).any():
        warn(
            f"An estimate at time {question.times[outside.any(axis=0)].min():g} is outside the "
            "possible range, so a few subjects decide it. Choose times at which every arm has "
            "events and is still well followed."
        )
