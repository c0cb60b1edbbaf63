"""Times in the input, and in the sound after the steps that move it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sinemod.dsp import Array
from sinemod.host.recipes.graph import INPUT, Graph, Step
from sinemod.model.timeline import Span, Supplied, TimeRange

# A move is undone by interpolating between points this far apart. Strong wow strays from their
# chords by some microseconds.
_POINT_SPACING_S = 0.01


class Timelines:
    """Converts times between the input's timeline and those that steps move the sound onto.

    A timeline is named by the step that made it. `span` covers the input. `whole_inputs` and
    `supplied` give what such a step needs in order to say where it moves a time.
    """

    def __init__(
        self,
        graph: Graph,
        span: Span,
        whole_inputs: Callable[[Step], dict[str, Any]],
        supplied: Callable[[Step], Supplied | None],
    ) -> None:
        self._graph = graph
        self._rate = span.rate
        self._duration_s = span.length / span.rate
        self._whole_inputs = whole_inputs
        self._supplied = supplied
        self._points: dict[str, tuple[Array, Array]] = {}
        """By timeline: times on it, and the times of the input that they come from."""

    def moved_s(self, timeline: str, time_s: Any) -> Array:
        """Find where times of the input lie on a timeline.

        A time that lies past either end stays as far past it.
        """
        time_s = np.asarray(time_s, float)
        if timeline == INPUT:
            return time_s
        step = self._graph.steps[timeline]
        inside_s = time_s.clip(0, self._duration_s)
        before_s = self.moved_s(step.timeline, inside_s).ravel()
        supplied = self._supplied(step) if step.stage.decides_by_supplied else None
        after_s = np.reshape(self.moved_by(step, before_s, supplied), time_s.shape)
        return np.maximum(after_s, 0) + (time_s - inside_s)

    def moved_by(self, step: Step, time_s: Array, supplied: Supplied | None) -> Array:
        """Find where one step moves times of its own input, if it is supplied with this value."""
        arguments = self._whole_inputs(step) | step.options
        return step.stage.moved(time_s, arguments, self.span_of(step.timeline), supplied)

    def in_input_s(self, timeline: str, time_s: Any) -> Array:
        """Find where times on a timeline lie in the input."""
        time_s = np.asarray(time_s, float)
        if timeline == INPUT:
            return time_s
        if timeline not in self._points:
            count = math.ceil(self._duration_s / _POINT_SPACING_S) + 1
            input_s = np.linspace(0, self._duration_s, count)
            self._points[timeline] = (self.moved_s(timeline, input_s), input_s)
        moved_s, input_s = self._points[timeline]
        beyond_s = time_s - time_s.clip(moved_s[0], moved_s[-1])
        return np.interp(time_s, moved_s, input_s) + beyond_s

    def span_of(self, timeline: str) -> Span:
        """Return the span that covers all of a timeline."""
        length = round(float(self.moved_s(timeline, self._duration_s)) * self._rate)
        return Span(0, length, length, self._rate)

    def prepared(self, step: Step) -> Step:
        """Return a step with its time ranges moved as its sound was, and with what is supplied."""
        options = dict(step.options)
        for name, value in step.options.items():
            if isinstance(value, TimeRange) and step.timeline != INPUT:
                start_s, stop_s = self.moved_s(
                    step.timeline, (value.start_s, value.stop_s)
                ).tolist()
                options[name] = TimeRange(start_s, stop_s, given=value)
        return replace(step, options=options, supplied=self._supplied(step))
