"""The hum of a whole recording, and its subtraction."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from sinemod import Audio, Fault, Faults, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.hum.baseband import demodulate
from sinemod_tape.hum.fit import Fit, fit_hum, sounding_frames
from sinemod_tape.hum.mains import (
    NEAR_MAINS_PERCENT,
    Mains,
    between_notes,
    likeliest_hz,
    off_percent,
)
from sinemod_tape.hum.proof import Trial, continues, proven_amplitudes, try_out
from sinemod_tape.mode import SUSPECTED, Mode

_CONTEXT_S = 2.0  # so that a fit is settled where it fades into the next
_FADE_S = 1.0  # from one block's fit to the next
_HOP_S = 0.02  # between the points that hum is synthesised from
# Buzz is best followed in all the harmonics that do not alias. Plain hum has few, and notes among
# the rest mislead.
_GUIDES = (24, 3)
_AT_MAINS_PERCENT = 1.0  # the nearest notes at A440 are 2 % from 50 Hz, and 3 % from 60 Hz
_MARKED_BLOCK_S = 10.0  # a row that the user asks for is fitted in blocks of at most this
_FEWEST_PERIODS = 30  # of the mains: nearly four windows
_CLEARER_DB = 1.0  # a fit to a part must gain this much more than that to the whole


@dataclass(frozen=True, eq=False)
class _Block:
    span: Span
    hz: float
    origin_s: float
    time_s: Array
    fit: Fit
    trial: Trial
    whole: bool = True
    """False if the hum is switched on or off within the block."""

    @property
    def extent_s(self) -> tuple[float, float]:
        """The times between which its subtraction changes anything."""
        span = self.span
        sounding = np.flatnonzero(self.fit.presence > 0)
        time_s = np.r_[-np.inf, self.origin_s + self.time_s, np.inf]
        start_s = max(span.start / span.rate - _FADE_S / 2, time_s[sounding[0]]) - _HOP_S
        return start_s, min(span.stop / span.rate + _FADE_S / 2, time_s[sounding[-1] + 2]) + _HOP_S


@dataclass(frozen=True, eq=False, repr=False)
class Hum(Faults):
    """A row is a run of blocks, which are its detail."""

    blocks: Sequence[_Block] = ()
    """Those of all rows."""


def _as_hum(blocks: Sequence[_Block], mode: Mode, confidence: float) -> Hum:
    runs: list[list[_Block]] = []
    for block in (blocks := [block for block in blocks if block.fit.presence.any()]):
        if not runs or block.span.start > runs[-1][-1].span.stop:
            runs.append([])
        runs[-1].append(block)
    rows = [
        Fault("hum", r[0].extent_s[0], r[-1].extent_s[1], 0, _level_db(r), confidence, detail=r)
        for r in runs
    ]
    search = Search("hum", mode, "hum", doubt="may be a held note", noun="hum")
    if blocks:
        hz = np.median(
            [b.hz + np.polyfit(b.time_s, b.fit.phase, 1)[0] / (2 * np.pi) for b in blocks]
        )
        harmonics = round(np.median([block.fit.amplitude.any(axis=0).sum() for block in blocks]))
        figures = {"frequency_hz": hz, "level_db": _level_db(blocks), "harmonics": harmonics}
        search = replace(
            search, what=f"hum of {hz:.2f} Hz at {figures['level_db']:.0f} dBFS", figures=figures
        )
    return Hum(rows, [search], blocks)


def _level_db(blocks: Sequence[_Block]) -> float:
    powers = [float(dsp.power(block.fit.amplitude).sum(axis=1).mean() / 2) for block in blocks]
    return float(10 * np.log10(np.mean(powers)))


def _combine(offers: Sequence[list[_Block]], mains: Mains) -> Hum:
    """Choose among the fits that each block offers: one to all of it, and then any to a part."""
    best = [max(own, key=lambda block: block.trial.gain_db) if own else None for own in offers]
    if not (found := [block for block in best if block]) or mains.vouched:
        return _as_hum(found, mains.mode, 1.0)
    hz = float(np.median([block.hz for block in found]))
    # A block in which hum is switched bears no witness: a fit to all of it is sure to be wrong.
    whole = [own[0] if own and own[0].whole and not _is_switched(own) else None for own in offers]
    trials = [block.trial if block else None for block in whole]
    amplitudes = iter(proven_amplitudes(trials, at_mains=bool(off_percent(hz) < _AT_MAINS_PERCENT)))
    proven = [
        replace(b, fit=b.fit._replace(amplitude=next(amplitudes))) if b else None for b in whole
    ]
    proven = [block if block and block.fit.amplitude.any() else None for block in proven]
    on_a_note = off_percent(hz) > NEAR_MAINS_PERCENT and not between_notes(hz)
    # A bass may hold one for a minute.
    if on_a_note and 2 * sum(map(bool, proven)) < min(len(proven), 14):
        proven = [None] * len(proven)
    if not any(proven) and _is_brief(best):
        proven = [b if b and b.trial.unmistakable and between_notes(b.hz) else None for b in best]
    taken = []
    for index, (block, own) in enumerate(zip(proven, best, strict=True)):
        beside = [other.trial for other in proven[max(index - 1, 0) : index + 2] if other]
        edge = own and not own.whole and any(continues(own.trial, other) for other in beside)
        taken.append(own if edge else block)
    return (
        _as_hum(list(filter(None, taken)), mains.mode, 1.0)
        if any(taken)
        else _as_hum(found, mains.mode, SUSPECTED)
    )


def _is_brief(best: list[_Block | None]) -> bool:
    """Tell whether lines are there for one short part only, and so have no witnesses. A pedal note returns."""
    heard = [bool(block and block.trial.gain_db > _CLEARER_DB) for block in best]
    return len(runs := dsp.true_runs(np.array(heard))) == 1 and np.ptp(runs) < min(len(heard), 4)


def _is_switched(offers: list[_Block]) -> bool:
    whole, *parts = (block.trial for block in offers)
    return any(part.convincing and part.gain_db > whole.gain_db + _CLEARER_DB for part in parts)


@survey(_combine, context_s=_CONTEXT_S)
def measure_hum(audio: Audio, mains: Mains, span: Span) -> list[_Block]:
    """Follow the hum's drift, and fit the amplitude and phase of each harmonic by least squares.

    Unless the user vouches for it, hum is kept only if it stays the same from block to block, and
    if subtracting it makes its bands quieter and next to never louder. Hum that is switched on or
    off is removed only while it sounds.
    """
    hz = mains.at(span.start / span.rate)
    if (
        not hz
        or len(audio.samples) < max(0.6, _FEWEST_PERIODS / hz) * audio.rate
        or 2 * hz > audio.rate / 2
    ):
        return []
    band = demodulate(audio, hz)
    # The context settles the fit. Hum that stops there is no fault of this block's.
    ends_s = span.start / span.rate - _FADE_S / 2, span.stop / span.rate + _FADE_S / 2
    own = slice(*np.searchsorted(band.start_s + band.time_s, ends_s))

    def fitted(guides: int, sounding: Array | None = None) -> _Block:
        fit = fit_hum(band, hz, guides, sounding)
        trial = try_out(band, fit, own, near_mains=bool(off_percent(hz) < NEAR_MAINS_PERCENT))
        fit = fit._replace(amplitude=trial.amplitude)
        return _Block(span, hz, band.start_s, band.time_s, fit, trial, whole=sounding is None)

    offers = [max(map(fitted, _GUIDES), key=lambda block: block.trial.gain_db)]
    if not offers[0].trial.convincing:
        early = band.time_s < band.time_s[-1] / 3  # switched hum is first sought at either end
        for guess in (early, early[::-1]):
            sounding = sounding_frames(band, fit_hum(band, hz, _GUIDES[0], guess))
            if 0.1 < sounding.mean() < 0.9 and np.count_nonzero(np.diff(sounding)) == 1:
                offers.append(fitted(_GUIDES[0], sounding))
    return [block for block in offers if block.fit.amplitude.any()]


@stage(context_s=lambda marked: marked * (_MARKED_BLOCK_S + _CONTEXT_S + _FADE_S), repairs=("hum",))
def dehum(audio: Audio, hum: Hum) -> Audio:
    """Subtract the fitted hum. There are no notches, so a note that passes over a harmonic survives."""
    result = _without(audio, [block for row in hum.rows if not row.marked for block in row.detail])
    for row in (row for row in hum.rows if row.marked):
        change = _without(audio, list(_marked(audio, row, hum))).samples - audio.samples
        result = result.with_samples(result.samples + row.weight(audio) * change)
    return result


def _marked(audio: Audio, row: Fault, hum: Hum) -> Iterator[_Block]:
    """Fit the hum in a row that the user asks for. The fits see nothing outside it, where there may be no hum."""
    rate = audio.rate
    context = round(_CONTEXT_S * audio.rate)
    fade = round(_FADE_S * audio.rate)
    first, last = (round(edge_s * rate) for edge_s in (row.start_s, row.end_s))
    for start, stop in _unfitted(first, last, hum, rate):
        part = audio.crop(max(start - context, first), min(stop + context, last))
        if start - fade < audio.stop and audio.start < stop + fade and len(part.samples):
            nearest = min(hum.blocks, key=lambda block: abs(block.span.start - start), default=None)
            hz = row.frequency_hz or (nearest.hz if nearest else likeliest_hz(part))
            span = Span(
                start - fade * (start == first), stop + fade * (stop == last), last + fade, rate
            )
            offers = measure_hum(part, Mains(np.zeros(1), np.array([hz])), span)
            yield from sorted(offers, key=lambda block: block.trial.gain_db)[-1:]


def _unfitted(first: int, last: int, hum: Hum, rate: int) -> Iterator[tuple[int, int]]:
    """Yield blocks that cover whatever the hum's own leave between two samples."""
    edges = np.clip(
        [first, *(edge for b in hum.blocks for edge in (b.span.start, b.span.stop)), last],
        first,
        last,
    )
    for start, stop in edges.reshape(-1, 2).tolist():
        count = math.ceil((stop - start) / rate / _MARKED_BLOCK_S)
        yield from pairwise(np.linspace(start, stop, count + 1).astype(int).tolist())


