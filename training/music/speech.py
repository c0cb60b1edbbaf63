"""Speech taken apart by the WORLD vocoder and cut into syllables, for `singing` to use."""

import subprocess
import tempfile
from collections.abc import Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyworld
import soundfile
from numpy.random import Generator
from scipy import signal

import sinemod
from sinemod import dsp
from sinemod.dsp import Array
from training.music.studio import RATE, at_unit_level

HOP_S = 0.005
RECORDED = {
    "festvox-ru": "**/wav/*.wav",
    "asterisk-core-sounds-it-g722": "**/*.g722",
    "asterisk-core-sounds-ru-g722": "**/*.g722",
}
"""The Debian packages of recorded speech, with the patterns of their files."""
SPEAKERS = (*RECORDED, "slt", "awb", "rms")  # the last three are Flite's
_RECORDED_S = 400
_SYNTHETIC_S = 120
_NOT_SPEECH = ("tone", "beep", "monkeys", "silence")  # words in the paths of telephone prompts
_ONSETS = "b d f g h k l l m m n p r s sh t th v w y ch st br"
_RHYMES = "a ah ay ee o oh oo ow ie ove ine ight all and er ing ain ime ore ell ut"

_LOWEST_HZ = 60
_HIGHEST_HZ = 500
_VOWEL_BINS = slice(16, 200)  # of WORLD's envelope: 250 Hz to 3.1 kHz
_LONGEST_SIDE = round(0.2 / HOP_S)  # frames from a syllable's peak to its start or end
# A vowel begins and ends so far below its peak.
_VOWEL_START_DB = 7.0
_VOWEL_END_DB = 25


class Syllable(NamedTuple):
    """The frames at which a syllable starts, its vowel starts and peaks, and it ends."""

    start: int
    vowel: int
    peak: int
    end: int


class Speech(NamedTuple):
    """One speaker's sound at `RATE`, and its analysis in frames `HOP_S` apart."""

    samples: Array
    hz: Array
    """The pitch in each frame, and 0 where there is none."""
    envelope_db: Array
    """Shaped (frames, bins)."""
    aperiodicity: Array
    """From 0 to 1, shaped (frames, bins)."""
    syllables: Array
    """A row for each `Syllable`."""


def prepare(folder: Path, speaker: str) -> None:
    """Analyse and store some minutes of one of the `SPEAKERS`."""
    rng = np.random.default_rng(SPEAKERS.index(speaker))
    if speaker in RECORDED:
        sentences = recorded(rng, folder, speaker)
        seconds = _RECORDED_S
    else:
        sentences = _synthetic(rng, speaker)
        seconds = _SYNTHETIC_S
    levelled = (at_unit_level(sentence.astype(float)) / 10 for sentence in sentences)
    samples = joined(levelled, RATE * seconds)

    hz, envelope, aperiodicity = analysed(samples, RATE, 1000 * HOP_S, allowed_range=0.15)
    vowel_power = envelope[:, _VOWEL_BINS].sum(axis=1) * np.where(hz > 0, 1, 0.01)
    level_db = 10 * np.log10(dsp.smooth(vowel_power, 7) + 1e-12)
    # To save room, only every other bin is stored.
    speech = Speech(
        samples.astype(np.float32),
        hz,
        envelope_db=(10 * np.log10(envelope[:, ::2])).astype(np.float16),
        aperiodicity=aperiodicity[:, ::2].astype(np.float16),
        syllables=np.array(list(_syllables(level_db, hz))),
    )
    np.savez(folder / f"{speaker}.npz", *speech)


@cache
def load(folder: Path, speaker: str) -> Speech:
    """Read what `prepare` stored of a speaker."""
    with np.load(folder / f"{speaker}.npz") as arrays:
        return Speech(*arrays.values())


def joined(sentences: Iterator[Array], length: int) -> Array:
    """Join sentences until they have more than `length` samples, or run out."""
    parts = []
    total = 0
    for sentence in sentences:
        parts.append(sentence)
        total += len(sentence)
        if total > length:
            break
    return np.concatenate(parts)


def analysed(
    samples: Array, rate: int, hop_ms: float, allowed_range: float
) -> tuple[Array, Array, Array]:
    """Return WORLD's pitch in Hz, power envelope and aperiodicity, with a row for each frame.

    `allowed_range` is the share by which the pitch may move from one frame to the next.
    """
    rough_hz, time_s = pyworld.dio(
        samples, rate, _LOWEST_HZ, _HIGHEST_HZ, frame_period=hop_ms, allowed_range=allowed_range
    )
    hz = pyworld.stonemask(samples, rough_hz, time_s, rate)
    envelope = pyworld.cheaptrick(samples, hz, time_s, rate)
    aperiodicity = pyworld.d4c(samples, hz, time_s, rate)
    return hz, envelope, aperiodicity


def recorded(rng: Generator, folder: Path, package: str) -> Iterator[Array]:
    """Yield the sentences of one of the `RECORDED` packages in a random order, in mono."""
    paths = []
    for path in sorted((folder / package).glob(RECORDED[package])):
        if not any(word in str(path.relative_to(folder)) for word in _NOT_SPEECH):
            paths.append(path)
    for index in rng.permutation(len(paths)):
        if paths[index].stat().st_size > 0:
            yield _decoded(paths[index])


def _decoded(path: Path) -> Array:
    """Read a file's first channel. G.722 has no header, so FFmpeg must be given the format."""
    if path.suffix != ".g722":
        return sinemod.read_audio(path).samples[:, 0]
    import av

    with av.open(str(path), format="g722") as file:
        return np.concatenate([frame.to_ndarray()[0] for frame in file.decode(audio=0)])


def _synthetic(rng: Generator, voice: str) -> Iterator[Array]:
    """Have Flite read sentences of nonsense in English spelling, without end."""
    onsets = _ONSETS.split()
    rhymes = _RHYMES.split()
    while True:
        text = " ".join(rng.choice(onsets) + rng.choice(rhymes) for _ in range(12))
        with tempfile.NamedTemporaryFile(suffix=".wav") as file:
            subprocess.run(["flite", "-voice", voice, "-t", text, "-o", file.name], check=True)
            yield soundfile.read(file.name)[0]


def _syllables(level_db: Array, hz: Array) -> Iterator[Syllable]:
    """Find the syllables with a voiced peak, given the vowels' level and the pitch by frame."""
    least_db = np.quantile(level_db, 0.9) - 14
    peaks, _ = signal.find_peaks(level_db, least_db, distance=0.09 / HOP_S, prominence=3)

    # A consonant goes with the vowel after it, so a syllable ends as soon as its vowel has faded.
    ends = []
    for peak, next_peak in pairwise(peaks):
        between_db = level_db[peak:next_peak]
        faded = between_db <= max(between_db.min(), level_db[peak] - _VOWEL_END_DB)
        ends.append(peak + int(np.argmax(faded)))

    for peak, (last_end, end) in zip(peaks[1:], pairwise(ends), strict=False):
        if not hz[peak - 4 : peak + 5].all():
            continue
        start = max(last_end, peak - _LONGEST_SIDE)
        quiet = np.flatnonzero(level_db[start:peak] < level_db[peak] - _VOWEL_START_DB)
        vowel = start + quiet[-1] + 1 if len(quiet) else start
        vowel = min(max(vowel, start + 2), peak - 1)
        yield Syllable(start, vowel, peak, min(end, peak + _LONGEST_SIDE))
