"""Speed from a tone that was recorded steady, which shows flutter too fast for partials to follow."""

from typing import NamedTuple

import numpy as np
import scipy

from sinemod import Audio, dsp
from sinemod.dsp import Array

STEP_S = 0.002
"""Between the points of a speed curve that comes from a tone."""
REACH = 0.07
"""Of the tone's frequency: how far from it the sidebands are taken in."""
# Ratios among low harmonics.
_RELATED = np.r_[1 / np.arange(2, 7), 2 / 3, 3 / 4, 4 / 5, 5 / 4, 4 / 3, 3 / 2, 2, 3]
_LOWEST_HZ = 800.0  # lower steady tones are likelier to be music
_REACH_HZ = 8.0, 240.0  # the least and the most: wow, and the fastest flutter
_OVER_INTERFERENCE = 2.0  # times more than sound near the tone explains, its frequency must move
# A tone is there if its level varies by under this share in this time; noise has 0.5.
_STEADY_S = 0.3
_PRESENT = 0.3


def find_pilot(audio: Audio) -> float | None:
    """Find the frequency of the most prominent lasting tone that is no harmonic and has none of its own."""
    if len(audio.samples) < 3 * audio.rate:  # too short for a tone to be called lasting
        return None
    size = dsp.fast_size(0.05 * audio.rate)
    batches = dsp.spectra(
        audio.samples, dsp.hann(size), range(size, len(audio.samples) - size, 5 * size), size
    )
    power = np.concatenate([dsp.power(batch).sum(axis=1) for batch in batches])
    # A tone wavers over 3 bins.
    level_db = 10 * np.log10(np.quantile(dsp.smooth(power, 1, 3), 0.15, axis=0) + 1e-12)
    height_db = level_db - dsp.running_median(level_db, 11, stride=4)
    hz = np.fft.rfftfreq(size, 1 / audio.rate)
    is_peak = (height_db > np.roll(height_db, 1)) & (height_db >= np.roll(height_db, -1))
    tops = np.flatnonzero(is_peak & (height_db > 8))
    for top in tops[np.argsort(-height_db[tops])][:3]:
        # Lines within 30 dB of it.
        rivals = hz[tops[(level_db[tops] > level_db[top] - 30) & (tops != top)]]
        related = (np.abs(rivals[:, None] - _RELATED * hz[top]) < 1.5 * hz[1]).any()
        # A pilot stands out, and is no harmonic.
        if height_db[top] > 20 and hz[top] > _LOWEST_HZ and not related:
            return float(hz[top])
    return None


class Followed(NamedTuple):
    log_hz: Array
    level: Array
    """The tone's amplitude, or 0 where it is not steady enough to be the tone."""
    own: bool
    """Whether it sounds throughout, and its movement is truly its own."""


def follow_pilot(audio: Audio, hz: float, time_s: Array) -> Followed:
    """Follow the tone at these times, by complex demodulation: its frequency is the rate of its phase's advance.

    Other sound near the tone moves its phase as much as its log level, whereas the tape's speed
    moves only the phase.
    """
    reach_hz = float(np.clip(REACH * hz, *_REACH_HZ))
    margin = round(min(0.5, 12 / reach_hz) * audio.rate)  # in which the band's filter rings out
    rows = np.array([_continued(channel, margin) for channel in audio.samples.T])
    size = dsp.fast_size(rows.shape[1])
    total_s = size / audio.rate
    frames = dsp.fast_size(2 * total_s / STEP_S)
    offsets = np.fft.fftfreq(frames, 1 / frames).astype(int)
    bins = round(hz * total_s) + offsets
    passband = (
        np.sin(np.pi / 2 * np.clip((1 - np.abs(offsets / total_s) / reach_hz) / 0.25, 0, 1)) ** 2
    )
    passband *= (bins > 0) & (bins < size // 2)
    tone = scipy.fft.ifft(
        scipy.fft.rfft(rows.astype(np.float32), size)[:, bins.clip(0, size // 2)] * passband
    )

    advances = np.sum(tone[:, 1:] * tone[:, :-1].conj(), axis=0)
    advance_s = (audio.start - margin) / audio.rate + (
        np.arange(len(advances)) + 0.5
    ) * total_s / frames
    frequency = np.interp(
        time_s, advance_s, (bins[0] + np.angle(advances) * frames / (2 * np.pi)) / total_s
    )
    level = np.interp(time_s, advance_s, np.sqrt(np.abs(advances)))
    log_hz = np.log(frequency.clip(hz - reach_hz, hz + reach_hz))
    # A faint tone's phase means nothing.
    curve = (log_hz - np.median(log_hz)) * (level > 0.2 * np.median(level))
    interference = np.diff(np.log(level + dsp.SILENT)) / np.diff(time_s) / (2 * np.pi * hz)
    own = (
        level.std() < 0.12 * level.mean() and curve.std() > _OVER_INTERFERENCE * interference.std()
    )
    level = level * 2 * frames / size
    span = int(_STEADY_S / (time_s[1] - time_s[0])) | 1
    mean = dsp.smooth(level, span)
    square = dsp.smooth(level**2, span)
    steady = (square < (1 + _PRESENT**2) * mean**2) & (level > mean / 2)
    return Followed(log_hz, mean * steady, bool(own))


def _continued(samples: Array, margin: int) -> Array:
    return np.r_[
        dsp.predict(samples[:8192][::-1], margin)[::-1],
        samples,
        dsp.predict(samples[-8192:], margin),
    ]


def sounding_runs(level: Array, step_s: float) -> Array:
    """Find the starts and stops of the runs in which a tone is the pilot: long ones, at the level of the longest.

    Music has notes at the tone's frequency too, but they are short, and each has another level.
    """
    bridge = 2 * int(0.5 / step_s / 2) + 1  # half a second, to close brief gaps
    runs = dsp.true_runs(dsp.smooth(level > 0, bridge) > 0.5)
    runs = runs[np.diff(runs).ravel() >= min(2 / step_s, len(level) / 2)]  # two seconds or more
    if not len(runs):
        return runs
    usual = np.array([np.median(level[start:stop]) for start, stop in runs])
    # Nepers, or 3.5 dB.
    return runs[np.abs(np.log((usual + 1e-12) / (usual[np.diff(runs).argmax()] + 1e-12))) < 0.4]
