"""Speed from a pilot: a tone that was recorded steady.

A pilot also shows flutter that is too fast for partials to follow.
"""

from typing import NamedTuple

import numpy as np
import scipy

from sinemod import Audio, dsp
from sinemod.dsp import Array

STEP_S = 0.002
"""The time between the points of a speed curve that comes from a tone."""
REACH = 0.07
"""How far from the tone its sidebands are taken in, as a share of its frequency."""
_REACH_LIMITS_HZ = (8.0, 240.0)  # the least takes in wow, and the most the fastest flutter

_SHORTEST_S = 3  # in less audio, no tone can be called lasting
_LOWEST_HZ = 800.0  # lower steady tones are likelier to be music
# The heights above the spectrum around it that make a peak a line, and a line a pilot.
_LINE_DB = 8
_PILOT_DB = 20
# A tone is taken for a harmonic if a line at most this far below it lies at one of these ratios
# among low harmonics.
_RELATIVE_DB = 30
_HARMONIC_RATIOS = np.r_[1 / np.arange(2, 7), 2 / 3, 3 / 4, 4 / 5, 5 / 4, 4 / 3, 3 / 2, 2, 3]

# A tone is reliable if its level varies by under this share throughout, and its frequency moves
# this many times more than the sound near it explains.
_RELIABLE_VARIATION = 0.12
_OVER_INTERFERENCE = 2.0
# A tone is present if its level varies by under this share in this time. That of noise has 0.5.
_PRESENT_VARIATION = 0.3
_PRESENT_S = 0.3
_PREDICTION_HISTORY = 8192  # samples from which the audio is continued past each end

# The runs in which a pilot sounds: the time over which brief gaps are closed, their least length,
# and how far their levels may differ, which is 3.5 dB.
_BRIDGE_S = 0.5
_SHORTEST_RUN_S = 2
_SAME_LEVEL_NEPERS = 0.4


def find_pilot(audio: Audio) -> float | None:
    """Find the frequency of the most prominent lasting tone that is in no harmonic series."""
    if len(audio.samples) < _SHORTEST_S * audio.rate:
        return None
    hz, level_db = _lasting_spectrum(audio)
    height_db = level_db - dsp.running_median(level_db, 11, stride=4)  # over 800 Hz
    is_peak = (height_db > np.roll(height_db, 1)) & (height_db >= np.roll(height_db, -1))
    lines = np.flatnonzero(is_peak & (height_db > _LINE_DB))
    highest_first = lines[np.argsort(-height_db[lines])]
    tolerance_hz = 1.5 * hz[1]
    for line in highest_first[:3]:
        rivals = lines[(level_db[lines] > level_db[line] - _RELATIVE_DB) & (lines != line)]
        miss_hz = np.abs(hz[rivals, None] - _HARMONIC_RATIOS * hz[line])
        is_harmonic = (miss_hz < tolerance_hz).any()
        if height_db[line] > _PILOT_DB and hz[line] > _LOWEST_HZ and not is_harmonic:
            return float(hz[line])
    return None


def _lasting_spectrum(audio: Audio) -> tuple[Array, Array]:
    """Return each bin's frequency, and the level in dB that it has for 85 % of the time."""
    size = dsp.fast_size(0.05 * audio.rate)
    centres = range(size, len(audio.samples) - size, 5 * size)
    batches = dsp.spectra(audio.samples, dsp.hann(size), centres, size)
    power = np.concatenate([dsp.power(batch).sum(axis=1) for batch in batches])
    power = dsp.smooth(power, 1, 3)  # a tone wavers over three bins
    level_db = 10 * np.log10(np.quantile(power, 0.15, axis=0) + 1e-12)
    return np.fft.rfftfreq(size, 1 / audio.rate), level_db


class PilotTrack(NamedTuple):
    """A tone's frequency and level over time."""

    log_hz: Array
    level: Array
    """The tone's amplitude, or 0 where the sound is not steady enough to be the tone."""
    is_reliable: bool
    """Whether the tone sounds throughout, and moves by more than interference explains."""


