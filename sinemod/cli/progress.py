"""The progress bar, which is a plugin that listens to run events."""

import sys
from typing import TYPE_CHECKING

from sinemod.host.hooks import hookimpl

if TYPE_CHECKING:
    from rich.progress import Progress


class ProgressBar:
    """Shows on a terminal only. Leaving it as a context takes the bar away."""

    def __init__(self) -> None:
        self._bar: Progress | None = None

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()
        self._bar = None

    @hookimpl
    def sinemod_started(self, name: str) -> None:
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            self._bar = Progress(console=Console(stderr=True), transient=True)
            self._bar.add_task(escape(name), total=1)
            self._bar.start()

    @hookimpl
    def sinemod_progress(self, fraction: float) -> None:
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=fraction)
