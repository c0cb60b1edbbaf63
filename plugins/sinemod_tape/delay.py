"""Measures the delay between channels, from the slope of their cross-spectrum's phase.

The slope comes from the generalised cross-correlation, and is refined by weighted least squares.
The weights are those of the maximum-likelihood estimate (Hannan and Thomson's):
`coherence / (1 - coherence)`, where the coherence is the squared one.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array

_LONGEST_S = 0.001  # the longest delay that is sought
_WINDOW_S = 40 * _LONGEST_S
_MOMENT_FRAMES = 8  # a third of a second, which follows a swing at each turn of a reel
# Below this band there is rumble, and above it only hiss or a converter's roll-off.
_LOWEST_HZ = 200
_HIGHEST_HZ = 16_000
_HIGHEST_SHARE = 0.45  # of the sample rate
_MOST_COHERENCE = 0.99  # so that no one bin decides
_FEWEST_BINS = 8  # with fewer coherent bins, the delay is not known
# With this oversampling, the correlation starts the fit well within a cycle at any frequency.
_LAGS_PER_SAMPLE = 2
_REFINEMENTS = 3
_CHANCE_PHASE_POWER = 0.03  # that hiss and the deck's hum leave in the loud bins, which are few
_LOUD_DISCOUNT = 2.5  # the loud bins' error beyond chance counts this many times less; set by trial
_NEAR_ZERO = np.float32(1e-15)  # keeps divisions finite in silence


class DelayFit(NamedTuple):
    """The fit of one channel against the first. Each field has a value for each fitted stretch."""

    delay: Array
    """In samples, or NaN where too few bins are coherent."""
    straightness: Array
    """The mean cosine of what the delay leaves of the phase: 1 for a pure delay."""
    unexplained_power: Array
    """The power of the phase that the delay leaves, noise aside."""
    delay_power: Array
    """The power of the phase that the delay itself makes."""
    balance_db: Array
    """The channel's level less that of the first."""
    first_power: Array
    """The power of the first channel."""


class BlockDelays(NamedTuple):
    """One block's fits. The lists have an item for each channel after the first."""

    whole: list[DelayFit]
    """The fit to the whole block, as one stretch."""
    moments: list[DelayFit]
    """The fit to each moment of about a third of a second."""
    centres: Array
    """The centre of each moment, as a sample of the recording."""


class _Sums(NamedTuple):
    """Sums over the frames of each stretch, for one channel against the first."""

    cross: Array
    """The cross-spectrum over its level, for even frames and for odd: (stretches, 2, bins)."""
    levels: Array
    """The geometric mean of the two channels' magnitudes, shaped (stretches, bins)."""
    powers: Array
    """The power of the first channel and of this one, shaped (stretches, 2)."""


