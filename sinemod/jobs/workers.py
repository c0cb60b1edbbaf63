"""Runs short files side by side, in copies of this process.

A short file is too few segments to keep threads busy, and most of its time goes to Python, which
threads must share.
"""

import ctypes
import multiprocessing
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import cast

from sinemod.jobs.delivery import carry_out
from sinemod.jobs.job import Job
from sinemod.jobs.results.outputs import Place
from sinemod.model.result import Result

CAN_FORK = sys.platform == "linux"
"""Elsewhere a fork is missing or unsafe, and a fresh process would take longer to start than a short file takes."""
_PR_SET_PDEATHSIG = 1  # from linux/prctl.h

_job: Job | None
"""In a worker. None once it has been interrupted."""
_is_working = False


def in_workers(job: Job, tasks: Sequence[tuple[Path, Place]]) -> Iterator[Result | None]:
    """Yield each task's result in order, or None if it failed or a worker died. Listeners hear nothing of these."""
    try:
        pool = ProcessPoolExecutor(
            min(job.threads, len(tasks)), multiprocessing.get_context("fork"), _begin, (job,)
        )
    except (OSError, NotImplementedError):  # its locks need /dev/shm, which some containers lack
        yield from [None] * len(tasks)
        return
    others = set(multiprocessing.active_children())
    try:
        for future in [pool.submit(_work, *task) for task in tasks]:
            yield None if future.exception() else future.result()
    finally:
        # Any files under way are given up. A further Ctrl-C would leave the workers waiting for
        # ever.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        for worker in set(multiprocessing.active_children()) - others:
            with suppress(ProcessLookupError):
                os.kill(cast(int, worker.pid), signal.SIGINT)
        pool.shutdown(cancel_futures=True)
        signal.signal(signal.SIGINT, handler)


def _begin(job: Job) -> None:
    global _job
    _job = replace(job, jobs=1, silent=True)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    # No worker outlives a parent that is killed.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _interrupt(*_: object) -> None:
    """Raise only once, so that nothing interrupts the removal of half-written files.

    Between files it would leave the pool's queue locked. A signal mask is no guard there: any
    thread may get a signal.
    """
    global _job
    job = _job
    _job = None
    if job and _is_working:
        raise KeyboardInterrupt


def _work(path: Path, place: Place) -> Result | None:
    global _is_working
    try:
        _is_working = True
        return carry_out(_job, path, place) if _job else None
    finally:
        _is_working = False
