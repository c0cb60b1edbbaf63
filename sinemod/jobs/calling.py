"""Calls one stage on values in memory, with the checks of a recipe's step."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

from sinemod.errors import InputError, RecipeError, SinemodWarning
from sinemod.host.plugins.registry import Registry
from sinemod.host.plugins.stage import Port, StageView
from sinemod.host.recipes.document import Table
from sinemod.host.recipes.graph import INPUT, Step
from sinemod.host.recipes.settings import Given, checked_options
from sinemod.host.running import calls
from sinemod.host.running.cutting import Cutter
from sinemod.io.source import array_source
from sinemod.model.audio import Audio
from sinemod.model.faults import Faults
from sinemod.model.invariants import place_of
from sinemod.model.timeline import Span
from sinemod.repairs.decision import reason_to_leave
from sinemod.repairs.declaring import kinds_of


@cache
def installed() -> dict[str, StageView]:
    return Registry(warn=partial(warnings.warn, category=SinemodWarning)).stages


def as_function(stage: StageView) -> Callable[..., Any]:
    def call(*values: Any, sample_rate: float | None = None, **named: Any) -> Any:
        given = dict(zip(stage.ports, values, strict=False))
        if len(values) > len(given) or given.keys() & named:
            raise RecipeError(f"{stage.signature} takes each port once, and its options by name")
        given |= {name: named.pop(name) for name in stage.ports if name in named}
        inputs = {
            name: _as_input(stage, port, given.get(name), sample_rate)
            for name, port in stage.ports.items()
        }
        return _result(
            stage, {name: value for name, value in inputs.items() if value is not None}, named
        )

    call.__name__ = stage.name
    call.__doc__ = f"{stage.signature}\n\n{stage.description}\n"
    call.__doc__ += "".join(f"\n{name}: {option.help}" for name, option in stage.options.items())
    return call


def _as_input(stage: StageView, port: Port, value: Any, sample_rate: float | None) -> Any:
    if port.type is Audio and hasattr(value, "__len__") and not isinstance(value, Audio | str):
        if sample_rate is None:
            raise RecipeError(f"{stage.name}: an array needs sample_rate")
        source = array_source(value, sample_rate)
        return source.read(0, source.length)
    if not isinstance(value, port.type) and (value is not None or port.required):
        makers = ", ".join(
            name for name, other in installed().items() if issubclass(other.output, port.type)
        )
        made = "an array" if port.type is Audio else f"from {makers}"
        wanted = f"{port.type.__name__} ({made})"
        raise RecipeError(f"{stage.name}: '{port.name}' takes {wanted}, not {type(value).__name__}")
    if kinds_of(stage) and isinstance(value, Faults):
        modes = {search.kind: search.mode for search in value.searches}
        return replace(
            value,
            rows=[f for f in value.rows if not reason_to_leave(f, modes.get(f.kind, "auto"))],
        )
    return value


def _result(stage: StageView, inputs: dict[str, Any], settings: dict[str, Any]) -> Any:
    given = {
        name: Given(value, f"{stage.name}: {name}", setting=name)
        for name, value in settings.items()
    }
    options = checked_options(stage, given, inputs, Table(stage.name))
    step = Step(
        stage.name, stage, {name: name for name in inputs}, options, settings, stage.surveys, INPUT
    )
    places = {name: place for name, value in inputs.items() if (place := place_of(value))}
    if len(set(places.values())) > 1:
        spelt = "; ".join(
            "{} has samples {} to {} at {} Hz".format(name, *place)
            for name, place in places.items()
        )
        raise InputError(
            f"{stage.name} needs its inputs on the same samples, but {spelt}. "
            "Use .crop(start, stop)"
        )
    start, stop, rate = next(iter(places.values()), (0, 0, 1))
    span = Span(start, stop, stop, rate)
    if not stage.surveys:
        return calls.apply(step, inputs, span)
    if start:
        raise InputError(
            f"{stage.name} surveys a whole recording, so its input must start at sample 0"
        )
    segments = Cutter(rate, 1, None).segments(stop, [(0, float("inf"))], whole_blocks=True)
    evidence = [calls.gather(step, inputs, block) for blocks in segments for block in blocks]
    return calls.combine(step, evidence, inputs, span)
