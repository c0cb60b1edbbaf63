"""Finds the exact samples of a click, a pop or a thump that the user has marked roughly."""

import numpy as np

from sinemod import Audio, Fault
from sinemod.dsp import Array
from sinemod_tape.clicks.pops import Pop
from sinemod_tape.clicks.thumps import SIDE_S, find_thump
from sinemod_tape.clicks.whitening import prediction_errors
from sinemod_tape.events import columns_of

# A longer row marks no single click, so nothing is sought in it. The suspected clicks that it
# covers reach the mender as faults of their own.
_LONGEST_MARK_S = 1.0
_AROUND_MARK_S = 0.1  # on either side, from which the programme's own prediction error is taken
MARK_CONTEXT_S = _LONGEST_MARK_S + _AROUND_MARK_S + SIDE_S
"""The further context that a stage needs to see a mark whole."""

_SLACK_S = 0.003  # by which a mark may miss: it is seldom made to the sample
_SHORTEST_FILL_S = 0.001  # around a mark in which nothing stands out
_LONGEST_FILL_S = 0.035  # interpolation cannot bridge a longer gap
# An outlier's error is above both of the next two limits.
_OUTLIER_MEDIANS = 9.0  # times the median size of the error, which is six standard deviations
_TAIL_SHARE = 0.03  # of a burst's peak, where its tail ends
_BURSTS_APART_S = 0.001  # outliers that are further apart belong to different bursts
_SPARE_SAMPLES = 2  # that are filled on either side of the outliers


def marked_pops(audio: Audio, mark: Fault) -> list[Pop]:
    """Return what is to be removed for a mark of the kind `pop` or `thump`.

    A marked pop's thump is removed if it stands out, and a marked thump in any case. A thump begins
    at its mark's start, and has a length of its own.
    """
    is_thump = mark.kind == "thump"
    if is_thump:
        at = round(mark.start_s * audio.rate)
        impulses = [
            Pop(at, at, column, thump=None, fill=False) for column in columns_of(mark, audio)
        ]
    else:
        impulses = marked_bursts(audio, mark)
    pops = []
    for impulse in impulses:
        start = impulse.start - audio.start
        stop = impulse.stop - audio.start
        thump = find_thump(
            audio.samples[:, impulse.column], start, stop, audio.rate, vouched=is_thump
        )
        pops.append(impulse._replace(thump=thump))
    return pops


def marked_bursts(audio: Audio, mark: Fault) -> list[Pop]:
    """Return the stretch of each channel that is to be filled for a marked click or pop.

    A brief mark in which nothing stands out in any channel is filled from end to end.
    """
    rate = audio.rate
    length_s = mark.end_s - mark.start_s
    is_brief = length_s <= _LONGEST_FILL_S
    start = round((mark.start_s - _SLACK_S) * rate)
    stop = round((mark.end_s + _SLACK_S) * rate)
    around = round(_AROUND_MARK_S * rate)
    excerpt = audio.crop(start - around, stop + around)
    has_little_sound = len(excerpt.samples) < _AROUND_MARK_S * rate  # as outside this segment
    if length_s > _LONGEST_MARK_S or has_little_sound:
        return []

    inside = slice(max(start - excerpt.start, 0), max(stop - excerpt.start, 0))
    extents = {}  # the start and stop in each column, in samples of the recording
    for column in columns_of(mark, audio):
        if burst := _burst(excerpt.samples[:, column], inside, rate, every_burst=is_brief):
            extents[column] = (excerpt.start + burst.start, excerpt.start + burst.stop)
    if not extents and is_brief:
        spare_s = max(_SHORTEST_FILL_S - length_s, 0) / 2
        whole_mark = (round((mark.start_s - spare_s) * rate), round((mark.end_s + spare_s) * rate))
        extents = dict.fromkeys(columns_of(mark, audio), whole_mark)

    pops = [
        Pop(max(first, audio.start), min(end, audio.stop), column, thump=None, fill=True)
        for column, (first, end) in extents.items()
    ]
    return [pop for pop in pops if pop.start < pop.stop]


def _burst(samples: Array, inside: slice, rate: int, *, every_burst: bool) -> slice | None:
    """Find the outliers of the prediction error in `samples[inside]`, or None if there are none.

    Returns:
        The slice of `samples` that spans `every_burst`, or else only the strongest.
    """
    forward, backward = np.abs(prediction_errors(samples))
    usual = np.median(forward)
    forward = forward[inside]
    backward = backward[inside]
    limit = max(_OUTLIER_MEDIANS * usual, _TAIL_SHARE * forward.max(initial=0))
    outliers = np.flatnonzero(np.maximum(forward, backward) > limit)
    if not every_burst and len(outliers):
        breaks = np.flatnonzero(np.diff(outliers) > _BURSTS_APART_S * rate) + 1
        outliers = max(np.split(outliers, breaks), key=lambda burst: forward[burst].max())

    # The forward error shows where a click begins, and the backward error where it ends. For a
    # click of a sample or two, they may come in either order.
    forward_outliers = outliers[forward[outliers] > limit]
    backward_outliers = outliers[backward[outliers] > limit]
    if not len(forward_outliers) or not len(backward_outliers):
        return None
    first, last = sorted((int(forward_outliers[0]), int(backward_outliers[-1])))
    last = min(last, first + round(_LONGEST_FILL_S * rate))
    return slice(inside.start + first - _SPARE_SAMPLES, inside.start + last + 1 + _SPARE_SAMPLES)
