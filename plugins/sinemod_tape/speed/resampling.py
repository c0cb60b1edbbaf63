"""Undoes a speed curve."""

import math

import numpy as np

from sinemod import Audio, Span, dsp, stage
from sinemod.dsp import Array
from sinemod_tape.speed.curve import Speed

_STEP = 8  # samples between the points at which the time map is exact; straight lines join them


def _moved(time_s: Array, speed: Speed) -> Array:
    return speed.stretch * (time_s + speed.gained_s(time_s))


@stage(context_s=0.1, retimes=_moved)
def dewow(audio: Audio, speed: Speed, span: Span) -> Audio:
    """Resample the recording so that it plays at a steady speed."""
    if speed.stretch == 1 and (speed.speed == 1).all():
        return audio.crop(span.start, span.stop)
    # Where each input sample belongs in the output. The margins cover the last samples that rounding asks for.
    source = np.arange(span.start // _STEP - 2, span.stop // _STEP + 3) * float(_STEP)
    edges = np.array([span.start, span.stop], float)
    target, edges = (_moved(at / span.rate, speed) * span.rate for at in (source, edges))

    length = round(speed.stretch * span.length)
    start = 0 if span.start == 0 else min(max(math.ceil(edges[0]), 0), length)
    stop = length if span.stop == span.length else min(max(math.ceil(edges[1]), 0), length)
    wanted = np.arange(start, stop)
    positions = np.interp(wanted, target, source) - audio.start
    samples = dsp.resample(audio.samples, positions, bandwidth=speed.stretch * min(1, speed.speed.min() + 0.02))
    samples[wanted > target[-1]] = 0  # a curve from a longer recording can leave this one short
    return Audio(samples.astype(audio.samples.dtype, copy=False), audio.rate, start)
