"""The course of illness and death, in which the onset is drawn along with the gaps."""

from collections.abc import Callable, Iterator
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from skcr._numerics.core import blocks
from skcr._numerics.imputation.conditional import choose
from skcr._numerics.imputation.course import Course
from skcr._numerics.states import Courses

_CANDIDATES = 12


class IllnessCourse(Course):
    """The causes are illness and death, and the ill go on in a second course, `after`.

    With `onset_term`, their onset is its first term. `functions` gives those of any times.
    """

    def __init__(
        self,
        data: Courses,
        shape: tuple[int, int],
        functions: Callable[[np.ndarray], np.ndarray] | None,
        onset_term: bool,
    ) -> None:
        self.data, self.extra, seen = data, int(onset_term), data.seen
        status = np.where(seen, ~data.prevalent, 2 * data.dead)
        left, right = (np.maximum(np.where(seen, own, data.end), data.start) for own in data[1:3])
        timed = [
            functions and functions(np.unique(own))
            for own in (right[status > 0], data.end[data.dead])
        ]
        super().__init__((data.entry, left, right), status, (2, *shape), timed[0], np.inf)
        ends, shape = (data.end,) * 3, (shape[0], shape[1] + self.extra)
        self.after = Course(ends, data.dead.astype(np.intp), (1, *shape), timed[1])
        self._spread = float(np.mean(self.time[seen])), float(np.std(data.right[seen])) or 1.0
        self._follow()

    def _follow(self) -> None:
        """Start the second course of those who are ill in this draw."""
        data, after = self.data, self.after
        ill = data.seen | (self.status == 1)
        # Whoever dies at the onset is at risk for an instant.
        start = np.minimum(self.time, data.end - 1e-9 * data.end.max())
        after.entry, after.status = (
            np.where(ill, start, data.end),
            (data.dead & ill).astype(np.intp),
        )
        after._place()

    def _with_onset(self, X: np.ndarray, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        onset = np.where(self.data.prevalent, self.data.right, self.time)[rows]
        return np.vstack([(onset - self._spread[0]) / self._spread[1], X]) if self.extra else X

    def copy(self) -> Self:
        other = super().copy()
        other.after = self.after.copy()
        return other

    def draw(
        self,
        X: np.ndarray,
        stratum: np.ndarray,
        weight: np.ndarray,
        noise: np.ndarray,
        prior: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        super().draw(X, stratum, weight, noise, prior, rng)
        prior = block_diag(np.eye(self.extra) / 4, prior)
        self.after.draw(self._with_onset(X), stratum, weight, noise, prior, rng)

    def log_likelihood(
        self,
        rows: np.ndarray,
        X: np.ndarray,
        changed: list[int],
        terms: np.ndarray,
        stratum: np.ndarray,
    ) -> np.ndarray:
        moved = [k + self.extra for k in changed]
        later = self.after.log_likelihood(rows, self._with_onset(X, rows), moved, terms, stratum)
        return super().log_likelihood(rows, X, changed, terms, stratum) + later

    def redraw(
        self,
        X: np.ndarray,
        stratum: np.ndarray,
        weights: Iterator[np.ndarray],
        rng: np.random.Generator,
    ) -> None:
        """Draw whether, and when, each row fell ill in the stretch in which it was not seen."""
        data, after, Z = self.data, self.after, self._with_onset(X)
        unnoticed = data.log_unnoticed
        every = np.flatnonzero(data.wide & (data.left < self.edges[-1]))
        for part in blocks(len(every), _CANDIDATES * len(self.edges)):
            rows = every[part]
            left, end, dead, index = (
                data.left[rows],
                data.end[rows],
                data.dead[rows],
                np.arange(len(rows)),
            )
            width = np.minimum(np.minimum(data.right[rows], end), self.edges[-1]) - left
            steps = np.arange(1, _CANDIDATES + 1)[:, None] - rng.random(len(rows))
            onsets = left + width * steps / _CANDIDATES
            (illness, death), (later,) = (
                self._hazards(X, stratum, rows),
                after._hazards(Z, stratum, rows),
            )
            slope = after.coef[0, : self.extra].sum() / self._spread[1]
            logits = []
            for onset in onsets:
                ratio = np.exp(np.clip(slope * (onset - self.time[rows]), -50, 50))
                spent = (self._overlap(left, onset) * (illness + death)).sum(axis=1)
                spent += (after._overlap(onset, end) * later).sum(axis=1) * ratio
                rates = illness[index, self._bin_of(onset)] * np.where(
                    dead, later[index, after._bin[rows]] * ratio, 1
                )
                logits.append(
                    np.log(rates * width / _CANDIDATES + 1e-300) - spent + unnoticed[rows]
                )
            stays = np.log(death[index, self._bin_of(end)] + 1e-300) * dead
            stays -= (self._overlap(left, end) * (illness + death)).sum(axis=1)
            logits.append(np.where(data.seen[rows], -np.inf, stays))
            path = choose(np.array(logits), rng.random(len(rows)))
            self.time[rows] = np.vstack([onsets, end])[path, index]
            self.status[rows] = np.where(path < _CANDIDATES, 1, 2 * dead)
        self._place()
        self._follow()
