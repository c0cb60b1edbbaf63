"""Fills clicks and pops from the sound around them."""

import numpy as np

from sinemod import Audio, stage
from sinemod_tape.clicks.detection import Clicks
from sinemod_tape.clicks.interpolation import bridge, interpolated
from sinemod_tape.clicks.thumps import LENGTH_S

_AROUND_S = 0.025
_AROUND_POP_S, _POP_POLES = 0.1, 1500  # enough to carry the partials of a chord across 30 ms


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


@stage(context_s=LENGTH_S + 2 * _AROUND_POP_S)
def depop(audio: Audio, clicks: Clicks) -> Audio:
    """Subtract each thump, and fill each pop by carrying the partials on both sides across it."""
    around = round(_AROUND_POP_S * audio.rate)
    if not (pops := [pop for pop in clicks.pops if audio.start <= pop.start and pop.stop < audio.stop]):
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
