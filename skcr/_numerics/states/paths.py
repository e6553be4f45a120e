"""The paths through the states that agree with what was seen of each row."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from skcr._numerics.rates import Grid, log_time

_PATHS = 12_000


class Courses(NamedTuple):
    """Rows that are well from any `entry` to `left`, and ill by `right`, which may be infinite.

    Follow-up stops at `end`, for some since they are `dead`. The share `noticed` of all onsets
    is known at once, and so cannot be hidden.
    """

    entry: np.ndarray | None
    left: np.ndarray
    right: np.ndarray
    end: np.ndarray
    dead: np.ndarray
    weight: np.ndarray
    noticed: float = 0.0

    def take(self, rows: slice) -> "Courses":
        """Select rows."""
        return Courses(*(own[rows] if np.ndim(own) else own for own in self))  # type: ignore[arg-type, index]

    @property
    def start(self) -> np.ndarray:
        """When each row comes under observation."""
        return np.zeros(len(self.end)) if self.entry is None else self.entry

    @property
    def seen(self) -> np.ndarray:
        """Mark those who were seen ill."""
        return np.isfinite(self.right)

    @property
    def prevalent(self) -> np.ndarray:
        """Mark those who were ill on entering."""
        return self.right <= self.start

    @property
    def undated(self) -> np.ndarray:
        """Mark those of them whose onset is not known."""
        return self.prevalent & (self.left < self.right)

    @property
    def log_unnoticed(self) -> np.ndarray:
        """The log of the chance that an onset went unnoticed, where none was seen."""
        return np.log(max(1 - self.noticed, 1e-200)) * ~self.seen

    @property
    def wide(self) -> np.ndarray:
        """Mark those who may have fallen ill at any time in some stretch after they entered."""
        return (np.minimum(self.right, self.end) > self.left) & ~self.prevalent


class Onset(NamedTuple):
    """What standardises the time of falling ill, as a term of the hazard of death after it."""

    center: float
    scale: float


class Spell(NamedTuple):
    """The `paths` that are at risk of one transition, in `windows` of time.

    Those at the positions `events` among them make it, at the log times `at`.
    """

    paths: slice
    windows: sparse.csr_array
    events: np.ndarray
    at: np.ndarray


class Paths:
    """A block of rows with the terms Z (p, rows). Each path is of one `row`, and has a `log_size`.

    A row that was never seen ill has the path that stays well. One that may have fallen ill in some
    stretch has a path for each of `count` nodes in it, whose sizes add to its length.
    """

    def __init__(
        self, data: Courses, Z: np.ndarray, onset: Onset, grids: list[Grid], count: int
    ) -> None:
        self.Z, self.weight = np.ascontiguousarray(Z), data.weight
        well, dated, wide = map(np.flatnonzero, (~data.seen, data.seen & ~data.wide, data.wide))
        nodes, sizes = legendre.leggauss(count)
        # In the cube root of time, a hazard that falls from infinity at 0 is tame.
        low, high = data.left[wide, None], np.minimum(data.right, data.end)[wide, None]
        a, b = np.cbrt(low), np.cbrt(high)
        half = (high - low) / (a * a + a * b + b * b) / 2
        roots = a + half * (1 + nodes)
        row = self.row = np.concatenate([well, dated, wide.repeat(count)])
        self.log_size = np.append(
            np.zeros(len(well) + len(dated)),
            np.log(3 * roots**2 * half * sizes) + data.log_unnoticed[wide, None],
        )
        self.hidden, ill = bool(len(wide)), slice(len(well), None)
        left = np.concatenate([data.end[well], data.right[dated], roots.ravel() ** 3])
        # An onset that is not known counts as the usual one, and so drops out of its test.
        self.onset = (left[ill] - onset.center) / onset.scale * ~data.undated[row[ill]]
        left, end, dead = np.maximum(left, data.start[row]), data.end[row], data.dead[row]
        healthy = grids[0].windows(None if data.entry is None else data.entry[row], left)
        falls = len(well) + np.flatnonzero(~data.prevalent[row[ill]])
        dies, later = np.flatnonzero(dead[: len(well)]), np.flatnonzero(dead[ill])
        self.spells = [
            Spell(slice(None), healthy, falls, log_time(left[falls])),
            Spell(slice(None), healthy, dies, log_time(end[dies])),
            Spell(ill, grids[2].windows(left[ill], end[ill]), later, log_time(end[ill][later])),
        ]

    def terms(self) -> list[np.ndarray]:
        """Give the terms of each spell's paths. Those of the last begin with the onset."""
        Z = self.Z.take(self.row, axis=1)
        return [Z, Z, np.vstack([self.onset, Z[:, self.spells[2].paths]])]


def cut(data: Courses, Z: np.ndarray, onset: Onset, grids: list[Grid], count: int) -> list[Paths]:
    """Cut the rows into blocks whose arrays stay small."""
    size = int(_PATHS / (1 + count * data.wide.mean()))
    parts = (slice(k, k + size) for k in range(0, Z.shape[1], size))
    return [Paths(data.take(rows), Z[:, rows], onset, grids, count) for rows in parts]
