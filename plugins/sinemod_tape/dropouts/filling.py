"""Restores the dropouts that were found."""

from sinemod import Audio, stage
from sinemod_tape.dropouts.detection import Dropouts
from sinemod_tape.dropouts.mending import correction


@stage(context_s=0.4)
def fill_dropouts(audio: Audio, dropouts: Dropouts) -> Audio:
    """Restore each dropout. Nothing changes more than 5 ms from one.

    Partials are continued into it from both sides, and used where the two continuations agree or nothing is left.
    Elsewhere what is left is lifted back to the level of the sides, frequency by frequency.
    """
    if not len(rows := dropouts.within(audio)):
        return audio
    samples = audio.samples.copy()
    for start, stop, channel in rows:
        where, change = correction(audio.samples[:, channel], start, stop, audio.rate)
        samples[where, channel] += change
    return audio.with_samples(samples)
