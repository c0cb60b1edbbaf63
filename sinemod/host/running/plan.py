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
from sinemod.model.audio import Audio
from sinemod.model.timeline import Segmented, Timed


@dataclass
class Pass:
    timeline: str
    steps: list[Step] = field(default_factory=list)
    loads: set[str] = field(default_factory=set)
    """Values that come from the input or from storage."""
    keeps: set[str] = field(default_factory=set)
    """Values to store, for a later pass or for an output."""
    shows: set[str] = field(default_factory=set)
    """Values that the caller asked to see, and that are not stored."""
    idle: set[str] = field(default_factory=set)
    """Steps that need not run. They still count for context and segments, so the others' sound stays the same."""
    ranges_s: list[Range] = field(default_factory=lambda: [(0, math.inf)])
    """The parts of its timeline that the pass covers."""

    @property
    def context_s(self) -> float:
        """How far beyond a segment the pass reads: the most that any chain of its steps needs."""
        reach: dict[str, float] = {}
        for step in self.steps:
            reach[step.name] = step.context_s + max(
                (reach.get(name, 0.0) for name in step.inputs.values()), default=0
            )
        return max(reach.values(), default=0.0)

    def step_contexts_s(self, graph: Graph) -> dict[str, float]:
        """Find how far beyond a segment each step is to see: what it and the steps after it need, and no more.

        A value that cannot be cut ties the steps that use it to the one that made it, so that their
        inputs line up. Peaks are such a value in the pass that finds them, because only their
        `stft` knows how far a frame reaches.
        """
        finds_peaks = any(is_framed(step.stage.output) for step in self.steps)

        def is_cuttable(kind: type) -> bool:
            return kind is Audio or (
                issubclass(kind, Segmented) and kind.IS_CUTTABLE and not finds_peaks
            )

        seen_s = dict.fromkeys((step.name for step in self.steps), 0.0)
        for step in reversed(self.steps):
            seen_s[step.name] += step.context_s
            seen_s |= {
                name: max(seen_s[name], seen_s[step.name])
                for name in step.inputs.values()
                if name in seen_s
            }
        links = [
            (name, step.name)
            for step in self.steps
            if not step.stage.surveys
            for name in step.inputs.values()
        ]
        timed = {
            name
            for name, _ in links
            if not graph.is_whole(name) or issubclass(graph.type_of(name), Timed)
        }
        ties = [
            (user, name)
            for name, user in links
            if name in timed and not is_cuttable(graph.type_of(name))
        ]
        at_least = [(name, user) for name, user in links if name in seen_s] + ties
        while short := [(a, b) for a, b in at_least if seen_s[a] < seen_s.get(b, math.inf)]:
            for name, other in short:
                seen_s[name] = max(seen_s[name], seen_s.get(other, math.inf))
        return seen_s


def is_framed(kind: type) -> bool:
    return issubclass(kind, Segmented) and kind.IS_FRAMED


def plan_passes(graph: Graph) -> list[Pass]:
    """Plan the passes, in order. Steps that no result depends on are left out."""
    goals: dict[tuple[int, str], list[Step]] = defaultdict(list)
    outputs = graph.results
    needed = graph.needed
    ready = {INPUT: 0}  # the first round in which each value can be used
    for step in graph.steps.values():
        tracked = [name for name in step.inputs.values() if _is_joined_first(name, step, graph)]
        if step.name in needed:
            for name in tracked:
                goals[ready[name], step.timeline].append(graph.steps[name])
        level = max((ready[name] + (name in tracked) for name in step.inputs.values()), default=0)
        ends_pass = step.stage.surveys or step.stage.retimes
        ready[step.name] = level + ends_pass
        if step.name in needed and (ends_pass or (step.name in outputs and not step.whole)):
            goals[level, step.timeline].append(step)

    passes: list[Pass] = []
    made_in: dict[str, Pass] = {}
    for (_, timeline), steps in sorted(goals.items()):
        passes.append(Pass(timeline))
        for step in steps:
            _require(step, graph, passes[-1], made_in)
            if not step.whole:
                stored = step.stage.retimes or issubclass(step.stage.output, Timed)
                (passes[-1].keeps if stored else passes[-1].shows).add(step.name)
    return passes


def _is_joined_first(name: str, user: Step, graph: Graph) -> bool:
    """Tell whether a step needs a value's tracks joined across segments, which happens only as they are stored.

    A step that moves sound in time needs that done. So does any that makes sound of edited
    partials, because an edit gives a track other phases in each segment.
    """

    def has_tracks(name: str) -> bool:
        return hasattr(graph.type_of(name), "continuing") and issubclass(graph.type_of(name), Timed)

    if name == INPUT or graph.is_whole(name) or not has_tracks(name):
        return False
    maker = graph.steps[name]
    is_edited = any(map(has_tracks, maker.inputs.values()))
    return not maker.stage.retimes and (
        user.stage.retimes or (is_edited and graph.becomes_sound(user.name))
    )


def pruned(passes: Sequence[Pass], graph: Graph, goals: set[str]) -> list[Pass]:
    """Keep the passes that lead to these steps, with other steps idle. A survey that is no goal is taken as known."""
    needed = set(goals)
    result = []
    for current in reversed(passes):
        keeps = current.keeps & needed
        shows = current.shows & needed
        busy = (
            keeps
            | shows
            | {step.name for step in current.steps if step.stage.surveys and step.name in goals}
        )
        for step in reversed(current.steps):
            if step.name in busy:
                busy.update(name for name in step.inputs.values() if not graph.is_whole(name))
        if busy:
            idle = {step.name for step in current.steps} - busy
            loads = current.loads & busy
            result.append(replace(current, loads=loads, keeps=keeps, shows=shows, idle=idle))
            needed |= loads | {current.timeline}
    return result[::-1]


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
