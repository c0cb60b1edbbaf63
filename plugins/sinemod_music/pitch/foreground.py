"""Brings a voice forward before its pitch is sought."""

from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Frames, dsp, stage
from sinemod_music.arrays import high_pass, magnitudes
from sinemod_music.pitch.salience import TOP_HZ
from sinemod_music.stems.sound import Stem

_WINDOW_S = 0.256  # longer than a cycle of vibrato
_MAX_HZ = 1.1 * TOP_HZ  # the margin keeps the highest peaks that count whole
_MEDIAN_FRAMES = 17  # taking every second frame, about two seconds
_MEDIAN_BINS = 9  # 35 Hz: wider than a steady partial
_BASS_HZ = 110.0  # what is lower is mostly the bass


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
    if stem and stem.sound:
        audio = stem.sound
    frames = Frames.of(audio, window_s=_WINDOW_S, max_hz=_MAX_HZ)
    level = magnitudes(frames.values)
    steady = dsp.running_median(level, _MEDIAN_FRAMES, stride=2)
    smeared = dsp.running_median(level, _MEDIAN_BINS, axis=1)
    voice_share = high_pass(frames.frequency_hz, _BASS_HZ) / (1 + np.square(steady / smeared))
    floor = 10 ** (-reduction_db / 20)
    gain = floor + (1 - floor) * voice_share
    return frames.to_audio(frames.values * gain[:, None])
