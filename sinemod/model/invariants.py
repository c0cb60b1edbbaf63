"""What must hold of each built-in data type, so that a fault is found in the stage that made it."""

from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from sinemod.dsp import Array
from sinemod.errors import SinemodError
from sinemod.model.audio import Audio
from sinemod.model.groups import Group, Groups
from sinemod.model.noise import NoiseProfile
from sinemod.model.notes import Notes
from sinemod.model.partials import Partials
from sinemod.model.peaks import FrameGrid, Peaks
from sinemod.model.pitch import Pitch
from sinemod.model.spectrogram import Spectrogram

# NumPy's kinds of dtype.
_WHOLE = "iu"
_REAL = "biuf"
_COMPLEX = "biufc"
_KIND_NAMES = {_WHOLE: "integers", _REAL: "real numbers", _COMPLEX: "numbers"}


class Violation(SinemodError):
    """A value is unsound. The message says which field is wrong, and how."""


class Place(NamedTuple):
    """Where a value lies in the recording."""

    start: int
    """The first sample."""
    stop: int
    """One past the last sample."""
    rate: int


def check_result(result: Any, inputs: list[Any], *, heard: bool) -> None:
    """Raise a `Violation` if a stage's result is unsound, or does not lie where its inputs do.

    An analysis that is to be `heard` must keep the channels; one that is only surveyed may mix
    them.
    """
    if any(result is value for value in inputs):
        return
    _check(result)
    _check_same_place(result, inputs)
    if heard and not isinstance(result, Audio):
        _check_same_channels(result, inputs)
    if isinstance(result, Peaks):
        _check_same_grid(result, inputs)


def place_of(value: Any) -> Place | None:
    """Return where a value lies, or None if its type covers no stretch of samples."""
    if isinstance(value, Groups):
        return place_of(value.members[0].audio)
    if isinstance(value, Spectrogram | Peaks):
        return place_of(value.grid)
    if isinstance(value, Audio | FrameGrid):
        return Place(value.start, value.stop, value.rate)
    return None


def _channels_of(value: Any) -> int:
    """Return a value's number of channels, or 0 if its type has none."""
    if isinstance(value, Peaks):
        return value.phasor.shape[1]
    if isinstance(value, Groups):
        return min(group.audio.channels for group in value)
    if isinstance(value, Spectrogram):
        return _channels_of(value.audio)
    if isinstance(value, Audio):
        return value.channels
    return 0


def _check_same_place(result: Any, inputs: list[Any]) -> None:
    """Require a result that has a place to lie where one of the inputs does."""
    input_places = [place for place in map(place_of, inputs) if place is not None]
    place = place_of(result)
    if place is None or not input_places or place in input_places:
        return
    hint = "use audio.with_samples(...)" if isinstance(result, Audio) else "use the input's grid"
    change = f"from {_describe_place(input_places[0])} to {_describe_place(place)}"
    raise Violation(f"its place, length or rate has changed, {change}; {hint}")


def _describe_place(place: Place) -> str:
    return f"samples {place.start} to {place.stop} at {place.rate} Hz"


def _check_same_channels(result: Any, inputs: list[Any]) -> None:
    """Require a result that has channels to have as many as one of the inputs."""
    input_channels = [count for count in map(_channels_of, inputs) if count]
    channels = _channels_of(result)
    if channels and input_channels and channels not in input_channels:
        field = "phasor" if isinstance(result, Peaks) else "audio"
        raise Violation(
            f"{field} is shaped for {channels} channels, but the input has {input_channels[0]}"
        )


def _check_same_grid(peaks: Peaks, inputs: list[Any]) -> None:
    """Require peaks to keep an input's hop, and to lie within a spectrogram that they came from."""
    hops = [value.grid.hop for value in inputs if isinstance(value, Spectrogram | Peaks)]
    if hops and peaks.grid.hop not in hops:
        raise Violation("the grid's hop has changed; use the input's grid")
    is_measured = any(isinstance(value, Spectrogram) for value in inputs)
    if is_measured and peaks.frequency_hz.max(initial=0) > peaks.grid.rate / 2:
        raise Violation("frequency_hz is above half the sample rate")


@singledispatch
def _check(value: Any) -> None:
    """Check a built-in type. A plugin's own type is its own affair."""


@_check.register
def _check_audio(audio: Audio) -> None:
    shape = np.shape(audio.samples)
    if len(shape) != 2 or shape[1] == 0:
        raise Violation("samples are not shaped (samples, channels)")
    _checked_field(audio, "samples", (None, None))


@_check.register
def _check_spectrogram(spectrogram: Spectrogram) -> None:
    if not isinstance(spectrogram.audio, Audio):
        raise Violation("audio is not an Audio")
    _check(spectrogram.audio)
    window = _checked_field(spectrogram, "window", (None,))
    if not window.sum() > 0:
        raise Violation("the window's sum is not above 0")
    _check_size("hop", spectrogram.hop, least=1)
    _check_size("fft_size", spectrogram.fft_size, least=len(window))


def _check_size(name: str, size: object, least: int) -> None:
    if not isinstance(size, int | np.integer) or size < least:
        raise Violation(f"{name} is {size}, not a whole number from {least} up")


