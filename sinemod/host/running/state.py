"""What the passes over one source have made so far."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sinemod.host.recipes.graph import INPUT, Graph, Step
from sinemod.host.running import calls
from sinemod.host.running.cutting import Cutter
from sinemod.host.running.plan import Pass
from sinemod.host.running.timelines import Timelines
from sinemod.host.running.wrapper import StepWrapper
from sinemod.io.scratch import Store
from sinemod.io.source import Source
from sinemod.model.timeline import Span


class RunState:
    """The values of one run of a graph on a source.

    Scratch files go into the folder `scratch`. With `keeps_evidence`, what each survey has gathered
    stays, so that it can be combined again with other options.
    """

    def __init__(
        self,
        graph: Graph,
        source: Source,
        scratch: Path | None,
        wrapper: StepWrapper,
        *,
        keeps_evidence: bool = False,
    ) -> None:
        self.graph = graph
        self.source = source
        self.scratch = scratch
        self.wrapper = wrapper
        self._keeps_evidence = keeps_evidence
        self.duration_s = source.length / source.rate
        self.stores: dict[str, Store] = {}
        """The values that lie in scratch files, by step."""
        self.wholes: dict[str, Any] = {}
        """The results for the whole recording, by step."""
        self.unstored: dict[str, list[Any]] = defaultdict(list)
        """The segments of the values that the user keeps and that cannot be stored, by step."""
        self.evidence: dict[str, Store] = {}
        self.lengths = {INPUT: source.length}
        """The length of each timeline that has been made, in samples."""
        whole_span = self._span(source.length)
        self.timelines = Timelines(graph, whole_span, self.whole_inputs, wrapper.supplied)

    def reader(self, name: str) -> Source | Store:
        return self.source if name == INPUT else self.stores[name]

    def excerpt(self, name: str, start: int, stop: int, cutter: Cutter) -> Store:
        """Return part of a stored value as pieces in time order, without copying it."""
        segments = cutter.segments(stop, [(start / self.source.rate, math.inf)])
        spans = [span for (span,) in segments] or [self._span(stop)]
        store = Store(self.scratch)
        for span in spans:
            store.borrow(self.reader(name).read, max(span.start, start), span.stop)
        return store

    def whole(self, name: str) -> Any:
        """Return a result for the whole recording. One that is no survey's is made on first use."""
        if name not in self.wholes:
            step = self.graph.steps[name]
            span = self._span(self.source.length)
            self.wholes[name] = calls.apply(step, self.whole_inputs(step), span)
        return self.wholes[name]

    def whole_inputs(self, step: Step) -> dict[str, Any]:
        """Return those of a step's inputs that are for the whole recording, by port."""
        return {port: self.whole(name) for port, name in self.graph.whole_inputs(step).items()}

    def prepared(self, current: Pass) -> Pass:
        """Move the time ranges of a pass's steps to its timeline, and add what is supplied."""
        return replace(current, steps=[self.timelines.prepared(step) for step in current.steps])

    def end_survey(self, step: Step) -> None:
        """Combine the evidence that a pass has stored."""
        evidence = self.stores[step.name]
        self.wholes[step.name] = self._combined(step, evidence, self.lengths[step.timeline])
        if self._keeps_evidence:
            self.evidence[step.name] = evidence

    def recombined(self, step: Step, evidence: Sequence[Any]) -> Any:
        """Make a survey's result from the evidence of an earlier run."""
        length = self.timelines.span_of(step.timeline).length
        return self._combined(self.timelines.prepared(step), evidence, length)

    def is_ready(self, step: Step) -> bool:
        """Tell whether all surveys have ended that feed a step or decide its timeline."""
        sources = self.graph.whole_inputs(step).values()
        return all(name in self.wholes for name in sources) and self.knows_timeline(step.timeline)

    def knows_timeline(self, timeline: str) -> bool:
        return timeline == INPUT or self.is_ready(self.graph.steps[timeline])

    def _combined(self, step: Step, evidence: Sequence[Any], length: int) -> Any:
        ports = [port for port in step.stage.whole_ports if port in step.inputs]
        inputs = {port: self.whole(step.inputs[port]) for port in ports}
        return calls.combine(step, evidence, inputs, self._span(length))

    def _span(self, length: int) -> Span:
        """Return the span that covers all of a timeline of this length."""
        return Span(0, length, length, self.source.rate)
