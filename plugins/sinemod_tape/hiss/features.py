"""The suppressor's features of each cell and band.

Levels are relative to the noise, so the volume does not matter. The network was trained with the
numbers below and with the features in this order, so a change to either needs new weights.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sinemod import Audio, NoiseProfile, dsp
from sinemod.dsp import Array
from sinemod_tape.hiss.cells import HUGE_RATIO, measure_phases, power_over_noise
from sinemod_tape.hiss.views import SHORT_FRAMES, Noise, View, views

# A level is the logarithm of a power over the noise's, in this unit, from -20 dB to 60 dB.
_UNIT_NEPERS = np.float32(3)
_LEAST_RATIO = np.float32(0.01)
_MOST_RATIO = 1e6
_SHAPE_LIMIT_NEPERS = 14  # of the noise's shape: about 60 dB
_COMMON_BANDS = 24  # the lowest bands, which every sample rate has

# The (frames, cells) of the neighbourhoods.
_NEAR = (3, 3)
_SUSTAINED = (7, 1)
_WIDE = (5, 11)
_STEADY = (5, 1)
_ENVELOPE_CELLS = 25  # of the envelope that is taken from a spectrum, to leave its peaks
# Middle frames: a band's level is smoothed over the first, and its minimum is tracked over the
# second, which is about a second.
_FLOOR_SMOOTHING_FRAMES = 5
_FLOOR_FRAMES = 45


class CellFeatures(NamedTuple):
    """The features of the noisy sound, each shaped (frames, cells)."""

    level: Array
    near: Array
    """The level of the cell and its next neighbours."""
    sustained: Array
    """The level over a few frames."""
    wide: Array
    """The mean level of a wide neighbourhood."""
    lasting: Array
    """The mean level over the view's `lasting_frames`."""
    coherent: Array
    """The level of what the channels have in common."""
    steadiness: Array
    """How evenly the phase advances, as a partial's does and the noise's does not."""
    comb: Array
    """Where the frame's other peaks say that a harmonic should lie."""
    noise_shape: Array
    """The noise over that of its band, which shows its lines."""
    uncertainty: Array
    """How far the noise may lie above what is sure."""


class ResidualFeatures(NamedTuple):
    """The levels of what the filters with longer windows have left, each shaped (frames, cells)."""

    level: Array
    near: Array
    prior: Array
    """The log odds of a plain Wiener filter, to which the network adds."""


class BandFeatures(NamedTuple):
    """The features at the long and at the middle frames, each shaped (frames, bands, features)."""

    long: Array
    middle: Array


class Observation(NamedTuple):
    """What one view shows of the noisy sound."""

    view: View
    noise: Noise
    cells: CellFeatures
    spectra: Array | None
    """Only the first view has them. Its filter works on this sound, the others on what is left."""

    def part(self, rows: slice) -> "Observation":
        """Select some of the frames."""
        noise = self.noise._replace(section=self.noise.section[rows])
        cells = CellFeatures(*(feature[rows] for feature in self.cells))
        spectra = None if self.spectra is None else self.spectra[rows]
        return Observation(self.view, noise, cells, spectra)


def observe(audio: Audio, profile: NoiseProfile) -> tuple[list[Observation], BandFeatures]:
    """Return what each view shows of its cells, and the features of the bands."""
    observations = []
    band_levels = []
    for index, view in enumerate(views(audio.rate)):
        noise = view.noise(profile, audio)
        spectra = view.frames(audio).values
        cells, band_level = _cell_features(view, spectra, noise)
        observations.append(Observation(view, noise, cells, spectra if index == 0 else None))
        band_levels.append(band_level)
    return observations, _band_features(observations, band_levels)


def residual_features(view: View, spectra: Array, noise: Noise) -> ResidualFeatures:
    """Describe the (frames, channels, bins) spectra of the sound that a view's filter is given."""
    ratio = power_over_noise(view, spectra, noise)
    near = dsp.smooth(ratio, *_NEAR)
    return ResidualFeatures(_level(ratio), _level(near), prior=np.log(1 + near))


def stacked(cells: CellFeatures, residual: ResidualFeatures, rows: slice) -> Array:
    """Stack some frames' features, and the levels of each cell's four neighbours.

    The result is the input of the perceptron, shaped (features, frames, cells).
    """
    level = cells.level
    frames = np.arange(len(level))[rows]
    columns = np.arange(level.shape[1])
    planes = [feature[rows] for feature in (*cells, residual.level, residual.near)]
    planes += [level.take(frames + step, axis=0, mode="clip") for step in (-1, 1)]
    planes += [level[rows].take(columns + step, axis=1, mode="clip") for step in (-1, 1)]
    return np.stack(planes)


def _level(ratio: Array) -> Array:
    """Turn powers over the noise's into levels. It makes just one new array, for speed."""
    level = ratio.clip(0, _MOST_RATIO)
    level += _LEAST_RATIO
    np.log(level, out=level)
    level /= _UNIT_NEPERS
    return level


