"""What each slice of a recording shows of its noise, band by band.

Noise is a floor: steady, Gaussian, and much the same at neighbouring frequencies. So the statistics
describe how low a band gets, and whether it behaves like noise when it is there. The estimator was
trained on these statistics, in this order, so a change to them needs new weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sinemod import Audio, dsp
from sinemod.dsp import Array
from sinemod_tape.noise.bands import WINDOW_S, Analysis, Bands, analysis
from sinemod_tape.ripple import has_partials

SLICE_S = 2.0
"""Long enough for most music to show a gap, and short enough to place a splice."""
SCATTER_DB = 3.0
"""About how far the statistics of plain noise scatter."""
FEWEST_FRAMES = 7
"""Fewer tell nothing of steadiness."""
LEAST_DENSITY = np.float32(1e-24)
"""A power density far below the rounding of 24-bit sound."""

# What is averaged before the gaps between partials are sought.
_VALLEY_FRAMES = 9
_VALLEY_BINS = 3
# What is averaged before the quiet moments are sought.
_MOMENT_FRAMES = 5
_MOMENT_BANDS = 5
_TROUGH_FRAMES = 9
_FINE_TROUGH_FRAMES = 17  # a narrow band scatters more, and so needs longer
# A moment's weight falls by 1/e for each so many dB above the quietest.
_QUIET_SOFTNESS_DB = 1.5
_LULL_SOFTNESS_DB = 0.5
_LEAST_WEIGHT_NEPERS = -40  # denormal numbers would be slow
_RIPPLE_BINS = 9  # of the envelope from which a spectrum's ripple is measured
_FLICKER_LAG = 2  # frames: the nearest that do not overlap
_COPY_COHERENCE = 0.9999  # channels with this coherence are copies, and so no second witness

_TRACE_STEP = 3  # frames between the points of the trace
_TRACE_SMOOTHING = 3  # points


class Slices(NamedTuple):
    """The statistics of consecutive slices. Each field's first axes are (slices, channels)."""

    floor_db: Array
    """The lowest density between the partials of each coarse band."""
    trough_db: Array
    """The lowest density that each whole coarse band keeps for 0.4 s."""
    mean_db: Array
    """The mean density of each coarse band."""
    statistics: Array
    """The estimator's features of each coarse band. None depends on the recording's level."""
    lull: Array
    """The density of each fine band in the lull: the slice's quietest moments."""
    lull_frames: Array
    """How many frames the lull amounts to."""
    fine_trough_db: Array
    """The lowest density that each fine band keeps for 0.8 s."""

    def take(self, slices: slice) -> "Slices":
        """Select some of the slices."""
        return Slices(*(field[slices] for field in self))

    @staticmethod
    def joined(runs: Sequence["Slices"]) -> "Slices":
        """Put runs of slices end to end."""
        return Slices(*(np.concatenate(field) for field in zip(*runs, strict=True)))


class Evidence(NamedTuple):
    """What one block of a recording shows of its noise."""

    slices: Slices
    start_s: Array
    """The start of each slice."""
    trace_s: Array
    """The times of the trace, which places a splice within its slice."""
    trace_db: Array
    """The trace: the mean density of the channels, shaped (times, coarse bands)."""
    quietest: Array
    """The density in the quietest second of each slice, shaped (slices, channels, fine bands)."""
    has_partials: bool


class _Moments(NamedTuple):
    """Weights that pick out a slice's quietest frames. They add up to 1 over its frames."""

    quiet: Array
    """For each band, by the level around that band. Shaped (slices, frames, bands)."""
    lull: Array
    """By the mean level of all bands. Shaped (slices, frames, 1)."""


def examine(audio: Audio) -> Evidence | None:
    """Gather a block's evidence, or return None if it has too little sound to tell anything."""
    analyser = analysis(audio.rate)
    cells, counted = analyser.spectra(audio.samples)
    if counted.sum() < FEWEST_FRAMES:
        return None
    if not counted.all():
        cells = cells[counted]
    time_s = (audio.start + (np.flatnonzero(counted) + 1) * analyser.hop) / audio.rate
    slice_count = max(1, round(len(cells) * analyser.hop / audio.rate / SLICE_S))
    frames_per_slice = len(cells) // slice_count
    density = dsp.power(cells)
    trace = analyser.coarse.mean(density[::_TRACE_STEP]).mean(axis=1)
    return Evidence(
        slices=measure(cells, slice_count, analyser),
        start_s=time_s[::frames_per_slice][:slice_count],
        trace_s=time_s[::_TRACE_STEP],
        trace_db=dsp.smooth(decibels(trace + LEAST_DENSITY), _TRACE_SMOOTHING),
        quietest=_quietest_seconds(analyser.fine.mean(density), slice_count),
        has_partials=has_partials(audio),
    )


