"""Divides a recording where its noise changes, as on a reel that holds several recordings."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sinemod import NoiseProfile
from sinemod.dsp import Array
from sinemod_tape.noise.bands import Analysis
from sinemod_tape.noise.estimate import estimate
from sinemod_tape.noise.evidence import CALM_DB, STEADY, Evidence, treble

_CHANGE_DB = 3.0
_MEMORY = 6  # blocks that a new one is compared with


def profile_in_sections(blocks: Sequence[Evidence], frames: Analysis) -> NoiseProfile:
    witnesses = _agreeing_runs(blocks, frames)
    starts_s = [0.0]
    for earlier, later in pairwise(witnesses):
        starts_s.append(max(starts_s[-1], _time_of_change(blocks[earlier[-1] : later[0] + 1], frames)))
    sections = []
    for run, start_s, stop_s in zip(witnesses, starts_s, [*starts_s[1:], np.inf], strict=True):
        inside = (i for i, block in enumerate(blocks) if start_s <= block.time_s[0] and block.time_s[-1] < stop_s)
        sections.append([blocks[i] for i in sorted({*run, *inside})])
    estimates = [estimate(section, frames) for section in sections]
    density = np.array([spectrum for spectrum, _ in estimates])

    # Steady noise with nothing above it may itself be the programme: applause, rain, a cymbal roll.
    told = [i for i, section in enumerate(sections) if any(block.has_programme for block in section)]
    for i in set(range(len(sections))) - set(told) if told else ():
        density[i] = np.minimum(density[i], density[min(told, key=lambda other: abs(other - i))])

    pause_s = sum(seconds for _, seconds in estimates)
    origin = f"from {pause_s:.1f} s of pauses" if pause_s else "from between the partials"
    return NoiseProfile(frames.fine.hz, density, np.array(starts_s), origin)


def _hiss_db(block: Evidence, frames: Analysis) -> Array:
    """The floor of the treble bands, and NaN in those where it is not surely noise."""
    sure = (block.share.max(axis=0) > STEADY) & (block.flicker_db < CALM_DB) | (block.pause_s > 0)
    return np.where(sure, 10 * np.log10(block.floor.mean(axis=0)), np.nan)[treble(frames)]


def _agreeing_runs(blocks: Sequence[Evidence], frames: Analysis) -> list[list[int]]:
    """The blocks that show their hiss, grouped into runs that show the same. There is at least one run."""
    hiss_db = np.array([_hiss_db(block, frames) for block in blocks])
    runs: list[list[int]] = [[]]
    for index in np.flatnonzero(np.isfinite(hiss_db).mean(axis=1) > 0.3):
        differences = hiss_db[runs[-1][-_MEMORY:]] - hiss_db[index]
        differences = np.abs(differences[np.isfinite(differences)])
        if len(differences) and np.median(differences) > _CHANGE_DB:
            runs.append([])
        runs[-1].append(int(index))
    return runs


def _time_of_change(blocks: Sequence[Evidence], frames: Analysis) -> float:
    """The louder noise cannot reach past a moment at which the treble is as low as the quieter."""
    before_db, after_db = (
        10 * np.log10(block.floor.mean(axis=0)[treble(frames)]).mean() for block in (blocks[0], blocks[-1])
    )
    time_s = np.concatenate([block.time_s for block in blocks])
    low = np.concatenate([block.treble_db for block in blocks]) < (before_db + after_db) / 2
    if not low.any():
        return float(blocks[-1].time_s[0])
    return float(time_s[low][-1] if after_db > before_db else time_s[low][0])
