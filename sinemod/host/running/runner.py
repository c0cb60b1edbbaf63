"""One run of a graph on one source: the surveys, the user's edits, and then the results."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.host.recipes.edits import check_inside
from sinemod.host.recipes.graph import INPUT
from sinemod.host.running.account import Account
from sinemod.host.running.cache import Cache
from sinemod.host.running.holdings import Holdings
from sinemod.host.running.passes import Outlet, Passes
from sinemod.host.running.plan import Pass, plan_passes, pruned
from sinemod.host.running.stretch import narrowed
from sinemod.host.running.threads import one_blas_thread
from sinemod.host.spans import Range
from sinemod.model.audio import Audio
from sinemod.model.timeline import Segmented, Timed, TimeRange

_SAME_PLACE_S = 0.03  # less than the margin with which a stretch is made


class Runner(ExitStack):
    """With a `stretch`, the results are of that part of the input. Leaving it as a context frees the scratch files."""

    def __init__(
        self, held: Holdings, stretch: TimeRange | None, jobs: int, segment_s: float | None = None
    ) -> None:
        super().__init__()
        graph = held.graph
        source = held.source
        self.graph = graph
        self.source = source
        self.stretch = stretch
        self.jobs = jobs
        self._held = held
        self._passes = Passes(held, jobs, segment_s)
        self.doubts: list[str] = []
        """Warnings that a list may be another recording's."""
        self._plan = plan_passes(graph)
        planned = (step for current in self._plan for step in current.steps)
        self._surveys = [
            step for step in planned if step.stage.surveys and step.name not in graph.audits
        ]
        self._timed = {*graph.audits, *(name for name in graph.results if not graph.is_whole(name))}
        needed = graph.needed
        self._sources = [name for name in graph.steps if name in needed]
        self.callback(held.stores.clear)
        check_inside(graph.edits, source.name, held.duration_s, source.channels)
        if stretch and stretch.start_s >= held.duration_s:
            times = f"starts at {stretch.start_s:g} s, but it ends at {held.duration_s:.2f} s"
            raise InputError(f"{source.name}: the stretch {times}")

    @one_blas_thread()
    def run(
        self, progress: Callable[[float], None], cache: Cache | None, outlet: Outlet | None
    ) -> None:
        """Make the results. Only a stretch uses cached surveys: a whole result never depends on an earlier run.

        What the `outlet` takes cannot be read from the runner.
        """
        graph = self.graph
        passes = self._passes
        results = self.graph.results
        if cache and self.stretch:
            for step in self._surveys:
                if (value := cache.load(step, self._held.bending(step))) is not None:
                    self._held.wholes[step.name] = value
        missing = [step for step in self._surveys if step.name not in self._held.wholes]
        first = self._plan
        second = []
        if self.stretch or graph.edits:
            first = pruned(self._plan, graph, {step.name for step in missing})
            second = self._last_passes()
        count = len(first) + len(second)
        outlet = None if self.stretch else outlet
        for done in passes.run(first, set() if second else results, None if second else outlet):
            progress(done / count)
        if cache:
            for step in missing:
                cache.save(step, self._held.bending(step), self._held.wholes[step.name])
            cache.trim()

        if self.stretch or graph.edits:
            self._overrule()
        for done in passes.run(self._narrowed(second) if self.stretch else second, results, outlet):
            progress((len(first) + done) / count)
        # Which also makes any whole result that no pass has needed.
        self._held.ledger.take_in(self._sources)

    def survey_near(self, cache: Cache, near_s: Range) -> None:
        """Prepare to `render`. A survey that the cache lacks sees only this stretch, or those that its options name."""
        for step in self._surveys:
            if (value := cache.load(step, self._held.bending(step))) is not None:
                self._held.wholes[step.name] = value
                continue
            named = [
                (r.start_s, r.stop_s) for r in step.options.values() if isinstance(r, TimeRange)
            ]
            passes = narrowed(
                pruned(self._plan, self.graph, {step.name}),
                self._held,
                {step.name: named or [near_s]},
            )
            deque(self._passes.run(passes, set(), None), 0)
        self._overrule()

    def render(self, stretch: TimeRange) -> None:
        """Make the results of another stretch, in the place of the last one's."""
        self.stretch = stretch
        deque(self._passes.run(self._narrowed(self._last_passes()), self.graph.results, None), 0)

    def _overrule(self) -> None:
        sources = [name for name in self._sources if name not in self.graph.audits]
        self._held.ledger.overrule(sources, self.graph.edits)

    def _last_passes(self) -> list[Pass]:
        """Return the passes that make the results, when the surveys are known."""
        return pruned(self._plan, self.graph, self._timed)

    def _narrowed(self, passes: list[Pass]) -> list[Pass]:
        return narrowed(passes, self._held, {name: [self.stretch_s] for name in self._timed})

    def length(self, name: str) -> int:
        """Return the length of all of a step's result, in samples."""
        return self._held.lengths[self.graph.timeline_of(name)]

    @property
    def stretch_s(self) -> Range:
        stretch = self.stretch or TimeRange()
        return stretch.start_s, min(stretch.stop_s, self._held.duration_s)

    def extent(self, name: str) -> tuple[int, int]:
        """Return the first sample of a step's result that the run gives, and the one after its last.

        Where the sound has hardly moved, as when wow is corrected, these are the very samples that
        the times name.
        """
        length = self.length(name)
        named = np.multiply(self.stretch_s, self.source.rate)
        moved = self.position(name, self.stretch_s)
        edges = np.where(np.abs(moved - named) < _SAME_PLACE_S * self.source.rate, named, moved)
        start, stop = (min(round(edge), length) for edge in edges.tolist())
        return start if self.stretch_s[0] else 0, stop if self.stretch_s[
            1
        ] < self._held.duration_s else length

    def position(self, name: str, time_s: Any) -> Array:
        """Find where times of the input lie in a step's result, in samples."""
        return self._held.timelines.moved_s(self.graph.timeline_of(name), time_s) * self.source.rate

    def in_input_s(self, name: str, time_s: Any) -> Array:
        """Find where times of a step's result lie in the input."""
        return self._held.timelines.in_input_s(self.graph.timeline_of(name), time_s)

    def read(self, name: str, start: int, stop: int) -> Any:
        return self._held.reader(name).read(start, stop)

    def pieces(self, name: str) -> Sequence[Any]:
        """Return an output step's result as pieces in time order."""
        if self.graph.is_whole(name):
            value = self._held.whole(name)
            timeline = self.graph.timeline_of(name)
            if self.stretch and hasattr(value, "during"):
                value = value.during(
                    *self._held.timelines.moved_s(timeline, self.stretch_s).tolist()
                )
            return [value]
        if self.stretch or name == INPUT:
            return self._held.borrowed(name, *self.extent(name), self._passes.cutter)
        return self._held.stores[name]

    def joined(self, name: str) -> Any:
        """Return a step's result in memory."""
        if shown := self._held.shown.get(name):
            if not isinstance(shown[0], Segmented):
                return list(shown)
            return type(shown[0]).of_parts([piece.part(*self.extent(name)) for piece in shown])
        pieces = self.pieces(name)
        return type(pieces[0]).join(list(pieces)) if isinstance(pieces[0], Timed) else pieces[0]

    def values(self, steps: dict[str, str], *, flat: bool) -> dict[str, Any]:
        """Return each name's value, with audio as an array. With `flat`, mono audio is shaped (samples,)."""
        values = {name: self.joined(step) for name, step in steps.items()}
        sounds = {name: value for name, value in values.items() if isinstance(value, Audio)}
        return values | {
            name: a.samples[:, 0] if flat and a.channels == 1 else a.samples
            for name, a in sounds.items()
        }

    def wholes(self) -> dict[str, Any]:
        """Return the results for the whole recording, in the graph's order."""
        return {
            name: self._held.wholes[name] for name in self.graph.steps if name in self._held.wholes
        }

    def account(self, *, mending: bool = True) -> Account:
        """Give an account of the run. Without `mending`, it only says what was found."""
        return Account(self._held, self.stretch_s, mending)
