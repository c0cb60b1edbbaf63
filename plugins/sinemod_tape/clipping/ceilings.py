"""Finds the levels at which a recording was cut off, and the runs of flat tops on them.

Each block gives a `Pile` for each channel and sign. Which of those are ceilings is decided for the
whole recording, since a level that is proven in one block may be merely touched in another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Fault, Faults, Search, Span, survey
from sinemod.dsp import Array
from sinemod_tape.clipping.piles import FAINTEST, FEWEST_TOPS, Pile, measure_pile
from sinemod_tape.events import begins_event
from sinemod_tape.mode import SUSPECTED, Mode

SIGNS = (1, -1)
_CHUNK = 256  # samples that give one peak
_JOINED_S = 0.025  # flat tops this close are one run: those of successive periods, down to 40 Hz

_PILED = 1.0  # samples on a ceiling over those under it; a steady sine gives 0.28, and music less
_MOST_SHARE = 0.35  # of the samples at one ceiling: more, and it is a square wave or silence
# Blurred tops are proven by a peak in the histogram of this `Pile.height` and this share of the
# block's samples. A peak that is high and narrow, for its level, needs fewer. All set by trial.
_WIDE_HEIGHT = 1.5
_WIDE_SHARE = 0.006
_NARROW_HEIGHT = 2.5
_NARROW_SHARE = 0.001
_NARROW_MARGIN = 0.022


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Clipping(Faults):
    """The runs of flat tops, each a row, and the ceilings in each block of the recording."""

    starts: Array
    """The first sample of each block."""
    lowest: Array
    """The size above which samples were cut off, shaped (blocks, channels, signs), or infinity."""
    highest: Array
    """The size below which they were, in the same shape. It is infinite for blurred tops."""


class _Block(NamedTuple):
    """What one block of the recording contributes.

    A table of *runs* has a row for each run of flat tops: its start and stop in samples of the
    recording, and its channel and size in dB as in `Fault`.
    """

    start: int
    piles: Array
    """Shaped (channels, signs, fields of `Pile`)."""
    runs: dict[tuple[int, int], Array]
    """The runs on each pile, by its column and the index of its sign."""


def _combine(blocks: Sequence[_Block], span: Span, *, mode: Mode = "auto") -> Clipping:
    """Decide which piles are ceilings, and make a row of each run of flat tops on those."""
    starts = np.array([block.start for block in blocks])
    lengths = np.diff(starts, append=span.length)
    piles = Pile(*np.moveaxis(np.array([block.piles for block in blocks]), -1, 0))
    is_clipped, confidence = _judge(piles, lengths[:, None, None], mode)
    lowest = np.where(is_clipped, piles.level - piles.margin, np.inf)
    highest = np.where(piles.height > 0, np.inf, piles.level + piles.margin)
    search = Search(
        "clipping",
        mode,
        what="the clipped peaks",
        mended="Rebuilt {}",
        doubt="a limiter may have made",
        noun="clipping",
    )
    rows = []
    if is_clipped.any():
        search = _with_figures(search, piles, is_clipped, confidence, span)
        clipped_piles = np.argwhere(is_clipped).tolist()
        runs = [blocks[block].runs[column, side] for block, column, side in clipped_piles]
        for start, stop, channel, size_db in _joined(np.concatenate(runs), span.rate).tolist():
            start_s = start / span.rate
            end_s = stop / span.rate
            rows.append(Fault("clipping", start_s, end_s, int(channel), size_db, confidence))
    return Clipping(rows, [search], starts=starts, lowest=lowest, highest=highest)


def _judge(piles: Pile, lengths: Array, mode: Mode) -> tuple[Array, float]:
    """Tell which piles are ceilings, and how surely. `lengths` are the blocks', in samples.

    A limiter and a coder leave wide and thin peaks in the histogram of clean music too, so those
    alone are only suspected.
    """
    is_possible = piles.level > FAINTEST
    if mode != "force":
        is_possible &= piles.on < _MOST_SHARE * lengths
    is_flat = (piles.tops >= FEWEST_TOPS) & (piles.on > _PILED * piles.under)
    is_blurred = piles.height > _WIDE_HEIGHT
    is_wide_and_full = is_blurred & (piles.on > _WIDE_SHARE * lengths)
    is_high_and_narrow = (
        (piles.height > _NARROW_HEIGHT)
        & (piles.margin < _NARROW_MARGIN * piles.level)
        & (piles.on > _NARROW_SHARE * lengths)
    )
    is_proven = is_possible & (is_flat | is_high_and_narrow | is_wide_and_full)
    if not is_proven.any() and mode != "force":
        return is_possible & is_blurred, SUSPECTED

    # A level that is proven anywhere, in any channel or sign, needs no more proof where it is
    # merely touched.
    proven_levels = np.unique(piles.level[is_proven])
    distance = np.abs(piles.level[..., None] - proven_levels).min(axis=-1, initial=np.inf)
    is_ceiling = distance < piles.margin
    if mode == "force":
        is_ceiling |= is_blurred | ((piles.tops > 0) & (piles.on > _PILED / 2 * piles.under))
    return is_possible & is_ceiling, 1.0


def _with_figures(
    search: Search, piles: Pile, is_clipped: Array, confidence: float, span: Span
) -> Search:
    """Add to the search how many samples were clipped, at what level, and on which side."""
    channels = is_clipped.shape[1]
    percent = 100 * np.sum(piles.on * is_clipped) / span.length / channels
    level_db = 20 * np.log10(np.median(piles.level[is_clipped]))
    positive = is_clipped[:, :, 0].any()
    negative = is_clipped[:, :, 1].any()
    if positive and negative:
        where = ""
    elif positive:
        where = " on the positive side"
    else:
        where = " on the negative side"
    verb = "crowd" if confidence == SUSPECTED else "were cut off"
    return replace(
        search,
        remark=f"{percent:.2g} % of the samples {verb} at {level_db:z.1f} dBFS{where}.",
        figures={"clipped_percent": percent, "level_db": level_db},
    )


@survey(_combine)
def find_clipping(audio: Audio, span: Span, *, mode: Mode = "auto") -> _Block:
    """Find flat tops, at any level and on one side or both.

    They are also found if noise, resampling or a coder has blurred them. The level may change from
    one part to another.

    Args:
        mode: `auto`, `off`, or `force` to take even one flat top, or a waveform that is mostly
            flat.
    """
    piles = np.zeros((audio.channels, len(SIGNS), len(Pile._fields)))
    if mode == "off" or not len(audio.samples):
        return _Block(span.start, piles, runs={})
    runs = {}
    chunk_starts = np.arange(0, len(audio.samples), _CHUNK)
    for column in range(audio.channels):
        samples = np.ascontiguousarray(audio.samples[:, column], np.float32)
        for side, sign in enumerate(SIGNS):
            extreme = np.maximum if sign > 0 else np.minimum
            chunk_peaks = sign * extreme.reduceat(samples, chunk_starts)
            pile = measure_pile(samples, sign, chunk_peaks)
            piles[column, side] = pile

            touching_chunks = chunk_starts[chunk_peaks > pile.level - pile.margin]
            on_pile = _samples_on(pile, samples, sign, touching_chunks)
            pile_runs = _runs(samples, on_pile, pile.level, column + 1, audio.rate)
            pile_runs[:, :2] += span.start
            runs[column, side] = pile_runs
    return _Block(span.start, piles, runs)


def _samples_on(pile: Pile, samples: Array, sign: int, chunk_starts: Array) -> Array:
    """Return the indices of the samples that lie on a pile, looking only in these chunks."""
    if not pile.level > FAINTEST:
        return np.zeros(0, int)
    indices = (chunk_starts[:, None] + np.arange(_CHUNK)).ravel()
    indices = indices[indices < len(samples)]
    excess = sign * samples[indices] - pile.level
    most_excess = np.inf if pile.height else pile.margin  # blurred tops may overshoot
    return indices[(excess >= -pile.margin) & (excess <= most_excess)]


def _runs(samples: Array, on_ceiling: Array, ceiling: float, channel: int, rate: int) -> Array:
    """Make a table of runs (see `_Block`) from the indices of the samples on a ceiling.

    A run's size is how far its highest top would have overshot, as a parabola with the slope that
    leads to it.
    """
    if not len(on_ceiling):
        return np.zeros((0, 4))
    is_break = np.diff(on_ceiling) > 1
    starts = on_ceiling[np.r_[True, is_break]]
    stops = on_ceiling[np.r_[is_break, True]] + 1
    slopes = np.abs(samples[np.maximum(starts - 1, 0)] - samples[np.maximum(starts - 2, 0)])
    overshoots = slopes * (stops - starts) / 4
    sizes_db = 20 * np.log10(1 + overshoots / ceiling)
    return _joined(np.c_[starts, stops, np.full(len(starts), channel), sizes_db], rate)


def _joined(runs: Array, rate: int) -> Array:
    """Join the close rows of a table of runs. A run that is in several channels gets channel 0."""
    starts, stops, channels, sizes_db = runs[np.argsort(runs[:, 0], kind="stable")].T
    firsts = np.flatnonzero(begins_event(starts, stops + _JOINED_S * rate))
    lowest_channels = np.minimum.reduceat(channels, firsts)
    highest_channels = np.maximum.reduceat(channels, firsts)
    return np.c_[
        starts[firsts],
        np.maximum.reduceat(stops, firsts),
        np.where(lowest_channels == highest_channels, lowest_channels, 0),
        np.maximum.reduceat(sizes_db, firsts),
    ]
