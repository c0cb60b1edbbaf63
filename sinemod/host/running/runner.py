"""One run of a graph on one source: the surveys, the user's edits, and then the results."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any

from sinemod.dsp import Array
from sinemod.errors import InputError
from sinemod.host.recipes.edits import PROTECTED, check_inside
from sinemod.host.recipes.graph import INPUT, Graph
from sinemod.host.running import calls, overruling, segments
from sinemod.host.running.cache import SurveyCache
from sinemod.host.running.passes import Outlet, Passes
from sinemod.host.running.plan import plan_passes, pruned
from sinemod.host.running.stretch import narrowed
from sinemod.io.source import Source
from sinemod.model.repairs import Edits, Repair
from sinemod.model.timeline import Span, Timed, TimeRange

_MOST_TIMES = 8  # in a warning


class Runner(ExitStack):
    """With a `stretch`, the results are of that part of the input. Leaving it as a context frees the scratch files."""

    def __init__(self, graph: Graph, source: Source, passes: Passes, stretch: TimeRange | None) -> None:
        super().__init__()
        self._graph, self._source, self._passes, self.stretch = graph, source, passes, stretch
        self._duration_s = source.length / source.rate
        self._edits = Edits()
        self._plan = plan_passes(graph)
        self.callback(passes.free)
        check_inside(graph.edits, source.name, self._duration_s, source.channels)
        if stretch and stretch.start_s >= self._duration_s:
            raise InputError(
                f"{source.name}: the stretch starts at {stretch.start_s:g} s, but it ends at {self._duration_s:.2f} s"
            )

    def run(self, progress: Callable[[float], None], cache: SurveyCache | None, outlet: Outlet | None) -> None:
        """Only a stretch is made from cached surveys: a whole result never depends on what an earlier run left.

        What the `outlet` takes cannot be read from the runner.
        """
        graph, passes, results = self._graph, self._passes, self._graph.results
        surveys = [step for current in self._plan for step in current.steps if step.stage.surveys]
        surveys = [step for step in surveys if step.name not in graph.audits]
        if cache and self.stretch:
            passes.wholes.update({s.name: value for s in surveys if (value := cache.load(s)) is not None})
        missing = [step for step in surveys if step.name not in passes.wholes]
        first, second = self._plan, []
        if self.stretch or graph.edits:
            first = pruned(self._plan, graph, {step.name for step in missing})
            second = pruned(self._plan, graph, {*graph.audits, *(n for n in results if not graph.is_whole(n))})
        count, outlet = len(first) + len(second), None if self.stretch else outlet
        for done in passes.run(first, Edits(), set() if second else results, None if second else outlet):
            progress(done / count)
        if cache:
            for step in missing:
                cache.save(step, passes.wholes[step.name])
            cache.trim()

        self._edits = overruling.changes(graph.edits, self._found) if graph.edits else Edits()
        if self.stretch:
            reach_s = partial(passes.reach_s, edits=self._edits)
            second = narrowed(second, graph, passes.timelines, self.stretch_s, self._duration_s, reach_s)
        for done in passes.run(second, self._edits, results, outlet):
            progress((len(first) + done) / count)
        for name in filter(graph.is_whole, results):
            passes.whole(name)

    @property
    def stretch_s(self) -> tuple[float, float]:
        stretch = self.stretch or TimeRange()
        return stretch.start_s, min(stretch.stop_s, self._duration_s)

    def extent(self, name: str) -> tuple[int, int]:
        """The samples of a step's result that the run gives."""
        length = self._passes.lengths[self._graph.timeline_of(name)]
        start, stop = (min(round(edge), length) for edge in self.position(name, self.stretch_s).tolist())
        return start if self.stretch_s[0] else 0, stop if self.stretch_s[1] < self._duration_s else length

    def position(self, name: str, time_s: Any) -> Array:
        """Where times of the input lie in a step's result, in samples."""
        return self._passes.timelines.moved_s(self._graph.timeline_of(name), time_s) * self._source.rate

    def read(self, name: str, start: int, stop: int) -> Any:
        return self._passes.reader(name).read(start, stop)

    def pieces(self, name: str) -> Sequence[Any]:
        """An output step's result, as pieces in time order."""
        if self._graph.is_whole(name):
            value, timeline = self._passes.whole(name), self._graph.timeline_of(name)
            if self.stretch and hasattr(value, "during"):
                value = value.during(*self._passes.timelines.moved_s(timeline, self.stretch_s).tolist())
            return [value]
        if self.stretch or name == INPUT:
            return self._passes.borrowed(name, *self.extent(name))
        return self._passes.stored(name)

    def joined(self, name: str) -> Any:
        """A result in memory."""
        if shown := self._passes.shown.get(name):
            span = Span(*self.extent(name), 0, self._source.rate)
            return segments.joined([segments.cropped(piece, span) for piece in shown] if self.stretch else shown)
        pieces = self.pieces(name)
        return type(pieces[0]).join(list(pieces)) if isinstance(pieces[0], Timed) else pieces[0]

    def wholes(self) -> dict[str, Any]:
        """The results for the whole recording, in the graph's order."""
        return {name: self._passes.wholes[name] for name in self._graph.steps if name in self._passes.wholes}

    def findings(self) -> dict[str, str]:
        """What the surveys' results say of themselves."""
        surveyed = {name: value for name, value in self.wholes().items() if self._graph.steps[name].stage.surveys}
        texts = {name: value.describe() for name, value in surveyed.items() if hasattr(value, "describe")}
        return {name: text for name, text in texts.items() if text}

    def concerns(self) -> list[str]:
        """The findings that call for a listen."""
        wholes = self.wholes()
        return [text for name, text in self.findings().items() if getattr(wholes[name], "needs_listen", False)]

    def repairs(self) -> list[Repair]:
        """Those in the stretch, and all that the user decided, in the input's time."""
        failed = set(self._not_carried_out())
        rows = overruling.as_edited(self._found, self._edits, self._holders, self._source.channels)
        rows = [row._replace(done=False, edited=False) if row in failed else row for row in rows]
        for stretch in self._edits.protected:
            rows.append(stretch._replace(end_s=min(stretch.end_s, self._duration_s), kind=PROTECTED, edited=True))
        return sorted((row for row in rows if row.edited or self._within(row)), key=lambda row: row.start_s)

    def warnings(self) -> list[str]:
        """A row that has a size was listed by some run, and one that has none was written by the user."""
        unmatched = overruling.unmatched(self._edits, self._found, self._holders) if self._edits.rows else []
        idle = [row for row in unmatched if not row.done and math.isnan(row.size_db)]
        foreign = [row for row in unmatched if row.done and not math.isnan(row.size_db)]
        cases = {
            "these edits changed nothing": self._not_carried_out() + idle,
            "the edits ask for repairs that were listed with other settings or for another recording": foreign,
        }
        return [f"{text}: {_named(rows)}" for text, rows in cases.items() if rows]

    @property
    def _holders(self) -> dict[str, Sequence[str]]:
        return {kinds[0]: kinds for step in self._graph.steps.values() if (kinds := step.stage.repairs)}

    def _not_carried_out(self) -> list[Repair]:
        return [r for r in self._edits.rows if r.done and self._within(r) and r not in self._passes.carried_out]

    def _within(self, row: Repair) -> bool:
        return row.start_s <= self.stretch_s[1] and row.end_s >= self.stretch_s[0]

    @cached_property
    def _found(self) -> list[Repair]:
        """What the repairs do and suspect when they are not overruled."""
        timelines, rate, rows = self._passes.timelines, self._source.rate, []
        for step in {
            step.name: step for current in self._plan for step in current.steps if step.stage.repairs
        }.values():
            length = round(float(timelines.moved_s(step.timeline, self._duration_s)) * rate)
            listed = calls.listed(step, self._passes.whole_inputs(step), Span(0, length, length, rate))
            rows += timelines.in_input(step.timeline, listed)
        return rows


def _named(rows: Sequence[Repair]) -> str:
    more = f" and {len(rows) - _MOST_TIMES} more" * (len(rows) > _MOST_TIMES)
    return ", ".join(f"{row.kind} at {row.start_s:.2f} s" for row in rows[:_MOST_TIMES]) + more
