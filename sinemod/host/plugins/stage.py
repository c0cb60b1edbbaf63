"""A stage is a function; its signature and docstring say all that the host needs to know."""

import inspect
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, TypedDict, Unpack, overload

from sinemod.errors import PluginError
from sinemod.host.plugins.options import Option, documented_arguments
from sinemod.model.audio import Audio
from sinemod.model.repairs import Edits
from sinemod.model.timeline import Span

Function = Callable[..., Any]
Context = float | Callable[..., float]
_RESERVED = {"stage", "recipe", "repeat"}  # keys of a recipe's step


@dataclass(frozen=True)
class Port:
    """A positional parameter of a stage."""

    name: str
    type: type
    required: bool


class Stage:
    """A function that recipes can use as a step. Calling the stage calls the function."""

    def __init__(
        self,
        function: Function,
        *,
        context_s: Context = 0.0,
        retimes: Function | None = None,
        combine: Function | None = None,
        check: Function | None = None,
        repairs: Sequence[str] | None = None,
        lists: Function | None = None,
    ) -> None:
        self._function = function
        self._combine = combine
        self._context_s = context_s
        self.name: str = function.__name__
        self.__doc__ = inspect.getdoc(function) or ""
        self._retimes = retimes
        self._check = check
        self._repairs = (
            None if repairs is None else (repairs,) if isinstance(repairs, str) else tuple(repairs)
        )
        self._lists = lists
        self._ports: dict[str, Port] = {}
        self._options: dict[str, Option] = {}
        self._spans: set[str] = set()
        self._edits: set[str] = set()
        self._output = self._read_signature(function, skip=0)
        if combine and self._edits:
            raise PluginError(
                f"stage '{self.name}' is a survey, and surveys see no edits while they gather"
            )
        if combine:
            self._output = self._read_signature(combine, skip=1)
        if not isinstance(self._output, type):
            raise PluginError(f"stage '{self.name}' must return one data type, not {self._output}")
        sounds = Audio in (port.type for port in self._ports.values()) and self._output is Audio
        if (lists and not repairs) or (repairs is not None and not sounds):
            rule = "a repair turns Audio into Audio, and names the kinds that it lists"
            raise PluginError(f"stage '{self.name}': {rule}")

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<stage {self.name}>"

    def _read_signature(self, function: Function, skip: int) -> Any:
        """Take in the function's ports and options, and return its result type."""
        hints = typing.get_type_hints(function, include_extras=True)
        helps = documented_arguments(self.__doc__ or "")
        for parameter in list(inspect.signature(function).parameters.values())[skip:]:
            name = parameter.name
            hint = hints.get(parameter.name)
            if hint is None or name in _RESERVED:
                problem = (
                    "needs a type annotation" if hint is None else "has a name that recipes reserve"
                )
                raise PluginError(f"stage '{self.name}': parameter '{name}' {problem}")
            if parameter.kind is parameter.KEYWORD_ONLY:
                self._options.setdefault(
                    name, Option(name, hint, parameter.default, helps.get(name, ""))
                )
            elif hint is Span:
                self._spans.add(name)
            elif hint is Edits:
                self._edits.add(name)
            else:
                self._ports.setdefault(
                    name, Port(name, self._port_type(name, hint), parameter.default is not None)
                )
        if "return" not in hints:
            raise PluginError(f"stage '{self.name}' needs a return type annotation")
        return hints["return"]

    def _port_type(self, name: str, hint: Any) -> type:
        union = typing.get_origin(hint) in (typing.Union, types.UnionType)
        choices = (
            [choice for choice in typing.get_args(hint) if choice is not type(None)]
            if union
            else [hint]
        )
        if (
            len(choices) != 1
            or not isinstance(choices[0], type)
            or choices[0] in (bool, int, float, str)
        ):
            raise PluginError(
                f"stage '{self.name}': port '{name}' must have one data type; "
                "options go after a `*`"
            )
        return choices[0]


