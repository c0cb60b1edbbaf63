"""Partials as a recipe's input, from a file or from memory.

A file may have its points at any times, but `Partials` lie on even frames. Points that lie on such
frames already, with phases that fit, are taken as they are. All others are interpolated.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sinemod.dsp import TINY, Array
from sinemod.errors import InputError
from sinemod.io.formats import AudioFormat
from sinemod.io.partials_table import COLUMNS, read_partials_table
from sinemod.io.sdif import read_sdif
from sinemod.io.source import RATES, Source, check_readable
from sinemod.io.spear import read_spear
from sinemod.model.editing import in_order
from sinemod.model.partials import Partials
from sinemod.model.peaks import FrameGrid

MAX_BYTES = 1 << 30
MAX_POINTS = 30_000_000
MAX_SECONDS = 6 * 3600

_HEAD_BYTES = 1000  # by which a file's format is recognised
_DEFAULT_RATE = 44_100
_ABSURD_VALUE = 1e9  # for a time, a frequency, an amplitude or a phase

# Points that are closer than so many samples, or that miss a sample by more than this part of one,
# lie on no grid of frames.
_SHORTEST_HOP = 8
_MOST_OFF_SAMPLE = 0.01
# The mean cosine of the error with which the frequencies predict each phase from the one before.
# Phases that were measured with these frequencies fit better than this.
_LEAST_PHASE_FIT = 0.9

_INTERPOLATED_HOP_S = 0.003  # short enough to keep an attack
_HOPS_PER_WINDOW = 4  # no file names its window, so it is taken to be as in `stft`


class _Points(NamedTuple):
    """The points of partials, at any times. Each array is shaped (points,)."""

    track: Array
    time_s: Array
    frequency_hz: Array
    amplitude: Array
    phase: Array
    group: Array | None = None
    """Only sinemod's table has this column."""


def own_partials_source(partials: Partials) -> Source:
    """Make a source of partials in memory, which may have been edited in any way."""
    if not (np.isfinite(partials.frequency_hz).all() and np.isfinite(partials.phasor).all()):
        raise InputError("the partials have a frequency or a phasor that is NaN or infinite")
    grid = replace(partials.grid, start=0)
    return _source("array", in_order(replace(partials, grid=grid)))


def partials_source(path: Path) -> Source:
    """Make a source of a file of partials: SDIF, SPEAR text or sinemod's table."""
    check_readable(path)
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 30} GiB for partials")
    table, rate, end_s = _read_any_format(path)
    if rate is None or rate not in RATES:
        rate = _DEFAULT_RATE
    _check_values(table, end_s, path)
    points = _audible_points(table, rate)
    partials = _on_stored_frames(points, rate)
    if partials is None or len(partials) == 0:
        partials = _interpolated(points, rate, path)
    grid = replace(partials.grid, stop=max(partials.grid.stop, round(end_s * rate)))
    return _source(str(path), replace(partials, grid=grid))


def _source(name: str, partials: Partials) -> Source:
    grid = partials.grid
    channels = partials.phasor.shape[1]
    read = partials.settled().crop
    return Source(name, grid.rate, channels, grid.stop, AudioFormat(), read)


def _read_any_format(path: Path) -> tuple[Array, int | None, float]:
    """Read a file by its content: its points, its sample rate if known, and its end in seconds.

    The points are rows with the columns of `_Points`. The end is 0 unless the file states one.
    """
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    text = head.replace(b"\0", b"")  # so that UTF-16 is recognised too
    if head.startswith(b"SDIF"):
        return read_sdif(path)
    if b"par-text-" in text:
        return read_spear(path), None, 0.0
    if b"phase" in text.lower():
        table, rate = read_partials_table(path)
        return table, rate, 0.0
    raise InputError(
        f"{path}: not partials as SDIF, SPEAR text or a table with the header {','.join(COLUMNS)}"
    )


def _check_values(table: Array, end_s: float, path: Path) -> None:
    """Refuse points with a number that is absurd, or that go on for too long."""
    track, *value_columns = table.T
    are_sensible = all((np.abs(column) < _ABSURD_VALUE).all() for column in value_columns)
    if not (are_sensible and np.isfinite(track).all()):
        raise InputError(f"{path}: a time, frequency, amplitude or phase is not a sensible number")
    if _Points(*table.T).time_s.max(initial=end_s) > MAX_SECONDS:
        raise InputError(f"{path}: longer than the limit of {MAX_SECONDS // 3600} hours")


def _audible_points(table: Array, rate: int) -> _Points:
    """Return the points that can sound at this rate, in order of track and then of time."""
    points = _Points(*table.T)
    is_in_band = (points.frequency_hz > 0) & (points.frequency_hz < rate / 2)
    # A point shortly before the start still shapes the sound after it.
    rows = np.flatnonzero(is_in_band & (points.time_s > -1))
    order = np.lexsort((points.time_s[rows], points.track[rows]))
    return _Points(*table[rows[order]].T)


