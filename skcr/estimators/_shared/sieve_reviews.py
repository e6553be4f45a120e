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
    elif stretch := _blind_stretch(outcome, ends, solution.fit):
        warn(
            f"The intervals say next to nothing about the time from {stretch[0]:.3g} to "
            f"{stretch[1]:.3g}: hardly any of them begins or ends there, yet the risk rises by "
            f"{stretch[2]:.2f}. Curves within that stretch are only the spline's guess. Read them "
            "outside it."
        )


def _blind_stretch(outcome: Outcome, ends: np.ndarray, fit: SieveFit) -> tuple[float, ...] | None:
    """Find a long stretch with hardly any of the sorted `ends`, but a third of the risk."""
    strays = 1 + len(ends) // 100
    start, stop = ends[: -1 - strays], ends[1 + strays :]
    wide = np.flatnonzero(stop - start > ends[-1] / 10)
    if not len(wide):
        return None
    times = np.concatenate([start[wide], stop[wide], ends[-1:]])
    risk = 1 - fit.curves(fit.center[None], None, times, None)[0]
    rise = risk[len(wide) : -1] - risk[: len(wide)]
    low, high = start[wide[rise.argmax()]], stop[wide[rise.argmax()]]
    spanning = (outcome.status > 0) & (outcome.time <= low) & (np.asarray(outcome.upper) >= high)
    if spanning.sum() < 5 or rise.max() < max(0.02, risk[-1] / 3):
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
