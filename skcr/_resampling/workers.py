"""Decide whether joblib's worker processes are worth starting."""

from collections.abc import Iterator
from time import monotonic

from joblib.parallel import LokyBackend, get_active_backend
from sklearn.utils.parallel import Parallel

# About what a new worker takes to import its libraries, and how long joblib keeps an idle one.
_START_SECONDS, _IDLE_SECONDS = 2.5, 300.0
# The first fits are slow, so it takes this long to know the pace.
_TRIAL_SECONDS = 0.1


def _backend_is_chosen() -> bool:
    # joblib follows a preference for threads only where no backend has been chosen.
    default, threads = (get_active_backend(prefer=kind)[0] for kind in (None, "threads"))
    return not isinstance(default, LokyBackend) or isinstance(threads, LokyBackend)


class Workers:
    """They start once the time that they would save, or would have saved so far, pays for it.

    So one short bootstrap never waits for them, and a loop of short ones gets them soon.
    """

    def __init__(self) -> None:
        self._forgone, self._count, self._last_use = 0.0, 0, 0.0

    def note_use(self, count: int) -> None:
        """Record that `count` workers have just finished."""
        if count > 1 and isinstance(get_active_backend()[0], LokyBackend):
            self._forgone, self._count, self._last_use = 0.0, count, monotonic()

    def work_here(self, jobs: list[tuple], sizes: list[int], count: int) -> Iterator[object]:
        """Yield the results of the first `delayed` jobs, until `count` workers should take over."""
        ready = self._count == count and monotonic() - self._last_use < _IDLE_SECONDS
        if count < 2 or ready or _backend_is_chosen():
            return
        share, left, spent, pace = 1 - 1 / count, sum(sizes), 0.0, float("inf")
        for job, size in zip(jobs, sizes):
            if spent > _TRIAL_SECONDS and self._forgone + share * pace * left > _START_SECONDS:
                return
            start = monotonic()
            (result,) = Parallel(n_jobs=1)([job])
            seconds = monotonic() - start
            left, spent, pace = left - size, spent + seconds, min(pace, seconds / size)
            yield result
        self._forgone += share * spent


WORKERS = Workers()
