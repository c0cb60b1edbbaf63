"""Finds the levels at which a recording was cut off.

An undamaged waveform reaches its extreme once, and passes through it. A clipped one piles up there: many separate tops
lie on the one level, and far fewer samples lie in a like range just under it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sinemod import Audio, Fault, Faults, Search, Span, dsp, survey
from sinemod.dsp import Array
from sinemod_tape.mode import Mode
from sinemod_tape.runs import begins_event

SIGNS = (1, -1)
_FLAT, _DITHER = 0.002, 1.5 / 2**15  # a sample is on the ceiling within this share of it, plus a 16-bit step's dither
_UNDER = 20  # the range under the ceiling that it is compared with, in such tolerances
_PILED = 1.0  # samples on it over samples under it; a steady sine gives 0.28, and music less
_LEAST_TOPS, _TOP_SAMPLES = 3, 3  # in a block, and of this length: a test tone's crests can each have two alike
_MOST_SHARE = 0.35  # of the samples at one ceiling: more, and it is a square wave or silence
_CHUNK, _MOST_ABOVE = 256, 100  # samples that give one top, and how many tops the ceiling is sought among
_FAINTEST = 0.003  # of full scale: a lower ceiling cannot be told from rounding
_JOINED_S = 0.025  # flat tops this close are one run: those of successive periods, down to 40 Hz


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Clipping(Faults):
    """A row is a run of flat tops."""

    starts: Array
    """The first sample of each block of the recording."""
    ceilings: Array
    """Shaped (blocks, channels, 2): the sizes at which positive and negative samples are cut off, or infinity."""


def _combine(blocks: Sequence[tuple[int, Array, list[Array]]], span: Span, *, mode: Mode = "auto") -> Clipping:
    starts, table = (np.array([block[column] for block in blocks]) for column in (0, 1))
    lengths = np.diff(starts, append=span.length)[:, None, None]
    extreme, on, under, tops = np.moveaxis(table, -1, 0)
    possible = (extreme > _FAINTEST) & ((on < _MOST_SHARE * lengths) | (mode == "force"))
    proven = possible & (tops >= _LEAST_TOPS) & (on > _PILED * under)
    # A level that is proven anywhere, in any channel or sign, needs no more proof where it is merely touched.
    known = np.unique(extreme[proven])
    nearest = np.abs(extreme[..., None] - known).min(axis=-1, initial=np.inf)
    clipped = possible & ((nearest < tolerance(extreme)) | ((tops > 0) & (on > _PILED / 2 * under) & (mode == "force")))
    ceilings = np.where(clipped, extreme, np.inf)
    search = Search("clipping", mode, "the clipped peaks", "Rebuilt {}", noun="clipping")
    if not clipped.any():
        return Clipping(searches=[search], starts=starts, ceilings=ceilings)
    percent = 100 * np.sum(on * clipped) / span.length / table.shape[1]
    level_db = 20 * np.log10(np.median(extreme[clipped]))
    side = {(True, False): " on the positive side", (False, True): " on the negative side"}
    where = side.get(tuple(clipped.any(axis=(0, 1)).tolist()), "")
    remark = f"{percent:.2g} % of the samples were cut off at {level_db:z.1f} dBFS{where}."
    search = replace(search, remark=remark, figures={"clipped_percent": percent, "level_db": level_db})
    runs = np.concatenate([blocks[b][2][len(SIGNS) * c + side] for b, c, side in np.argwhere(clipped).tolist()])
    runs = _joined(runs[np.argsort(runs[:, 0], kind="stable")], span.rate).tolist()
    rows = [
        Fault("clipping", a / span.rate, b / span.rate, int(channel) + 1, size_db) for a, b, channel, size_db in runs
    ]
    return Clipping(rows, [search], starts=starts, ceilings=ceilings)


def _joined(runs: Array, rate: int) -> Array:
    """Runs that are in order, joined where they are close, in whichever channel. -1 stands for several channels."""
    firsts = np.flatnonzero(begins_event(runs[:, :2] + (0, _JOINED_S * rate)))
    low, high = np.minimum.reduceat(runs, firsts), np.maximum.reduceat(runs, firsts)
    return np.c_[low[:, 0], high[:, 1], np.where(low[:, 2] == high[:, 2], low[:, 2], -1), high[:, 3]]


@survey(_combine)
def find_clipping(audio: Audio, span: Span, *, mode: Mode = "auto") -> tuple[int, Array, list[Array]]:
    """Find flat tops, at any level and on one side or both. The level may change from one part to another.

    Args:
        mode: `auto`, `off`, or `force` to take even one flat top, or a waveform that is mostly flat.
    """
    table, runs = np.zeros((audio.channels, len(SIGNS), 4)), []
    for channel in range(audio.channels) if mode != "off" and len(audio.samples) else ():
        samples = np.ascontiguousarray(audio.samples[:, channel], np.float32)
        edges = np.arange(0, len(samples), _CHUNK)
        for side, tops in enumerate((np.maximum.reduceat(samples, edges), -np.minimum.reduceat(samples, edges))):
            extreme = _crowded(tops)
            table[channel, side] = extreme, *_pile(samples, SIGNS[side], extreme, float(tolerance(extreme)))
            runs.append(
                _runs(samples, edges, tops, SIGNS[side], extreme, audio.rate)
                + np.array([span.start, span.start, channel, 0])
            )
    return span.start, table, runs


def _runs(samples: Array, edges: Array, tops: Array, sign: int, ceiling: float, rate: int) -> Array:
    """Where samples lie on a ceiling. A top is taken to have overshot as a parabola with the slope that leads to it."""
    margin = tolerance(ceiling)
    at = (edges[tops > ceiling - margin, None] + np.arange(_CHUNK)).ravel()
    at = at[at < len(samples)] if ceiling > _FAINTEST else at[:0]
    if not len(at := at[np.abs(sign * samples[at] - ceiling) <= margin]):
        return np.zeros((0, 4))
    begins = np.diff(at, prepend=-2) > 1
    start, stop = at[begins], at[np.roll(begins, -1)] + 1
    slope = np.abs(samples[np.maximum(start - 1, 0)] - samples[np.maximum(start - 2, 0)])
    return _joined(np.c_[start, stop, 0 * start, 20 * np.log10(1 + slope * (stop - start) / 4 / ceiling)], rate)


def _crowded(tops: Array) -> float:
    """Of the highest tops, the level that most share. Clicks may lie above it."""
    highest = np.sort(tops)[-_MOST_ABOVE:].astype(float)
    sharing = np.searchsorted(highest, highest, side="right") - np.searchsorted(highest, highest - tolerance(highest))
    return float(highest[::-1][sharing[::-1].argmax()])


def tolerance(extreme: Array | float) -> Array | float:
    """How far under a ceiling a sample still counts as on it."""
    return _FLAT * extreme + _DITHER


@dsp.loop
def _pile(samples: Array, sign: int, extreme: float, margin: float) -> tuple[int, int, int]:
    """How many samples lie on the extreme, how many just under it, and how many flat tops those on it make."""
    on = near = tops = 0
    flip, ceiling, lower = (
        np.float32(sign),
        np.float32(extreme - margin),
        np.float32(extreme - (1 + _UNDER) * margin),
    )
    run = 0
    for n in range(len(samples)):
        if lower <= flip * samples[n] <= extreme:
            near += 1
            if flip * samples[n] >= ceiling:
                run = run + 1 if n and flip * samples[n - 1] >= ceiling else 1
                on, tops = on + 1, tops + (run == _TOP_SAMPLES)
    return on, near - on, tops
