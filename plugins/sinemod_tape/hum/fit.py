"""Least-squares fit of drifting hum: an amplitude for each harmonic, and one shared phase curve.

Every frame of every harmonic is weighted by how quiet the programme is there. So the hum is learned
in the gaps, and a note that passes over a harmonic is not taken for it.

Unless a docstring says otherwise, values and weights are shaped (channels, harmonics, frames).
"""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.hum.baseband import Baseband

LEAST_POWER = 1e-14
"""Keeps quotients finite in digital silence."""

_ITERATIONS = 6  # of the amplitudes, the weights and the phase in turn

# The weights.
_SILENT_SHARE = 1e-7  # a frame with less of the loudest frame's power is digital silence
_LOCAL_FRAMES = 9  # over which the local power is taken, and silence spreads
# So that no frame counts for too much, each local power is raised by this share of that quantile.
_FLOOR_SHARE = 0.3
_FLOOR_QUANTILE = 0.3

# The first guess at the drift.
_MOST_DRIFT = 0.015  # the share of the frequency by which it is followed to either side
_DRIFT_CANDIDATES = 241
_STRETCH_S = 1.5
_STRETCH_OVERLAP = 4
_STRETCH_FFT_SIZE = 512
_FRAMES_SHARING_NOISE = 4  # as many as overlap in a window
_STEP_NEPERS = 0.4  # the cost of moving by one candidate from one stretch to the next
_JUMP_NEPERS = 1e3  # the drift never jumps
_PATH_SMOOTHING = 5  # stretches

# The phase curve.
_KNOT_S = 0.15  # between its B-splines: close enough for wow of 3 Hz
# The regularisation weights that are tried, from wow to true mains.
_PENALTIES = (1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8)
_RIDGE = 1e-6  # keeps the equations solvable where no harmonic is heard

# An amplitude's variance is measured beside its line: this far, and in at least so many bins.
_LINE_BINS = 3
_BESIDE_HZ = 2.5
_FEWEST_BINS_BESIDE = 10
# A line's least power over that variance. Chance passes it less than once in a hundred.
_SIGNIFICANT = 5.0
# A line is a held note if its amplitude is so many times that of all but one of so many harmonics
# on either side. The lowest harmonics are exempt, since in hum they are often far the strongest.
_NOTE_RATIO = 3.0
_NEIGHBOURS = 6
_EXEMPT_HARMONICS = 3

# The hum fades out where the share of its amplitude that is heard falls between these.
_PRESENCE_RAMP = (0.1, 0.4)
_PRESENCE_FRAMES = 5
_SWITCH_NEPERS = 30.0  # the evidence, summed over frames, that hum was switched on or off
_MOST_NEPERS = 3  # of that evidence from one harmonic in one frame


class Fit(NamedTuple):
    """The hum in a `Baseband`."""

    phase: Array
    """The fundamental's lead over the steady frequency at each frame, in radians."""
    amplitude: Array
    """Complex, shaped (channels, harmonics). It is 0 for a harmonic that is not there."""
    presence: Array
    """For each frame, 1, or less where the recording is too quiet to hold this hum."""

    def values(self) -> Array:
        """Return the baseband values that this hum has, if it is fully present."""
        numbers = np.arange(1, self.amplitude.shape[1] + 1)
        return self.amplitude[:, :, None] * np.exp(1j * numbers[:, None] * self.phase)


class _Amplitudes(NamedTuple):
    """Complex amplitudes, shaped (channels, harmonics)."""

    plain: Array
    """The weighted means."""
    shrunk: Array
    """The means shrunk by their variance, and 0 for lines that are chance or a note."""


