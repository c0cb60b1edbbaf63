"""What the user has chosen for one recording and one recipe."""

import json
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, ValidationError

from sinemod.errors import RecipeError
from sinemod.io.tracks.reading import MOST_TRACKS
from sinemod.model.repairs import Repair
from sinemod.model.timeline import TimeRange

_MOST_UNDONE = 100

Text = Annotated[str, Field(max_length=2000)]
Seconds = Annotated[float, Field(ge=0, le=1e7)]


class Data(BaseModel):
    """Data that comes from the page or from a file, and so is checked."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def read(cls, content: bytes) -> Self:
        try:
            return cls.model_validate(json.loads(content))
        except ValidationError as error:
            first = error.errors()[0]
            raise RecipeError(
                f"{' '.join(map(str, first['loc']))}: {first['msg'].lower()}"
            ) from None
        except (ValueError, RecursionError):
            raise RecipeError("not JSON") from None


class _EditFields(Data):
    """A row of the edits as JSON has it, in the page's requests and in the stored history."""

    kind: Text
    start_s: Seconds
    end_s: Seconds
    channel: Annotated[int, Field(ge=0)] = 0
    size_db: float | None = None
    done: bool = True
    frequency_hz: Annotated[float, Field(ge=0)] = 0.0


def _row_from_json(value: object) -> Repair:
    if isinstance(value, Repair):
        return value
    fields = _EditFields.model_validate(value).model_dump()
    if fields["size_db"] is None:
        del fields["size_db"]
    return Repair(**fields)


def _row_as_json(row: Repair) -> dict[str, object]:
    fields = {name: getattr(row, name) for name in _EditFields.model_fields}
    return fields | {"size_db": None} if math.isnan(row.size_db) else fields


Edit = Annotated[Repair, PlainValidator(_row_from_json), PlainSerializer(_row_as_json)]
"""A row that the user has marked or decided in the page."""


def as_listed(row: Repair) -> Repair:
    """Round a row as the list of repairs has it, so that an export sounds as the page did."""
    return row._replace(
        start_s=round(row.start_s, 5),
        end_s=round(row.end_s, 5),
        size_db=round(row.size_db, 1),
        frequency_hz=float(f"{row.frequency_hz:g}"),
    )


class Box(Data):
    """An edit of partials, as a row of their table."""

    start_s: Seconds
    end_s: Seconds
    low_hz: float
    high_hz: float
    gain_db: float = 0.0
    semitones: float = 0.0
    harmonics: bool = False
    spare: bool = False


def as_box_table(boxes: Iterable[Box]) -> str:
    rows = [
        Box.model_fields,
        *([f"{value:.8g}" for value in box.model_dump().values()] for box in boxes),
    ]
    return "".join(",".join(row) + "\n" for row in rows)


class Piece(Data):
    title: Text
    start_s: Seconds
    end_s: Seconds


Pieces = Annotated[tuple[Piece, ...], Field(max_length=MOST_TRACKS)]


class Files(Data):
    """The choices for the export."""

    format: Text = ""
    bitrate: Text = ""
    folder: Text = ""
    album: Text = ""
    artist: Text = ""
    year: Text = ""


class Choices(Data):
    settings: dict[Text, Text] = {}
    """As `--set` takes them."""
    marks: tuple[Edit, ...] = ()
    boxes: tuple[Box, ...] = ()
    cut: bool | None = None
    """Whether to cut into tracks. By default, if the recipe has a step that finds them."""
    tracks: Pieces = ()
    """Without any, those that are found."""
    files: Files = Files()


class Change(Data):
    """A change names only what changes, so that changes from two tabs add up."""

    settings: dict[Text, Text | None] = {}
    """None is a parameter's default."""
    mark: Edit | None = None
    unmark: Edit | None = None
    box: Box | None = None
    unbox: Box | None = None
    cut: bool | None = None
    tracks: Pieces | None = None
    files: dict[Text, Text] = {}
    step: Literal[-1, 0, 1] = 0
    """Undo, or redo."""
    revision: int | None = None
    """That which the page saw, for a change that must not follow another tab's unseen."""
    at_s: Seconds = 0.0
    """Where the user is listening."""

    def applied_to(self, choices: Choices) -> Choices:
        settings = {
            name: text
            for name, text in (choices.settings | self.settings).items()
            if text is not None
        }
        marks = [mark for mark in choices.marks if mark not in (self.mark, self.unmark)]
        boxes = [*choices.boxes, self.box] if self.box else list(choices.boxes)
        if self.unbox in boxes:
            boxes.remove(self.unbox)
        tracks = choices.tracks if self.tracks is None else self.tracks
        for number, (track, before) in enumerate(zip(tracks, (None, *tracks), strict=False), 1):
            if track.end_s <= track.start_s or (before and track.start_s <= before.start_s):
                raise RecipeError(
                    f"track {number} must start after the one before it, and end after its start"
                )
        return Choices(
            settings=settings,
            marks=(*marks, self.mark) if self.mark else tuple(marks),
            boxes=tuple(boxes),
            cut=choices.cut if self.cut is None else self.cut,
            tracks=tracks,
            files=Files.read(json.dumps(choices.files.model_dump() | self.files).encode()),
        )


class History(Data):
    format: Literal["sinemod session"] = "sinemod session"
    version: Literal[1] = 1
    recording: str
    recipe: str
    revision: int = 0
    past: tuple[Choices, ...] = ()
    present: Choices = Choices()
    future: tuple[Choices, ...] = ()

    def after(self, change: Change) -> "History":
        if change.revision not in (None, self.revision):
            raise RecipeError(
                "another tab has changed this in the meantime; the page now shows that, "
                "so try again"
            )
        line = [*self.past, self.present, *self.future]
        at = min(max(len(self.past) + change.step, 0), len(line) - 1)
        if not change.step and (new := change.applied_to(self.present)) != self.present:
            line = [*self.past, self.present, new]
            at = at + 1
        parts = {
            "past": tuple(line[:at][-_MOST_UNDONE:]),
            "present": line[at],
            "future": tuple(line[at + 1 :]),
        }
        return self.model_copy(update=parts | {"revision": self.revision + 1})

    def throughout(self, change: Callable[[Choices], Choices]) -> "History":
        """Change every step alike, so that no undo brings back how it was."""
        past, future = (tuple(map(change, steps)) for steps in (self.past, self.future))
        return self.model_copy(
            update={"past": past, "present": change(self.present), "future": future}
        )


def is_a_place(setting: str) -> bool:
    """Tell whether a setting's text is a stretch of time, which means nothing in another recording."""
    with suppress(ValueError):
        return (
            TimeRange.parse(setting) is not None
            and not setting.lstrip("-").replace(".", "", 1).isdecimal()
        )
    return False
