"""Fills clicks and pops from the sound around them."""

from collections.abc import Iterator, Sequence

import numpy as np

from sinemod import Audio, Fault, stage
from sinemod.dsp import Array
from sinemod_tape.clicks.detection import Clicks
from sinemod_tape.clicks.interpolation import bridge, interpolated
from sinemod_tape.clicks.marks import AROUND_S, LONGEST_MARK_S, marked_runs
from sinemod_tape.clicks.pops import Pop
from sinemod_tape.clicks.thumps import LENGTH_S, SIDE_S, find_thump
from sinemod_tape.runs import channels_of, runs_of

_AROUND_S = 0.025  # on either side, from which a click's predictor learns
_AROUND_POP_S, _POP_POLES = 0.1, 1500  # enough to carry the partials of a chord across 30 ms
_MARK_CONTEXT_S = LONGEST_MARK_S + AROUND_S + SIDE_S  # a mark must be seen whole


@stage(context_s=lambda marked: 2 * _AROUND_S + marked * _MARK_CONTEXT_S, repairs=("click", "pop"))
def declick(audio: Audio, clicks: Clicks) -> Audio:
    """Replace each click with the samples that the sound on both sides predicts best. No other sample changes."""
    runs = [
        run[:3] for run in runs_of(clicks, "click", "pop") if not run.detail and audio.start <= run.start < audio.stop
    ]
    audio = (
        _filled(audio, np.minimum(np.subtract(runs, (audio.start, audio.start, 0)), len(audio.samples)))
        if runs
        else audio
    )
    marks = [fault for fault in clicks.rows if fault.marked and fault.kind == "click"]
    return _depopped(audio, [Pop(*run, thump=None, fill=True) for mark in marks for run in marked_runs(audio, mark)])


def _filled(audio: Audio, rows: Array) -> Audio:
    around = round(_AROUND_S * audio.rate)
    samples = audio.samples.copy()
    for channel in range(audio.channels):
        runs = rows[rows[:, 2] == channel, :2]
        rough = np.array(samples[:, channel], np.float64)
        for start, stop in runs:
            bridge(rough, start, stop)
        for start, stop in runs:
            offset = max(0, start - around)
            samples[start:stop, channel] = interpolated(
                rough[offset : stop + around].copy(), start - offset, stop - offset
            )
    return audio.with_samples(samples)


@stage(context_s=lambda marked: LENGTH_S + 2 * _AROUND_POP_S + marked * _MARK_CONTEXT_S, repairs=("pop", "thump"))
def depop(audio: Audio, clicks: Clicks) -> Audio:
    """Subtract each thump, and fill each pop by carrying the partials on both sides across it."""
    marks = [fault for fault in clicks.rows if fault.marked and fault.kind in ("pop", "thump")]
    found = [run.detail for run in runs_of(clicks, "pop", "thump") if run.detail]
    return _depopped(_depopped(audio, found), [pop for mark in marks for pop in _marked(audio, mark)])


def _marked(audio: Audio, row: Fault) -> Iterator[Pop]:
    """A marked pop's thump goes if it stands out, and a marked thump in any case."""
    at, fill = round(row.start_s * audio.rate), row.kind == "pop"
    for start, stop, channel in marked_runs(audio, row) if fill else [(at, at, c) for c in channels_of(row, audio)]:
        samples = audio.samples[:, channel]
        thump = find_thump(samples, start - audio.start, stop - audio.start, audio.rate, vouched=not fill)
        yield Pop(start, stop, channel, thump, fill)


def _depopped(audio: Audio, pops: Sequence[Pop]) -> Audio:
    around = round(_AROUND_POP_S * audio.rate)
    if not (pops := [pop for pop in pops if audio.start <= pop.start and pop.stop < audio.stop]):
        return audio
    samples = audio.samples.copy()
    for pop in pops:
        start, stop, own = pop.start - audio.start, pop.stop - audio.start, samples[:, pop.channel]
        if pop.thump:
            ringing = pop.thump.sound()[: len(own) - stop]
            own[stop : stop + len(ringing)] -= ringing
        if pop.fill:
            offset = max(0, start - around)
            excerpt = np.array(own[offset : stop + around], np.float64)
            bridge(excerpt, start - offset, stop - offset)
            own[start:stop] = interpolated(excerpt, start - offset, stop - offset, _POP_POLES)
    return audio.with_samples(samples)
