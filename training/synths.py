"""Generated sound that is easily taken for damage: walls of guitars, washes of noise, gates.

Sound is at `scores.RATE`, and shaped (samples, channels). The instruments play in stereo.
"""

import math

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from sinemod.dsp import Array
from training.curves import decay, high_pass_db, low_pass_db, ripple_db
from training.draws import one_of, rhythm
from training.scores import RATE

_POWER_CHORD = (1, 1.498, 2)  # frequency ratios: the root, a tempered fifth and the octave
_DETUNING_STEP = 2000  # samples between the knots of a guitar's wandering pitch
_WASH_FRAME = 1024  # samples


def guitar_wall(rng: Generator, length: int) -> Array:
    """Play power chords through a saturated amplifier and a cabinet, double-tracked or not."""
    note_length = round(rng.choice([0.08, 0.12, 0.2, 0.4, 1.5]) * rng.uniform(0.8, 1.2) * RATE)
    riff = rng.choice([0, 0, 0, 1, 3, 5, 6, 7, 12], 16) + rng.integers(33, 45)
    pitch_hz = _looped_hz(riff, note_length, length)
    since_onset_s = np.arange(length) % note_length / RATE
    envelope = np.exp(-since_onset_s * rng.uniform(0, 12))
    drive = 10 ** rng.uniform(0.7, 2.3)
    scrape = 10 ** rng.uniform(-2, 0)

    takes = []
    for _ in range(rng.choice([1, 2, 2, 4])):
        strings = _power_chord(rng, pitch_hz) + scrape * rng.standard_normal(length)
        takes.append(np.tanh(drive * envelope * strings))
    left = sum(takes[::2])
    right = sum(takes[1::2]) if len(takes) > 1 else left

    hz = fft.rfftfreq(length, 1 / RATE)
    cabinet_db = high_pass_db(hz, rng.uniform(60, 160), 2)
    cabinet_db += low_pass_db(hz, rng.uniform(3000, 7000), rng.uniform(2, 7))
    presence_db = rng.uniform(0, 3) * np.log2(hz.clip(300, 3000) / 300)
    gain_db = cabinet_db + presence_db + ripple_db(rng, hz, 3, 1) + ripple_db(rng, hz, 2.5, 0.15)
    return filtered(np.c_[left, right], gain_db)


