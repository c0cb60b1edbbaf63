"""Generated clicks and dropouts, in many forms. Sound is shaped (samples, channels)."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from sinemod.dsp import Array
from training.draws import one_of

# For each kind of recording, the gains with which a click may lie in the two channels.
_BALANCES = [
    np.ones((1, 2)),  # after the transfer
    np.array([(1, 1), (1, -1), (1, 0), (0, 1), (1, 0.4), (-0.4, 1)]),  # on a disc
    np.eye(2),  # on one track at a time
]
_CLICK_FORMS = ("spark", "ringing stylus", "wrong samples", "dust", "equalised impulses")
_DROPOUT_FORMS = ("gap", "dip", "dip", "treble", "treble and level", "treble and level")
_DEPTHS = 6  # the filtered versions between which a loss of treble fades


def clicked(rng: Generator, clean: Array, rate: int) -> Array:
    """Add a few clicks, or dense crackle.

    They are of one form or of several, in one channel or both, and at random times or in step.
    """
    length, channels = clean.shape
    clicks_per_s = 10 ** rng.uniform(-0.3, 1.2)
    count = 1 + rng.poisson(clicks_per_s * length / rate)
    starts = rng.integers(length, size=count)
    if rng.random() < 0.1:  # a scratch, or an electric fence
        period = round(rng.uniform(0.3, 1.8) * rate)
        starts = np.arange(starts[0] % rate, length, period)
    forms = rng.choice(_CLICK_FORMS, rng.integers(1, 4))
    scatter = rng.uniform(0, 1.2)
    level = 10 ** rng.uniform(-1, 1.1) * clean.std()
    balances = one_of(rng, _BALANCES)
    repeated = _click(rng, forms[0], rate) if rng.random() < 0.1 else None

    damaged = clean.copy()
    for start in starts:
        shape = _click(rng, rng.choice(forms), rate) if repeated is None else repeated
        channel_gains = rng.choice(balances)[:channels] if channels > 1 else 1
        mono = shape * level * rng.lognormal(0, scatter) / np.abs(shape).max()
        click = np.outer(mono, channel_gains)
        damaged[start : start + len(click)] += click[: length - start]
    return damaged


def _click(rng: Generator, form: str, rate: int) -> Array:
    """Draw the waveform of a click in one of the `_CLICK_FORMS`, at any level."""
    length = max(2, round(10 ** rng.uniform(-4.2, -2.7) * rate))
    progress = (np.arange(length) + 0.5) / length
    sign = rng.choice([-1, 1])
    if form == "spark":
        return rng.standard_normal(length) * np.exp(-rng.uniform(0, 6) * progress)
    if form == "ringing stylus":
        cycles = rng.uniform(0.7, min(5, length / 2.5))  # below the Nyquist frequency
        envelope = np.exp(-rng.uniform(2, 6) * progress)
        return sign * np.sin(2 * np.pi * cycles * progress) * envelope
    if form == "wrong samples":
        return sign * rng.uniform(0.5, 1, rng.integers(1, 6))
    if form == "dust":
        lobes = rng.integers(1, 3)
        bump = np.sin(np.pi * lobes * progress) ** rng.choice([1, 3])
        envelope = np.exp(-rng.uniform(0, 4) * progress)
        return sign * bump * envelope

    # A few impulses through playback equalisation, with 5 ms in which to ring out.
    later_impulses = rng.standard_normal(length) * (rng.random(length) < 0.1)
    impulses = np.r_[sign, later_impulses, np.zeros(rate // 200)]
    low_hz = rate * 10 ** rng.uniform(-3, -1.3)
    high_hz = rate * rng.uniform(0.06, 0.45)
    band_pass = signal.butter(rng.integers(1, 3), (low_hz, high_hz), "bandpass", fs=rate)
    return signal.lfilter(*band_pass, impulses)


def dropped(rng: Generator, clean: Array, rate: int) -> Array:
    """Take away level, treble or both here and there, with edges from abrupt to slow."""
    damaged = clean.copy()
    forms = rng.choice(_DROPOUT_FORMS, rng.integers(1, 4))
    dropouts_per_s = rng.uniform(0.2, 2)
    for _ in range(1 + rng.poisson(dropouts_per_s * len(clean) / rate)):
        length = round(10 ** rng.uniform(-2.2, -0.9) * rate)
        start = rng.integers(len(clean) - length)
        form = rng.choice(forms)
        channels = slice(None) if rng.random() < 0.6 else [rng.integers(clean.shape[1])]
        span = slice(start, start + length)
        damaged[span, channels] = _dropout(rng, form, damaged[span, channels], rate)
    return damaged


def _dropout(rng: Generator, form: str, samples: Array, rate: int) -> Array:
    """Turn all of these samples into a dropout of one of the `_DROPOUT_FORMS`."""
    # How far the tape is off the head, from 0 to 1: a skewed Tukey window.
    progress = np.linspace(0, 1, len(samples)) ** rng.uniform(0.7, 1.4)
    window = signal.windows.tukey(99, rng.random())
    lift = np.interp(progress, np.linspace(0, 1, len(window)), window)

    if form == "gap":
        depth = rng.choice([1, rng.uniform(0.7, 1)])
        return samples * (1 - lift[:, None] * depth)
    if form == "dip":
        depth_db = 4 * 9 ** rng.random()  # 4 to 36
        return samples * 10 ** (-depth_db * lift[:, None] / 20)

    # The loss in dB grows with frequency, as a gap between tape and head makes it.
    db_per_hz = 10 ** rng.uniform(-3.4, -1.9)
    flat_db = rng.uniform(0, 12)
    loss_db = db_per_hz * np.fft.rfftfreq(len(samples), 1 / rate)
    if form == "treble and level":
        loss_db += flat_db
    return _with_varying_loss(samples, loss_db, lift)


def _with_varying_loss(samples: Array, loss_db: Array, lift: Array) -> Array:
    """Apply each bin's loss times each sample's lift, by fading between a few fixed filters."""
    spectrum = np.fft.rfft(samples, axis=0)
    depths = np.linspace(0, 1, _DEPTHS)
    versions = []
    for depth in depths:
        gain = 10 ** (-depth * loss_db[:, None] / 20)
        versions.append(np.fft.irfft(spectrum * gain, len(samples), axis=0))
    crossfades = np.maximum(1 - np.abs(lift - depths[:, None]) / depths[1], 0)
    return np.einsum("vn,vnc->nc", crossfades, np.array(versions))
