"""Least-squares fit of drifting hum: one phase curve that all harmonics share, and an amplitude for each.

Every frame of every harmonic is weighted by how quiet the programme is there. So the hum is learned
in the gaps, and a note that passes over a harmonic is not taken for it.
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.hum.baseband import Baseband

_LEAST_POWER = 1e-14  # for digital silence
_DRIFT = 0.015  # how far the frequency is followed from the one given
_KNOT_S = 0.15  # of the phase curve's B-splines: close enough for wow of 3 Hz
# The regularisation weights that are tried, from wow to true mains.
_PENALTIES = (1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8)
_RIDGE = 1e-6  # keeps the equations solvable where no harmonic is heard
# In power over the estimate's own variance; chance passes it less than once in a hundred.
_SIGNIFICANT = 5.0
# Harmonics on either side, and the lowest ones, which are often far the strongest.
_NEIGHBOURS = 6
_HUM_HARMONICS = 3
# A higher line whose amplitude is this far above all its neighbours but one is a held note.
_NOTE_RATIO = 3.0
_SWITCH_NEPERS = 30.0  # summed over frames: the evidence that hum was switched on or off


class Fit(NamedTuple):
    phase: Array
    """The fundamental's lead over the steady frequency at each frame, in radians."""
    amplitude: Array
    """Complex, shaped (channels, harmonics); 0 for those that are not there."""
    presence: Array
    """For each frame, 1, or less where the recording is too quiet to hold this hum."""


def fit_hum(band: Baseband, hz: float, guides: int, sounding: Array | None = None) -> Fit:
    """Fit the hum, seeking its drift first in the lowest `guides` harmonics. Frames not `sounding` have no hum."""
    values = band.values
    numbers = band.numbers[:, None]
    level = dsp.power(values).sum(axis=(0, 1))
    silent = dsp.smooth(level < 1e-7 * level.max(), 9) > 0
    if sounding is not None:
        silent |= ~sounding
    weights = _weights(values, silent)
    phase = _first_phase(band, weights, hz, guides)
    values = band.levelled(phase).values
    basis = _spline_basis(band.time_s)
    for _ in range(6):
        derotated = values * np.exp(-1j * numbers * phase)
        amplitude, shrunk = _amplitudes(derotated, weights, band.hop_s)
        weights = _weights(derotated - amplitude[:, :, None], silent)
        phase = _better_phase(phase, derotated, shrunk, weights, basis)
    derotated = values * np.exp(-1j * numbers * phase)
    amplitude = _amplitudes(derotated, weights, band.hop_s)[1]
    heard = np.minimum(np.abs(values) / (np.abs(amplitude[:, :, None]) + _LEAST_POWER), 1)
    share = dsp.power(amplitude)
    presence = np.einsum("ck,ckt->t", share, heard) / (share.sum() + _LEAST_POWER**2)
    # Where less of it is heard, the hum has stopped.
    presence = np.interp(dsp.smooth(presence, 5), (0.1, 0.4), (0, 1))
    return Fit(phase, amplitude, presence if sounding is None else presence * sounding)


def sounding_frames(band: Baseband, fit: Fit) -> Array:
    """Find where hum that is switched on or off sounds: in the frames that subtracting the fit makes quieter."""
    hum = fit.amplitude[:, :, None] * np.exp(1j * band.numbers[:, None] * fit.phase)
    before, after = (
        dsp.power(values).sum(axis=0) + _LEAST_POWER for values in (band.values, band.values - hum)
    )
    # Frames overlap so that two tell as much as one.
    gain = np.log(before / after).clip(-3, 3).sum(axis=0) / 2  # at most 3 nepers from each harmonic
    return (
        dsp.best_path(np.c_[0 * gain, gain], step_cost=_SWITCH_NEPERS, jump_cost=_SWITCH_NEPERS)
        == 1
    )


def _weights(rest: Array, silent: Array) -> Array:
    """Return the inverse of the local power of what is not hum. Digital silence has no say."""
    power = dsp.power(rest).reshape(-1, rest.shape[2])
    local = dsp.smooth(power, 1, 9).astype(float)
    usual = np.quantile(local if silent.all() else local[:, ~silent], 0.3, axis=1, keepdims=True)
    # No frame counts for too much.
    return (~silent / (local + 0.3 * usual + _LEAST_POWER)).reshape(rest.shape)


