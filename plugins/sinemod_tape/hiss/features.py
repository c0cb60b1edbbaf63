"""The suppressor's features of each cell and band. Levels are relative to the noise, so the volume does not matter."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sinemod import Audio, NoiseProfile, dsp
from sinemod.dsp import Array
from sinemod_tape.hiss.views import SHORT_FRAMES, Noise, View, views

_HUGE_RATIO = np.float32(1e12)
_TINY = np.float32(dsp.TINY)
# These belong to the trained weights.
# The unit of levels, and the limit of the noise's shape.
_UNIT_NEPERS = np.float32(3)
_SHAPE_NEPERS = 14
# Frames and cells of the neighbourhoods.
_NEAR = (3, 3)
_HELD = (7, 1)
_WIDE = (5, 11)
_STEADY = (5, 1)
_FLOOR_FRAMES = 45  # middle ones, about a second, over which the lowest level is tracked


class CellFeatures(NamedTuple):
    """The features of the noisy sound, each shaped (frames, cells)."""

    level: Array
    near: Array
    held: Array
    wide: Array
    lasting: Array
    coherent: Array
    """The level of what the channels have in common."""
    steadiness: Array
    """How evenly the phase advances, as a partial's does and the noise's does not."""
    comb: Array
    """Where the frame's other peaks say that a harmonic should lie."""
    noise_shape: Array
    """The noise over that of its band, which shows its lines."""
    doubt: Array


class ResidualFeatures(NamedTuple):
    """The levels of what the filters with longer windows have left."""

    level: Array
    near: Array
    prior: Array
    """The log-odds of a plain Wiener filter, to which the network adds."""


class Observation(NamedTuple):
    view: View
    noise: Noise
    cells: CellFeatures
    spectra: Array | None
    """Only the first view keeps them: its filter works on this very sound, and the others on what is left."""

    def part(self, rows: slice) -> "Observation":
        noise = self.noise._replace(section=self.noise.section[rows])
        cells = CellFeatures(*(feature[rows] for feature in self.cells))
        return Observation(
            self.view, noise, cells, None if self.spectra is None else self.spectra[rows]
        )


def observe(audio: Audio, profile: NoiseProfile) -> tuple[list[Observation], tuple[Array, Array]]:
    """Return each view's features of its cells, and the bands' features at the long and the middle frames."""
    observations: list[Observation] = []
    band_levels = []
    for view in views(audio.rate):
        noise = view.noise(profile, audio)
        spectra = view.frames(audio).values
        cells, band_level = _cell_features(view, spectra, noise)
        observations.append(Observation(view, noise, cells, None if observations else spectra))
        band_levels.append(band_level)
    return observations, _band_features(observations, band_levels)


def _cell_features(view: View, spectra: Array, noise: Noise) -> tuple[CellFeatures, Array]:
    """Return the features of (frames, channels, bins) spectra, and each band's level."""
    ratio = _ratio(view, spectra, noise)
    coherent, steadiness = _phase_features(view, spectra, noise)
    level = _level(ratio)
    power = noise.power.mean(axis=1)
    shape = (
        np.log(power / (power @ view.pooling @ view.spreading)).clip(-_SHAPE_NEPERS) / _UNIT_NEPERS
    )
    cells = CellFeatures(
        level,
        near=_level(dsp.smooth(ratio, *_NEAR)),
        held=_level(dsp.smooth(ratio, *_HELD)),
        wide=dsp.smooth(level, *_WIDE),
        lasting=dsp.smooth(level, view.lasting_frames),
        coherent=coherent,
        steadiness=steadiness,
        comb=_comb(level, view),
        noise_shape=shape.astype(np.float32)[noise.section],
        doubt=np.arcsinh(noise.doubt)[noise.section],
    )
    return cells, _level(ratio @ view.pooling)


def residual_features(view: View, spectra: Array, noise: Noise) -> ResidualFeatures:
    ratio = _ratio(view, spectra, noise)
    near = dsp.smooth(ratio, *_NEAR)
    return ResidualFeatures(_level(ratio), _level(near), np.log(1 + near))


