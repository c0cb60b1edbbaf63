"""Runs a pass's steps on one segment."""

from typing import Any, NamedTuple

import numpy as np

from sinemod.host.recipes.graph import Step
from sinemod.host.running import calls
from sinemod.host.running.holdings import Holdings
from sinemod.host.running.plan import Pass, is_framed
from sinemod.model.audio import Audio
from sinemod.model.timeline import Segmented, Span

# Of context beyond what a step declares, if the pass has it, for a stage that declares too little.
_SPARE_S = 0.25


class Unchanged(NamedTuple):
    """The stand-in for a segment of audio that a step passed through, and that need not be stored again."""

    name: str


class SegmentWork:
    """Calling it gives a segment's span, and the values that outlive the segment. Any thread may call it."""

    def __init__(self, current: Pass, held: Holdings) -> None:
        self._pass = current
        self._held = held
        graph = held.graph
        # No stage can know the hop of the frames that it is given, so their reach is added to what
        # it declares.
        framed = [name for name in current.loads if is_framed(graph.type_of(name))]
        frames_s = max((held.reader(name).read(0, 0).reach_s for name in framed), default=0)
        self.context_s = current.context_s + frames_s
        """How far beyond a segment the pass reads."""
        needed_s = current.step_contexts_s(graph)
        self._seen_s = {
            name: min(need + _SPARE_S, current.context_s) + frames_s
            for name, need in needed_s.items()
        }
        self.steps = [step for step in current.steps if step.name not in current.idle]
        self.surveys = [step for step in self.steps if step.stage.surveys]
        self._wholes = {
            n: held.whole(n)
            for step in self.steps
            for n in step.inputs.values()
            if graph.is_whole(n)
        }
        self._orders = {
            step.name: held.ledger.orders(step) for step in self.steps if not step.stage.surveys
        }
        self._last_use = {name: step for step in self.steps for name in step.inputs.values()}

    def __call__(self, blocks: list[Span]) -> tuple[Span, dict[str, Any]]:
        span = Span(blocks[0].start, blocks[-1].stop, blocks[0].length, blocks[0].rate)
        kept = self._pass.keeps
        start, stop = calls.padded(span, self.context_s)
        loaded = {name: self._held.reader(name).read(start, stop) for name in self._pass.loads}
        values = {
            name: calls.cropped(value, start, stop) for name, value in self._wholes.items()
        } | loaded
        for step in self.steps:
            inputs = {port: values[name] for port, name in step.inputs.items()}
            if step.stage.surveys:
                values[step.name] = [calls.gather(step, inputs, block) for block in blocks]
            else:
                values[step.name] = self._applied(step, inputs, span)
            for name in set(step.inputs.values()) - kept - self._pass.shows:
                if self._last_use[name] is step:
                    del values[name]
        for name in kept:
            value = values[name]
            has_stayed = isinstance(value, Audio) and (value.start, value.stop) == (
                span.start,
                span.stop,
            )
            if has_stayed or not self._held.graph.steps[name].stage.retimes:
                values[name] = next(
                    (Unchanged(n) for n, v in loaded.items() if _same(v, value, span)), value
                )
        return span, {
            name: values[name]
            for name in (*kept, *self._pass.shows, *(s.name for s in self.surveys))
        }

    def _applied(self, step: Step, inputs: dict[str, Any], span: Span) -> Any:
        """Apply a step to as much as it needs to see. A repair mends what the ledger orders, and no more."""
        start, stop = calls.padded(span, self._seen_s[step.name])
        inputs |= {
            p: v.part(start, stop)
            for p, v in inputs.items()
            if isinstance(v, Segmented) and v.IS_CUTTABLE
        }
        if orders := self._orders[step.name]:
            inputs = orders.told(inputs, start / span.rate, stop / span.rate)
        result = calls.apply(step, inputs, span, heard=self._held.graph.becomes_sound(step.name))
        if orders and step.stage.repairs is not None and not step.stage.retimes:
            return self._held.ledger.mended(step, orders, inputs, result, span)
        return result


def _same(first: Any, second: Any, span: Span) -> bool:
    """Tell whether two values are the very same samples in memory, within a span."""
    are_audio = isinstance(first, Audio) and isinstance(second, Audio)
    if not (are_audio and np.may_share_memory(first.samples, second.samples)):
        return False
    places = [
        audio.crop(span.start, span.stop).samples.__array_interface__ for audio in (first, second)
    ]
    return places[0] == places[1]