def _cell_features(view: View, spectra: Array, noise: Noise) -> tuple[CellFeatures, Array]:
    """Return the features of (frames, channels, bins) spectra, and the (frames, bands) levels."""
    ratio = power_over_noise(view, spectra, noise)
    coherent, steadiness = _phase_features(view, spectra, noise)
    level = _level(ratio)
    cells = CellFeatures(
        level,
        near=_level(dsp.smooth(ratio, *_NEAR)),
        sustained=_level(dsp.smooth(ratio, *_SUSTAINED)),
        wide=dsp.smooth(level, *_WIDE),
        lasting=dsp.smooth(level, view.lasting_frames),
        coherent=coherent,
        steadiness=steadiness,
        comb=_comb(level, view),
        noise_shape=_noise_shape(view, noise)[noise.section],
        uncertainty=np.arcsinh(noise.uncertainty)[noise.section],
    )
    return cells, _level(ratio @ view.pooling)


def _noise_shape(view: View, noise: Noise) -> Array:
    """Return the level of each cell's noise over that of its band, shaped (sections, cells)."""
    power = noise.power.mean(axis=1)
    envelope = power @ view.pooling @ view.spreading
    shape = np.log(power / envelope).clip(min=-_SHAPE_LIMIT_NEPERS) / _UNIT_NEPERS
    return shape.astype(np.float32)


def _phase_features(view: View, spectra: Array, noise: Noise) -> tuple[Array, Array]:
    """Return the features `coherent` and `steadiness` of (frames, channels, bins) spectra."""
    phases = measure_phases(view, spectra)
    cross_noise = np.sqrt(noise.power[:, 0]) * np.sqrt(noise.power[:, -1])
    _, near_cells = _NEAR
    near_noise = dsp.smooth(cross_noise, 1, near_cells)

    def over_noise(cross: Array) -> Array:
        ratio = dsp.smooth(cross, *_NEAR) / near_noise[noise.section]
        return ratio.clip(-HUGE_RATIO, HUGE_RATIO)

    real = over_noise(phases.cross_real)
    imaginary = over_noise(phases.cross_imaginary)
    coherent = _level(np.sqrt(real * real + imaginary * imaginary))
    return coherent, dsp.smooth(phases.steadiness, *_STEADY)


def _comb(level: Array, view: View) -> Array:
    """Regenerate the harmonics of (frames, cells) levels from their cepstrum's sharpened peaks.

    Only the cells that are single bins are evenly spaced, so the others get 0.
    """
    single = view.single_cells
    size = dsp.fast_size(2 * single)
    above_noise = level[:, :single].clip(0, np.inf)
    ripple = above_noise - dsp.smooth(above_noise, 1, _ENVELOPE_CELLS)
    # NumPy would transform real input as float64.
    cepstrum = np.fft.irfft(ripple.astype(np.complex64), size).clip(0, np.inf)
    squares = cepstrum * cepstrum
    cepstrum *= squares / (squares.max(axis=1, keepdims=True) + dsp.TINY)
    harmonics = np.fft.rfft(cepstrum * np.float32(size), norm="forward").real
    comb = np.zeros_like(level)
    comb[:, :single] = harmonics[:, :single] * _UNIT_NEPERS
    return comb


def _band_features(observations: list[Observation], band_levels: list[Array]) -> BandFeatures:
    """Gather the bands' features from the three views and their (frames, bands) levels.

    The short view has no input of its own to the network. Its levels join the middle frames.
    """
    long, middle, short = observations
    long_level, middle_level, short_level = band_levels
    long_columns = [long_level, *_pooled_features(long)]
    middle_columns = [middle_level, *_pooled_features(middle)]
    for level in (short_level, short.cells.level @ short.view.pooling):
        middle_columns += [level[part::SHORT_FRAMES] for part in range(SHORT_FRAMES)]
    middle_columns.append(_running_floor(middle_level))
    middle_columns += _band_noise_features(middle)
    return BandFeatures(
        long=np.stack(long_columns, axis=2, dtype=np.float32),
        middle=np.stack(middle_columns, axis=2, dtype=np.float32),
    )


def _pooled_features(observation: Observation) -> list[Array]:
    """Average the cells' features over each band. The results are shaped (frames, bands)."""
    cells = observation.cells
    ripple = cells.level - cells.wide
    features = (
        cells.level,
        cells.sustained,
        cells.lasting,
        cells.coherent,
        cells.steadiness,
        cells.uncertainty,
        ripple * cells.comb,  # how harmonic the ripple is
        ripple * ripple,
    )
    return [feature @ observation.view.pooling for feature in features]


def _running_floor(band_level: Array) -> Array:
    """Track the minimum of (frames, bands) levels over about a second."""
    smoothed = dsp.smooth(band_level, _FLOOR_SMOOTHING_FRAMES)
    reach = _FLOOR_FRAMES // 2
    padded = np.pad(smoothed, ((reach, reach), (0, 0)), "edge")
    return sliding_window_view(padded, _FLOOR_FRAMES, axis=0).min(axis=2)


def _band_noise_features(observation: Observation) -> list[Array]:
    """Return the noise's spectral shape, and how unlike its channels are, as (frames, bands)."""
    noise = observation.noise
    power = noise.power @ observation.view.pooling
    log_power = np.log(power.mean(axis=1))
    shape = log_power - log_power[:, :_COMMON_BANDS].mean(axis=1, keepdims=True)
    shape = shape.clip(-_SHAPE_LIMIT_NEPERS, _SHAPE_LIMIT_NEPERS) / _UNIT_NEPERS
    unevenness = np.arcsinh(log_power - np.log(power).mean(axis=1))
    return [shape[noise.section], unevenness[noise.section]]
