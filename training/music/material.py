"""Stores the speech, the performances and the songs, beside the material of the tape's models."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from training.material import fetch
from training.music import performances, songs, speech


def prepare(folder: Path) -> None:
    """Make the speech and the performances, and then the songs that are mixed from them."""
    for package in speech.RECORDED:
        fetch(folder, package)
    for name in ("performances", "songs"):
        (folder / name).mkdir(exist_ok=True)
    with ProcessPoolExecutor() as pool:
        list(pool.map(partial(speech.prepare, folder), speech.SPEAKERS))
        list(pool.map(partial(performances.prepare, folder), range(performances.COUNT)))
        list(pool.map(partial(songs.prepare, folder), songs.NUMBERS, chunksize=10))
