"""Changes of duration and pitch, made on partials plus residual."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Frames, Span, dsp, stage
from sinemod.dsp import Array
from sinemod_core.unwrap import UnwrappedPartials

_NOISE_WINDOW_S = 0.012  # too short to hold a pitch, and short enough for attacks
_NOISE_GAIN = 2  # frames that no longer add up in phase have a quarter of the power
_EARLY_FRAMES = 4  # more than the number of frames that lie before time 0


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
    start = round(span.start * stretch)
    stop = round(span.stop * stretch)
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
    """Synthesise the partials with times multiplied by `stretch`, and frequencies by `ratio`.

    The result is shaped (samples, channels), and runs from sample `start` to `stop` of the output.
    """
    grid = partials.grid
    frequency = partials.frequency_hz * ratio / grid.rate  # in cycles a sample
    if keep_formants and len(partials):
        gain = dsp.formant_gains(partials.frame, partials.frequency_hz, partials.amplitude, ratio)
    else:
        gain = np.ones(len(partials))
    gain = np.where(frequency < 0.5, gain, 0)  # what is higher would alias

    # A track runs through `stretch * ratio` times as many cycles as it did. Each point also moves
    # to a whole sample, and its phase with it.
    exact_centre = partials.frame * (grid.hop * stretch)
    centre = np.rint(exact_centre).astype(np.int64)
    extra_cycles = (stretch * ratio - 1) * partials.cycles + frequency * (centre - exact_centre)
    phasor = partials.phasor * (gain * np.exp(2j * np.pi * extra_cycles))[:, None]
    hop = math.ceil(grid.hop * stretch)
    successors = partials.successors()
    return dsp.oscillate(centre - start, frequency, phasor, successors, hop, stop - start)


def _noise(residual: Audio, stretch: float, start: int, stop: int) -> Array:
    """Stretch the residual as noise, for the samples from `start` to `stop` of the output.

    Each new frame is the nearest old one, with random phases that are the same in all channels.
    """
    silence = Audio(np.zeros((stop - start, residual.channels), np.float32), residual.rate, start)
    old = Frames.of(residual, window_s=_NOISE_WINDOW_S)
    new = Frames.of(silence, window_s=_NOISE_WINDOW_S)
    first_old_frame = round(old.time_s[0] / old.hop_s)
    first_new_frame = round(new.time_s[0] / new.hop_s)
    # The nudge sends a time that lies halfway between two frames the same way in any segment.
    nearest = np.rint(new.time_s / stretch / old.hop_s + 1e-6).astype(int)
    rows = (nearest - first_old_frame).clip(0, len(old.values) - 1)
    turns = _random_turns(first_new_frame, frames=len(rows), bins=old.values.shape[2])
    return new.to_audio(_NOISE_GAIN * old.values[rows] * np.exp(2j * np.pi * turns)).samples


def _random_turns(first_frame: int, frames: int, bins: int) -> Array:
    """Draw phases from 0 to 1, shaped (frames, 1, bins). A frame gets the same in any segment."""
    stream = np.random.PCG64(0)
    stream.advance((first_frame + _EARLY_FRAMES) * bins)  # past the draws of all earlier frames
    return np.random.Generator(stream).random((frames, 1, bins))
