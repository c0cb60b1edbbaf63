"""Joins the blocks' measurements into one speed curve for the whole recording."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sinemod import Span
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED, Mode
from sinemod_tape.speed import pilot
from sinemod_tape.speed.curve import Speed
from sinemod_tape.speed.verdict import MOST_DISSENT, Block, judge

_FADE_S = 1.0  # from one block's curve to the next
_STEP_S = 0.01  # between the points of a curve that comes from the programme
# A block lasts this long with its context, so its partials show no slower change. In a pilot too,
# a slower change is drift, and is left.
_BLOCK_WITH_CONTEXT_S = 13
_THROUGHOUT = 0.9  # of the time: if a pilot sounds for less, the finding says where


def joined(blocks: Sequence[Block], span: Span, mode: Mode) -> Speed:
    """Cross-fade the curves of the blocks that have wow. In the others the speed is steady."""
    believed, moving = judge(blocks, mode)
    if not believed:
        return _steady_speed(blocks, moving, span)

    pilots_hz = [block.pilot_hz for block in believed if block.pilot_hz]
    time_s = _time_grid(span, pilot.STEP_S if pilots_hz else _STEP_S)
    log_speed = np.zeros(len(time_s))
    for block in believed:
        _add_with_fades(block, time_s, log_speed)

    origin = "the programme itself"
    if 2 * len(pilots_hz) > len(believed):
        origin = f"a tone at {np.median(pilots_hz):.0f} Hz"
    remark = f"It was measured on {origin}."
    speed = Speed.levelled(time_s, np.exp(log_speed), remark, wow_percent=100 * log_speed.std())
    # With the most dissent that is allowed, the confidence is just enough for a repair.
    dissent = float(np.mean([block.movement.dissent for block in believed]))
    return replace(speed, confidence=max(1 - dissent / MOST_DISSENT / 2, 0.5))


def _steady_speed(blocks: Sequence[Block], moving: Sequence[Block], span: Span) -> Speed:
    """Return a flat curve, which tells of suspected wow or of a wavering tone if there is any."""
    ends_s = np.unique([0, round(span.length / span.rate, 4)])
    steady = Speed(ends_s, np.ones(len(ends_s)))
    if moving:
        percent = 100 * float(np.mean([block.log_speed.std() for block in moving]))
        return replace(steady, figures={"wow_percent": percent}, confidence=SUSPECTED)
    if whistles_hz := [block.whistle_hz for block in blocks if block.whistle_hz]:
        hz = f"{np.median(whistles_hz):.0f}"
        remark = f"A tone at {hz} Hz wavers but the music does not; pilot_hz={hz} follows it."
        return replace(steady, remark=remark)
    return steady


def _time_grid(span: Span, step_s: float) -> Array:
    """Return evenly spaced times from 0 to the end of the recording, or just past it."""
    duration_s = span.length / span.rate
    return np.arange(int(np.ceil(duration_s / step_s)) + 1) * step_s


def _add_with_fades(block: Block, time_s: Array, log_speed: Array) -> None:
    """Add a block's curve to `log_speed`, faded at each edge that it shares with another block."""
    span = block.span
    start_s = span.start / span.rate
    stop_s = span.stop / span.rate
    points = slice(*np.searchsorted(time_s, (start_s - _FADE_S, stop_s + _FADE_S)))
    fade_in_s = start_s if span.start > 0 else -np.inf
    fade_out_s = stop_s if span.stop < span.length else np.inf
    inside_s = np.minimum(time_s[points] - fade_in_s, fade_out_s - time_s[points])
    fade = np.clip(0.5 + inside_s / _FADE_S, 0, 1)
    log_speed[points] += np.interp(time_s[points], block.time_s, block.log_speed) * fade


def with_named_pilot(by_programme: Speed, track: Array, hz: float, span: Span) -> Speed:
    """Use the curve of the tone that the user named where it sounds, and the programme's elsewhere.

    `track` has rows of time, log frequency and level.
    """
    track_s, track_log_hz, track_level = track
    time_s = _time_grid(span, pilot.STEP_S)
    log_hz = np.interp(time_s, track_s, track_log_hz)
    level = np.interp(time_s, track_s, track_level)
    runs = pilot.sounding_runs(level, pilot.STEP_S)
    if not len(runs):
        remark = f"There is no steady tone at {hz:g} Hz. {by_programme.remark}"
        return replace(by_programme, remark=remark)

    log_speed = np.log(np.interp(time_s, by_programme.time_s, by_programme.speed))
    has_pilot = np.zeros(len(time_s), bool)
    for start, stop in runs:
        clear = np.flatnonzero(level[start:stop] > 0) + start
        run_log_hz = np.interp(np.arange(start, stop), clear, log_hz[clear])
        drift = _trend(run_log_hz, round(_BLOCK_WITH_CONTEXT_S / pilot.STEP_S))
        log_speed[start:stop] = run_log_hz - drift
        has_pilot[start:stop] = True

    remark = f"It was measured on a tone at {hz:.0f} Hz"
    if has_pilot.mean() < _THROUGHOUT:
        where = f"for {has_pilot.mean():.0%} of the time"
        if len(runs) == 1:
            start, stop = runs[0]
            where = f"from {time_s[start]:.0f} to {time_s[stop - 1]:.0f} s"
        elsewhere = "no wow was corrected"
        if np.ptp(by_programme.speed):
            elsewhere = "the programme shows the speed"
        remark += f" {where}; elsewhere the tone is missing, and {elsewhere}"
    wow_percent = 100 * log_speed[has_pilot].std()
    return Speed.levelled(time_s, np.exp(log_speed), f"{remark}.", wow_percent=wow_percent)


def _trend(values: Array, length: int) -> Array:
    """Draw straight lines between the means of parts of about `length` values."""
    index = np.arange(len(values))
    parts = np.array_split(index, max(1, len(values) // length))
    centres = [part.mean() for part in parts]
    means = [values[part].mean() for part in parts]
    return np.interp(index, centres, means)
