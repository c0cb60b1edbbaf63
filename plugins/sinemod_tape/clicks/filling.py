"""Fills clicks and pops from the sound around them."""

from collections.abc import Sequence

import numpy as np

from sinemod import Audio, Fault, stage
from sinemod.dsp import Array
from sinemod_tape.clicks.detection import Clicks
from sinemod_tape.clicks.interpolation import bridge, interpolated
from sinemod_tape.clicks.marks import MARK_CONTEXT_S, marked_bursts, marked_pops
from sinemod_tape.clicks.pops import Pop
from sinemod_tape.clicks.thumps import LENGTH_S
from sinemod_tape.events import column_of, parts_of, sample_range

_AROUND_CLICK_S = 0.025  # on either side, from which a click's predictor learns
# A pop's predictor has enough sound and poles to carry the partials of a chord across 30 ms.
_AROUND_POP_S = 0.1
_POP_POLES = 1500


def _declick_context_s(marked: bool) -> float:
    return 2 * _AROUND_CLICK_S + (MARK_CONTEXT_S if marked else 0)


def _depop_context_s(marked: bool) -> float:
    return LENGTH_S + 2 * _AROUND_POP_S + (MARK_CONTEXT_S if marked else 0)


@stage(context_s=_declick_context_s, repairs=("click", "pop"))
def declick(audio: Audio, clicks: Clicks) -> Audio:
    """Replace each click with the samples that the sound on both sides predicts best.

    No other sample changes.
    """
    detected = [part for part in parts_of(clicks, "click", "pop") if part.kind == "click"]
    audio = _without_clicks(audio, detected)

    # A marked click may be as long as a pop, and is filled as one.
    marked = []
    for row in clicks.rows:
        if row.marked and row.kind == "click":
            marked += marked_bursts(audio, row)
    return _without_pops(audio, marked)


@stage(context_s=_depop_context_s, repairs=("pop", "thump"))
def depop(audio: Audio, clicks: Clicks) -> Audio:
    """Subtract each thump, and fill each pop by carrying the partials on both sides across it."""
    detected = [part.detail for part in parts_of(clicks, "pop", "thump") if part.kind != "click"]
    marked = []
    for row in clicks.rows:
        if row.marked and row.kind in ("pop", "thump"):
            marked += marked_pops(audio, row)
    return _without_pops(_without_pops(audio, detected), marked)


def _without_clicks(audio: Audio, clicks: Sequence[Fault]) -> Audio:
    """Interpolate over the clicks, each in a single channel, that begin in the audio."""
    gaps_by_column: dict[int, list[tuple[int, int]]] = {}
    for click in clicks:
        start, stop = sample_range(click, audio.rate)
        if audio.start <= start < audio.stop:
            gap = (start - audio.start, min(stop, audio.stop) - audio.start)
            gaps_by_column.setdefault(column_of(click), []).append(gap)
    if not gaps_by_column:
        return audio
    samples = audio.samples.copy()
    for column, gaps in gaps_by_column.items():
        _fill_gaps(samples[:, column], gaps, around=round(_AROUND_CLICK_S * audio.rate))
    return audio.with_samples(samples)


def _fill_gaps(samples: Array, gaps: list[tuple[int, int]], around: int) -> None:
    """Fill each (start, stop) gap of one channel in place, from `around` samples on either side."""
    # All are bridged first, so that no predictor learns from a neighbouring click.
    bridged = np.array(samples, np.float64)
    for start, stop in gaps:
        bridge(bridged, start, stop)
    for start, stop in gaps:
        offset = max(0, start - around)
        excerpt = bridged[offset : stop + around].copy()
        samples[start:stop] = interpolated(excerpt, start - offset, stop - offset)


def _without_pops(audio: Audio, pops: Sequence[Pop]) -> Audio:
    """Subtract the thump of each pop that lies wholly in the audio, and then fill the pop."""
    pops = [pop for pop in pops if audio.start <= pop.start and pop.stop < audio.stop]
    if not pops:
        return audio
    around = round(_AROUND_POP_S * audio.rate)
    samples = audio.samples.copy()
    for pop in pops:
        start = pop.start - audio.start
        stop = pop.stop - audio.start
        sound = samples[:, pop.column]
        if pop.thump:
            ringing = pop.thump.sound()[: len(sound) - stop]
            sound[stop : stop + len(ringing)] -= ringing
        if pop.fill:
            offset = max(0, start - around)
            excerpt = np.array(sound[offset : stop + around], np.float64)
            bridge(excerpt, start - offset, stop - offset)
            sound[start:stop] = interpolated(excerpt, start - offset, stop - offset, _POP_POLES)
    return audio.with_samples(samples)
