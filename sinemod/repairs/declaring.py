"""The decorators that make stages, and what it means for a stage to be a repair."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, TypedDict, Unpack, overload

from sinemod.errors import PluginError
from sinemod.host.plugins.stage import Context, Function, Stage, StageView
from sinemod.model.audio import Audio
from sinemod.model.repairs import Edits
from sinemod.model.timeline import Supplied


class Mender(Stage):
    """A stage that repairs its first `Audio`, and that edits and protection can hold off."""

    def __init__(self, function: Function, kinds: Sequence[str], **declaration: Any) -> None:
        super().__init__(function, **declaration)
        self.kinds = (kinds,) if isinstance(kinds, str) else tuple(kinds)
        """The kind of fault that it mends, and then any whose rejection also holds it off."""
        takes_audio = any(port.type is Audio for port in self._ports.values())
        if not takes_audio or self._output is not Audio:
            raise PluginError(f"stage '{self.name}': a repair turns Audio into Audio")

    def _context_arguments(self, supplied: Supplied | None) -> dict[str, Any]:
        rows = supplied.rows if isinstance(supplied, Edits) else ()
        return {"marked": any(row.done and row.kind in self.kinds for row in rows)}


def is_mender(stage: StageView) -> bool:
    return isinstance(stage.declaration, Mender)


def kinds_of(stage: StageView) -> tuple[str, ...]:
    """Return the kinds of fault that a stage names in `repairs`, its own first."""
    return stage.declaration.kinds if isinstance(stage.declaration, Mender) else ()


def all_kinds(stages: Iterable[StageView]) -> set[str]:
    """Return the kinds of fault that any of these stages names in `repairs`."""
    return {kind for stage in stages for kind in kinds_of(stage)}


class _Declaration(TypedDict, total=False):
    context_s: Context
    retimes: Function | None
    check: Function | None
    repairs: Sequence[str] | None


@overload
def stage(function: Function, /, **declaration: Unpack[_Declaration]) -> Stage: ...
@overload
def stage(**declaration: Unpack[_Declaration]) -> Callable[[Function], Stage]: ...
def stage(
    function: Function | None = None,
    /,
    *,
    context_s: Context = 0.0,
    retimes: Function | None = None,
    check: Function | None = None,
    repairs: Sequence[str] | None = None,
) -> Any:
    """Make a stage of a function.

    Its positional parameters are its ports, and its keyword-only ones its options. A parameter of
    type `Span` is no port: it gets the part of the recording that the call answers for. Nor is one
    of type `Edits`, which gets the user's edits and the protected stretches.

    Args:
        context_s: How far before and after a moment the stage must see to get that moment right.
            Either seconds, or a function of some of the stage's options and its edits. For a port
            that the function names, it gets whether the recipe has wired that port. In a repair, it
            gets as `marked` whether the user asks for one.
        retimes: For a stage that moves sound in time: a function from an array `time_s`, and any of
            the options and whole-recording inputs, to the new times. The stage returns the `Audio`
            that its `Span` maps to, no more. If the function also names the stage's `Edits`, it
            gets the protected stretches, and can spare them.
        check: For options that must agree: a function of some of them, which raises `RecipeError`
            if they do not. It runs before any audio is read. For a port that it names, it gets
            whether the recipe has wired that port.
        repairs: For a stage that repairs its first `Audio`: the kind of fault that it mends, and
            then any others that it must leave if they are rejected. sinemod puts that audio back
            wherever the user rejects one of them or protects a stretch. With `()`, only protection
            holds the stage off.
    """

    def make(function: Function) -> Stage:
        if repairs is None:
            return Stage(function, context_s=context_s, retimes=retimes, check=check)
        return Mender(function, repairs, context_s=context_s, retimes=retimes, check=check)

    return make if function is None else make(function)


def survey(
    combine: Function, *, context_s: Context = 0.0, check: Function | None = None
) -> Callable[[Function], Stage]:
    """Make a stage that finds out something about the whole recording.

    The decorated function gathers evidence from each block of about ten seconds. `combine` is then
    called once with the sequence of evidence as its first argument, and its result is the stage's.
    Each takes the options it needs. `combine` may have a parameter of type `Edits`, which gets the
    protected stretches and no other edit. `context_s` and `check` are as for `stage`.
    """
    return partial(Stage, context_s=context_s, combine=combine, check=check)
