"""A checked recipe: typed steps in an order that can be run."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sinemod.errors import RecipeError, unknown
from sinemod.host.plugins.options import Option
from sinemod.host.plugins.stage import StageView
from sinemod.io.names import Recording
from sinemod.model.audio import Audio
from sinemod.model.repairs import Edits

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
    edits: Edits = field(default_factory=Edits)
    """On that timeline. The runner fills them in."""

    @property
    def context_s(self) -> float:
        return self.stage.context_s(
            self.options | {port: port in self.inputs for port in self.stage.ports}, self.edits
        )


@dataclass(frozen=True)
class Output:
    step: str
    formats: tuple[str, ...] = ()
    """Extensions that the recipe asks for; none means the type's defaults."""
    listening: bool = False
    """Whether it is a copy to listen to and hand on, whose files carry only the tags that describe the music."""


@dataclass
class Param:
    """A parameter of the recipe that is run."""

    fields: dict[str, Any]
    """As the recipe has them. What it leaves out comes from a nested recipe's parameter that it feeds."""
    option: Option | None = None
    """The first that it feeds."""


@dataclass(frozen=True)
class Graph:
    name: str
    input: type
    steps: dict[str, Step] = field(default_factory=dict)
    """Every step comes after those that feed it."""
    outputs: dict[str, Output] = field(default_factory=dict)
    audits: list[str] = field(default_factory=list)
    """Surveys of what a run has made, edits and all. They give findings, and feed no step."""
    aliases: dict[str, str] = field(default_factory=dict)
    """The step that each other name stands for: a nested recipe's, its outputs', and those of the steps it shares."""
    said_as: dict[str, str] = field(default_factory=dict)
    """The name that a step had before it moved into a nested recipe, or into a flat one. The findings keep it."""
    idle: set[str] = field(default_factory=set)
    """Steps whose `when` has no value. They feed no port that can do without them."""
    kept: dict[str, str] = field(default_factory=dict)
    """The steps whose values the caller wants besides the outputs, by the names that it gave."""
    settings: dict[str, str] = field(default_factory=dict)
    """The recipe's parameters and whatever else the user set, as text to be shown."""
    edits: Edits = field(default_factory=Edits)
    """As the user gave them."""
    edits_file: Path | None = None
    """Or a folder, in which each recording has its own."""
    edits_for: Recording = field(default_factory=Recording)
    """The recording that the file names, if it does."""
    params: dict[str, Param] = field(default_factory=dict)
    reverse: bool = False
    """Whether the recording is read from its end. The input's times are then counted from there."""
    tracks: str = ""
    """The step that finds the tracks, if the run is to cut them."""

    @property
    def results(self) -> set[str]:
        """The steps whose values outlive the run."""
        return {
            *(output.step for output in self.outputs.values()),
            *self.kept.values(),
            *filter(None, [self.tracks]),
        }

    @property
    def needed(self) -> set[str]:
        """The steps that run: those that a result depends on, and the audits of what those make."""
        found = set(self.results)
        for step in reversed(self.steps.values()):
            if step.name in found:
                found.update(step.inputs.values(), [step.timeline])
        return found | {
            name for name in self.audits if found.issuperset(self.steps[name].inputs.values())
        }

    def idle_settings(self) -> list[str]:
        """Warn of the settings for steps that do not run."""
        idle = set(self.steps) - self.needed
        paths = {name: name.rpartition(".")[0] for name in self.settings}
        steps = {name: self.aliases.get(path, path) for name, path in paths.items()}
        reason = "changes nothing, because no output comes from step"
        return [f"{name} {reason} '{step}'" for name, step in steps.items() if step in idle]

    @property
    def files(self) -> list[Path]:
        """The files that options name."""
        return [
            value
            for step in self.steps.values()
            for value in step.options.values()
            if isinstance(value, Path)
        ]

    def protection_for(self, step: Step) -> str:
        """Name the protected stretches, if the step is a survey whose result depends on them."""
        return (
            repr(self.edits.protected) if step.stage.surveys and step.stage.heeds_protection else ""
        )

    def keep(self, name: str) -> None:
        steps = self.aliases | {step: step for step in [INPUT, *self.steps]}
        if name not in steps:
            raise RecipeError(f"keep: {unknown('step', name, steps)}")
        self.kept[name] = steps[name]

    def type_of(self, name: str) -> type:
        return self.input if name == INPUT else self.steps[name].stage.output

    def is_whole(self, name: str) -> bool:
        return name != INPUT and self.steps[name].whole

    def becomes_sound(self, name: str) -> bool:
        """Tell whether a step's result is made into audio, and not only surveyed."""
        users = [
            step.name
            for step in self.steps.values()
            if name in step.inputs.values() and not step.whole
        ]
        return issubclass(self.type_of(name), Audio) or any(map(self.becomes_sound, users))

    def timeline_of(self, name: str) -> str:
        """Name the timeline that a step's result lies on. Steps that move sound in the same way share the first's."""
        if name == INPUT or not self.steps[name].stage.retimes:
            return name if name == INPUT else self.steps[name].timeline
        return next(other for other in self.steps if self._movement(other) == self._movement(name))

    def _movement(self, name: str) -> tuple[Any, ...]:
        step = self.steps[name]
        wholes = {port: source for port, source in step.inputs.items() if self.is_whole(source)}
        return step.stage, step.timeline, step.options, wholes