def _on_stored_frames(points: _Points, rate: int) -> Partials | None:
    """Take the points as they are, if they lie on even frames and their phases fit.

    The phases no longer fit the frequencies if someone has edited those.
    """
    exact_samples = points.time_s * rate
    samples = np.rint(exact_samples).astype(np.int64)
    hop = int(np.gcd.reduce(samples))
    # Whether each point is followed by its track's point in the next frame.
    is_linked = (np.diff(points.track) == 0) & (np.diff(samples) == hop)
    if hop < _SHORTEST_HOP or not is_linked.any() or not points.phase.any():
        return None
    if np.abs(exact_samples - samples).max() > _MOST_OFF_SAMPLE:
        return None

    frequency_hz = points.frequency_hz
    predicted_advance = np.pi * (frequency_hz[1:] + frequency_hz[:-1]) * hop / rate
    phase_error = (np.diff(points.phase) - predicted_advance)[is_linked]
    power = np.square(points.amplitude[1:][is_linked]) + TINY
    if np.average(np.cos(phase_error), weights=power) < _LEAST_PHASE_FIT:
        return None

    _, track = np.unique(points.track, return_inverse=True)
    phasor = points.amplitude * np.exp(1j * points.phase)
    return _as_partials(track, samples // hop, frequency_hz, phasor, points.group, hop, rate)


def _interpolated(points: _Points, rate: int, path: Path) -> Partials:
    """Join the points by straight lines, and sample those on even frames.

    Only the first phase of each track is used. From there on, the phase follows the frequency.
    """
    # A line runs from each point in `line_starts` to the next. Where none arrives, a track is born.
    is_same_track = np.diff(points.track) == 0
    is_near = np.diff(points.time_s) < _longest_step_s(points.time_s)
    line_starts = np.flatnonzero(is_same_track & is_near)
    is_birth = np.ones(len(points.time_s), bool)
    is_birth[line_starts + 1] = False
    track = np.cumsum(is_birth) - 1
    cycles = _phase_in_cycles(points, is_birth, track)

    # Each new point lies in a frame, on the line between the old points `before` and `after`.
    hop = round(_INTERPOLATED_HOP_S * rate)
    position = points.time_s * rate / hop  # in frames
    before, frame = _frames_on_lines(position, line_starts, path)
    after = before + 1
    frames_since = frame - position[before]
    fraction = frames_since / (position[after] - position[before])

    def on_the_line(values: Array) -> Array:
        return values[before] + fraction * (values[after] - values[before])

    frequency_hz = on_the_line(points.frequency_hz)
    mean_hz = (points.frequency_hz[before] + frequency_hz) / 2
    new_cycles = cycles[before] + mean_hz * frames_since * hop / rate
    phasor = on_the_line(points.amplitude) * np.exp(2j * np.pi * new_cycles)
    group = None if points.group is None else points.group[before]
    return _as_partials(track[before], frame, frequency_hz, phasor, group, hop, rate)


def _longest_step_s(time_s: Array) -> float:
    """Return the step in time from which two points with one index are of different tracks.

    Files of frames reuse an index after a gap, and files of breakpoints never do.
    """
    frame_times_s = np.unique(time_s)
    steps_s = np.diff(frame_times_s)
    # A file has frames if it has many times, several points at each, and fairly even steps.
    has_frames = (
        len(frame_times_s) > 8
        and len(time_s) > 2 * len(frame_times_s)
        and np.std(steps_s) < np.median(steps_s) / 2
    )
    if not has_frames:
        return np.inf
    return 1.5 * float(np.median(steps_s))  # halfway between the next frame and the one after


def _phase_in_cycles(points: _Points, is_birth: Array, track: Array) -> Array:
    """Integrate each track's frequency from its first phase. All arrays are shaped (points,)."""
    mean_hz = (points.frequency_hz[1:] + points.frequency_hz[:-1]) / 2
    advance = mean_hz * np.diff(points.time_s)
    advance[is_birth[1:]] = 0
    cycles = np.zeros(len(track))
    cycles[1:] = np.cumsum(advance)
    offset_of_track = (points.phase / (2 * np.pi) - cycles)[is_birth]
    return cycles + offset_of_track[track]


def _frames_on_lines(position: Array, line_starts: Array, path: Path) -> tuple[Array, Array]:
    """List every frame that a line crosses: the point at which the line starts, and the frame.

    `position` is each point's time in frames. A line includes its start, but not its end.
    """
    first_frames = np.ceil(position[line_starts])
    counts = (np.ceil(position[line_starts + 1]) - first_frames).astype(np.int64)
    if counts.sum() > MAX_POINTS:
        raise InputError(f"{path}: the partials need more than the limit of {MAX_POINTS:,} points")
    frames_of_earlier_lines = np.cumsum(counts) - counts
    step_on_line = np.arange(counts.sum()) - np.repeat(frames_of_earlier_lines, counts)
    frame = np.repeat(first_frames.astype(np.int64), counts) + step_on_line
    return np.repeat(line_starts, counts), frame


def _as_partials(
    track: Array,
    frame: Array,
    frequency_hz: Array,
    phasor: Array,
    group: Array | None,
    hop: int,
    rate: int,
) -> Partials:
    """Sort points on frames into mono `Partials`. Each array is shaped (points,)."""
    order = np.lexsort((frequency_hz, frame))
    length = int(frame.max(initial=-1) + 1) * hop
    partials = Partials(
        FrameGrid(rate, hop, _HOPS_PER_WINDOW * hop, 0, length),
        frame=frame[order],
        frequency_hz=frequency_hz[order],
        slope_hz_s=np.zeros(len(order), np.float32),
        phasor=phasor[order, None].astype(np.complex64),
        track=track[order],
        group=None if group is None else group[order].astype(int),
    )
    return partials.crop(0, length)
