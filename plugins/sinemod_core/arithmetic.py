"""Sums and differences of audio."""

from typing import Annotated

from pydantic import Field

from sinemod import Audio, stage
from sinemod.dsp import Array

Decibels = Annotated[float, Field(ge=-200, le=60)]


@stage
def residual(audio: Audio, model: Audio) -> Audio:
    """Subtract one sound from another, so that the model and the result add up to the audio."""
    return audio.with_samples(audio.samples - model.samples)


@stage
def mix(
    first: Audio, second: Audio, *, first_db: Decibels = 0.0, second_db: Decibels = 0.0
) -> Audio:
    """Add two sounds.

    Args:
        first_db: Gain of the first.
        second_db: Gain of the second.
    """
    return first.with_samples(_amplified(first, first_db) + _amplified(second, second_db))


def _amplified(audio: Audio, db: float) -> Array:
    """Return the samples after a gain, without a copy if that is 0 dB."""
    return audio.samples * 10 ** (db / 20) if db else audio.samples
