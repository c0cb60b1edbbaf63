"""Undoes a speed curve, by reading the recording at the places where each output sample belongs.

A protected stretch must not be resampled. It moves as a whole, and the sound on both sides of it is
played a little fast or slow to meet it.
"""

import math
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Edits, Span, dsp, stage
from sinemod.dsp import Array
from sinemod_tape.speed.curve import Speed

_MAP_STEP = 8  # samples between the points at which the time map is exact; straight lines join them
# The ramp in which corrected sound comes to meet a protected stretch: its least length, and the
# shares by which it changes the speed if it has room, and at the most.
_SHORTEST_RAMP_S = 1.0
_USUAL_SLIP = 0.003
_MOST_SLIP = 0.2
_SAME_PLACE_S = 0.03  # a protected stretch that the correction would move by less stays where it is
# A speed that is this little below 1 needs no low-pass filter. The band that it folds back lies
# above all that a recording holds.
_UNFILTERED_SLOWNESS = 0.02


class _Protected(NamedTuple):
    """A protected stretch, which moves as a whole, by a whole number of samples."""

    start_s: float
    end_s: float
    shift: int


def _place_protected(speed: Speed, edits: Edits, span: Span) -> list[_Protected]:
    """Shift the protected stretches, so that the sound between them and at both ends has room."""
    duration_s = span.length / span.rate
    edges_s = [
        (row.start_s, min(row.end_s, duration_s))
        for row in edits.protected
        if row.start_s < duration_s
    ]
    unprotected_ahead_s = duration_s - sum(end_s - start_s for start_s, end_s in edges_s)
    stretches = []
    previous = _Protected(0, 0, 0)
    for start_s, end_s in edges_s:
        gap_s = start_s - previous.end_s
        unprotected_ahead_s = max(unprotected_ahead_s - gap_s, 0)
        shift_s = speed.gained_s(np.array([start_s, end_s])).mean()
        if abs(shift_s) < _SAME_PLACE_S:
            shift_s = 0

        # The gap before the stretch must be able to take up the change of shift.
        previous_shift_s = previous.shift / span.rate
        room_s = _MOST_SLIP * gap_s
        shift_s = np.clip(shift_s, previous_shift_s - room_s, previous_shift_s + room_s)
        # And the sound after it must be able to bring the shift back to 0.
        room_ahead_s = _MOST_SLIP * unprotected_ahead_s
        shift_s = np.clip(shift_s, -room_ahead_s, room_ahead_s)

        previous = _Protected(start_s, end_s, round(shift_s * span.rate))
        stretches.append(previous)
    return stretches


def _ramps_s(time_s: Array, speed: Speed, stretches: list[_Protected], span: Span) -> Array:
    """Return what must be added to the curve's shift at some times, to meet the stretches."""
    edges_s = np.array([(stretch.start_s, stretch.end_s) for stretch in stretches]).ravel()
    shifts_s = np.repeat([stretch.shift / span.rate for stretch in stretches], 2)
    misses_s = shifts_s - speed.gained_s(edges_s)

    # Each row has the two ends of an unprotected gap. At the recording's ends nothing is missed.
    gaps_s = np.r_[0, edges_s, span.length / span.rate].reshape(-1, 2)
    gap_misses_s = np.r_[0, misses_s, 0].reshape(-1, 2)
    knots = []
    for (start_s, end_s), (start_miss_s, end_miss_s) in zip(gaps_s, gap_misses_s, strict=True):
        first_ramp_end_s = start_s + max(_SHORTEST_RAMP_S, abs(start_miss_s) / _USUAL_SLIP)
        last_ramp_start_s = end_s - max(_SHORTEST_RAMP_S, abs(end_miss_s) / _USUAL_SLIP)
        knots.append((start_s, start_miss_s))
        if first_ramp_end_s < last_ramp_start_s:  # or else one ramp takes the whole gap
            knots += [(first_ramp_end_s, 0), (last_ramp_start_s, 0)]
        knots.append((end_s, end_miss_s))
    knot_s, knot_misses_s = np.transpose(knots)
    return np.interp(time_s, knot_s, knot_misses_s)


def _output_times(time_s: Array, speed: Speed, edits: Edits, span: Span) -> Array:
    """Return where some times of the input lie in the output, in seconds."""
    gained_s = speed.gained_s(time_s)
    if stretches := _place_protected(speed, edits, span):
        gained_s = gained_s + _ramps_s(time_s, speed, stretches, span)
        for start_s, end_s, shift in stretches:
            gained_s[(time_s >= start_s) & (time_s <= end_s)] = shift / span.rate
    return speed.stretch * (time_s + gained_s)


def _output_indices(speed: Speed, edits: Edits, span: Span) -> range:
    """Return the samples of the output that come from a span of the input."""
    length = round(speed.stretch * span.length)
    edges_s = np.array([span.start, span.stop], float) / span.rate
    first, last = _output_times(edges_s, speed, edits, span) * span.rate
    start = 0 if span.start == 0 else min(max(math.ceil(first), 0), length)
    stop = length if span.stop == span.length else min(max(math.ceil(last), 0), length)
    return range(start, stop)


@stage(context_s=0.1, retimes=_output_times, repairs=("wow",))
def dewow(audio: Audio, speed: Speed, span: Span, edits: Edits = Edits()) -> Audio:
    """Resample the recording so that it plays at a steady speed."""
    if speed.stretch == 1 and (speed.speed == 1).all():
        return audio.crop(span.start, span.stop)
    # The time map, in samples. Two more steps on either side cover what rounding asks for.
    steps = np.arange(span.start // _MAP_STEP - 2, span.stop // _MAP_STEP + 3)
    map_input = steps * float(_MAP_STEP)
    map_output = _output_times(map_input / span.rate, speed, edits, span) * span.rate

    output = _output_indices(speed, edits, span)
    index = np.arange(output.start, output.stop)
    positions = np.interp(index, map_output, map_input) - audio.start
    bandwidth = speed.stretch * min(1, speed.speed.min() + _UNFILTERED_SLOWNESS)
    samples = dsp.resample(audio.samples, positions, bandwidth=bandwidth)
    samples = samples.astype(audio.samples.dtype, copy=False)
    samples[index > map_output[-1]] = 0  # a curve from a longer recording can leave this one short

    if speed.stretch == 1:
        # Protected samples are copied, so that they stay exact.
        for start_s, end_s, shift in _place_protected(speed, edits, span):
            source = index - shift
            inside = (source >= round(start_s * span.rate)) & (source < round(end_s * span.rate))
            samples[inside] = audio.samples[source[inside] - audio.start]
    return Audio(samples, audio.rate, output.start)
