"""Decides which files a run writes."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple, Self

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

# An output with such an extension is refused, where it would otherwise be taken for a folder.
_READ_ONLY_EXTENSIONS = ("aac", "wma")
_BITRATE = re.compile(r"(?i)(\d{1,3})(000|k|kbps)?")  # as in 192, 192k or 192000
# What a Vorbis comment allows in a name: ASCII from the space to "}", without "=".
_TAG_NAME = re.compile(r"[ -<>-}]+")

# Of the 255 that file systems allow, and of the 260 characters that Windows allows a whole path.
_MOST_NAME_BYTES = 180
_FORBIDDEN_IN_NAME = re.compile(r'[<>:"/\\|?*\x00-\x1f\x7f]')
# Windows takes these for devices, with any extension, and with the superscripts 1 to 3 as digits.
_DEVICE_NAME = re.compile(
    r"(?i)(con|prn|aux|nul|(com|lpt)[0-9\xb9\xb2\xb3]|conin\$|conout\$) *(\..*)?"
)


class Cut(NamedTuple):
    """A track's part of an output, and the lengths of its fades, in samples."""

    start: int
    stop: int
    fade_in: int
    fade_out: int


@dataclass(frozen=True, eq=False)
class Target:
    """One file to write."""

    output: str
    step: str
    """The step whose result goes into the file."""
    path: Path
    how: Writer | AudioFormat | LossyFormat
    """The plugin's writer or the built-in audio format that makes the file."""
    tags: dict[str, str] = field(default_factory=dict)
    """The tags that differ from the input's."""
    cut: Cut | None = None
    """The part of the output that the file holds, if it is a track."""


@dataclass(frozen=True)
class Writing:
    """The user's choices for the files."""

    format: str | None = None
    """An extension, in lower case and without its dot."""
    bit_depth: str | None = None
    report: bool = False
    repairs: bool = False
    """Whether the lists of repairs are written."""
    kbps: int | None = None
    tags: dict[str, str] = field(default_factory=dict)
    tracks: TrackList | None = None
    """The tracks to cut the first output into. An empty list means that they are to be found."""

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
    ) -> Self:
        """Check and read the choices as the user wrote them. `tracks` is a file, or "auto"."""
        kbps = None if bitrate is None else _read_kbps(bitrate)
        for name in tags or ():
            if not _TAG_NAME.fullmatch(name):
                raise RecipeError(f"'{name}' is no name of a tag, such as album, artist or year")
        track_list = None if tracks is None else _read_tracks(tracks)
        tag_texts = {tag_name(name): readable(str(text)) for name, text in (tags or {}).items()}
        depth = None if bit_depth is None else str(bit_depth)
        if format:
            format = format.lower().lstrip(".")
        return cls(format, depth, report, repairs, kbps, tag_texts, track_list)


def _read_kbps(bitrate: int | str) -> int:
    """Read a bit rate as the user wrote it, in kbit/s."""
    if match := _BITRATE.fullmatch(str(bitrate)):
        return int(match[1])
    raise RecipeError(f"'{bitrate}' is no bit rate such as 192, in kbit/s")


def _read_tracks(tracks: str | Path) -> TrackList:
    """Read a list of tracks from its file, or make the empty list that "auto" stands for."""
    if tracks == "auto":
        return TrackList()
    try:
        return read_track_list(Path(tracks))
    except InputError as error:
        raise RecipeError(str(error)) from None


@dataclass(frozen=True)
class Place:
    """Where one input's files go."""

    folder: Path
    input_name: str
    file: Path | None = None
    """The file for the first output, if the user named a file and not a folder."""
    edits: Path | None = None
    """This input's file of edits, from a folder of them."""
    recorded: bool = True
    """Whether the run leaves a record."""

    @classmethod
    def of(cls, out: Path, input_name: str, registry: Registry) -> Self:
        """Take `out` for a file if it has a known extension and is no folder, else for a folder."""
        plugin_extensions = [writer.extension for writer in registry.writers]
        extensions = (*CONTAINERS, *LOSSY, *_READ_ONLY_EXTENSIONS, *plugin_extensions)
        if _extension(out) in extensions and not out.is_dir():
            return cls(out.parent, input_name, out)
        return cls(out, input_name)

    def lists(self) -> list[Path]:
        """Return the paths for the repairs: the table, and Audacity's labels."""
        stem = (self.file or Path(self.input_name)).stem
        return [self.folder / f"{stem}.repairs.csv", self.folder / f"{stem}.repairs.txt"]

    @property
    def tracks(self) -> Path:
        """The folder for the tracks."""
        return self.folder / safe_name(Path(self.input_name).stem)

    def track_lists(self) -> list[Path]:
        """Return the paths for the list of tracks: the CUE sheet, and Audacity's labels.

        They lie outside the tracks' folder, where a player would show each track twice.
        """
        stem = Path(self.input_name).stem
        return [self.folder / f"{stem}.tracks.cue", self.folder / f"{stem}.tracks.txt"]

    def beside(self, recipe: str, extension: str) -> Path:
        """Return the path of the record or the report."""
        name = self.file.name if self.file else self.input_name
        return self.folder / f"{name}.{recipe}.{extension}"


def safe_name(text: str) -> str:
    """Make a file's name that stays in its folder, and that every system takes."""
    name = unicodedata.normalize("NFC", readable(text))
    name = _FORBIDDEN_IN_NAME.sub("_", name)
    name = name[:_MOST_NAME_BYTES]
    while len(name.encode("utf-8", "replace")) > _MOST_NAME_BYTES:
        name = name[:-1]
    name = name.strip(" .") or "_"
    return f"_{name}" if _DEVICE_NAME.fullmatch(name) else name


