"""Cumulative incidence from hazards that are a baseline times a factor for each bin."""

from collections.abc import Callable

import numpy as np

from skcr._numerics.core import count_before, divide


def binned_curves(
    factor: np.ndarray,
    cuts: np.ndarray,
    grid: np.ndarray,
    baseline: Callable[[np.ndarray], np.ndarray],
    times: np.ndarray,
    cause: int | None,
) -> np.ndarray:
    """Give a cause's curves, or the survival for None, as (n, T).

    Cause k's hazard is `factor` (K, n, bins) times the rise of `baseline(t)` (K, T). Over a step of
    `grid`, which has all `cuts`, with the total hazard h::

        F_k gains S x (k's share of h) x (1 - exp(-h)),   and S falls to S exp(-h)

    A time within a step takes that step's shares, so no curve ever falls.
    """
    rises = np.diff(baseline(grid), prepend=0.0)
    steps = factor[:, :, np.searchsorted(cuts, grid)] * rises[:, None]
    total = steps.sum(axis=0)
    at = np.minimum(count_before(grid, times), len(grid) - 1)
    before = np.exp(-(np.cumsum(total, axis=1) - total))
    so_far = np.clip(baseline(times) - (baseline(grid) - rises)[:, at], 0, rises[:, at])
    partial = np.einsum("knt,kt->nt", factor[:, :, np.searchsorted(cuts, grid[at])], so_far)
    if cause is None:
        return before[:, at] * np.exp(-partial)
    share = before * divide(steps[cause], total)
    gains = share * -np.expm1(-total)
    earlier = np.column_stack([np.zeros(len(gains)), np.cumsum(gains[:, :-1], axis=1)])
    return np.minimum(earlier[:, at] - share[:, at] * np.expm1(-partial), 1)


def on_one_clock(
    baseline: Callable[[np.ndarray], np.ndarray], grid: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Give `baseline(times)` (K, T), but with all causes as far through a step as their total is.

    The shares of a step then hold at every time within it. So a risk rises with its own hazard and
    falls with the others there too, and not only at the ends in `grid`.
    """
    ends = baseline(grid)
    at = np.minimum(count_before(grid, times), len(grid) - 1)
    rises = np.diff(ends, prepend=0.0)[:, at]
    left = divide((ends[:, at] - baseline(times)).sum(axis=0), rises.sum(axis=0))
    begun = np.c_[np.zeros(len(ends)), ends][:, at]
    return begun + rises * np.clip(1 - left, 0, 1)
