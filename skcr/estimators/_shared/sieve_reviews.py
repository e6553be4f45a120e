"""Warnings about a fitted sieve model."""

import numpy as np

from skcr._input import describe_rows, warn
from skcr._numerics.core import run_starts
from skcr._numerics.sieve import SieveFit, SieveSolution
from skcr.estimators._shared.sample import Sample
from skcr.estimators._shared.sieve_solver import interval_ends
from skcr.outcomes import Outcome


def review_sieve(sample: Sample, solution: SieveSolution) -> None:
    """Warn of a late origin, of a bound that matters, and of what the data cannot bear."""
    spline = solution.fit.spline
    outcome, p, knots = sample.outcome, sample.rows.X.shape[1], spline.knots
    if spline.origin > 0.02 * knots[-1]:
        warn(
            f"Nobody is followed before time {spline.origin:g}. The curves, and the ratios too, "
            "therefore describe those still event-free then, and not everyone from time 0."
        )
    # By chance alone, a bound that is true in the population seldom pulls this far.
    if (pull := solution.maxima[0].pull()) > 0.6:
        size = f"by about {pull:.1f} standard errors" if pull < 3 else "by several standard errors"
        warn(
            "The bound on the total binds: for some rows the curves of all causes add to 1 at the "
            "last time. It pulls the causes' coefficients toward opposite signs, so they are "
            f'biased, {size}. Refit with `method="marginal"`, which needs no bound.'
        )
    events = np.bincount(outcome.status)[1:]
    if p > events.min() / 10:
        warn(
            f"There are {p} covariates, but cause {outcome.causes[events.argmin()]!r} has "
            f"only {events.min()} events. The rule of thumb is at most one covariate for "
            "ten events of the rarest cause; beyond it, estimates can be unstable."
        )
    ends = np.sort(interval_ends(sample)[0])
    distinct = np.count_nonzero(ends[run_starts(ends)])
    if distinct < len(knots) - 4:
        warn(
            f"The intervals have {distinct} distinct ends after time 0, for "
            f"{len(knots) - 4} spline coefficients. The data identify the curves at those "
            "times only, not between them. Read the curves there, or use fewer `knots`."
        )
    else:
        _review_stretches(outcome, ends, solution.fit)


def _review_stretches(outcome: Outcome, ends: np.ndarray, fit: SieveFit) -> None:
    """Judge all causes together, then each: exact deaths do not date a relapse seen at visits."""
    upper = np.asarray(outcome.upper)
    for cause in (None, *range(len(outcome.causes))):
        whose = ""
        if cause is not None:
            own, whose = outcome.status == cause + 1, f" of cause {outcome.causes[cause]!r}"
            ends = np.sort(np.concatenate([outcome.time[own], upper[own]]))
        if stretch := _blind_stretch(outcome, ends, fit, cause):
            warn(
                f"The intervals{whose} say next to nothing about the time from {stretch[0]:.3g} to "
                f"{stretch[1]:.3g}: hardly any of them begins or ends there, yet the risk rises by "
                f"{stretch[2]:.2f}. Curves within that stretch are only the spline's guess. Read "
                "them outside it."
            )
            return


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


def review_total(fit: SieveFit, X: np.ndarray, time: float) -> None:
    """Warn of rows whose marginal curves add to more than 1 by `time`."""
    at = np.array([time])
    total = np.sum([fit.curves(X, None, at, k)[:, 0] for k in range(len(fit.coef))], axis=0)
    if total.max() > 1.001:
        warn(
            f"By time {time:g} the risks of all causes add to as much as {total.max():.3f}, in "
            f"{describe_rows(total > 1.001)}. Each cause has its own model, and they cannot all be "
            "right for such rows that late. Ask for earlier times."
        )
