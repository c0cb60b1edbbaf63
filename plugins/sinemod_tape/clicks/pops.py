"""Loud pops, too long to be clicks, and the thumps that ring on after pops and large clicks.

A drum is as sudden and as loud. But it dies away slowly, it comes again, and it is seldom alone in
a held chord.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array
from sinemod_tape import ripple
from sinemod_tape.clicks.interpolation import peak_db
from sinemod_tape.clicks.thumps import Thump, find_thump
from sinemod_tape.clicks.whitening import cell_samples

# A shorter burst is a click, and a longer one a drum.
_SHORTEST_CELLS = 2
_LONGEST_CELLS = 34
# In the treble's power over its usual level: where a pop ends, and its mean.
_EDGE = 10.0
_HEIGHT = 100.0
_WAKE_CELLS = 40  # after its end, in which the treble must be back
_RIVALS_CELLS = 450  # no other burst may be this near: a 78 turns once in 770 ms
_THUMP_CELLS = 51  # the loud part of a thump
_QUIETEST = 1e-10  # a power of the treble, at about the rounding of 16 bits


class Pop(NamedTuple):
    start: int
    stop: int
    channel: int
    thump: Thump | None
    fill: bool
    """False for a click, which is filled with the others and is here for its thump."""
    size_db: float = np.nan


def find_pops(audio: Audio, clicks: Array, *, force: bool) -> list[Pop]:
    """Find the pops, and those of these sure clicks that have a thump. Samples count from the recording's start."""
    cell = cell_samples(audio.rate)
    pops = []
    for channel in range(audio.channels):
        samples = np.ascontiguousarray(audio.samples[:, channel], np.float32)
        slopes = np.diff(samples)
        cells, slopes = (
            own[: len(slopes) // cell * cell].reshape(-1, cell) for own in (samples, slopes)
        )
        treble = np.vecdot(slopes, slopes) / cell
        power = np.vecdot(cells, cells) / cell
        mean = cells @ np.full(cell, 1 / cell, np.float32)
        bursts = [
            (first * cell, last * cell, True)
            for first, last in _bursts(treble)
            if force
            or (
                _is_lone(treble, first, last)
                and _sound_goes_on(samples, first * cell, last * cell, audio.rate)
            )
        ]
        own = [(start, stop) for start, stop, where in clicks.tolist() if where == channel]
        bursts += [
            (a, b, False)
            for a, b in own
            if not any(a < stop and start < b for start, stop, _ in bursts)
        ]
        for start, stop, fill in bursts:
            first = start // cell
            last = stop // cell + 1
            # A pop is far louder than the second around it, less the 100 ms that its thump would
            # raise.
            around = np.r_[power[max(first - 500, 0) : first], power[last + 100 : last + 500]]
            if len(around) and np.abs(cells[first:last]).max(initial=0) > 4 * np.sqrt(
                around.mean()
            ):
                thump = (
                    find_thump(samples, start, stop, audio.rate)
                    if fill or _rare_bass(mean, last)
                    else None
                )
                if fill or thump:
                    size_db = peak_db(samples, start, stop) if fill or not thump else thump.peak_db
                    pops.append(
                        Pop(audio.start + start, audio.start + stop, channel, thump, fill, size_db)
                    )
    return sorted(pops, key=lambda pop: pop.start)


def _bursts(treble: Array) -> list[tuple[int, int]]:
    """Find the runs of cells that rise far above the usual level, and after which it is back at once."""
    usual = dsp.running_median(treble, 9, stride=10) + _QUIETEST
    if not (treble > _HEIGHT * usual).any():
        return []
    bursts = []
    # Smoothing closes a burst's gaps, and adds a cell at each end.
    for first, last in dsp.true_runs(dsp.smooth(treble > _EDGE * usual, 3) > 0).tolist():
        inside = first > _WAKE_CELLS and last < len(treble) - _WAKE_CELLS
        if inside and _SHORTEST_CELLS <= last - first - 2 <= _LONGEST_CELLS:
            before = treble[first - _WAKE_CELLS : first].mean() + _QUIETEST
            after = treble[last + 4 : last + _WAKE_CELLS].mean()
            if treble[first:last].mean() > _HEIGHT * before and after < 3 * before:
                bursts.append((first, last))
    return bursts


def _is_lone(treble: Array, first: int, last: int) -> bool:
    others = np.r_[
        treble[max(first - _RIVALS_CELLS, 0) : first], treble[last : last + _RIVALS_CELLS]
    ]
    return bool(dsp.smooth(others, 5).max() < 0.05 * treble[first:last].mean())


def _rare_bass(mean: Array, first: int) -> bool:
    """Tell whether the bass after a click is beyond the programme's. Among many clicks, some fall on a kick drum."""
    # Of what is below 100 Hz.
    power = dsp.smooth(np.square(dsp.smooth(mean - mean.mean(), 9)), _THUMP_CELLS)
    return bool(power[first : first + _THUMP_CELLS].max(initial=0) > 4 * np.quantile(power, 0.95))


def _sound_goes_on(samples: Array, start: int, stop: int, rate: int) -> bool:
    size = dsp.fast_size(ripple.WINDOW_S * rate)
    centres = range(start - size // 2, stop + size // 2 + 1, stop - start + size)
    band = slice(200 * size // rate, 4000 * size // rate)
    # So that the bins' powers add up to the sound's.
    window = dsp.hann(size) / np.sqrt(3 / 16) / size
    sides = np.abs(next(dsp.spectra(samples[:, None], window, centres, size))[:, 0, band])
    powers = np.square(sides).sum(axis=1) + dsp.SILENT
    if powers.max() > 4 * powers.min():
        return False
    before, after = ripple.ripple(sides)
    alike = before @ after > 0.5 * np.linalg.norm(before) * np.linalg.norm(after)
    # A pause need not be alike.
    return bool(alike or powers.max() < 1e-3 * np.mean(samples[start:stop] ** 2))
