"""Finds the local maxima of spectra that stand out from the noise and are no side lobes."""

from typing import NamedTuple

import numpy as np

from sinemod import NoiseProfile, Spectrogram, dsp
from sinemod.dsp import Array

_MEAN_PER_GEOMETRIC_MEAN = np.exp(np.euler_gamma)  # of noise power, which is exponentially distributed
_SIDE_LOBE_MARGIN = 4.0  # in power: the side lobes of two sinusoids can add up
_SILENCE = np.float32(1e-30)


class Maxima(NamedTuple):
    frame: Array
    bin: Array
    phasor: Array
    """The bin's value in each channel."""
    side_power: Array
    """The power of the bins below and above, relative to the bin's own and summed over channels."""
    side_phasor: Array
    """Numbers whose angles are the phases of those two bins, relative to the bin's own."""


def find_maxima(
    spectrum: Spectrogram,
    noise: NoiseProfile | None,
    threshold_db: float,
    floor_band_hz: float,
    range_db: float,
    max_hz: float,
) -> Maxima:
    bin_hz = spectrum.audio.rate / spectrum.fft_size
    bins = int(min(max_hz / bin_hz + 2, spectrum.fft_size // 2 + 1))
    band = int(np.clip(floor_band_hz / bin_hz / 2, 2, bins))
    skirt = _side_lobe_skirt(spectrum.window, spectrum.fft_size)
    profiled = None if noise is None else _noise_power(spectrum, noise)[:, :bins]
    parts = []
    for first, values in spectrum.batches():
        power = _power(values, bins)
        if noise is None or profiled is None:
            floor = _local_floor(power, band)
        else:
            floor = profiled[noise.section_at((first + np.arange(len(power))) * spectrum.grid.hop_s)]
        frame, *rest = _pick(values, power, floor, 10 ** (threshold_db / 10), 10 ** (-range_db / 10), skirt)
        parts.append((first + frame, *rest))
    return Maxima(*map(np.concatenate, zip(*parts, strict=True)))


def _noise_power(spectrum: Spectrogram, noise: NoiseProfile) -> Array:
    """The noise's mean power in each bin, summed over channels, shaped (sections, bins)."""
    density = noise.density_at(spectrum.frequency_hz, spectrum.audio.channels).sum(axis=1)
    bandwidth_hz = spectrum.audio.rate * np.sum(spectrum.window**2) / np.sum(spectrum.window) ** 2
    return np.ascontiguousarray(2 * bandwidth_hz * density, np.float32)


def _side_lobe_skirt(window: Array, fft_size: int) -> Array:
    """The most power, relative to a peak's, that its side lobes can have at each distance in bins."""
    response = np.abs(np.fft.rfft(window, 4 * fft_size) / window.sum()) ** 2
    edge = int(np.argmax(np.diff(response) > 0))
    response[:edge] = 0
    highest_beyond = np.maximum.accumulate(response[::-1])[::-1]
    return _SIDE_LOBE_MARGIN * np.r_[highest_beyond[0], highest_beyond[::4]]  # a peak may lie a bin nearer


@dsp.kernel
def _power(values: Array, bins: int) -> Array:
    power = np.full((len(values), bins), _SILENCE, np.float32)
    for frame in range(len(values)):
        for channel in range(values.shape[1]):
            row, total = values[frame, channel], power[frame]
            for k in range(bins):
                total[k] += row[k].real * row[k].real + row[k].imag * row[k].imag
    return power


@dsp.kernel
def _local_floor(power: Array, band: int) -> Array:
    """The noise under each frame, from geometric means over two bands at a time, which peaks barely raise."""
    # A float's bits, read as an integer, are its logarithm to within 0.26 dB.
    logs, floor = power.view(np.int32), np.empty_like(power)
    floor_logs, bins = floor.view(np.int32), power.shape[1]
    lift = np.log2(_MEAN_PER_GEOMETRIC_MEAN) * 2**23
    means = np.empty(bins // band + 2)
    for frame in range(len(power)):
        for knot in range(len(means)):
            start = max(0, min((knot - 1) * band, bins - band))
            cells, total = logs[frame, start : (knot + 1) * band], 0
            for k in range(len(cells)):
                total += cells[k]
            means[knot] = total / len(cells) + lift
        for knot in range(len(means) - 1):
            cells = floor_logs[frame, knot * band : (knot + 1) * band]
            level, step = np.int32(means[knot]), np.int32((means[knot + 1] - means[knot]) / band)
            for k in range(len(cells)):
                cells[k] = level + step * k
    return floor


@dsp.kernel
def _pick(
    values: Array, power: Array, floor: Array, threshold: float, depth: float, skirt: Array
) -> tuple[Array, Array, Array, Array, Array]:
    room = len(power) * (power.shape[1] // 2 + 1)
    frames, bins, count = np.empty(room, np.int64), np.empty(room, np.int64), 0
    tops = np.empty(power.shape[1], np.int64)
    for frame in range(len(power)):
        row, least, found, strongest = power[frame], floor[frame], 0, 0.0
        for k in range(1, len(row) - 1):
            tops[found] = k
            found += (row[k] > row[k - 1]) & (row[k] >= row[k + 1]) & (row[k] > threshold * least[k])
        for top in range(found):
            strongest = max(strongest, row[tops[top]])
        for top in range(found):
            if row[tops[top]] > depth * strongest and not _is_side_lobe(row, tops[:found], top, strongest, skirt):
                frames[count], bins[count] = frame, tops[top]
                count += 1

    phasor = np.empty((count, values.shape[1]), np.complex64)
    side_power, side_phasor = np.empty((count, 2), np.float32), np.zeros((count, 2), np.complex64)
    for peak in range(count):
        frame, k = frames[peak], bins[peak]
        for side in range(2):
            side_power[peak, side] = max(power[frame, k - 1 + 2 * side] / power[frame, k], 1e-12)
        for channel in range(values.shape[1]):
            phasor[peak, channel] = values[frame, channel, k]
            for side in range(2):
                side_phasor[peak, side] += values[frame, channel, k - 1 + 2 * side] * np.conj(phasor[peak, channel])
    return frames[:count].copy(), bins[:count].copy(), phasor, side_power, side_phasor


@dsp.kernel
def _is_side_lobe(power: Array, tops: Array, top: int, strongest: float, skirt: Array) -> bool:
    """Whether a maximum lies under the skirt of another."""
    own = power[tops[top]]
    for direction in (-1, 1):
        other = top + direction
        while 0 <= other < len(tops):
            reach = skirt[abs(tops[other] - tops[top])]
            if own > strongest * reach:
                break
            if own <= power[tops[other]] * reach:
                return True
            other += direction
    return False
