"""Run one job on many windows, on this machine's threads."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import ClassVar, TypeVar

from hsi_models.progress import Progress
from turbograph.compilation.compiled import serial, single_threaded_blas, thread_count

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Workers:
    executor: Executor
    ahead: int
    """The most jobs that are under way or waiting to be collected, which bounds memory."""
    progress: Progress
    remote: ClassVar[bool] = False

    def run(
        self, stage: str, job: Callable[[Item], Outcome], items: Sequence[Item]
    ) -> Iterator[Outcome]:
        """Yield each item's outcome in the order of the items, whichever finishes first."""
        self.progress(stage, 0, len(items))
        submitted = (self.executor.submit(_alone, job, item) for item in items)
        pending: deque[Future[Outcome]] = deque()
        try:
            for done in range(1, len(items) + 1):
                pending.extend(islice(submitted, self.ahead - len(pending)))
                yield self.collect(pending[0])
                pending.popleft()
                self.progress(stage, done, len(items))
        finally:
            for future in pending:
                future.cancel()

    def collect(self, future: Future[Outcome]) -> Outcome:
        return future.result()


def _alone(job: Callable[[Item], Outcome], item: Item) -> Outcome:
    """The other cores have windows of their own."""
    with serial(), single_threaded_blas:
        return job(item)


@contextmanager
def on_threads(progress: Progress) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(thread_count(), thread_name_prefix="hutamp")
    try:
        yield Workers(pool, 4 * thread_count(), progress)
    finally:
        pool.shutdown(cancel_futures=True)
