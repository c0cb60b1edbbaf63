"""Calls a step's stage, and blames that stage for whatever goes wrong in it or is wrong with its result."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sinemod.errors import PluginError, SinemodError
from sinemod.host.recipes.graph import Step
from sinemod.model.invariants import Violation, check_result
from sinemod.model.repairs import Edits, Repair
from sinemod.model.timeline import Segmented, Span, Timed


def apply(step: Step, inputs: dict[str, Any], span: Span, *, heard: bool = False) -> Any:
    with blaming(step):
        result = step.stage.apply(inputs | step.options, span, step.edits)
    checked(step, result, () if step.stage.retimes else inputs.values(), heard=heard)
    return result.settled() if isinstance(result, Segmented) else result


def gather(step: Step, inputs: dict[str, Any], block: Span) -> Any:
    """Gather a survey's evidence from one block."""
    visible = {
        port: cropped(value, *padded(block, step.context_s)) for port, value in inputs.items()
    }
    with blaming(step):
        return step.stage.apply(visible | step.options, block, Edits())


def combine(step: Step, evidence: Sequence[Any], inputs: dict[str, Any], span: Span) -> Any:
    with blaming(step):
        result = step.stage.combine(evidence, inputs | step.options, span, step.edits)
    return checked(step, result, ())


def padded(span: Span, context_s: float) -> tuple[int, int]:
    context = math.ceil(context_s * span.rate)
    return max(0, span.start - context), min(span.length, span.stop + context)


def cropped(value: Any, start: int, stop: int) -> Any:
    # Asked of the type, whose answer Python keeps; asked of the value, it takes fifty times as
    # long.
    return value.crop(start, stop) if issubclass(type(value), Timed) else value


def listed(step: Step, wholes: dict[str, Any], span: Span) -> list[Repair]:
    with blaming(step):
        rows = step.stage.listed(wholes | step.options, span)
    for row in rows:
        if not (
            isinstance(row, Repair)
            and row.kind in (step.stage.repairs or ())
            and row.start_s <= row.end_s
        ):
            raise PluginError(
                f"{_title(step)} listed {row!r}, which is no Repair of a kind that it names"
            )
    return [
        row._replace(channel=int(row.channel), size_db=float(row.size_db), done=bool(row.done))
        for row in rows
    ]


def checked(step: Step, result: Any, inputs: Iterable[Any], *, heard: bool = False) -> Any:
    """Return the result, if it is a valid value of the stage's type that lies where these inputs do."""
    if not isinstance(result, step.stage.output):
        raise PluginError(
            f"{_title(step)} returned {type(result).__name__}, not {step.stage.output.__name__}"
        )
    try:
        with blaming(step):
            check_result(result, list(inputs), heard=heard)
    except Violation as violation:
        raise PluginError(
            f"{_title(step)} returned faulty {type(result).__name__}: {violation}"
        ) from None
    return result


@contextmanager
def blaming(step: Step) -> Iterator[None]:
    try:
        yield
    except SinemodError:
        raise
    except Exception as error:
        raise PluginError(
            f"{_title(step)} failed: {type(error).__name__}: {error} (--debug shows where)"
        ) from error


def _title(step: Step) -> str:
    return f"step '{step.name}' (stage '{step.stage.name}' of plugin '{step.stage.plugin}')"
