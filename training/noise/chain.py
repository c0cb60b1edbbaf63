"""What recorders and transfers do to programme and noise together: filters, level control and lossy coding."""

import io
from typing import Any

import av
import numpy as np
from numpy.random import Generator
from scipy import signal

from sinemod import Audio, Frames, dsp
from sinemod.dsp import Array
from training.noise.noises import WINDOW_S, slowly
from training.synths import low_pass_db, ripple_db

_CONTROL_HZ = 100
# For each encoder: its container, and kbit/s for each channel at 44.1 kHz.
_CODECS = {
    "libmp3lame": ("mp3", (32, 48, 64, 96)),
    "aac": ("adts", (24, 32, 48, 64)),
    "libopus": ("ogg", (16, 24, 48)),
}


def channel_db(rng: Generator, hz: Array) -> Array:
    """Draw the response of a recorder, a line and a converter."""
    gain_db = np.zeros(len(hz))
    if rng.random() < 0.3:
        gain_db += ripple_db(rng, hz, 3, 1) + low_pass_db(
            hz, 10 ** rng.uniform(1.3, 2.6), -rng.integers(1, 4)
        )
    if rng.random() < 0.35:
        steepness = rng.choice([2, 5, 15, 100])
        gain_db += low_pass_db(hz, 22_000 * 0.15 ** rng.random() ** 1.5, steepness).clip(
            min=-rng.uniform(25, 90)
        )
    return gain_db + low_pass_db(hz, hz[-1] * rng.uniform(0.9, 1.1), 60).clip(min=-80)


def frequencies(rate: int) -> Array:
    """Return the frequencies at which `filtered` wants its gains."""
    return Frames.of(
        Audio(np.zeros((1, 1), np.float32), rate), window_s=WINDOW_S, overlap=2
    ).frequency_hz.astype(float)


def filtered(samples: Array, rate: int, gain_db: Array) -> Array:
    frames = Frames.of(Audio(samples, rate), window_s=WINDOW_S, overlap=2)
    return frames.to_audio(frames.values * (10 ** (gain_db / 20)).astype(np.float32)).samples


def level_control(rng: Generator, samples: Array, rate: int) -> Array:
    """Return the gain of a level control or a compressor: it falls at once for a loud sound, waits, and rises."""
    step = rate // _CONTROL_HZ
    peaks = (
        np.abs(np.pad(samples[:, 0], (0, -len(samples) % step + step)))
        .reshape(-1, step)
        .max(axis=1)
        + 1e-9
    )
    wanted_db = (
        rng.uniform(0.5, 1) * 20 * np.log10(np.quantile(peaks, rng.uniform(0.5, 0.97)) / peaks)
    )
    gain_db = wanted_db.clip(max=rng.uniform(5, 22)).tolist()
    rise_db = 10 ** rng.uniform(0.3, 1.6) / _CONTROL_HZ
    hold = rng.choice([0, 0, 0.3]) * _CONTROL_HZ
    waited = 0
    for k in range(1, len(gain_db)):
        waited = waited + 1 if gain_db[k] > gain_db[k - 1] else 0
        gain_db[k] = min(gain_db[k], gain_db[k - 1] + rise_db * (waited > hold))
    return slowly(10 ** (np.array(gain_db) / 20), (len(gain_db) - 1) * step)[: len(samples)]


def coded(rng: Generator, programme: Array, noise: Array, rate: int) -> tuple[Array, Array]:
    """Pass their sum through a lossy coder. Each gets the share of its error that it has of the power there."""
    mix = programme + noise
    scale = np.float32(0.7 / np.abs(mix).max())
    error = _through_codec(rng, mix * scale, rate) / scale - mix
    own, other, errors = (
        Frames.of(Audio(x, rate), window_s=0.02, overlap=2) for x in (programme, noise, error)
    )
    power, noise_power = (
        dsp.smooth(dsp.power(frames.values).sum(axis=1), 3, 5) for frames in (own, other)
    )
    noises = errors.to_audio(
        errors.values * (noise_power / (power + noise_power + 1e-30))[:, None]
    ).samples
    return programme + error - noises, noise + noises


def _through_codec(rng: Generator, samples: Array, rate: int) -> Array:
    name = str(rng.choice(list(_CODECS), p=[0.6, 0.15, 0.25]))
    container, kbits = _CODECS[name]
    layout = ("mono", "stereo")[samples.shape[1] - 1]
    file = io.BytesIO()
    with av.open(file, "w", container) as out:
        stream: Any = out.add_stream(
            name, 48_000 if name == "libopus" else rate, {"compression_level": "5"}, layout=layout
        )
        stream.bit_rate = 8000 * max(
            2, round(rng.choice(kbits) * samples.shape[1] * rate / 44_100 / 8)
        )
        if name == "aac":
            stream.options = {"aac_coder": "fast"}
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples.T), "fltp", layout)
        frame.sample_rate = rate
        out.mux([*stream.encode(frame), *stream.encode(None)])
    file.seek(0)
    with av.open(file, "r") as source:
        resampler = av.AudioResampler("fltp", layout, rate)
        parts = [
            part.to_ndarray()
            for frame in source.decode(audio=0)
            for part in resampler.resample(frame)
        ]
    decoded = np.pad(np.concatenate(parts, axis=1).T, ((0, rate), (0, 0)))
    loudest = max(int(np.abs(samples[: -rate // 2, 0]).argmax()) - rate // 4, 0)
    known = samples[loudest : loudest + rate // 2, 0]
    delay = signal.correlate(
        decoded[loudest : loudest + len(known) + 2400, 0], known, "valid"
    ).argmax()
    return decoded[delay : delay + len(samples)]
