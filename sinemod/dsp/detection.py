"""How many sinusoids a stretch holds, if any.

Within this module, frequencies are in cycles per sample.
"""

import numpy as np

from sinemod.dsp.fitting import Sinusoids, as_sinusoids, checked_samples
from sinemod.dsp.jit import Array
from sinemod.dsp.least_squares import FULL_STEPS, Fit, Problem
from sinemod.dsp.whitening import noise_spectrum

_ROUNDS = 24  # two for each 10 dB of the default range
_SAMPLES_PER_SINUSOID = 8  # each has three parameters, and the noise must be measured too
_HANN_MEAN_SQUARE = 3 / 8

# Peaks that are within 10 dB of the highest, and four bins apart, are no side lobes of each other.
_ROUND_POWER_RATIO = 10
_APART_BINS = 4
_MOST_CANDIDATES = 200  # in one round, which bounds the time spent on comparing them

_FEW_SINUSOIDS = 8  # with fewer, the fit runs to its end, and one may be split in two
# Steps of Levenberg-Marquardt for fits that a later round will refine further.
_QUICK_STEPS = 8
_STEPS_AFTER_MERGING = 4

_CLOSE_BINS = 2  # sinusoids this close share a main lobe
_SPLIT_BINS = 0.25  # the halves of a split sinusoid begin this far to either side
# Sinusoids cancel if their powers add up to this many times the power of their sum. Two real tones
# half a bin apart reach 2.75.
_CANCELLING_RATIO = 5
_SKIRT_HALF_WIDTH_BINS = 3


