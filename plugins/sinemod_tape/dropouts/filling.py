"""Restores the dropouts that were found."""

from sinemod import Audio, stage
from sinemod_tape.dropouts.detection import Dropouts
from sinemod_tape.dropouts.lifts import Lifts
from sinemod_tape.dropouts.mending import correction


@stage(context_s=0.4)
def fill_dropouts(audio: Audio, dropouts: Dropouts, lifts: Lifts | None = None) -> Audio:
    """Restore each dropout. Nothing changes more than 5 ms from one.

    Partials are continued into it from both sides, and used where the two continuations agree or nothing is left.
    Elsewhere what is left is lifted back to the level of the sides, frequency by frequency. Those that lie in one of
    the `lifts` are left to `mend_lifts`, unless it is too deep for that.
    """
    rows = dropouts.within(audio)
    if lifts is not None:
        rows = rows[~lifts.mends(rows[:, :2].mean(axis=1) + audio.start, rows[:, 2], audio.rate)]
    if not len(rows):
        return audio
    samples = audio.samples.copy()
    for start, stop, channel in rows:
        where, change = correction(audio.samples[:, channel], start, stop, audio.rate)
        samples[where, channel] += change
    return audio.with_samples(samples)