def stacked(cells: CellFeatures, residual: ResidualFeatures, rows: slice) -> Array:
    """Stack some frames' features and the levels of each cell's four neighbours, as (features, frames, cells)."""
    frames = np.arange(len(cells.level))[rows]
    columns = np.arange(cells.level.shape[1])
    beside = [cells.level.take(frames + step, axis=0, mode="clip") for step in (-1, 1)]
    beside += [cells.level[rows].take(columns + step, axis=1, mode="clip") for step in (-1, 1)]
    return np.stack(
        [*(feature[rows] for feature in (*cells, residual.level, residual.near)), *beside]
    )


def _band_features(
    observations: Sequence[Observation], band_levels: Sequence[Array]
) -> tuple[Array, Array]:
    """Return the features at the long and the middle frames, each shaped (frames, bands, features)."""
    long, middle = (
        _pooled(observations[k].view, observations[k].cells, band_levels[k]) for k in (0, 1)
    )
    for level in (band_levels[2], observations[2].cells.level @ observations[2].view.pooling):
        middle += [level[part::SHORT_FRAMES] for part in range(SHORT_FRAMES)]
    padded = np.pad(
        dsp.smooth(band_levels[1], _STEADY[0]), ((_FLOOR_FRAMES // 2,) * 2, (0, 0)), "edge"
    )
    middle.append(sliding_window_view(padded, _FLOOR_FRAMES, axis=0).min(axis=2))

    view = observations[1].view
    noise = observations[1].noise
    power = noise.power @ view.pooling
    mean = np.log(power.mean(axis=1))
    # As trained: over the bands that every rate has.
    shape = mean - mean[:, :24].mean(axis=1, keepdims=True)
    unevenness = np.arcsinh(mean - np.log(power).mean(axis=1))  # of the channels
    middle += [
        shape.clip(-_SHAPE_NEPERS, _SHAPE_NEPERS)[noise.section] / _UNIT_NEPERS,
        unevenness[noise.section],
    ]
    return np.stack(long, axis=2, dtype=np.float32), np.stack(middle, axis=2, dtype=np.float32)


def _pooled(view: View, cells: CellFeatures, band_level: Array) -> list[Array]:
    ripple = cells.level - cells.wide
    own = (cells.level, cells.held, cells.lasting, cells.coherent, cells.steadiness, cells.doubt)
    return [
        band_level,
        *(feature @ view.pooling for feature in (*own, ripple * cells.comb, ripple * ripple)),
    ]


def _level(ratio: Array) -> Array:
    level = ratio.clip(0, 1e6)
    level += np.float32(0.01)
    return np.divide(np.log(level, out=level), _UNIT_NEPERS, out=level)


def _comb(level: Array, view: View) -> Array:
    """Regenerate harmonics from the cepstrum's sharpened peaks, over the cells that are single bins."""
    single = view.single_cells
    size = dsp.fast_size(2 * single)
    peaks = level[:, :single].clip(0, np.inf)
    # NumPy would take real ones as float64.
    sharpened = (peaks - dsp.smooth(peaks, 1, 25)).astype(np.complex64)
    cepstrum = np.fft.irfft(sharpened, size).clip(0, np.inf)
    squares = cepstrum * cepstrum
    cepstrum *= squares / (squares.max(axis=1, keepdims=True) + dsp.TINY)
    comb = np.zeros_like(level)
    comb[:, :single] = (
        np.fft.rfft(cepstrum * np.float32(size), norm="forward").real[:, :single] * _UNIT_NEPERS
    )
    return comb


def _ratio(view: View, spectra: Array, noise: Noise) -> Array:
    """Average each channel's power over its own noise, so that a quiet channel counts for more."""
    ratio = np.zeros((len(spectra), len(view.cells.hz)), np.float32)
    weights = 1 / (noise.power * noise.power.shape[1])
    line = np.empty(spectra.shape[2], np.float32)
    _add_powers(spectra, view.cells.edges, view.single_cells, weights, noise.section, line, ratio)
    return ratio.clip(0, _HUGE_RATIO, out=ratio)


def _phase_features(view: View, spectra: Array, noise: Noise) -> tuple[Array, Array]:
    """Return the features `coherent` and `steadiness`."""
    *parts, steadiness = out = np.empty((3, len(spectra), len(view.cells.hz)), np.float32)
    _phases(
        spectra,
        view.cells.edges,
        view.single_cells,
        np.empty((4, spectra.shape[2]), np.float32),
        out,
    )
    scale = dsp.smooth(np.sqrt(noise.power[:, 0]) * np.sqrt(noise.power[:, -1]), 1, _NEAR[1])
    real, imaginary = (
        (dsp.smooth(p, *_NEAR) / scale[noise.section]).clip(-_HUGE_RATIO, _HUGE_RATIO)
        for p in parts
    )
    return _level(np.sqrt(real * real + imaginary * imaginary)), dsp.smooth(steadiness, *_STEADY)


@dsp.subroutine
def _gather(line: Array, edges: Array, single: int, cells: Array) -> None:
    """Average the bins of each cell. `cells` may be `line` itself."""
    for cell in range(single):
        cells[cell] = line[cell]
    for cell in range(single, len(edges) - 1):
        total = np.float32(0)
        for k in range(np.uintp(edges[cell]), np.uintp(edges[cell + 1])):
            total += line[k]
        cells[cell] = total / np.float32(edges[cell + 1] - edges[cell])


@dsp.loop
def _add_powers(
    spectra: Array,
    edges: Array,
    single: int,
    weights: Array,
    section: Array,
    line: Array,
    ratio: Array,
) -> None:
    for frame in range(len(spectra)):
        for channel in range(spectra.shape[1]):
            row = spectra[frame, channel]
            weight = weights[section[frame], channel]
            total = ratio[frame]
            for k in range(len(row)):
                line[k] = row[k].real * row[k].real + row[k].imag * row[k].imag
            _gather(line, edges, single, line)
            for cell in range(len(total)):
                total[cell] += line[cell] * weight[cell]


@dsp.loop
def _phases(spectra: Array, edges: Array, single: int, lines: Array, out: Array) -> None:
    """Fill in the two parts of the outer channels' cross spectrum, and the cosine of the phase's second difference."""
    a = lines[0]
    b = lines[1]
    c = lines[2]
    d = lines[3]
    for frame in range(len(spectra)):
        first = spectra[frame, 0]
        last = spectra[frame, spectra.shape[1] - 1]
        for k in range(len(a)):
            product = first[k] * last[k].conjugate()
            a[k] = product.real
            b[k] = product.imag
        _gather(a, edges, single, out[0, frame])
        _gather(b, edges, single, out[1, frame])

        lines[:] = 0
        for channel in range(spectra.shape[1]):
            _add_advance(spectra[max(frame - 1, 0), channel], spectra[frame, channel], a, b)
            _add_advance(
                spectra[frame, channel], spectra[min(frame + 1, len(spectra) - 1), channel], c, d
            )
        for k in range(len(a)):
            # Or the squares would leave float32.
            size = abs(a[k]) + abs(b[k]) + abs(c[k]) + abs(d[k]) + _TINY
            p = a[k] / size
            q = b[k] / size
            r = c[k] / size
            s = d[k] / size
            a[k] = np.float32(2) * (p * r + q * s) / (p * p + q * q + r * r + s * s + _TINY)
        _gather(a, edges, single, out[2, frame])


@dsp.subroutine
def _add_advance(earlier: Array, later: Array, real: Array, imaginary: Array) -> None:
    for k in range(len(real)):
        advance = later[k] * earlier[k].conjugate()
        real[k] += advance.real
        imaginary[k] += advance.imag
