"""Fits a tone as a sinusoid of one level, whose phase may waver.

The tone is taken to baseband, where its phase is the angle of a weighted mean over time. Moments
count by how quiet the programme is near the tone, and the length of the mean is the one that best
predicts each moment from the others (cross-validation). So a notch is never cut: a note on the same
frequency survives.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from sinemod import Audio, dsp
from sinemod.dsp import Array

_REACH = 0.012  # how far a tone's band goes, as a share of its frequency, which takes in wow
_LEAST_REACH_HZ = 8.0
_MOST_REACH_HZ = 120.0
_OVERSAMPLING = 4  # a baseband's sample rate over its reach
_PADDING_S = 2  # in which a fitted tone fades out past the ends of the audio
# The lengths of mean that are tried, in baseband samples.
_MEAN_LENGTHS = (7, 15, 31, 63, 127, 255, 511)
# No mean may be so short as to follow a change of frequency by more than this share, which would be
# a note.
_MOST_WOW = 0.01
_CORRELATED = 2  # baseband samples on either side that share a sample's noise
# A tone's amplitude is at most the headroom times this quantile of its band's magnitude. In a mark
# the quantile is higher, because a mark is often longer than its tone.
_HEADROOM = 1.25
_QUIET_QUANTILE = 0.1
_QUIET_QUANTILE_IN_MARK = 0.35
_REWEIGHTINGS = 3
# As the band's magnitude falls through these shares of the tone's, the tone has stopped.
_STOPPED_TO_SOUNDING = (0.15, 0.4)


class Sinusoid(NamedTuple):
    """What is known of a tone before it is fitted."""

    hz: float
    level_db: float
    """In dBFS, or minus infinity if it is not known."""


def reach_hz(hz: float) -> float:
    """Return how far the band in which a tone is fitted goes on either side of its frequency."""
    return min(max(_REACH * hz, _LEAST_REACH_HZ), _MOST_REACH_HZ)


def fit_tones(audio: Audio, tones: Sequence[Sinusoid], marked: bool) -> Array:
    """Return the sound of some tones in the audio, shaped as its samples.

    Each tone's slice of one long transform is turned back into time, and fitted there. `marked`
    says that the tones come from a user's mark, and so may not fill the audio.
    """
    fft_size = dsp.fast_size(len(audio.samples) + _PADDING_S * audio.rate)
    spectrum = scipy.fft.rfft(audio.samples.T, fft_size)
    bin_hz = audio.rate / fft_size
    fitted_spectrum = np.zeros_like(spectrum)
    for hz, level_db in tones:
        reach = reach_hz(hz) / bin_hz
        count = dsp.fast_size(_OVERSAMPLING * reach)
        offsets = np.fft.fftfreq(count, 1 / count).astype(int)
        bins = round(hz / bin_hz) + offsets
        valid = (bins > 0) & (bins < fft_size // 2)
        # The filter is flat, and falls as a raised cosine over the outer half of its reach.
        passband = np.sin(np.pi / 2 * np.clip(2 * (1 - np.abs(offsets) / reach), 0, 1)) ** 2 * valid
        band = scipy.fft.ifft(spectrum[:, bins.clip(0, fft_size // 2)] * passband)
        fitted = _fit_band(
            band,
            length=count * len(audio.samples) // fft_size,
            known_amplitude=10 ** (level_db / 20) * np.sqrt(audio.channels / 2) * fft_size / count,
            shortest_mean=count * bin_hz / (_MOST_WOW * hz),
            marked=marked,
        )
        fitted_spectrum[:, bins[valid]] += scipy.fft.fft(fitted)[:, valid]
    return scipy.fft.irfft(fitted_spectrum, fft_size)[:, : len(audio.samples)].T


def _fit_band(
    band: Array, length: int, known_amplitude: float, shortest_mean: float, marked: bool
) -> Array:
    """Fit the tone in a baseband signal, and return it in the same shape.

    The tone is carried on past both ends of the recording, and fades out there, so that it can be
    turned back without ringing.

    Args:
        band: Complex, and shaped (channels, samples).
        length: How many of the samples are the recording's. The rest are padding.
        known_amplitude: The norm of the tone's amplitudes over the channels, or 0 if not known.
        shortest_mean: The least length of the mean that gives the phase, in samples.
        marked: Whether the tone comes from a user's mark.
    """
    count = band.shape[1]
    lead_in = (count - length) // 2  # half of the padding is moved to the front
    band = np.roll(band, lead_in, axis=1)
    time = np.arange(count)
    inside = (time >= lead_in + _CORRELATED) & (time < lead_in + length - _CORRELATED)
    magnitude = np.linalg.norm(band, axis=0)
    smooth_magnitude = dsp.smooth(magnitude, 5)
    ceiling = _amplitude_ceiling(smooth_magnitude[inside], known_amplitude, marked)
    # What is louder than the tone can be is the programme.
    weight = inside / np.maximum(magnitude / ceiling, 1) ** 4

    carrier = _carrier(band * weight)
    lengths = [size for size in _MEAN_LENGTHS if size >= min(shortest_mean, _MEAN_LENGTHS[-1])]
    amplitudes, phasor = _fit_sinusoid(band * carrier.conj(), weight, inside, ceiling, lengths)

    relative_magnitude = smooth_magnitude / (np.linalg.norm(amplitudes) + dsp.SILENT)
    envelope = np.interp(relative_magnitude, _STOPPED_TO_SOUNDING, (0, 1))
    envelope = np.interp(time, time[inside], envelope[inside])
    from_ends = np.minimum(time, time[::-1])
    envelope *= np.sin(np.pi / 2 * np.minimum(from_ends / lead_in, 1)) ** 2
    return np.roll(np.outer(amplitudes, envelope * phasor * carrier), -lead_in, axis=1)


def _amplitude_ceiling(magnitude: Array, known_amplitude: float, marked: bool) -> float:
    """Return the most that a tone's amplitude can be. Its band is never much quieter than that."""
    if marked:
        amplitude = max(known_amplitude, np.quantile(magnitude, _QUIET_QUANTILE_IN_MARK))
    elif known_amplitude:
        amplitude = known_amplitude
    else:
        amplitude = np.quantile(magnitude, _QUIET_QUANTILE)
    return _HEADROOM * amplitude + 1e-12


