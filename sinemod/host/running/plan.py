"""Divides a graph into passes over the recording.

A step that needs a survey's result runs in a later pass than the survey. What a later pass needs
from an earlier one is stored, unless its type cannot be cut and joined; then it is computed again.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from sinemod.host.recipes.graph import INPUT, Graph, Step
from sinemod.host.spans import Range
from sinemod.model.protocols import Timed, Tracked


@dataclass
class Pass:
    """Steps that run together, segment by segment, on one timeline."""

    timeline: str
    steps: list[Step] = field(default_factory=list)
    loads: set[str] = field(default_factory=set)
    """The values that come from the input or from storage."""
    keeps: set[str] = field(default_factory=set)
    """The values to store, for a later pass or for an output."""
    shows: set[str] = field(default_factory=set)
    """The values that the user asked to see, and that cannot be stored."""
    idle: set[str] = field(default_factory=set)
    """Steps that need not run. Their context still counts, so that the sound stays the same."""
    ranges_s: list[Range] = field(default_factory=lambda: [(0, math.inf)])
    """The parts of its timeline that the pass covers."""

    @property
    def active_steps(self) -> list[Step]:
        return [step for step in self.steps if step.name not in self.idle]

    @property
    def active_surveys(self) -> list[Step]:
        return [step for step in self.active_steps if step.stage.surveys]


def plan_passes(graph: Graph) -> list[Pass]:
    """Plan the passes, in order. Steps that no result depends on are left out."""
    passes = []
    made_in: dict[str, Pass] = {}
    for (_, timeline), goals in sorted(_goals_by_round(graph).items()):
        current = Pass(timeline)
        passes.append(current)
        for step in goals:
            _require(step, graph, current, made_in)
            if step.whole:
                continue
            if step.stage.retimes or issubclass(step.stage.output, Timed):
                current.keeps.add(step.name)
            else:
                current.shows.add(step.name)
    return passes


def pruned(passes: Sequence[Pass], graph: Graph, goals: set[str]) -> list[Pass]:
    """Keep the passes that lead to these steps, with their other steps idle.

    A survey that is no goal is taken as known.
    """
    needed = set(goals)
    result = []
    for current in reversed(passes):
        keeps = current.keeps & needed
        shows = current.shows & needed
        surveys = {step.name for step in current.steps if step.stage.surveys}
        busy = keeps | shows | (surveys & goals)
        for step in reversed(current.steps):
            if step.name in busy:
                busy.update(name for name in step.inputs.values() if not graph.is_whole(name))
        if busy:
            idle = {step.name for step in current.steps} - busy
            loads = current.loads & busy
            result.append(replace(current, loads=loads, keeps=keeps, shows=shows, idle=idle))
            needed |= loads | {current.timeline}
    return result[::-1]


def _goals_by_round(graph: Graph) -> dict[tuple[int, str], list[Step]]:
    """Find the steps that a pass must end with, by the earliest round and the timeline.

    Those are the surveys, the steps that move sound, the results, and values whose tracks must be
    joined. Each round makes one pass for each timeline.
    """
    goals: dict[tuple[int, str], list[Step]] = defaultdict(list)
    results = graph.results
    needed = graph.needed
    ready = {INPUT: 0}  # the first round in which each value can be used
    for step in graph.steps.values():
        earliest = 0
        for name in step.inputs.values():
            if _is_joined_first(name, step, graph):
                earliest = max(earliest, ready[name] + 1)
                if step.name in needed:
                    goals[ready[name], step.timeline].append(graph.steps[name])
            else:
                earliest = max(earliest, ready[name])
        ends_pass = step.stage.surveys or step.stage.retimes
        ready[step.name] = earliest + 1 if ends_pass else earliest
        is_timed_result = step.name in results and not step.whole
        if step.name in needed and (ends_pass or is_timed_result):
            goals[earliest, step.timeline].append(step)
    return goals


def _is_joined_first(name: str, user: Step, graph: Graph) -> bool:
    """Tell whether a step needs a value's tracks joined across segments, as storing them does.

    A step that moves sound in time needs that. So does any that makes sound of edited partials,
    because an edit gives a track other phases in each segment.
    """
    if name == INPUT or graph.is_whole(name) or not _has_tracks(graph.type_of(name)):
        return False
    maker = graph.steps[name]
    if maker.stage.retimes:  # its result is stored in any case
        return False
    is_edited = any(_has_tracks(graph.type_of(source)) for source in maker.inputs.values())
    return user.stage.retimes or (is_edited and graph.becomes_sound(user.name))


def _has_tracks(kind: type) -> bool:
    return issubclass(kind, Tracked) and issubclass(kind, Timed)


def _require(step: Step, graph: Graph, current: Pass, made_in: dict[str, Pass]) -> None:
    """Put a step into the current pass, after whatever it needs that no earlier pass can supply."""
    if made_in.get(step.name) is current:
        return
    for name in step.inputs.values():
        if graph.is_whole(name):
            continue
        maker = made_in.get(name, current)
        if name == INPUT:
            current.loads.add(name)
        elif maker is not current and issubclass(graph.type_of(name), Timed):
            current.loads.add(name)
            maker.keeps.add(name)
        else:
            _require(graph.steps[name], graph, current, made_in)
    current.steps.append(step)
    made_in[step.name] = current