def find_sinusoids(
    samples: Array, rate: float, *, odds: float = 30.0, most: int = 64, range_db: float = 120.0
) -> Sinusoids:
    """Find and measure the sinusoids in coloured noise. The result may be empty.

    Sinusoids are added while the Bayes factor for one more passes `odds`, and all are refined
    together each time. The noise's spectrum is measured again from what they leave. A constant
    offset is ignored. A partial that swells or decays is one sinusoid at its mean amplitude, or a
    few close ones, and its standard errors are too small.

    Args:
        samples: One channel.
        rate: In Hz.
        odds: How many times likelier the samples must be with a sinusoid than without it.
        most: The strongest are found first, up to this many.
        range_db: Sinusoids this far below the whole are taken for rounding errors.

    Returns:
        The sinusoids in order of frequency, with their standard errors.

    >>> time = np.arange(1000) / 8000
    >>> noise = np.random.default_rng(0).normal(0, 0.001, 1000)
    >>> tones = np.cos(2 * np.pi * 440 * time) + np.sin(2 * np.pi * 444 * time)
    >>> find_sinusoids(tones + noise, 8000).frequency_hz.round(1)
    array([440., 444.])
    """
    samples = checked_samples(samples)
    samples = samples - samples.mean()
    length = len(samples)
    most = min(most, length // _SAMPLES_PER_SINUSOID)
    threshold = _detection_threshold(length, odds)
    # In noise of this variance, a sinusoid `range_db` below the whole just reaches the threshold.
    faintest_energy = length * np.mean(np.square(samples)) * 10 ** (-range_db / 10)
    least_noise = faintest_energy / (2 * threshold) + 1e-200  # above 0, even in silence

    def problem_in_noise_of(residual: Array) -> Problem:
        return Problem(samples, np.maximum(noise_spectrum(residual), least_noise), ignore_dc=True)

    # Until the sinusoids are subtracted, only a taper keeps their leakage from passing for noise.
    problem = problem_in_noise_of(samples * np.hanning(length) / np.sqrt(_HANN_MEAN_SQUARE))
    fit = problem.linear(np.zeros(0))
    unsteady: list[float] = []
    for _ in range(_ROUNDS):
        candidates = _candidates(problem, fit, unsteady, threshold)[: most - len(fit.frequency)]
        if not len(candidates):
            break
        trial = _with_candidates(problem, fit, candidates)
        if fit.misfit - trial.misfit < 2 * threshold:
            break
        steady, merged = _merge_cancelling(trial, length)
        unsteady += merged
        problem = problem_in_noise_of(trial.residual)
        if merged:
            fit = problem.refined(np.r_[steady, merged], _STEPS_AFTER_MERGING)
        else:
            fit = problem.linear(steady)
    fit = _pruned(problem, problem.refined(fit.frequency), threshold)
    return as_sinusoids(problem, fit, rate, free_frequency=True)


def _detection_threshold(length: int, odds: float) -> float:
    """Return the periodogram's height, over the noise, at which the Bayes factor reaches the odds.

    The factor is `exp(height)`, less Occam's penalties: `1 + height` for an amplitude and phase
    whose prior is as wide as the sinusoid, and `length` for a frequency that might have been
    anywhere. Fitting a sinusoid of this height lowers the misfit by twice the height.
    """
    height = 10.0
    for _ in range(5):  # a fixed-point iteration, which gains a digit each time
        height = np.log(odds * length * (1 + height))
    return float(height)


def _candidates(problem: Problem, fit: Fit, unsteady: list[float], threshold: float) -> Array:
    """Find the frequencies of the strongest significant peaks in the residual, strongest first.

    Going by power, a sinusoid always comes before its own side lobes.
    """
    length = len(problem.samples)
    frequency, power, noise = problem.periodogram(fit.residual - fit.residual.mean())
    floor = noise + _skirts(frequency, power, unsteady, length)
    is_maximum = (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    is_peak = is_maximum & (power > threshold * floor)
    least_power = power[is_peak].max(initial=0) / _ROUND_POWER_RATIO
    peaks = np.flatnonzero(is_peak & (power > least_power))
    strongest_first = peaks[np.argsort(-power[peaks])[:_MOST_CANDIDATES]]

    candidates: list[float] = []
    for peak in frequency[strongest_first]:
        if all(abs(peak - stronger) * length > _APART_BINS for stronger in candidates):
            candidates.append(peak)
    return np.array(candidates)


def _skirts(frequency: Array, power: Array, unsteady: list[float], length: int) -> Array:
    """Estimate the power that unsteady partials leave around themselves, as a Lorentzian each.

    In the search for more sinusoids, that power counts as noise.
    """
    skirts = np.zeros(len(frequency))
    for centre in unsteady:
        squared_distance = np.square((frequency - centre) * length / _SKIRT_HALF_WIDTH_BINS)
        skirts += power[squared_distance < 1].max(initial=0) / (1 + squared_distance)
    return skirts


def _with_candidates(problem: Problem, fit: Fit, candidates: Array) -> Fit:
    """Add the candidates to the fit, and refine all of its sinusoids.

    A peak beside a fitted sinusoid may mean that the sinusoid is really two. So for the strongest
    candidate a split is tried as well, and the better fit is returned.
    """
    length = len(problem.samples)
    count = len(fit.frequency)
    steps = FULL_STEPS if count < _FEW_SINUSOIDS else _QUICK_STEPS
    added = problem.refined(np.r_[fit.frequency, candidates], steps)
    if not 0 < count < _FEW_SINUSOIDS:
        return added
    distance_bins = np.abs(fit.frequency - candidates[0]) * length
    nearest = distance_bins.argmin()
    if distance_bins[nearest] >= _CLOSE_BINS:
        return added
    halves = fit.frequency[nearest] + np.array([-_SPLIT_BINS, _SPLIT_BINS]) / length
    unsplit = np.delete(fit.frequency, nearest)
    split = problem.refined(np.r_[unsplit, halves.clip(0, 0.5), candidates[1:]])
    return split if split.misfit < added.misfit else added


def _merge_cancelling(fit: Fit, length: int) -> tuple[Array, list[float]]:
    """Merge close sinusoids that mostly cancel, since they only draw one partial's envelope.

    Returns:
        The frequencies of the steady sinusoids, and one frequency for each merged cluster.
    """
    order = np.argsort(fit.frequency)
    bins = fit.frequency[order] * length
    cosine, sine = fit.weights.reshape(2, -1)
    phasors = (cosine - 1j * sine)[order]
    cluster_starts = np.flatnonzero(np.diff(bins) > _CLOSE_BINS) + 1

    steady: list[float] = []
    merged: list[float] = []
    for cluster in np.split(np.arange(len(bins)), cluster_starts):
        power = np.square(np.abs(phasors[cluster]))
        correlation = np.sinc(bins[cluster, None] - bins[cluster])
        power_of_sum = (phasors[cluster].conj() @ correlation @ phasors[cluster]).real
        if power.sum() > _CANCELLING_RATIO * power_of_sum:
            merged.append(float(np.average(bins[cluster], weights=power) / length))
        else:
            steady.extend(bins[cluster] / length)
    return np.array(steady), merged


def _pruned(problem: Problem, fit: Fit, threshold: float) -> Fit:
    """Drop sinusoids that later ones have made needless, the least significant first."""
    while count := len(fit.frequency):
        variance = np.diag(problem.covariance(fit, free_frequency=False))
        significance = (np.square(fit.weights) / variance).reshape(2, count).sum(axis=0)
        trial = problem.refined(np.delete(fit.frequency, significance.argmin()), _QUICK_STEPS)
        if trial.misfit - fit.misfit > 2 * threshold:
            break
        fit = trial
    return fit