def _carrier(band: Array) -> Array:
    """Return a unit phasor at the strongest frequency of a (channels, samples) baseband signal."""
    count = band.shape[1]
    fft_size = 16 * count  # padded, to find the exact frequency
    peak = np.abs(scipy.fft.fft(band, fft_size)).sum(axis=0).argmax()
    return np.exp(2j * np.pi * peak * np.arange(count) / fft_size)


def _fit_sinusoid(
    band: Array, weight: Array, inside: Array, ceiling: float, mean_lengths: Sequence[int]
) -> tuple[Array, Array]:
    """Fit `outer(amplitudes, phasor)` to a (channels, samples) band whose tone lies at 0 Hz.

    The phase, the amplitudes and the samples' weights are each found in turn from the others.
    `weight` has the weights to start with, and only the samples that are `inside` ever count.

    Returns:
        Each channel's complex amplitude, with a norm of at most `ceiling`, and the unit phasor at
        each sample.
    """
    loudest_channel = np.abs(band[:, inside]).sum(axis=1).argmax()
    amplitudes = (band * weight) @ band[loudest_channel].conj()
    for _ in range(_REWEIGHTINGS):
        combined = amplitudes.conj() @ band
        fits = (_fit_phase(combined, weight, length) for length in mean_lengths)
        phasor = min(fits, key=lambda fit: fit.error).phasor
        amplitudes = (band * phasor.conj()) @ weight / weight.sum()
        amplitudes *= ceiling / np.maximum(np.linalg.norm(amplitudes), ceiling)
        residual = dsp.smooth(dsp.power(band - np.outer(amplitudes, phasor)).sum(axis=0), 9)
        # With this floor under the residual, no sample counts for too much.
        weight = inside / (residual + np.quantile(residual[inside], 0.3) + dsp.SILENT)
    return amplitudes, phasor


class _PhaseFit(NamedTuple):
    """A tone's phase by a moving mean of one length."""

    phasor: Array
    """Of magnitude 1, at each sample."""
    error: float
    """How badly the mean predicts each sample without that sample and its neighbours."""


def _fit_phase(samples: Array, weight: Array, length: int) -> _PhaseFit:
    """Take the phase of a weighted moving mean of some complex samples, and cross-validate it."""
    window = np.hanning(length + 2)[1:-1]
    middle = window[length // 2 - _CORRELATED : length // 2 + _CORRELATED + 1]
    weighted = weight * samples
    sums = _moving_sum(weighted, window)
    held_out_sums = sums - _moving_sum(weighted, middle)
    error = -float(np.real(weighted @ np.exp(-1j * np.angle(held_out_sums))))

    # Where no weight is in reach, the phase is carried over from where some is.
    known = np.flatnonzero(np.abs(sums) > 0)
    phase = np.zeros(len(sums))
    if len(known):
        phase = np.interp(np.arange(len(sums)), known, np.unwrap(np.angle(sums[known])))
    return _PhaseFit(np.exp(1j * phase), error)


def _moving_sum(values: Array, window: Array) -> Array:
    """Convolve with a centred window, keeping the values' length even if the window is longer."""
    return np.convolve(values, window)[len(window) // 2 :][: len(values)]