class StageView:
    """The host's side of a stage, kept apart so that it is not public."""

    def __init__(self, stage: Stage, plugin: str) -> None:
        self._stage = stage
        self.name = stage.name
        self.plugin = plugin
        self.description = (stage.__doc__ or "").partition("\nArgs:\n")[0].strip()
        self.ports = stage._ports
        self.options = stage._options
        self.output = stage._output
        self.repairs = stage._repairs
        self.module = stage._function.__module__
        self.surveys = bool(stage._combine)
        self.retimes = bool(stage._retimes)
        self.lists = bool(stage._lists)
        self.wants_span = bool(stage._spans)
        self.wants_edits = bool(stage._edits)
        deciding = stage._combine or stage._retimes
        self.heeds_protection = deciding is not None and not stage._edits.isdisjoint(
            _names(deciding)
        )
        """Whether the protected stretches change what this survey finds, or where this stage moves the sound."""
        self.gathers_with = _names(stage._function)
        self.whole_ports = (
            [name for name in _names(stage._combine) if name in self.ports]
            if stage._combine
            else []
        )

    @property
    def signature(self) -> str:
        ports = [
            f"{p.name}: {p.type.__name__}{'' if p.required else ' (optional)'}"
            for p in self.ports.values()
        ]
        return f"{self.name}({', '.join(ports)}) -> {self.output.__name__}"

    def context_s(self, options: Mapping[str, Any], edits: Edits) -> float:
        context = self._stage._context_s
        marked = any(row.done and row.kind in (self.repairs or ()) for row in edits.rows)
        offered = {"marked": marked, **options, **dict.fromkeys(self._stage._edits, edits)}
        return _call(context, offered) if callable(context) else context

    def check(self, arguments: Mapping[str, Any]) -> None:
        if self._stage._check:
            _call(self._stage._check, arguments)

    def moved(self, time_s: Any, arguments: Mapping[str, Any], span: Span, edits: Edits) -> Any:
        assert self._stage._retimes is not None
        return _call(
            self._stage._retimes, {**arguments, **self._told(span, edits), "time_s": time_s}
        )

    def listed(self, arguments: Mapping[str, Any], span: Span) -> list[Any]:
        assert self._stage._lists is not None
        return list(_call(self._stage._lists, {"span": span, **arguments}))

    def apply(self, arguments: Mapping[str, Any], span: Span, edits: Edits) -> Any:
        return _call(self._stage._function, {**arguments, **self._told(span, edits)})

    def combine(
        self, evidence: Sequence[Any], arguments: Mapping[str, Any], span: Span, edits: Edits
    ) -> Any:
        function = self._stage._combine
        assert function is not None
        return _call(
            function, {**arguments, **self._told(span, edits), _names(function)[0]: evidence}
        )

    def _told(self, span: Span, edits: Edits) -> dict[str, Any]:
        return dict.fromkeys(self._stage._spans, span) | dict.fromkeys(self._stage._edits, edits)


@lru_cache(maxsize=1024)
def _names(function: Function) -> list[str]:
    return list(inspect.signature(function).parameters)


def _call(function: Function, offered: Mapping[str, Any]) -> Any:
    """Call a function with those of the offered arguments that it names."""
    return function(**{name: offered[name] for name in _names(function) if name in offered})


class _Declaration(TypedDict, total=False):
    context_s: Context
    retimes: Function | None
    check: Function | None
    repairs: Sequence[str] | None
    lists: Function | None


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
    lists: Function | None = None,
) -> Any:
    """Make a stage of a function. Positional parameters are its ports, and keyword-only ones its options.

    A parameter of type `Span` is no port: it is told which part of the recording the call answers
    for. Nor is one of type `Edits`, which is told of the repairs that the user asks for.

    Args:
        context_s: How far before and after a moment the stage must see to get that moment right.
            Either seconds, or a function of some of the stage's options and its edits. For a port
            that it names, it gets whether the recipe has wired that port, and as `marked`, whether
            the user asks for a repair.
        retimes: For a stage that moves sound in time: a function from an array `time_s`, and any of
            the options and whole-recording inputs, to the new times. The stage returns the `Audio`
            that its `Span` maps to, no more. If the function also names the stage's `Edits`, it is
            told the protected stretches, and can spare them.
        check: For options that must agree: a function of some of them, which raises `RecipeError`
            if they do not. It runs before any audio is read. For a port that it names, it gets
            whether the recipe has wired that port.
        repairs: For a stage that repairs its first `Audio`: the kind of fault that it mends, and
            then any others that it must leave if they are rejected. The host puts that audio back
            wherever the user rejects one of them or protects a stretch. With `()`, only protection
            holds it off.
        lists: For such a stage if it takes no `Faults`: a function of any of its options, its
            whole-recording inputs and `span`, which gives a `Repair` for each fault that it mends
            or suspects.
    """
    make = partial(
        Stage, context_s=context_s, retimes=retimes, check=check, repairs=repairs, lists=lists
    )
    return make if function is None else make(function)


def survey(
    combine: Function, *, context_s: Context = 0.0, check: Function | None = None
) -> Callable[[Function], Stage]:
    """Make a stage that finds out something about the whole recording.

    The decorated function gathers evidence from each block of about ten seconds. `combine` is then
    called once with the sequence of evidence as its first argument, and its result is the stage's.
    Each takes the options it needs. `combine` may have a parameter of type `Edits`, which is told
    the protected stretches and no other edit. `context_s` and `check` are as for `stage`.
    """
    return partial(Stage, context_s=context_s, combine=combine, check=check)
