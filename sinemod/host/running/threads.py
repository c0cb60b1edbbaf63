"""Work on several threads, whose results come in order."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Done = TypeVar("Done")
_libraries = cache(ThreadpoolController)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread.

    The segments fill the cores already, and a product's rounding depends on how many share it.
    """
    with _libraries().limit(limits=1, user_api="blas"):
        yield


def in_order(work: Callable[[Task], Done], tasks: Sequence[Task], threads: int) -> Iterator[Done]:
    """Work as `map` does, with only as many tasks under way as keep the threads busy.

    With one thread, the work is done on the caller's.
    """
    if min(threads, len(tasks)) <= 1:
        yield from map(work, tasks)
        return
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Done]] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(work, task))
            # So that one slow task does not leave the other threads idle.
            if len(pending) >= 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
