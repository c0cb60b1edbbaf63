"""Decides which files a run writes."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from sinemod.errors import OutputError, RecipeError, unknown
from sinemod.host.plugins.registry import Registry
from sinemod.host.plugins.writer import Writer
from sinemod.host.recipes.graph import Graph
from sinemod.io.formats import CONTAINERS, DEPTHS, AudioFormat
from sinemod.model.audio import Audio

_LOSSY = ("mp3", "ogg", "opus", "m4a", "aac", "wma")


@dataclass(frozen=True)
class Target:
    """One file to write."""

    output: str
    step: str
    path: Path
    how: Writer | AudioFormat


@dataclass(frozen=True)
class Writing:
    """The user's choices for the files."""

    format: str | None = None
    bit_depth: str | None = None
    report: bool = False
    repairs: bool = False


@dataclass(frozen=True)
class Place:
    """Where one input's files go."""

    folder: Path
    input_name: str
    file: Path | None = None
    """If the user named one file, for the first output."""
    edits: Path | None = None
    """The input's own, from a folder of edits."""

    @classmethod
    def of(cls, out: Path, input_name: str, registry: Registry) -> "Place":
        known = (*CONTAINERS, *_LOSSY, *(writer.extension for writer in registry.writers))
        names_a_file = out.suffix[1:].lower() in known and not out.is_dir()
        return cls(out.parent, input_name, out) if names_a_file else cls(out, input_name)

    def lists(self) -> list[Path]:
        """For the repairs: the table, and Audacity's labels."""
        stem = (self.file or Path(self.input_name)).stem
        return [self.folder / f"{stem}.repairs.{extension}" for extension in ("csv", "txt")]

    def beside(self, recipe: str, extension: str) -> Path:
        """For the record and the report."""
        return self.folder / f"{self.file.name if self.file else self.input_name}.{recipe}.{extension}"


def check_writable(graph: Graph, registry: Registry, place: Place, writing: Writing) -> None:
    """Refuse outputs that no writer can write, before any work is done."""
    formats = {name: registry.formats(graph.type_of(output.step)) for name, output in graph.outputs.items()}
    for name, output in graph.outputs.items():
        if not formats[name]:
            raise RecipeError(f"output '{name}': no plugin writes {graph.type_of(output.step).__name__} to a file")
    first = next(iter(formats))
    if place.file and place.file.suffix[1:].lower() not in formats[first]:
        raise RecipeError(
            f"'{first}' cannot be written as {place.file.suffix}; choose from {', '.join(formats[first])}"
        )
    if writing.format and not any(writing.format in known for known in formats.values()):
        raise RecipeError(unknown("format", writing.format, {name for known in formats.values() for name in known}))
    if writing.format and place.file and place.file.suffix[1:].lower() != writing.format:
        raise RecipeError(f"the format {writing.format} contradicts the name {place.file}")
    if writing.repairs and not any(step.stage.repairs for step in graph.steps.values()):
        raise RecipeError(f"recipe '{graph.name}' makes no repairs that could be listed")
    if writing.repairs and "repairs" in graph.outputs:
        raise RecipeError("the list of repairs and the output 'repairs' would have one name")
    if writing.bit_depth and writing.bit_depth not in DEPTHS:
        raise RecipeError(unknown("bit depth", writing.bit_depth, DEPTHS))


def plan_targets(graph: Graph, registry: Registry, place: Place, kind: AudioFormat, writing: Writing) -> list[Target]:
    """Each output as `<input stem>.<output>.<extension>`, or just the first if one file is named."""
    targets = []
    for name, output in list(graph.outputs.items())[: 1 if place.file else None]:
        value_type = graph.type_of(output.step)
        writers = {w.extension: w for w in reversed(registry.writers) if issubclass(value_type, w.type)}
        usual = [kind.extension] if issubclass(value_type, Audio) else sorted(e for e in writers if writers[e].default)
        asked = place.file.suffix[1:].lower() if place.file else writing.format
        chosen = [asked] if asked and asked in registry.formats(value_type) else output.formats or usual
        for extension in chosen or sorted(writers)[:1]:
            path = place.file or place.folder / f"{Path(place.input_name).stem}.{name}.{extension}"
            targets.append(
                Target(name, output.step, path, writers.get(extension) or kind.converted(extension, writing.bit_depth))
            )
    return targets


def check_free(paths: Iterable[Path], inputs: Iterable[Path], *, force: bool) -> None:
    """An input is never replaced, and any other file only by force."""
    for path in paths:
        if not path.exists():
            continue
        if any(other.exists() and path.samefile(other) for other in inputs):
            raise OutputError(f"{path} is an input, and inputs are never written over")
        if not force:
            raise OutputError(f"{path} exists; use --force to replace it")
