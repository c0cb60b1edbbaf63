"""Long work on a thread of its own, which the page watches and may cancel."""

import threading
import time
from collections.abc import Callable
from typing import Any

from sinemod.errors import described


class Cancelled(BaseException):
    """This is no `Exception`, so that no handler of errors takes it for one."""


class Task:
    """`work` is given the task, and calls its `progress` often."""

    def __init__(self, work: Callable[["Task"], None]) -> None:
        self._fraction = 0.0
        self._error = ""
        self._began_s = time.monotonic()
        self._cancelled = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        self._thread.start()

    def _run(self, work: Callable[["Task"], None]) -> None:
        try:
            work(self)
            self._fraction = 1.0
        except Cancelled:
            pass
        except Exception as error:
            self._error = described(error)

    def progress(self, fraction: float) -> None:
        self._fraction = fraction
        self.wait(0)

    def wait(self, seconds: float) -> None:
        if self._cancelled.wait(seconds):
            raise Cancelled

    def cancel(self, *, wait: bool = False) -> None:
        self._cancelled.set()
        if wait:
            self._thread.join()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def status(self) -> dict[str, Any]:
        running = self.running
        fraction = self._fraction
        spent_s = time.monotonic() - self._began_s
        left_s = (
            round(spent_s * (1 - fraction) / fraction) if fraction > 0.02 and spent_s > 1 else None
        )
        cancelled = self._cancelled.is_set() and fraction < 1
        return {
            "running": running,
            "fraction": fraction,
            "left_s": left_s,
            "error": self._error,
            "cancelled": cancelled,
        }
