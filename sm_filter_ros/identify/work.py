"""Running a fit's independent jobs on all cores. The kernel, HiGHS and numpy all release the GIL."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

Item = TypeVar("Item")
Product = TypeVar("Product")
Progress = Callable[[int, int], None]

UNITS = 100  # of progress, for one output


class Workers:
    """A pool for leaf jobs, and a count of the work done."""

    def __init__(self, pool: ThreadPoolExecutor, jobs: int, total: int, progress: Progress | None) -> None:
        self._pool, self._jobs, self._total, self._progress = pool, jobs, total, progress
        self._done, self._closed = 0, False
        self._lock = threading.Lock()
        self.advance(0)

    def map(self, job: Callable[[Item], Product], items: Iterable[Item], units: int = 0) -> list[Product]:
        """The jobs' results in order. Together they count as `units` of progress."""
        futures = [self._pool.submit(job, item) for item in items]
        results = []
        for i, future in enumerate(futures):
            results.append(future.result())
            self.advance(units * (i + 1) // len(futures) - units * i // len(futures))
        return results

    def each(self, task: Callable[[Item], Product], items: list[Item]) -> list[Product]:
        """Like `map`, for tasks that call `map` themselves."""
        if len(items) == 1 or self._jobs == 1:
            return [task(item) for item in items]
        outer = ThreadPoolExecutor(self._jobs)
        try:
            return list(outer.map(task, items))
        finally:
            outer.shutdown(wait=False, cancel_futures=True)

    def advance(self, units: int) -> None:
        """Report progress. Once the pool is closed this raises, which ends the task that calls it."""
        with self._lock:
            if self._closed:
                raise CancelledError
            self._done += units
            if self._progress is not None:
                self._progress(self._done, self._total)

    def close(self) -> None:
        """Make the tasks that are still running, after an error or Ctrl-C, stop at their next report."""
        self._closed = True
        self._pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def workers(jobs: int | None, total: int, progress: Progress | None) -> Iterator[Workers]:
    """`jobs` threads, by default one for each core that this process may use."""
    if jobs is None:
        jobs = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    team = Workers(ThreadPoolExecutor(jobs), jobs, total, progress)
    try:
        with _single_threaded_blas():
            yield team
    finally:
        team.close()


def _single_threaded_blas() -> AbstractContextManager[Any]:
    """BLAS's own threads only fight ours over matrices this small."""
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:
        return nullcontext()
    limit: AbstractContextManager[Any] = threadpool_limits(1)
    return limit
