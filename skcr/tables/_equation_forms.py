"""The forms in which a risk follows from linear predictors and a short table of rounded numbers.

Each is worked out from those numbers alone, so that its error against the model can be measured.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skcr._numerics.core import (
    bin_sum,
    capped_exp,
    count_before,
    divide,
    inverse_link,
    link,
    read_step,
)
from skcr._numerics.gee import GeeFit
from skcr._numerics.hazards import CoxFit
from skcr._numerics.rates import Question, RateFit
from skcr._numerics.sieve import SieveFit
from skcr._printing import significant

# Periods are split until the error is below this, or there are so many more than times.
AIM, _MORE_PERIODS = 0.001, 24
_FINE = 400
Link = float | str
_LINKS: dict[str, Link] = {"cloglog": 0.0, "logit": 1.0}


def digits(value: float, share: bool = False) -> str:
    """Write five digits of a number; of a `share` near 1, also five of what it lacks."""
    return f"{value:.{min(significant(min(value, 1 - value) if share else value, 5), 12)}f}"


def _printed(values: np.ndarray, share: bool = False) -> np.ndarray:
    return np.reshape([float(digits(own, share)) for own in values.ravel()], values.shape)


def _smooth(fit: RateFit, Z: np.ndarray, times: np.ndarray, cause: int, K: int) -> np.ndarray:
    """Give the risks of first events. Death after illness plays no part in them."""
    first = fit.coef[:K], fit.center, fit.scale, fit.levels[:K], fit.clocks[:K]
    own = RateFit(*first, fit.origin, fit.last, False)
    return np.vstack([found[0] for _, found in own.answers(Z, Question("incidence", cause, times))])


def model_risks(
    fits: list, Z: np.ndarray, stratum: int, times: np.ndarray, cause: int, K: int
) -> Any:
    """Give what the model predicts for terms Z, of K causes: the mean over any imputations."""
    if isinstance(fits[0], RateFit):
        return np.mean([_smooth(fit, Z, times, cause, K) for fit in fits], axis=0)
    return np.mean([fit.curves(Z, np.full(len(Z), stratum), times, cause) for fit in fits], axis=0)


def link_formula(kind: Link, B: str, LP: str) -> str:
    """Write the risk for a baseline risk and a linear predictor."""
    known: dict[Link, str] = {
        "identity": f"min(max({B} + {LP}, 0), 1)",
        "log": f"min({B} * exp({LP}), 1)",
        0.0: f"1 - (1 - {B})^exp({LP})",
        1.0: f"{B} * exp({LP}) / (1 - {B} + {B} * exp({LP}))",
    }
    return known.get(kind) or f"1 - (1 + ((1 - {B})^(-{kind}) - 1) * exp({LP}))^(-1 / {kind})"


def _linked(kind: Link, B: np.ndarray, LP: np.ndarray) -> np.ndarray:
    if isinstance(kind, str):
        return np.clip(B + LP if kind == "identity" else B * capped_exp(LP), 0, 1)
    with np.errstate(divide="ignore"):
        return inverse_link(link(B, kind) + LP, kind).value


@dataclass(frozen=True)
class Linked:
    """A `baseline` risk (T,), moved by the predictor in position `own` on the scale of its link.

    A joint sieve fit also has each cause's risk at the end, `ends`, whose total must not pass 1.
    """

    links: list[Link]
    own: int
    baseline: np.ndarray
    ends: np.ndarray | None = None

    @classmethod
    def of(cls, fits: list, center: np.ndarray, stratum: int, times: np.ndarray, cause: int) -> Any:
        """Read the baseline at the terms `center`."""
        first, Z = fits[0], center[None]
        if isinstance(first, GeeFit):
            means = np.mean([fit.means(Z)[0] for fit in fits], axis=0)
            kind = _LINKS.get(first.link, first.link)
            share = not isinstance(kind, str)
            return cls([kind], 0, _printed(means[count_before(first.times, times)], share))
        if not isinstance(first, SieveFit):
            return cls([0.0], 0, _printed(model_risks(fits, Z, stratum, times, cause, 1)[0], True))
        free, links = [replace(fit, joint=False) for fit in fits], first.links.tolist()
        baseline = _printed(model_risks(free, Z, 0, times, cause, 1)[0], True)
        if not first.joint or len(links) == 1:
            return cls([links[cause]], 0, baseline)
        ends = [model_risks(free, Z, 0, np.array([np.inf]), k, 1) for k in range(len(links))]
        return cls(links, cause, baseline, _printed(np.ravel(ends), True))

    def total(self, LP: np.ndarray) -> np.ndarray:
        """Give what the risks are divided by, (n,)."""
        if self.ends is None:
            return np.ones(len(LP))
        return np.maximum(np.sum(list(map(_linked, self.links, self.ends, LP.T)), axis=0), 1)

    def risks(self, LP: np.ndarray) -> np.ndarray:
        """Give the risks (n, T) for predictors (n, K)."""
        own = _linked(self.links[self.own], self.baseline, LP[:, self.own, None])
        return own / self.total(LP)[:, None]


@dataclass(frozen=True)
class Periods:
    """Each cause's baseline `hazard` (K, J) in the periods up to `ends`, some of which are `times`.

    Cox's curves are a product over the event times. A period stands for some equal `steps` (J,) of
    it, as many as give the same sum of squares. Smooth hazards have none.
    """

    ends: np.ndarray
    hazard: np.ndarray
    steps: np.ndarray | None
    times: np.ndarray
    own: int

    def working(self, LP: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give the chance of no event, and the risk, at the end of each period; (n, J) each."""
        ratio = capped_exp(LP)
        total = ratio @ self.hazard
        stay = np.exp(-total)
        if self.steps is not None:
            stay = np.maximum(1 - total / self.steps, 0) ** self.steps
        free = np.cumprod(stay, axis=1)
        share = divide(np.outer(ratio[:, self.own], self.hazard[self.own]), total)
        return free, np.cumsum(-np.diff(free, prepend=1.0) * share, axis=1)

    def risks(self, LP: np.ndarray) -> np.ndarray:
        """Give the risks (n, T) for predictors (n, K)."""
        return self.working(LP)[1][:, np.searchsorted(self.ends, self.times)]


