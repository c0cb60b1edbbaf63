"""Additive resynthesis."""

from sinemod import Audio, Partials, dsp, stage


@stage(context_s=0.1)
def synthesize(partials: Partials) -> Audio:
    """Turn partials into sound with their measured phases, so that it can be subtracted from the recording."""
    grid = partials.grid
    samples = dsp.oscillate(
        partials.frame * grid.hop - grid.start,
        partials.frequency_hz / grid.rate,
        partials.phasor,
        partials.successors(),
        grid.hop,
        grid.stop - grid.start,
    )
    return Audio(samples, grid.rate, grid.start)
