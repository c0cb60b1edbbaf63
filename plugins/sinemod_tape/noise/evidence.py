"""What one block of a recording shows of its noise."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sinemod import Audio, dsp
from sinemod.dsp import Array
from sinemod_tape.noise.bands import Analysis, analysis

TINY = 1e-30
STEADY = 0.6
"""A band with this share of its cells at the floor holds nothing but noise most of the time. Pure noise gives 0.85."""
CALM_DB = 0.5
"""Over a few kHz, the level of hiss flickers from frame to frame by half of this."""

_NEIGHBOURHOOD = (11, 5)  # frames and bins: averages over it scatter by about a quarter in noise
_AT_FLOOR = 1.5  # a cell whose neighbourhood is within this factor of the floor counts as noise
_CUT_BIAS = 1.1  # what the mean of noise loses by that cut
_PAUSE_EXCESS_DB = 3.0  # mean over third octaves
_PAUSE_FRAMES = 7
_NOTE_HEIGHT = 6.0  # in power, over a band's usual level in pauses
_PAUSE_DEPTH = 3.0  # in power, below the block's mean
_RIDGES_DB = 1.2  # a band's mean over its geometric mean; the shortest pause of noise gives a third of this
_LEADER_DEPTH = 3.0  # blank leader has at least this much less power than the tape
_TONES_BELOW_HZ = 2000.0  # higher bands are wide enough to show the floor beside a tone
_PROGRAMME_DB = 10.0


@dataclass(frozen=True, eq=False)
class Evidence:
    floor: Array
    """The lowest density that recurs in each coarse band, in pauses or between partials: (channels, bands)."""
    share: Array
    """How many of the band's cells lie at that floor, from 0 to 1."""
    pause: Array
    """The mean density of the pauses in each fine band: (channels, bands)."""
    pause_s: float
    flicker_db: float
    """How much the level still moves in the calmest moments of the calmest part of the treble."""
    has_programme: bool
    """Something rises well above the floor at some time."""
    time_s: Array
    treble_db: Array
    """The level of the treble at those times, by which a change of noise is placed."""


def treble(frames: Analysis) -> Array:
    """The coarse bands in which hiss is most often heard alone."""
    top_hz = min(16_000, 0.45 * frames.rate)
    return (frames.coarse.hz > top_hz / 5) & (frames.coarse.hz < top_hz)


def examine(audio: Audio) -> Evidence | None:
    """None if the block has too little sound to tell anything."""
    frames = analysis(audio.rate)
    density, counted = frames.densities(audio.samples)
    if counted.sum() < _PAUSE_FRAMES:
        return None
    time_s = (audio.start + (np.flatnonzero(counted) + 1) * frames.hop) / audio.rate
    density = density if counted.all() else density[:, counted]
    banded = frames.coarse.mean(density) + TINY
    levels = np.array([dsp.smooth(rows, 5, 1) for rows in banded])
    treble_db = 10 * np.log10(levels.mean(axis=0)[:, treble(frames)]).mean(axis=1)
    # Neighbouring cells are nearly the same after smoothing, so a sample of them is as good as all.
    smoothed = np.array([dsp.smooth(rows, *_NEIGHBOURHOOD)[::3] for rows in density])

    floor, share = _floors(smoothed, frames)
    paused = _pauses(levels, floor, frames)
    rest = np.equal(dsp.smooth(paused[:, None], 2 * _PAUSE_FRAMES + 1, 1)[:, 0], 0)
    if paused.any() and rest.sum() > 4 * _PAUSE_FRAMES:
        # A "pause" far below a floor that holds steadily under the programme is blank leader, not this tape.
        rest_floor, rest_share = _floors(smoothed[:, rest[::3]], frames)
        higher = (rest_share > STEADY) & (rest_floor > _LEADER_DEPTH * floor)
        if higher[:, treble(frames)].any(axis=0).mean() > 0.6:
            floor, share, paused = rest_floor, rest_share, _pauses(levels, rest_floor, frames, among=rest)
            levels = levels[:, rest]

    pause = density[:, paused].sum(axis=1) / max(paused.sum(), 1)
    if paused.any() and _is_lull(pause.sum(axis=0), density.mean(axis=1).sum(axis=0), frames):
        paused[:] = False
    loud = 10 * np.log10(levels.max(axis=1) / np.maximum(levels.min(axis=1), floor))
    has_programme = bool((loud > _PROGRAMME_DB).any(axis=0)[frames.coarse.hz > 100].sum() > 1)
    pause_s = paused.sum() * frames.hop / audio.rate
    share = np.where(_held_tones(density, frames), 0, share)
    flicker_db = _flicker_db(banded.mean(axis=0), frames)
    return Evidence(floor, share, frames.fine.mean(pause), pause_s, flicker_db, has_programme, time_s, treble_db)