def follow_pilot(audio: Audio, hz: float, time_s: Array) -> PilotTrack:
    """Follow the tone near a frequency, at evenly spaced times, by complex demodulation.

    Its frequency is the rate at which its phase advances. Other sound near the tone moves its phase
    as much as its log level, whereas the tape's speed moves only the phase.
    """
    reach_hz = float(np.clip(REACH * hz, *_REACH_LIMITS_HZ))
    band = _demodulate(audio, hz, reach_hz)
    frames = band.values.shape[1]

    # Summed over the channels, whose phases may differ but advance alike.
    advances = np.sum(band.values[:, 1:] * band.values[:, :-1].conj(), axis=0)
    advance_s = band.start_s + (np.arange(len(advances)) + 0.5) * band.duration_s / frames
    advance_hz = (band.centre_bin + np.angle(advances) * frames / (2 * np.pi)) / band.duration_s
    frequency_hz = np.interp(time_s, advance_s, advance_hz)
    log_hz = np.log(frequency_hz.clip(hz - reach_hz, hz + reach_hz))
    level = np.interp(time_s, advance_s, np.sqrt(np.abs(advances)))

    # A faint tone's phase means nothing.
    log_speed = (log_hz - np.median(log_hz)) * (level > 0.2 * np.median(level))
    # The log speed that the phase would show if it moved only as much as the log level does.
    interference = np.diff(np.log(level + dsp.SILENT)) / np.diff(time_s) / (2 * np.pi * hz)
    is_lasting = level.std() < _RELIABLE_VARIATION * level.mean()
    is_reliable = is_lasting and log_speed.std() > _OVER_INTERFERENCE * interference.std()

    amplitude = level * 2 * frames / band.fft_size
    steady_amplitude = _where_steady(amplitude, time_s[1] - time_s[0])
    return PilotTrack(log_hz, steady_amplitude, bool(is_reliable))


class _Baseband(NamedTuple):
    """A narrow band of audio, moved down to 0 Hz."""

    values: Array
    """Complex, and shaped (channels, frames). The frames divide the duration evenly."""
    start_s: float
    duration_s: float
    fft_size: int
    centre_bin: int
    """The bin of the audio's transform that was moved to 0 Hz."""


def _demodulate(audio: Audio, hz: float, reach_hz: float) -> _Baseband:
    """Take the band around a frequency from one long transform, and turn it back into time."""
    margin = round(min(0.5, 12 / reach_hz) * audio.rate)  # in which the band's filter rings out
    channels = np.array([_continued(channel, margin) for channel in audio.samples.T])
    fft_size = dsp.fast_size(channels.shape[1])
    duration_s = fft_size / audio.rate
    frames = dsp.fast_size(2 * duration_s / STEP_S)
    offsets = np.fft.fftfreq(frames, 1 / frames).astype(int)
    bins = round(hz * duration_s) + offsets

    # The filter is flat, and falls as a raised cosine over the outer quarter of its reach.
    from_edge = 1 - np.abs(offsets / duration_s) / reach_hz
    passband = np.sin(np.pi / 2 * np.clip(from_edge / 0.25, 0, 1)) ** 2
    passband *= (bins > 0) & (bins < fft_size // 2)
    spectrum = scipy.fft.rfft(channels.astype(np.float32), fft_size)
    values = scipy.fft.ifft(spectrum[:, bins.clip(0, fft_size // 2)] * passband)
    return _Baseband(values, (audio.start - margin) / audio.rate, duration_s, fft_size, bins[0])


def _continued(samples: Array, margin: int) -> Array:
    """Continue one channel by `margin` samples past each of its ends, by linear prediction."""
    before = dsp.predict(samples[:_PREDICTION_HISTORY][::-1], margin)[::-1]
    after = dsp.predict(samples[-_PREDICTION_HISTORY:], margin)
    return np.r_[before, samples, after]


def _where_steady(amplitude: Array, step_s: float) -> Array:
    """Return an amplitude's local mean where it is as steady as a tone's, and 0 elsewhere."""
    length = int(_PRESENT_S / step_s) | 1
    mean = dsp.smooth(amplitude, length)
    mean_square = dsp.smooth(amplitude**2, length)
    is_steady = (mean_square < (1 + _PRESENT_VARIATION**2) * mean**2) & (amplitude > mean / 2)
    return mean * is_steady


def sounding_runs(level: Array, step_s: float) -> Array:
    """Find the runs in which a tone is the pilot: the long ones, at the level of the longest.

    Music has notes at the tone's frequency too, but they are short, and each has another level.

    Returns:
        The start and stop of each run as indices into `level`, shaped (runs, 2).
    """
    bridge = 2 * int(_BRIDGE_S / step_s / 2) + 1
    runs = dsp.true_runs(dsp.smooth(level > 0, bridge) > 0.5)
    shortest = min(_SHORTEST_RUN_S / step_s, len(level) / 2)
    runs = runs[np.diff(runs).ravel() >= shortest]
    if not len(runs):
        return runs
    run_levels = np.array([np.median(level[start:stop]) for start, stop in runs]) + 1e-12
    longest = np.diff(runs).argmax()
    return runs[np.abs(np.log(run_levels / run_levels[longest])) < _SAME_LEVEL_NEPERS]
