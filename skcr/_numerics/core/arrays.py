"""Small array helpers that the other modules share."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from scipy import sparse

# Blocks of this many floats (512 kB) stay in a core's cache.
BLOCK_CELLS = 2**16

# Some rows of an array.
Index = np.ndarray | slice


def divide(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    """Divide, reading x / 0 as 0."""
    if np.all(bottom):
        return top / bottom
    return top / np.where(bottom == 0, np.inf, bottom)


def as_dense(values: np.ndarray | sparse.sparray) -> np.ndarray:
    """Fill in the zeros of a sparse array."""
    return values if isinstance(values, np.ndarray) else values.toarray()


def blocks(length: int, width: int, cells: int = BLOCK_CELLS) -> Iterator[slice]:
    """Cut `length` rows of `width` cells each into blocks of about `cells` cells."""
    step = max(1, cells // max(width, 1))
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))


def suffix_sum(values: np.ndarray) -> np.ndarray:
    """Sum each element with all later ones, along the first axis."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def prepend(first: float, values: np.ndarray) -> np.ndarray:
    """Put one row of `first` before `values`."""
    return np.concatenate([np.full((1, *values.shape[1:]), first), values])


def round_off(times: np.ndarray | float) -> np.ndarray:
    """How far round-off may have moved each time.

    A difference of decimal years is off by up to 5e-13, which is 2e-10 of a day. The cap keeps
    the seconds of a Unix time apart.
    """
    size = np.minimum(np.abs(times), 1e300)
    return np.maximum(1e-12 * size, np.minimum(5e-10 * size, 1e-7))


def count_through(grid: np.ndarray, times: np.ndarray | float) -> np.ndarray:
    """Count the grid points up to each time, forgiving round-off in the time."""
    return np.searchsorted(grid, times + round_off(times), side="right")


def count_before(grid: np.ndarray, times: np.ndarray | float) -> np.ndarray:
    """Count the grid points before each time, forgiving round-off in the time."""
    return np.searchsorted(grid, times - round_off(times))


def is_after(times: np.ndarray | float, last: np.ndarray | float) -> np.ndarray:
    """Tell which times are after `last` by more than round-off."""
    return np.greater(times, last + round_off(last))


def search_ordered(grid: np.ndarray, keys: np.ndarray, side: str = "left") -> np.ndarray:
    """As `np.searchsorted`, but searching for the fewer values where both are in order."""
    if len(grid) < len(keys) and (keys[1:] >= keys[:-1]).all():
        passed = np.searchsorted(keys, grid, "right" if side == "left" else "left")
        return np.cumsum(np.bincount(passed, minlength=len(keys) + 1)[:-1])
    return np.searchsorted(grid, keys, "left" if side == "left" else "right")


def read_step(
    grid: np.ndarray, values: np.ndarray, times: np.ndarray, start: float = 0.0
) -> np.ndarray:
    """Read a step function that is `start` until it takes `values` at the points of `grid`."""
    return prepend(start, values)[count_through(grid, times)]


def run_starts(ordered: np.ndarray) -> np.ndarray:
    """Mark the first element of each run of equal values."""
    starts = np.ones(len(ordered), dtype=bool)
    starts[1:] = ordered[1:] != ordered[:-1]
    return starts


def split_rows(codes: np.ndarray | None) -> list[Index]:
    """List the rows of each code 0, 1, ...; None is one group of all rows."""
    if codes is None:
        return [slice(None)]
    counts = np.bincount(codes)
    # NumPy sorts 16-bit integers in linear time.
    keys = codes.astype(np.uint16) if len(counts) < 2**16 else codes
    return list(np.split(np.argsort(keys, kind="stable"), np.cumsum(counts)[:-1]))


def distinct(values: np.ndarray) -> np.ndarray:
    """As `np.unique`, but skipping the sort where the values are in order already."""
    ordered = values if (values[1:] >= values[:-1]).all() else np.sort(values)
    return ordered[run_starts(ordered)]


