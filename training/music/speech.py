"""Speech taken apart by the WORLD vocoder and cut into syllables, for `singing` to put together again."""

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
SPEAKERS = (*RECORDED, "slt", "awb", "rms")  # the last three are Flite's
_RECORDED_S = 400
_SYNTHETIC_S = 120
_NO_SPEECH = ("tone", "beep", "monkeys", "silence")
_ONSETS = "b d f g h k l l m m n p r s sh t th v w y ch st br"
_RHYMES = "a ah ay ee o oh oo ow ie ove ine ight all and er ing ain ime ore ell ut"


class Speech(NamedTuple):
    samples: Array
    hz: Array
    envelope_db: Array
    aperiodicity: Array
    syllables: Array
    """The frames of each one's start, vowel, peak and end."""


def prepare(folder: Path, speaker: str) -> None:
    rng = np.random.default_rng(SPEAKERS.index(speaker))
    parts = []
    for part in recorded(rng, folder, speaker) if speaker in RECORDED else _synthetic(rng, speaker):
        parts.append(at_unit_level(part.astype(float)) / 10)
        if sum(map(len, parts)) > RATE * (_RECORDED_S if speaker in RECORDED else _SYNTHETIC_S):
            break
    samples = np.concatenate(parts)
    rough_hz, time_s = pyworld.dio(
        samples, RATE, 60, 500, frame_period=1000 * HOP_S, allowed_range=0.15
    )
    hz = pyworld.stonemask(samples, rough_hz, time_s, RATE)
    envelope, aperiodicity = (
        measure(samples, hz, time_s, RATE) for measure in (pyworld.cheaptrick, pyworld.d4c)
    )
    level_db = 10 * np.log10(
        dsp.smooth(envelope[:, 16:200].sum(axis=1) * np.where(hz > 0, 1, 0.01), 7) + 1e-12
    )
    halves = (
        (10 * np.log10(envelope[:, ::2])).astype(np.float16),
        aperiodicity[:, ::2].astype(np.float16),
    )
    np.savez(
        folder / f"{speaker}.npz",
        samples.astype(np.float32),
        hz,
        *halves,
        list(_syllables(level_db, hz)),
    )


@cache
def load(folder: Path, speaker: str) -> Speech:
    with np.load(folder / f"{speaker}.npz") as arrays:
        return Speech(*arrays.values())


def recorded(rng: Generator, folder: Path, package: str) -> Iterator[Array]:
    paths = [
        p
        for p in sorted((folder / package).glob(RECORDED[package]))
        if not any(w in str(p) for w in _NO_SPEECH)
    ]
    for index in rng.permutation(len(paths)):
        if paths[index].stat().st_size:
            yield _decoded(paths[index])


def _decoded(path: Path) -> Array:
    if path.suffix != ".g722":
        return sinemod.read_audio(path).samples[:, 0]
    import av

    with av.open(str(path), format="g722") as file:
        return np.concatenate([frame.to_ndarray()[0] for frame in file.decode(audio=0)])


def _synthetic(rng: Generator, voice: str) -> Iterator[Array]:
    """Have Flite read nonsense in English spelling."""
    while True:
        words = " ".join(
            rng.choice(_ONSETS.split()) + rng.choice(_RHYMES.split()) for _ in range(12)
        )
        with tempfile.NamedTemporaryFile(suffix=".wav") as file:
            subprocess.run(["flite", "-voice", voice, "-t", words, "-o", file.name], check=True)
            yield soundfile.read(file.name)[0]


def _syllables(level_db: Array, hz: Array) -> Iterator[tuple[int, int, int, int]]:
    peaks = signal.find_peaks(
        level_db, np.quantile(level_db, 0.9) - 14, distance=0.09 / HOP_S, prominence=3
    )[0]
    # A consonant goes with the vowel after it, so a syllable ends soon after its own vowel has
    # faded.
    ends = [
        a + int(np.argmax(level_db[a:b] <= max(level_db[a:b].min(), level_db[a] - 25)))
        for a, b in pairwise(peaks)
    ]
    for start, peak, end in zip(ends, peaks[1:], ends[1:], strict=False):
        start = max(start, peak - round(0.2 / HOP_S))
        vowel = peak - int(
            np.argmax(np.r_[level_db[start:peak][::-1] < level_db[peak] - 7.0, True])
        )
        if hz[peak - 4 : peak + 5].all():
            yield (
                start,
                min(max(vowel, start + 2), peak - 1),
                peak,
                min(end, peak + round(0.2 / HOP_S)),
            )
