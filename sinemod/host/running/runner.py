"""One run of a graph on one source: the surveys, and then the results."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.host.recipes.graph import INPUT, Step
from sinemod.host.running.cache import Cache
from sinemod.host.running.passes import Outlet, Passes
from sinemod.host.running.plan import Pass, plan_passes, pruned
from sinemod.host.running.state import RunState
from sinemod.host.running.stretch import narrowed
from sinemod.host.running.threads import one_blas_thread
from sinemod.host.spans import Range
from sinemod.model.audio import Audio
from sinemod.model.protocols import Excerptable, Timed
from sinemod.model.timeline import Segmented, TimeRange

_SAME_PLACE_S = 0.03  # less than the margin with which a stretch is made


class Runner:
    """Makes a graph's results, and then reads them.

    With a `stretch`, the results are of that part of the input. Leaving the runner as a context
    frees its scratch files.
    """

    def __init__(
        self,
        state: RunState,
        stretch: TimeRange | None,
        threads: int,
        segment_s: float | None = None,
    ) -> None:
        graph = state.graph
        self.graph = graph
        self.source = state.source
        self.stretch = stretch
        self.threads = threads
        self._state = state
        self._passes = Passes(state, threads, segment_s)
        self._plan = plan_passes(graph)
        surveys = [step for current in self._plan for step in current.active_surveys]
        self._surveys = [step for step in surveys if step.name not in graph.audits]
        timed_results = [name for name in graph.results if not graph.is_whole(name)]
        self._last_goals = {*timed_results, *graph.audits}
        """What is left to make when the surveys have ended."""
        if stretch and stretch.start_s >= state.duration_s:
            times = f"starts at {stretch.start_s:g} s, but it ends at {state.duration_s:.2f} s"
            raise InputError(f"{self.source.name}: the stretch {times}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._state.stores.clear()

    @one_blas_thread()
    def run(
        self, progress: Callable[[float], None], cache: Cache | None, outlet: Outlet | None = None
    ) -> None:
        """Make the results. What the `outlet` takes cannot be read from the runner afterwards.

        Only a stretch uses cached surveys, so a whole result never depends on an earlier run.
        """
        state = self._state
        if cache and self.stretch:
            for step in self._surveys:
                self._load(step, cache)
        missing = [step for step in self._surveys if step.name not in state.wholes]

        if self.stretch or state.wrapper.needs_surveys_first:
            self._run_in_two_rounds(missing, progress, cache, outlet)
        else:
            for done in self._passes.run(self._plan, self.graph.results, outlet):
                progress(done / len(self._plan))
            self._save(missing, cache)

        needed = self.graph.needed
        for name, step in self.graph.steps.items():
            if step.whole and name in needed:
                state.whole(name)  # which makes any that no pass has used

    def _run_in_two_rounds(
        self,
        surveys: list[Step],
        progress: Callable[[float], None],
        cache: Cache | None,
        outlet: Outlet | None,
    ) -> None:
        """Run the surveys over all of the recording, and only then make the results."""
        first = pruned(self._plan, self.graph, {step.name for step in surveys})
        second = self._last_passes()
        count = len(first) + len(second)
        for done in self._passes.run(first, set()):
            progress(done / count)
        self._save(surveys, cache)
        self._state.wrapper.after_surveys()
        if self.stretch:
            second = self._narrowed(second)
            outlet = None
        for done in self._passes.run(second, self.graph.results, outlet):
            progress((len(first) + done) / count)

    def survey_near(self, cache: Cache, near_s: Range) -> None:
        """Prepare to `render`, quickly and perhaps roughly.

        A survey that the cache lacks sees only this stretch, or those that its options name.
        """
        for step in self._surveys:
            if self._load(step, cache):
                continue
            options = step.options.values()
            ranges = [value for value in options if isinstance(value, TimeRange)]
            ranges_s = [(named.start_s, named.stop_s) for named in ranges] or [near_s]
            passes = pruned(self._plan, self.graph, {step.name})
            self._run_quietly(narrowed(passes, self._state, {step.name: ranges_s}), set())
        self._state.wrapper.after_surveys()

    def render(self, stretch: TimeRange) -> None:
        """Make the results of another stretch, in the place of the last one's."""
        self.stretch = stretch
        self._run_quietly(self._narrowed(self._last_passes()), self.graph.results)

    def _run_quietly(self, passes: list[Pass], kept: set[str]) -> None:
        for _ in self._passes.run(passes, kept):
            pass

    def _load(self, survey: Step, cache: Cache) -> bool:
        """Take a survey's result from the cache, and tell whether it was there."""
        value = cache.load(survey)
        if value is not None:
            self._state.wholes[survey.name] = value
        return value is not None

    def _save(self, surveys: Iterable[Step], cache: Cache | None) -> None:
        if cache:
            for step in surveys:
                cache.save(step, self._state.wholes[step.name])
            cache.trim()

    def _last_passes(self) -> list[Pass]:
        """Return the passes that make the results, when the surveys are known."""
        return pruned(self._plan, self.graph, self._last_goals)

    def _narrowed(self, passes: list[Pass]) -> list[Pass]:
        return narrowed(passes, self._state, {name: [self.stretch_s] for name in self._last_goals})

    @property
    def stretch_s(self) -> Range:
        """The part of the input that the results are of."""
        stretch = self.stretch or TimeRange()
        return stretch.start_s, min(stretch.stop_s, self._state.duration_s)

    def length(self, name: str) -> int:
        """Return the length of all of a step's result, in samples."""
        return self._state.lengths[self.graph.timeline_of(name)]

    def extent(self, name: str) -> tuple[int, int]:
        """Return the start and stop, in samples, of the part of a step's result that is given.

        Where the sound has hardly moved, as when wow is corrected, these are the very samples that
        the stretch's times name.
        """
        length = self.length(name)
        start_s, stop_s = self.stretch_s
        named = np.multiply(self.stretch_s, self.source.rate)
        moved = self.position(name, self.stretch_s)
        has_hardly_moved = np.abs(moved - named) < _SAME_PLACE_S * self.source.rate
        first, last = np.where(has_hardly_moved, named, moved).tolist()
        start = min(round(first), length) if start_s else 0
        stop = min(round(last), length) if stop_s < self._state.duration_s else length
        return start, stop

    def position(self, name: str, time_s: Any) -> Array:
        """Find where times of the input lie in a step's result, in samples."""
        timeline = self.graph.timeline_of(name)
        return self._state.timelines.moved_s(timeline, time_s) * self.source.rate

    def in_input_s(self, name: str, time_s: Any) -> Array:
        """Find where times of a step's result lie in the input."""
        return self._state.timelines.in_input_s(self.graph.timeline_of(name), time_s)

    def read(self, name: str, start: int, stop: int) -> Any:
        return self._state.reader(name).read(start, stop)

    def pieces(self, name: str) -> Sequence[Any]:
        """Return an output step's result as pieces in time order."""
        state = self._state
        if self.graph.is_whole(name):
            value = state.whole(name)
            if self.stretch and isinstance(value, Excerptable):
                moved_s = state.timelines.moved_s(self.graph.timeline_of(name), self.stretch_s)
                value = value.during(*moved_s.tolist())
            return [value]
        if self.stretch or name == INPUT:
            return state.excerpt(name, *self.extent(name), self._passes.cutter)
        return state.stores[name]

    def joined(self, name: str) -> Any:
        """Return a step's result in memory. One that cannot be joined is a list of its segments."""
        if segments := self._state.unstored.get(name):
            if not isinstance(segments[0], Segmented):
                return list(segments)
            start, stop = self.extent(name)
            return type(segments[0]).of_parts([segment.part(start, stop) for segment in segments])
        pieces = list(self.pieces(name))
        return type(pieces[0]).join(pieces) if isinstance(pieces[0], Timed) else pieces[0]

    def values(self, steps: dict[str, str], *, flat: bool) -> dict[str, Any]:
        """Return the result of each name's step, with audio as an array.

        With `flat`, mono audio is shaped (samples,).
        """
        values = {}
        for name, step in steps.items():
            value = self.joined(step)
            if isinstance(value, Audio):
                value = value.samples[:, 0] if flat and value.channels == 1 else value.samples
            values[name] = value
        return values

    def wholes(self) -> dict[str, Any]:
        """Return the results for the whole recording, in the graph's order."""
        wholes = self._state.wholes
        return {name: wholes[name] for name in self.graph.steps if name in wholes}
