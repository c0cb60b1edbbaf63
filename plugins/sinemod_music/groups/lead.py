"""Shares a recording between one voice and the rest."""

from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Frames, Group, Groups, Pitch, dsp, stage
from sinemod.dsp import Array
from sinemod_music.cells import TINY, high_pass
from sinemod_music.groups.background import REACH_S, background
from sinemod_music.groups.position import find_direction, level_along, take_share
from sinemod_music.pitch.melody import NO_PITCH

_WINDOW_S = 0.1
_TOP_HZ = 8000.0  # higher cells hold little but consonants and breath
_COVERAGE_S = 1.0
_BACKGROUND_WEIGHT = 0.6
_BREATH, _CONSONANTS = 0.06, 0.05  # the voice's claim on cells between its harmonics, and beside its notes
_BESIDE_S = 0.5


@stage(context_s=REACH_S + 1.5)
def group(audio: Audio, pitch: Pitch, *, bias_db: Annotated[float, Field(ge=-30, le=30)] = 0.0) -> Groups:
    """Gather the partials of the voice that has this pitch into group 1, the lead, and leave the rest in group 0.

    A partial is the voice's as far as it lies on a harmonic, comes from the voice's place in the stereo image, and
    rises above what the accompaniment plays there just before, just after, and whenever it repeats. A shared partial
    is shared out. Breath and consonants follow the voice when they rise above the accompaniment in or beside its notes.

    Args:
        bias_db: Above 0 gives more of what is in doubt to the voice, and below 0 less.
    """
    frames = Frames.of(audio, window_s=_WINDOW_S, overlap=3)
    hz = frames.frequency_hz[frames.frequency_hz <= _TOP_HZ]
    sounding = np.interp(pitch.at(frames.time_s).confidence, (0.03, 0.97), (0, 1)).astype(np.float32)
    comb, free = _harmonic_cells(pitch, frames.time_s, hz, sounding)
    direction = find_direction(frames, comb)
    level = level_along(frames, direction, len(hz))

    rest = background(level, free, np.rint(frames.time_s / frames.hop_s).astype(int), frames.hop_s)
    rest *= _BACKGROUND_WEIGHT * 10 ** (-bias_db / 20)
    beside = np.minimum(2 * dsp.smooth(sounding, int(_BESIDE_S / frames.hop_s) | 1), 1)
    comb += np.c_[_BREATH * sounding, _CONSONANTS * beside] @ np.array([high_pass(hz, 150), high_pass(hz, 300)])
    odds = np.maximum(level / rest - 0.5, 0) * comb
    odds *= np.sqrt(odds)
    share = odds / (1 + odds)

    voice = take_share(frames, direction, share)
    others = audio.with_samples(audio.samples - voice.samples)
    return Groups((Group(0, others, NO_PITCH), Group(1, voice, pitch, _coverage(share, level, frames))))


def _harmonic_cells(pitch: Pitch, time_s: Array, hz: Array, sounding: Array) -> tuple[Array, Array]:
    """How near each cell is to a harmonic of the voice, and how free of it, both from 0 to 1."""
    before, fundamental, after = (
        np.abs(pitch.at(time_s + shift * _WINDOW_S).frequency_hz) for shift in (-0.25, 0, 0.25)
    )
    sounding = (sounding * (fundamental > 0))[:, None]
    sweep = np.minimum(np.abs(after - before), 0.2 * fundamental)
    distance = np.empty((len(time_s), len(hz)), np.float32)
    _distances(hz, np.maximum(fundamental, 1).astype(np.float32), sweep.astype(np.float32), distance)
    near = np.exp(distance * np.float32(-1 / 6))
    free = 1 - np.minimum(1.2 * sounding, 0.95) * (wide := near * near)
    return sounding * near * wide, np.square(np.square(free))


@dsp.kernel
def _distances(hz: Array, fundamental: Array, sweep: Array, out: Array) -> None:
    """The squared distance to the nearest harmonic, in widths of a lobe that the window, error and glide all widen."""
    one, lobe, error, glide = np.float32(1), np.float32(_WINDOW_S**-2), np.float32(0.001), np.float32(0.15)
    for frame in range(len(out)):
        row, spacing, moved = out[frame], fundamental[frame], glide * sweep[frame]
        for k in range(len(hz)):
            number = max(np.rint(hz[k] / spacing), one)
            miss, wrong, swept = hz[k] - number * spacing, error * hz[k], moved * number
            row[k] = min(miss * miss / (lobe + wrong * wrong + swept * swept), np.float32(60))


def _coverage(share: Array, level: Array, frames: Frames) -> Array:
    """If shares are probabilities, the voice's expected power is `share * power`, and `share` of that was taken.

    They are surer than they should be, and the square of this figure is nearer to what is measured on real stems.
    """
    expected = share * np.square(level)
    span = int(_COVERAGE_S / frames.hop_s) | 1
    taken, whole = (dsp.smooth(cells.sum(axis=1), span) for cells in (share * expected, expected))
    coverage = ((taken + TINY) / (whole + TINY)) ** 2
    ramp = np.arange(frames.centres.step, dtype=np.float32) / frames.centres.step
    lines = coverage[:-1, None] + np.diff(coverage)[:, None] * ramp
    return lines.ravel()[-frames.centres.start :][: len(frames.audio.samples)]
