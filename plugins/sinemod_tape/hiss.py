"""Hiss removal.

Two Wiener filters look at the sound, and their verdicts are averaged. A long window concentrates each partial into a
ridge that stands far above the noise, and so protects it; a short one does the same for attacks and consonants. Each
opens only where a whole neighbourhood of cells says that something is there. A lone noise peak therefore stays at the
floor with the rest, and what remains of the hiss is steady.
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from sinemod import Audio, NoiseProfile, dsp, stage
from sinemod.dsp import Array


class _View(NamedTuple):
    window_s: float
    near: tuple[int, int]
    """The (frames, bins) over which the level of a cell's signal is judged."""
    wide: tuple[int, int]
    """The (frames, bins) over which its presence is judged."""
    even_odds: float
    """The wide neighbourhood's signal-to-noise ratio at which a signal is as likely as not."""


_VIEWS = [_View(0.032, (3, 1), (7, 9), 3.0), _View(0.256, (3, 1), (5, 5), 3.5)]
_CONTEXT_S = max(view.window_s * (1 + view.wide[0] // 2 / 2) for view in _VIEWS) * 1.1  # sizes are rounded up
_NOISE_MAGNITUDE_SQUARED = np.float32(np.pi / 4)  # of its mean, when its mean power is 1
_MAX_RATIO = np.float32(1e8)


@stage(context_s=_CONTEXT_S)
def dehiss(audio: Audio, noise: NoiseProfile, *, reduction_db: Annotated[float, Field(ge=0, le=60)] = 18.0) -> Audio:
    """Turn down whatever looks like the noise, and keep partials, attacks and consonants.

    All channels get the same gain, so the stereo image holds.

    Args:
        reduction_db: The most that anything is turned down. 0 returns the input.
    """
    if not reduction_db or not noise.density.any():
        return audio
    removed = np.zeros((audio.channels, len(audio.samples)), np.float32)
    for view in _VIEWS:
        _add_noise_seen(view, audio, noise, 1 - 10 ** (-reduction_db / 20), removed)
    return audio.with_samples(audio.samples - dsp.interleaved(removed))


def _add_noise_seen(view: _View, audio: Audio, noise: NoiseProfile, most: float, removed: Array) -> None:
    size = dsp.fast_size(view.window_s * audio.rate)
    hop, window = size // 2, np.sin(np.pi * np.arange(size) / size).astype(np.float32)  # its squares add up to 1
    centres = range(-(audio.start % hop), len(audio.samples) + hop, hop)
    batches = list(dsp.spectra(audio.samples, window, centres, size))
    edges = np.cumsum([0, *map(len, batches)])

    weights = _whitening(noise, audio, size)
    sections = noise.section_at((audio.start + np.array(centres)) / audio.rate)
    ratio = np.zeros((len(centres), hop + 1), np.float32)
    for batch, first in zip(batches, edges, strict=False):
        _power_over_noise(batch, weights, sections[first:], ratio[first:])
    near = dsp.smooth(ratio, *view.near)
    # Averaging magnitudes keeps one loud cell from opening the filter for all its neighbours.
    wide = dsp.smooth(np.sqrt(ratio, out=ratio), *view.wide)

    for batch, first in zip(batches, edges, strict=False):
        _keep_noise(batch, near[first:], wide[first:], view.even_odds, most)
        dsp.overlap_add(batch, window / len(_VIEWS), centres[first:], removed)


def _whitening(noise: NoiseProfile, audio: Audio, size: int) -> Array:
    """Weights that turn the channels' powers into their mean ratio to the noise, shaped (sections, channels, bins)."""
    hz = np.fft.rfftfreq(size, 1 / audio.rate)
    # A bin gathers noise from about a bin's width, which matters where the profile has lines.
    density = sum(noise.density_at(hz + shift * hz[1], audio.channels) for shift in (-0.5, -0.25, 0, 0.25, 0.5)) / 5
    power = np.asarray(density) * audio.rate * size / 4
    live = np.maximum(power.any(axis=2).sum(axis=1), 1)[:, None, None]  # a silent channel has no say
    return np.ascontiguousarray(1 / (live * power + 1e-24), np.float32)


@dsp.kernel
def _power_over_noise(spectra: Array, weights: Array, sections: Array, ratio: Array) -> None:
    for frame in range(len(spectra)):
        for channel in range(spectra.shape[1]):
            row, weight, total = spectra[frame, channel], weights[sections[frame], channel], ratio[frame]
            for k in range(len(row)):
                total[k] += min((row[k].real * row[k].real + row[k].imag * row[k].imag) * weight[k], _MAX_RATIO)


@dsp.kernel
def _keep_noise(spectra: Array, near: Array, wide: Array, even_odds: float, most: float) -> None:
    """Scale each cell by the share of it that is to be removed."""
    zero, one, even, limit = np.float32(0), np.float32(1), np.float32(even_odds), np.float32(most)
    share = np.empty(spectra.shape[2], np.float32)
    for frame in range(len(spectra)):
        close, around = near[frame], wide[frame]
        for k in range(len(share)):
            evidence = max(around[k] * around[k] / _NOISE_MAGNITUDE_SQUARED - one, zero) / even
            odds = evidence * evidence * evidence
            signal_to_noise = max(close[k] - one, zero) * (odds / (one + odds))
            share[k] = min(one / (one + signal_to_noise), limit)
        for channel in range(spectra.shape[1]):
            row = spectra[frame, channel]
            for k in range(len(share)):
                row[k] = complex(row[k].real * share[k], row[k].imag * share[k])
