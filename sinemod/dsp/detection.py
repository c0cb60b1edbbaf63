"""How many sinusoids a stretch holds, if any."""

import numpy as np

from sinemod.dsp.fitting import Fit, Problem, Sinusoids, checked
from sinemod.dsp.jit import Array
from sinemod.dsp.whitening import noise_spectrum

_FEW = 8  # sinusoids: with fewer, the fit runs to its end, and one may be split in two
_QUICK_STEPS = 8  # of Levenberg-Marquardt
_CLOSE_BINS = 2  # sinusoids this close share a main lobe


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
    samples = checked(samples)
    samples = samples - samples.mean()
    needed = _needed_height(len(samples), odds)
    least_noise = (
        len(samples) * np.mean(np.square(samples)) * 10 ** (-range_db / 10) / (2 * needed) + 1e-200
    )
    # Each has three parameters, and the noise must be measured too.
    most = min(most, len(samples) // 8)

    def whitened(residual: Array) -> Problem:
        return Problem(samples, np.maximum(noise_spectrum(residual), least_noise), ignore_dc=True)

    # Until the sinusoids are subtracted, only a taper keeps their leakage from passing for noise.
    # 3/8 is the window's mean square.
    problem = whitened(samples * np.hanning(len(samples)) / np.sqrt(3 / 8))
    fit = problem.linear(np.zeros(0))
    unsteady: list[float] = []
    for _ in range(24):  # two rounds for each 10 dB of the default range
        cycles, power, floor = problem.periodogram(fit.residual - fit.residual.mean())
        floor += _skirts(cycles, power, unsteady, len(samples))
        fresh = _standing_out(cycles, power, power > needed * floor, len(samples))
        if not len(fresh := fresh[: most - len(fit.cycles)]):
            break
        trial = _with_more(problem, fit, fresh)
        if fit.misfit - trial.misfit < 2 * needed:
            break
        steady, merged = _without_cancelling(trial, len(samples))
        unsteady += merged
        problem = whitened(trial.residual)
        fit = problem.refined(np.r_[steady, merged], steps=4) if merged else problem.linear(steady)
    return problem.report(_pruned(problem, problem.refined(fit.cycles), needed), rate, free=True)


def _needed_height(length: int, odds: float) -> float:
    """Return the periodogram's height, over the noise, at which the Bayes factor reaches the odds.

    The factor is `exp(height)`, less Occam's penalties: `1 + height` for an amplitude and phase
    whose prior is as wide as the sinusoid, and `length` for a frequency that might have been
    anywhere.
    """
    height = 10.0
    for _ in range(5):  # a fixed-point iteration, which gains a digit each time
        height = np.log(odds * length * (1 + height))
    return float(height)


def _standing_out(cycles: Array, power: Array, significant: Array, length: int) -> Array:
    """Find the strongest significant peaks. Going by power, a sinusoid always comes before its own side lobes."""
    chosen: list[float] = []
    significant &= (power >= np.roll(power, 1)) & (power >= np.roll(power, -1))
    # Peaks within 10 dB of the highest, and four bins apart, are no side lobes of each other.
    tops = np.flatnonzero(significant & (power > power[significant].max(initial=0) / 10))
    for top in cycles[tops[np.argsort(-power[tops])[:200]]]:
        if all(abs(top - other) * length > 4 for other in chosen):
            chosen.append(top)
    return np.array(chosen)


def _with_more(problem: Problem, fit: Fit, fresh: Array) -> Fit:
    """Fit these sinusoids too. What is left beside one may mean that it is really two, which is tried as well."""
    trials = [
        problem.refined(
            np.r_[fit.cycles, fresh], steps=60 if len(fit.cycles) < _FEW else _QUICK_STEPS
        )
    ]
    apart = np.abs(fit.cycles - fresh[0]) * len(problem.samples)
    if 0 < len(apart) < _FEW and apart.min() < _CLOSE_BINS:
        halves = fit.cycles[apart.argmin()] + np.array([-0.25, 0.25]) / len(problem.samples)
        trials.append(
            problem.refined(
                np.r_[np.delete(fit.cycles, apart.argmin()), halves.clip(0, 0.5), fresh[1:]]
            )
        )
    return min(trials, key=lambda trial: trial.misfit)


def _without_cancelling(fit: Fit, length: int) -> tuple[Array, list[float]]:
    """Merge close sinusoids that mostly cancel, as they draw one partial's envelope. Return the others, and those."""
    order = np.argsort(fit.cycles)
    bins = fit.cycles[order] * length
    phasors = ([1, -1j] @ fit.weights.reshape(2, -1))[order]
    steady = []
    merged = []
    for rows in np.split(np.arange(len(bins)), np.flatnonzero(np.diff(bins) > _CLOSE_BINS) + 1):
        power = np.square(np.abs(phasors[rows]))
        together = (
            phasors[rows].conj() @ np.sinc(bins[rows, None] - bins[rows]) @ phasors[rows]
        ).real
        if power.sum() > 5 * together:  # two tones half a bin apart reach 2.75
            merged.append(float(np.average(bins[rows], weights=power) / length))
        else:
            steady.append(bins[rows] / length)
    return np.concatenate([[], *steady]), merged


def _skirts(cycles: Array, power: Array, unsteady: list[float], length: int) -> Array:
    """Estimate what unsteady partials leave around themselves, which counts as noise in the search for more."""
    skirts = np.zeros(len(cycles))
    for centre in unsteady:
        # A Lorentzian with a half width of three bins.
        distance = np.square((cycles - centre) * length / 3)
        skirts += power[distance < 1].max(initial=0) / (1 + distance)
    return skirts


def _pruned(problem: Problem, fit: Fit, needed: float) -> Fit:
    """Drop sinusoids that later ones have made needless."""
    while count := len(fit.cycles):
        variance = np.diag(problem.covariance(fit, free=False))
        weakest = (np.square(fit.weights) / variance).reshape(2, count).sum(axis=0).argmin()
        trial = problem.refined(np.delete(fit.cycles, weakest), _QUICK_STEPS)
        if trial.misfit - fit.misfit > 2 * needed:
            break
        fit = trial
    return fit
