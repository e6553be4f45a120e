"""The visits are varied enough to date the events that they find, and alike for all."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skcr._checks.dependence import MATERIAL, VISIT_TIMES, Mover, Shift, name_columns
from skcr._checks.finding import Finding, check
from skcr._design import Censoring
from skcr._input import in_replicate, within
from skcr._numerics.core import as_dense, blocks, run_starts, standardize
from skcr._numerics.hazards import clear_z
from skcr._numerics.intervals import Masses, Smooth, spacing_z
from skcr._numerics.sieve import SieveFit
from skcr._sample import Sample, interval_ends
from skcr.exceptions import CensoringWarning, InferenceWarning, ModelWarning
from skcr.outcomes import Outcome


@check(VISIT_TIMES, CensoringWarning)
def check_visits(sample: Sample, fit: SieveFit) -> Finding:
    """Between the ends of the intervals, a curve is only the spline's guess."""
    outcome, ends, size = (
        sample.outcome,
        np.sort(interval_ends(sample)[0]),
        len(fit.spline.knots) - 4,
    )
    if (distinct := np.count_nonzero(ends[run_starts(ends)])) < size:
        return Finding(
            f"The intervals have {distinct} distinct ends after time 0, for {size} spline "
            "coefficients. The data identify the curves at those times only, not between them.",
            "Read the curves there, or use fewer `knots`.",
        )
    # All causes together, and then each: exact deaths do not date a relapse seen at visits.
    for cause in (None, *range(len(outcome.causes))):
        whose = ""
        if cause is not None:
            own, whose = outcome.status == cause + 1, f" of cause {outcome.causes[cause]!r}"
            ends = np.sort(np.concatenate([outcome.time[own], outcome.last_seen[own]]))
        if stretch := _blind_stretch(outcome, ends, fit, cause):
            return Finding(
                f"The intervals{whose} say next to nothing about the time from {stretch[0]:.3g} to "
                f"{stretch[1]:.3g}: hardly any of them begins or ends there, yet the risk rises by "
                f"{stretch[2]:.2f}. Curves within that stretch are only the spline's guess.",
                "Read them outside it.",
            )
    return Finding("Intervals begin and end throughout the time in which the risks rise.")


def _blind_stretch(
    outcome: Outcome, ends: np.ndarray, fit: SieveFit, cause: int | None
) -> tuple[float, ...] | None:
    """Find a long stretch with hardly any of the sorted `ends`, but a third of the risk."""
    strays = 1 + len(ends) // 100
    start, stop = ends[: -1 - strays], ends[1 + strays :]
    wide = np.flatnonzero(stop - start > ends[-1] / 10)
    if not len(wide):
        return None
    times = np.concatenate([start[wide], stop[wide], ends[-1:]])
    risk = fit.curves(fit.center[None], None, times, cause)[0]
    risk = 1 - risk if cause is None else risk
    rise = risk[len(wide) : -1] - risk[: len(wide)]
    low, high = start[wide[rise.argmax()]], stop[wide[rise.argmax()]]
    events = outcome.status > 0 if cause is None else outcome.status == cause + 1
    spanning = events & (outcome.time <= low) & (np.asarray(outcome.upper) >= high)
    # A few events leave gaps by chance, which the visits of the others fill.
    if spanning.sum() < (5 if cause is None else max(20, events.sum() / 2)) or rise.max() < max(
        0.02, risk[-1] / 3
    ):
        return None
    return low, high, rise.max()


_GUESSED, _LEEWAY = 0.25, 2


