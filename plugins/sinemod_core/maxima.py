"""Finds the local maxima of spectra that stand out from the noise and are no side lobes."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sinemod import NoiseProfile, Spectrogram, dsp
from sinemod.dsp import Array

_SKIRT_OVERSAMPLING = 4  # points a bin, so that no side lobe's top is missed
_SKIRT_MARGIN = 4  # in power, since the side lobes of two sinusoids can add up in phase
_LEAST_POWER = 1e-30  # so that no bin is 0
# The least power beside a maximum, relative to it: float32 spectra hold only rounding below this.
_LEAST_SIDE_POWER = 1e-12
_BITS_PER_DOUBLING = 2**23  # by which a float32's bits, read as an integer, grow when it doubles


class Maxima(NamedTuple):
    """One row for each maximum."""

    frame: Array
    bin: Array
    phasor: Array
    """The bin's value in each channel."""
    side_power: Array
    """The power of the bins below and above, relative to the bin's own and summed over channels."""
    side_phasor: Array
    """Numbers whose angles are the phases of the bins below and above, relative to the bin's."""


def find_maxima(
    spectrum: Spectrogram,
    noise: NoiseProfile | None,
    threshold_db: float,
    floor_band_hz: float,
    range_db: float,
    max_hz: float,
) -> Maxima:
    """Find the maxima of all frames, by frame and then by bin. The options are those of `peaks`."""
    bin_hz = spectrum.audio.rate / spectrum.fft_size
    bins = int(min(max_hz / bin_hz + 2, spectrum.fft_size // 2 + 1))
    knot_spacing = int(np.clip(floor_band_hz / bin_hz / 2, 2, bins))
    skirt = _side_lobe_skirt(np.asarray(spectrum.window, np.float64).tobytes(), spectrum.fft_size)
    profile_power = None if noise is None else _noise_power(spectrum, noise)[:, :bins]
    # A plugin's own kind of spectrogram need not know how to leave the treble out.
    if type(spectrum) is Spectrogram:
        batches = spectrum.batches(max_hz=bins * bin_hz)
    else:
        batches = spectrum.batches()

    parts = []
    for first, values in batches:
        power = np.empty((len(values), bins), np.float32)
        _sum_power(values, power)
        if noise is None or profile_power is None:
            floor = _local_floor(power, knot_spacing)
        else:
            time_s = (first + np.arange(len(power))) * spectrum.grid.hop_s
            floor = profile_power[noise.section_at(time_s)]
        maxima = _batch_maxima(values, power, floor, skirt, threshold_db, range_db)
        parts.append(maxima._replace(frame=first + maxima.frame))
    return Maxima._make(np.concatenate(pieces) for pieces in zip(*parts, strict=True))


def _batch_maxima(
    values: Array, power: Array, floor: Array, skirt: Array, threshold_db: float, range_db: float
) -> Maxima:
    """Find the maxima of a batch of spectra, whose frames are counted from 0.

    `values` is shaped (frames, channels, bins), and `power` and the noise's `floor` (frames, bins).
    """
    is_maximum = np.zeros(power.shape, bool)
    _mark_maxima(power, floor, 10 ** (threshold_db / 10), is_maximum)
    frames, bins = np.divmod(np.flatnonzero(is_maximum), power.shape[1])
    is_peak = np.empty(len(bins), bool)
    count = _mark_peaks(power, frames, bins, 10 ** (-range_db / 10), skirt, is_peak)
    maxima = Maxima(
        frame=frames[is_peak],
        bin=bins[is_peak],
        phasor=np.empty((count, values.shape[1]), np.complex64),
        side_power=np.empty((count, 2), np.float32),
        side_phasor=np.zeros((count, 2), np.complex64),
    )
    _read_bins(values, power, *maxima)
    return maxima


def _noise_power(spectrum: Spectrogram, noise: NoiseProfile) -> Array:
    """Return the noise's mean power in each bin, summed over channels, shaped (sections, bins)."""
    density = noise.density_at(spectrum.frequency_hz, spectrum.audio.channels).sum(axis=1)
    bandwidth_hz = spectrum.audio.rate * np.sum(spectrum.window**2) / np.sum(spectrum.window) ** 2
    # A bin's value is a sinusoid's amplitude, whose square is twice the mean power.
    return np.ascontiguousarray(2 * bandwidth_hz * density, np.float32)


@lru_cache(maxsize=16)
def _side_lobe_skirt(window_bytes: bytes, fft_size: int) -> Array:
    """Return the most power that a peak's side lobes can have at each distance in bins.

    It is relative to the peak's power. The window comes as bytes, so that it can be cached.
    """
    window = np.frombuffer(window_bytes)
    response = np.abs(np.fft.rfft(window, _SKIRT_OVERSAMPLING * fft_size) / window.sum()) ** 2
    main_lobe_end = int(np.argmax(np.diff(response) > 0))
    response[:main_lobe_end] = 0
    highest_beyond = np.maximum.accumulate(response[::-1])[::-1]
    # A peak may lie a bin nearer than its highest bin does, so the skirt is moved out by one.
    return _SKIRT_MARGIN * np.r_[highest_beyond[0], highest_beyond[::_SKIRT_OVERSAMPLING]]


@dsp.loop
def _sum_power(values: Array, power: Array) -> None:
    """Fill `power`, shaped (frames, bins), with the spectra's power summed over channels."""
    for frame in range(len(values)):
        total = power[frame]
        total[:] = np.float32(_LEAST_POWER)
        for channel in range(values.shape[1]):
            row = values[frame, channel]
            for k in range(len(total)):
                total[k] += row[k].real * row[k].real + row[k].imag * row[k].imag


def _local_floor(power: Array, knot_spacing: int) -> Array:
    """Estimate the noise's power under each frame, from geometric means, which peaks barely raise.

    A float's bits, read as an integer, are its logarithm to within 0.26 dB. So the means are taken
    of those integers, and the result is read as floats again.
    """
    # Noise power is exponentially distributed, so its mean is this far above its geometric mean.
    lift = np.log2(np.exp(np.euler_gamma)) * _BITS_PER_DOUBLING
    floor = np.empty_like(power)
    _join_means(power.view(np.int32), knot_spacing, lift, floor.view(np.int32))
    return floor


@dsp.loop
def _join_means(logs: Array, spacing: int, lift: float, floor: Array) -> None:
    """Fill `floor` with lines that join a knot at every `spacing`-th bin.

    A knot is the mean of the logarithms as far as its two neighbours, raised by `lift`.
    """
    bins = logs.shape[1]
    for frame in range(len(logs)):
        previous_mean = 0.0
        for knot in range(bins // spacing + 2):
            # At the top of the spectrum, the band stays at least one spacing wide.
            first = max(0, min((knot - 1) * spacing, bins - spacing))
            band = logs[frame, first : (knot + 1) * spacing]
            total = 0
            for k in range(len(band)):
                total += band[k]
            mean = total / len(band) + lift

            line = floor[frame, max(knot - 1, 0) * spacing : knot * spacing]
            level = np.int32(previous_mean)
            slope = np.int32((mean - previous_mean) / spacing)
            for k in range(len(line)):
                line[k] = level + slope * k
            previous_mean = mean


@dsp.loop
def _mark_maxima(power: Array, floor: Array, threshold: float, is_maximum: Array) -> None:
    """Mark each bin that tops its neighbours, and the floor times the threshold.

    The inner loop has no branches, so it vectorises.
    """
    for frame in range(len(power)):
        below = power[frame]
        centre = power[frame, 1:]
        above = power[frame, 2:]
        noise = floor[frame, 1:]
        marks = is_maximum[frame, 1:]
        for k in range(len(above)):
            is_top = (centre[k] > below[k]) & (centre[k] >= above[k])
            marks[k] = is_top & (centre[k] > np.float32(threshold) * noise[k])


@dsp.loop
def _mark_peaks(
    power: Array, frames: Array, bins: Array, least_share: float, skirt: Array, is_peak: Array
) -> int:
    """Mark and count the maxima that are strong enough and are no side lobes.

    A maximum needs more than `least_share` of the power of its frame's strongest.
    """
    count = 0
    stop = 0
    for frame in range(len(power)):
        spectrum = power[frame]
        first = stop
        strongest = 0.0
        while stop < len(frames) and frames[stop] == frame:
            strongest = max(strongest, spectrum[bins[stop]])
            stop += 1
        tops = bins[first:stop]
        marks = is_peak[first:stop]
        for top in range(len(tops)):
            is_strong = spectrum[tops[top]] > least_share * strongest
            marks[top] = is_strong and not _is_side_lobe(spectrum, tops, top, strongest, skirt)
            count += marks[top]
    return count


@dsp.subroutine
def _is_side_lobe(power: Array, tops: Array, top: int, strongest: float, skirt: Array) -> bool:
    """Tell whether the maximum at bin `tops[top]` lies under the skirt of another in its frame."""
    height = power[tops[top]]
    for direction in (-1, 1):
        neighbour = top + direction
        while 0 <= neighbour < len(tops):
            leakage = skirt[abs(tops[neighbour] - tops[top])]
            if height > strongest * leakage:
                break  # from this far, not even the strongest could cover it
            if height <= power[tops[neighbour]] * leakage:
                return True
            neighbour += direction
    return False


@dsp.loop
def _read_bins(
    values: Array,
    power: Array,
    frames: Array,
    bins: Array,
    phasor: Array,
    side_power: Array,
    side_phasor: Array,
) -> None:
    """Fill in the last three columns of `Maxima`, of which `side_phasor` must start at 0."""
    for peak in range(len(frames)):
        frame = frames[peak]
        k = bins[peak]
        for side in range(2):
            beside = k - 1 + 2 * side
            side_power[peak, side] = max(power[frame, beside] / power[frame, k], _LEAST_SIDE_POWER)
            for channel in range(values.shape[1]):
                centre = values[frame, channel, k]
                phasor[peak, channel] = centre
                side_phasor[peak, side] += values[frame, channel, beside] * centre.conjugate()
