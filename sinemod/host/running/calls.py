"""Calls a step's stage, and blames that stage for what goes wrong in it or in its result."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sinemod.errors import PluginError, SinemodError
from sinemod.host.recipes.graph import Step
from sinemod.model.invariants import Violation, check_result
from sinemod.model.protocols import Timed
from sinemod.model.timeline import Segmented, Span


def apply(step: Step, inputs: dict[str, Any], span: Span, *, heard: bool = False) -> Any:
    """Make a step's result. One that will be `heard` is checked more strictly."""
    with _blaming(step):
        result = step.stage.apply(inputs | step.options, span, step.supplied)
    alongside = [] if step.stage.retimes else inputs.values()
    _check(step, result, alongside, heard=heard)
    return result.settled() if isinstance(result, Segmented) else result


def gather(step: Step, inputs: dict[str, Any], block: Span) -> Any:
    """Gather a survey's evidence from one block."""
    start, stop = padded(block, step.context_s)
    visible = {port: cropped(value, start, stop) for port, value in inputs.items()}
    with _blaming(step):
        return step.stage.apply(visible | step.options, block, None)


def combine(step: Step, evidence: Sequence[Any], inputs: dict[str, Any], span: Span) -> Any:
    """Make a survey's result from the evidence of all blocks."""
    with _blaming(step):
        result = step.stage.combine(evidence, inputs | step.options, span, step.supplied)
    _check(step, result, [])
    return result


def padded(span: Span, context_s: float) -> tuple[int, int]:
    """Return the start and stop of a span with context, as far as the recording has any."""
    context = math.ceil(context_s * span.rate)
    return max(0, span.start - context), min(span.length, span.stop + context)


def cropped(value: Any, start: int, stop: int) -> Any:
    """Cut a value to these samples, if it can be cut."""
    # Python caches the answer for a type. Asking of the value takes fifty times as long.
    return value.crop(start, stop) if issubclass(type(value), Timed) else value


def _check(step: Step, result: Any, alongside: Iterable[Any], *, heard: bool = False) -> None:
    """Refuse a result that is invalid for the stage's type, or lies apart from `alongside`."""
    kind = type(result).__name__
    if not isinstance(result, step.stage.output):
        raise PluginError(f"{_title(step)} returned {kind}, not {step.stage.output.__name__}")
    try:
        with _blaming(step):
            check_result(result, list(alongside), heard=heard)
    except Violation as violation:
        raise PluginError(f"{_title(step)} returned faulty {kind}: {violation}") from None


@contextmanager
def _blaming(step: Step) -> Iterator[None]:
    """Turn an unexpected exception into an error that names the step and its plugin."""
    try:
        yield
    except SinemodError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise PluginError(f"{_title(step)} failed: {cause} (--debug shows where)") from error


def _title(step: Step) -> str:
    return f"step '{step.name}' (stage '{step.stage.name}' of plugin '{step.stage.plugin}')"