@check(VISIT_TIMES, CensoringWarning, replicates=False)
def check_dated(
    masses: Masses, cause: int | None, times: np.ndarray, marks: np.ndarray, area: bool = False
) -> Finding | None:
    """The visits must determine a curve, or its `area`, at the times asked. `marks` may serve."""
    times = times[:: 1 + len(times) // 1000]
    if (shares := masses.guessed(cause, times, area)).max() > _GUESSED and not area:
        # With one visit each, any curve leans on its smoothness. Between close visits that is safe.
        error = np.sqrt(masses.variance(cause, times))
        shares = shares * (masses.leeway(cause, times) > _LEEWAY * error)
    if shares.max() <= _GUESSED:
        return None
    time, sound = times[shares.argmax()], marks[masses.determined(cause, marks)]
    near = np.append(sound[sound < time][-1:], sound[sound >= time][:1])
    return Finding(
        f"The visits do not determine the {'time lost' if area else 'risk'} by time {time:g}, "
        f"since too few intervals begin or end {'early enough' if area else 'near it'}. It is in "
        "good part the spline's guess.",
        f"Use the risk at a time of visits, such as {' or '.join(f'{own:.4g}' for own in near)}."
        if len(near)
        else "Use larger groups, or SieveCIFRegressor, which shares one shape among them.",
        tuple(f"time {own:g}" for own in times[shares > _GUESSED][:5]),
        size=time,
    )


@check(VISIT_TIMES, CensoringWarning, replicates=False)
def check_cases_ordered(risks: np.ndarray, concordance: float, error: float) -> Finding | None:
    """Cases that are found together cannot be ordered, so their pairs count as half right.

    `risks` is the curve at the times that are determined. In simulations of proportional hazards, a
    concordance c is then too low by about 2 (c - 1/2)^3 times the share of such pairs.
    """
    together = (np.diff(risks, prepend=0) ** 2).sum() / max(risks[-1] * (2 - risks[-1]), 1e-9)
    if (bias := 2 * together * abs(concordance - 0.5) ** 3) <= max(MATERIAL * error, 0.002):
        return None
    return Finding(
        f"The visits do not tell the order of the cases in {together:.0%} of the pairs, so the "
        f"concordance is about {bias:.3f} too near 0.5.",
        "Use the AUC, which needs only the horizon.",
    )


@check("Shape of the curves", ModelWarning, replicates=False)
def check_knots(fit: Smooth, name: str | None) -> Finding | None:
    """Knots that the user chose must be enough."""
    if not fit.stiff:
        return None
    return Finding(
        f"Twice the `knots` fit the intervals{within(name)} clearly better, so these curves are "
        "too smooth, and biased.",
        "Use more, or leave `knots` None, which adds them as needed.",
        name,
    )


@check("Resampled steps", InferenceWarning)
def check_steps_resampled(outcome: Outcome) -> Finding | None:
    """The non-parametric maximum of intervals converges too slowly for the bootstrap."""
    if not in_replicate() or (outcome.last_seen == outcome.time).all():
        return None
    return Finding(
        "The bootstrap gives no valid limits for the non-parametric maximum of intervals.",
        'Use method="spline".',
    )


@check("Convergence", ConvergenceWarning)
def check_masses(converged: bool, name: str | None = None) -> Finding | None:
    """The curves of intervals must be at a maximum, which delayed entry can take away."""
    if converged:
        return None
    return Finding(
        f"The curves{within(name)} did not converge, as when all who are at risk early on have an "
        "event before the others enter.",
        "Start later, by `visits_to_intervals(..., entry=)` with a time, or merge groups.",
        name,
    )


@check("Visits and the terms", CensoringWarning, replicates=False)
def check_visits_unrelated(sample: Sample, censoring: Censoring, moved: Mover) -> Finding | None:
    """Where terms clearly predict the time between visits, see what `censoring=` would change."""
    unnamed = [k for k, own in enumerate(censoring.terms) if not set(own) <= set(censoring.columns)]
    if sample.outcome.kind != "interval" or not unnamed:
        return None
    visits, X, z = sample.visits(), sample.rows.X, np.zeros(len(censoring.terms))
    for part in blocks(len(unnamed), len(sample.row), cells=2**23):
        z[unnamed[part]] = spacing_z(visits, standardize(as_dense(X[:, unnamed[part]]))[0])
    suspects = np.argsort(-z)[: min(20, (z > clear_z(len(unnamed))).sum())]
    shift = moved(sample.by_spacing(X[:, suspects]), suspects) if len(suspects) else Shift(0, "")
    if not (shift.size > MATERIAL or shift.undated):
        return Finding("The visits do not depend on the terms enough to move the results.")
    found = list(dict.fromkeys(name for k in suspects for name in censoring.terms[k]))
    if shift.undated:
        return Finding(
            f"The time between visits depends on {name_columns(found)}. Some kinds of subject are "
            "seen too seldom to tell their risk at this time, and borrow the others' timing.",
            f"{shift.undated} {shift.cure(censoring.columns + found)}",
        )
    return Finding(
        f"The time between visits depends on {name_columns(found)}, which moves {shift.what} by "
        f"about {shift.size:.1f} standard errors.",
        shift.cure(censoring.columns + found),
        size=shift.size,
    )
