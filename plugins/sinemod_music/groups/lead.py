"""Shares a recording between one voice and the rest."""

from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Frames, Group, Groups, Pitch, dsp, stage
from sinemod.dsp import Array
from sinemod_music.cells import TINY, high_pass, magnitudes
from sinemod_music.groups.background import REACH_S, background
from sinemod_music.pitch.melody import NO_PITCH

_WINDOW_S = 0.1
_TOP_HZ = 8000.0  # higher cells hold little but consonants and breath, and follow the octave's top quarter
_POSITION_S = 1.5
_COVERAGE_S = 1.0
_BACKGROUND_WEIGHT = 0.6
_BREATH, _CONSONANTS = 0.06, 0.05  # the voice's claim on cells between its harmonics, and beside its notes
_BESIDE_S = 0.5
_REVERBERATION = 0.2  # of the voice's power


@stage(context_s=REACH_S + 1.5 + _POSITION_S / 2 + _COVERAGE_S / 2)
def group(audio: Audio, pitch: Pitch, *, bias_db: Annotated[float, Field(ge=-30, le=30)] = 0.0) -> Groups:
    """Gather the partials of the voice that has this pitch into group 1, the lead, and leave the rest in group 0.

    A partial is the voice's as far as it lies on a harmonic, comes from the voice's place in the stereo image, and
    rises above what the accompaniment plays there just before, just after, and whenever it repeats. A shared partial
    is shared out. Breath and consonants follow the voice when they rise above the accompaniment in or beside its notes.

    Args:
        bias_db: Above 0 gives more of what is in doubt to the voice, and below 0 less.
    """
    frames = Frames.of(audio, window_s=_WINDOW_S)
    hz = frames.frequency_hz[frames.frequency_hz <= _TOP_HZ]
    sounding = np.interp(pitch.at(frames.time_s).confidence, (0.03, 0.97), (0, 1)).astype(np.float32)
    comb, free = _harmonic_cells(pitch, frames.time_s, hz, sounding)
    direction = _direction(frames.values[:, :, : len(hz)], comb, frames.hop_s)
    along = np.einsum("tc,tcb->tb", direction, frames.values)

    level = np.abs(along[:, : len(hz)]) + np.float32(TINY)
    numbers = np.rint(frames.time_s / frames.hop_s).astype(int)
    rest = background(level, free, numbers, frames.hop_s) * (_BACKGROUND_WEIGHT * 10 ** (-bias_db / 20))
    beside = np.minimum(2 * dsp.smooth(sounding, int(_BESIDE_S / frames.hop_s) | 1), 1)
    comb += _BREATH * np.outer(sounding, high_pass(hz, 150)) + _CONSONANTS * np.outer(beside, high_pass(hz, 300))
    odds = np.maximum(level - rest / 2, 0) * comb / rest
    odds *= np.sqrt(odds)
    share = np.empty(along.shape, np.float32)
    share[:, : len(hz)] = odds / (1 + odds)
    share[:, len(hz) :] = share[:, 3 * len(hz) // 4 : len(hz)].mean(axis=1, keepdims=True)

    values = direction[:, :, None] * (along * share)[:, None]
    if audio.channels > 1:  # what lies off the voice's direction is at most its reverberation
        across = frames.values - direction[:, :, None] * along[:, None]
        echo = _REVERBERATION * np.square(share * np.abs(along))
        values += across * (share * echo / (echo + np.square(magnitudes(across))))[:, None]
    voice = frames.to_audio(values)
    coverage = _coverage(share[:, : len(hz)], level, frames)
    return Groups(
        (Group(0, audio.with_samples(audio.samples - voice.samples), NO_PITCH), Group(1, voice, pitch, coverage))
    )


def _harmonic_cells(pitch: Pitch, time_s: Array, hz: Array, sounding: Array) -> tuple[Array, Array]:
    """How near each cell is to a harmonic of the voice, and how free of it, both from 0 to 1."""
    before, fundamental, after = (
        np.abs(pitch.at(time_s + shift * _WINDOW_S).frequency_hz) for shift in (-0.25, 0, 0.25)
    )
    sounding = sounding * (fundamental > 0)
    fundamental = np.maximum(fundamental, 1).astype(np.float32)[:, None]
    sweep = np.minimum(np.abs(after - before).astype(np.float32)[:, None], 0.2 * fundamental)
    number = np.maximum(np.rint(hz / fundamental), 1)
    spread = (1 / _WINDOW_S**2 + (0.001 * hz) ** 2) + np.square(0.15 * sweep * number)
    surely = np.minimum(1.2 * sounding, 0.95)[:, None]
    distance = np.minimum(np.square(hz - number * fundamental) / spread, 60)
    return sounding[:, None] * np.exp(-distance / 2), np.square(np.square(1 - surely * np.exp(-distance / 3)))


def _direction(values: Array, comb: Array, hop_s: float) -> Array:
    """The voice's place in the image: a unit vector over the channels for each frame."""
    frames, channels, _ = values.shape
    if channels == 1:
        return np.ones((frames, 1), np.float32)
    # Weighting by magnitude rather than power keeps one loud shared partial from deciding.
    parts = (values * np.sqrt(comb / magnitudes(values))[:, None]).view(np.float32)
    covariance = dsp.smooth((parts @ parts.transpose(0, 2, 1)).reshape(frames, -1), int(_POSITION_S / hop_s) | 1)
    return np.linalg.eigh(covariance.reshape(frames, channels, channels))[1][:, :, -1]


def _coverage(share: Array, level: Array, frames: Frames) -> Array:
    """If shares are probabilities, the voice's expected power is `share * power`, and `share` of that was taken.

    They are surer than they should be, and the square of this figure is nearer to what is measured on real stems.
    """
    expected = share * np.square(level)
    span = int(_COVERAGE_S / frames.hop_s) | 1
    taken, whole = (dsp.smooth(cells.sum(axis=1), span) for cells in (share * expected, expected))
    coverage = ((taken + TINY) / (whole + TINY)) ** 2
    return np.interp(np.arange(len(frames.audio.samples)), frames.centres, coverage).astype(np.float32)
