"""Fills clicks from the sound around them."""

import numpy as np

from sinemod import Audio, dsp, stage
from sinemod.dsp import Array
from sinemod_tape.clicks.detection import Clicks

_AROUND_S = 0.025


@stage(context_s=2 * _AROUND_S)
def declick(audio: Audio, clicks: Clicks) -> Audio:
    """Replace each click with the samples that the sound on both sides predicts best. No other sample changes."""
    around = round(_AROUND_S * audio.rate)
    if not len(rows := clicks.within(audio)):
        return audio
    samples = audio.samples.copy()
    for channel in range(audio.channels):
        runs = rows[rows[:, 2] == channel, :2]
        # Straight lines first, so that no click spoils the model that fills it or its neighbours.
        rough = np.array(samples[:, channel], np.float64)
        for start, stop in runs:
            rough[start:stop] = np.linspace(rough[max(start - 1, 0)], rough[min(stop, len(rough) - 1)], stop - start)
        for start, stop in runs:
            offset = max(0, start - around)
            samples[start:stop, channel] = _filled(rough[offset : stop + around].copy(), start - offset, stop - offset)
    return audio.with_samples(samples)


def _filled(excerpt: Array, start: int, stop: int) -> Array:
    """Least-squares autoregressive interpolation (Janssen, Veldhuis and Vries, 1986)."""
    length = stop - start
    order = min(3 * length + 24, 256, len(excerpt) // 4)
    if min(start, len(excerpt) - stop) < order:  # at an end of the recording, only one side can tell
        if start > len(excerpt) - stop:
            return dsp.predict(excerpt[:start], length, order=order)
        return dsp.predict(excerpt[stop:][::-1], length, order=order)[::-1]
    distance = np.minimum(np.abs(np.arange(length)[:, None] - np.arange(length)), order + 1)
    for _ in range(2):
        taps = dsp.burg(excerpt, order)
        coupling = np.convolve(taps, taps[::-1])
        normal = np.r_[coupling[order:], 0][distance] + 1e-10 * coupling[order] * np.eye(length)
        excerpt[start:stop] -= np.linalg.solve(
            normal, np.convolve(excerpt[start - order : stop + order], coupling, "valid")
        )
    return excerpt[start:stop]
