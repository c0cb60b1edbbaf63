"""Finds the mains frequency: a comb of narrow lines that never goes away."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import fft

from sinemod import Audio, Span, dsp, survey
from sinemod.dsp import Array
from sinemod_tape.mode import Mode

_CANDIDATES_HZ = np.r_[np.arange(47, 53, 0.01), np.arange(56.4, 63.6, 0.01)]  # 50 and 60 Hz, give or take 6 %
_HARMONICS = np.arange(1, 21)
_WINDOW_S = 1.4
_CHANCE_DB = 4.0  # a line's height over its surroundings counts from this
_ENOUGH_DB = np.where(_HARMONICS <= 2, 25.0, 15.0)[:, None]
_AGREEING_BLOCKS = 5  # a note may hold for one block, but not for these


@dataclass(frozen=True, eq=False)
class Mains:
    """The mains frequency in each block of the recording, or 0 where there is no hum."""

    start_s: Array
    hz: Array
    sought: bool = True
    vouched: bool = False
    """The user has said that there is hum, so it need not be proved."""

    def at(self, time_s: float) -> float:
        return float(self.hz[np.searchsorted(self.start_s[1:], time_s, side="right")])


def _combine(
    blocks: Sequence[tuple[float, Array]],
    *,
    mode: Mode = "auto",
    mains_hz: Annotated[float, Field(ge=20, le=500)] | None = None,
) -> Mains:
    start_s, hz = np.array([start_s for start_s, _ in blocks]), np.zeros(len(blocks))
    if mode == "off" or mains_hz:
        return Mains(start_s, hz + (mains_hz or 0) * (mode != "off"), sought=mode != "off", vouched=True)
    off_percent = 100 * np.minimum(np.abs(_CANDIDATES_HZ / 50 - 1), np.abs(_CANDIDATES_HZ / 60 - 1))
    # One strong line will do at just the mains frequency. Further off lie G, B flat and B, whose chords make combs too.
    needed = np.interp(off_percent, (0.3, 1.0, 2.0), (10, 18, 36))
    for block in range(len(blocks)):
        first = max(0, min(block - _AGREEING_BLOCKS // 2, len(blocks) - _AGREEING_BLOCKS))
        margin = np.mean([score for _, score in blocks[first : first + _AGREEING_BLOCKS]], axis=0) - needed
        if margin.max() > 0 or mode == "force":
            hz[block] = _CANDIDATES_HZ[margin.argmax()]
    return Mains(start_s, hz, vouched=mode == "force")


@survey(_combine)
def find_mains(audio: Audio, span: Span, *, mode: Mode = "auto") -> tuple[float, Array]:
    """Decide whether there is hum, and at what frequency near 50 or 60 Hz.

    Args:
        mode: `auto`, `off`, or `force` to take the likeliest frequency however faint it is.
        mains_hz: The frequency, to within 0.5 %, if it is known.
    """
    if mode == "off" or len(audio.samples) < audio.rate / 2:
        return span.start / span.rate, np.zeros(len(_CANDIDATES_HZ))
    hz, height_db = _persistent_lines(audio)
    heights_db = np.interp(np.outer(_HARMONICS, _CANDIDATES_HZ), hz, height_db, right=0)
    votes = heights_db.clip(_CHANCE_DB, _ENOUGH_DB) - _CHANCE_DB
    # The harmonics of a held note may lie on every n-th line of the comb. Hum is not confined to those.
    note = np.max([votes[n - 1 :: n].sum(axis=0) for n in range(3, len(_HARMONICS) + 1)], axis=0)
    rooted = np.interp(votes[:3].sum(axis=0), (0, 2), (0.5, 1))  # and it seldom lacks all of its lowest lines
    score = (votes.sum(axis=0) - note) * rooted
    return span.start / span.rate, score - 2 * np.median(score)  # among many lines, any comb finds some


def _persistent_lines(audio: Audio) -> tuple[Array, Array]:
    """How far the spectrum, in the quieter half of the time, stands above its surroundings at each frequency."""
    size = dsp.fast_size(len(audio.samples))
    bins = min(size // 2 + 1, dsp.fast_size(1.05 * _HARMONICS[-1] * _CANDIDATES_HZ[-1] * size / audio.rate) + 1)
    rate = audio.rate * 2 * (bins - 1) / size
    bass = fft.irfft(_lowest_bins(audio.samples, size, bins))[:, : int(len(audio.samples) * rate / audio.rate)]
    length = min(int(_WINDOW_S * rate), 2 * bass.shape[1] // 3)
    centres, padded = range(length // 2, bass.shape[1] - (length - 1) // 2, length // 3), dsp.fast_size(3 * length)
    power = np.square(np.abs(np.concatenate([*dsp.spectra(bass.T, np.hanning(length), centres, padded)]))).sum(axis=1)
    level_db = 10 * np.log10(np.sort(power, axis=0)[: (len(power) + 1) // 2].mean(axis=0) + 1e-8 * power.max() + 1e-9)
    surroundings_db = dsp.running_median(level_db, 15, stride=4)
    return np.fft.rfftfreq(padded, 1 / rate), level_db - surroundings_db


def _lowest_bins(samples: Array, size: int, bins: int) -> Array:
    """The start of each channel's real FFT, by transform decomposition: short transforms side by side are faster."""
    phases = max(count for count in range(1, max(size // (2 * bins), 1) + 1) if size % count == 0)
    padded = np.zeros((size, samples.shape[1]), np.float32)
    padded[: len(samples)] = samples
    short = fft.rfft(padded.reshape(size // phases, phases, -1), axis=0)[:bins]
    return np.einsum("kpc,kp->ck", short, _twiddles(size, bins, phases))


@lru_cache(maxsize=2)
def _twiddles(size: int, bins: int, phases: int) -> Array:
    return np.exp(-2j * np.pi / size * np.outer(np.arange(bins), np.arange(phases))).astype(np.complex64)