def fit_hum(band: Baseband, hz: float, guides: int, sounding: Array | None = None) -> Fit:
    """Fit hum to the demodulated harmonics of `hz`.

    Args:
        guides: The number of the lowest harmonics in which the drift is first sought.
        sounding: For hum that is switched on or off, whether each frame has it.
    """
    level = dsp.power(band.values).sum(axis=(0, 1))
    ignored = dsp.smooth(level < _SILENT_SHARE * level.max(), _LOCAL_FRAMES) > 0
    if sounding is not None:
        ignored |= ~sounding
    weights = _weights(band.values, ignored)
    phase = _first_phase(band, weights, hz, guides)

    values = band.levelled(phase).values
    numbers = band.numbers[:, None]
    basis = _spline_basis(band.time_s)
    for _ in range(_ITERATIONS):
        derotated = values * np.exp(-1j * numbers * phase)
        amplitudes = _amplitudes(derotated, weights, band.hop_s)
        weights = _weights(derotated - amplitudes.plain[:, :, None], ignored)
        phase = _better_phase(phase, derotated, amplitudes.shrunk, weights, basis)
    derotated = values * np.exp(-1j * numbers * phase)
    amplitude = _amplitudes(derotated, weights, band.hop_s).shrunk

    presence = _presence(values, amplitude)
    if sounding is not None:
        presence[~sounding] = 0
    return Fit(phase, amplitude, presence)


def sounding_frames(band: Baseband, fit: Fit) -> Array:
    """Find the frames in which switched hum sounds: where subtracting the fit makes it quieter."""
    before = dsp.power(band.values).sum(axis=0) + LEAST_POWER
    after = dsp.power(band.values - fit.values()).sum(axis=0) + LEAST_POWER
    by_harmonic = np.log(before / after).clip(-_MOST_NEPERS, _MOST_NEPERS)
    evidence = by_harmonic.sum(axis=0) / 2  # frames overlap, so that two tell as much as one
    off_and_on = np.column_stack([np.zeros_like(evidence), evidence])
    return dsp.best_path(off_and_on, step_cost=_SWITCH_NEPERS, jump_cost=_SWITCH_NEPERS) == 1


def _presence(values: Array, amplitude: Array) -> Array:
    """Return 1 for each frame that is loud enough to hold the hum, and less where that stops."""
    heard = np.minimum(np.abs(values) / (np.abs(amplitude[:, :, None]) + LEAST_POWER), 1)
    power = dsp.power(amplitude)
    mean_heard = np.einsum("ck,ckt->t", power, heard) / (power.sum() + LEAST_POWER**2)
    return np.interp(dsp.smooth(mean_heard, _PRESENCE_FRAMES), _PRESENCE_RAMP, (0, 1))


def _weights(residual: Array, ignored: Array) -> Array:
    """Return the inverse of the local power of what is not hum, and 0 in the `ignored` frames."""
    power = dsp.power(residual).reshape(-1, residual.shape[2])
    local = dsp.smooth(power, 1, _LOCAL_FRAMES).astype(float)
    counted = local if ignored.all() else local[:, ~ignored]
    usual = np.quantile(counted, _FLOOR_QUANTILE, axis=1, keepdims=True)
    weights = 1 / (local + _FLOOR_SHARE * usual + LEAST_POWER)
    weights[:, ignored] = 0
    return weights.reshape(residual.shape)


def _amplitudes(derotated: Array, weights: Array, hop_s: float) -> _Amplitudes:
    """Estimate each harmonic's amplitude as the weighted mean of its derotated values.

    That mean is bin 0 of their transform, and the bins just beside it show its variance.
    """
    total_weight = weights.sum(axis=2, keepdims=True) + LEAST_POWER
    spectrum = scipy.fft.fft(derotated * weights) / total_weight
    mean = spectrum[:, :, 0]

    offset_hz = np.abs(np.fft.fftfreq(derotated.shape[2], hop_s))
    near_bins = max(_LINE_BINS + _FEWEST_BINS_BESIDE, np.count_nonzero(offset_hz < _BESIDE_HZ))
    beside = np.argsort(offset_hz)[_LINE_BINS:near_bins]
    # The median of an exponential distribution is ln 2 times its mean.
    variance = np.median(dsp.power(spectrum[:, :, beside]), axis=2) / np.log(2)

    ratio = dsp.power(mean) / (variance + LEAST_POWER**2)
    is_hum = (ratio > _SIGNIFICANT) & ~_is_note(np.abs(mean))
    shrinkage = np.where(is_hum, 1 - 1 / np.maximum(ratio, 1), 0)
    return _Amplitudes(plain=mean, shrunk=mean * shrinkage)


