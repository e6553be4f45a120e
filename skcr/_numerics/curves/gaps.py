"""Who enters after a stretch in which nobody is at risk."""

import numpy as np

from skcr._numerics.core import rank_values


def after_gaps(
    entry: np.ndarray, end: np.ndarray, group: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows that enter after a gap in their group, and the stragglers among them.

    Stragglers are the last twentieth or less. Follow-up has in effect ended before they come.
    """
    n = len(entry)
    code = np.zeros(n, dtype=np.intp) if group is None else group
    order = np.lexsort((entry, code))
    code, size = code[order], np.bincount(code)
    # Ranks, set apart by group, let one running maximum serve all groups.
    ranks = rank_values(np.concatenate([entry[order], end[order]]))[1].reshape(2, n) + code * 2 * n
    opens = np.append(False, ranks[0, 1:] > np.maximum.accumulate(ranks[1, :-1]))
    opens[1:] &= code[1:] == code[:-1]
    few = np.cumsum(size)[code] - np.arange(n) <= size[code] / 20
    marks = np.empty((2, n), dtype=bool)
    marks[:, order] = np.maximum.accumulate([opens, opens & few] * (code + 1), axis=1) > code
    return marks[0], marks[1]
