"""Long work on a thread of its own, which the page watches and may cancel."""

import threading
import time
from collections.abc import Callable
from typing import Any

from sinemod.errors import described

# Until this share is done and this time has passed, an estimate of the time left would be wild.
_ESTIMATE_FROM_FRACTION = 0.02
_ESTIMATE_FROM_S = 1


class Cancelled(BaseException):
    """Ends the work of a cancelled task. It is no `Exception`, so no handler of errors takes it."""


class Task:
    """Work that begins at once. `work` is given the task, and calls its `progress` often."""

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
        """Note the share of the work that is done. Raises `Cancelled` if the task is cancelled."""
        self._fraction = fraction
        self.wait(0)

    def wait(self, seconds: float) -> None:
        """Pause the work. Raises `Cancelled` as soon as the task is cancelled."""
        if self._cancelled.wait(seconds):
            raise Cancelled

    def cancel(self, *, wait: bool = False) -> None:
        """End the work at its next `progress` or `wait`. With `wait`, return once it has ended."""
        self._cancelled.set()
        if wait:
            self._thread.join()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def status(self) -> dict[str, Any]:
        """Describe the task for the page."""
        running = self.running  # read first: once the thread has ended, all the rest is final
        fraction = self._fraction
        spent_s = time.monotonic() - self._began_s
        left_s = None
        if fraction > _ESTIMATE_FROM_FRACTION and spent_s > _ESTIMATE_FROM_S:
            left_s = round(spent_s * (1 - fraction) / fraction)
        return {
            "running": running,
            "fraction": fraction,
            "left_s": left_s,
            "error": self._error,
            "cancelled": self._cancelled.is_set() and fraction < 1,
        }
