"""Each subject's influence, through a hazard model, on a risk that is averaged over rows."""

import numpy as np

from skcr._numerics.core import (
    bin_sum,
    blocks,
    count_through,
    divide,
    prepend,
    scale_rows,
    suffix_sum,
)
from skcr._numerics.hazards.baseline import Baseline
from skcr._numerics.hazards.problem import HazardSolution
from skcr._numerics.hazards.product_limit import even_steps, product_limit, product_limit_blocks


def _hazard_slopes(
    risk: np.ndarray,
    share: np.ndarray,
    baseline: tuple[np.ndarray, np.ndarray | None],
    reached: np.ndarray,
    combine: np.ndarray,
    cause: int,
) -> np.ndarray:
    """Give the derivatives (K, m, T) of the mean in the log of each jump of the hazard.

    A chance p_k at step s moves F(t) by S(s-) ([k is the cause] - (F(t) - F(s)) / S(s)). The mean
    of that over rows changes slowly with s, so it is worked out at some steps and interpolated.
    """
    (hazard, ties), last = baseline, combine.shape[0] - (combine[::-1] != 0).argmax(axis=0) - 1
    nodes, (K, m) = even_steps(hazard, reached[last]), hazard.shape
    means, own = np.zeros((K, len(nodes), len(reached))), np.zeros((K, len(nodes)))
    asked, cuts = np.r_[nodes, nodes + 1, reached], [len(nodes), 2 * len(nodes)]
    for rows, survival, curve in product_limit_blocks(risk, hazard, asked, cause, ties):
        before, after, _ = np.split(survival(), cuts, axis=1)
        _, F, at_times = np.split(curve(), cuts, axis=1)
        for k in range(K):
            pull = before * (share[rows] * risk[rows, k])[:, None]
            if ties is not None:
                d = ties[k, nodes]
                pull *= np.maximum(1 - risk[rows, k, None] * hazard[k, nodes] / d, 0) ** (d - 1)
            later = divide(pull, after * (after > 1e-10))
            own[k] += (later * F + pull * (k == cause)).sum(axis=0)
            means[k] -= later.T @ at_times
    at_nodes = (((means + own[:, :, None]) * (nodes[:, None] < reached)) @ combine).swapaxes(1, 2)
    clock = np.cumsum(hazard.sum(axis=0))
    slopes = np.array(
        [[np.interp(clock, clock[nodes], one) for one in every] for every in at_nodes]
    )
    return (slopes * hazard[:, None] * (np.arange(m) < reached[last, None])).swapaxes(1, 2)


def standardized_influence(
    solutions: list[HazardSolution],
    rows: tuple[np.ndarray, np.ndarray | None],
    share: np.ndarray,
    grid: np.ndarray,
    combine: np.ndarray,
    cause: int,
) -> np.ndarray:
    """Give the training rows' influences (n, T) on the sum of `share` x F(`grid` | x) @ `combine`.

    `rows` is the covariates and strata that are averaged over. The influence is the mean's
    gradient in the coefficients and the baselines' jumps, times the subject's influence on those
    (Ozenne et al., 2020). The rows themselves are taken as fixed.
    """
    baseline, X = Baseline.of(solutions), rows[0] - solutions[0].problem.center
    risk = np.exp(np.minimum(X @ np.array([one.coef for one in solutions]).T, 300))
    (K, m), T = baseline.log_hazard.shape, combine.shape[1]
    slopes, gradient = np.zeros((K, m, T)), np.zeros((K, X.shape[1], T))
    for own, part in baseline.by_stratum(rows[1]):
        reached = count_through(baseline.times[part], grid)
        if not reached.max():
            continue
        part = slice(part.start, part.start + reached.max())
        hazard = np.exp(baseline.log_hazard[:, part])
        ties = None if baseline.ties is None else baseline.ties[:, part]
        slopes[:, part] = _hazard_slopes(
            risk[own], share[own], (hazard, ties), reached, combine, cause
        )
        for k, nudge in enumerate(np.exp(1e-5 * np.eye(K))):
            high, low = (
                product_limit(risk[own] * f, hazard, reached, cause, ties) @ combine
                for f in (nudge, 1 / nudge)
            )
            gradient[k] += X[own].T @ scale_rows(share[own], high - low) / 2e-5
    influence = np.zeros((len(solutions[0].problem.sets.weight), T))
    for solution, jumps, own_slopes, own_gradient in zip(
        solutions, baseline.log_hazard, slopes, gradient
    ):
        for t in range(T):
            influence[:, t] += solution.influence_on(
                own_slopes[np.isfinite(jumps), t], own_gradient[:, t]
            )
    return influence


def subdistribution_influence(
    solution: HazardSolution,
    rows: tuple[np.ndarray, np.ndarray | None],
    share: np.ndarray,
    grid: np.ndarray,
    combine: np.ndarray,
) -> np.ndarray:
    """As `standardized_influence`, for Fine and Gray's F = 1 - exp(-r L), with r = exp(x'b).

    Its derivative in any earlier jump of L is r (1 - F), and in x'b it is L times that.
    """
    baseline, X = Baseline.of([solution]), rows[0] - solution.problem.center
    risk, jumps = np.exp(np.minimum(X @ solution.coef, 300)), np.exp(baseline.log_hazard[0])
    slopes, gradient = (np.zeros((size, combine.shape[1])) for size in (len(jumps), X.shape[1]))
    for own, part in baseline.by_stratum(rows[1]):
        reached, members = count_through(baseline.times[part], grid), np.arange(len(X))[own]
        L, mean = prepend(0.0, np.cumsum(jumps[part]))[reached], np.zeros(len(grid))
        for block in (members[some] for some in blocks(len(members), len(grid))):
            pull = scale_rows(share[block] * risk[block], np.exp(-np.outer(risk[block], L)))
            mean += pull.sum(axis=0)
            gradient += X[block].T @ (pull * L) @ combine
        ending = bin_sum(reached, (mean[:, None] * combine).T, len(jumps[part]) + 1).T
        slopes[part] = scale_rows(jumps[part], suffix_sum(ending)[1:])
    return np.column_stack([solution.influence_on(*own) for own in zip(slopes.T, gradient.T)])
