"""The stages that measure the hum of a whole recording, and subtract it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sinemod import Audio, Fault, Faults, Search, Span, dsp, stage, survey
from sinemod_tape.hum.blocks import FADE_S, BlockFit, fit_block
from sinemod_tape.hum.mains import Mains, likeliest_hz
from sinemod_tape.hum.selection import best_fit, proven_fits
from sinemod_tape.mode import SUSPECTED, Mode

_CONTEXT_S = 2.0  # so that a fit is settled where it fades into the next
_MARKED_BLOCK_S = 10.0  # a row that the user has marked is fitted in blocks of at most this


@dataclass(frozen=True, eq=False, repr=False)
class Hum(Faults):
    """The hum of a recording. Each row is a run of blocks, whose fits are its `detail`."""

    blocks: Sequence[BlockFit] = ()
    """The fits of all rows, in order of time."""


def _combine(fits_by_block: Sequence[list[BlockFit]], mains: Mains) -> Hum:
    """Choose among each block's fits. If none can be proved, the best are listed as suspected."""
    best = [best_fit(fits) for fits in fits_by_block]
    unproven = [block for block in best if block is not None]
    if not unproven or mains.vouched:
        return _as_hum(unproven, mains.mode, confidence=1.0)
    if proven := proven_fits(fits_by_block, best):
        return _as_hum(proven, mains.mode, confidence=1.0)
    return _as_hum(unproven, mains.mode, confidence=SUSPECTED)


@survey(_combine, context_s=_CONTEXT_S)
def measure_hum(audio: Audio, mains: Mains, span: Span) -> list[BlockFit]:
    """Follow the hum's drift, and fit the amplitude and phase of each harmonic by least squares.

    Unless the user vouches for it, hum is kept only if it stays the same from block to block, and
    if subtracting it makes its bands quieter and next to never louder. Hum that is switched on or
    off is removed only while it sounds.
    """
    return fit_block(audio, mains.at(span.start / span.rate), span)


def _as_hum(blocks: Sequence[BlockFit], mode: Mode, confidence: float) -> Hum:
    """List each run of adjacent blocks as a fault, and describe them all."""
    blocks = [block for block in blocks if block.fit.presence.any()]
    runs: list[list[BlockFit]] = []
    for block in blocks:
        if runs and block.span.start <= runs[-1][-1].span.stop:
            runs[-1].append(block)
        else:
            runs.append([block])
    rows = [_as_fault(run, confidence) for run in runs]
    return Hum(rows, [_search(blocks, mode)], blocks)


def _as_fault(run: list[BlockFit], confidence: float) -> Fault:
    start_s = run[0].start_s
    end_s = run[-1].end_s
    return Fault("hum", start_s, end_s, size_db=_level_db(run), confidence=confidence, detail=run)


def _search(blocks: Sequence[BlockFit], mode: Mode) -> Search:
    """Give the words and the figures for the finding."""
    search = Search("hum", mode, what="hum", doubt="may be a held note", noun="hum")
    if not blocks:
        return search
    hz = np.median([block.mean_hz for block in blocks])
    level_db = _level_db(blocks)
    harmonics = round(np.median([block.fit.amplitude.any(axis=0).sum() for block in blocks]))
    figures = {"frequency_hz": hz, "level_db": level_db, "harmonics": harmonics}
    return replace(search, what=f"hum of {hz:.2f} Hz at {level_db:.0f} dBFS", figures=figures)


def _level_db(blocks: Sequence[BlockFit]) -> float:
    """Return the hum's mean power over the blocks and channels, in dBFS."""
    powers = [float(dsp.power(block.fit.amplitude).sum(axis=1).mean() / 2) for block in blocks]
    return float(10 * np.log10(np.mean(powers)))


def _dehum_context_s(marked: bool) -> float:
    """Return the context of `dehum`, which needs any only to fit rows that the user has marked."""
    return _MARKED_BLOCK_S + _CONTEXT_S + FADE_S if marked else 0.0


@stage(context_s=_dehum_context_s, repairs=("hum",))
def dehum(audio: Audio, hum: Hum) -> Audio:
    """Subtract the fitted hum.

    There are no notches, so a note that passes over a harmonic survives.
    """
    measured: list[BlockFit] = []
    for row in hum.rows:
        if not row.marked:
            measured += row.detail
    result = _without(audio, measured)
    for row in hum.rows:
        if row.marked:
            change = _without(audio, _fit_marked(audio, row, hum)).samples - audio.samples
            result = result.with_samples(result.samples + row.weight(audio) * change)
    return result


def _without(audio: Audio, blocks: Sequence[BlockFit]) -> Audio:
    """Return the audio less the hum of these blocks."""
    if not blocks:
        return audio
    samples = audio.samples.copy()
    fade = round(FADE_S * audio.rate)
    for block in blocks:
        part = audio.crop(block.span.start - fade, block.span.stop + fade)
        if len(part.samples):
            samples[part.start - audio.start : part.stop - audio.start] -= block.sound(part)
    return audio.with_samples(samples)


def _fit_marked(audio: Audio, row: Fault, hum: Hum) -> list[BlockFit]:
    """Fit the hum in a row that the user has marked, as far as it reaches into the audio.

    The fits see nothing outside the row, where there may be no hum.
    """
    rate = audio.rate
    context = round(_CONTEXT_S * rate)
    fade = round(FADE_S * rate)
    row_start = round(row.start_s * rate)
    row_stop = round(row.end_s * rate)
    blocks = []
    for start, stop in _unfitted_blocks(row_start, row_stop, hum, rate):
        part = audio.crop(max(start - context, row_start), min(stop + context, row_stop))
        reaches_audio = start - fade < audio.stop and audio.start < stop + fade
        if not reaches_audio or not len(part.samples):
            continue
        hz = row.frequency_hz or _nearest_hz(hum, start) or likeliest_hz(part)
        # The row has fades of its own, so at its ends the crossfades are moved out of the way.
        span_start = start - fade if start == row_start else start
        span_stop = stop + fade if stop == row_stop else stop
        span = Span(span_start, span_stop, row_stop + fade, rate)
        if fits := fit_block(part, float(hz), span):
            fits.sort(key=lambda block: block.trial.gain_db)
            blocks.append(fits[-1])
    return blocks


def _nearest_hz(hum: Hum, sample: int) -> float | None:
    """Return the frequency of the measured block that starts nearest to a sample, if any."""
    if not hum.blocks:
        return None
    return min(hum.blocks, key=lambda block: abs(block.span.start - sample)).hz


def _unfitted_blocks(first: int, stop: int, hum: Hum, rate: int) -> Iterator[tuple[int, int]]:
    """Cut whatever the measured blocks leave between two samples into blocks, as (start, stop)."""
    gap_starts = np.clip([first, *(block.span.stop for block in hum.blocks)], first, stop)
    gap_stops = np.clip([*(block.span.start for block in hum.blocks), stop], first, stop)
    for gap_start, gap_stop in zip(gap_starts.tolist(), gap_stops.tolist(), strict=True):
        count = math.ceil((gap_stop - gap_start) / rate / _MARKED_BLOCK_S)
        yield from pairwise(np.linspace(gap_start, gap_stop, count + 1).astype(int).tolist())
