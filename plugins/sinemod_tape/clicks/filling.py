"""Fills clicks from the sound around them."""

import numpy as np

from sinemod import Audio, stage
from sinemod_tape.clicks.detection import Clicks
from sinemod_tape.clicks.interpolation import bridge, interpolated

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
        rough = np.array(samples[:, channel], np.float64)
        for start, stop in runs:
            bridge(rough, start, stop)
        for start, stop in runs:
            offset = max(0, start - around)
            samples[start:stop, channel] = interpolated(
                rough[offset : stop + around].copy(), start - offset, stop - offset
            )
    return audio.with_samples(samples)