def _floors(smoothed: Array, frames: Analysis) -> tuple[Array, Array]:
    """Climb from each band's low cells to the centre of the lowest cluster."""
    floor, share = np.empty((2, len(smoothed), len(frames.coarse.hz)))
    for band, (low, high) in enumerate(zip(frames.coarse.edges, frames.coarse.edges[1:], strict=False)):
        cells = np.sort(smoothed[:, :, low : high : 1 + (high - low) // 16].reshape(len(smoothed), -1))
        for channel, ordered in enumerate(cells):
            floor[channel, band], share[channel, band] = _lowest_cluster(ordered)
    return floor + TINY, share


@dsp.kernel
def _lowest_cluster(ordered: Array) -> tuple[float, float]:
    level, total, count = float(ordered[len(ordered) // 20]), 0.0, 0
    while True:
        before = count
        while count < len(ordered) and ordered[count] <= _AT_FLOOR * level:
            total += ordered[count]
            count += 1
        if count == before:
            return level, count / len(ordered)
        level = _CUT_BIAS * total / count


def _held_tones(density: Array, frames: Analysis) -> Array:
    """The bands whose cells keep their power, or beat regularly. In noise they differ by half their sum at any lag."""
    edges = frames.coarse.edges[: np.searchsorted(frames.coarse.hz, _TONES_BELOW_HZ) + 1]
    cells, changes = density[:, :, : edges[-1]], []
    for lag in range(2, _PAUSE_FRAMES):
        now, later = cells[:, :-lag:4], cells[:, lag::4]
        moved, total = (np.add.reduceat(pair, edges[:-1], axis=2) for pair in (np.abs(now - later), now + later))
        changes.append(np.mean(moved / (total + TINY), axis=1))
    return np.pad(np.min(changes, axis=0) < 0.33, ((0, 0), (0, len(frames.coarse.edges) - len(edges))))


def _flicker_db(banded: Array, frames: Analysis) -> float:
    level_db = 10 * np.log10(banded[:, frames.coarse.hz > min(1000, frames.rate / 8)])
    wide_db = sliding_window_view(level_db, min(9, level_db.shape[1]), axis=1)[:, ::2].mean(axis=2)
    return float(np.quantile(sliding_window_view(wide_db, 5, axis=0).std(axis=2), 0.15, axis=0).min())


def _pauses(levels: Array, floor: Array, frames: Analysis, among: Array | bool = True) -> Array:
    """The frames in which all bands are near their floors at once, in runs long enough to be no accident."""
    octaves = np.diff(frames.coarse.edges) / frames.coarse.edges[1:] * (frames.coarse.hz > 30)
    excess_db = np.maximum(10 * np.log10(levels.sum(axis=0) / floor.sum(axis=0)), 0) @ (octaves / octaves.sum())
    quiet = (excess_db < _PAUSE_EXCESS_DB) & among
    if quiet.any():  # a soft note barely moves the mean over all bands, but stands out in its own
        total = levels.sum(axis=0)[:, frames.coarse.hz > 150]
        quiet &= (total < _NOTE_HEIGHT * np.quantile(total[quiet], 0.3, axis=0)).all(axis=1)
    run = np.ones(_PAUSE_FRAMES)
    return np.convolve(np.convolve(quiet, run, "valid") == _PAUSE_FRAMES, run) > 0


def _is_lull(pause: Array, whole: Array, frames: Analysis) -> bool:
    """Whether a pause is only a softer passage: not far below the rest, or ridged with partials."""
    ridges_db = 10 * (np.log10(frames.coarse.mean(pause + TINY)) - frames.coarse.mean(np.log10(pause + TINY)))
    middle = (frames.coarse.hz > 300) & (frames.coarse.hz < 3000)
    return bool(whole.sum() < _PAUSE_DEPTH * pause.sum() or np.median(ridges_db[middle]) > _RIDGES_DB)
