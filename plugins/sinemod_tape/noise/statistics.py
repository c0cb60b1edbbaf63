"""What each slice of a recording shows of its noise, band by band.

Noise is a floor: steady, Gaussian, and much the same at neighbouring frequencies. So the statistics
describe how low a band gets, and whether it behaves like noise when it is there.
"""

from typing import NamedTuple, Self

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
FEWEST_FRAMES = 7  # fewer tell nothing of steadiness
LEAST_DENSITY = np.float32(1e-24)  # a power density far below the rounding of 24-bit sound

_VALLEY = (9, 3)  # frames and bins averaged before the gaps between partials are sought
_MOMENT = (5, 5)  # frames and bands averaged before the quiet moments are sought
_TRACE_FRAMES = 3  # between the points of the trace
_LAG = 2  # frames: the nearest that do not overlap
_SAME = 0.9999  # channels with this coherence are copies, and so no second witness


class Slices(NamedTuple):
    """Each field's first axes are (slices, channels)."""

    floor_db: Array
    """The lowest density between the partials of each coarse band."""
    trough_db: Array
    """The lowest density that the whole band keeps for 0.4 s."""
    mean_db: Array
    """The mean density of each coarse band."""
    statistics: Array
    """For each coarse band, those that `measure` names. None depends on the recording's level."""
    lull: Array
    """The density of each fine band in the slice's quietest moments."""
    lull_frames: Array
    """How many frames those moments amount to."""
    fine_trough_db: Array
    """The lowest density that each fine band keeps for 0.8 s."""

    def take(self, slices: slice) -> Self:
        return type(self)(*(field[slices] for field in self))


class Evidence(NamedTuple):
    """What one block of a recording shows of its noise."""

    slices: Slices
    start_s: Array
    """Of each slice."""
    trace_s: Array
    trace_db: Array
    """The mean density of the channels at those times, in each coarse band. It places a splice within its slice."""
    quietest: Array
    """The density in the quietest second of each slice, shaped (slices, channels, fine bands)."""
    has_partials: bool


