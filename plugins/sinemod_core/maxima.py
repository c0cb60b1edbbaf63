"""Finds the local maxima of spectra that stand out from the noise and are no side lobes."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sinemod import NoiseProfile, Spectrogram, dsp
from sinemod.dsp import Array

_SKIRT_OVERSAMPLING = 4  # points a bin, so that no side lobe's top is missed
# Beside a maximum, relative to it: float32 spectra hold only rounding below this.
_LEAST_SIDE_POWER = 1e-12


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
    """Find the maxima of all frames, in order of frame and then of bin. The options are those of `peaks`."""
    bin_hz = spectrum.audio.rate / spectrum.fft_size
    bins = int(min(max_hz / bin_hz + 2, spectrum.fft_size // 2 + 1))
    band = int(np.clip(floor_band_hz / bin_hz / 2, 2, bins))
    skirt = _side_lobe_skirt(np.asarray(spectrum.window, np.float64).tobytes(), spectrum.fft_size)
    profiled = None if noise is None else _noise_power(spectrum, noise)[:, :bins]
    parts = []
    # A plugin's own kind of spectrogram need not know how to leave the treble out.
    batches = (
        spectrum.batches(max_hz=bins * bin_hz)
        if type(spectrum) is Spectrogram
        else spectrum.batches()
    )
    for first, values in batches:
        power = np.empty((len(values), bins), np.float32)
        _sum_power(values, power)
        if noise is None or profiled is None:
            floor = _local_floor(power, band)
        else:
            floor = profiled[
                noise.section_at((first + np.arange(len(power))) * spectrum.grid.hop_s)
            ]
        is_maximum = np.zeros(power.shape, bool)
        _mark_maxima(power, floor, 10 ** (threshold_db / 10), is_maximum)
        frames, tops = np.divmod(np.flatnonzero(is_maximum), bins)
        is_kept = np.empty(len(tops), bool)
        count = _prune(power, frames, tops, 10 ** (-range_db / 10), skirt, is_kept)
        found = Maxima(
            frames[is_kept],
            tops[is_kept],
            np.empty((count, values.shape[1]), np.complex64),
            np.empty((count, 2), np.float32),
            np.zeros((count, 2), np.complex64),
        )
        _read_bins(values, power, *found)
        parts.append(found._replace(frame=first + found.frame))
    return Maxima(*map(np.concatenate, zip(*parts, strict=True)))


def _noise_power(spectrum: Spectrogram, noise: NoiseProfile) -> Array:
    """Return the noise's mean power in each bin, summed over channels, shaped (sections, bins)."""
    density = noise.density_at(spectrum.frequency_hz, spectrum.audio.channels).sum(axis=1)
    bandwidth_hz = spectrum.audio.rate * np.sum(spectrum.window**2) / np.sum(spectrum.window) ** 2
    return np.ascontiguousarray(2 * bandwidth_hz * density, np.float32)


@lru_cache(maxsize=16)
def _side_lobe_skirt(window_bytes: bytes, fft_size: int) -> Array:
    """Return the most power, relative to a peak's, that its side lobes can have at each distance in bins."""
    window = np.frombuffer(window_bytes)
    response = np.abs(np.fft.rfft(window, _SKIRT_OVERSAMPLING * fft_size) / window.sum()) ** 2
    edge = int(np.argmax(np.diff(response) > 0))
    response[:edge] = 0
    highest_beyond = np.maximum.accumulate(response[::-1])[::-1]
    # The side lobes of two sinusoids can add up, and a peak may lie a bin nearer than its highest
    # bin does.
    return 4 * np.r_[highest_beyond[0], highest_beyond[::_SKIRT_OVERSAMPLING]]


@dsp.loop
def _sum_power(values: Array, power: Array) -> None:
    for frame in range(len(values)):
        total = power[frame]
        total[:] = np.float32(1e-30)
        for channel in range(values.shape[1]):
            row = values[frame, channel]
            for k in range(len(total)):
                total[k] += row[k].real * row[k].real + row[k].imag * row[k].imag


def _local_floor(power: Array, band: int) -> Array:
    """Estimate the noise under each frame, from geometric means over two bands at a time, which peaks barely raise."""
    # A float's bits, read as an integer, are its logarithm to within 0.26 dB, and grow by 2**23
    # when it doubles.
    # From the geometric mean of noise power, which is exponential.
    lift = np.log2(np.exp(np.euler_gamma)) * 2**23
    floor = np.empty_like(power)
    _join_means(power.view(np.int32), band, lift, floor.view(np.int32))
    return floor


@dsp.loop
def _join_means(logs: Array, band: int, lift: float, floor: Array) -> None:
    """Take the mean around every `band`-th bin, raise it by `lift`, and join those knots by lines."""
    bins = logs.shape[1]
    for frame in range(len(logs)):
        previous = 0.0
        for knot in range(bins // band + 2):
            cells = logs[frame, max(0, min((knot - 1) * band, bins - band)) : (knot + 1) * band]
            total = 0
            for k in range(len(cells)):
                total += cells[k]
            mean = total / len(cells) + lift
            line = floor[frame, max(knot - 1, 0) * band : knot * band]
            level = np.int32(previous)
            slope = np.int32((mean - previous) / band)
            for k in range(len(line)):
                line[k] = level + slope * k
            previous = mean


@dsp.loop
def _mark_maxima(power: Array, floor: Array, threshold: float, is_maximum: Array) -> None:
    """Mark each bin that tops its neighbours and the floor. This has no branches, so it vectorises."""
    for frame in range(len(power)):
        below = power[frame]
        own = power[frame, 1:]
        above = power[frame, 2:]
        least = floor[frame, 1:]
        marks = is_maximum[frame, 1:]
        for k in range(len(above)):
            marks[k] = (
                (own[k] > below[k])
                & (own[k] >= above[k])
                & (own[k] > np.float32(threshold) * least[k])
            )


@dsp.loop
def _prune(
    power: Array, frames: Array, bins: Array, depth: float, skirt: Array, is_kept: Array
) -> int:
    """Keep the maxima that are within `depth` of their frame's strongest and are no side lobes, and count them."""
    first = stop = count = 0
    for frame in range(len(power)):
        row = power[frame]
        first = stop
        strongest = 0.0
        while stop < len(frames) and frames[stop] == frame:
            strongest = max(strongest, row[bins[stop]])
            stop = stop + 1
        tops = bins[first:stop]
        kept = is_kept[first:stop]
        for top in range(len(tops)):
            kept[top] = row[tops[top]] > depth * strongest and not _is_side_lobe(
                row, tops, top, strongest, skirt
            )
            count += kept[top]
    return count


@dsp.subroutine
def _is_side_lobe(power: Array, tops: Array, top: int, strongest: float, skirt: Array) -> bool:
    """Tell whether a maximum lies under the skirt of another."""
    own = power[tops[top]]
    for direction in (-1, 1):
        other = top + direction
        while 0 <= other < len(tops):
            leakage = skirt[abs(tops[other] - tops[top])]
            if own > strongest * leakage:
                break
            if own <= power[tops[other]] * leakage:
                return True
            other += direction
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
    for peak in range(len(frames)):
        frame = frames[peak]
        k = bins[peak]
        for side in range(2):
            side_power[peak, side] = max(
                power[frame, k - 1 + 2 * side] / power[frame, k], _LEAST_SIDE_POWER
            )
            for channel in range(values.shape[1]):
                own = phasor[peak, channel] = values[frame, channel, k]
                side_phasor[peak, side] += (
                    values[frame, channel, k - 1 + 2 * side] * own.conjugate()
                )
