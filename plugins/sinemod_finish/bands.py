"""A recording's levels in a dozen bands, fifty times a second, and whether it is speech.

Speech rises and falls with each syllable, and its pitch is never still. Music holds its notes, or
its level, or both. These are two of the features of Scheirer and Slaney (1997).
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sinemod import Audio, Frames, Span, dsp
from sinemod.dsp import Array

EDGES_HZ = np.array([100, 225, 425, 675, 1000, 1400, 2000, 2800, 4000, 5600, 8000, 11_300, 16_000])
WINDOW_S = 0.04
CONTEXT_S = 0.2
"""What `Levels.of` needs to see beyond its span."""
_TEN_SECONDS = 500  # frames
_SECOND = 51  # frames: an odd number, for smoothing
_SILENT_DB = -150.0  # anything lower is digital silence
_PARTIALS_BELOW_HZ = 3000
_PERSISTENCE_LAG = 6  # frames: less than a note, and most of a syllable
_VOICE_BANDS = slice(1, 7)  # from 225 to 2800 Hz

# These thresholds are set by trial. A frame sounds if it is above the floor, or has partials.
_ABOVE_FLOOR_DB = 6
_SOUNDING_PERSISTENCE = 0.2
# Speech swings by more than this much, plus this much for each unit of persistence.
_SPEECH_SWING_DB = 0.8
_SWING_DB_PER_PERSISTENCE = 10
# Clear music is more persistent than this, or swings less than this.
_MUSIC_PERSISTENCE = 0.45
_MUSIC_SWING_DB = 1.8
_MOST_SWING_DB = 15  # that one frame counts for


class Levels(NamedTuple):
    """The power in each band, and how the partials last, for each frame of some audio."""

    time_s: Array
    power: Array
    """Of the mean of the channels, shaped (frames, bands)."""
    persistence: Array
    """How like a frame's partials are to those of a moment before: 1 for the same, 0 for others."""

    @classmethod
    def of(cls, audio: Audio, span: Span) -> Self:
        """Measure the frames that are centred in a span."""
        frames = Frames.of(mono(audio), window_s=WINDOW_S, overlap=2, max_hz=EDGES_HZ[-1])
        power = dsp.power(frames.values[:, 0])
        hz = frames.frequency_hz
        band_power = power @ membership(hz, EDGES_HZ)

        # The spectrum less its envelope shows the partials. Roots let the weak ones count too.
        roots = np.sqrt(np.sqrt(power[:, hz < _PARTIALS_BELOW_HZ]))
        ripple = roots - dsp.smooth(roots, 1, 15)
        ripple /= np.linalg.norm(ripple, axis=1, keepdims=True) + dsp.SILENT
        persistence = np.einsum("ij,ij->i", ripple, np.roll(ripple, _PERSISTENCE_LAG, axis=0))

        centres = audio.start + np.array(frames.centres)
        in_span = (span.start <= centres) & (centres < span.stop)
        return cls(frames.time_s[in_span], band_power[in_span], persistence[in_span])

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        """Join the levels of successive blocks."""
        return cls._make(np.concatenate(column) for column in zip(*blocks, strict=True))


def mono(audio: Audio) -> Audio:
    """Return the mean of the channels, as audio with one channel."""
    weights = np.full((audio.channels, 1), 1 / audio.channels, audio.samples.dtype)
    return audio.with_samples(audio.samples @ weights)


def membership(hz: Array, edges_hz: Array) -> Array:
    """Return a (bins, bands) matrix that is 1 where a bin lies in a band."""
    return ((edges_hz[:-1] <= hz[:, None]) & (hz[:, None] < edges_hz[1:])).astype(np.float32)


def decibels(power: Array) -> Array:
    """Convert power to dB. Silence gives -200."""
    return 10 * np.log10(power + dsp.SILENT)


def floor_of(levels_db: Array) -> Array:
    """Find the level of the quietest moments within about 15 s of each frame.

    The levels are shaped (frames,) or (frames, bands), and so is the result. Digital silence is no
    floor, so it counts as full scale.
    """
    sounding_db = np.where(levels_db > _SILENT_DB, np.minimum(levels_db, 0), 0)
    count = max(len(levels_db) // _TEN_SECONDS, 1)
    blocks = np.array_split(dsp.smooth(sounding_db, 9), count)
    lows_db = np.array([np.quantile(block, 0.02, axis=0) for block in blocks])
    previous_db = np.r_[lows_db[:1], lows_db[:-1]]
    next_db = np.r_[lows_db[1:], lows_db[-1:]]
    floors_db = np.minimum.reduce([lows_db, previous_db, next_db])
    return np.repeat(floors_db, [len(block) for block in blocks], axis=0)


class Votes(NamedTuple):
    """Whether the ten seconds around each frame are clearly speech, and whether clearly music."""

    speech: Array
    music: Array

    @classmethod
    def of(cls, levels: Levels) -> Self:
        """Judge each frame by how the level swings around it, and how the partials persist."""
        power = levels.power[:, _VOICE_BANDS].sum(axis=1)
        level_db = decibels(power)
        around_db = decibels(dsp.smooth(power, _SECOND))
        # Dense music has no floor of its own, but it has partials, which noise has not.
        is_above_floor = around_db > floor_of(level_db) + _ABOVE_FLOOR_DB
        has_partials = dsp.smooth(levels.persistence, _SECOND) > _SOUNDING_PERSISTENCE
        sounding = (is_above_floor | has_partials) & (level_db > _SILENT_DB)

        # The difference of these two means leaves what changes at the pace of syllables.
        syllabic_db = dsp.smooth(level_db, 3) - dsp.smooth(level_db, 21)
        swing_db = _local_mean(np.abs(syllabic_db).clip(0, _MOST_SWING_DB), sounding)
        is_loud = sounding & (level_db > around_db - 3)
        persistence = _local_mean(levels.persistence, is_loud)

        like_speech = swing_db > _SPEECH_SWING_DB + _SWING_DB_PER_PERSISTENCE * persistence
        like_music = (persistence > _MUSIC_PERSISTENCE) | (swing_db < _MUSIC_SWING_DB)
        return cls(speech=sounding & like_speech, music=sounding & ~like_speech & like_music)

    def is_speech(self, frames: slice = slice(None)) -> bool:
        """Tell whether speech outvotes music in some frames, and has over a sixth of them."""
        speech = self.speech[frames]
        return bool(speech.sum() > max(self.music[frames].sum(), len(speech) / 6))


def _local_mean(values: Array, counted: Array) -> Array:
    """Take the mean of the values that are `counted` in the ten seconds around each frame."""
    share_counted = dsp.smooth(counted, _TEN_SECONDS + 1)
    return dsp.smooth(values * counted, _TEN_SECONDS + 1) / (share_counted + 1e-3)
