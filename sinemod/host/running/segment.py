"""Runs a pass's steps on one segment."""

from typing import Any, NamedTuple

import numpy as np

from sinemod.host.recipes.graph import Step
from sinemod.host.running import calls
from sinemod.host.running.context import is_framed, pass_context_s, step_contexts_s
from sinemod.host.running.plan import Pass
from sinemod.host.running.state import RunState
from sinemod.host.running.wrapper import Apply
from sinemod.host.spans import Range
from sinemod.model.audio import Audio
from sinemod.model.timeline import Segmented, Span

# A step gets this much more context than it declares, if the pass has it. That forgives a stage
# which declares a little too little.
_SPARE_CONTEXT_S = 0.25


class Unchanged(NamedTuple):
    """Stands for a segment of audio that steps passed through, and that is stored already."""

    name: str
    """The loaded value that has the same samples."""


class SegmentWork:
    """The work of one pass, ready to be done on any segment and by any thread."""

    def __init__(self, current: Pass, state: RunState) -> None:
        self._pass = current
        self._state = state
        graph = state.graph

        # No stage can know the hop of the frames that it is given, so their reach is added here.
        framed = [name for name in current.loads if is_framed(graph.type_of(name))]
        frames_s = max((state.reader(name).read(0, 0).reach_s for name in framed), default=0)
        declared_s = pass_context_s(current)
        self.context_s = declared_s + frames_s
        """How far beyond a segment the pass reads."""
        self._step_context_s = {
            name: min(needed_s + _SPARE_CONTEXT_S, declared_s) + frames_s
            for name, needed_s in step_contexts_s(current, graph).items()
        }

        self._steps = current.active_steps
        self._wholes: dict[str, Any] = {}
        self._last_user: dict[str, Step] = {}
        for step in self._steps:
            for name in step.inputs.values():
                self._last_user[name] = step
                if graph.is_whole(name):
                    self._wholes[name] = state.whole(name)
        self._appliers = {
            step.name: self._applier(step) for step in self._steps if not step.stage.surveys
        }

    def __call__(self, blocks: list[Span]) -> tuple[Span, dict[str, Any]]:
        """Return the span of the segment that these blocks make up, and the values that outlive it.

        A survey's value is the list of its evidence, block by block.
        """
        current = self._pass
        span = Span(blocks[0].start, blocks[-1].stop, blocks[0].length, blocks[0].rate)
        start, stop = calls.padded(span, self.context_s)
        loaded = {name: self._state.reader(name).read(start, stop) for name in current.loads}
        values = {name: calls.cropped(value, start, stop) for name, value in self._wholes.items()}
        values |= loaded
        lasting = current.keeps | current.shows | {step.name for step in current.active_surveys}

        for step in self._steps:
            inputs = {port: values[name] for port, name in step.inputs.items()}
            if step.stage.surveys:
                values[step.name] = [calls.gather(step, inputs, block) for block in blocks]
            else:
                values[step.name] = self._result(step, inputs, span)
            for name in set(step.inputs.values()) - lasting:
                if self._last_user[name] is step:
                    del values[name]  # so that memory holds only what is still needed

        for name in current.keeps:
            values[name] = self._unchanged(name, values[name], loaded, span) or values[name]
        return span, {name: values[name] for name in lasting}

    def _applier(self, step: Step) -> Apply:
        heard = self._state.graph.becomes_sound(step.name)

        def apply(inputs: dict[str, Any], span: Span, _: Range) -> Any:
            return calls.apply(step, inputs, span, heard=heard)

        return self._state.wrapper.wrap(step, apply)

    def _result(self, step: Step, inputs: dict[str, Any], span: Span) -> Any:
        """Apply a step to as much of its inputs as it needs to see."""
        start, stop = calls.padded(span, self._step_context_s[step.name])
        for port, value in inputs.items():
            if isinstance(value, Segmented) and value.IS_CUTTABLE:
                inputs[port] = value.part(start, stop)
        return self._appliers[step.name](inputs, span, (start / span.rate, stop / span.rate))

    def _unchanged(
        self, name: str, value: Any, loaded: dict[str, Any], span: Span
    ) -> Unchanged | None:
        """Find the loaded audio whose very samples a step's result is, within the span."""
        if not isinstance(value, Audio):
            return None
        has_moved = (value.start, value.stop) != (span.start, span.stop)
        if self._state.graph.steps[name].stage.retimes and has_moved:
            return None
        for source, original in loaded.items():
            if isinstance(original, Audio) and _share_samples(original, value, span):
                return Unchanged(source)
        return None


def _share_samples(first: Audio, second: Audio, span: Span) -> bool:
    """Tell whether two sounds lie at the same place in memory, within a span."""
    if not np.may_share_memory(first.samples, second.samples):
        return False
    first_samples = first.crop(span.start, span.stop).samples
    second_samples = second.crop(span.start, span.stop).samples
    return first_samples.__array_interface__ == second_samples.__array_interface__
