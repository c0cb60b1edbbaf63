"""Undoes a speed curve."""

import math

import numpy as np

from sinemod import Audio, Edits, Span, dsp, stage
from sinemod.dsp import Array
from sinemod_tape.speed.curve import Speed

_STEP = 8  # samples between the points at which the time map is exact; straight lines join them
_RAMP_S = 1.0  # in which the correction fades out, inside a protected stretch
_MOST_SLIP = 0.01  # of the speed, that the ramp may take to bring the stretch back to its own place
_FREE_SLOWING = 0.02  # of the speed: what this little folds back lies above all that a recording holds


def _moved(time_s: Array, speed: Speed) -> Array:
    return speed.stretch * (time_s + speed.gained_s(time_s))


def _moved_sparing(time_s: Array, speed: Speed, edits: Edits, span: Span) -> Array:
    """Move times, but let a protected stretch keep its own movement. Its ends move, so nothing else is displaced."""
    moved_s, duration_s = _moved(time_s, speed), span.length / span.rate
    for row in edits.protected:
        ends_s = np.array([row.start_s, min(row.end_s, duration_s)])
        if ends_s[0] >= ends_s[1]:
            continue
        ramp_s = min(_RAMP_S, np.ptp(ends_s) / 3)
        shifts_s = _moved(ends_s, speed) - ends_s
        steady_s = time_s + np.interp(time_s, ends_s, shifts_s) if max(abs(shifts_s)) > _MOST_SLIP * ramp_s else time_s
        from_s, to_s = row.start_s or -np.inf, row.end_s if row.end_s < duration_s else np.inf
        inside_s = np.minimum(time_s - from_s, to_s - time_s)
        moved_s += np.sin(np.pi / 2 * np.clip(inside_s / ramp_s, 0, 1)) ** 2 * (steady_s - moved_s)
    return moved_s


@stage(context_s=0.1, retimes=_moved, repairs=("wow",))
def dewow(audio: Audio, speed: Speed, span: Span, edits: Edits = Edits()) -> Audio:
    """Resample the recording so that it plays at a steady speed."""
    if speed.stretch == 1 and (speed.speed == 1).all():
        return audio.crop(span.start, span.stop)
    # Where each input sample belongs in the output. Two more steps on either side cover what rounding asks for.
    source = np.arange(span.start // _STEP - 2, span.stop // _STEP + 3) * float(_STEP)
    edges = np.array([span.start, span.stop], float)
    target, edges = (_moved_sparing(at / span.rate, speed, edits, span) * span.rate for at in (source, edges))

    length = round(speed.stretch * span.length)
    start = 0 if span.start == 0 else min(max(math.ceil(edges[0]), 0), length)
    stop = length if span.stop == span.length else min(max(math.ceil(edges[1]), 0), length)
    wanted = np.arange(start, stop)
    positions = np.interp(wanted, target, source) - audio.start
    bandwidth = speed.stretch * min(1, speed.speed.min() + _FREE_SLOWING)
    samples = dsp.resample(audio.samples, positions, bandwidth=bandwidth)
    samples[wanted > target[-1]] = 0  # a curve from a longer recording can leave this one short
    return Audio(samples.astype(audio.samples.dtype, copy=False), audio.rate, start)
