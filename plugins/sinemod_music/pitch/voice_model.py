"""A trained estimate of where in time and pitch a human voice is.

It sees each candidate's harmonics for about a second on either side: their levels, and so the
formants' movement and the breaks for consonants; how they glide and waver; and whether they come
from the middle of the stereo image. The weights were trained with the constants here, so a change
to any of them needs new training.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Partials, Peaks, dsp
from sinemod.dsp import Array, Layers, Tensor
from sinemod_music.network import ACROSS, TIME, frame_summary
from sinemod_music.pitch.salience import audible_amplitude
from sinemod_music.pitchgram import STEPS, glide_feature, level_feature, mean_feature, painted
from sinemod_music.tracks import waver_cents

HARMONICS = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10, 12)
"""The multiples of each pitch that the model sees. The fractions show a lower fundamental."""
PITCHES = range(37, 86)
"""The MIDI pitches that the model was trained on, from 69 to 1109 Hz."""

_WIDTH = 32  # features in the network's state
# The axis and the dilation of each convolution, in the network's two residual stacks.
_NEAR = ((TIME, 1), (ACROSS, 1), (TIME, 2), (ACROSS, 1), (TIME, 4))
_FAR = ((ACROSS, 12), (TIME, 8), (ACROSS, 2), (TIME, 16), (TIME, 1))
# Levels are referred to this quantile of the mix's power, and are logarithmic above the knee.
_LOUD_QUANTILE = 0.9
_KNEE = 0.03
# A cycle of vibrato, and the deviation of a wide one.
_WAVER_S = 0.15
_WIDE_WAVER_CENTS = 25.0


class Verdict(NamedTuple):
    """The network's outputs, shaped (examples, frames, cells) or (examples, frames)."""

    lead: Tensor
    """For each cell, the log probability plus a constant that the lead, if it sings, is there."""
    voices: Tensor
    """For each cell, the log odds that any voice is there."""
    pitched: Tensor
    """For each frame, the log odds that the lead sings a pitch."""
    sounding: Tensor
    """For each frame, the log odds that the lead makes any sound."""


def features(foreground: Peaks, mix: Peaks, time_s: Array) -> Array:
    """Compute the model's features, shaped (frames, cells, features).

    They are the foreground's level, alone and times its glide and its waver; and the mix's level,
    alone and times how far it lies from the middle.
    """
    power = np.square(audible_amplitude(foreground))
    values = [power, power * glide_feature(foreground), power * _waver_feature(foreground)]
    power_cells, glide_cells, waver_cells = painted(foreground, time_s, values)

    mix_power = np.square(audible_amplitude(mix))
    off_centre = np.sqrt(np.maximum(1 - _share_in_the_middle(mix), 0))
    mix_cells, off_centre_cells = painted(mix, time_s, [mix_power, mix_power * off_centre])

    loud = np.quantile(mix_cells.sum(axis=1), _LOUD_QUANTILE) + dsp.SILENT
    level = level_feature(power_cells / loud, _KNEE)
    mix_level = level_feature(mix_cells / loud, _KNEE)
    planes = [
        level,
        mean_feature(level, glide_cells, power_cells),
        mean_feature(level, waver_cells, power_cells),
        mix_level,
        mean_feature(mix_level, off_centre_cells, mix_cells),
    ]
    return np.stack(planes, axis=2)


def _waver_feature(peaks: Peaks) -> Array | float:
    """Return how much each peak's track wavers, from 0 to 1. Plain peaks have no tracks, so 0."""
    if not isinstance(peaks, Partials):
        return 0
    return np.tanh(waver_cents(peaks, _WAVER_S) / _WIDE_WAVER_CENTS)


def _share_in_the_middle(peaks: Peaks) -> Array:
    """Return the share of each peak's power that a stereo pair has in common.

    An inverted channel is put right first. Without exactly two channels, every share is 1.
    """
    if peaks.phasor.shape[1] != 2:
        return np.ones(len(peaks))
    left, right = peaks.phasor.T
    polarity = 1 if np.vdot(left, right).real >= 0 else -1
    middle = np.abs(left + right * polarity) / 2
    return np.square(middle) / (np.square(peaks.amplitude) + dsp.SILENT)


def forward(layers: Layers, stack: Tensor) -> Verdict:
    """Run the network on the `stacked` features of some examples."""
    state = layers.linear("mixed", layers.dense("input", stack, 2 * _WIDTH), _WIDTH)
    state = layers.residual("near", state, _NEAR)
    state = layers.residual("far", state + frame_summary(layers, "first", state), _FAR)
    summary = frame_summary(layers, "second", state)
    # The state has a place for each semitone, which gives two outputs for each of its cells.
    by_semitone = layers.linear("cells", layers.relu(state + summary), 2 * STEPS)
    by_frame = layers.linear("whole", layers.relu(summary), 2)[:, :, 0]
    examples, frames = by_semitone.shape[:2]
    return Verdict(
        lead=by_semitone[..., :STEPS].reshape(examples, frames, -1),
        voices=by_semitone[..., STEPS:].reshape(examples, frames, -1),
        pitched=by_frame[..., 0],
        sounding=by_frame[..., 1],
    )