def _without(audio: Audio, blocks: Sequence[_Block]) -> Audio:
    if not blocks:
        return audio
    samples = audio.samples.copy()
    fade = round(_FADE_S * audio.rate)
    for block in blocks:
        part = audio.crop(block.span.start - fade, block.span.stop + fade)
        if len(part.samples):
            samples[part.start - audio.start : part.stop - audio.start] -= _sound(block, part)
    return audio.with_samples(samples)


def _sound(block: _Block, part: Audio) -> Array:
    hop = round(_HOP_S * part.rate)
    centres = np.arange(part.start // hop, part.stop // hop + 2) * hop
    time_s = centres / part.rate - block.origin_s
    drift = np.interp(time_s, block.time_s, np.gradient(block.fit.phase, block.time_s))
    outside_s = time_s - time_s.clip(block.time_s[0], block.time_s[-1])
    phase = (
        2 * np.pi * block.hz * time_s
        + np.interp(time_s, block.time_s, block.fit.phase)
        + drift * outside_s
    )

    level = np.interp(time_s, block.time_s, block.fit.presence)
    span = block.span
    for inside, is_join in (
        (centres - span.start, span.start > 0),
        (span.stop - centres, span.stop < span.length),
    ):
        if is_join:
            level *= np.clip(0.5 + inside / part.rate / _FADE_S, 0, 1)

    numbers = np.flatnonzero(block.fit.amplitude.any(axis=0)) + 1
    phasors = (level[:, None] * np.exp(1j * np.outer(phase, numbers)))[
        :, :, None
    ] * block.fit.amplitude.T[numbers - 1]
    following = np.arange(len(centres) * len(numbers)) + len(numbers)
    return dsp.oscillate(
        np.repeat(centres - part.start, len(numbers)),
        np.outer(block.hz + drift / (2 * np.pi), numbers).ravel() / part.rate,
        phasors.reshape(-1, part.channels),
        np.where(following < len(following), following, -1),
        hop,
        len(part.samples),
    )
