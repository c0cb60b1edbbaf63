"""Stores scenes: generated recordings whose programme and noise are known apart.

A scene is stored as what the noise survey measures in all of it, the truth about its noise, and the
sound of a few of its slices.
"""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.noise.bands import WINDOW_S, analysis
from sinemod_tape.noise.statistics import SLICE_S, Slices, measure
from training.draws import by_share
from training.noise import recordings
from training.noise.recordings import Stems

COUNT = 8600
SLICE_FRAMES = round(2 * SLICE_S / WINDOW_S)
"""The number of half-overlapping frames in a slice."""
STORED_SLICES = 6
"""The number of each scene's slices that are stored as sound."""
# Sample rates, and lengths in slices, with their shares of the scenes.
_RATES = {8000: 0.04, 16_000: 0.12, 22_050: 0.16, 32_000: 0.06, 44_100: 0.56, 48_000: 0.06}
_SLICE_COUNTS = {6: 0.25, 12: 0.45, 30: 0.3}
# The scenes after the plain ones mislead. First comes noise that acts like programme, and programme
# that sounds like noise; then drones and whines.
_PLAIN_SCENES = 4000
_FIRST_WITH_DRONES = 6200


class Scene(NamedTuple):
    """What is stored of a scene beside its sound."""

    rate: int
    slices: Slices
    """What the survey sees of the whole scene."""
    density: Array
    """The noise's true density, shaped (slices, channels, fine bands)."""
    marked_density: Array
    """The noise's density in a short stretch near the stored sound, as a user would mark it."""
    first: int
    """The slice at which the stored sound begins."""


def prepare(folder: Path) -> None:
    """Make and store the scenes that the folder lacks."""
    (folder / "scenes").mkdir(exist_ok=True)
    missing = [number for number in range(COUNT) if not _path(folder, number, "npz").exists()]
    with ProcessPoolExecutor() as pool:
        list(pool.map(partial(_generate, folder), missing, chunksize=5))


def load(folder: Path, number: int) -> Scene:
    """Read the stored scene of this number."""
    with np.load(_path(folder, number, "npz")) as arrays:
        rate, density, marked_density, first, *slices = arrays.values()
    return Scene(int(rate), Slices(*slices), density, marked_density, int(first))


def sound(folder: Path, number: int) -> Array:
    """Return a scene's stored programme and noise, shaped (2, samples, channels)."""
    return np.load(_path(folder, number, "npy"), mmap_mode="r")


def _path(folder: Path, number: int, extension: str) -> Path:
    return folder / "scenes" / f"{number}.{extension}"


def _generate(folder: Path, number: int) -> None:
    """Record, measure and store the scene of this number."""
    rng = np.random.default_rng([5, number])
    rate = int(by_share(rng, _RATES))
    count = int(by_share(rng, _SLICE_COUNTS))
    frames = analysis(rate)
    slice_length = SLICE_FRAMES * frames.hop
    stems = _recording(rng, folder, number, count * slice_length + frames.hop, rate)
    programme, noise = recordings.transferred(rng, stems, rate)

    slices = measure(frames.spectra(programme + noise)[0], count, frames)
    frame_density = frames.fine.mean(dsp.power(frames.spectra(noise)[0]))
    density = frame_density.reshape(count, SLICE_FRAMES, *frame_density.shape[1:]).mean(axis=1)

    first = rng.integers(count - STORED_SLICES + 1)
    last = first + STORED_SLICES - 1
    mark_start = rng.integers(first * SLICE_FRAMES, last * SLICE_FRAMES)
    mark_frames = round(2 ** rng.uniform(2.5, 6.5))  # a quarter of a second to four seconds
    marked_density = frame_density[mark_start : mark_start + mark_frames].mean(axis=0)

    stored = slice(first * slice_length, (last + 1) * slice_length)
    np.save(_path(folder, number, "npy"), np.array([programme[stored], noise[stored]], np.float16))
    np.savez(_path(folder, number, "npz"), rate, density, marked_density, first, *slices)


def _recording(rng: Generator, folder: Path, number: int, length: int, rate: int) -> Stems:
    """Make the kind of recording that a scene's number calls for."""
    if number < _PLAIN_SCENES:
        return recordings.plain(rng, folder, length, rate)
    if number < _FIRST_WITH_DRONES:
        if number % 2 == 0:
            return recordings.music_with_a_pad(rng, folder, length, rate)
        return recordings.copied_talk(rng, folder, length, rate)
    if number % 4 == 0:
        return recordings.copied_talk(rng, folder, length, rate, whining=True)
    return recordings.side_with_drones(rng, folder, length, rate)
