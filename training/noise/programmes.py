"""The sound that noise removal must keep: talk, song, acoustic music and applause.

Produced music comes from the material of the other tape models. Sound is at `scores.RATE`.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy import signal

from sinemod.dsp import Array
from training import material, scores
from training.curves import wander
from training.draws import one_of
from training.music import performances, playing, speech, studio
from training.music.performances import SECONDS, Part
from training.music.studio import at_unit_level, panned
from training.noise import voices
from training.scores import RATE
from training.synths import reverberated

KINDS = {"talk": 0.36, "song": 0.1, "acoustic": 0.25, "produced": 0.28, "applause": 0.01}
"""The kinds of programme, with their shares of the recordings."""
_PIECE_COUNTS = {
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
_CLAP_SAMPLES = 1000
_CLAPS = 150  # by each pair of hands: enough to fill a piece


def prepare(folder: Path) -> None:
    """Fetch and analyse the speech, and then generate and store every piece."""
    for package in speech.RECORDED:
        material.fetch(folder, package)
    (folder / "programmes").mkdir(exist_ok=True)
    names = material.numbered(_PIECE_COUNTS)
    with ProcessPoolExecutor() as pool:
        list(pool.map(partial(voices.prepare, folder), voices.READERS))
        list(pool.map(partial(speech.prepare, folder), speech.SPEAKERS))
        list(pool.map(partial(_generate, folder), names, range(len(names))))


def draw(rng: Generator, folder: Path, kind: str, length: int) -> Array:
    """Draw `length` stereo samples of one of the `KINDS`, with an RMS of about 1."""
    if kind == "produced":
        return material.draw(rng, folder, length, speech=False)
    pieces = _pieces(folder, rng.choice(_ACOUSTIC) if kind == "acoustic" else kind)
    piece = one_of(rng, pieces)
    start = rng.integers(max(len(piece) - length, len(piece) // 4))
    parts = [piece[start : start + length]]
    missing = length - len(parts[0])
    while missing > 0:
        if kind == "talk":  # another speaker goes on, whereas music repeats
            piece = one_of(rng, pieces)
        parts.append(piece[:missing])
        missing -= len(parts[-1])
    sound = np.broadcast_to(np.concatenate(parts, dtype=np.float32), (length, 2))

    if kind == "song" and rng.random() < 0.6:
        accompaniment = draw(rng, folder, rng.choice(["acoustic", "produced"]), length)
        return sound + accompaniment * 10 ** rng.uniform(-0.8, 0.1)
    return sound


@cache
def _pieces(folder: Path, kind: str) -> list[Array]:
    """Map the stored pieces of one kind into memory."""
    paths = sorted((folder / "programmes").glob(f"{kind}-*.npy"))
    return [np.load(path, mmap_mode="r") for path in paths]


def _generate(folder: Path, name: str, seed: int) -> None:
    """Make and store a piece of the kind with which its name begins. Talk is dry, and in mono."""
    rng = np.random.default_rng([4, seed])
    kind = name.partition("-")[0]
    if kind == "talk":
        sound = voices.talk(rng, folder, SECONDS)[:, None]
    elif kind == "song":
        sound = voices.sing(rng, folder, SECONDS)
    elif kind == "applause":
        sound = _applause(rng)
    else:
        sound = _performance(rng, folder, kind)
    if kind != "talk" and rng.random() < 0.7:
        sound = reverberated(rng, sound)
    np.save(folder / "programmes" / f"{name}.npy", at_unit_level(sound).astype(np.float32))


def _performance(rng: Generator, folder: Path, kind: str) -> Array:
    """Compose and play a piece of one of the `_ACOUSTIC` kinds, with slow swells."""
    parts = _orchestra(rng) if kind == "orchestra" else performances.compose(rng, kind)
    events: list[scores.Event] = []
    sound = np.zeros((SECONDS * RATE, 2))
    for channel, part in enumerate(parts):
        if channel > 0 and rng.random() < 0.2:  # FluidSynth always has the first part to play
            mono = playing.invented(rng, part.notes, SECONDS, bowed=part.bowed)
            mono = signal.resample_poly(mono, RATE, studio.RATE)
            sound += panned(at_unit_level(mono), rng.uniform(-0.7, 0.7)) / len(parts) ** 0.5
        else:
            events += playing.midi_events(rng, part.notes, channel, part.program, bowed=part.bowed)
    soundfont = material.soundfonts(folder)[rng.integers(2)]
    sound += at_unit_level(scores.played(rng, events, SECONDS, soundfont))
    swell_db = rng.uniform(0, 5) * wander(rng, len(sound), 3 * RATE)
    return sound * 10 ** (swell_db[:, None] / 20)


def _orchestra(rng: Generator) -> list[Part]:
    """Give an ensemble's lines to whole sections, an organ or a choir, with some soloists left."""
    soloists = performances.compose(rng, "ensemble")
    program = int(rng.choice(_SECTIONS))
    shifts = rng.choice([-12, 0, 0, 12], len(soloists))
    sections = []
    for soloist, semitones in zip(soloists, shifts, strict=True):
        sections.append(Part(program, scores.transposed(soloist.notes, semitones)))
    return sections + soloists[: rng.integers(5)]


def _applause(rng: Generator) -> Array:
    """Make applause in bouts of some seconds. Each pair of hands has its own pace and sound."""
    length = SECONDS * RATE
    bout_length = round(rng.uniform(5, 12) * RATE)
    bout = np.sin(np.linspace(0, 1, bout_length) ** 0.4 * np.pi)  # a quick rise and a slow fall
    enthusiasm = np.resize(bout, length)
    sound = np.zeros((length, 2))
    for _ in range(rng.choice([4, 15, 50])):
        clap = _clap(rng)
        reluctance = rng.uniform(0.05, 0.8)
        intervals_s = rng.normal(rng.uniform(0.17, 0.33), 0.015, _CLAPS)
        starts = np.cumsum(intervals_s * RATE).astype(int) + rng.integers(9000)
        for start in starts:
            if start + len(clap) < length and enthusiasm[start] > reluctance:
                sound[start : start + len(clap)] += clap * rng.uniform(0.6, 1) * enthusiasm[start]
    return sound


def _clap(rng: Generator) -> Array:
    """Draw the stereo sound of a pair of hands: a burst of noise through a resonance."""
    white = rng.standard_normal(_CLAP_SAMPLES)
    burst = white * np.exp(-np.arange(_CLAP_SAMPLES) / rng.uniform(40, 200))
    resonance = signal.iirpeak(rng.uniform(700, 2800), rng.uniform(1, 4), RATE)
    clap = signal.lfilter(*resonance, burst)
    return panned(clap, rng.uniform(-1, 1)) * rng.lognormal(0, 0.6)