def _is_note(level: Array) -> Array:
    """Tell which of the (channels, harmonics) levels tower over their neighbours, as a note's."""
    padded = np.pad(level, ((0, 0), (_NEIGHBOURS, _NEIGHBOURS)))
    around = sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=1)
    # The line itself may be the highest, and one neighbour the next.
    third_highest = np.sort(around)[:, :, -3]
    is_note = level > _NOTE_RATIO * third_highest
    is_note[:, :_EXEMPT_HARMONICS] = False
    return is_note


def _first_phase(band: Baseband, weights: Array, hz: float, guides: int) -> Array:
    """Guess the phase at each frame, from the lowest `guides` harmonics.

    It follows the frequency at which short stretches of those harmonics add up best.
    """
    frames = len(band.time_s)
    length = min(frames, int(_STRETCH_S / band.hop_s))
    stretch_count = 1 + _STRETCH_OVERLAP * frames // length
    starts = np.unique(np.linspace(0, frames - length, stretch_count).astype(int))
    stretches = starts[:, None] + np.arange(length)

    # Each stretch's spectrum over that of its noise, as (channels, harmonics, stretches, bins).
    weighted = (band.values * weights)[:, :guides, stretches].astype(np.complex64)
    power = dsp.power(scipy.fft.fft(weighted, _STRETCH_FFT_SIZE))
    total_weight = weights[:, :guides, stretches].sum(axis=3, keepdims=True)
    power /= total_weight * _FRAMES_SHARING_NOISE + LEAST_POWER

    candidates_hz = np.linspace(-_MOST_DRIFT, _MOST_DRIFT, _DRIFT_CANDIDATES) * hz
    harmonics_hz = np.outer(band.numbers[:guides], candidates_hz)
    bins = np.rint(harmonics_hz * band.hop_s * _STRETCH_FFT_SIZE).astype(int) % _STRETCH_FFT_SIZE
    at_candidates = np.take_along_axis(power.sum(axis=0), bins[:, None, :], axis=2)
    scores = np.log1p(at_candidates).sum(axis=0)
    path = dsp.best_path(scores, step_cost=_STEP_NEPERS, jump_cost=_JUMP_NEPERS)

    path_hz = dsp.smooth(candidates_hz[path], _PATH_SMOOTHING)
    offset_hz = np.interp(band.time_s, band.time_s[stretches].mean(axis=1), path_hz)
    return 2 * np.pi * np.cumsum(offset_hz) * band.hop_s


def _spline_basis(time_s: Array) -> Array:
    """Return quadratic B-splines, shaped (frames, splines).

    One is centred on each step of `_KNOT_S`, and one beyond each end.
    """
    place = (time_s - time_s[0]) / _KNOT_S
    knots = np.arange(-2.5, np.ceil(place[-1]) + 3)
    return scipy.interpolate.BSpline.design_matrix(place, knots, k=2).toarray()


def _better_phase(
    phase: Array, derotated: Array, amplitude: Array, weights: Array, basis: Array
) -> Array:
    """Improve the phase by a Gauss-Newton step for a penalised spline (P-spline).

    Of the `_PENALTIES`, it takes the one with the highest marginal likelihood.
    """
    numbers = np.arange(1, derotated.shape[1] + 1)
    # Frames overlap so that about two tell as much as one, which cancels the 2 of a complex
    # variance.
    quadrature = (derotated * amplitude.conj()[:, :, None]).imag
    gradient = np.einsum("k,ckt->t", numbers, weights * quadrature)
    information = np.einsum("ck,ckt->t", np.square(np.abs(amplitude) * numbers), weights) + _RIDGE
    normal = (basis.T * information) @ basis
    target = basis.T @ (information * phase + gradient)

    identity = np.eye(len(normal))
    # The third difference is 0 for a frequency that drifts steadily.
    differences = np.diff(identity, 3, axis=0)
    best_evidence = -np.inf
    best_phase = phase
    for penalty in _PENALTIES:
        system = normal + penalty * differences.T @ differences + _RIDGE * identity
        coefficients = np.linalg.solve(system, target)
        _, log_determinant = np.linalg.slogdet(system)
        evidence = target @ coefficients - log_determinant + len(differences) * np.log(penalty)
        if evidence > best_evidence:
            best_evidence = evidence
            best_phase = basis @ coefficients
    return best_phase
