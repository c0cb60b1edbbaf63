"""Faults of capture and of machines, each put on real recordings and taken through `restore`, which leaves the hiss."""

from collections.abc import Callable

import numpy as np
from harness import Bench, Figures
from metrics import snr
from scipy import signal
from side_tasks import RATE, excerpts

Pair = tuple[np.ndarray, np.ndarray]
"""What is wanted, and what was recorded."""


def seconds(audio: np.ndarray) -> np.ndarray:
    return np.arange(len(audio))[:, None] / RATE


def zeros(audio: np.ndarray, rng: np.random.Generator) -> Pair:
    damaged = audio.copy()
    for start in rng.integers(RATE, len(audio) - RATE, 8):
        damaged[start : start + rng.choice([64, 128, 256, 512])] = 0
    return audio, damaged


def blurred_clipping(audio: np.ndarray, rng: np.random.Generator) -> Pair:
    ceiling = np.quantile(np.abs(audio), 0.985)
    hiss = rng.normal(0, 3e-4, audio.shape)
    return audio + hiss, audio.clip(-ceiling, ceiling) + hiss


def settling_offset(audio: np.ndarray, rng: np.random.Generator) -> Pair:
    return audio, audio + 0.05 * np.exp(-seconds(audio) / rng.uniform(3, 12))


def usb_whine(audio: np.ndarray, rng: np.random.Generator) -> Pair:
    phase = 2 * np.pi * rng.normal(1000, 0.05) * seconds(audio)
    return audio, audio + sum(
        rng.uniform(0.001, 0.004) * np.sin(k * phase + k * k) for k in range(1, 11)
    )


def phone_buzz(audio: np.ndarray, rng: np.random.Generator) -> Pair:
    frame = np.arange(4 * len(audio)) / (4 * RATE) / (0.12 / 26) + rng.uniform(0, 26)
    pulses = signal.resample_poly(
        1.0 * ((frame % 1 < 1 / 8) & (frame % 26 < 25) & (frame % 2000 < 1100)), 1, 4
    )
    return audio, audio + 0.08 * signal.lfilter(
        *signal.butter(2, (200, 5000), "band", fs=RATE), pulses
    )[:, None]


def dull_spots(audio: np.ndarray, rng: np.random.Generator) -> Pair:
    hz, time_s, cells = signal.stft(audio.T, RATE, nperseg=256, noverlap=192)
    shape = np.exp(-(((time_s % rng.uniform(1, 2.2) - 0.5) / rng.uniform(0.05, 0.1)) ** 2))
    cells *= 10 ** (-54.6 * np.outer(hz, shape) * 7e-6 / 0.0476 / 20)
    return audio, signal.istft(cells, RATE, nperseg=256, noverlap=192)[1].T[: len(audio)]


def scratch(audio: np.ndarray, rng: np.random.Generator) -> Pair:
    damaged = audio.copy()
    tick = rng.normal(size=30) * np.exp(-np.arange(30) / 8)
    for start in np.rint(
        np.arange(0.5, len(audio) / RATE - 0.1, rng.choice([1.8, 60 / 45, 60 / 78])) * RATE
    ).astype(int):
        damaged[start : start + 30] += np.outer(tick, (1, -0.6)) * rng.uniform(0.05, 0.15)
    return audio, damaged


def brief_hum(audio: np.ndarray, rng: np.random.Generator) -> Pair:
    phase = 2 * np.pi * rng.choice([50, 60]) * seconds(audio)
    return audio, audio + 0.015 * sum(np.sin(k * phase + k * k) / k for k in range(1, 12)) * (
        seconds(audio) < 11
    )


FAULTS: list[Callable[[np.ndarray, np.random.Generator], Pair]] = [
    *(zeros, blurred_clipping, settling_offset, usb_whine),
    *(phone_buzz, dull_spots, scratch, brief_hum),
]


def machines(bench: Bench) -> Figures:
    """For each fault, the median and the least gain in signal-to-noise ratio, on every sixth album and a talk."""
    clips = list(excerpts(bench, 25).items())[::2]
    figures = {}
    for fault in FAULTS:
        pairs = {
            f"{fault.__name__}-{n}": fault(x, np.random.default_rng(i))
            for i, (n, (x, _)) in enumerate(clips)
        }
        bench.run(
            "restore",
            {name: (damaged, RATE) for name, (_, damaged) in pairs.items()},
            "--set",
            "reduction_db=0",
        )
        gains = bench.note(
            {n: snr(x, bench.audio(n, "restored")) - snr(x, y) for n, (x, y) in pairs.items()}
        )
        figures |= {
            f"{fault.__name__}_db": np.median(gains),
            f"worst_{fault.__name__}_db": min(gains),
        }
    return figures
