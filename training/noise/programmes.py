"""What is to be kept: talk, song, acoustic music and applause, beside the material of the other tape models."""

from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import signal

from sinemod.dsp import Array
from training import material, scores
from training.music import performances, playing, speech
from training.music.performances import SECONDS
from training.music.studio import RATE as INVENTED_RATE
from training.music.studio import at_unit_level, panned, wander
from training.noise import voices
from training.scores import RATE
from training.synths import reverberated

_PIECES = {
    "talk": 300,
    "song": 70,
    "piano": 50,
    "ensemble": 60,
    "orchestra": 50,
    "band": 30,
    "line": 30,
    "applause": 8,
}
_ACOUSTIC = ("piano", "ensemble", "orchestra", "band", "line")
# General MIDI's organs, strings, choirs and brass.
_SECTIONS = (19, 19, 20, 44, 48, 48, 48, 49, 49, 52, 53, 61)
KINDS = {"talk": 0.36, "song": 0.1, "acoustic": 0.25, "produced": 0.28, "applause": 0.01}
"""With their shares of the recordings."""


def prepare(folder: Path) -> None:
    for package in speech.RECORDED:
        material.fetch(folder, package)
    (folder / "programmes").mkdir(exist_ok=True)
    names = [f"{kind}-{number}" for kind, count in _PIECES.items() for number in range(count)]
    with ProcessPoolExecutor() as pool:
        list(pool.map(partial(voices.prepare, folder), voices.READERS))
        list(pool.map(partial(speech.prepare, folder), speech.SPEAKERS))
        list(pool.map(partial(_generate, folder), names, range(len(names))))


def draw(rng: Generator, folder: Path, kind: str, length: int) -> Array:
    """Draw a stereo stretch of one of the `KINDS`, with an RMS of about 1."""
    if kind == "produced":
        return material.draw(rng, folder, length, speech=False)
    pieces = _pieces(folder, rng.choice(_ACOUSTIC) if kind == "acoustic" else kind)
    piece = pieces[rng.integers(len(pieces))]
    parts = [piece[rng.integers(max(len(piece) - length, len(piece) // 4)) :][:length]]
    # Another speaker, or the same piece again.
    while (missing := length - sum(map(len, parts))) > 0:
        parts.append((pieces[rng.integers(len(pieces))] if kind == "talk" else piece)[:missing])
    sound = np.broadcast_to(np.concatenate(parts, dtype=np.float32), (length, 2))
    if kind == "song" and rng.random() < 0.6:
        return sound + draw(
            rng, folder, rng.choice(["acoustic", "produced"]), length
        ) * 10 ** rng.uniform(-0.8, 0.1)
    return sound


@cache
def _pieces(folder: Path, kind: str) -> list[Array]:
    return [
        np.load(path, mmap_mode="r")
        for path in sorted((folder / "programmes").glob(f"{kind}-*.npy"))
    ]


def _generate(folder: Path, name: str, seed: int) -> None:
    rng = np.random.default_rng([4, seed])
    kind = name.partition("-")[0]
    if kind == "talk":
        sound = voices.talk(rng, folder, SECONDS)[:, None]
    elif kind == "song":
        sound = voices.sing(rng, folder, SECONDS)
    else:
        sound = _applause(rng) if kind == "applause" else _performance(rng, folder, kind)
    if kind != "talk" and rng.random() < 0.7:
        sound = reverberated(rng, sound)
    np.save(folder / "programmes" / f"{name}.npy", at_unit_level(sound).astype(np.float32))


def _performance(rng: Generator, folder: Path, kind: str) -> Array:
    """An orchestra is an ensemble whose lines are doubled by whole sections, or played by one organ or choir."""
    parts = performances.compose(rng, "ensemble" if kind == "orchestra" else kind)
    if kind == "orchestra":
        program = int(rng.choice(_SECTIONS))
        octaves = rng.choice([-12, 0, 0, 12], len(parts))
        moved = [scores.transposed(part.notes, up) for part, up in zip(parts, octaves, strict=True)]
        sections = [performances.Part(program, notes) for notes in moved]
        parts = [*sections, *parts[: rng.integers(5)]]
    events: list[tuple[float, Any]] = []
    sound = np.zeros((SECONDS * RATE, 2))
    for channel, part in enumerate(parts):
        if channel and rng.random() < 0.2:
            own = playing.invented(rng, part.notes, SECONDS, bowed=part.bowed)
            own = signal.resample_poly(own, RATE, INVENTED_RATE)
            sound += panned(at_unit_level(own), rng.uniform(-0.7, 0.7)) / len(parts) ** 0.5
        else:
            events += playing.messages(rng, part.notes, channel, part.program, bowed=part.bowed)
    sound += at_unit_level(
        scores.played(rng, events, SECONDS, material.soundfonts(folder)[rng.integers(2)])
    )
    return sound * 10 ** (rng.uniform(0, 5) * wander(rng, len(sound), 3 * RATE)[:, None] / 20)


def _applause(rng: Generator) -> Array:
    """Each pair of hands claps at its own pace and with its own resonance, in bouts of some seconds."""
    length = SECONDS * RATE
    bout = round(rng.uniform(5, 12) * RATE)
    sound = np.zeros((length, 2))
    swell = np.resize(np.sin(np.linspace(0, 1, bout) ** 0.4 * np.pi), length)
    for _ in range(rng.choice([4, 15, 50])):
        clap = rng.standard_normal(1000) * np.exp(-np.arange(1000) / rng.uniform(40, 200))
        clap = signal.lfilter(
            *signal.iirpeak(rng.uniform(700, 2800), rng.uniform(1, 4), RATE), clap
        )
        clap = panned(clap, rng.uniform(-1, 1)) * rng.lognormal(0, 0.6)
        eagerness = rng.uniform(0.05, 0.8)
        for at in np.cumsum(rng.normal(rng.uniform(0.17, 0.33), 0.015, 150) * RATE).astype(
            int
        ) + rng.integers(9000):
            if at + len(clap) < length and swell[at] > eagerness:
                sound[at : at + len(clap)] += clap * rng.uniform(0.6, 1) * swell[at]
    return sound
