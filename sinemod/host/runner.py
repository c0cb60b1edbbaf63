"""Runs a graph over a recording of any length: in passes, a segment at a time, on several threads."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from sinemod.host import calls, segments
from sinemod.host.graph import INPUT, Graph, Step
from sinemod.host.plan import Pass, plan_passes
from sinemod.io.scratch import Store
from sinemod.io.source import Source
from sinemod.model.audio import Audio
from sinemod.model.peaks import FrameGrid, Peaks
from sinemod.model.timeline import Span, Timed, TimeRange

BLOCK_S = 10
"""Surveys see blocks of this length whatever the segments are, so their results cannot depend on the segments."""
_SEGMENT_VALUES = 2_000_000
"""Samples times channels in a segment by default: enough to dwarf the context, and little enough for memory."""


@runtime_checkable
class _Finding(Protocol):
    def describe(self) -> str: ...


class _Unchanged(NamedTuple):
    """Stands for a segment of audio that a step passed through, and that need not be stored again."""

    name: str


class Runner(ExitStack):
    """One run of a graph on one source. Leaving it as a context frees the scratch files."""

    def __init__(self, graph: Graph, source: Source, *, jobs: int, segment_s: float | None, scratch: Path | None):
        super().__init__()
        self._graph, self._source, self._jobs, self._scratch = graph, source, jobs, scratch
        fitting = min(max(_SEGMENT_VALUES / source.channels / source.rate, BLOCK_S), 2 * BLOCK_S)
        self._segment_s = segment_s or fitting
        self._stores: dict[str, Store] = {}
        self.callback(self._stores.clear)
        self._wholes: dict[str, Any] = {}
        self._shown: dict[str, list[Any]] = defaultdict(list)

    def run(self, progress: Callable[[float], None]) -> None:
        passes = plan_passes(self._graph)
        outputs = self._graph.results
        for done, current in enumerate(passes):
            for fraction in self._run_pass(current):
                progress((done + fraction) / len(passes))
            for name in current.loads - outputs - {INPUT}:
                if not any(name in later.loads or name == later.timeline for later in passes[done + 1 :]):
                    del self._stores[name]
        for name in filter(self._graph.is_whole, outputs):
            self._whole(name)

    def pieces(self, name: str) -> Sequence[Any]:
        """An output step's result, as pieces in time order."""
        if name == INPUT:
            store = Store(self._scratch)
            for (span,) in self._segments(self._source.length, whole_blocks=False):
                store.borrow(self._source.read, span.start, span.stop)
            return store
        return [self._whole(name)] if self._graph.is_whole(name) else self._stores[name]

    def joined(self, name: str) -> Any:
        """A result for the whole recording, in memory."""
        if name in self._shown:
            return segments.joined(self._shown[name])
        pieces = self.pieces(name)
        return type(pieces[0]).join(list(pieces)) if isinstance(pieces[0], Timed) else pieces[0]

    def moved(self, name: str, sample: int) -> int:
        """Where a sample of the input lies in a step's result."""
        timeline = self._graph.timeline_of(name)
        if timeline == INPUT:
            return sample
        step, rate = self._graph.steps[timeline], self._source.rate
        wholes = {port: self._whole(source) for port, source in step.inputs.items() if self._graph.is_whole(source)}
        time_s = np.array([self.moved(step.timeline, sample) / rate])
        return max(0, round(step.stage.moved(time_s, wholes | step.options)[0] * rate))

    def wholes(self) -> dict[str, Any]:
        """The results for the whole recording, in the graph's order."""
        return {name: self._wholes[name] for name in self._graph.steps if name in self._wholes}

    def findings(self) -> dict[str, str]:
        """What the surveys' results say of themselves."""
        surveyed = {name: value for name, value in self.wholes().items() if self._graph.steps[name].stage.surveys}
        texts = {name: value.describe() for name, value in surveyed.items() if isinstance(value, _Finding)}
        return {name: text for name, text in texts.items() if text}

    def _run_pass(self, current: Pass) -> Iterator[float]:
        current = replace(current, steps=[self._on_its_timeline(step) for step in current.steps])
        length = self.reader(current.timeline).length
        surveys = [step for step in current.steps if step.stage.surveys]
        wholes = {n: self._whole(n) for s in current.steps for n in s.inputs.values() if self._graph.is_whole(n)}
        for name in [*current.keeps, *(step.name for step in surveys)]:
            self._stores[name] = Store(self._scratch)
        previous: dict[str, Any] = {}
        parts, context_s = self._segments(length, whole_blocks=bool(surveys)), self._context_s(current)
        computed = self._in_order(lambda blocks: self._compute(current, blocks, context_s, wholes), parts)
        for done, (span, values) in enumerate(computed, 1):
            for name in current.shows:
                value = previous[name] = segments.continued(values[name], previous.get(name), span)
                self._shown[name].append(segments.cropped(value, span))
            for step in surveys:
                for evidence in values[step.name]:
                    self._stores[step.name].append(evidence)
            for name in current.keeps:
                value = values[name]
                if isinstance(value, _Unchanged):
                    self._stores[name].borrow(self.reader(value.name).read, span.start, span.stop)
                    continue
                if hasattr(value, "continuing"):
                    value = previous[name] = segments.continued(value, previous.get(name), span)
                if self._graph.steps[name].stage.retimes:
                    self._stores[name].append(value, value.stop)
                else:
                    self._stores[name].append(value.crop(span.start, span.stop), span.stop)
            yield done / len(parts)
        for step in surveys:
            inputs = {port: wholes[step.inputs[port]] for port in step.stage.whole_ports if port in step.inputs}
            with calls.blaming(step):
                result = step.stage.combine(self._stores[step.name], inputs | step.options, self._all(length))
            self._wholes[step.name] = calls.checked(step, result, ())

    def _context_s(self, current: Pass) -> float:
        """What the stages declare, and some frames of any peaks that are read, whose hop no stage can know."""
        framed = [name for name in current.loads if issubclass(self._graph.type_of(name), Peaks)]
        hops_s = [self.reader(name).read(0, 0).grid.hop_s for name in framed]
        return current.context_s + FrameGrid.CONTEXT_FRAMES * max(hops_s, default=0)

    def _on_its_timeline(self, step: Step) -> Step:
        """The step with its time ranges, which are given in the input's time, moved as its sound has been."""
        rate, length = self._source.rate, self._source.length

        def moved_s(time_s: float) -> float:
            inside_s = min(time_s, length / rate)  # what lies past the end stays as far past it
            return self.moved(step.timeline, round(inside_s * rate)) / rate + time_s - inside_s

        ranges = {
            name: TimeRange(moved_s(value.start_s), moved_s(value.stop_s), value)
            for name, value in step.options.items()
            if isinstance(value, TimeRange) and step.timeline != INPUT
        }
        return replace(step, options=step.options | ranges)

    def _compute(
        self, current: Pass, blocks: list[Span], context_s: float, wholes: dict[str, Any]
    ) -> tuple[Span, dict[str, Any]]:
        """Run a pass's steps on one segment, and return the values that outlive it."""
        span = Span(blocks[0].start, blocks[-1].stop, blocks[0].length, blocks[0].rate)
        start, stop = _padded(span, context_s)
        values = {name: _cropped(value, start, stop) for name, value in wholes.items()}
        loaded = {name: self.reader(name).read(start, stop) for name in current.loads}
        values |= loaded
        last_use = {name: step for step in current.steps for name in step.inputs.values()}
        for step in current.steps:
            inputs = {port: values[name] for port, name in step.inputs.items()}
            if step.stage.surveys:
                values[step.name] = [_gather(step, inputs, block) for block in blocks]
            else:
                values[step.name] = calls.apply(step, inputs, span, heard=self._graph.becomes_sound(step.name))
            for name in set(step.inputs.values()) - current.keeps - current.shows:
                if last_use[name] is step:
                    del values[name]
        for name in current.keeps:
            values[name] = next(
                (_Unchanged(n) for n, v in loaded.items() if _same(v, values[name], span)), values[name]
            )
        return span, values

    def _whole(self, name: str) -> Any:
        if name not in self._wholes:
            step = self._graph.steps[name]
            inputs = {port: self._whole(source) for port, source in step.inputs.items()}
            self._wholes[name] = calls.apply(step, inputs, self._all(self._source.length))
        return self._wholes[name]

    def reader(self, name: str) -> Source | Store:
        return self._source if name == INPUT else self._stores[name]

    def _all(self, length: int) -> Span:
        return Span(0, length, length, self._source.rate)

    def _segments(self, length: int, *, whole_blocks: bool) -> list[list[Span]]:
        """Each segment as its blocks. A short remainder joins the last block."""
        rate = self._source.rate
        size = BLOCK_S * rate if whole_blocks else max(1, round(self._segment_s * rate))
        edges = [*range(0, max(1, length - size // 2), size), length]
        blocks = [Span(start, stop, length, rate) for start, stop in pairwise(edges)]
        count = max(1, int(self._segment_s // BLOCK_S)) if whole_blocks else 1
        return [blocks[first : first + count] for first in range(0, len(blocks), count)]

    def _in_order(self, work: Callable[[list[Span]], Any], parts: list[list[Span]]) -> Iterator[Any]:
        """Like `map`, with only as many segments under way as keep the threads busy."""
        pool = ThreadPoolExecutor(self._jobs)
        pending: deque[Future[Any]] = deque()
        try:
            for segment in parts:
                pending.append(pool.submit(work, segment))
                if len(pending) > self._jobs:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


def _padded(span: Span, context_s: float) -> tuple[int, int]:
    context = math.ceil(context_s * span.rate)
    return max(0, span.start - context), min(span.length, span.stop + context)


def _same(first: Any, second: Any, span: Span) -> bool:
    """Whether two values are the very same samples in memory."""
    if not (
        isinstance(first, Audio) and isinstance(second, Audio) and np.may_share_memory(first.samples, second.samples)
    ):
        return False
    places = [audio.crop(span.start, span.stop).samples.__array_interface__ for audio in (first, second)]
    return places[0] == places[1] and (second.start, second.stop) in (
        (first.start, first.stop),
        (span.start, span.stop),
    )


def _cropped(value: Any, start: int, stop: int) -> Any:
    return value.crop(start, stop) if isinstance(value, Timed) else value


def _gather(step: Step, inputs: dict[str, Any], block: Span) -> Any:
    visible = {port: _cropped(value, *_padded(block, step.context_s)) for port, value in inputs.items()}
    with calls.blaming(step):
        return step.stage.apply(visible | step.options, block)