def _quietest_seconds(density: Array, slice_count: int) -> Array:
    """Return the mean of (frames, channels, bands) densities over each slice's quietest second.

    Quietness is the mean logarithm, so that all bands count alike. Otherwise rumble would decide.
    """
    frames_per_second = round(2 / WINDOW_S)
    length = min(frames_per_second, len(density))
    frame_level = np.log(density + LEAST_DENSITY).mean(axis=(1, 2))
    level = np.convolve(frame_level, np.ones(length), "valid")
    starts_by_slice = np.array_split(np.arange(len(level)), slice_count)
    quietest = [starts[level[starts].argmin()] for starts in starts_by_slice]
    return sliding_window_view(density, length, axis=0)[quietest].mean(axis=-1)


def measure(cells: Array, slice_count: int, analyser: Analysis) -> Slices:
    """Cut (frames, channels, bins) spectra into slices of equal length, and describe each."""
    frames_per_slice = len(cells) // slice_count
    cells = cells[: slice_count * frames_per_slice]
    by_channel = [_describe(cells, k, slice_count, analyser) for k in range(cells.shape[1])]
    fields = zip(*by_channel, strict=True)
    return Slices(*(np.stack(field, axis=1).astype(np.float32) for field in fields))


def _describe(cells: Array, channel: int, slice_count: int, analyser: Analysis) -> Slices:
    """Describe the slices of one channel. The result's fields have no axis of channels."""
    coarse = analyser.coarse
    density, products = _densities(cells, channel, coarse)
    level = products[:, :, 0].astype(np.float32)
    level_db = decibels(level)
    moments = _quietest_moments(level_db, slice_count)

    # A harmonic mean passes over peaks.
    inverse = 1 / dsp.smooth(density, _VALLEY_FRAMES, _VALLEY_BINS)
    valley_db = _sliced(-decibels(coarse.mean(inverse)), slice_count)
    floor_db = valley_db.min(axis=1)
    trough_db = _sliced(dsp.smooth(level_db, _TROUGH_FRAMES), slice_count).min(axis=1)
    mean_db = decibels(_sliced(level, slice_count).mean(axis=1))
    ranked_db = np.sort(_sliced(level_db, slice_count), axis=1)
    frames_per_slice = ranked_db.shape[1]
    levels_db = [
        np.median(valley_db, axis=1),
        ranked_db[:, 0],  # the lowest level
        trough_db,
        ranked_db[:, frames_per_slice // 4],  # the lower quartile
        ranked_db[:, frames_per_slice // 2],  # the median
        mean_db,
        _mean_when(moments.quiet, level_db),
        _mean_when(moments.lull, level_db),
    ]
    texture_db = _texture(decibels(density), level_db, moments, coarse)
    coherence, partner_db = _coherence(products, moments.quiet)
    lull_frames = _effective_frames(moments.lull)
    columns = [
        *(squashed(db - floor_db) for db in levels_db),
        *(squashed(db) for db in texture_db),
        squashed(decibels(1 - coherence)),  # the share that is not in the other channel
        squashed(partner_db),
        coherence.any(axis=1, keepdims=True),  # whether there is another channel
        np.log(_effective_frames(moments.quiet)),
        np.log(lull_frames),
        np.log(frames_per_slice * WINDOW_S / 2 / SLICE_S),  # the slice's length over the usual
    ]

    fine_level = analyser.fine.mean(density)
    fine_trough = _sliced(dsp.smooth(fine_level, _FINE_TROUGH_FRAMES), slice_count).min(axis=1)
    return Slices(
        floor_db,
        trough_db,
        mean_db,
        statistics=np.stack(np.broadcast_arrays(*columns), axis=2),
        lull=_mean_when(moments.lull, fine_level),
        lull_frames=lull_frames[:, 0],
        fine_trough_db=decibels(fine_trough),
    )


def _sliced(rows: Array, slice_count: int) -> Array:
    """Reshape (frames, columns) to (slices, frames of a slice, columns)."""
    return rows.reshape(slice_count, -1, rows.shape[1])


def _mean_when(weights: Array, rows: Array) -> Array:
    """Average (frames, columns) over each slice, with weights from `_Moments`."""
    return (weights * _sliced(rows, len(weights))).sum(axis=1)


def _effective_frames(weights: Array) -> Array:
    """Return how many frames of each slice the weights from `_Moments` amount to."""
    return 1 / np.square(weights).sum(axis=1)


def _quietest_moments(level_db: Array, slice_count: int) -> _Moments:
    """Weigh the frames of each slice by how quiet they are, given (frames, bands) levels."""
    around_db = dsp.smooth(level_db, _MOMENT_FRAMES, _MOMENT_BANDS)
    overall_db = around_db.mean(axis=1, keepdims=True)
    return _Moments(
        quiet=_soft_minimum(_sliced(around_db, slice_count) / _QUIET_SOFTNESS_DB),
        lull=_soft_minimum(_sliced(overall_db, slice_count) / _LULL_SOFTNESS_DB),
    )


def _soft_minimum(level: Array) -> Array:
    """Return weights over axis 1 that add up to 1, and favour the lowest levels."""
    nepers = level.min(axis=1, keepdims=True) - level
    weights = np.exp(nepers.clip(min=_LEAST_WEIGHT_NEPERS))
    return weights / weights.sum(axis=1, keepdims=True)


def _texture(cell_db: Array, level_db: Array, moments: _Moments, coarse: Bands) -> list[Array]:
    """Measure how like Gaussian noise each band is: its flatness, flicker and lasting ripple.

    `cell_db` is shaped (frames, bins), and `level_db` (frames, bands). The results are in dB, and
    shaped (slices, bands).
    """
    slice_count = len(moments.quiet)
    flatness_db = level_db - coarse.mean(cell_db)  # the arithmetic mean over the geometric one
    with_neighbours_db = dsp.smooth(level_db, 1, _MOMENT_BANDS)
    usual_db = _sliced(cell_db, slice_count).mean(axis=1)
    ripple_db = usual_db - dsp.smooth(usual_db, 1, _RIPPLE_BINS)
    return [
        _mean_when(moments.quiet, flatness_db),
        _mean_when(moments.lull, flatness_db),
        _sliced(flatness_db, slice_count).mean(axis=1),
        _mean_when(moments.quiet, coarse.mean(_flicker(cell_db))),
        _mean_when(moments.quiet, _flicker(level_db)),
        _mean_when(moments.quiet, _flicker(with_neighbours_db)),
        coarse.mean(np.abs(ripple_db)),
    ]


def _flicker(level_db: Array) -> Array:
    """Return how much (frames, columns) levels change from just before each frame to just after."""
    change_db = np.abs(level_db[_FLICKER_LAG:] - level_db[:-_FLICKER_LAG])
    frame_before = np.arange(len(level_db)) - _FLICKER_LAG // 2
    return change_db.take(frame_before, axis=0, mode="clip")


def _coherence(products: Array, weights: Array) -> tuple[Array, Array]:
    """Return a channel's squared coherence with its partner, and the partner's excess in dB.

    Both are means of the `products` of `_densities` over the weighted frames, shaped (slices,
    bands). Both are 0 in a slice where the partner is silent, or a copy.
    """
    density = _mean_when(weights, products[:, :, 0])
    partner_density = _mean_when(weights, products[:, :, 1])
    cross_real = _mean_when(weights, products[:, :, 2])
    cross_imaginary = _mean_when(weights, products[:, :, 3])
    coherence = (cross_real**2 + cross_imaginary**2) / (density * partner_density)
    differs = np.median(coherence, axis=1) < _COPY_COHERENCE
    sounds = partner_density.max(axis=1) > 2 * LEAST_DENSITY
    is_witness = (differs & sounds)[:, None]
    return (
        np.where(is_witness, np.minimum(coherence, _COPY_COHERENCE), 0),
        np.where(is_witness, decibels(partner_density / density), 0),
    )


def _densities(cells: Array, channel: int, bands: Bands) -> tuple[Array, Array]:
    """Return a channel's density in each cell, and its products with its partner in each band.

    Channels pair off, 0 with 1 and 2 with 3. One that is left over is its own partner.

    Returns:
        The density, shaped (frames, bins), and the products, shaped (frames, bands, 4). Those are
        the channel's density, the partner's, and the real and imaginary parts of their cross
        spectrum.
    """
    frames, channels, bins = cells.shape
    partner = channel - 1 if channel % 2 else min(channel + 1, channels - 1)
    density = np.empty((frames, bins), np.float32)
    products = np.empty((frames, len(bands.hz), 4))
    _fill_densities(cells, channel, partner, bands.edges, density, products)
    return density, products


@dsp.loop
def _fill_densities(
    cells: Array, channel: int, partner: int, edges: Array, density: Array, products: Array
) -> None:
    """Fill in both results of `_densities`, in one pass over the spectra."""
    for frame in range(len(cells)):
        for band in range(len(edges) - 1):
            low = edges[band]
            high = edges[band + 1]
            channel_cells = cells[frame, channel, low:high]
            partner_cells = cells[frame, partner, low:high]
            out = density[frame, low:high]
            channel_sum = np.float32(0)
            partner_sum = np.float32(0)
            real = np.float32(0)
            imaginary = np.float32(0)
            for k in range(high - low):
                x = channel_cells[k]
                y = partner_cells[k]
                out[k] = x.real * x.real + x.imag * x.imag + LEAST_DENSITY
                channel_sum += out[k]
                partner_sum += y.real * y.real + y.imag * y.imag + LEAST_DENSITY
                real += x.real * y.real + x.imag * y.imag
                imaginary += x.imag * y.real - x.real * y.imag
            for index, total in enumerate((channel_sum, partner_sum, real, imaginary)):
                products[frame, band, index] = total / (high - low)


def decibels(power: Array) -> Array:
    """Turn powers into dB. Float32 stays float32."""
    return np.log(power) * np.float32(10 / np.log(10))


def from_decibels(level_db: Array) -> Array:
    """Turn dB into powers, as float64."""
    return 10 ** (level_db.astype(float) / 10)


def squashed(difference_db: Array) -> Array:
    """Compress a difference: linearly within the scatter of noise, and logarithmically beyond."""
    return np.arcsinh(difference_db / np.float32(SCATTER_DB))
