"""The weights that stand in for censored subjects are sound."""

from collections.abc import Callable

import numpy as np

from skcr._checks.dependence import MATERIAL, beyond_noise, undated_cure
from skcr._checks.finding import Finding, check
from skcr._input import collect_notes
from skcr._numerics.core import divide, effective_count, is_after, standardize
from skcr._numerics.curves import RiskTable, band_risks
from skcr._numerics.hazards import CensoringModel, clear_z, rank_bands, residual_z
from skcr._numerics.intervals import spacing_z
from skcr._sample import Sample
from skcr.exceptions import CensoringWarning


def _never_followed(table: RiskTable, model: CensoringModel, passed: int, time: float) -> float:
    """Give the share of subjects who leave sooner, by the `model`, than any followed to `time`.

    It is 0 unless enough of them are still event-free to move a score, and it is not by chance.
    """
    index, followed = model.index, ~is_after(time, table.times[table.position])
    if not followed.any() or not len(rows := np.flatnonzero(index > index[followed].max())):
        return 0.0
    weight = np.ones(len(index)) if table.weight is None else table.weight
    own = RiskTable(table.position[rows], np.sign(table.status[rows]), 1, weight[rows])
    share, size = weight[rows].sum() / weight.sum(), effective_count(weight)
    chance = 1 / model.inverse(np.full(len(rows), passed), rows)
    if chance.mean() > 0.04 and chance.sum() * own.survival_before[-1] < 6:
        return 0.0
    return share * (share * own.survival_before[-1] > max(MATERIAL / np.sqrt(size), 12 / size))


@check("Censoring weights", CensoringWarning, replicates=False)
def check_censoring_weights(
    table: RiskTable,
    weight: np.ndarray,
    sample_weight: np.ndarray,
    passed: int,
    time: float,
    model: CensoringModel,
) -> Finding:
    """Judge the `weight` of a `model` of censoring at `time`, after `passed` of all times."""
    seen = weight > 0
    inverse = weight[seen] / sample_weight[seen]
    effective = effective_count(inverse)
    events, censored, at_risk = (
        a[:passed] for a in (table.failures, table.counts[0], table.at_risk)
    )
    # Those who fail at a time cannot be censored at it, yet the Cox model counts them at risk.
    overlooked = (divide(censored, at_risk - events) - censored / at_risk).sum()
    cure, never = "Choose an earlier time, or give `censoring` fewer or less extreme columns.", ""
    if share := _never_followed(table, model, passed, time):
        never = (
            f"Some kinds of subject, {share:.1%} of all, are never followed to time {time:g}, as "
            "when a study closes on one date. No weighting can stand in for them, so the scores "
            "are biased. "
        )
        cure = (
            f"Score only the rows that could have been followed to time {time:g}, chosen by their "
            "date of entry and not by their outcome. Or choose a time that all kinds reach."
        )
    if effective < len(inverse) / 2 and inverse.max() > max(
        10 * np.median(inverse), inverse.sum() / 100
    ):
        return Finding(
            f"{never}A few censoring weights dominate at time {time:g}: the {len(inverse)} "
            f"subjects with a known outcome count as {effective:.0f}, and one carries "
            f"{weight.max() / weight.sum():.0%} of the score.",
            cure,
        )
    text = f"The censoring weights at time {time:g} add up to {weight.sum():.0%} of the subjects"
    if never:
        return Finding(f"{never}{text}.", cure, size=1)
    if overlooked > 0.02:
        return Finding(
            "So many events and censorings share their times that the weights of `censoring=` "
            f"are up to {overlooked:.0%} too small by time {time:g}.",
            "Put the censorings just after the events, as in `time + 1e-6 * censored`.",
        )
    if abs(weight.sum() - 1) > max(0.03, 3 * np.sqrt(1 / effective - 1 / len(weight) + 1e-12)):
        return Finding(
            f"{text}: some kinds are never followed that long, or the Cox model does not fit.", cure
        )
    return Finding(f"{text}.")


def _shapes(risk: np.ndarray) -> np.ndarray:
    """Give the risk and a column that is high at both of its ends, for a U shape; (n, 2)."""
    ends = (np.searchsorted(np.quantile(risk, np.linspace(0.1, 0.9, 9)), risk) - 4.5) ** 2
    return np.column_stack([risk, ends])


