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
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import cast

from sinemod.jobs.delivery import Task, carry_out
from sinemod.jobs.job import Job
from sinemod.jobs.results.outputs import Place
from sinemod.model.result import Result

CAN_FORK = sys.platform == "linux"
"""Whether there can be workers.

On other systems a fork is missing or unsafe, and a fresh process would take longer to start than a
short file takes.
"""
_PR_SET_PDEATHSIG = 1  # from linux/prctl.h

# The state of a worker process, which its signal handler must see.
_job: Job | None
"""The worker's job, or None once the worker has been interrupted."""
_is_working = False
_is_terminated = False


def in_workers(job: Job, tasks: Sequence[Task]) -> Iterator[Result | None]:
    """Yield each task's result in order, or None if it failed or its worker died.

    The plugins that listen for events hear nothing of these tasks.
    """
    try:
        pool = ProcessPoolExecutor(
            min(job.threads, len(tasks)), multiprocessing.get_context("fork"), _start_worker, (job,)
        )
    except (OSError, NotImplementedError):  # its locks need /dev/shm, which some containers lack
        yield from [None] * len(tasks)
        return
    # The pool forks only at its first task, so these children are not its workers.
    unrelated_children = set(multiprocessing.active_children())
    try:
        futures = [pool.submit(_work, path, place) for path, place in tasks]
        for future in futures:
            yield None if future.exception() else future.result()
    finally:
        _shut_down(pool, unrelated_children)


def _shut_down(pool: ProcessPoolExecutor, unrelated_children: set[BaseProcess]) -> None:
    """Interrupt the workers, which give up any files under way, and wait for them to end."""
    # A further Ctrl-C would leave the workers waiting for ever.
    previous_handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    for worker in set(multiprocessing.active_children()) - unrelated_children:
        with suppress(ProcessLookupError):
            os.kill(cast(int, worker.pid), signal.SIGINT)
    pool.shutdown(cancel_futures=True)
    signal.signal(signal.SIGINT, previous_handler)


def _start_worker(job: Job) -> None:
    """Set up a fresh worker process, with one thread, and with handlers that stop it cleanly."""
    global _job
    _job = replace(job, jobs=1, silent=True)
    signal.signal(signal.SIGINT, _interrupt)  # always, since `_shut_down` sends it
    signal.signal(signal.SIGTERM, _terminate)  # always, since a broken pool sends it
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # what nohup has ignored stays so
        signal.signal(signal.SIGHUP, _interrupt)
    # No worker outlives a parent that is killed.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _interrupt(*_: object) -> None:
    """Handle a signal in a worker: give up the file under way, and start no other.

    This raises only once, so that nothing interrupts the removal of half-written files. It never
    raises between files, which would leave the pool's queue locked. A signal mask is no guard
    there: any thread may get a signal.
    """
    global _job
    is_first_signal = _job is not None
    _job = None
    if is_first_signal and _is_working:
        raise KeyboardInterrupt


def _terminate(*_: object) -> None:
    """Handle SIGTERM in a worker: give up the file under way, and then end the process.

    A pool that has lost one worker sends this to the others, and waits until they have ended.
    """
    global _is_terminated
    _is_terminated = True
    if not _is_working:
        os._exit(1)
    _interrupt()


def _work(path: Path, place: Place) -> Result | None:
    """Carry out a task in a worker, or return None if the worker has been interrupted."""
    global _is_working
    try:
        _is_working = True
        return carry_out(_job, path, place) if _job else None
    finally:
        _is_working = False
        if _is_terminated:
            os._exit(1)
