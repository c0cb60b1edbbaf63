"""A checked recipe: typed steps in an order that can be run."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sinemod.errors import RecipeError
from sinemod.host.plugins.options import Option
from sinemod.host.plugins.stage import StageView
from sinemod.host.recipes.paths import full_path
from sinemod.model.audio import Audio
from sinemod.model.timeline import Supplied

INPUT = "input"


@dataclass(frozen=True, eq=False)
class Step:
    """One use of a stage."""

    name: str
    """Dotted where recipes nest, as in `denoise.profile`."""
    stage: StageView
    inputs: dict[str, str]
    """Which step, or `input`, feeds each port."""
    options: dict[str, Any]
    """All of the stage's options, checked, with the defaults filled in."""
    given: dict[str, Any]
    """The options that the recipe or the user set, as they were written."""
    whole: bool
    """Whether the result is one value for the whole recording, and not one for each segment."""
    timeline: str
    """The timeline of its inputs: the step that last moved sound in time, or `input`."""
    supplied: Supplied | None = None
    """What the run's wrapper gives the stage beside its ports. It is filled in for each pass."""

    @property
    def context_s(self) -> float:
        """How far the step must see on either side of a moment."""
        wired = {port: port in self.inputs for port in self.stage.ports}
        return self.stage.context_s(self.options | wired, self.supplied)


@dataclass(frozen=True)
class Output:
    """A step whose result the recipe gives."""

    step: str
    formats: tuple[str, ...] = ()
    """The extensions that the recipe asks for. Without any, the type's defaults are written."""
    listening: bool = False
    """Whether it is a copy to hand on, whose files carry only the tags that describe the music."""
    nested_only: bool = False
    """Whether it is only for recipes that nest this one, and a run does not give it."""


@dataclass
class Param:
    """A parameter of the recipe that is run."""

    fields: dict[str, Any]
    """As the recipe declares them, completed from the nested parameters that this one feeds."""
    option: Option | None = None
    """The first option that the parameter feeds."""


@dataclass(frozen=True)
class Graph:
    name: str
    input: type
    steps: dict[str, Step] = field(default_factory=dict)
    """Every step comes after those that feed it."""
    outputs: dict[str, Output] = field(default_factory=dict)
    audits: list[str] = field(default_factory=list)
    """Surveys of what a run has made. They give findings, and feed no step."""
    paths: dict[str, str] = field(default_factory=dict)
    """The step behind each path that can be named: also a nested recipe's, and its outputs'."""
    kept: dict[str, str] = field(default_factory=dict)
    """The steps whose values the user wants besides the outputs, by the names given for them."""
    extra_goals: frozenset[str] = frozenset()
    """Further steps that are to run, because the caller reads their results."""
    settings: dict[str, str] = field(default_factory=dict)
    """The recipe's parameters and whatever else the user set, as text to be shown."""
    params: dict[str, Param] = field(default_factory=dict)

    @property
    def results(self) -> set[str]:
        """The steps whose values outlive the run."""
        outputs = {output.step for output in self.outputs.values()}
        return outputs.union(self.kept.values(), self.extra_goals)

    @property
    def needed(self) -> set[str]:
        """The steps that run: those that a result depends on, and the audits of what those make."""
        needed = self.results
        for step in reversed(self.steps.values()):
            if step.name in needed:
                needed.update(step.inputs.values(), [step.timeline])
        audits = [self.steps[name] for name in self.audits]
        return needed | {audit.name for audit in audits if needed.issuperset(audit.inputs.values())}

    @property
    def files(self) -> list[Path]:
        """The files that options name."""
        values = (value for step in self.steps.values() for value in step.options.values())
        return [value for value in values if isinstance(value, Path)]

    def idle_settings(self) -> list[str]:
        """Return a warning for each setting of a step that does not run."""
        idle = set(self.steps) - self.needed
        warnings = []
        for name in self.settings:
            with suppress(LookupError):  # a parameter names no step
                step = self.paths[full_path(name.rpartition(".")[0], self.paths)]
                if step in idle:
                    reason = f"no output comes from step '{step}'"
                    warnings.append(f"{name} changes nothing, because {reason}")
        return warnings

    def keep(self, name: str) -> None:
        """Let the run return the value of the step that this name means."""
        paths = self.paths | {step: step for step in [INPUT, *self.steps]}
        try:
            self.kept[name] = paths[full_path(name, paths)]
        except LookupError as error:
            raise RecipeError(f"keep: {error}", setting="keep") from None

    def type_of(self, name: str) -> type:
        return self.input if name == INPUT else self.steps[name].stage.output

    def is_whole(self, name: str) -> bool:
        return name != INPUT and self.steps[name].whole

    def whole_inputs(self, step: Step) -> dict[str, str]:
        """Return the steps that give a step values for the whole recording, by port."""
        return {port: source for port, source in step.inputs.items() if self.is_whole(source)}

    def becomes_sound(self, name: str) -> bool:
        """Tell whether a step's result is made into audio, and not only surveyed."""
        if issubclass(self.type_of(name), Audio):
            return True
        users = [step for step in self.steps.values() if name in step.inputs.values()]
        return any(self.becomes_sound(user.name) for user in users if not user.whole)

    def timeline_of(self, name: str) -> str:
        """Name the timeline that a step's result lies on.

        Steps that move sound in the same way share one, which is named after the first of them.
        """
        if name == INPUT:
            return INPUT
        step = self.steps[name]
        if not step.stage.retimes:
            return step.timeline
        return next(other.name for other in self.steps.values() if self._move_alike(other, step))

    def _move_alike(self, first: Step, second: Step) -> bool:
        return (
            first.stage is second.stage
            and first.timeline == second.timeline
            and first.options == second.options
            and self.whole_inputs(first) == self.whole_inputs(second)
        )