def plan_targets(
    graph: Graph, registry: Registry, place: Place, kind: AudioFormat, writing: Writing
) -> list[Target]:
    """Plan the files of a run's outputs. `kind` is the input's format.

    Each is named `<input stem>.<output>.<extension>`. If the user named one file, only the first
    output is written.
    """
    outputs = list(graph.outputs.items())
    requested_extension = writing.format
    if place.file:
        outputs = outputs[:1]
        requested_extension = _extension(place.file)
    stem = Path(place.input_name).stem

    targets = []
    for name, output in outputs:
        value_type = graph.type_of(output.step)
        writers = _writers_of(value_type, registry)
        extensions: Sequence[str]
        if requested_extension and requested_extension in registry.formats(value_type):
            extensions = [requested_extension]
        else:
            extensions = output.formats or _default_extensions(value_type, writers, kind)
        for extension in extensions:
            path = place.file or place.folder / f"{stem}.{name}.{extension}"
            how: Writer | AudioFormat | LossyFormat
            if extension in writers:
                how = writers[extension]
            elif extension in LOSSY:
                how = LossyFormat(extension, writing.kbps)
            else:
                how = kind.converted(extension, writing.bit_depth)
            targets.append(Target(name, output.step, path, how, writing.tags))
    return targets


def _writers_of(value_type: type, registry: Registry) -> dict[str, Writer]:
    """Return the plugins' writers for a type, by extension. The registry's first for each wins."""
    writers: dict[str, Writer] = {}
    for writer in registry.writers:
        if issubclass(value_type, writer.type):
            writers.setdefault(writer.extension, writer)
    return writers


def _default_extensions(
    value_type: type, writers: Mapping[str, Writer], input_format: AudioFormat
) -> list[str]:
    """Choose the formats for an output for which neither the user nor the recipe names any."""
    if issubclass(value_type, Audio):
        return [input_format.extension]
    defaults = sorted(extension for extension, writer in writers.items() if writer.default)
    return defaults or sorted(writers)[:1]


def check_writable(graph: Graph, registry: Registry, place: Place, writing: Writing) -> None:
    """Refuse outputs and choices that cannot be written, before any work is done."""
    _check_formats(graph, registry, place, writing)
    if writing.repairs:
        _check_repair_lists(graph)
    if writing.bit_depth and writing.bit_depth not in DEPTHS:
        raise RecipeError(unknown("bit depth", writing.bit_depth, DEPTHS))
    targets = plan_targets(graph, registry, place, AudioFormat(), writing)
    _check_audio_choices(graph, targets, writing)
    if writing.tracks:
        _check_tracks(graph, targets[0], place, writing)


def _check_formats(graph: Graph, registry: Registry, place: Place, writing: Writing) -> None:
    """Refuse an output that nothing writes, and a format or a file's name that does not fit."""
    formats_by_output = {}
    for name, output in graph.outputs.items():
        value_type = graph.type_of(output.step)
        formats_by_output[name] = registry.formats(value_type)
        if not formats_by_output[name]:
            raise RecipeError(f"output '{name}': no plugin writes {value_type.__name__} to a file")

    first_output = next(iter(graph.outputs))
    if place.file and _extension(place.file) not in formats_by_output[first_output]:
        problem = f"'{first_output}' cannot be written as {place.file.suffix}"
        choices = ", ".join(formats_by_output[first_output])
        raise RecipeError(f"{problem}; choose from {choices}")

    if writing.format:
        all_formats = set(chain.from_iterable(formats_by_output.values()))
        if writing.format not in all_formats:
            raise RecipeError(unknown("format", writing.format, all_formats))
        if place.file and _extension(place.file) != writing.format:
            raise RecipeError(f"the format {writing.format} contradicts the name {place.file}")


def _check_repair_lists(graph: Graph) -> None:
    """Refuse to list the repairs of a recipe that makes none, or whose output has that name."""
    if not all_kinds(step.stage for step in graph.steps.values()):
        raise RecipeError(f"recipe '{graph.name}' makes no repairs that could be listed")
    if "repairs" in graph.outputs:
        raise RecipeError("the list of repairs and the output 'repairs' would have one name")


def _check_audio_choices(graph: Graph, targets: Sequence[Target], writing: Writing) -> None:
    """Refuse a bit rate, a bit depth or tags that none of the files can use."""
    has_lossy = any(isinstance(target.how, LossyFormat) for target in targets)
    has_lossless = any(isinstance(target.how, AudioFormat) for target in targets)
    if writing.kbps is not None and not has_lossy:
        raise RecipeError(f"a bit rate is for a lossy format; choose from {', '.join(LOSSY)}")
    if writing.bit_depth and has_lossy and not has_lossless:
        raise RecipeError("a lossy format has no bit depth; give a bit rate instead")
    if writing.tags and not (has_lossy or has_lossless):
        raise RecipeError(f"recipe '{graph.name}' writes no audio that could be tagged")


def _check_tracks(graph: Graph, first: Target, place: Place, writing: Writing) -> None:
    """Refuse to cut the first output into tracks, if it or the user's other choices forbid that."""
    if isinstance(first.how, Writer) or graph.is_whole(first.step):
        problem = f"'{first.output}' is not the recording's sound"
        raise RecipeError(f"{problem}, so it cannot be cut into tracks")
    if place.file:
        raise RecipeError(f"{place.file} names one file, but tracks need a folder")
    if "title" in writing.tags or "tracknumber" in writing.tags:
        advice = "give the titles as a list, with --tracks FILE"
        raise RecipeError(f"each track has its own title and number; {advice}")


def _extension(path: Path) -> str:
    """Return a path's extension, in lower case and without its dot."""
    return path.suffix[1:].lower()
