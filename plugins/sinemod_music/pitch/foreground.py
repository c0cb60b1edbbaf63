"""Brings a voice forward before its pitch is sought."""

from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Frames, dsp, stage
from sinemod_music.arrays import high_pass, magnitudes
from sinemod_music.pitch.salience import TOP_HZ
from sinemod_music.stems.sound import Stem

_WINDOW_S = 0.256  # longer than a cycle of vibrato


@stage(context_s=1.5)
def foreground(
    audio: Audio,
    stem: Stem | None = None,
    *,
    reduction_db: Annotated[float, Field(ge=0, le=60)] = 12.0,
) -> Audio:
    """Turn down held notes and the bass, so that a voice leads.

    Under a long window an instrument's partial is a thin line through time, while a voice's wavers
    and smears in frequency (Tachibana, Ono and Sagayama, 2014). Median filters part the two. The
    result is for analysis, and has no treble. A `stem` is taken in place of the audio.

    Args:
        reduction_db: How far a perfectly steady partial is turned down.
    """
    # The margin above the highest peaks that count keeps them whole.
    frames = Frames.of((stem and stem.sound) or audio, window_s=_WINDOW_S, max_hz=1.1 * TOP_HZ)
    level = magnitudes(frames.values)
    held = dsp.running_median(level, 17, stride=2)  # about two seconds
    smeared = dsp.running_median(level, 9, axis=1)  # 35 Hz: wider than a steady partial
    # What is lower is mostly the bass.
    voice = high_pass(frames.frequency_hz, 110.0) / (1 + np.square(held / smeared))
    floor = 10 ** (-reduction_db / 20)
    return frames.to_audio(frames.values * (floor + (1 - floor) * voice)[:, None])
