"""How far beyond a segment a pass, and each of its steps, must see."""

import math

from sinemod.host.recipes.graph import Graph
from sinemod.host.running.plan import Pass
from sinemod.model.audio import Audio
from sinemod.model.protocols import Timed
from sinemod.model.timeline import Segmented


def pass_context_s(current: Pass) -> float:
    """Return the most context that any chain of a pass's steps needs."""
    reach_s: dict[str, float] = {}
    for step in current.steps:
        before_s = max((reach_s.get(name, 0.0) for name in step.inputs.values()), default=0)
        reach_s[step.name] = step.context_s + before_s
    return max(reach_s.values(), default=0.0)


def step_contexts_s(current: Pass, graph: Graph) -> dict[str, float]:
    """Return each step's context: what it and the steps after it need, and no more.

    It is infinite for a step that must see all that the pass has loaded.
    """
    context_s = {step.name: 0.0 for step in current.steps}
    for step in reversed(current.steps):
        context_s[step.name] += step.context_s
        for name in step.inputs.values():
            if name in context_s:
                context_s[name] = max(context_s[name], context_s[step.name])

    bounds = _lower_bounds(current, graph)
    is_settled = False
    while not is_settled:
        is_settled = True
        for name, other in bounds:
            least_s = context_s.get(other, math.inf)  # a value that is loaded, and cannot be cut
            if context_s[name] < least_s:
                context_s[name] = least_s
                is_settled = False
    return context_s


def is_framed(kind: type) -> bool:
    return issubclass(kind, Segmented) and kind.IS_FRAMED


def _lower_bounds(current: Pass, graph: Graph) -> list[tuple[str, str]]:
    """List pairs of steps, of which the first must see at least as far as the second.

    A step sees as far as each step that uses it. And a step that uses a value which cannot be cut
    sees as far as the maker of that value, so that its inputs line up. Peaks are such a value in
    the pass that finds them, because only their spectrogram knows how far a frame reaches.
    """
    names = {step.name for step in current.steps}
    makes_frames = any(is_framed(step.stage.output) for step in current.steps)
    bounds = []
    for user in current.steps:
        if user.stage.surveys:  # which crops its inputs by itself, block by block
            continue
        for source in user.inputs.values():
            kind = graph.type_of(source)
            if source in names:
                bounds.append((source, user.name))
            is_timed = not graph.is_whole(source) or issubclass(kind, Timed)
            is_cuttable = issubclass(kind, Segmented) and kind.IS_CUTTABLE and not makes_frames
            if is_timed and not (kind is Audio or is_cuttable):
                bounds.append((user.name, source))
    return bounds
