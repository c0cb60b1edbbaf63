"""What the passes over one source have made so far."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sinemod.host.recipes.graph import INPUT, Graph, Step
from sinemod.host.running import calls
from sinemod.host.running.cutting import Cutter
from sinemod.host.running.ledger import Ledger
from sinemod.host.running.plan import Pass
from sinemod.host.running.timelines import Timelines
from sinemod.io.scratch import Store
from sinemod.io.source import Source
from sinemod.model.repairs import Edits
from sinemod.model.timeline import Span


class Holdings:
    """With `keeps_evidence`, what each survey has gathered stays, so that it can be combined with other options."""

    def __init__(
        self, graph: Graph, source: Source, scratch: Path | None, *, keeps_evidence: bool = False
    ) -> None:
        self.graph = graph
        self.source = source
        self.scratch = scratch
        self._keeps_evidence = keeps_evidence
        self.duration_s = source.length / source.rate
        self.stores: dict[str, Store] = {}
        self.lengths = {INPUT: source.length}
        """Of each timeline so far, in samples."""
        self.wholes: dict[str, Any] = {}
        self.evidence: dict[str, Store] = {}
        self.shown: dict[str, list[Any]] = defaultdict(list)
        self.timelines = Timelines(graph, self._all(source.length), self.whole_inputs)
        self.ledger = Ledger(
            graph, self.timelines, self.whole, self._all(source.length), source.channels
        )

    def reader(self, name: str) -> Source | Store:
        return self.source if name == INPUT else self.stores[name]

    def borrowed(self, name: str, start: int, stop: int, cutter: Cutter) -> Store:
        """Return part of a stored value, as pieces in time order."""
        store = Store(self.scratch)
        for (span,) in cutter.segments(stop, [(start / self.source.rate, math.inf)]) or [
            [self._all(stop)]
        ]:
            store.borrow(self.reader(name).read, max(span.start, start), span.stop)
        return store

    def whole(self, name: str) -> Any:
        if name not in self.wholes:
            step = self.graph.steps[name]
            self.wholes[name] = calls.apply(
                step, self.whole_inputs(step), self._all(self.source.length)
            )
        return self.wholes[name]

    def whole_inputs(self, step: Step) -> dict[str, Any]:
        return {
            port: self.whole(name)
            for port, name in step.inputs.items()
            if self.graph.is_whole(name)
        }

    def placed(self, current: Pass) -> Pass:
        """Give a pass's steps their time ranges and the edits, on their own timeline."""
        return replace(
            current,
            steps=[self.timelines.placed(s, self.ledger.decision.edits) for s in current.steps],
        )

    def end_survey(self, step: Step) -> None:
        """Combine the evidence that a pass has stored."""
        self.wholes[step.name] = self._combined(
            step, self.stores[step.name], self.lengths[step.timeline]
        )
        if self._keeps_evidence:
            self.evidence[step.name] = self.stores[step.name]

    def can_combine(self, step: Step) -> bool:
        """Tell whether the surveys are known that a survey's evidence is combined with, and that give its timeline."""
        return self._are_known(step.inputs.values()) and self._knows(step.timeline)

    def _knows(self, timeline: str) -> bool:
        mover = self.graph.steps.get(timeline)
        return mover is None or (
            self._are_known(mover.inputs.values()) and self._knows(mover.timeline)
        )

    def _are_known(self, names: Iterable[str]) -> bool:
        return all(name in self.wholes for name in names if self.graph.is_whole(name))

    def bending(self, step: Step) -> str:
        """Name the protected stretches if they move the sound that a survey sees, or if that is not yet known."""
        protected = self.graph.edits.protected
        is_bent = protected and (
            not self._knows(step.timeline) or self.timelines.is_bent(step.timeline)
        )
        return repr(protected) if is_bent else ""

    def combined(self, step: Step, evidence: Sequence[Any]) -> Any:
        """Make a survey's result from the evidence of an earlier run."""
        duration_s = float(self.timelines.moved_s(step.timeline, self.duration_s))
        return self._combined(
            self.timelines.placed(step, Edits()), evidence, round(duration_s * self.source.rate)
        )

    def _combined(self, step: Step, evidence: Sequence[Any], length: int) -> Any:
        inputs = {
            port: self.whole(step.inputs[port])
            for port in step.stage.whole_ports
            if port in step.inputs
        }
        return calls.combine(step, evidence, inputs, self._all(length))

    def _all(self, length: int) -> Span:
        return Span(0, length, length, self.source.rate)