@check("Censoring and the risks", CensoringWarning, replicates=False)
def check_censoring_ignores_risk(
    sample: Sample,
    table: RiskTable,
    code: int,
    risk: np.ndarray,
    time: float,
    weights: Callable[[], tuple[np.ndarray, np.ndarray]],
    model: CensoringModel | None,
) -> Finding | None:
    """Where the `risk` clearly predicts censoring or entry, score again within bands of it.

    With a `model` of censoring, it must predict what that leaves. `weights` gives the cases and the
    censoring weights at `time`. Three means stand for all scores: the observed risk, its trend over
    the bands, and the squared error of the bands' own risks.
    """
    seen = sample.observation(time)
    if is_after(time, table.times[-1]) or time <= 0:
        return None
    shift, Z = 0.0, standardize(_shapes(risk))[0]
    if model is None:
        z = seen.dependence(Z)
    else:
        passed = np.minimum(table.position + 1, np.searchsorted(table.times, time))
        z = residual_z(Z, seen.censored, model.rate * model.hazard[passed], sample.share)
    if np.abs(z).max() > clear_z(2):
        band, (case, weight) = (
            rank_bands(risk, sample.weight, None, np.floor(seen.roots())),
            weights(),
        )
        shares, F = band_risks(table, band, code, time)
        rank, outcomes = np.cumsum(shares) - shares / 2 - 0.5, np.array([[0.0], [1.0]])
        for score in (outcomes + 0 * F, (outcomes - shares @ F) * rank, (outcomes - F) ** 2):
            own = score[case.astype(np.intp), band]
            error = np.linalg.norm(weight * (own - weight @ own))
            gap = abs(weight @ own - shares @ (score[0] * (1 - F) + score[1] * F))
            shift = max(shift, gap / error if error > 1e-12 else 0.0)
    return _moved_scores(sample, "The time for which subjects are followed", time, shift)


@check("Censoring and the risks", CensoringWarning, replicates=False)
def check_follow_up_ignores_risk(
    sample: Sample,
    risk: np.ndarray,
    time: float,
    within: Callable[[Sample], tuple[np.ndarray, np.ndarray]],
) -> Finding:
    """Where the `risk` clearly predicts follow-up or visits, make pseudo-values in bands of it.

    `within` gives the values at `time` within a sample's censoring groups, and their weights.
    """
    X, finer, what = _shapes(risk), sample, ""
    Z = standardize(X)[0]
    if sample.observation(time).dependence(Z).max() > clear_z(2):
        finer, what = finer.regrouped(X, time), "The time for which subjects are followed"
    by_visits = sample.outcome.kind == "interval" and spacing_z(sample.visits(), Z).max() > clear_z(
        2
    )
    if by_visits:
        finer, what = finer.by_spacing(X), what or "The time between visits"
    shift, group = 0.0, finer.censoring_group
    if finer is not sample and group is not None:
        with collect_notes() as plain:
            before, weight = within(sample)
        with collect_notes() as notes:
            after, own = within(finer)
        if by_visits and not undated_cure(plain) and (cure := undated_cure(notes)):
            return Finding(
                "The time between visits depends on the risks being scored. Some kinds of subject "
                f"are seen too seldom to tell their risk at time {time:g}.",
                f"{cure} Give `censoring=` what the visits depend on.",
            )
        # Within a group, nothing tells how many it stood for before entry.
        own = own * divide(np.bincount(group, weight), np.bincount(group, own))[group]
        rank = np.searchsorted(np.sort(risk), risk) / len(risk)
        # The observed risk and its trend over the ranks stand for all scores.
        means = [weight * before, own * after]
        trends = [
            (mean - w * mean.sum()) * (rank - w @ rank) for mean, w in zip(means, (weight, own))
        ]
        for terms in (means, trends):
            error = np.linalg.norm(terms[0] - weight * terms[0].sum())
            changes = terms[1] - terms[0]
            moved = beyond_noise(changes) if sample.outcome.kind == "interval" else changes.sum()
            shift = max(shift, float(abs(moved) / error) if error > 1e-12 else 0.0)
    return _moved_scores(sample, what, time, shift)


def _moved_scores(sample: Sample, what: str, time: float, shift: float) -> Finding:
    if shift <= MATERIAL:
        return Finding("Censoring does not depend on the risks enough to move the scores.")
    cure = (
        "Give `censoring=` what follow-up depends on, such as the columns that the risks are made "
        "from, cut into bands if it is short at both of their ends. If a closing date ends it, "
        "score instead only the rows that entered early enough. "
        "If the risks were fitted to these very rows, score held-out ones."
    )
    if sample.outcome.staggered:
        cure = "Score within groups of subjects whose entry and follow-up are alike."
    return Finding(
        f"{what} depends on the risks being scored, which moves "
        f"the scores at time {time:g} by up to about {shift:.1f} standard errors.",
        cure,
        size=shift,
    )
