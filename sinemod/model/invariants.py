"""What must hold of each built-in data type, so that a fault is found in the stage that made it."""

from functools import singledispatch
from typing import Any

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
    """Its message says which field is wrong, and how."""


def check_result(result: Any, inputs: list[Any], *, heard: bool) -> None:
    """Raise a `Violation` if a stage's result is unsound, or does not lie where its inputs do.

    An analysis that is to be `heard` must keep the channels; one that is only surveyed may mix
    them.
    """
    if any(result is given for given in inputs):
        return
    _check(result)
    places = [place for place in map(place_of, inputs) if place]
    if places and (place := place_of(result)) and place not in places:
        hint = (
            "use audio.with_samples(...)" if isinstance(result, Audio) else "use the input's grid"
        )
        before, after = ("samples {} to {} at {} Hz".format(*own) for own in (places[0], place))
        raise Violation(f"its place, length or rate has changed, from {before} to {after}; {hint}")
    channels = [count for count in map(_channels, inputs) if count]
    if (
        heard
        and channels
        and not isinstance(result, Audio)
        and _channels(result) not in (0, *channels)
    ):
        field = "phasor" if isinstance(result, Peaks) else "audio"
        raise Violation(
            f"{field} is shaped for {_channels(result)} channels, but the input has {channels[0]}"
        )
    if isinstance(result, Peaks):
        hops = [given.grid.hop for given in inputs if isinstance(given, Spectrogram | Peaks)]
        _require(
            not hops or result.grid.hop in hops, "the grid's hop has changed; use the input's grid"
        )
        measured = any(isinstance(given, Spectrogram) for given in inputs)
        highest_hz = result.frequency_hz.max(initial=0)
        _require(
            not measured or highest_hz <= result.grid.rate / 2,
            "frequency_hz is above half the sample rate",
        )


def _channels(value: Any) -> int:
    if isinstance(value, Peaks):
        return value.phasor.shape[1]
    if isinstance(value, Groups):
        return min(group.audio.channels for group in value)
    audio = value.audio if isinstance(value, Spectrogram) else value
    return audio.channels if isinstance(audio, Audio) else 0


def place_of(value: Any) -> tuple[int, int, int] | None:
    """Return the first sample, the one after the last, and the rate."""
    if isinstance(value, Groups):
        return place_of(value.members[0].audio)
    where = value.grid if isinstance(value, Spectrogram | Peaks) else value
    return (where.start, where.stop, where.rate) if isinstance(where, Audio | FrameGrid) else None


@singledispatch
def _check(value: Any) -> None:
    """Check a built-in type. A plugin's own type is its own affair."""


@_check.register
def _audio(audio: Audio) -> None:
    shape = np.shape(audio.samples)
    _require(len(shape) == 2 and shape[1] > 0, "samples are not shaped (samples, channels)")
    _column(audio, "samples", (None, None))


@_check.register
def _spectrogram(spectrum: Spectrogram) -> None:
    _require(isinstance(spectrum.audio, Audio), "audio is not an Audio")
    _check(spectrum.audio)
    _require(_column(spectrum, "window", (None,)).sum() > 0, "the window's sum is not above 0")
    for name, least in (("hop", 1), ("fft_size", len(spectrum.window))):
        size = getattr(spectrum, name)
        if not isinstance(size, int | np.integer) or size < least:
            raise Violation(f"{name} is {size}, not a whole number from {least} up")


