"""What recorders and transfers do to programme and noise: filters, level control, lossy coding.

Sound is float32, shaped (samples, channels).
"""

import io
from typing import Any, NamedTuple

import av
import numpy as np
from numpy.random import Generator
from scipy import signal

from sinemod import Audio, Frames, dsp
from sinemod.dsp import Array
from training.curves import high_pass_db, low_pass_db, ripple_db, stretched

WINDOW_S = 0.09
"""The length of the frames in which sound is filtered and noise is shaped."""
_CONTROL_HZ = 100  # the rate at which a level control's gain is computed
_LONGEST_DELAY = 2400  # samples: how far a codec's delay is sought


class _Codec(NamedTuple):
    container: str
    kbit_rates: tuple[int, ...]
    """In kbit/s for each channel at 44.1 kHz."""


_CODECS = {
    "libmp3lame": _Codec("mp3", (32, 48, 64, 96)),
    "aac": _Codec("adts", (24, 32, 48, 64)),
    "libopus": _Codec("ogg", (16, 24, 48)),
}


def channel_db(rng: Generator, hz: Array) -> Array:
    """Draw the response of a recorder, a line and a converter. `hz` ends at half the rate."""
    gain_db = np.zeros(len(hz))
    if rng.random() < 0.3:
        gain_db += ripple_db(rng, hz, 3, 1)
        gain_db += high_pass_db(hz, 10 ** rng.uniform(1.3, 2.6), rng.integers(1, 4))
    if rng.random() < 0.35:
        order = rng.choice([2, 5, 15, 100])
        corner_hz = 22_000 * 0.15 ** (rng.random() ** 1.5)  # down to 3.3 kHz, but mostly high
        gain_db += low_pass_db(hz, corner_hz, order).clip(min=-rng.uniform(25, 90))
    anti_aliasing_db = low_pass_db(hz, hz[-1] * rng.uniform(0.9, 1.1), 60).clip(min=-80)
    return gain_db + anti_aliasing_db


def frames_of(samples: Array, rate: int, window_s: float = WINDOW_S) -> Frames:
    """Return the spectra of half-overlapping frames."""
    return Frames.of(Audio(samples, rate), window_s=window_s, overlap=2)


def frequencies(rate: int) -> Array:
    """Return the frequencies in Hz at which `filtered` takes its gains."""
    return frames_of(np.zeros((1, 1), np.float32), rate).frequency_hz.astype(float)


def filtered(samples: Array, rate: int, gain_db: Array) -> Array:
    """Apply a zero-phase filter, given its gain at the `frequencies`."""
    frames = frames_of(samples, rate)
    gain = (10 ** (gain_db / 20)).astype(np.float32)
    return frames.to_audio(frames.values * gain).samples


def level_control(rng: Generator, samples: Array, rate: int) -> Array:
    """Return the gain of a level control or a compressor, shaped (samples, 1).

    The gain falls at once for a loud sound, may wait, and rises slowly.
    """
    step = rate // _CONTROL_HZ
    padded = np.pad(samples[:, 0], (0, -len(samples) % step + step))
    peaks = np.abs(padded).reshape(-1, step).max(axis=1) + 1e-9
    strength = rng.uniform(0.5, 1)
    reference = np.quantile(peaks, rng.uniform(0.5, 0.97))
    target_db = strength * 20 * np.log10(reference / peaks)
    gain_db = target_db.clip(max=rng.uniform(5, 22)).tolist()

    rise_db = 10 ** rng.uniform(0.3, 1.6) / _CONTROL_HZ  # in each step
    hold_steps = rng.choice([0, 0, 0.3]) * _CONTROL_HZ
    waited = 0
    for now in range(1, len(gain_db)):
        last_db = gain_db[now - 1]
        waited = waited + 1 if gain_db[now] > last_db else 0
        most_db = last_db + rise_db if waited > hold_steps else last_db
        gain_db[now] = min(gain_db[now], most_db)
    gain = 10 ** (np.array(gain_db) / 20)
    return stretched(gain, (len(gain) - 1) * step)[: len(samples)]


def coded(rng: Generator, programme: Array, noise: Array, rate: int) -> tuple[Array, Array]:
    """Pass the sum of programme and noise through a lossy codec, and return the two parts of it.

    In each cell, they share the codec's error as they share the power.
    """
    mix = programme + noise
    scale = np.float32(0.7 / np.abs(mix).max())
    error = _through_codec(rng, mix * scale, rate) / scale - mix
    window_s = 0.02

    def power(samples: Array) -> Array:
        frames = frames_of(samples, rate, window_s)
        return dsp.smooth(dsp.power(frames.values).sum(axis=1), 3, 5)

    noise_power = power(noise)
    noise_share = noise_power / (power(programme) + noise_power + 1e-30)
    error_frames = frames_of(error, rate, window_s)
    noise_error = error_frames.to_audio(error_frames.values * noise_share[:, None]).samples
    return programme + error - noise_error, noise + noise_error


def _through_codec(rng: Generator, samples: Array, rate: int) -> Array:
    """Encode and decode sound, and take out the codec's delay."""
    layout = "mono" if samples.shape[1] == 1 else "stereo"
    decoded = _decoded(_encoded(rng, samples, rate, layout), rate, layout)
    decoded = np.pad(decoded, ((0, rate), (0, 0)))

    # The delay is found by matching half a second around the loudest sample.
    loudest = int(np.abs(samples[: -rate // 2, 0]).argmax())
    start = max(loudest - rate // 4, 0)
    probe = samples[start : start + rate // 2, 0]
    searched = decoded[start : start + len(probe) + _LONGEST_DELAY, 0]
    delay = signal.correlate(searched, probe, "valid").argmax()
    return decoded[delay : delay + len(samples)]


def _encoded(rng: Generator, samples: Array, rate: int, layout: str) -> bytes:
    """Encode sound with a random codec and bit rate, and return the file."""
    name = str(rng.choice(list(_CODECS), p=[0.6, 0.15, 0.25]))
    codec = _CODECS[name]
    kbit_rate = rng.choice(codec.kbit_rates) * samples.shape[1] * rate / 44_100
    codec_rate = 48_000 if name == "libopus" else rate  # Opus takes only a few rates

    file = io.BytesIO()
    with av.open(file, "w", codec.container) as container:
        options = {"compression_level": "5"}
        stream: Any = container.add_stream(name, codec_rate, options, layout=layout)
        stream.bit_rate = 8000 * max(2, round(kbit_rate / 8))  # in steps of 8 kbit/s, from 16
        if name == "aac":
            stream.options = {"aac_coder": "fast"}
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples.T), "fltp", layout)
        frame.sample_rate = rate
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return file.getvalue()


def _decoded(file: bytes, rate: int, layout: str) -> Array:
    """Decode a file to sound at this rate."""
    resampler = av.AudioResampler("fltp", layout, rate)
    parts = []
    with av.open(io.BytesIO(file), "r") as container:
        for frame in container.decode(audio=0):
            parts += [part.to_ndarray() for part in resampler.resample(frame)]
    return np.concatenate(parts, axis=1).T
