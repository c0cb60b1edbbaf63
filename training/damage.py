"""Generated clicks and dropouts, in many forms."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from sinemod.dsp import Array

# How a recording's clicks may lie between the channels: after the transfer, on a disc, or on one
# track at a time.
_BALANCES = [
    np.ones((1, 2)),
    np.array([(1, 1), (1, -1), (1, 0), (0, 1), (1, 0.4), (-0.4, 1)]),
    np.eye(2),
]


def clicked(rng: Generator, clean: Array, rate: int) -> Array:
    """Add a few clicks or dense crackle: of one form or of several, in one channel or both, at random or in step."""
    count = 1 + rng.poisson(10 ** rng.uniform(-0.3, 1.2) * len(clean) / rate)
    starts = rng.integers(len(clean), size=count)
    if rng.random() < 0.1:  # a scratch, or an electric fence
        starts = np.arange(starts[0] % rate, len(clean), round(rng.uniform(0.3, 1.8) * rate))
    forms = rng.integers(5, size=rng.integers(1, 4))
    scatter = rng.uniform(0, 1.2)
    level = 10 ** rng.uniform(-1, 1.1)
    balances = _BALANCES[rng.integers(len(_BALANCES))]
    same = _click(rng, forms[0], rate) if rng.random() < 0.1 else None
    damaged = clean.copy()
    level = level * clean.std()
    for start in starts:
        click = _click(rng, rng.choice(forms), rate) if same is None else same
        balance = rng.choice(balances)[: clean.shape[1]] if clean.shape[1] > 1 else 1
        click = np.outer(click * level * rng.lognormal(0, scatter) / np.abs(click).max(), balance)
        damaged[start : start + len(click)] += click[: len(clean) - start]
    return damaged


def _click(rng: Generator, form: int, rate: int) -> Array:
    length = max(2, round(10 ** rng.uniform(-4.2, -2.7) * rate))
    place = (np.arange(length) + 0.5) / length
    sign = rng.choice([-1, 1])
    if form == 0:  # a spark
        return rng.standard_normal(length) * np.exp(-rng.uniform(0, 6) * place)
    if form == 1:  # a ringing stylus
        return (
            sign
            * np.sin(2 * np.pi * rng.uniform(0.7, min(5, length / 2.5)) * place)
            * np.exp(-rng.uniform(2, 6) * place)
        )
    if form == 2:  # wrong samples
        return sign * rng.uniform(0.5, 1, rng.integers(1, 6))
    if form == 3:  # a speck of dust
        return (
            sign
            * np.sin(np.pi * rng.integers(1, 3) * place) ** rng.choice([1, 3])
            * np.exp(-rng.uniform(0, 4) * place)
        )
    # A few impulses through playback equalisation.
    impulses = np.r_[
        sign, rng.standard_normal(length) * (rng.random(length) < 0.1), np.zeros(rate // 200)
    ]
    corners_hz = rate * 10 ** rng.uniform(-3, -1.3), rate * rng.uniform(0.06, 0.45)
    return signal.lfilter(
        *signal.butter(rng.integers(1, 3), corners_hz, "bandpass", fs=rate), impulses
    )


def dropped(rng: Generator, clean: Array, rate: int) -> Array:
    """Take away level, treble or both here and there, with edges from abrupt to slow."""
    damaged = clean.copy()
    forms = rng.choice([0, 1, 1, 2, 3, 3], rng.integers(1, 4))
    for _ in range(1 + rng.poisson(rng.uniform(0.2, 2) * len(clean) / rate)):
        length = round(10 ** rng.uniform(-2.2, -0.9) * rate)
        start = rng.integers(len(clean) - length)
        form = rng.choice(forms)
        channels = slice(None) if rng.random() < 0.6 else [rng.integers(clean.shape[1])]
        part = damaged[start : start + length, channels]
        lift = np.interp(
            np.linspace(0, 1, length) ** rng.uniform(0.7, 1.4),
            np.linspace(0, 1, 99),
            signal.windows.tukey(99, rng.random()),
        )
        if form == 0:
            part = part * (1 - lift[:, None] * rng.choice([1, rng.uniform(0.7, 1)]))
        elif form == 1:
            part = part * 10 ** (-4 * 9 ** rng.random() * lift[:, None] / 20)
        else:  # the loss in dB grows with frequency, as a gap between tape and head makes it
            slope = 10 ** rng.uniform(-3.4, -1.9)
            flat_db = rng.uniform(0, 12) * (form == 3)
            loss_db = flat_db + slope * np.fft.rfftfreq(length, 1 / rate)
            spectrum = np.fft.rfft(part, axis=0)
            steps = np.linspace(0, 1, 6)
            versions = (
                np.fft.irfft(spectrum * 10 ** (-step * loss_db[:, None] / 20), length, axis=0)
                for step in steps
            )
            shares = np.maximum(1 - np.abs(lift - steps[:, None]) / steps[1], 0)
            part = np.einsum("sn,snc->nc", shares, np.array(list(versions)))
        damaged[start : start + length, channels] = part
    return damaged
