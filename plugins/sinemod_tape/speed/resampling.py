"""Undoes a speed curve."""

import math
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Edits, Span, dsp, stage
from sinemod.dsp import Array
from sinemod_tape.speed.curve import Speed

_STEP = 8  # samples between the points at which the time map is exact; straight lines join them
# At the least, beside a protected stretch, in which the corrected sound comes to meet it.
_RAMP_S = 1.0
_SLIP = 0.003  # of the speed, that such a ramp takes if it has room
_MOST_SLIP = 0.2  # and if it has none
_SAME_PLACE_S = 0.03  # a protected stretch that the correction would move by less stays where it is
# Of the speed: what this little folds back lies above all that a recording holds.
_FREE_SLOWING = 0.02


class _Spared(NamedTuple):
    """A protected stretch, which moves as a whole, by a whole number of samples."""

    start_s: float
    end_s: float
    shift: int


def _spared(speed: Speed, edits: Edits, span: Span) -> list[_Spared]:
    """Place the protected stretches, so that the sound between them and at both ends still has room."""
    duration_s = span.length / span.rate
    ends_s = [
        (row.start_s, min(row.end_s, duration_s))
        for row in edits.protected
        if row.start_s < duration_s
    ]
    free_s = duration_s - sum(end_s - start_s for start_s, end_s in ends_s)
    stretches = []
    last = _Spared(0, 0, 0)
    for start_s, end_s in ends_s:
        gap_s = start_s - last.end_s
        free_s = max(free_s - gap_s, 0)
        shift_s = speed.gained_s(np.array([start_s, end_s])).mean()
        shift_s = 0 if abs(shift_s) < _SAME_PLACE_S else shift_s
        shift_s = np.clip(
            shift_s, *(last.shift / span.rate + _MOST_SLIP * np.array([-gap_s, gap_s]))
        )
        shift_s = np.clip(shift_s, -_MOST_SLIP * free_s, _MOST_SLIP * free_s)
        last = _Spared(start_s, end_s, round(shift_s * span.rate))
        stretches.append(last)
    return stretches


def _moved(time_s: Array, speed: Speed, edits: Edits, span: Span) -> Array:
    """Move times. A protected stretch keeps its own speed, and ramps outside it take up the difference."""
    gained_s = speed.gained_s(time_s)
    stretches = _spared(speed, edits, span)
    if not stretches:
        return speed.stretch * (time_s + gained_s)
    edges_s = np.array([stretch[:2] for stretch in stretches])
    shifts_s = np.array([[stretch.shift / span.rate] for stretch in stretches])
    misses_s = shifts_s - speed.gained_s(edges_s.ravel()).reshape(-1, 2)
    gaps_s = np.r_[0, edges_s.ravel(), span.length / span.rate].reshape(-1, 2)
    knots = []
    for (start_s, end_s), (left_s, right_s) in zip(
        gaps_s, np.r_[0, misses_s.ravel(), 0].reshape(-1, 2), strict=True
    ):
        free_from_s = start_s + max(_RAMP_S, abs(left_s) / _SLIP)
        free_to_s = end_s - max(_RAMP_S, abs(right_s) / _SLIP)
        free = [(free_from_s, 0), (free_to_s, 0)] if free_from_s < free_to_s else []
        knots += [(start_s, left_s), *free, (end_s, right_s)]
    gained_s = gained_s + np.interp(time_s, *np.transpose(knots))
    for start_s, end_s, shift in stretches:
        gained_s[(time_s >= start_s) & (time_s <= end_s)] = shift / span.rate
    return speed.stretch * (time_s + gained_s)


@stage(context_s=0.1, retimes=_moved, repairs=("wow",))
def dewow(audio: Audio, speed: Speed, span: Span, edits: Edits = Edits()) -> Audio:
    """Resample the recording so that it plays at a steady speed."""
    if speed.stretch == 1 and (speed.speed == 1).all():
        return audio.crop(span.start, span.stop)
    # Where each input sample belongs in the output. Two more steps on either side cover what
    # rounding asks for.
    source = np.arange(span.start // _STEP - 2, span.stop // _STEP + 3) * float(_STEP)
    edges = np.array([span.start, span.stop], float)
    target, edges = (
        _moved(at / span.rate, speed, edits, span) * span.rate for at in (source, edges)
    )

    length = round(speed.stretch * span.length)
    start = 0 if span.start == 0 else min(max(math.ceil(edges[0]), 0), length)
    stop = length if span.stop == span.length else min(max(math.ceil(edges[1]), 0), length)
    wanted = np.arange(start, stop)
    positions = np.interp(wanted, target, source) - audio.start
    bandwidth = speed.stretch * min(1, speed.speed.min() + _FREE_SLOWING)
    samples = dsp.resample(audio.samples, positions, bandwidth=bandwidth).astype(
        audio.samples.dtype, copy=False
    )
    samples[wanted > target[-1]] = 0  # a curve from a longer recording can leave this one short
    for start_s, end_s, shift in _spared(speed, edits, span) if speed.stretch == 1 else ():
        own = (wanted - shift >= round(start_s * span.rate)) & (
            wanted - shift < round(end_s * span.rate)
        )
        samples[own] = audio.samples[wanted[own] - shift - audio.start]
    return Audio(samples, audio.rate, start)
