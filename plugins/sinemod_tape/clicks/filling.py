"""Fills clicks and pops from the sound around them."""

from collections.abc import Iterator, Sequence

import numpy as np

from sinemod import Audio, Fault, stage
from sinemod.dsp import Array
from sinemod_tape.clicks.detection import Clicks
from sinemod_tape.clicks.interpolation import bridge, interpolated
from sinemod_tape.clicks.pops import Pop
from sinemod_tape.clicks.thumps import LENGTH_S, SIDE_S, find_thump
from sinemod_tape.clicks.whitening import prediction_errors
from sinemod_tape.runs import Run, channels_of, runs_of

_AROUND_S = 0.025  # on either side, from which a click's predictor learns
# Enough to carry the partials of a chord across 30 ms.
_AROUND_POP_S = 0.1
_POP_POLES = 1500
_LONGEST_FILL_S = 0.035  # partials cannot be carried across more
_LONGEST_MARK_S = 1.0  # a longer row asks for the suspected clicks in it, and marks no single one
_AROUND_MARK_S = 0.1  # from which the programme's own prediction error is taken
_SLACK_S = 0.003  # by which a mark may miss: it is seldom made to the sample
_MARK_CONTEXT_S = _LONGEST_MARK_S + _AROUND_MARK_S + SIDE_S  # a mark must be seen whole


@stage(context_s=lambda marked: 2 * _AROUND_S + marked * _MARK_CONTEXT_S, repairs=("click", "pop"))
def declick(audio: Audio, clicks: Clicks) -> Audio:
    """Replace each click with the samples that the sound on both sides predicts best. No other sample changes."""
    runs = [
        run
        for run in runs_of(clicks, "click", "pop")
        if not run.detail and audio.start <= run.start < audio.stop
    ]
    audio = _filled(audio, runs) if runs else audio
    marks = [fault for fault in clicks.rows if fault.marked and fault.kind == "click"]
    return _depopped(
        audio,
        [Pop(*run, thump=None, fill=True) for mark in marks for run in _marked_runs(audio, mark)],
    )


def _filled(audio: Audio, runs: Sequence[Run]) -> Audio:
    around = round(_AROUND_S * audio.rate)
    samples = audio.samples.copy()
    for channel in range(audio.channels):
        gaps = [
            (r.start - audio.start, min(r.stop, audio.stop) - audio.start)
            for r in runs
            if r.channel == channel
        ]
        rough = np.array(samples[:, channel], np.float64)
        for start, stop in gaps:
            bridge(rough, start, stop)
        for start, stop in gaps:
            offset = max(0, start - around)
            excerpt = rough[offset : stop + around].copy()
            samples[start:stop, channel] = interpolated(excerpt, start - offset, stop - offset)
    return audio.with_samples(samples)


@stage(
    context_s=lambda marked: LENGTH_S + 2 * _AROUND_POP_S + marked * _MARK_CONTEXT_S,
    repairs=("pop", "thump"),
)
def depop(audio: Audio, clicks: Clicks) -> Audio:
    """Subtract each thump, and fill each pop by carrying the partials on both sides across it."""
    marks = [fault for fault in clicks.rows if fault.marked and fault.kind in ("pop", "thump")]
    found = [run.detail for run in runs_of(clicks, "pop", "thump") if run.detail]
    return _depopped(
        _depopped(audio, found), [pop for mark in marks for pop in _marked(audio, mark)]
    )


def _marked(audio: Audio, row: Fault) -> Iterator[Pop]:
    """Yield what a mark asks for. A marked pop's thump goes if it stands out, and a marked thump in any case."""
    at = round(row.start_s * audio.rate)
    fill = row.kind == "pop"
    for start, stop, channel in (
        _marked_runs(audio, row) if fill else [(at, at, c) for c in channels_of(row, audio)]
    ):
        samples = audio.samples[:, channel]
        thump = find_thump(
            samples, start - audio.start, stop - audio.start, audio.rate, vouched=not fill
        )
        yield Pop(start, stop, channel, thump, fill)


def _depopped(audio: Audio, pops: Sequence[Pop]) -> Audio:
    around = round(_AROUND_POP_S * audio.rate)
    if not (pops := [pop for pop in pops if audio.start <= pop.start and pop.stop < audio.stop]):
        return audio
    samples = audio.samples.copy()
    for pop in pops:
        start = pop.start - audio.start
        stop = pop.stop - audio.start
        own = samples[:, pop.channel]
        if pop.thump:
            ringing = pop.thump.sound()[: len(own) - stop]
            own[stop : stop + len(ringing)] -= ringing
        if pop.fill:
            offset = max(0, start - around)
            excerpt = np.array(own[offset : stop + around], np.float64)
            bridge(excerpt, start - offset, stop - offset)
            own[start:stop] = interpolated(excerpt, start - offset, stop - offset, _POP_POLES)
    return audio.with_samples(samples)


def _marked_runs(audio: Audio, row: Fault) -> list[tuple[int, int, int]]:
    """Return each start, stop and channel to be filled. A brief mark in which nothing stands out is filled whole."""
    rate = audio.rate
    length_s = row.end_s - row.start_s
    start, stop = (
        round(edge_s * rate) for edge_s in (row.start_s - _SLACK_S, row.end_s + _SLACK_S)
    )
    part = audio.crop(start - round(_AROUND_MARK_S * rate), stop + round(_AROUND_MARK_S * rate))
    if length_s > _LONGEST_MARK_S or len(part.samples) < _AROUND_MARK_S * rate:
        return []
    inside = slice(max(start - part.start, 0), max(stop - part.start, 0))
    channels = channels_of(row, audio)
    bursts = {
        c: _burst(part.samples[:, c], inside, rate, whole=length_s <= _LONGEST_FILL_S)
        for c in channels
    }
    runs = [
        (part.start + burst[0], part.start + burst[1], channel)
        for channel, burst in bursts.items()
        if burst
    ]
    if not runs and length_s <= _LONGEST_FILL_S:
        spare_s = max(0.001 - length_s, 0) / 2
        runs = [
            (round((row.start_s - spare_s) * rate), round((row.end_s + spare_s) * rate), c)
            for c in channels
        ]
    clipped = (
        (max(start, audio.start), min(stop, audio.stop), channel) for start, stop, channel in runs
    )
    return [run for run in clipped if run[0] < run[1]]


def _burst(samples: Array, inside: slice, rate: int, *, whole: bool) -> tuple[int, int] | None:
    """Return the `whole` extent of the outliers, or else that of the strongest burst."""
    forward, backward = np.abs(prediction_errors(samples))
    usual = np.median(forward)
    forward = forward[inside]
    backward = backward[inside]
    # Six standard deviations, or a burst's tail.
    limit = max(9.0 * usual, 0.03 * forward.max(initial=0))
    at = np.flatnonzero(np.maximum(forward, backward) > limit)
    if not whole and len(at):
        bursts = np.split(at, np.flatnonzero(np.diff(at) > 0.001 * rate) + 1)
        at = max(bursts, key=lambda burst: forward[burst].max())
    firsts = at[forward[at] > limit]
    lasts = at[backward[at] > limit]
    if not (len(firsts) and len(lasts)):
        return None
    start, stop = sorted((int(firsts[0]), int(lasts[-1])))
    stop = min(stop, start + round(_LONGEST_FILL_S * rate))
    return inside.start + start - 2, inside.start + stop + 1 + 2
