"""Changes of duration and pitch, made on partials plus residual."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Frames, Span, dsp, stage
from sinemod.dsp import Array
from sinemod_core.unwrap import UnwrappedPartials


@stage(context_s=0.5, retimes=lambda time_s, stretch: time_s * stretch)
def transform(
    audio: Audio,
    partials: UnwrappedPartials,
    residual: Audio,
    span: Span,
    *,
    stretch: Annotated[float, Field(ge=0.25, le=8)] = 1.0,
    semitones: Annotated[float, Field(ge=-24, le=24)] = 0.0,
    keep_formants: bool = False,
) -> Audio:
    """Change duration and pitch independently. With neutral settings it returns the audio.

    The partials are synthesised at their new times and frequencies. The residual keeps its
    spectrum, as noise.

    Args:
        stretch: The new duration over the old.
        semitones: Up, or below 0 down.
        keep_formants: Leave the spectrum's envelope where it was, so that a voice keeps its vowels
            and its size.
    """
    if stretch == 1 and not semitones:
        return audio.crop(span.start, span.stop)
    start, stop = (round(edge * stretch) for edge in (span.start, span.stop))
    sines = _sines(partials, stretch, 2 ** (semitones / 12), keep_formants, start, stop)
    return Audio(sines + _noise(residual, stretch, start, stop), audio.rate, start)


def _sines(
    partials: UnwrappedPartials,
    stretch: float,
    ratio: float,
    keep_formants: bool,
    start: int,
    stop: int,
) -> Array:
    grid = partials.grid
    level = np.ones(len(partials))
    if keep_formants and len(partials):
        level = dsp.formant_gains(partials.frame, partials.frequency_hz, partials.amplitude, ratio)
    frequency = partials.frequency_hz * ratio / grid.rate
    exact = partials.frame * (grid.hop * stretch)
    centre = np.rint(exact).astype(np.int64)
    extra_cycles = (stretch * ratio - 1) * partials.cycles + frequency * (centre - exact)
    phasor = (
        partials.phasor * (level * (frequency < 0.5) * np.exp(2j * np.pi * extra_cycles))[:, None]
    )
    hop = math.ceil(grid.hop * stretch)
    return dsp.oscillate(
        centre - start, frequency, phasor, partials.successors(), hop, stop - start
    )


def _noise(residual: Audio, stretch: float, start: int, stop: int) -> Array:
    """Make each new frame of the nearest old one, with random phases that are the same in all channels and segments."""
    silence = Audio(np.zeros((stop - start, residual.channels), np.float32), residual.rate, start)
    # The window is too short to hold a pitch, and short enough for attacks.
    old, new = (Frames.of(audio, window_s=0.012) for audio in (residual, silence))
    # The nudge sends a time that lies halfway between two frames the same way in any segment.
    nearest = np.rint(new.time_s / stretch / old.hop_s + 1e-6).astype(int) - round(
        old.time_s[0] / old.hop_s
    )
    bins = old.values.shape[2]
    generator = np.random.PCG64(0)
    # Never back: fewer frames begin before 0.
    generator.advance((round(new.time_s[0] / new.hop_s) + 4) * bins)
    phases = np.random.Generator(generator).random((len(nearest), 1, bins))
    # Frames that no longer add up in phase have a quarter of the power.
    return new.to_audio(
        2 * old.values[nearest.clip(0, len(old.values) - 1)] * np.exp(2j * np.pi * phases)
    ).samples
