"""Run batches here, on threads, or on whatever the user hands over, and get them back in order."""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from .batches import Batch, run_batch
from .summary import Summary

#: Closing the generator abandons the batches that have not started.
Runner = Callable[[Iterable[Batch]], Generator[Summary, None, None]]


@contextmanager
def runner_for(workers: Any) -> Iterator[Runner]:
    """Threads made here end with the context; the user's own executor is left open."""
    if isinstance(workers, Executor):
        yield partial(_submitted, workers, run_batch)
    elif callable(workers):
        yield partial(_mapped, workers)
    elif (threads := _cores() if workers == -1 else workers) == 1:
        yield lambda batches: (run_batch(batch) for batch in batches)
    else:
        halt = threading.Event()
        pool = ThreadPoolExecutor(threads, thread_name_prefix="scipy_rare")
        try:
            yield partial(_submitted, pool, partial(run_batch, halt=halt))
        finally:
            halt.set()
            pool.shutdown(cancel_futures=True)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _submitted(
    executor: Executor, function: Callable[[Batch], Summary], batches: Iterable[Batch]
) -> Generator[Summary, None, None]:
    pending: deque[Future[Summary]] = deque()
    try:
        for batch in batches:
            pending.append(executor.submit(function, batch))
        while pending:
            summary = pending[0].result()
            pending.popleft()
            yield summary
    finally:
        for future in pending:
            future.cancel()


def _mapped(mapper: Callable[..., Any], batches: Iterable[Batch]) -> Generator[Summary, None, None]:
    batches = list(batches)
    results = mapper(run_batch, batches)
    returned = iter(results if isinstance(results, Iterable) else ())
    for batch in batches:
        summary = next(returned, None)
        if not isinstance(summary, Summary) or summary.source != batch.index:
            raise TypeError(
                "`workers(function, items)` must return the function's results in the order of "
                "the items, as `map` does. For Dask, pass `client.get_executor()`."
            )
        yield summary
