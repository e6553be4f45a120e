"""Choose the steps of a curve that a file keeps."""

import numpy as np


def kept_steps(progress: np.ndarray, forced: np.ndarray) -> np.ndarray:
    """Pick steps, so that between two of them no row of `progress` (r, m) rises by more than 1.

    The rows never fall. The first step, the last, and those at the positions `forced` are picked.
    """
    m = progress.shape[1]
    forced = np.unique(np.r_[forced[(forced >= 0) & (forced < m)], m - 1, m]).astype(np.intp)
    following = forced[np.searchsorted(forced, np.arange(m), side="right")]
    for row in progress:
        np.minimum(following, np.searchsorted(row, row + 1, side="right"), out=following)
    kept = [0]
    while kept[-1] < m - 1:
        kept.append(int(following[kept[-1]]))
    return np.array(kept)


def growth(values: np.ndarray, share: float) -> np.ndarray:
    """Give a progress of 1 for each rise by a `share` of the value; 0 is infinitely far back."""
    with np.errstate(divide="ignore"):
        return np.log(values) / np.log1p(share)


def sum_through(values: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Add up the last axis in stretches, each of which ends with one of the positions `ends`."""
    return np.add.reduceat(values, np.append(0, ends[:-1] + 1), axis=-1)


def rounded(values: np.ndarray, digits: int) -> np.ndarray:
    """Keep some significant digits, so that the numbers are short as text."""
    short = [float(f"{own:.{digits}g}") for own in values.ravel().tolist()]
    return np.reshape(short, values.shape)