def measure_delays(audio: Audio, later_channels: int) -> BlockDelays:
    """Fit the delays of so many channels after the first: in all the audio, and in each moment."""
    size = dsp.fast_size(_WINDOW_S * audio.rate)
    centres = range(size // 2, len(audio.samples) - size // 2, size) if later_channels else range(0)
    moments = max(len(centres) // _MOMENT_FRAMES, 1)
    moment_of_frame = np.arange(len(centres)) * moments // max(len(centres), 1)
    lowest_bin = round(_LOWEST_HZ * size / audio.rate)
    bins = round(min(_HIGHEST_HZ, _HIGHEST_SHARE * audio.rate) * size / audio.rate)

    cross = np.zeros((later_channels, moments, 2, bins), np.complex64)
    levels = np.zeros((later_channels, moments, bins), np.float32)
    powers = np.zeros((later_channels, moments, 2))
    done = 0
    for batch in dsp.spectra(audio.samples, dsp.hann(size), centres, size):
        _add_cross_spectra(batch, moment_of_frame[done:], lowest_bin, cross, levels, powers)
        done += len(batch)

    whole_fits = []
    moment_fits = []
    for channel in range(later_channels):
        by_moment = _Sums(cross[channel], levels[channel], powers[channel])
        in_all = _Sums._make(sums.sum(axis=0, keepdims=True) for sums in by_moment)
        whole_fits.append(_fit_delay(in_all, len(centres), size, audio.rate))
        moment_fits.append(_fit_delay(by_moment, _MOMENT_FRAMES, size, audio.rate))
    frame_counts = np.bincount(moment_of_frame, minlength=moments).clip(1)
    moment_centres = np.bincount(moment_of_frame, centres, moments) / frame_counts
    return BlockDelays(whole_fits, moment_fits, audio.start + moment_centres)


@dsp.loop
def _add_cross_spectra(
    spectra: Array, moments: Array, lowest: int, cross: Array, levels: Array, powers: Array
) -> None:
    """Add (frames, channels, bins) spectra, from the bin `lowest` up, to their moments' sums.

    The last three arguments are the fields of `_Sums`, with a first axis for the later channels.
    """
    for frame in range(len(spectra)):
        moment = moments[frame]
        for channel in range(len(cross)):
            first = spectra[frame, 0, lowest:]
            later = spectra[frame, channel + 1, lowest:]
            cross_sums = cross[channel, moment, frame % 2, lowest:]
            level_sums = levels[channel, moment, lowest:]
            first_total = np.float32(0)
            later_total = np.float32(0)
            for k in range(len(cross_sums)):
                x = first[k]
                y = later[k]
                x_power = x.real * x.real + x.imag * x.imag
                y_power = y.real * y.real + y.imag * y.imag
                # Loud cells count more, but by their magnitude and not by their power.
                level = np.sqrt(np.sqrt(x_power) * np.sqrt(y_power)) + _NEAR_ZERO
                product = y * x.conjugate()
                cross_sums[k] += complex(product.real / level, product.imag / level)
                level_sums[k] = level_sums[k] + level
                first_total = first_total + x_power
                later_total = later_total + y_power
            powers[channel, moment, 0] += first_total
            powers[channel, moment, 1] += later_total


def _fit_delay(sums: _Sums, frames: int, fft_size: int, rate: int) -> DelayFit:
    """Fit the slope of the phase in each stretch of so many frames, and say how well it fits."""
    coherency = sums.cross.sum(axis=1) / (sums.levels + _NEAR_ZERO)
    coherence = np.minimum(dsp.power(coherency), _MOST_COHERENCE)
    by_chance = max(0.2, 6 / max(frames, 1))  # unrelated channels have about 1 / frames
    weight = coherence / (1 - coherence) * (coherence > by_chance)
    is_known = np.count_nonzero(weight, axis=1) >= _FEWEST_BINS
    weight = weight + _NEAR_ZERO

    delay, polarity = _correlation_peak(np.sqrt(weight) * coherency, fft_size, rate)
    phase = np.angle(coherency)
    # Each bin's frequency, in radians a sample.
    omega = np.arange(sums.levels.shape[1], dtype=np.float32) * np.float32(2 * np.pi / fft_size)
    for _ in range(_REFINEMENTS):
        error = phase + polarity + omega * delay
        delay -= ((weight * np.sin(error)) @ omega / (weight @ omega**2))[:, None]
    straightness = np.average(np.cos(error), weights=np.sqrt(weight), axis=1) * is_known

    # The even and the odd frames have independent noise, so the product of their errors holds only
    # what is really in the phase.
    even_error = _wrapped(np.angle(sums.cross[:, 0]) + polarity + omega * delay)
    odd_error = _wrapped(np.angle(sums.cross[:, 1]) + polarity + omega * delay)
    error_power = even_error * odd_error
    # A second player may have few bins and a poor coherence, so the loud bins are judged too.
    loud_weight = sums.levels * coherence + _NEAR_ZERO
    coherent_error = np.average(error_power, axis=1, weights=weight)
    loud_error = np.average(error_power, axis=1, weights=loud_weight)
    loud_excess = (loud_error - _CHANCE_PHASE_POWER).clip(min=0)
    bin_delay_power = np.minimum((omega * delay) ** 2, 1)
    coherent_delay_power = np.average(bin_delay_power, axis=1, weights=weight)
    loud_delay_power = np.average(bin_delay_power, axis=1, weights=loud_weight)

    first_power, later_power = sums.powers.T
    return DelayFit(
        delay=np.where(is_known, delay[:, 0], np.nan),
        straightness=straightness,
        unexplained_power=coherent_error + loud_excess / _LOUD_DISCOUNT,
        delay_power=coherent_delay_power + loud_delay_power + dsp.TINY,
        balance_db=10 * np.log10((later_power + dsp.TINY) / (first_power + dsp.TINY)),
        first_power=first_power,
    )


def _correlation_peak(cross_spectra: Array, fft_size: int, rate: int) -> tuple[Array, Array]:
    """Find the peak of the cross-correlation of each weighted cross-spectrum.

    Returns:
        Its lag in samples, and its polarity as a phase of 0 or pi. Both are shaped (stretches, 1).
    """
    longest = int(_LAGS_PER_SAMPLE * _LONGEST_S * rate)
    lags = np.arange(-longest, longest + 1)
    correlation = np.fft.irfft(cross_spectra, _LAGS_PER_SAMPLE * fft_size)[:, lags]
    peak = np.abs(correlation).argmax(axis=1, keepdims=True)
    is_inverted = np.take_along_axis(correlation, peak, axis=1) < 0
    polarity = np.where(is_inverted, np.float32(np.pi), np.float32(0))
    return (lags[peak] / _LAGS_PER_SAMPLE).astype(np.float32), polarity


def _wrapped(phase: Array) -> Array:
    return (phase + np.pi) % (2 * np.pi) - np.pi
