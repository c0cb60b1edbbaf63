"""What the user has chosen for one recording and one recipe, and the history of those choices.

The fields of these models are the JSON that the page sends and that the stored sessions hold.
"""

import json
import math
from collections.abc import Callable, Iterable
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator, ValidationError

from sinemod.errors import RecipeError
from sinemod.io.tracks.reading import MOST_TRACKS
from sinemod.model.repairs import Repair
from sinemod.model.timeline import TimeRange

CHANGED_IN_ANOTHER_TAB = (
    "another tab has changed this in the meantime; the page now shows that, so try again"
)
_MOST_UNDO_STEPS = 100

# The upper limits only keep nonsense out: 1e7 s is nearly four months.
Text = Annotated[str, Field(max_length=2000)]
Seconds = Annotated[float, Field(ge=0, le=1e7)]


class Data(BaseModel):
    """Data that comes from the page or from a file, and so is checked."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def read(cls, content: bytes) -> Self:
        """Parse and check JSON. The first mistake is raised as a `RecipeError`."""
        try:
            return cls.model_validate(json.loads(content))
        except ValidationError as error:
            mistake = error.errors()[0]
            field = " ".join(map(str, mistake["loc"]))
            raise RecipeError(f"{field}: {mistake['msg'].lower()}") from None
        except (ValueError, RecursionError):
            raise RecipeError("not JSON") from None


class _EditFields(Data):
    """A row of the edits as JSON has it, in the page's requests and in the stored history."""

    kind: Text
    start_s: Seconds
    end_s: Seconds
    channel: Annotated[int, Field(ge=0)] = 0
    size_db: float | None = None
    """None where a `Repair` has NaN, which JSON lacks."""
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
    if math.isnan(row.size_db):
        fields["size_db"] = None
    return fields


Edit = Annotated[Repair, PlainValidator(_row_from_json), PlainSerializer(_row_as_json)]
"""A row that the user has marked or decided in the page."""


class Box(Data):
    """An edit of the partials in a box of time and frequency: one row of the table of edits."""

    start_s: Seconds
    end_s: Seconds
    low_hz: float
    high_hz: float
    gain_db: float = 0.0
    semitones: float = 0.0
    harmonics: bool = False
    spare: bool = False


class Piece(Data):
    """A track whose title and bounds the user has set."""

    title: Text
    start_s: Seconds
    end_s: Seconds


Pieces = Annotated[tuple[Piece, ...], Field(max_length=MOST_TRACKS)]


class Files(Data):
    """The choices for the exported files. An empty text stands for the default."""

    format: Text = ""
    bitrate: Text = ""
    folder: Text = ""
    album: Text = ""
    artist: Text = ""
    year: Text = ""


class Choices(Data):
    """All that the user has chosen, at one step of the history."""

    settings: dict[Text, Text] = {}
    """The recipe's parameters, as `--set` takes them."""
    marks: tuple[Edit, ...] = ()
    boxes: tuple[Box, ...] = ()
    cut: bool | None = None
    """Whether to cut into tracks. By default, if the recipe has a step that finds them."""
    tracks: Pieces = ()
    """The user's tracks. While there are none, the tracks that a run finds are used."""
    files: Files = Files()


class Change(Data):
    """A change of the choices. It names only what changes, so that two tabs' changes add up."""

    settings: dict[Text, Text | None] = {}
    """None puts a parameter back to its default."""
    mark: Edit | None = None
    unmark: Edit | None = None
    box: Box | None = None
    unbox: Box | None = None
    cut: bool | None = None
    tracks: Pieces | None = None
    files: dict[Text, Text] = {}
    step: Literal[-1, 0, 1] = 0
    """-1 is undo and 1 is redo. With either, the fields above are ignored."""
    revision: int | None = None
    """The revision that the page shows, if the change is to be refused after any later one."""
    at_s: Seconds = 0.0
    """Where the user is listening."""

    def applied_to(self, choices: Choices) -> Choices:
        """Return the choices with this change made."""
        merged = choices.settings | self.settings
        settings = {name: text for name, text in merged.items() if text is not None}

        marks = [mark for mark in choices.marks if mark not in (self.mark, self.unmark)]
        if self.mark:
            marks.append(self.mark)

        boxes = list(choices.boxes)
        if self.box:
            boxes.append(self.box)
        if self.unbox in boxes:
            boxes.remove(self.unbox)

        tracks = choices.tracks if self.tracks is None else self.tracks
        _check_order(tracks)

        files = choices.files.model_dump() | self.files
        return Choices(
            settings=settings,
            marks=tuple(marks),
            boxes=tuple(boxes),
            cut=choices.cut if self.cut is None else self.cut,
            tracks=tracks,
            files=Files.read(json.dumps(files).encode()),  # which refuses unknown names
        )


def _check_order(tracks: Iterable[Piece]) -> None:
    """Refuse a track that is empty, or that starts no later than the track before it."""
    previous_start_s = -math.inf
    for number, track in enumerate(tracks, 1):
        if not previous_start_s < track.start_s < track.end_s:
            raise RecipeError(
                f"track {number} must start after the one before it, and end after its start"
            )
        previous_start_s = track.start_s


class History(Data):
    """A stored session: the present choices, and the steps that undo and redo lead to."""

    format: Literal["sinemod session"] = "sinemod session"
    version: Literal[1] = 1
    recording: str
    recipe: str
    revision: int = 0
    """Counts the changes, with undo and redo."""
    past: tuple[Choices, ...] = ()
    present: Choices = Choices()
    future: tuple[Choices, ...] = ()

    def after(self, change: Change) -> "History":
        """Return the next revision, after an undo, a redo or a change of the present choices."""
        if change.revision not in (None, self.revision):
            raise RecipeError(CHANGED_IN_ANOTHER_TAB)
        steps = [*self.past, self.present, *self.future]
        index = len(self.past)
        if change.step:
            index = min(max(index + change.step, 0), len(steps) - 1)
        else:
            changed = change.applied_to(self.present)
            if changed != self.present:
                steps = [*self.past, self.present, changed]
                index += 1
        fields = {
            "revision": self.revision + 1,
            "past": tuple(steps[:index][-_MOST_UNDO_STEPS:]),
            "present": steps[index],
            "future": tuple(steps[index + 1 :]),
        }
        return self.model_copy(update=fields)

    def throughout(self, alter: Callable[[Choices], Choices]) -> "History":
        """Alter the choices of every step alike, so that no undo takes the alteration back."""
        fields = {
            "past": tuple(map(alter, self.past)),
            "present": alter(self.present),
            "future": tuple(map(alter, self.future)),
        }
        return self.model_copy(update=fields)


def is_a_stretch(text: str) -> bool:
    """Tell whether a setting is a stretch of time, which means nothing in another recording."""
    try:
        stretch = TimeRange.parse(text)
    except ValueError:
        return False
    # A negative number such as -6 would also read as the stretch up to 6 s.
    is_number = text.lstrip("-").replace(".", "", 1).isdecimal()
    return stretch is not None and not is_number
