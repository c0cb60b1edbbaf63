"""A file of partials as a recipe's input."""

from dataclasses import replace
from pathlib import Path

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
from sinemod.model.phases import following_frequencies

MAX_BYTES = 1 << 30
MAX_POINTS = 30_000_000
MAX_SECONDS = 6 * 3600


def own_partials_source(partials: Partials) -> Source:
    """Make a source of partials in memory, which may have been edited in any way."""
    if not all(np.isfinite(column).all() for column in (partials.frequency_hz, partials.phasor)):
        raise InputError("the partials have a frequency or a phasor that is NaN or infinite")
    return _source("array", in_order(replace(partials, grid=replace(partials.grid, start=0))))


def partials_source(path: Path) -> Source:
    """Read SDIF, SPEAR text or our own CSV, whichever the content is."""
    check_readable(path)
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 30} GiB for partials")
    with path.open("rb") as file:
        head = file.read(1000)
    if head.startswith(b"SDIF"):
        points, rate, end_s = read_sdif(path)
    elif b"par-text-" in head.replace(b"\0", b""):
        points = read_spear(path)
        rate = None
        end_s = 0.0
    elif b"phase" in head.replace(b"\0", b"").lower():
        points, rate, end_s = read_partials_table(path)
    else:
        raise InputError(
            f"{path}: not partials as SDIF, SPEAR text or a table with the header "
            f"{','.join(COLUMNS)}"
        )
    rate = rate if rate and rate in RATES else 44_100
    points = _checked(points, rate, end_s, path)
    partials = _phase_true(points, rate) or _resampled(points, rate, path)
    grid = replace(partials.grid, stop=max(partials.grid.stop, round(end_s * rate)))
    return _source(str(path), replace(partials, grid=grid))


def _source(name: str, partials: Partials) -> Source:
    grid = partials.grid
    channels = partials.phasor.shape[1]
    return Source(
        name, grid.rate, channels, grid.stop, AudioFormat(), following_frequencies(partials).crop
    )


def _checked(points: Array, rate: int, end_s: float, path: Path) -> Array:
    """Return the points that can sound at this rate, in order of track and time."""
    index, time_s, hz, *others = points.T
    if not np.isfinite(index).all() or not all(
        (np.abs(column) < 1e9).all() for column in (time_s, hz, *others)
    ):
        raise InputError(f"{path}: a time, frequency, amplitude or phase is not a sensible number")
    if time_s.max(initial=end_s) > MAX_SECONDS:
        raise InputError(f"{path}: longer than the limit of {MAX_SECONDS // 3600} hours")
    rows = np.flatnonzero((hz > 0) & (hz < rate / 2) & (time_s > -1))
    return points[rows[np.lexsort((time_s[rows], index[rows]))]]


def _phase_true(points: Array, rate: int) -> Partials | None:
    """Return the points as they are, if they lie on even frames and their phases still fit their frequencies."""
    index, time_s, hz, amplitude, phase, *groups = points.T
    centres = np.rint(time_s * rate).astype(np.int64)
    hop = int(np.gcd.reduce(centres))
    linked = (np.diff(index) == 0) & (np.diff(centres) == hop)
    if (
        hop < 8
        or not linked.any()
        or not phase.any()
        or np.abs(time_s * rate - centres).max() > 0.01
    ):
        return None  # frames that are so close, or between samples, are no grid
    miss = (np.diff(phase) - np.pi * (hz[1:] + hz[:-1]) * hop / rate)[linked]
    # Measured phases fit better.
    if np.average(np.cos(miss), weights=np.square(amplitude[1:][linked]) + TINY) < 0.9:
        return None
    track = np.unique(index, return_inverse=True)[1]
    return _partials(track, centres // hop, hz, amplitude * np.exp(1j * phase), groups, hop, rate)


def _resampled(points: Array, rate: int, path: Path) -> Partials:
    """Join the points by straight lines, on even frames. Phase follows frequency from each track's first."""
    index, time_s, hz, amplitude, phase, *groups = points.T
    hop = round(0.003 * rate)  # short enough to keep an attack
    place = time_s * rate / hop
    linked = np.flatnonzero((np.diff(index) == 0) & (np.diff(time_s) < _longest_step_s(time_s)))
    born = np.ones(len(points), bool)
    born[linked + 1] = False
    track = np.cumsum(born) - 1
    cycles = np.r_[0, np.cumsum((hz[1:] + hz[:-1]) / 2 * np.diff(time_s) * ~born[1:])][
        : len(points)
    ]
    cycles += (phase / (2 * np.pi) - cycles)[born][track]

    counts = (np.ceil(place[linked + 1]) - np.ceil(place[linked])).astype(np.int64)
    if counts.sum() > MAX_POINTS:
        raise InputError(f"{path}: the partials need more than the limit of {MAX_POINTS:,} points")
    row = np.repeat(linked, counts)
    frame = (
        np.ceil(place[row]).astype(np.int64)
        + np.arange(len(row))
        - np.repeat(np.cumsum(counts) - counts, counts)
    )
    along = (frame - place[row]) / (place[row + 1] - place[row])
    new_hz, level = (
        column[row] + along * (column[row + 1] - column[row]) for column in (hz, amplitude)
    )
    turned = cycles[row] + (hz[row] + new_hz) / 2 * (frame - place[row]) * hop / rate
    phasor = level * np.exp(2j * np.pi * turned)
    return _partials(track[row], frame, new_hz, phasor, [group[row] for group in groups], hop, rate)


def _longest_step_s(time_s: Array) -> float:
    """Find the longest step in a track. Files of frames reuse indices after a gap; those of breakpoints never do."""
    frames_s = np.unique(time_s)
    steps_s = np.diff(frames_s)
    # A file has frames if it has many times, several points at each, and fairly even steps.
    framed = (
        len(frames_s) > 8
        and len(time_s) > 2 * len(frames_s)
        and np.std(steps_s) < np.median(steps_s) / 2
    )
    return 1.5 * float(np.median(steps_s)) if framed else np.inf


def _partials(
    track: Array, frame: Array, hz: Array, phasor: Array, groups: list[Array], hop: int, rate: int
) -> Partials:
    """Sort points into partials. `groups` holds that column, if the file has it."""
    order = np.lexsort((hz, frame))
    # No file names its window, so it is taken to be four hops, as in `stft`.
    grid = FrameGrid(rate, hop, 4 * hop, 0, int(frame.max(initial=-1) + 1) * hop)
    columns = (
        frame[order],
        hz[order],
        np.zeros(len(order), np.float32),
        phasor[order, None].astype(np.complex64),
    )
    group = groups[0][order].astype(int) if groups else None
    return Partials(grid, *columns, track[order], group=group).crop(0, grid.stop)