def _cox_sums(fit: CoxFit, center: np.ndarray, stratum: int, grid: np.ndarray) -> np.ndarray:
    """Give the cumulative hazards, and then the running sum of the steps' squares; (K + 1, g)."""
    base, own = fit.baseline, fit.baseline.strata == stratum
    jumps = capped_exp(base.log_hazard[:, own] + (fit.coef @ (center - fit.center))[:, None])
    squares = jumps.sum(axis=0) ** 2
    if base.ties is not None:
        squares -= (jumps**2 * (1 - 1 / base.ties[:, own])).sum(axis=0)
    return read_step(base.times[own], np.cumsum([*jumps, squares], axis=1).T, grid).T


def _smooth_sums(fit: RateFit, center: np.ndarray, K: int, grid: np.ndarray) -> np.ndarray:
    alone = (
        replace(fit, coef=fit.coef[k:], levels=fit.levels[k:], clocks=fit.clocks[k:])
        for k in range(K)
    )
    risks = np.vstack([_smooth(own, center[None], grid, 0, 1) for own in alone])
    return np.vstack([-np.log1p(-np.minimum(risks, 1 - 1e-16)), 0 * grid])


def _round_grid(times: np.ndarray) -> np.ndarray:
    """Give round times at which a period may end. They are finest early on."""
    fine = times[-1] * np.append(np.linspace(0, 1, _FINE)[1:], np.geomspace(1e-4, 1, _FINE // 4))
    fine = np.array([round(own, significant(own, 3)) for own in fine])
    return np.union1d(fine[fine < times[-1]], times)


def choose_periods(
    fits: list,
    center: np.ndarray,
    stratum: int,
    times: np.ndarray,
    cause: int,
    K: int,
    probes: tuple[np.ndarray, np.ndarray],
) -> Periods:
    """Split the periods between `times`, each time where that lowers the error most.

    The `probes` are some rows' linear predictors, and the risks that the model gives them.
    """
    LP, wanted = probes
    grid, stepped = _round_grid(times), isinstance(fits[0], CoxFit)
    read: Any = _cox_sums if stepped else _smooth_sums
    sums = np.mean([read(fit, center, stratum if stepped else K, grid) for fit in fits], axis=0)
    rises, total = np.maximum(np.diff(sums, prepend=0.0), 0), sums[:-1].sum(axis=0)

    def periods(ends: np.ndarray) -> Periods:
        joined = bin_sum(np.searchsorted(ends, np.arange(len(grid))), rises, len(ends))
        steps = np.maximum(divide(joined[:-1].sum(axis=0) ** 2, joined[-1]), 1).round(1)
        return Periods(grid[ends], _printed(joined[:-1]), steps if stepped else None, times, cause)

    def gaps(ends: np.ndarray, rows: Any = slice(None)) -> np.ndarray:
        return np.abs(periods(ends).risks(LP[rows]) - wanted[rows])

    tried = [np.searchsorted(grid, times)]
    errors = [gaps(tried[0]).max(axis=1)]
    while errors[-1].max() > AIM and len(tried) <= _MORE_PERIODS:
        ends, worst = tried[-1], np.argsort(errors[-1])[-50:]
        low, high = np.append(0.0, total[ends[:-1]]), total[ends]
        cuts = np.searchsorted(total, np.outer([1 / 3, 2 / 3], high - low) + low).ravel()
        # A large step is best taken by itself.
        large = np.argsort(rises[-1])[-3:]
        cuts = np.setdiff1d(np.clip(np.r_[cuts, large - 1, large], 0, len(grid) - 1), ends)
        if not len(cuts):
            break
        found = [np.sum(gaps(np.union1d(ends, [own]), worst) ** 2) for own in cuts]
        tried.append(np.union1d(ends, cuts[np.argmin(found)]))
        errors.append(gaps(tried[-1]).max(axis=1))
    # More lines that gain next to nothing are not worth printing.
    largest = np.max(errors, axis=1)
    return periods(tried[np.argmax(largest <= max(AIM, 1.2 * largest.min()))])