@_check.register
def _check_peaks(peaks: Peaks) -> None:
    grid = peaks.grid
    if not (isinstance(grid, FrameGrid) and grid.hop >= 1 and grid.window >= 1):
        raise Violation("grid is not a FrameGrid with a hop")
    frame = _checked_field(peaks, "frame", (None,), _WHOLE)
    hz = _checked_field(peaks, "frequency_hz", frame.shape)
    _checked_field(peaks, "slope_hz_s", frame.shape)
    _checked_field(peaks, "phasor", (len(frame), None), _COMPLEX)
    if isinstance(peaks, Partials):
        _checked_field(peaks, "track", frame.shape, _WHOLE)
        if peaks.group is not None:
            _checked_field(peaks, "group", frame.shape)
    if not len(frame):
        return

    if hz.min() <= 0:
        raise Violation("frequency_hz is not above 0")
    if (frame[1:] < frame[:-1]).any():
        raise Violation("the rows are not in order of frame")
    if ((hz[1:] < hz[:-1]) & (frame[1:] == frame[:-1])).any():
        raise Violation("a frame is not in order of frequency_hz")
    if frame[0] < grid.frames.start or frame[-1] >= grid.frames.stop:
        allowed = f"{grid.frames.start} to {grid.frames[-1]}"
        raise Violation(
            f"frame runs from {frame[0]} to {frame[-1]}, but the grid's frames from {allowed}"
        )


@_check.register
def _check_groups(groups: Groups) -> None:
    members = groups.members
    if not members or not all(isinstance(member, Group) for member in members):
        raise Violation("members are not one Group or more")
    if len({member.id for member in members}) < len(members):
        raise Violation("two groups have one id")
    for member in members:
        try:
            _check_member(member, groups)
        except Violation as violation:
            raise Violation(f"in group {member.id}, {violation}") from None


def _check_member(group: Group, groups: Groups) -> None:
    """Check one of the groups, which must lie where the first does."""
    if not isinstance(group.audio, Audio) or not isinstance(group.pitch, Pitch):
        raise Violation("audio or pitch is missing")
    for part in (group.audio, group.partials):
        _check(part)
        if place_of(part) not in (None, place_of(groups)):
            raise Violation("the place, length or rate is not the first group's")
    if group.coverage is not None:
        _checked_field(group, "coverage", (len(group.audio.samples),))


@_check.register
def _check_pitch(pitch: Pitch) -> None:
    time_s = _checked_field(pitch, "time_s", (None,))
    _checked_field(pitch, "frequency_hz", time_s.shape)
    _checked_field(pitch, "confidence", time_s.shape)
    if not _is_in_order(time_s):
        raise Violation("time_s is not in order")


@_check.register
def _check_notes(notes: Notes) -> None:
    onset_s = _checked_field(notes, "onset_s", (None,))
    for name in ("offset_s", "midi_pitch", "velocity", "source", "cents"):
        _checked_field(notes, name, onset_s.shape)
    if not _is_in_order(onset_s):
        raise Violation("the notes are not in order of onset_s")
    if (notes.offset_s < onset_s).any():
        raise Violation("an offset_s is before its onset_s")
    if ((notes.midi_pitch < 0) | (notes.midi_pitch > 127)).any():
        raise Violation("a midi_pitch is outside 0 to 127")


@_check.register
def _check_noise(noise: NoiseProfile) -> None:
    hz = _checked_field(noise, "frequency_hz", (None,))
    start_s = _checked_field(noise, "start_s", (None,))
    density = _checked_field(noise, "density", (len(start_s), None, len(hz)))
    if (density < 0).any():
        raise Violation("density is below 0")
    if not _is_in_order(hz) or not _is_in_order(start_s):
        raise Violation("frequency_hz or start_s is not in order")


def _checked_field(
    value: Any, name: str, shape: tuple[int | None, ...], kinds: str = _REAL
) -> Array:
    """Return a field, which must be a finite array of this shape. None stands for any size."""
    array = getattr(value, name)
    if not isinstance(array, np.ndarray):
        raise Violation(f"{name} is {type(array).__name__}, not an array")
    if array.dtype.kind not in kinds:
        raise Violation(f"{name} holds {array.dtype}, not {_KIND_NAMES[kinds]}")
    if not _has_shape(array, shape):
        raise Violation(f"{name} is shaped {array.shape}, not {str(shape).replace('None', 'any')}")
    if not _is_finite(array):
        raise Violation(f"{name} is not finite: it holds NaN or infinity")
    return array


def _has_shape(array: Array, shape: tuple[int | None, ...]) -> bool:
    if array.ndim != len(shape):
        return False
    return all(needed in (None, size) for needed, size in zip(shape, array.shape, strict=True))


def _is_finite(array: Array) -> bool:
    if array.dtype.kind not in "fc":
        return True
    # The sum of squares is several times quicker to find, and only misleads by overflowing.
    return bool(np.isfinite(np.vdot(array, array)) or np.isfinite(array).all())


def _is_in_order(values: Array) -> bool:
    return bool((np.diff(values) >= 0).all())
