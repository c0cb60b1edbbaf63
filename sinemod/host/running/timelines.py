"""Times in the input, and in the sound after the steps that move it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sinemod.dsp import Array
from sinemod.host.recipes.graph import INPUT, Graph, Step
from sinemod.model.repairs import Edits, Repair
from sinemod.model.timeline import Span, TimeRange

# Between the points by which a move is undone; strong wow strays from their chords by some
# microseconds.
_STEP_S = 0.01


class Timelines:
    """A timeline is named by the step that moved sound onto it. `wholes` gives a step's whole-recording inputs."""

    def __init__(self, graph: Graph, span: Span, wholes: Callable[[Step], dict[str, Any]]) -> None:
        self._graph = graph
        self._rate = span.rate
        self._duration_s = span.length / span.rate
        self._wholes = wholes
        self._points: dict[str, tuple[Array, Array]] = {}

    def moved_s(self, timeline: str, time_s: Any) -> Array:
        """Find where times of the input lie on a timeline. What lies past the end stays as far past it."""
        time_s = np.asarray(time_s, float)
        if timeline == INPUT:
            return time_s
        step = self._graph.steps[timeline]
        inside_s = time_s.clip(0, self._duration_s)
        before_s = self.moved_s(step.timeline, inside_s).ravel()
        after_s = np.reshape(self._moved_by(step, before_s, self._protection(step)), time_s.shape)
        return np.maximum(after_s, 0) + (time_s - inside_s)

    def _moved_by(self, step: Step, time_s: Array, edits: Edits) -> Array:
        length = round(float(self.moved_s(step.timeline, self._duration_s)) * self._rate)
        return step.stage.moved(
            time_s, self._wholes(step) | step.options, Span(0, length, length, self._rate), edits
        )

    def _protection(self, step: Step) -> Edits:
        """Return the protected stretches on a step's timeline, if they bear on its survey or on how it moves sound."""
        protected = self._graph.edits.protected if step.stage.heeds_protection else ()
        return (
            Edits(protected=tuple(self.moved(step.timeline, protected))) if protected else Edits()
        )

    def is_bent(self, timeline: str) -> bool:
        """Tell whether sound lies elsewhere on a timeline than it would if nothing were protected."""
        if timeline == INPUT:
            return False
        step = self._graph.steps[timeline]
        edits = self._protection(step)
        times_s = np.ravel(
            [
                np.linspace(row.start_s, min(row.end_s, self._duration_s), 7)
                for row in edits.protected
            ]
        )
        differs = (
            edits
            and (
                self._moved_by(step, times_s, edits) != self._moved_by(step, times_s, Edits())
            ).any()
        )
        return bool(differs) or self.is_bent(step.timeline)

    def in_input_s(self, timeline: str, time_s: Any) -> Array:
        """Find where times on a timeline lie in the input."""
        time_s = np.asarray(time_s, float)
        if timeline == INPUT:
            return time_s
        if timeline not in self._points:
            points_s = np.linspace(0, self._duration_s, math.ceil(self._duration_s / _STEP_S) + 1)
            self._points[timeline] = self.moved_s(timeline, points_s), points_s
        moved_s, points_s = self._points[timeline]
        return np.interp(time_s, moved_s, points_s) + (
            time_s - time_s.clip(moved_s[0], moved_s[-1])
        )

    def placed(self, step: Step, edits: Edits) -> Step:
        """Move a step's time ranges and these edits, which are in the input's time, as its sound has been moved."""
        ranges = {}
        for name, given in step.options.items():
            if isinstance(given, TimeRange) and step.timeline != INPUT:
                start_s, stop_s = self.moved_s(
                    step.timeline, (given.start_s, given.stop_s)
                ).tolist()
                ranges[name] = TimeRange(start_s, stop_s, given)
        if step.stage.heeds_protection:
            step = replace(step, edits=self._protection(step))
        elif step.stage.repairs is not None or step.stage.wants_edits:
            moved = (
                tuple(self.moved(step.timeline, rows)) for rows in (edits.rows, edits.protected)
            )
            step = replace(step, edits=Edits(*moved))
        return replace(step, options=step.options | ranges)

    def moved(self, timeline: str, rows: Sequence[Repair]) -> list[Repair]:
        return (
            list(rows)
            if timeline == INPUT
            else _mapped(rows, lambda time_s: self.moved_s(timeline, time_s))
        )

    def in_input(self, timeline: str, rows: Sequence[Repair]) -> list[Repair]:
        return _mapped(
            rows, lambda time_s: self.in_input_s(timeline, time_s).clip(0, self._duration_s)
        )


def _mapped(rows: Sequence[Repair], move: Callable[[Array], Array]) -> list[Repair]:
    ends_s = move(np.array([(row.start_s, row.end_s) for row in rows], float).reshape(-1, 2))
    return [
        row._replace(start_s=start, end_s=end)
        for row, (start, end) in zip(rows, ends_s.tolist(), strict=True)
    ]
