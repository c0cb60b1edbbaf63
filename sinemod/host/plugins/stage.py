"""A stage is a function; its signature and docstring say all that the host needs to know."""

import inspect
import types
import typing
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from sinemod.errors import PluginError
from sinemod.host.plugins.options import Option, documented_arguments
from sinemod.model.timeline import Span, Supplied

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
    ) -> None:
        self.name: str = function.__name__
        self.__doc__ = inspect.getdoc(function) or ""
        self._function = function
        self._context_s = context_s
        self._retimes = retimes
        self._combine = combine
        self._check = check
        self._ports: dict[str, Port] = {}
        self._options: dict[str, Option] = {}
        self._span_parameters: set[str] = set()
        self._supplied_parameters: dict[str, type[Supplied]] = {}
        self._output = self._read_signature(function, skip=0)
        if combine:
            self._refuse_supplied_parameters()
            self._output = self._read_signature(combine, skip=1)  # the first takes the evidence
        if not isinstance(self._output, type):
            raise PluginError(f"stage '{self.name}' must return one data type, not {self._output}")

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._function(*args, **kwargs)

    def __repr__(self) -> str:
        return f"<stage {self.name}>"

    def _context_arguments(self, supplied: Supplied | None) -> dict[str, Any]:
        """Return any further arguments that a subclass offers to the function `context_s`."""
        return {}

    def _refuse_supplied_parameters(self) -> None:
        """Keep a survey's evidence free of supplied values, so that it can be cached."""
        for kind in self._supplied_parameters.values():
            raise PluginError(
                f"stage '{self.name}' is a survey, "
                f"and surveys see no {kind.__name__.lower()} while they gather"
            )

    def _read_signature(self, function: Function, skip: int) -> Any:
        """Take in the function's parameters after the first `skip`, and return its result type."""
        hints = typing.get_type_hints(function, include_extras=True)
        helps = documented_arguments(self.__doc__ or "")
        parameters = list(inspect.signature(function).parameters.values())
        for parameter in parameters[skip:]:
            self._add_parameter(parameter, hints.get(parameter.name), helps.get(parameter.name, ""))
        if "return" not in hints:
            raise PluginError(f"stage '{self.name}' needs a return type annotation")
        return hints["return"]

    def _add_parameter(self, parameter: inspect.Parameter, hint: Any, help: str) -> None:
        name = parameter.name
        subject = f"stage '{self.name}': parameter '{name}'"
        if hint is None:
            raise PluginError(f"{subject} needs a type annotation")
        if name in _RESERVED:
            raise PluginError(f"{subject} has a name that recipes reserve")
        if parameter.kind is parameter.KEYWORD_ONLY:
            self._options.setdefault(name, Option(name, hint, parameter.default, help))
        elif hint is Span:
            self._span_parameters.add(name)
        elif isinstance(hint, type) and issubclass(hint, Supplied):
            self._supplied_parameters[name] = hint
        else:
            port = Port(name, self._port_type(name, hint), required=parameter.default is not None)
            self._ports.setdefault(name, port)

    def _port_type(self, name: str, hint: Any) -> type:
        """Return the data type of a port that is annotated as `Type` or `Type | None`."""
        choices = [hint]
        if typing.get_origin(hint) in (typing.Union, types.UnionType):
            choices = [choice for choice in typing.get_args(hint) if choice is not types.NoneType]
        is_one_type = len(choices) == 1 and isinstance(choices[0], type)
        if not is_one_type or choices[0] in (bool, int, float, str):
            raise PluginError(
                f"stage '{self.name}': port '{name}' must have one data type; "
                "options go after a `*`"
            )
        return choices[0]


class StageView:
    """The host's side of a stage, kept apart so that it is not public.

    Its methods call the stage's functions, each with those of the arguments that it names.
    """

    def __init__(self, stage: Stage, plugin: str) -> None:
        self.declaration = stage
        self.plugin = plugin
        self.name = stage.name
        self.module = stage._function.__module__
        self.description = (stage.__doc__ or "").partition("\nArgs:\n")[0].strip()
        self.ports = stage._ports
        self.options = stage._options
        self.output = stage._output
        self.surveys = stage._combine is not None
        self.retimes = stage._retimes is not None
        self.takes_span = bool(stage._span_parameters)
        self.takes_supplied = bool(stage._supplied_parameters)

        deciding = _parameter_names(stage._combine or stage._retimes)
        self.decides_by_supplied = any(name in stage._supplied_parameters for name in deciding)
        """Whether the supplied value changes what this survey finds, or where this moves sound."""
        self.gathers_with = _parameter_names(stage._function)
        """The parameters on which a survey's evidence depends."""
        self.whole_ports = [name for name in _parameter_names(stage._combine) if name in self.ports]
        """The ports that a survey's `combine` takes. They need values for the whole recording."""

    @property
    def signature(self) -> str:
        ports = []
        for port in self.ports.values():
            remark = "" if port.required else " (optional)"
            ports.append(f"{port.name}: {port.type.__name__}{remark}")
        return f"{self.name}({', '.join(ports)}) -> {self.output.__name__}"

    def context_s(self, arguments: Mapping[str, Any], supplied: Supplied | None = None) -> float:
        """Return how far the stage must see on either side of a moment."""
        context_s = self.declaration._context_s
        if not callable(context_s):
            return context_s
        offered = self.declaration._context_arguments(supplied)
        return _call(context_s, {**offered, **arguments, **self._supplied_arguments(supplied)})

    def check(self, arguments: Mapping[str, Any]) -> None:
        """Let the stage check its options together."""
        if self.declaration._check:
            _call(self.declaration._check, arguments)

    def apply(self, arguments: Mapping[str, Any], span: Span, supplied: Supplied | None) -> Any:
        """Make a segment's result, or gather a survey's evidence from a block."""
        return _call(self.declaration._function, self._completed(arguments, span, supplied))

    def combine(
        self,
        evidence: Sequence[Any],
        arguments: Mapping[str, Any],
        span: Span,
        supplied: Supplied | None,
    ) -> Any:
        """Make a survey's result from the evidence of all blocks."""
        function = self.declaration._combine
        assert function is not None
        first = _parameter_names(function)[0]
        return _call(function, self._completed(arguments, span, supplied) | {first: evidence})

    def moved(
        self, time_s: Any, arguments: Mapping[str, Any], span: Span, supplied: Supplied | None
    ) -> Any:
        """Return the times to which a stage that moves sound takes these times."""
        function = self.declaration._retimes
        assert function is not None
        return _call(function, self._completed(arguments, span, supplied) | {"time_s": time_s})

    def _completed(
        self, arguments: Mapping[str, Any], span: Span, supplied: Supplied | None
    ) -> dict[str, Any]:
        """Add the arguments that are neither ports nor options."""
        spans = dict.fromkeys(self.declaration._span_parameters, span)
        return {**arguments, **spans, **self._supplied_arguments(supplied)}

    def _supplied_arguments(self, supplied: Supplied | None) -> dict[str, Supplied]:
        return {
            name: supplied if isinstance(supplied, kind) else kind()
            for name, kind in self.declaration._supplied_parameters.items()
        }


@lru_cache(maxsize=1024)
def _parameter_names(function: Function | None) -> list[str]:
    return list(inspect.signature(function).parameters) if function else []


def _call(function: Function, offered: Mapping[str, Any]) -> Any:
    """Call a function with those of the offered arguments that it names."""
    names = _parameter_names(function)
    return function(**{name: offered[name] for name in names if name in offered})
