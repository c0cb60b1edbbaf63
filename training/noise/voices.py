"""Many speakers made from few: at other speeds, with other pitches and vocal tracts, whispering and breathing."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from pydoc_data.topics import topics

import numpy as np
import pyworld
from numpy.random import Generator
from scipy import ndimage, signal

from sinemod import dsp
from sinemod.dsp import Array
from training.music import singing, speech
from training.music.studio import RATE as SPEECH_RATE
from training.music.studio import at_unit_level, wander
from training.scores import RATE
from training.synths import ripple_db

_PIPER = {
    "john": "en/en_US/john/medium/en_US-john-medium",
    "cori": "en/en_GB/cori/high/en_GB-cori-high",
}
_PIPER_RATE = 22_050
_READ_S = {"john": 900, "cori": 480} | dict.fromkeys(speech.RECORDED, 1500)
READERS = tuple(_READ_S)
_REVOICED_SHARE = 0.3
_WHISPERED_SHARE = 0.05
_BREATHING_SHARE = 0.5
_SIZE = 512  # of the frames in which treble and whispers are made


def prepare(folder: Path, reader: str) -> None:
    """Lay out one reader's sentences end to end."""
    rng = np.random.default_rng([3, READERS.index(reader)])
    parts = []
    for part in (
        _read_aloud(rng, reader) if reader in _PIPER else speech.recorded(rng, folder, reader)
    ):
        parts.append(_gated(at_unit_level(part.astype(float))))
        if sum(map(len, parts)) > _READ_S[reader] * _rate(reader):
            break
    np.save(folder / f"reader-{reader}.npy", np.concatenate(parts).astype(np.float32))


def talk(rng: Generator, folder: Path, seconds: float) -> Array:
    """Make up one speaker, in mono."""
    reader = rng.choice(READERS)
    said = _sentences(folder, reader)
    rate = _rate(reader)
    speed = 2 ** rng.uniform(-0.3, 0.45)
    length = round(seconds * speed * rate)
    voice = said[rng.integers(len(said) - length) :][:length].astype(float)
    voice = _revoiced(rng, voice, rate) if rng.random() < _REVOICED_SHARE else voice
    rate = round(rate * speed / 300) * 300
    voice = _with_treble(rng, signal.resample_poly(voice, RATE, rate), rate / 2)
    voice = _whispered(rng, voice) if rng.random() < _WHISPERED_SHARE else voice
    return _breathing(rng, at_unit_level(voice)) if rng.random() < _BREATHING_SHARE else voice


def sing(rng: Generator, folder: Path, seconds: float) -> Array:
    """Make up a singer, a duet or a choir, in stereo."""
    style = rng.choice(["sung", "held"])
    song = singing.compose(rng, folder, seconds, None, rng.uniform(-0.5, 0.5), style)
    voices = []
    for number in range(rng.choice([1, 2, 5], p=[0.7, 0.15, 0.15])):
        sung = singing.sing(rng, singing.harmonised(rng, song) if number else song, style).samples
        voices.append(np.outer(np.roll(sung, rng.integers(1000)), rng.uniform(0.4, 1, 2)))
    stereo = signal.resample_poly(np.sum(voices, axis=0), RATE, SPEECH_RATE)
    return np.stack([_with_treble(rng, channel, SPEECH_RATE / 2) for channel in stereo.T], axis=1)


def _rate(reader: str) -> int:
    return _PIPER_RATE if reader in _PIPER else SPEECH_RATE


@cache
def _sentences(folder: Path, reader: str) -> Array:
    return np.load(folder / f"reader-{reader}.npy", mmap_mode="r")


def _read_aloud(rng: Generator, reader: str) -> Iterator[Array]:
    """Read phrases from Python's manual, which is text that every installation has."""
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice, SynthesisConfig

    voice = PiperVoice.load(
        *(
            hf_hub_download("rhasspy/piper-voices", _PIPER[reader] + e)
            for e in (".onnx", ".onnx.json")
        )
    )
    words = [word for word in " ".join(topics.values()).split() if word.isalpha()]
    while True:
        text = " ".join(words[rng.integers(len(words)) :][: rng.integers(2, 18)]) + rng.choice(
            list("..,?!")
        )
        manner = SynthesisConfig(
            length_scale=rng.uniform(0.85, 1.35), noise_scale=rng.uniform(0.4, 0.9)
        )
        for chunk in voice.synthesize(text, manner):
            yield np.r_[
                chunk.audio_float_array, np.zeros(round(rng.exponential(0.25) * _PIPER_RATE))
            ]


