"""A stretch of a run's results, and how much of each pass it needs."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from sinemod.errors import RecipeError
from sinemod.host.running.context import is_framed, pass_context_s
from sinemod.host.running.plan import Pass
from sinemod.host.running.state import RunState
from sinemod.host.spans import Range, merged
from sinemod.model.protocols import Tracked
from sinemod.model.timeline import TimeRange, clock_seconds

_MARGIN_S = 0.05  # for rounding, and for a move that is undone only roughly
_LONGEST_REACH_S = 16.0  # of frames: eight hops of the longest window, without overlap


def stretch_between(start: float | str | None, end: float | str | None) -> TimeRange | None:
    """Read the stretch that the user asks for. None stands for the whole recording."""
    try:
        start_s = clock_seconds(str(start or 0))
        end_s = math.inf if end is None else clock_seconds(str(end))
    except ValueError:
        message = f"the stretch from {start} to {end} needs times such as 90 or 1:30"
        raise RecipeError(message) from None
    if not 0 <= start_s < end_s:
        times = f"from {start_s:g} s to {end_s:g} s"
        raise RecipeError(f"the stretch must run forwards from 0 or later, not {times}")
    if start_s == 0 and end_s == math.inf:
        return None
    return TimeRange(start_s, end_s)


def narrowed(
    passes: Sequence[Pass], state: RunState, wanted_s: Mapping[str, Sequence[Range]]
) -> list[Pass]:
    """Narrow the passes to what gives these steps in these stretches of the input.

    It works from the last pass back, since each pass tells what it needs of the ones before.
    """
    graph = state.graph
    needed: dict[str, list[Range]] = defaultdict(list)  # each on its value's own timeline
    for name, stretches_s in wanted_s.items():
        needed[name] += _moved(state, graph.timeline_of(name), stretches_s)

    result = []
    for current in reversed(passes):
        ranges_s = _ranges_to_cover(current, state, needed)
        result.append(replace(current, ranges_s=merged(ranges_s, _MARGIN_S)))
        reach_s = pass_context_s(state.prepared(current))
        if any(is_framed(graph.type_of(name)) for name in current.loads):
            reach_s += _LONGEST_REACH_S  # the frames are not yet made, so their reach is unknown
        movers = [step for step in current.steps if step.stage.retimes]
        for name in current.loads:
            # Tracks that are moved in time carry their phases on from the recording's start.
            is_moved = any(name in step.inputs.values() for step in movers)
            from_start = is_moved and issubclass(graph.type_of(name), Tracked)
            for start_s, stop_s in ranges_s:
                needed[name].append((0 if from_start else start_s - reach_s, stop_s + reach_s))
    return result[::-1]


def _ranges_to_cover(
    current: Pass, state: RunState, needed: Mapping[str, list[Range]]
) -> list[Range]:
    """List the parts of its timeline that a pass must cover to give what is needed of it."""
    ranges_s = [range_s for step in current.active_surveys for range_s in needed[step.name]]
    for name in current.keeps | current.shows:
        due_s = needed[name]
        if state.graph.steps[name].stage.retimes:
            timeline = state.graph.timeline_of(name)
            in_input_s = state.timelines.in_input_s(timeline, due_s).tolist()
            end_s = (state.duration_s, math.inf)  # which tells the new length
            due_s = _moved(state, current.timeline, [*in_input_s, end_s])
        ranges_s += [(start_s - _MARGIN_S, stop_s + _MARGIN_S) for start_s, stop_s in due_s]
    return ranges_s


def _moved(state: RunState, timeline: str, ranges_s: Sequence[Range]) -> list[Range]:
    """Find where ranges of the input lie on a timeline."""
    moved_s = state.timelines.moved_s(timeline, ranges_s).tolist()
    return [(start_s, stop_s) for start_s, stop_s in moved_s]
