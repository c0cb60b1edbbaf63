"""The steps of noise removal: find what to protect, and turn the rest down."""

from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, NoiseProfile, Partials, Span, stage
from sinemod_tape.hiss.suppressor import CONTEXT_S, programme_in
from sinemod_tape.hiss.wiener import WienerFilter, signal_in
from sinemod_tape.programmes import Programmes

# The windows lie a factor of ten apart. Neighbourhoods and thresholds were chosen on the hiss
# benchmark.
_PARTIALS = WienerFilter(window_s=0.256, near=(3, 1), wide=(5, 5), even_odds=3.5)
_ATTACKS = WienerFilter(window_s=0.024, near=(3, 1), wide=(7, 9), even_odds=3.0)


@stage(context_s=CONTEXT_S)
def protect_programme(
    audio: Audio,
    noise: NoiseProfile,
    span: Span,
    programmes: Programmes | None = None,
    *,
    strength: Annotated[float, Field(ge=0, le=4)] = 1.0,
) -> Audio:
    """Return the speech, song or music in a noisy recording, as a trained network finds it.

    The network sees the sound under three windows. The `noise` guides it, and it follows noise that
    swells or swishes beyond that. Sections without noise pass as they are.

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
    """Return what stands above the noise under a long window: held and slowly moving partials.

    Tracked `partials`, if given, open the filter even where they are too faint to do that
    themselves.
    """
    return signal_in(_PARTIALS, audio, noise, programmes, partials)


@stage(context_s=_ATTACKS.context_s)
def protect_attacks(
    audio: Audio, noise: NoiseProfile, programmes: Programmes | None = None
) -> Audio:
    """Return what stands above the noise under a short window: attacks, consonants, fast glides."""
    return signal_in(_ATTACKS, audio, noise, programmes)


@stage(repairs=("noise", "masked noise"))
def suppress_noise(
    audio: Audio,
    protected: Audio,
    also: Audio | None = None,
    noise: NoiseProfile | None = None,
    *,
    reduction_db: Annotated[float, Field(ge=0, le=60)] = 18.0,
) -> Audio:
    """Keep what is protected, and turn the rest of the audio down.

    Given two estimates, `protected` and `also`, it keeps their mean. Given the `noise`, it leaves a
    recording in which none was found as it is.

    Args:
        reduction_db: The most that anything is turned down. 0 returns the input.
    """
    all_is_protected = protected is audio and also is None
    has_no_noise = noise is not None and not noise.density.any()
    if not reduction_db or all_is_protected or has_no_noise:
        return audio
    second = protected if also is None else also
    # audio + (mean - audio) * share, worked out in place because memory is the limit.
    removed_share = 1 - 10 ** (-reduction_db / 20)
    samples = np.add(protected.samples, second.samples, out=np.empty_like(audio.samples))
    samples *= 0.5
    samples -= audio.samples
    samples *= removed_share
    samples += audio.samples
    return audio.with_samples(samples)
