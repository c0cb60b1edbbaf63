"""Decides which files a run writes."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sinemod.errors import InputError, RecipeError, unknown
from sinemod.host.plugins.formats import Writer
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.graph import Graph
from sinemod.io.formats import CONTAINERS, DEPTHS, LOSSY, AudioFormat, LossyFormat
from sinemod.io.names import readable
from sinemod.io.tags import tag_name
from sinemod.io.tracks.listing import TrackList
from sinemod.io.tracks.reading import read_track_list
from sinemod.model.audio import Audio
from sinemod.repairs.declaring import all_kinds

_ONLY_READ = ("aac", "wma")
# Of the 255 that file systems allow, and of the 260 characters that Windows allows a whole path.
_NAME_BYTES = 180
# As Windows names them.
_DEVICES = r"(?i)(con|prn|aux|nul|(com|lpt)[0-9\xb9\xb2\xb3]|conin\$|conout\$) *(\..*)?"


class Cut(NamedTuple):
    """A track's part of an output, and its fades, in samples."""

    start: int
    stop: int
    fade_in: int
    fade_out: int


@dataclass(frozen=True, eq=False)
class Target:
    """One file to write."""

    output: str
    step: str
    path: Path
    how: Writer | AudioFormat | LossyFormat
    tags: dict[str, str] = field(default_factory=dict)
    """Those that differ from the input's."""
    cut: Cut | None = None


@dataclass(frozen=True)
class Writing:
    """The user's choices for the files."""

    format: str | None = None
    bit_depth: str | None = None
    report: bool = False
    repairs: bool = False
    kbps: int | None = None
    tags: dict[str, str] = field(default_factory=dict)
    tracks: TrackList | None = None

    @classmethod
    def of(
        cls,
        format: str | None = None,
        bit_depth: int | str | None = None,
        report: bool = False,
        repairs: bool = False,
        bitrate: int | str | None = None,
        tags: Mapping[str, Any] | None = None,
        tracks: str | Path | None = None,
    ) -> "Writing":
        """Check and read what the user wrote."""
        rate = re.fullmatch(r"(?i)(\d{1,3})(000|k|kbps)?", str(bitrate))
        if bitrate is not None and not rate:
            raise RecipeError(f"'{bitrate}' is no bit rate such as 192, in kbit/s")
        for name in tags or ():
            if not re.fullmatch(r"[ -<>-}]+", name):
                raise RecipeError(f"'{name}' is no name of a tag, such as album, artist or year")
        try:
            wanted = (
                None
                if tracks is None
                else TrackList()
                if tracks == "auto"
                else read_track_list(Path(tracks))
            )
        except InputError as error:
            raise RecipeError(str(error)) from None
        texts = {tag_name(name): readable(str(text)) for name, text in (tags or {}).items()}
        depth = None if bit_depth is None else str(bit_depth)
        kbps = int(rate[1]) if rate else None
        return cls(
            format and format.lower().lstrip("."), depth, report, repairs, kbps, texts, wanted
        )


@dataclass(frozen=True)
class Place:
    """Where one input's files go."""

    folder: Path
    input_name: str
    file: Path | None = None
    """If the user named one file, for the first output."""
    edits: Path | None = None
    """The input's own, from a folder of edits."""
    recorded: bool = True
    """Whether the run leaves a record."""

    @classmethod
    def of(cls, out: Path, input_name: str, registry: Registry) -> "Place":
        known = (
            *CONTAINERS,
            *LOSSY,
            *_ONLY_READ,
            *(writer.extension for writer in registry.writers),
        )
        names_a_file = out.suffix[1:].lower() in known and not out.is_dir()
        return cls(out.parent, input_name, out) if names_a_file else cls(out, input_name)

    def lists(self) -> list[Path]:
        """Return the paths for the repairs: the table, and Audacity's labels."""
        stem = (self.file or Path(self.input_name)).stem
        return [self.folder / f"{stem}.repairs.{extension}" for extension in ("csv", "txt")]

    @property
    def tracks(self) -> Path:
        """The folder for the tracks."""
        return self.folder / safe_name(Path(self.input_name).stem)

    def track_lists(self) -> list[Path]:
        """Return the paths of the CUE sheet and Audacity's labels. Among the tracks, a player would show each twice."""
        return [
            self.folder / f"{Path(self.input_name).stem}.tracks.{extension}"
            for extension in ("cue", "txt")
        ]

    def beside(self, recipe: str, extension: str) -> Path:
        """Return the path of the record or the report."""
        return (
            self.folder / f"{self.file.name if self.file else self.input_name}.{recipe}.{extension}"
        )


