"""Run jobs on any joblib backend, with a progress bar."""

import multiprocessing
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial

from joblib import effective_n_jobs, wrap_non_picklable_objects
from sklearn.utils.parallel import Parallel, delayed

from skcr._input import Note, as_replicate, collect_notes, in_replicate, report
from skcr._resampling.workers import WORKERS


@contextmanager
def _start_method_kept() -> Iterator[None]:
    """tqdm's lock and joblib's workers would settle it, after which the user cannot."""
    unset = multiprocessing.get_start_method(allow_none=True) is None
    try:
        yield
    finally:
        if unset:
            multiprocessing.set_start_method(None, force=True)


@contextmanager
def _progress(total: int, verbose: int, title: str) -> Iterator[Callable[[int], object]]:
    """Give a function that moves a progress bar on, if one is wanted."""
    if not verbose:
        yield lambda done: None
        return
    # Importing this warns in a notebook without widgets, so only those who ask pay for it.
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=title) as bar:
        yield bar.update


@_start_method_kept()
def run_jobs(
    work: list[partial],
    n_jobs: int | None,
    verbose: int,
    title: str,
    sizes: list[int] | None = None,
) -> list:
    """Give the results of `partial` jobs, in order. The bar counts their `sizes`.

    Jobs with `sizes` run in this process for as long as starting workers would not pay. What
    their checks find is reported here, wherever they ran.
    """
    count, here = effective_n_jobs(n_jobs), sizes is not None
    sizes = sizes or [1] * len(work)
    jobs = [delayed(_noted)(in_replicate(), job.func, *job.args) for job in work]
    results: list = []
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)
    except ValueError:
        # The "multiprocessing" backend returns all at once, and cannot pickle a lambda.
        parallel = Parallel(n_jobs=n_jobs, batch_size=1)
        jobs = [(job, tuple(map(_portable, arguments)), named) for job, arguments, named in jobs]
    # Dask cancels the remaining jobs if a worker dies with the only copy of the data.
    with _progress(sum(sizes), verbose, title) as advance, suppress(CancelledError):
        for result in WORKERS.work_here(jobs, sizes, count) if here else ():
            advance(sizes[len(results)])
            results.append(result)
        if rest := jobs[len(results) :]:
            for result in parallel(rest):
                advance(sizes[len(results)])
                results.append(result)
            WORKERS.note_use(count)
    if len(results) != len(jobs):
        raise RuntimeError(
            f"Only {sum(sizes[: len(results)])} of {sum(sizes)} fits came back: a worker died, or "
            "the job was cancelled. Give the workers enough memory, and run it again."
        )
    report(note for _, notes in results for note in notes)
    return [result for result, _ in results]


def _noted(replicate: bool, job: Callable, *arguments: object) -> tuple[object, list[Note]]:
    with collect_notes() as notes, as_replicate(replicate):
        return job(*arguments), notes


def _portable(value: object) -> object:
    return wrap_non_picklable_objects(value, keep_wrapper=False)
