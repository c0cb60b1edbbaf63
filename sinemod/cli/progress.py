"""The progress bar, which is a plugin that listens to run events, and the notice of compiling."""

import sys
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, Self, TypeVar

from numba.core import event

from sinemod.host.plugins.hooks import hookimpl

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")

_COMPILING = "Compiling the inner loops for this machine. They are cached where that is possible."
_LOOPS_PER_LINE = 10  # where there is no bar to count them


class ProgressBar(event.Listener):  # type: ignore[misc]
    """A bar on standard error, which shows on a terminal only, while it is entered as a context.

    It also listens to numba, and tells the user when loops are being compiled.
    """

    def __init__(self) -> None:
        self._bar: Progress | None = None
        self._name = ""
        self._compiled = 0

    def __enter__(self) -> Self:
        event.register("numba:compile", self)
        return self

    def __exit__(self, *_: object) -> None:
        event.unregister("numba:compile", self)
        self._hide()

    def hidden_between(self, items: Iterable[T]) -> Iterator[T]:
        """Take the bar away whenever an item is ready, so that it can be printed."""
        for item in items:
            self._hide()
            yield item

    @hookimpl
    def sinemod_started(self, name: str) -> None:
        """Begin a new bar for the recording of this name."""
        self._hide()
        if sys.stderr.isatty():
            from rich.console import Console
            from rich.markup import escape
            from rich.progress import Progress

            self._bar = Progress(console=Console(stderr=True), transient=True)
            self._name = escape(name)
            self._bar.add_task(self._name, total=1)
            self._bar.start()

    @hookimpl
    def sinemod_progress(self, fraction: float) -> None:
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=fraction, description=self._name)

    def on_start(self, _: Any) -> None:
        """Count a function that numba begins to compile."""
        self._compiled += 1
        if self._compiled == 1:
            print(_COMPILING, file=sys.stderr)
        if bar := self._bar:
            description = f"{self._name}: compiling loop {self._compiled}"
            bar.update(bar.task_ids[0], description=description)
        elif self._compiled % _LOOPS_PER_LINE == 0:
            print(f"Compiling loop {self._compiled}.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        """Do nothing when a function has been compiled. numba requires this method."""

    def _hide(self) -> None:
        if self._bar:
            self._bar.stop()
        self._bar = None