def safe_name(text: str) -> str:
    """Make a name that stays in its folder, and that every system takes."""
    name = re.sub(r'[<>:"/\\|?*\x00-\x1f\x7f]', "_", unicodedata.normalize("NFC", readable(text)))
    while len(name.encode("utf-8", "replace")) > _NAME_BYTES:
        name = name[: min(len(name) - 1, _NAME_BYTES)]
    name = name.strip(" .") or "_"
    return f"_{name}" if re.fullmatch(_DEVICES, name) else name


def check_writable(graph: Graph, registry: Registry, place: Place, writing: Writing) -> None:
    """Refuse outputs that no writer can write, before any work is done."""
    formats = {
        name: registry.formats(graph.type_of(output.step)) for name, output in graph.outputs.items()
    }
    for name, output in graph.outputs.items():
        if not formats[name]:
            raise RecipeError(
                f"output '{name}': no plugin writes {graph.type_of(output.step).__name__} to a file"
            )
    first = next(iter(formats))
    if place.file and place.file.suffix[1:].lower() not in formats[first]:
        choices = ", ".join(formats[first])
        raise RecipeError(
            f"'{first}' cannot be written as {place.file.suffix}; choose from {choices}"
        )
    if writing.format and not any(writing.format in known for known in formats.values()):
        raise RecipeError(
            unknown(
                "format", writing.format, {name for known in formats.values() for name in known}
            )
        )
    if writing.format and place.file and place.file.suffix[1:].lower() != writing.format:
        raise RecipeError(f"the format {writing.format} contradicts the name {place.file}")
    if writing.repairs and not all_kinds(step.stage for step in graph.steps.values()):
        raise RecipeError(f"recipe '{graph.name}' makes no repairs that could be listed")
    if writing.repairs and "repairs" in graph.outputs:
        raise RecipeError("the list of repairs and the output 'repairs' would have one name")
    if writing.bit_depth and writing.bit_depth not in DEPTHS:
        raise RecipeError(unknown("bit depth", writing.bit_depth, DEPTHS))
    kinds = [target.how for target in plan_targets(graph, registry, place, AudioFormat(), writing)]
    lossy, lossless = (
        any(isinstance(how, kind) for how in kinds) for kind in (LossyFormat, AudioFormat)
    )
    if writing.kbps is not None and not lossy:
        raise RecipeError(f"a bit rate is for a lossy format; choose from {', '.join(LOSSY)}")
    if writing.bit_depth and lossy and not lossless:
        raise RecipeError("a lossy format has no bit depth; give a bit rate instead")
    if writing.tags and not (lossy or lossless):
        raise RecipeError(f"recipe '{graph.name}' writes no audio that could be tagged")
    if writing.tracks and (
        isinstance(kinds[0], Writer) or graph.is_whole(graph.outputs[first].step)
    ):
        raise RecipeError(
            f"'{first}' is not the recording's sound, so it cannot be cut into tracks"
        )
    if writing.tracks and place.file:
        raise RecipeError(f"{place.file} names one file, but tracks need a folder")
    if writing.tracks and {"title", "tracknumber"} & set(writing.tags):
        raise RecipeError(
            "each track has its own title and number; give the titles as a list, with --tracks FILE"
        )


def plan_targets(
    graph: Graph, registry: Registry, place: Place, kind: AudioFormat, writing: Writing
) -> list[Target]:
    """Plan each output as `<input stem>.<output>.<extension>`, or just the first if one file is named."""
    targets = []
    for name, output in list(graph.outputs.items())[: 1 if place.file else None]:
        value_type = graph.type_of(output.step)
        writers = {
            w.extension: w for w in reversed(registry.writers) if issubclass(value_type, w.type)
        }
        usual = (
            [kind.extension]
            if issubclass(value_type, Audio)
            else sorted(e for e in writers if writers[e].default)
        )
        asked = place.file.suffix[1:].lower() if place.file else writing.format
        chosen = (
            [asked] if asked and asked in registry.formats(value_type) else output.formats or usual
        )
        for extension in chosen or sorted(writers)[:1]:
            path = place.file or place.folder / f"{Path(place.input_name).stem}.{name}.{extension}"
            how: Writer | AudioFormat | LossyFormat
            if extension in writers:
                how = writers[extension]
            elif extension in LOSSY:
                how = LossyFormat(extension, writing.kbps)
            else:
                how = kind.converted(extension, writing.bit_depth)
            targets.append(Target(name, output.step, path, how, writing.tags))
    return targets