def _looped_hz(pitches: Array, note_length: int, length: int) -> Array:
    """Repeat a sequence of MIDI pitches, and return the frequency at each of `length` samples."""
    looped = np.resize(pitches, length // note_length + 1)
    hz = 440 * 2 ** ((looped - 69) / 12)
    return np.repeat(hz, note_length)[:length]


def _power_chord(rng: Generator, pitch_hz: Array) -> Array:
    """Play three sawtooth strings, a little out of tune, given the root at each sample."""
    length = len(pitch_hz)
    knots = np.arange(0, length, _DETUNING_STEP)
    detuning = rng.normal(0, 0.004, math.ceil(length / _DETUNING_STEP))
    speed = 1 + np.interp(np.arange(length), knots, detuning)
    cycles = np.cumsum(pitch_hz * speed) / RATE
    strings = np.zeros(length)
    for ratio in _POWER_CHORD:
        phase = (cycles * ratio * rng.normal(1, 0.003)) % 1
        strings += phase - 0.5
    return strings


def wash(rng: Generator, length: int) -> Array:
    """Play noise as an instrument: through a moving resonant filter, and swelling or pulsing."""
    white = rng.standard_normal((2, length), np.float32)
    hz, time_s, cells = signal.stft(white, RATE, nperseg=_WASH_FRAME)

    # The filter's centre sweeps to and fro. Frequencies are in octaves above 1 Hz.
    mean_octave = rng.uniform(7, 13.5)
    sweep_octaves = rng.uniform(0, 2.5)
    sweep_phase = 2 * np.pi * time_s / rng.uniform(2, 30) + rng.uniform(0, 7)
    centre = mean_octave + sweep_octaves * np.sin(sweep_phase)
    octaves_away = np.abs(np.log2(hz + 20)[:, None] - centre)
    level_db = -rng.uniform(3, 18) * octaves_away + ripple_db(rng, hz, 3, 0.2)[:, None]

    # The level follows a sawtooth, which rises or falls.
    depth_db = rng.uniform(2, 20)
    period_s = rng.choice([0.13, 0.25, 0.5, 2, 8])
    direction = rng.choice([-1, 1])
    level_db -= depth_db * ((time_s / period_s * direction) % 1)

    _, channels = signal.istft(cells * 10 ** (level_db / 20), RATE, nperseg=_WASH_FRAME)
    stereo = channels.T[:length]
    crosstalk = rng.uniform(0, 1)
    return stereo + crosstalk * stereo[:, ::-1]


def oscillator(rng: Generator, length: int) -> Array:
    """Play a step sequencer: saw, pulse or sine, with edges from abrupt to soft."""
    note_length = round(rng.choice([0.1, 0.2, 0.4, 2, 8]) * rng.uniform(0.7, 1.3) * RATE)
    sequence = rng.choice([0, 0, 0, 3, 5, 7, 12], 8) + rng.integers(24, 72)
    cycles = np.cumsum(_looped_hz(sequence, note_length, length)) / RATE
    detuning = rng.choice([0, 0.004])
    phase = np.outer(cycles, [1 - detuning, 1 + detuning]) % 1
    saw = phase - 0.5
    pulse = np.where(phase < 0.3, 1, 0) - 0.3
    sine = np.sin(2 * np.pi * phase)
    wave = one_of(rng, (saw, pulse, sine))

    since_onset = np.arange(length) % note_length
    gate_length = note_length * rng.choice([0.5, 0.8, 0.92, 1.0])
    edge_length = 10 ** rng.uniform(-3.7, -1.5) * RATE
    gate = np.clip(np.minimum(since_onset, gate_length - since_onset) / edge_length, 0, 1)
    envelope = gate * np.exp(-since_onset / note_length * rng.uniform(0, 3))

    hz = fft.rfftfreq(length, 1 / RATE)
    cut_db = low_pass_db(hz, 10 ** rng.uniform(2.5, 4.3), rng.integers(1, 5))
    return filtered(wave * envelope[:, None], cut_db)


def sampler(rng: Generator, length: int, samples: list[Array]) -> Array:
    """Play a drum machine with stereo samples. Short ones make a pattern, and long ones loop."""
    sound = np.zeros((length, 2))
    step = round(rng.uniform(0.09, 0.25) * RATE)
    for index in rng.integers(len(samples), size=rng.integers(1, 7)):
        sample = signal.resample_poly(samples[index], 12, rng.integers(9, 16))
        level = rng.uniform(0.2, 1)
        channel_gains = rng.uniform(0.5, 1, 2)
        sample = sample / np.abs(sample).max() * level * channel_gains
        if len(sample) > 1.5 * RATE:
            starts = np.arange(0, length, len(sample) // rng.choice([1, 1, 3]))
        else:
            starts = step * np.flatnonzero(rhythm(rng, length // step, 0.1, 0.7))
            decay_length = 10 ** rng.uniform(-2.3, 0.5) * RATE
            sample = sample * np.exp(-np.arange(len(sample)) / decay_length)[:, None]
        for start in starts:
            sound[start : start + len(sample)] += sample[: length - start] * rng.uniform(0.7, 1)
    return sound


def overdriven(rng: Generator, samples: Array) -> Array:
    """Saturate sound while thumps of bass squeeze its treble out, as palm muting or a kick does."""
    drive = 10 ** rng.uniform(-0.7, 1.2)
    pulses = _pulses(rng, len(samples), jitter_s=rng.choice([0, 0.01, 0.1]))
    thump_hz = rng.uniform(10, 300)
    thumps = pulses * np.cos(2 * np.pi * thump_hz * np.arange(len(samples)) / RATE)
    ducked = samples * (1 - rng.choice([0, 0.7, 0.97]) * pulses[:, None])
    sound = np.tanh(drive * ducked + (1 + drive) * rng.uniform(0.7, 5) * thumps[:, None])
    low_pass = signal.butter(2, rng.uniform(4000, 20_000), fs=RATE, output="sos")
    return signal.sosfilt(low_pass, sound / sound.std(), axis=0)


def chopped(rng: Generator, samples: Array) -> Array:
    """Gate sound on the beat, as a whole or in the treble."""
    low_pass = signal.butter(2, 10 ** rng.uniform(1, 3.3), fs=RATE, output="sos")
    bass = signal.sosfilt(low_pass, samples, axis=0)
    gate = 1 - rng.uniform(0.6, 1) * _pulses(rng, len(samples), jitter_s=0)
    return bass + (samples - bass) * gate[:, None]


def _pulses(rng: Generator, length: int, jitter_s: float) -> Array:
    """Draw an envelope, shaped (length,), that rises from 0 to 1 on some sixteenths of each bar."""
    step = rng.uniform(0.08, 0.3) * RATE
    envelope = np.zeros(length + RATE)  # with room for the last pulse
    width = rng.uniform(0.1, 0.6) * step
    taper = rng.random()
    for sixteenth in np.flatnonzero(rhythm(rng, int(length / step), 0.1, 0.7)):
        pulse = signal.windows.tukey(round(width * rng.uniform(0.8, 1.2)), taper)
        start = max(round(sixteenth * step + rng.normal(0, jitter_s * RATE)), 0)
        envelope[start : start + len(pulse)] = pulse
    return envelope[:length]


def reverberated(rng: Generator, stereo: Array) -> Array:
    """Add a tail of exponentially decaying noise, whose treble dies first."""
    decay_s = 10 ** rng.uniform(-0.6, 0.6)
    time_s = np.arange(round(decay_s * RATE))[:, None] / RATE
    white = rng.standard_normal((len(time_s), 2))
    dull = signal.lfilter([0.3], [1, -0.8], white, axis=0)
    envelope = decay(time_s, decay_s)
    tail = (dull + white * envelope) * envelope
    tail *= 10 ** rng.uniform(-1.2, 0.2) / np.linalg.norm(tail[:, 0])
    return stereo + signal.oaconvolve(stereo, tail, axes=0)[: len(stereo)]


def filtered(samples: Array, gain_db: Array) -> Array:
    """Apply a zero-phase filter, given its gain at each bin of the whole sound's spectrum."""
    spectrum = fft.rfft(samples, axis=0) * 10 ** (gain_db[:, None] / 20)
    return fft.irfft(spectrum, len(samples), axis=0)