@_check.register
def _peaks(peaks: Peaks) -> None:
    grid = peaks.grid
    _require(
        isinstance(grid, FrameGrid) and grid.hop >= 1 and grid.window >= 1,
        "grid is not a FrameGrid with a hop",
    )
    frame = _column(peaks, "frame", (None,), _WHOLE)
    hz = _column(peaks, "frequency_hz", frame.shape)
    _column(peaks, "slope_hz_s", frame.shape)
    _column(peaks, "phasor", (len(frame), None), _COMPLEX)
    if isinstance(peaks, Partials):
        _column(peaks, "track", frame.shape, _WHOLE)
        if peaks.group is not None:
            _column(peaks, "group", frame.shape)
    if len(frame):
        _require(hz.min() > 0, "frequency_hz is not above 0")
        _require((frame[1:] >= frame[:-1]).all(), "the rows are not in order of frame")
        _require(
            ((hz[1:] >= hz[:-1]) | (frame[1:] > frame[:-1])).all(),
            "a frame is not in order of frequency_hz",
        )
        if frame[0] < grid.frames.start or frame[-1] >= grid.frames.stop:
            allowed = f"{grid.frames.start} to {grid.frames[-1]}"
            raise Violation(
                f"frame runs from {frame[0]} to {frame[-1]}, but the grid's frames from {allowed}"
            )


@_check.register
def _groups(groups: Groups) -> None:
    members = groups.members
    _require(
        members and all(isinstance(member, Group) for member in members),
        "members are not one Group or more",
    )
    _require(len({member.id for member in members}) == len(members), "two groups have one id")
    for member in members:
        try:
            _require(
                isinstance(member.audio, Audio) and isinstance(member.pitch, Pitch),
                "audio or pitch is missing",
            )
            for part in (member.audio, member.partials):
                _check(part)
                if place_of(part) not in (None, place_of(groups)):
                    raise Violation("the place, length or rate is not the first group's")
            if member.coverage is not None:
                _column(member, "coverage", member.audio.samples.shape[:1])
        except Violation as violation:
            raise Violation(f"in group {member.id}, {violation}") from None


@_check.register
def _pitch(pitch: Pitch) -> None:
    time_s = _column(pitch, "time_s", (None,))
    _column(pitch, "frequency_hz", time_s.shape)
    _column(pitch, "confidence", time_s.shape)
    _require((np.diff(time_s) >= 0).all(), "time_s is not in order")


@_check.register
def _notes(notes: Notes) -> None:
    onset_s = _column(notes, "onset_s", (None,))
    for name in ("offset_s", "midi_pitch", "velocity", "source", "cents"):
        _column(notes, name, onset_s.shape)
    _require((np.diff(onset_s) >= 0).all(), "the notes are not in order of onset_s")
    _require((notes.offset_s >= onset_s).all(), "an offset_s is before its onset_s")
    _require(
        ((notes.midi_pitch >= 0) & (notes.midi_pitch <= 127)).all(),
        "a midi_pitch is outside 0 to 127",
    )


@_check.register
def _noise(noise: NoiseProfile) -> None:
    hz = _column(noise, "frequency_hz", (None,))
    start_s = _column(noise, "start_s", (None,))
    _require(
        (_column(noise, "density", (len(start_s), None, len(hz))) >= 0).all(), "density is below 0"
    )
    _require(
        (np.diff(hz) >= 0).all() and (np.diff(start_s) >= 0).all(),
        "frequency_hz or start_s is not in order",
    )


def _column(value: Any, name: str, shape: tuple[int | None, ...], kinds: str = _REAL) -> Array:
    """Return a field, which must be a finite array of this shape. None stands for any size."""
    array = getattr(value, name)
    _require(isinstance(array, np.ndarray), f"{name} is {type(array).__name__}, not an array")
    _require(array.dtype.kind in kinds, f"{name} holds {array.dtype}, not {_KIND_NAMES[kinds]}")
    fits = array.ndim == len(shape) and all(
        want in (None, size) for want, size in zip(shape, array.shape, strict=True)
    )
    _require(fits, f"{name} is shaped {array.shape}, not {str(shape).replace('None', 'any')}")
    # The sum of squares is several times quicker to find, and only misleads by overflowing.
    finite = (
        array.dtype.kind not in "fc"
        or np.isfinite(np.vdot(array, array))
        or np.isfinite(array).all()
    )
    _require(finite, f"{name} is not finite: it holds NaN or infinity")
    return array


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Violation(otherwise)
