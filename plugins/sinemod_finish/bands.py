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
_BLOCK = 500  # frames: ten seconds
_SILENT_DB = -150.0


class Levels(NamedTuple):
    time_s: Array
    power: Array
    """Of the mean of the channels, shaped (frames, bands)."""
    held: Array
    """From 0 to 1: how like its partials are to those of a moment before."""

    @classmethod
    def of(cls, audio: Audio, span: Span) -> Self:
        frames = Frames.of(mono(audio), window_s=WINDOW_S, overlap=2, max_hz=EDGES_HZ[-1])
        power = dsp.power(frames.values[:, 0])
        hz = frames.frequency_hz
        roots = np.sqrt(np.sqrt(power[:, hz < 3000]))
        ripple = roots - dsp.smooth(roots, 1, 15)
        ripple /= np.linalg.norm(ripple, axis=1, keepdims=True) + dsp.SILENT
        # Less than a note, and most of a syllable.
        held = np.einsum("ij,ij->i", ripple, np.roll(ripple, 6, axis=0))
        centres = audio.start + np.array(frames.centres)
        own = (span.start <= centres) & (centres < span.stop)
        return cls(frames.time_s[own], (power @ membership(hz, EDGES_HZ))[own], held[own])

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        return cls._make(np.concatenate(column) for column in zip(*blocks, strict=True))


def mono(audio: Audio) -> Audio:
    return audio.with_samples(
        audio.samples @ np.full((audio.channels, 1), 1 / audio.channels, audio.samples.dtype)
    )


def membership(hz: Array, edges_hz: Array) -> Array:
    """Return a (bins, bands) matrix that is 1 where a bin lies in a band."""
    return ((edges_hz[:-1] <= hz[:, None]) & (hz[:, None] < edges_hz[1:])).astype(np.float32)


def floor_of(levels_db: Array) -> Array:
    """Find the level of the quietest moments within 15 s of each frame, in one band or in each. Silence is no floor."""
    sounding = np.where(levels_db > _SILENT_DB, levels_db, np.inf)
    blocks = np.array_split(
        dsp.smooth(np.minimum(sounding, 0), 9), max(len(levels_db) // _BLOCK, 1)
    )
    lows = np.array([np.quantile(block, 0.02, axis=0) for block in blocks])
    lows = np.minimum.reduce([lows, np.r_[lows[:1], lows[:-1]], np.r_[lows[1:], lows[-1:]]])
    return np.repeat(lows, [len(block) for block in blocks], axis=0)


class Votes(NamedTuple):
    """Whether the ten seconds around each frame are clearly speech, and whether they are clearly music."""

    speech: Array
    music: Array

    @classmethod
    def of(cls, levels: Levels) -> Self:
        power = levels.power[:, 1:7].sum(axis=1)
        level_db = decibels(power)
        around_db = decibels(dsp.smooth(power, 51))
        # Dense music has no floor of its own, but it has partials, which noise has not.
        sounding = (around_db > floor_of(level_db) + 6) | (dsp.smooth(levels.held, 51) > 0.2)
        sounding &= level_db > _SILENT_DB
        swing_db = _local_mean(
            np.abs(dsp.smooth(level_db, 3) - dsp.smooth(level_db, 21)).clip(0, 15), sounding
        )
        held = _local_mean(levels.held, sounding & (level_db > around_db - 3))
        speech = swing_db > 0.8 + 10 * held
        return cls(sounding & speech, sounding & ~speech & ((held > 0.45) | (swing_db < 1.8)))

    def is_speech(self, frames: slice = slice(None)) -> bool:
        speech = self.speech[frames]
        return bool(speech.sum() > max(self.music[frames].sum(), len(speech) / 6))


def _local_mean(values: Array, counted: Array) -> Array:
    return dsp.smooth(values * counted, _BLOCK + 1) / (dsp.smooth(counted, _BLOCK + 1) + 1e-3)


def decibels(power: Array) -> Array:
    return 10 * np.log10(power + dsp.SILENT)
