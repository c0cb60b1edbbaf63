"""Faults of capture and of machines, put on real recordings and taken through `restore`.

The hiss is left alone. Each fault's function takes stereo audio, and its name names its figures.
"""

import numpy as np
from damage import (
    CASSETTE_M_S,
    SPACING_LOSS_DB,
    Case,
    clipped,
    excerpts,
    from_short_spectra,
    short_spectra,
)
from harness import RATE, Bench, Clip, Figures
from metrics import snr
from scipy import signal

# A GSM phone sends in one of a frame's 8 slots, and rests in the last of every 26 frames.
_GSM_SLOTS = 8
_GSM_FRAMES = 26
_GSM_FRAME_S = 0.12 / _GSM_FRAMES
_TURNS_S = [1.8, 60 / 45, 60 / 78]  # of discs at 33 1/3, 45 and 78 rpm


def _times_s(audio: np.ndarray) -> np.ndarray:
    """Return the time of each sample, shaped (samples, 1)."""
    return np.arange(len(audio))[:, None] / RATE


def zeros(audio: np.ndarray, rng: np.random.Generator) -> Case:
    """Replace eight of a sound card's buffers with zeros."""
    damaged = audio.copy()
    for start in rng.integers(RATE, len(audio) - RATE, 8):
        damaged[start : start + rng.choice([64, 128, 256, 512])] = 0
    return Case(audio, damaged)


def blurred_clipping(audio: np.ndarray, rng: np.random.Generator) -> Case:
    """Clip 1.5 % of the samples, and then add hiss, so that the tops are not flat."""
    hiss = rng.normal(0, 3e-4, audio.shape)
    return Case(audio + hiss, clipped(audio, 0.985) + hiss)


def settling_offset(audio: np.ndarray, rng: np.random.Generator) -> Case:
    """Add an offset that decays with a time constant of 3 to 12 s."""
    return Case(audio, audio + 0.05 * np.exp(-_times_s(audio) / rng.uniform(3, 12)))


def usb_whine(audio: np.ndarray, rng: np.random.Generator) -> Case:
    """Add ten harmonics of USB's 1,000 frames a second."""
    phase = 2 * np.pi * rng.normal(1000, 0.05) * _times_s(audio)
    whine = sum(rng.uniform(0.001, 0.004) * np.sin(k * phase + k * k) for k in range(1, 11))
    return Case(audio, audio + whine)


def phone_buzz(audio: np.ndarray, rng: np.random.Generator) -> Case:
    """Add the pulses of a GSM phone, which sends for 5 s and then rests for 4 s."""
    oversampling = 4  # against the aliases of the pulses' edges
    time_s = np.arange(oversampling * len(audio)) / (oversampling * RATE)
    frame = time_s / _GSM_FRAME_S + rng.uniform(0, _GSM_FRAMES)
    in_slot = frame % 1 < 1 / _GSM_SLOTS
    in_busy_frame = frame % _GSM_FRAMES < _GSM_FRAMES - 1
    in_call = frame % 2000 < 1100
    is_sending = in_slot & in_busy_frame & in_call
    pulses = signal.resample_poly(is_sending.astype(float), 1, oversampling)
    buzz = signal.lfilter(*signal.butter(2, (200, 5000), "band", fs=RATE), pulses)
    return Case(audio, audio + 0.08 * buzz[:, None])


def dull_spots(audio: np.ndarray, rng: np.random.Generator) -> Case:
    """Lift the tape off the head by 7 micrometres, once in each turn of a reel."""
    hz, time_s, cells = short_spectra(audio)
    turn_s = rng.uniform(1, 2.2)
    width_s = rng.uniform(0.05, 0.1)
    shape = np.exp(-(((time_s % turn_s - 0.5) / width_s) ** 2))
    gain_db = -SPACING_LOSS_DB * np.outer(hz, shape) * 7e-6 / CASSETTE_M_S
    cells *= 10 ** (gain_db / 20)
    return Case(audio, from_short_spectra(cells, len(audio)))


def scratch(audio: np.ndarray, rng: np.random.Generator) -> Case:
    """Add the same tick at each turn of a disc, with opposite signs in the two channels."""
    length = 30
    tick = rng.normal(size=length) * np.exp(-np.arange(length) / 8)
    stereo_tick = np.outer(tick, (1, -0.6))
    starts_s = np.arange(0.5, len(audio) / RATE - 0.1, rng.choice(_TURNS_S))
    damaged = audio.copy()
    for start in np.rint(starts_s * RATE).astype(int):
        damaged[start : start + length] += stereo_tick * rng.uniform(0.05, 0.15)
    return Case(audio, damaged)


def brief_hum(audio: np.ndarray, rng: np.random.Generator) -> Case:
    """Add mains hum that stops after 11 s."""
    time_s = _times_s(audio)
    phase = 2 * np.pi * rng.choice([50, 60]) * time_s
    hum = 0.015 * sum(np.sin(k * phase + k * k) / k for k in range(1, 12))
    return Case(audio, np.where(time_s < 11, audio + hum, audio))


FAULTS = [
    zeros,
    blurred_clipping,
    settling_offset,
    usb_whine,
    phone_buzz,
    dull_spots,
    scratch,
    brief_hum,
]


def machines(bench: Bench) -> Figures:
    """For each fault, the median and the least gain in SNR, on every sixth album and a talk."""
    clips = list(excerpts(bench, 25).items())[::2]
    figures = {}
    for fault in FAULTS:
        cases = {}
        for number, (name, audio) in enumerate(clips):
            cases[f"{fault.__name__}-{name}"] = fault(audio, np.random.default_rng(number))
        inputs = {name: Clip(case.damaged, RATE) for name, case in cases.items()}
        bench.run("restore", inputs, "--set", "reduction_db=0")
        gains_by_name = {
            name: snr(case.clean, bench.audio(name, "restored")) - snr(case.clean, case.damaged)
            for name, case in cases.items()
        }
        gains = bench.show_each(gains_by_name)
        figures[f"{fault.__name__}_db"] = np.median(gains)
        figures[f"worst_{fault.__name__}_db"] = min(gains)
    return figures