def rank_values(
    values: np.ndarray, kind: Literal["stable"] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Give the distinct values, and where each value stands among them."""
    if (values[1:] < values[:-1]).any():
        order, rank = np.argsort(values, kind=kind), np.empty(len(values), dtype=np.intp)
        starts = run_starts(ordered := gather(values, order))
        rank[order] = np.arange(len(values)) if starts.all() else np.cumsum(starts) - 1
        return ordered[starts], rank
    if (starts := run_starts(values)).all():
        return values.copy(), np.arange(len(values))
    return values[starts], np.cumsum(starts) - 1


def bin_sum(codes: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Add up the entries of the last axis that share a code, in `size` bins."""
    if size == 1:
        sums = values.sum(axis=-1, keepdims=True)
    elif values.ndim == 1 or len(values) == 1:
        sums = np.bincount(codes, values.reshape(-1), size)
    elif len(codes) > 1000:
        sums = np.array([np.bincount(codes, row, size) for row in values])
    else:
        shifted = codes + size * np.arange(len(values))[:, None]
        sums = np.bincount(shifted.ravel(), values.ravel(), len(values) * size)
    return sums.astype(float, copy=False).reshape(*values.shape[:-1], size)


def gather(values: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Select along the last axis. Skipping the bounds check halves the time."""
    return values.take(positions, axis=-1, mode="clip")


def add_to(target: np.ndarray, positions: np.ndarray, values: np.ndarray) -> None:
    """Add `values` at distinct positions of the last axis."""
    if target.ndim == 2 and len(positions) < 500:
        target[:, positions] += values
        return
    # The one-dimensional form is several times faster than indexing.
    for row, own in zip(np.atleast_2d(target), np.atleast_2d(values)):
        np.add.at(row, positions, own)


def one_hot(codes: np.ndarray, size: int) -> sparse.csc_array:
    """Build the (size, n) matrix that adds up the rows that share a code."""
    entries = np.ones(len(codes)), codes, np.arange(len(codes) + 1)
    return sparse.csc_array(entries, shape=(size, len(codes)))


def sum_by(codes: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    """Add up the rows that share a code; None leaves every row by itself."""
    return values if codes is None else one_hot(codes, codes.max() + 1) @ values


def scale_rows(factor: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Multiply each row of a vector or matrix by its factor."""
    return values * (factor if values.ndim == 1 else factor[:, None])


def as_counts(weight: np.ndarray) -> np.ndarray:
    """Express positive weights as numbers of rows, whatever their overall scale."""
    for counts in (weight / weight.min(), weight):
        if np.abs(counts - np.round(counts)).max() < 1e-9 and counts.min() >= 0.5:
            return np.round(counts)
    return weight / weight.mean()


def effective_count(weight: np.ndarray) -> float:
    """Give Kish's number: how many equal weights would be as precise as these."""
    return float(weight.sum() ** 2 / (weight @ weight or 1))


def quantile(
    values: np.ndarray, levels: np.ndarray | float, counts: np.ndarray | None = None
) -> np.ndarray:
    """Take NumPy's default quantiles, as if each value stood `counts` times."""
    if counts is None:
        ordered, cumulative = np.sort(values), np.arange(1.0, len(values) + 1)
    else:
        order = np.argsort(values)
        ordered, cumulative = values[order], np.cumsum(counts[order])
    position = max(cumulative[-1] - 1, 0) * np.asarray(levels)
    below = np.floor(position + 1e-9)
    low, high = (
        ordered[np.searchsorted(cumulative[:-1], k, side="right")] for k in (below, below + 1)
    )
    return low + np.where(position - below < 1e-9, 0, position - below) * (high - low)


def round_times(first: float, last: np.ndarray | float) -> np.ndarray:
    """Give about half a dozen round times from `first` up to `last`."""
    if last <= first:
        return np.array([first])
    power = int(np.floor(np.log10((last - first) / 6)))
    step = (1, 2, 5, 10)[np.searchsorted([1.4, 2.8, 7.0], (last - first) / 6 / 10.0**power)]
    low, high = np.array([first, last]) / (step * 10.0**power)
    multiples = range(int(np.ceil(low - 0.05)), int(high + 1e-9) + 1)
    return np.array([float(f"{k * step}e{power}") for k in multiples])