def _amplitudes(derotated: Array, weights: Array, hop_s: float) -> tuple[Array, Array]:
    """Return the weighted means, plain and shrunk by their variance, which the same mean shows just beside the line."""
    spectrum = scipy.fft.fft(derotated * weights) / (
        weights.sum(axis=2, keepdims=True) + _LEAST_POWER
    )
    offset_hz = np.abs(np.fft.fftfreq(derotated.shape[2], hop_s))
    # The first three are the line's own.
    beside = np.argsort(offset_hz)[3 : max(13, np.sum(offset_hz < 2.5))]
    variance = np.median(dsp.power(spectrum[:, :, beside]), axis=2) / np.log(2)
    mean = spectrum[:, :, 0]
    ratio = dsp.power(mean) / (variance + _LEAST_POWER**2)
    level = np.abs(mean)
    around = sliding_window_view(
        np.pad(level, ((0, 0), (_NEIGHBOURS,) * 2)), 2 * _NEIGHBOURS + 1, axis=1
    )
    # The line itself may be the highest, and one neighbour the next.
    rivals = np.sort(around)[:, :, -3]
    is_note = (level > _NOTE_RATIO * rivals) & (np.arange(level.shape[1]) >= _HUM_HARMONICS)
    return mean, mean * np.where((ratio > _SIGNIFICANT) & ~is_note, 1 - 1 / np.maximum(ratio, 1), 0)


def _first_phase(band: Baseband, weights: Array, hz: float, guides: int) -> Array:
    """Follow the frequency at which short stretches of the guiding harmonics add up best."""
    offsets_hz = np.linspace(-_DRIFT, _DRIFT, 241) * hz
    frames = len(band.time_s)
    size = 512
    length = min(frames, int(1.5 / band.hop_s))  # stretches of 1.5 s, which overlap fourfold
    starts = np.unique(np.linspace(0, frames - length, 1 + 4 * frames // length).astype(int))
    rows = starts[:, None] + np.arange(length)
    power = dsp.power(
        scipy.fft.fft((band.values * weights)[:, :guides, rows].astype(np.complex64), size)
    )
    # Four frames share their noise.
    power /= weights[:, :guides, rows].sum(axis=3, keepdims=True) * 4 + _LEAST_POWER
    bins = (
        np.rint(np.outer(band.numbers[:guides], offsets_hz) * band.hop_s * size).astype(int) % size
    )
    scores = np.log1p(np.take_along_axis(power.sum(axis=0), bins[:, None, :], axis=2)).sum(axis=0)
    path = dsp.best_path(scores, step_cost=0.4, jump_cost=1e3)  # in nepers; the drift never jumps
    offset_hz = np.interp(
        band.time_s, band.time_s[rows].mean(axis=1), dsp.smooth(offsets_hz[path], 5)
    )
    return 2 * np.pi * np.cumsum(offset_hz) * band.hop_s


def _spline_basis(time_s: Array) -> Array:
    """Return quadratic B-splines, shaped (frames, knots). One is centred on each step, and one beyond each end."""
    place = (time_s - time_s[0]) / _KNOT_S
    return scipy.interpolate.BSpline.design_matrix(
        place, np.arange(-2.5, np.ceil(place[-1]) + 3), k=2
    ).toarray()


def _better_phase(
    phase: Array, derotated: Array, amplitude: Array, weights: Array, basis: Array
) -> Array:
    """Take a Gauss-Newton step for a penalised spline (P-spline), with the penalty of highest marginal likelihood."""
    numbers = np.arange(1, derotated.shape[1] + 1)
    # Frames overlap so that about two tell as much as one, which cancels the 2 of a complex
    # variance.
    gradient = np.einsum(
        "k,ckt->t", numbers, weights * (derotated * amplitude.conj()[:, :, None]).imag
    )
    information = np.einsum("ck,ckt->t", np.square(np.abs(amplitude) * numbers), weights) + _RIDGE
    normal = (basis.T * information) @ basis
    target = basis.T @ (information * phase + gradient)
    # The third is 0 for a frequency that drifts steadily.
    differences = np.diff(np.eye(len(normal)), 3, axis=0)
    best = (-np.inf, phase)
    for penalty in _PENALTIES:
        system = normal + penalty * differences.T @ differences + _RIDGE * np.eye(len(normal))
        knots = np.linalg.solve(system, target)
        evidence = (
            target @ knots - np.linalg.slogdet(system)[1] + len(differences) * np.log(penalty)
        )
        if evidence > best[0]:
            best = evidence, basis @ knots
    return best[1]
