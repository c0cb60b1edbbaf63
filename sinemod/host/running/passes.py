"""Carries out passes over a recording of any length: a segment at a time, on several threads."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

from sinemod.host.running.cutting import Cutter
from sinemod.host.running.plan import Pass
from sinemod.host.running.segment import SegmentWork, Unchanged
from sinemod.host.running.state import RunState
from sinemod.host.running.threads import in_order
from sinemod.io.scratch import Store
from sinemod.model.audio import Audio
from sinemod.model.protocols import Tracked
from sinemod.model.timeline import Segmented, Span


class Outlet(Protocol):
    """Takes the sound of some steps as it is made, which spares storing it."""

    @property
    def steps(self) -> set[str]:
        """The steps whose sound it takes."""

    def take(self, pieces: Mapping[str, Audio], length: int) -> bool:
        """Take the next piece of each step, or else drop all that was taken and return False.

        `length` is that of the whole sound, in samples.
        """


class Passes:
    """Runs passes, and puts what they make into the run's state."""

    def __init__(self, state: RunState, threads: int, segment_s: float | None) -> None:
        self._state = state
        self._threads = threads
        self.cutter = Cutter(state.source.rate, state.source.channels, segment_s)

    def run(
        self, passes: Sequence[Pass], kept: set[str], outlet: Outlet | None = None
    ) -> Iterator[float]:
        """Run the passes, and yield after each segment how many of them are done, as a fraction.

        Of what they store, only the `kept` values stay. The last pass gives its sound to the
        `outlet` if it can.
        """
        stores = self._state.stores
        for done, current in enumerate(passes):
            later = passes[done + 1 :]
            can_stream = outlet is not None and not later and self._can_stream(current, outlet)
            prepared = self._state.prepared(current)
            for fraction in self._run_pass(prepared, outlet if can_stream else None):
                yield done + fraction
            still_needed = {name for other in later for name in (*other.loads, other.timeline)}
            for name in set(stores) - kept - still_needed:
                del stores[name]

    def _can_stream(self, current: Pass, outlet: Outlet) -> bool:
        """Tell whether a pass can feed the outlet. Moved sound has no length until it is done."""
        if not outlet.steps or not outlet.steps <= current.keeps:
            return False
        return not any(map(self._retimes, outlet.steps))

    def _run_pass(self, current: Pass, outlet: Outlet | None) -> Iterator[float]:
        state = self._state
        work = SegmentWork(current, state)
        length = state.lengths[current.timeline]
        has_surveys = any(step.stage.surveys for step in current.steps)
        segments = self.cutter.segments(
            length, current.ranges_s, whole_blocks=has_surveys, context_s=work.context_s
        )
        for name in [*current.keeps, *(step.name for step in current.active_surveys)]:
            state.stores[name] = Store(state.scratch)

        streamed = outlet.steps if outlet else set()
        taken = 0  # how many segments the outlet has taken
        previous: dict[str, Any] = {}
        for done, (span, values) in enumerate(in_order(work, segments, self._threads), 1):
            if outlet and taken == done - 1:
                pieces = {name: self._piece(values[name], span) for name in streamed}
                if outlet.take(pieces, length):
                    taken = done
            to_store = current.keeps - streamed if taken == done else current.keeps
            self._collect(current, to_store, values, previous, span)
            values.clear()  # or they would stay in memory while the next segment is made
            yield done / len(segments)

        if taken < len(segments):
            # An outlet that refused a piece has dropped those before it, so they are made again.
            for span, values in in_order(work, segments[:taken], self._threads):
                for name in streamed:
                    self._store(name, values[name], span)
        for name in filter(self._retimes, current.keeps):
            state.lengths[state.graph.timeline_of(name)] = state.stores[name].length
        for step in current.active_surveys:
            state.end_survey(step)

    def _collect(
        self,
        current: Pass,
        to_store: set[str],
        values: dict[str, Any],
        previous: dict[str, Any],
        span: Span,
    ) -> None:
        """Put away one segment's values. `previous` has the last segment's that have tracks."""
        for name in current.shows:
            value = self._continued(name, values[name], previous, span)
            if isinstance(value, Segmented):
                value = value.part(span.start, span.stop)
            self._state.unstored[name].append(value)
        for step in current.active_surveys:
            for evidence in values[step.name]:
                self._state.stores[step.name].append(evidence)
        for name in to_store:
            self._store(name, self._continued(name, values[name], previous, span), span)

    def _continued(self, name: str, value: Any, previous: dict[str, Any], span: Span) -> Any:
        """Let a value with tracks go on from the previous segment's, and take that one's place."""
        if not issubclass(type(value), Tracked):
            return value
        if name in previous:
            start = value.grid.start if self._retimes(name) else span.start
            value = value.continuing(previous[name], start)
        previous[name] = value
        return value

    def _piece(self, value: Audio | Unchanged, span: Span) -> Audio:
        if isinstance(value, Unchanged):
            return self._state.reader(value.name).read(span.start, span.stop)
        return value.crop(span.start, span.stop)

    def _store(self, name: str, value: Any, span: Span) -> None:
        store = self._state.stores[name]
        if isinstance(value, Unchanged):
            store.borrow(self._state.reader(value.name).read, span.start, span.stop)
        elif self._retimes(name):
            # It has no context to be cut off, and says itself where it lies.
            place = getattr(value, "grid", value)
            store.append(value, place.stop)
        else:
            store.append(value.crop(span.start, span.stop), span.stop)

    def _retimes(self, name: str) -> bool:
        return self._state.graph.steps[name].stage.retimes
