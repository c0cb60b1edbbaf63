"""Calls one stage on values in memory, with the checks of a recipe's step."""

import math
import warnings
from collections.abc import Callable, Sized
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
def installed_stages() -> dict[str, StageView]:
    """Return the stages of all installed plugins, by name."""
    return Registry(warn=partial(warnings.warn, category=SinemodWarning)).stages


def as_function(stage: StageView) -> Callable[..., Any]:
    """Make a function that takes a stage's ports by position or name, and its options by name."""

    def call(*positional: Any, sample_rate: float | None = None, **named: Any) -> Any:
        arguments = dict(zip(stage.ports, positional, strict=False))
        if len(positional) > len(arguments) or arguments.keys() & named:
            raise RecipeError(f"{stage.signature} takes each port once, and its options by name")
        arguments |= named

        inputs = {}
        for name, port in stage.ports.items():
            value = _as_input(stage, port, arguments.get(name), sample_rate)
            if value is not None:
                inputs[name] = value
        settings = {name: value for name, value in named.items() if name not in stage.ports}

        step = _as_step(stage, inputs, settings)
        span = _common_span(stage, inputs)
        if stage.surveys:
            return _survey(step, inputs, span)
        return calls.apply(step, inputs, span)

    option_lines = "".join(f"\n{name}: {option.help}" for name, option in stage.options.items())
    call.__name__ = stage.name
    call.__doc__ = f"{stage.signature}\n\n{stage.description}\n{option_lines}"
    return call


def _as_input(stage: StageView, port: Port, value: Any, sample_rate: float | None) -> Any:
    """Check an argument, and return what its port gets: None for an optional port without one."""
    is_array = isinstance(value, Sized) and not isinstance(value, Audio | str)
    if port.type is Audio and is_array:
        if sample_rate is None:
            raise RecipeError(f"{stage.name}: an array needs sample_rate")
        source = array_source(value, sample_rate)
        return source.read(0, source.length)
    if value is None and not port.required:
        return None
    if not isinstance(value, port.type):
        raise _wrong_type(stage, port, value)
    if kinds_of(stage) and isinstance(value, Faults):
        return _faults_to_mend(value)
    return value


def _wrong_type(stage: StageView, port: Port, value: Any) -> RecipeError:
    """Make the error for an argument of the wrong type, which says how to get the right one."""
    stages = installed_stages()
    makers = [name for name, maker in stages.items() if issubclass(maker.output, port.type)]
    hint = "an array" if port.type is Audio else f"from {', '.join(makers)}"
    expected = f"{port.type.__name__} ({hint})"
    return RecipeError(f"{stage.name}: '{port.name}' takes {expected}, not {type(value).__name__}")


def _faults_to_mend(faults: Faults) -> Faults:
    """Keep only the faults that a run would mend by itself."""
    modes = {search.kind: search.mode for search in faults.searches}
    rows = [row for row in faults.rows if not reason_to_leave(row, modes.get(row.kind, "auto"))]
    return replace(faults, rows=rows)


def _as_step(stage: StageView, inputs: dict[str, Any], settings: dict[str, Any]) -> Step:
    """Check the options that the caller has set, and make a step as a recipe would."""
    labelled_settings = {
        name: Given(value, f"{stage.name}: {name}", setting=name)
        for name, value in settings.items()
    }
    options = checked_options(stage, labelled_settings, inputs, Table(stage.name))
    wiring = {name: name for name in inputs}
    return Step(stage.name, stage, wiring, options, settings, whole=stage.surveys, timeline=INPUT)


def _common_span(stage: StageView, inputs: dict[str, Any]) -> Span:
    """Return the samples that the inputs cover, and refuse inputs that differ in them."""
    places = {}
    for name, value in inputs.items():
        if place := place_of(value):
            places[name] = place
    if not places:
        return Span(start=0, stop=0, length=0, rate=1)
    if len(set(places.values())) > 1:
        listing = "; ".join(
            f"{name} has samples {place.start} to {place.stop} at {place.rate} Hz"
            for name, place in places.items()
        )
        rule = f"{stage.name} needs its inputs on the same samples"
        raise InputError(f"{rule}, but {listing}. Use .crop(start, stop)")
    place = next(iter(places.values()))
    return Span(place.start, place.stop, length=place.stop, rate=place.rate)


def _survey(step: Step, inputs: dict[str, Any], span: Span) -> Any:
    """Gather a survey's evidence in the blocks that a run would use, and combine it."""
    if span.start:
        rule = f"{step.name} surveys a whole recording"
        raise InputError(f"{rule}, so its input must start at sample 0")
    cutter = Cutter(span.rate, channels=1, segment_s=None)
    evidence = []
    for segment in cutter.segments(span.stop, [(0, math.inf)], whole_blocks=True):
        evidence += [calls.gather(step, inputs, block) for block in segment]
    return calls.combine(step, evidence, inputs, span)
