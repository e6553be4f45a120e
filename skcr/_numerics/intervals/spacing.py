"""Whether the time between visits depends on the covariates, and groups that are alike in it."""

import numpy as np

from skcr._numerics.core import divide, quantile
from skcr._numerics.intervals.likelihood import Visits

_MOST_GROUPS, _LEAST_EVENTS = 4, 10


def _widths(visits: Visits, Z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the events' widths (m,) and terms (p, m), less what their cause and time explain."""
    rows = np.flatnonzero(visits.status)
    left, status, root = visits.left[rows], visits.status[rows], np.sqrt(visits.counts[rows])
    first = left == (0 if visits.entry is None else visits.entry[rows])
    known = (
        np.vstack([status == np.unique(status)[:, None], first, left / (left.max() or 1)]) * root
    )
    both = np.vstack([visits.right[rows] - left, Z[:, rows]]) * root
    rest = both - np.linalg.lstsq(known.T, both.T, rcond=None)[0].T @ known
    # Equal widths leave only round-off.
    rest[np.abs(rest).max(axis=1) <= 1e-7 * np.abs(both).max(axis=1)] = 0
    return rest[0], rest[1:]


def spacing_z(visits: Visits, Z: np.ndarray) -> np.ndarray:
    """Give the robust z of each term (p, n), for the width of the events' intervals."""
    if not visits.status.any():
        return np.zeros(len(Z))
    width, terms = _widths(visits, Z)
    return np.abs(divide(terms @ width, np.sqrt(terms**2 @ width**2)))


def spacing_groups(visits: Visits, Z: np.ndarray) -> np.ndarray:
    """Cut the width that the terms (p, n) predict into a few groups, each with some events."""
    width, terms = _widths(visits, Z)
    slope = np.linalg.lstsq(terms.T, width, rcond=None)[0]
    predicted = (slope / (np.linalg.norm(slope) or 1) @ Z).round(9)
    if len(cuts := np.unique(predicted)) > _MOST_GROUPS:
        levels = np.arange(1, _MOST_GROUPS) / _MOST_GROUPS
        cuts = np.unique(quantile(predicted, levels, visits.counts))
    events = np.sort(predicted[visits.status > 0])
    below, kept, before = np.searchsorted(events, cuts, "right"), list[float](), 0
    for cut, count in zip(cuts, below):
        if min(count - before, len(events) - count) >= _LEAST_EVENTS:
            kept, before = [*kept, cut], count
    return np.searchsorted(kept, predicted)