def _gated(voice: Array) -> Array:
    """Take out the recording's own noise, which would go unlabelled, by a Wiener gain over its quietest frames."""
    cells = signal.stft(np.pad(voice, (0, _SIZE)), nperseg=_SIZE, noverlap=_SIZE * 3 // 4)[2].T
    power = dsp.smooth(dsp.power(cells), 5, 3)
    level = power.sum(axis=1)
    sounding = level > 1e-9 * level.max()
    floor = power[sounding & (level <= np.quantile(level[sounding], 0.08))].mean(axis=0)
    # A phrase without a pause shows none of its noise.
    floor *= min(1, 1e-4 * level.max() / floor.sum())
    gain = power**2 / (power**2 + (3 * floor) ** 2 + 1e-30)
    return signal.istft((cells * gain).T, nperseg=_SIZE, noverlap=_SIZE * 3 // 4)[1][: len(voice)]


def _revoiced(rng: Generator, voice: Array, rate: int) -> Array:
    """Change the register, intonation, vocal tract and breathiness, with the WORLD vocoder."""
    rough_hz, time_s = pyworld.dio(voice, rate, 60, 500, frame_period=8, allowed_range=0.2)
    hz = pyworld.stonemask(voice, rough_hz, time_s, rate)
    envelope, breath = (
        measure(voice, hz, time_s, rate) for measure in (pyworld.cheaptrick, pyworld.d4c)
    )
    intonation = (hz / np.median(hz[hz > 0])) ** rng.uniform(0.5, 1.4) * (
        1 + 0.01 * wander(rng, len(hz), 1.5)
    )
    bins = np.arange(envelope.shape[1])
    envelope = envelope[
        :, np.rint(bins * 2 ** rng.uniform(-0.2, 0.2)).astype(int).clip(max=bins[-1])
    ]
    hz = 75 * 2 ** rng.uniform(0, 1.7) * intonation
    breath = breath ** rng.uniform(0.4, 1.2)
    return pyworld.synthesize(hz, np.ascontiguousarray(envelope), breath, rate, 8)[: len(voice)]


def _with_treble(rng: Generator, voice: Array, top_hz: float) -> Array:
    """Add noise above the recording's bandwidth that follows its top octave, as fricatives and breath do."""
    hz, _, cells = signal.stft(voice, RATE, nperseg=_SIZE)
    level = np.sqrt(dsp.power(cells[(hz > 0.65 * top_hz) & (hz < 0.9 * top_hz)]).mean(axis=0))
    fall_db = (
        rng.normal(-3, 3)
        - rng.uniform(3, 25) * np.log2(hz.clip(top_hz) / top_hz)
        + ripple_db(rng, hz, 3, 0.2)
    )
    shape = 10 ** (fall_db / 20) * np.interp(hz, (0.85 * top_hz, top_hz), (0, 1))
    return voice + _shaped_noise(rng, np.outer(shape, level), len(voice))


def _whispered(rng: Generator, voice: Array) -> Array:
    hz, _, cells = signal.stft(voice, RATE, nperseg=_SIZE)
    envelope = (
        np.sqrt(dsp.smooth(dsp.power(cells), 7, 3))
        * (hz / (hz + rng.uniform(500, 2500)))[:, None] ** 2
    )
    return _shaped_noise(rng, envelope, len(voice))


def _shaped_noise(rng: Generator, magnitude: Array, length: int) -> Array:
    white = signal.stft(rng.standard_normal(length), nperseg=_SIZE)[2]
    return signal.istft(white / white.std() * magnitude, nperseg=_SIZE)[1][:length]


def _breathing(rng: Generator, voice: Array) -> Array:
    """Add a breath at the end of some pauses."""
    hz = np.fft.rfftfreq(_SIZE, 1 / RATE)
    level = np.sqrt(dsp.power(signal.stft(voice, nperseg=_SIZE)[2]).sum(axis=0))
    silent = ndimage.maximum_filter1d(level, 9) < 0.05 * level.mean()
    swell = np.zeros(len(level))
    for start, stop in zip(
        *np.flatnonzero(np.diff(silent, prepend=0, append=0)).reshape(-1, 2).T, strict=True
    ):
        if (frames := min(stop - start, rng.integers(35, 90))) > 25 and rng.random() < 0.6:
            swell[stop - frames : stop] = np.hanning(frames) * 10 ** rng.uniform(-2, -1.1)
    shape = 10 ** (
        (ripple_db(rng, hz, 5, 0.3) - 6 * np.abs(np.log2((hz + 1) / rng.uniform(900, 2500)))) / 20
    )
    return voice + _shaped_noise(rng, np.outer(shape / np.linalg.norm(shape), swell), len(voice))
