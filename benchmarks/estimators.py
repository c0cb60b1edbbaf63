"""Seeded Monte Carlo trials of the estimators: `python benchmarks/estimators.py --plot docs/images/bound.png`."""

import argparse
from pathlib import Path

import numpy as np

from sinemod import Audio, dsp
from sinemod_core import peaks, stft

RATE = 48_000
LENGTH = 1024
BIN_HZ = RATE / LENGTH
SNRS_DB = range(0, 61, 10)


def tones(rng, frequencies_hz, snr_db, length=LENGTH):
    """Unit cosines at random phases in white noise, and those phases. The ratio is each tone's own."""
    phases = rng.uniform(-np.pi, np.pi, len(frequencies_hz))
    clean = np.cos(2 * np.pi * np.outer(np.arange(length), frequencies_hz) / RATE + phases).sum(
        axis=1
    )
    return clean + rng.normal(0, noise_std(snr_db), length), phases


def noise_std(snr_db):
    return np.sqrt(0.5) * 10 ** (-snr_db / 20)


def ml_error(rng, snr_db, trials):
    """The RMS frequency error in Hz, and the bound."""
    truth = rng.uniform(0.1, 0.4, trials) * RATE
    found = [dsp.ml_frequency(tones(rng, [hz], snr_db)[0], RATE).frequency_hz[0] for hz in truth]
    return np.sqrt(np.mean((found - truth) ** 2)), dsp.cramer_rao(
        LENGTH, RATE, 1, noise_std(snr_db)
    )[0]


def peaks_error(rng, snr_db, trials):
    """The same for the strongest peak of the default stages, in a frame that lies wholly within the tone."""
    errors = []
    for hz in rng.uniform(0.1, 0.4, trials) * RATE:
        found = peaks(
            stft(Audio(tones(rng, [hz], snr_db, 4 * LENGTH)[0][:, None].astype(np.float32), RATE))
        )
        found = found.take(found.frame == 4)
        errors.append(found.frequency_hz[found.amplitude.argmax()] - hz)
    return np.sqrt(np.mean(np.square(errors))), dsp.cramer_rao(
        found.grid.window, RATE, 1, noise_std(snr_db)
    )[0]


def resolved(rng, trials):
    """How often two tones half a bin apart are both found within 0.05 bin, and no others."""
    successes = 0
    for low_hz in rng.uniform(0.1, 0.4, trials) * RATE:
        truth = np.array([low_hz, low_hz + BIN_HZ / 2])
        found = dsp.find_sinusoids(tones(rng, truth, 40)[0], RATE).frequency_hz
        successes += len(found) == 2 and np.abs(found - truth).max() < 0.05 * BIN_HZ
    return successes / trials


def silent(rng, slope, trials):
    """How often nothing is found in noise whose power falls as frequency to this power."""
    shape = np.maximum(np.arange(4 * LENGTH + 1), 1) ** (-slope / 2)
    noises = (
        np.fft.irfft(np.fft.rfft(rng.normal(size=8 * LENGTH)) * shape)[:LENGTH]
        for _ in range(trials)
    )
    return np.mean([not len(dsp.find_sinusoids(noise, RATE)) for noise in noises])


def coverage(rng, trials):
    """How often the 95 % intervals of frequency, amplitude and phase hold the truth."""
    inside = []
    for hz in rng.uniform(0.1, 0.4, trials) * RATE:
        samples, (phase,) = tones(rng, [hz], rng.uniform(0, 60))
        found = dsp.find_sinusoids(samples, RATE)
        misses = (
            found.frequency_hz - hz,
            found.amplitude - 1,
            np.angle(np.exp(1j * (found.phase_rad - phase))),
        )
        errors = found.frequency_std_hz, found.amplitude_std, found.phase_std_rad
        inside.append((np.abs(misses) < 1.96 * np.array(errors))[:, found.amplitude.argmax()])
    return np.mean(inside, axis=0)


def stiffness_error(rng, trials):
    """The worst relative error of B, on half a second of a decaying string 40 dB above the noise."""
    errors = []
    numbers = np.arange(1, 13)
    time_s = np.arange(RATE // 2)[:, None] / RATE
    for f0, stiffness in zip(
        rng.uniform(80, 500, trials), 10 ** rng.uniform(-4, -3, trials), strict=True
    ):
        hz = numbers * f0 * np.sqrt(1 + stiffness * numbers**2)
        partials = (
            np.cos(2 * np.pi * hz * time_s + rng.uniform(0, 7, len(hz)))
            * np.exp(-numbers * time_s / 4)
            / numbers
        )
        samples = partials.sum(axis=1) + rng.normal(0, noise_std(40), len(time_s))
        errors.append(dsp.fit_string(dsp.find_sinusoids(samples, RATE, most=40))[1] / stiffness - 1)
    return np.abs(errors).max()


def plot(curves, path):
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


def main():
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
    curves = {
        name: np.array([f(rng, snr, trials) for snr in SNRS_DB]).T for name, f in estimators.items()
    }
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