def examine(audio: Audio) -> Evidence | None:
    """Gather a block's evidence, or return None if it has too little sound to tell anything."""
    frames = analysis(audio.rate)
    cells, counted = frames.spectra(audio.samples)
    if counted.sum() < FEWEST_FRAMES:
        return None
    cells = cells if counted.all() else cells[counted]
    time_s = (audio.start + (np.flatnonzero(counted) + 1) * frames.hop) / audio.rate
    count = max(1, round(len(cells) * frames.hop / audio.rate / SLICE_S))
    power = dsp.power(cells)
    level = frames.coarse.mean(power[::_TRACE_FRAMES]).mean(axis=1)
    trace_db = dsp.smooth(decibels(level + LEAST_DENSITY), 3)
    start_s = time_s[:: len(cells) // count][:count]
    quietest = _quietest_seconds(frames.fine.mean(power), count)
    slices = measure(cells, count, frames)
    return Evidence(
        slices, start_s, time_s[::_TRACE_FRAMES], trace_db, quietest, has_partials(audio)
    )


def _quietest_seconds(density: Array, slices: int) -> Array:
    """Find each slice's quietest second in (frames, channels, bands). Bands count alike, or rumble would decide."""
    seconds = sliding_window_view(density, min(round(2 / WINDOW_S), len(density)), axis=0)
    level = np.convolve(
        np.log(density + LEAST_DENSITY).mean(axis=(1, 2)), np.ones(seconds.shape[-1]), "valid"
    )
    quietest = [
        part[level[part].argmin()] for part in np.array_split(np.arange(len(level)), slices)
    ]
    return seconds[quietest].mean(axis=-1)


def measure(cells: Array, slices: int, frames: Analysis) -> Slices:
    """Cut (frames, channels, bins) spectra into slices of equal length, and describe each."""
    length = len(cells) // slices
    cells = cells[: slices * length]
    channels = [
        _describe(cells, channel, slices, frames.coarse, frames.fine)
        for channel in range(cells.shape[1])
    ]
    return Slices(
        *(np.stack(parts, axis=1).astype(np.float32) for parts in zip(*channels, strict=True))
    )


def _describe(
    cells: Array, channel: int, slices: int, coarse: Bands, fine: Bands
) -> tuple[Array, ...]:
    def sliced(rows: Array) -> Array:
        return rows.reshape(slices, -1, rows.shape[1])

    in_bands = coarse.mean
    power = np.empty(cells[:, 0].shape, np.float32)
    products = np.empty((len(cells), len(coarse.hz), 4))
    _products(cells, channel, min(channel ^ 1, cells.shape[1] - 1), coarse.edges, power, products)
    level = products[:, :, 0].astype(np.float32)
    cell_db = decibels(power)
    level_db = decibels(level)
    # A harmonic mean passes over peaks.
    valley_db = sliced(-decibels(in_bands(1 / dsp.smooth(power, *_VALLEY))))
    floor_db = valley_db.min(axis=1)

    around_db = dsp.smooth(level_db, *_MOMENT)
    # A moment's weight falls by 1/e for each so many dB above the quietest: in a few bands, and in
    # the mean of all.
    quiet = _soft_minimum(sliced(around_db) / 1.5)
    lull = _soft_minimum(sliced(around_db.mean(axis=1, keepdims=True)) / 0.5)

    def when(moments: Array, rows: Array) -> Array:
        return (moments * sliced(rows)).sum(axis=1)

    ranked_db = np.sort(sliced(level_db), axis=1)
    length = ranked_db.shape[1]
    flatness_db = level_db - in_bands(cell_db)
    usual_db = sliced(cell_db).mean(axis=1)
    mean_db = decibels(sliced(level).mean(axis=1))
    trough_db = sliced(dsp.smooth(level_db, _VALLEY[0])).min(axis=1)
    coherence, partner_db = _coherence(*(when(quiet, products[:, :, index]) for index in range(4)))
    above_floor_db = {
        "median valley": np.median(valley_db, axis=1),
        "lowest level": ranked_db[:, 0],
        "trough": trough_db,
        "lower quartile": ranked_db[:, length // 4],
        "median": ranked_db[:, length // 2],
        "mean": mean_db,
        "level when quiet": when(quiet, level_db),
        "level in the lull": when(lull, level_db),
    }
    differences_db = {
        "flatness when quiet": when(quiet, flatness_db),
        "flatness in the lull": when(lull, flatness_db),
        "flatness": sliced(flatness_db).mean(axis=1),
        "flicker of cells when quiet": when(quiet, in_bands(_flicker(cell_db))),
        "flicker of the band when quiet": when(quiet, _flicker(level_db)),
        "flicker shared with neighbours": when(
            quiet, _flicker(dsp.smooth(level_db, 1, _MOMENT[1]))
        ),
        "lasting ripple": in_bands(np.abs(usual_db - dsp.smooth(usual_db, 1, 9))),
        "share not in the other channel": decibels(1 - coherence),
        "other channel's excess": partner_db,
    }
    lull_frames = 1 / np.square(lull).sum(axis=1)
    counts = {
        "has another channel": coherence.any(axis=1, keepdims=True),
        "quiet frames": np.log(1 / np.square(quiet).sum(axis=1)),
        "frames of the lull": np.log(lull_frames),
        "frames": np.log(length * WINDOW_S / 2 / SLICE_S),
    }
    columns = [
        *(squashed(db - floor_db) for db in above_floor_db.values()),
        *map(squashed, differences_db.values()),
    ]
    statistics = np.stack(np.broadcast_arrays(*columns, *counts.values()), axis=2)
    fine_level = fine.mean(power)
    # A narrow band scatters more, so needs longer.
    fine_trough_db = decibels(sliced(dsp.smooth(fine_level, 17)).min(axis=1))
    return (
        floor_db,
        trough_db,
        mean_db,
        statistics,
        when(lull, fine_level),
        lull_frames[:, 0],
        fine_trough_db,
    )


@dsp.loop
def _products(
    cells: Array, channel: int, partner: int, edges: Array, power: Array, products: Array
) -> None:
    """Fill in a channel's power in each cell; and in each band its power, its partner's, and their cross spectrum."""
    for frame in range(len(cells)):
        for band in range(len(edges) - 1):
            low = edges[band]
            high = edges[band + 1]
            own = cells[frame, channel, low:high]
            other = cells[frame, partner, low:high]
            out = power[frame, low:high]
            first = second = real = imaginary = np.float32(0)
            for k in range(high - low):
                x = own[k]
                y = other[k]
                out[k] = x.real * x.real + x.imag * x.imag + LEAST_DENSITY
                first += out[k]
                second += y.real * y.real + y.imag * y.imag + LEAST_DENSITY
                real += x.real * y.real + x.imag * y.imag
                imaginary += x.imag * y.real - x.real * y.imag
            for index, total in enumerate((first, second, real, imaginary)):
                products[frame, band, index] = total / (high - low)


def _coherence(own: Array, other: Array, real: Array, imaginary: Array) -> tuple[Array, Array]:
    """Return the squared coherence with the other channel of the pair, and that one's level over this one's, in dB."""
    coherence = (real**2 + imaginary**2) / (own * other)
    witness = ((np.median(coherence, axis=1) < _SAME) & (other.max(axis=1) > 2 * LEAST_DENSITY))[
        :, None
    ]
    return np.minimum(coherence, _SAME) * witness, decibels(other / own) * witness


def _soft_minimum(level: Array) -> Array:
    """Return weights over each slice's frames that add up to 1, and favour the lowest."""
    # Denormal numbers would be slow.
    weights = np.exp((level.min(axis=1, keepdims=True) - level).clip(min=-40))
    return weights / weights.sum(axis=1, keepdims=True)


def _flicker(level_db: Array) -> Array:
    return np.abs(level_db[_LAG:] - level_db[:-_LAG])[
        (np.arange(len(level_db)) - 1).clip(0, len(level_db) - _LAG - 1)
    ]


def decibels(power: Array) -> Array:
    return np.log(power) * np.float32(10 / np.log(10))


def squashed(difference_db: Array) -> Array:
    """Compress a difference: linearly over the few dB by which noise scatters, and logarithmically beyond."""
    return np.arcsinh(difference_db / np.float32(SCATTER_DB))
