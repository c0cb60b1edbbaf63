"""Seeded Monte Carlo trials of the estimators.

python benchmarks/estimators.py --plot docs/images/bound.png
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sinemod import Audio, dsp
from sinemod_core import peaks, stft

RATE = 48_000
LENGTH = 1024
BIN_HZ = RATE / LENGTH
SNRS_DB = range(0, 61, 10)
Z_95 = 1.96  # standard errors on either side of a 95 % interval


class Accuracy(NamedTuple):
    """The RMS error of a frequency estimator, and its Cramér-Rao bound."""

    error_hz: float
    bound_hz: float


def tones(
    rng: Generator, frequencies_hz, snr_db: float, length: int = LENGTH
) -> tuple[np.ndarray, np.ndarray]:
    """Make unit cosines at random phases in white noise, and return the samples and the phases.

    `snr_db` is the ratio of each single tone to the noise.
    """
    phases = rng.uniform(-np.pi, np.pi, len(frequencies_hz))
    angles = 2 * np.pi * np.outer(np.arange(length), frequencies_hz) / RATE + phases
    return np.cos(angles).sum(axis=1) + rng.normal(0, noise_std(snr_db), length), phases


def noise_std(snr_db: float) -> float:
    """Find the standard deviation of a noise that lies `snr_db` below a unit cosine."""
    return np.sqrt(0.5) * 10 ** (-snr_db / 20)


def random_hz(rng: Generator, count: int) -> np.ndarray:
    """Draw frequencies that lie well away from 0 Hz and from the Nyquist frequency."""
    return rng.uniform(0.1, 0.4, count) * RATE


def accuracy(errors_hz: list[float], length: int, snr_db: float) -> Accuracy:
    """Set the errors of estimates from `length` samples beside their bound."""
    bound_hz, _, _ = dsp.cramer_rao(length, RATE, 1, noise_std(snr_db))
    return Accuracy(np.sqrt(np.mean(np.square(errors_hz))), bound_hz)


def ml_error(rng: Generator, snr_db: float, trials: int) -> Accuracy:
    """Measure the accuracy of the maximum-likelihood frequency of one tone."""
    errors_hz = []
    for hz in random_hz(rng, trials):
        samples, _ = tones(rng, [hz], snr_db)
        errors_hz.append(dsp.ml_frequency(samples, RATE).frequency_hz[0] - hz)
    return accuracy(errors_hz, LENGTH, snr_db)


def peaks_error(rng: Generator, snr_db: float, trials: int) -> Accuracy:
    """Measure the accuracy of the strongest peak that the default stages find in one tone."""
    inner_frame = 4  # lies wholly within the tone
    errors_hz = []
    for hz in random_hz(rng, trials):
        samples, _ = tones(rng, [hz], snr_db, 4 * LENGTH)
        all_peaks = peaks(stft(Audio(samples[:, None].astype(np.float32), RATE)))
        in_frame = all_peaks.take(all_peaks.frame == inner_frame)
        errors_hz.append(in_frame.frequency_hz[in_frame.amplitude.argmax()] - hz)
    return accuracy(errors_hz, in_frame.grid.window, snr_db)


def resolved(rng: Generator, trials: int) -> float:
    """Find how often two tones half a bin apart are both found within 0.05 bin, and no others."""
    successes = 0
    for low_hz in random_hz(rng, trials):
        true_hz = np.array([low_hz, low_hz + BIN_HZ / 2])
        samples, _ = tones(rng, true_hz, snr_db=40)
        estimated_hz = dsp.find_sinusoids(samples, RATE).frequency_hz
        if len(estimated_hz) == 2 and np.abs(estimated_hz - true_hz).max() < 0.05 * BIN_HZ:
            successes += 1
    return successes / trials


def silent(rng: Generator, slope: float, trials: int) -> float:
    """Find how often no sinusoid is found in noise whose power goes as frequency ** -slope."""
    size = 8 * LENGTH  # longer than the frame, so that the frame is not periodic
    shape = np.maximum(np.arange(size // 2 + 1), 1) ** (-slope / 2)
    is_empty = []
    for _ in range(trials):
        noise = np.fft.irfft(np.fft.rfft(rng.normal(size=size)) * shape)[:LENGTH]
        is_empty.append(len(dsp.find_sinusoids(noise, RATE)) == 0)
    return np.mean(is_empty)


def coverage(rng: Generator, trials: int) -> np.ndarray:
    """Find how often the 95 % intervals of frequency, amplitude and phase hold the truth."""
    inside = []
    for hz in random_hz(rng, trials):
        samples, (phase,) = tones(rng, [hz], snr_db=rng.uniform(0, 60))
        fit = dsp.find_sinusoids(samples, RATE)
        phase_error = np.angle(np.exp(1j * (fit.phase_rad - phase)))
        errors = np.array([fit.frequency_hz - hz, fit.amplitude - 1, phase_error])
        standard_errors = np.array([fit.frequency_std_hz, fit.amplitude_std, fit.phase_std_rad])
        is_inside = np.abs(errors) < Z_95 * standard_errors  # shaped (3, sinusoids)
        inside.append(is_inside[:, fit.amplitude.argmax()])
    return np.mean(inside, axis=0)


def stiffness_error(rng: Generator, trials: int) -> float:
    """Find the worst relative error of a string's inharmonicity coefficient B.

    Each trial has half a second of a decaying string, 40 dB above the noise.
    """
    numbers = np.arange(1, 13)
    time_s = np.arange(RATE // 2)[:, None] / RATE
    decay = np.exp(-numbers * time_s / 4)
    fundamentals_hz = rng.uniform(80, 500, trials)
    stiffnesses = 10 ** rng.uniform(-4, -3, trials)
    errors = []
    for f0, stiffness in zip(fundamentals_hz, stiffnesses, strict=True):
        hz = numbers * f0 * np.sqrt(1 + stiffness * numbers**2)
        phases = rng.uniform(0, 7, len(hz))
        partials = np.cos(2 * np.pi * hz * time_s + phases) * decay / numbers
        samples = partials.sum(axis=1) + rng.normal(0, noise_std(40), len(time_s))
        _, estimate = dsp.fit_string(dsp.find_sinusoids(samples, RATE, most=40))
        errors.append(estimate / stiffness - 1)
    return np.abs(errors).max()


def plot(curves: dict[str, np.ndarray], path: Path) -> None:
    """Draw two estimators' errors and bounds, each shaped (2, len(SNRS_DB)), into a file."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    axes = figure.add_subplot(
        xlabel="Signal to noise (dB)", ylabel="RMS frequency error (Hz)", yscale="log"
    )
    for (name, (error, bound)), colour in zip(curves.items(), ("C0", "C1"), strict=True):
        axes.plot(SNRS_DB, error, "o", color=colour, label=name)
        axes.plot(SNRS_DB, bound, color=colour, linewidth=1, label="its Cramér-Rao bound")
    axes.legend()
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--plot", type=Path, help="draw the errors against the bound")
    args = parser.parse_args()
    rng = np.random.default_rng(0)
    trials = args.trials
    estimators = {
        "ml_frequency, 1,024 samples": ml_error,
        "the peaks stage, 1,889 samples": peaks_error,
    }
    curves = {}
    for name, measure in estimators.items():
        curves[name] = np.array([measure(rng, snr_db, trials) for snr_db in SNRS_DB]).T
    for name, (error, bound) in curves.items():
        print(f"{name}: error over bound from 0 to 60 dB", (error / bound).round(2))
    print("two tones half a bin apart resolved", resolved(rng, trials))
    print("nothing found in white, pink noise", silent(rng, 0, trials), silent(rng, 1, trials))
    print("coverage of frequency, amplitude, phase", coverage(rng, trials))
    print("worst error of B", stiffness_error(rng, max(1, trials // 100)).round(5))
    if args.plot:
        plot(curves, args.plot)


if __name__ == "__main__":
    main()
