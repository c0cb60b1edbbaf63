"""A checked recipe: typed steps in an order that can be run."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sinemod.host.stage import StageView

INPUT = "input"


@dataclass(frozen=True, eq=False)
class Step:
    name: str
    """Dotted where recipes nest, as in `denoise.noise`."""
    stage: StageView
    inputs: dict[str, str]
    """Which step, or `input`, feeds each port."""
    options: dict[str, Any]
    """Checked, with defaults filled in."""
    given: dict[str, Any]
    """The options that the recipe or the user set, as they were written."""
    whole: bool
    """The result is one value for the whole recording, and not one for each segment."""
    timeline: str
    """That of its inputs: the step that last moved sound in time, or `input`."""

    @property
    def context_s(self) -> float:
        return self.stage.context_s(self.options)


@dataclass(frozen=True)
class Output:
    step: str
    formats: tuple[str, ...] = ()
    """Extensions that the recipe asks for; none means the type's defaults."""


@dataclass(frozen=True)
class Graph:
    name: str
    input: type
    steps: dict[str, Step] = field(default_factory=dict)
    """Every step comes after those that feed it."""
    outputs: dict[str, Output] = field(default_factory=dict)

    @property
    def files(self) -> list[Path]:
        """The files that options name."""
        return [value for step in self.steps.values() for value in step.options.values() if isinstance(value, Path)]

    def type_of(self, name: str) -> type:
        return self.input if name == INPUT else self.steps[name].stage.output

    def is_whole(self, name: str) -> bool:
        return name != INPUT and self.steps[name].whole

    def timeline_of(self, name: str) -> str:
        """The timeline that a step's result lies on."""
        return name if name == INPUT or self.steps[name].stage.retimes else self.steps[name].timeline
