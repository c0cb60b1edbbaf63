"""A stretch of a run's results, and how much of each pass it needs."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from sinemod.errors import RecipeError
from sinemod.host.running.holdings import Holdings
from sinemod.host.running.plan import Pass, is_framed
from sinemod.host.spans import Range, merged
from sinemod.model.timeline import TimeRange, clock_seconds

_MARGIN_S = 0.05  # for rounding, and for a move that is undone only roughly
_LONGEST_REACH_S = 16.0  # of frames: eight hops of the longest window, without overlap


def stretch_between(start: float | str | None, end: float | str | None) -> TimeRange | None:
    """Read the stretch that the user asks for. None stands for the whole recording."""
    try:
        start_s = clock_seconds(str(start or 0))
        end_s = clock_seconds(str("inf" if end is None else end))
    except ValueError:
        raise RecipeError(
            f"the stretch from {start} to {end} needs times such as 90 or 1:30"
        ) from None
    if not 0 <= start_s < end_s:
        raise RecipeError(
            f"the stretch must run forwards from 0 or later, not from {start_s:g} s to {end_s:g} s"
        )
    return TimeRange(start_s, end_s) if start_s or end_s < math.inf else None


def narrowed(
    passes: Sequence[Pass], held: Holdings, wanted_s: Mapping[str, Sequence[Range]]
) -> list[Pass]:
    """Narrow the passes, from the last one back, to what gives these steps in these stretches of the input."""
    graph = held.graph
    timelines = held.timelines
    needed: dict[str, list[Range]] = defaultdict(list)  # on each value's own timeline
    for name, stretches_s in wanted_s.items():
        needed[name] += map(tuple, timelines.moved_s(graph.timeline_of(name), stretches_s).tolist())
    result = []
    for current in reversed(passes):
        surveys = (
            step.name
            for step in current.steps
            if step.stage.surveys and step.name not in current.idle
        )
        ranges = [range_s for name in surveys for range_s in needed[name]]
        for name in current.keeps | current.shows:
            due_s = needed[name]
            if graph.steps[name].stage.retimes:
                in_input_s = [
                    timelines.in_input_s(graph.timeline_of(name), range_s) for range_s in due_s
                ]
                end_s = held.duration_s, math.inf  # is needed too, since it tells the new length
                due_s = [
                    tuple(timelines.moved_s(current.timeline, r).tolist())
                    for r in (*in_input_s, end_s)
                ]
            ranges += [(start_s - _MARGIN_S, stop_s + _MARGIN_S) for start_s, stop_s in due_s]
        result.append(replace(current, ranges_s=merged(ranges, _MARGIN_S)))
        # The frames that the pass reads are not yet made, so their reach is taken to be the
        # longest.
        framed = any(is_framed(graph.type_of(name)) for name in current.loads)
        reach_s = held.placed(current).context_s + (_LONGEST_REACH_S if framed else 0)
        moving = {
            name for step in current.steps if step.stage.retimes for name in step.inputs.values()
        }
        for name in current.loads:
            # Tracks that are moved in time carry their phases from the start.
            from_start = name in moving and hasattr(graph.type_of(name), "continuing")
            needed[name] += [
                (0 if from_start else start_s - reach_s, stop_s + reach_s)
                for start_s, stop_s in ranges
            ]
    return result[::-1]
