"""Many speakers made from few: with other speeds, pitches and vocal tracts, whispers and breath.

A voice is shaped (samples,), and is at `scores.RATE` unless a rate comes with it.
"""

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
from training.curves import ripple_db, wander
from training.draws import excerpt
from training.music import singing, speech, studio
from training.music.studio import at_unit_level
from training.scores import RATE

_PIPER_REPOSITORY = "rhasspy/piper-voices"
_PIPER_MODELS = {
    "john": "en/en_US/john/medium/en_US-john-medium",
    "cori": "en/en_GB/cori/high/en_GB-cori-high",
}
_PIPER_RATE = 22_050
_READER_SECONDS = {"john": 900, "cori": 480} | dict.fromkeys(speech.RECORDED, 1500)
READERS = tuple(_READER_SECONDS)
# Shares of the speakers.
_REVOICED_SHARE = 0.3
_WHISPERED_SHARE = 0.05
_BREATHING_SHARE = 0.5
_FRAME = 512  # samples in the frames in which noise is gated, and treble and whispers are made
_VOCODER_HOP_MS = 8
_RATE_STEP = 300  # a divisor of `RATE`: its multiples need only short resampling filters


def prepare(folder: Path, reader: str) -> None:
    """Store the sentences of one of the `READERS` end to end, without their noise."""
    rng = np.random.default_rng([3, READERS.index(reader)])
    if reader in _PIPER_MODELS:
        sentences = _read_aloud(rng, reader)
    else:
        sentences = speech.recorded(rng, folder, reader)
    cleaned = (_gated(at_unit_level(sentence.astype(float))) for sentence in sentences)
    samples = speech.joined(cleaned, _READER_SECONDS[reader] * _rate(reader))
    np.save(folder / f"reader-{reader}.npy", samples.astype(np.float32))


def talk(rng: Generator, folder: Path, seconds: float) -> Array:
    """Make up one speaker, who talks for about so many seconds."""
    reader = rng.choice(READERS)
    rate = _rate(reader)
    speed = 2 ** rng.uniform(-0.3, 0.45)
    voice = excerpt(rng, _sentences(folder, reader), round(seconds * speed * rate)).astype(float)
    if rng.random() < _REVOICED_SHARE:
        voice = _revoiced(rng, voice, rate)
    played_rate = round(rate * speed / _RATE_STEP) * _RATE_STEP
    voice = signal.resample_poly(voice, RATE, played_rate)
    voice = _with_treble(rng, voice, played_rate / 2)
    if rng.random() < _WHISPERED_SHARE:
        voice = _whispered(rng, voice)
    if rng.random() < _BREATHING_SHARE:
        voice = _breathing(rng, at_unit_level(voice))
    return voice


def sing(rng: Generator, folder: Path, seconds: float) -> Array:
    """Make up a singer, a duet or a choir, shaped (samples, 2)."""
    style = rng.choice(["sung", "ballad"])
    tuning = rng.uniform(-0.5, 0.5)
    song = singing.compose(rng, folder, seconds, None, tuning, style)
    singers = []
    for number in range(rng.choice([1, 2, 5], p=[0.7, 0.15, 0.15])):
        part = song if number == 0 else singing.harmonised(rng, song)
        voice = singing.sing(rng, part, style).samples
        delayed = np.roll(voice, rng.integers(1000))
        channel_gains = rng.uniform(0.4, 1, 2)
        singers.append(np.outer(delayed, channel_gains))
    stereo = signal.resample_poly(np.sum(singers, axis=0), RATE, studio.RATE)
    return np.stack([_with_treble(rng, channel, studio.RATE / 2) for channel in stereo.T], axis=1)


def _rate(reader: str) -> int:
    return _PIPER_RATE if reader in _PIPER_MODELS else studio.RATE


@cache
def _sentences(folder: Path, reader: str) -> Array:
    return np.load(folder / f"reader-{reader}.npy", mmap_mode="r")


def _read_aloud(rng: Generator, reader: str) -> Iterator[Array]:
    """Have Piper read phrases from Python's manual, which is text that every installation has."""
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice, SynthesisConfig

    model = hf_hub_download(_PIPER_REPOSITORY, f"{_PIPER_MODELS[reader]}.onnx")
    config = hf_hub_download(_PIPER_REPOSITORY, f"{_PIPER_MODELS[reader]}.onnx.json")
    voice = PiperVoice.load(model, config)
    words = [word for word in " ".join(topics.values()).split() if word.isalpha()]
    while True:
        first = rng.integers(len(words))
        phrase = words[first : first + rng.integers(2, 18)]
        text = " ".join(phrase) + rng.choice([".", ".", ",", "?", "!"])
        slowness = rng.uniform(0.85, 1.35)
        manner = SynthesisConfig(length_scale=slowness, noise_scale=rng.uniform(0.4, 0.9))
        for chunk in voice.synthesize(text, manner):
            pause = np.zeros(round(rng.exponential(0.25) * _PIPER_RATE))
            yield np.r_[chunk.audio_float_array, pause]


