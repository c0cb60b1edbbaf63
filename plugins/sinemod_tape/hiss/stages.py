"""The steps of noise removal: find what to protect, and turn the rest down."""

from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, NoiseProfile, Partials, Span, stage
from sinemod_tape.hiss.suppressor import CONTEXT_S, programme_in
from sinemod_tape.hiss.wiener import View, signal_in
from sinemod_tape.programmes import Programmes

# The windows lie a factor of ten apart. Neighbourhoods and thresholds were chosen on the hiss
# benchmark.
_PARTIALS = View(window_s=0.256, near=(3, 1), wide=(5, 5), even_odds=3.5)
_ATTACKS = View(window_s=0.024, near=(3, 1), wide=(7, 9), even_odds=3.0)

_KINDS = ("noise", "masked noise")

Reduction = Annotated[float, Field(ge=0, le=60)]
Strength = Annotated[float, Field(ge=0, le=4)]


@stage(context_s=CONTEXT_S)
def protect_programme(
    audio: Audio,
    noise: NoiseProfile,
    span: Span,
    programmes: Programmes | None = None,
    *,
    strength: Strength = 1.0,
) -> Audio:
    """Return the speech, song or music in a noisy recording, as a trained network finds it under three windows.

    The `noise` guides it, and it follows noise that swells or swishes beyond that. Sections without
    noise pass as they are.

    Args:
        strength: Above 1 the result is cleaner, and loses more of the faintest programme. Below 1
            it is safer. 0 keeps everything.
    """
    return programme_in(audio, noise, programmes, strength, span.length)


@stage(context_s=_PARTIALS.context_s)
def protect_partials(
    audio: Audio,
    noise: NoiseProfile,
    programmes: Programmes | None = None,
    partials: Partials | None = None,
) -> Audio:
    """Return the sound that stands above the noise under a long window: held and slowly moving partials.

    Tracked `partials`, if given, open the filter even where they are too faint to do that
    themselves.
    """
    return signal_in(_PARTIALS, audio, noise, programmes, partials)


@stage(context_s=_ATTACKS.context_s)
def protect_attacks(
    audio: Audio, noise: NoiseProfile, programmes: Programmes | None = None
) -> Audio:
    """Return the sound that stands above the noise under a short window: attacks, consonants and fast glides."""
    return signal_in(_ATTACKS, audio, noise, programmes)


@stage(repairs=_KINDS)
def suppress_noise(
    audio: Audio,
    protected: Audio,
    also: Audio | None = None,
    noise: NoiseProfile | None = None,
    *,
    reduction_db: Reduction = 18.0,
) -> Audio:
    """Keep what is protected, and turn the rest of the audio down. Given two estimates, keep their mean.

    Given the `noise`, it leaves a recording in which none was found as it is.

    Args:
        reduction_db: The most that anything is turned down. 0 returns the input.
    """
    if (
        not reduction_db
        or (protected is audio and also is None)
        or (noise is not None and not noise.density.any())
    ):
        return audio
    samples = np.add(
        protected.samples, (also or protected).samples, out=np.empty_like(audio.samples)
    )
    samples *= 0.5  # in place from here on, because memory is the limit
    samples -= audio.samples
    samples *= 1 - 10 ** (-reduction_db / 20)
    samples += audio.samples
    return audio.with_samples(samples)


@stage(context_s=CONTEXT_S, repairs=_KINDS)
def dehiss(audio: Audio, noise: NoiseProfile, *, reduction_db: Reduction = 18.0) -> Audio:
    """Turn down whatever is not programme: `protect_programme` and `suppress_noise` in one.

    All channels get the same gain, so the stereo image holds.

    Args:
        reduction_db: The most that anything is turned down. 0 returns the input.
    """
    if not reduction_db:
        return audio
    return suppress_noise(audio, programme_in(audio, noise, None, 1.0), reduction_db=reduction_db)
