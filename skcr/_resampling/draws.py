"""Draw bootstrap samples and run a job on each, in batches on joblib."""

import multiprocessing
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Generic, TypeVar, cast

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils import check_random_state

from skcr._checks import check_replicates, count_failures, review_replicates
from skcr._input import Note, Seed, as_replicate, collect_notes
from skcr._resampling.jobs import run_jobs

LOST_COLUMN = "a column was constant or collinear in the resample."

R = TypeVar("R")
# A replicate's result, error and warnings.
_Outcome = tuple[object, str | None, list[Note]]


@dataclass(eq=False)
class Resampling(Generic[R]):
    """A job and its data. `job(counts, seed)` gets how often each row was drawn."""

    job: Callable[[np.ndarray, int], R]
    n_rows: int
    cluster: np.ndarray | None
    # Whether replicate k leaves out cluster k, instead of drawing.
    jackknife: bool = False

    def __sizeof__(self) -> int:
        # joblib sends an argument to Dask once, rather than with each task, if it is big.
        return 1024 + 8 * self.n_rows

    def draw(self, rng: np.random.Generator, number: int) -> np.ndarray:
        """Count how often each row is drawn."""
        if self.jackknife:
            return np.not_equal(np.asarray(self.cluster), number).astype(np.intp)
        n = self.n_rows if self.cluster is None else self.cluster.max() + 1
        counts = np.bincount(rng.integers(n, size=n), minlength=n)
        return counts if self.cluster is None else counts[self.cluster]

    def run(
        self, n_bootstrap: int, n_jobs: int | None, random_state: Seed, verbose: int
    ) -> list[R]:
        """Give the results of the replicates that worked, and report on the others."""
        entropy, workers = draw_entropy(random_state), effective_n_jobs(n_jobs)
        n_batches = min(n_bootstrap, max(4 * workers, 20 if verbose else 1))
        edges = np.linspace(0, n_bootstrap, n_batches + 1).astype(int).tolist()
        # Small batches come first, to show soon whether workers are worth starting.
        edges = sorted({*edges, *(2**k for k in range(10) if 2**k < edges[1] and workers > 1)})
        batches = [range(start, stop) for start, stop in pairwise(edges)]
        jobs = [partial(_run_batch, self, entropy, batch) for batch in batches]
        done = run_jobs(jobs, n_jobs, verbose, "Bootstrap", list(map(len, batches)))
        outcomes: list[_Outcome] = [outcome for batch in done for outcome in batch]
        errors = [error for _, error, _ in outcomes if error]
        if self.jackknife and errors:
            raise ValueError(
                f"The cluster jackknife needs a fit without each cluster, and {len(errors)} "
                f"failed: {errors[0]} Drop or merge any term that rests on one cluster."
            )
        if len(errors) > min(n_bootstrap / 2, n_bootstrap - 2):
            raise ValueError(
                f"{count_failures(errors, n_bootstrap)} The rest are too few to trust."
            )
        check_replicates(errors, n_bootstrap)
        review_replicates([notes for *_, notes in outcomes])
        return [cast(R, result) for result, error, _ in outcomes if error is None]


def _run_batch(resampling: Resampling, entropy: int, numbers: range) -> list[_Outcome]:
    if multiprocessing.current_process().name.startswith("LokyProcess"):
        # glibc hands freed memory back at once, until it has seen one large block freed.
        # In a fresh worker, paging it in again takes as long as a fit itself.
        np.empty(30 * 2**20, dtype=np.uint8)
    outcomes: list[_Outcome] = []
    for number in numbers:
        # A stream for each replicate makes results independent of the batching.
        rng = np.random.default_rng([entropy, number])
        with collect_notes() as caught, as_replicate():
            try:
                result = resampling.job(resampling.draw(rng, number), int(rng.integers(2**31)))
            except Exception as error:
                outcomes.append((None, f"{type(error).__name__}: {error}", []))
            else:
                outcomes.append((result, None, [note for note in caught if note.failed]))
    return outcomes


def draw_entropy(random_state: Seed) -> int:
    """Draw one large whole number from any kind of seed."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    return int(check_random_state(random_state).randint(2**63, dtype=np.int64))