def _gated(voice: Array) -> Array:
    """Take out a recording's own noise, which would go unlabelled.

    The noise is measured in the quietest frames, and removed by a steep Wiener-like gain.
    """
    overlap = _FRAME * 3 // 4
    _, _, spectra = signal.stft(np.pad(voice, (0, _FRAME)), nperseg=_FRAME, noverlap=overlap)
    cells = spectra.T
    power = dsp.smooth(dsp.power(cells), 5, 3)
    level = power.sum(axis=1)
    sounding = level > 1e-9 * level.max()  # not digital silence
    quietest = sounding & (level <= np.quantile(level[sounding], 0.08))
    floor = power[quietest].mean(axis=0)
    # A phrase without a pause shows none of its noise, so the floor is at least 40 dB down.
    floor *= min(1, 1e-4 * level.max() / floor.sum())
    gain = power**2 / (power**2 + (3 * floor) ** 2 + 1e-30)
    _, gated = signal.istft((cells * gain).T, nperseg=_FRAME, noverlap=overlap)
    return gated[: len(voice)]


def _revoiced(rng: Generator, voice: Array, rate: int) -> Array:
    """Change the register, intonation, vocal tract and breathiness, with the WORLD vocoder."""
    hz, envelope, aperiodicity = speech.analysed(voice, rate, _VOCODER_HOP_MS, allowed_range=0.2)
    intonation = (hz / np.median(hz[hz > 0])) ** rng.uniform(0.5, 1.4)
    intonation *= 1 + 0.01 * wander(rng, len(hz), 1.5)  # jitter

    bins = np.arange(envelope.shape[1])
    tract_length = 2 ** rng.uniform(-0.2, 0.2)  # beside the speaker's own
    source_bins = np.rint(bins * tract_length).astype(int).clip(max=bins[-1])
    envelope = np.ascontiguousarray(envelope[:, source_bins])
    register_hz = 75 * 2 ** rng.uniform(0, 1.7)
    aperiodicity = aperiodicity ** rng.uniform(0.4, 1.2)
    hz = register_hz * intonation
    return pyworld.synthesize(hz, envelope, aperiodicity, rate, _VOCODER_HOP_MS)[: len(voice)]


def _with_treble(rng: Generator, voice: Array, top_hz: float) -> Array:
    """Add noise above a recording's bandwidth that follows its top, as fricatives and breath do."""
    hz, _, cells = signal.stft(voice, RATE, nperseg=_FRAME)
    near_top = (hz > 0.65 * top_hz) & (hz < 0.9 * top_hz)
    level = np.sqrt(dsp.power(cells[near_top]).mean(axis=0))
    octaves_above = np.log2(hz.clip(top_hz) / top_hz)
    colour_db = rng.normal(-3, 3) - rng.uniform(3, 25) * octaves_above + ripple_db(rng, hz, 3, 0.2)
    crossover = np.interp(hz, (0.85 * top_hz, top_hz), (0, 1))
    spectrum = 10 ** (colour_db / 20) * crossover
    return voice + _shaped_noise(rng, np.outer(spectrum, level), len(voice))


def _whispered(rng: Generator, voice: Array) -> Array:
    """Replace a voice by noise with its smoothed spectrum, less the bass."""
    hz, _, cells = signal.stft(voice, RATE, nperseg=_FRAME)
    envelope = np.sqrt(dsp.smooth(dsp.power(cells), 7, 3))
    high_pass = (hz / (hz + rng.uniform(500, 2500))) ** 2
    return _shaped_noise(rng, envelope * high_pass[:, None], len(voice))


def _shaped_noise(rng: Generator, magnitude: Array, length: int) -> Array:
    """Draw noise whose spectrogram has about this magnitude, shaped (bins, frames)."""
    _, _, white = signal.stft(rng.standard_normal(length), nperseg=_FRAME)
    _, noise = signal.istft(white / white.std() * magnitude, nperseg=_FRAME)
    return noise[:length]


def _breathing(rng: Generator, voice: Array) -> Array:
    """Add a breath at the end of some pauses."""
    _, _, cells = signal.stft(voice, nperseg=_FRAME)
    level = np.sqrt(dsp.power(cells).sum(axis=0))
    silent = ndimage.maximum_filter1d(level, 9) < 0.05 * level.mean()
    pauses = np.flatnonzero(np.diff(silent, prepend=0, append=0)).reshape(-1, 2)
    envelope = np.zeros(len(level))
    for start, stop in pauses:
        frames = min(stop - start, rng.integers(35, 90))  # up to half a second
        if frames > 25 and rng.random() < 0.6:
            envelope[stop - frames : stop] = np.hanning(frames) * 10 ** rng.uniform(-2, -1.1)

    hz = np.fft.rfftfreq(_FRAME, 1 / RATE)
    colour_db = ripple_db(rng, hz, 5, 0.3)
    peak_hz = rng.uniform(900, 2500)
    colour_db -= 6 * np.abs(np.log2((hz + 1) / peak_hz))
    spectrum = 10 ** (colour_db / 20)
    magnitude = np.outer(spectrum / np.linalg.norm(spectrum), envelope)
    return voice + _shaped_noise(rng, magnitude, len(voice))
