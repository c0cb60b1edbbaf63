"""A trained estimate of where in time and pitch a human voice is.

It sees each candidate's harmonics for about a second on either side: their levels, and so the
formants' movement and the breaks for consonants; how they glide and waver; and whether they come
from the middle of the stereo image.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Partials, Peaks, dsp
from sinemod.dsp import Array, Layers, Tensor
from sinemod_music.network import ACROSS, TIME, frame_summary
from sinemod_music.pitch.salience import audible
from sinemod_music.pitchgram import STEPS, painted
from sinemod_music.tracks import waver_cents

HARMONICS = (0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10, 12)
"""That it sees of each pitch. Those between the whole numbers show a lower fundamental."""
PITCHES = range(37, 86)
"""Those that it was trained on, from 69 to 1109 Hz."""
_WIDTH = 32  # features
_NEAR = ((TIME, 1), (ACROSS, 1), (TIME, 2), (ACROSS, 1), (TIME, 4))  # axes and dilations
_FAR = ((ACROSS, 12), (TIME, 8), (ACROSS, 2), (TIME, 16), (TIME, 1))
_KNEE = 0.03  # of the loud level: above it a level counts by its logarithm
# A cycle of vibrato, and the deviation of a wide one.
_WAVER_S = 0.15
_WIDE_WAVER_CENTS = 25.0


class Verdict(NamedTuple):
    lead: Tensor
    """For each frame and cell, the log probability, but for a constant, that the lead has that pitch if it sings."""
    voices: Tensor
    """The log odds that any voice has it."""
    pitched: Tensor
    """For each frame, the log odds that the lead sings a pitch."""
    sounding: Tensor
    """And that it makes any sound."""


def features(foreground: Peaks, mix: Peaks, time_s: Array) -> Array:
    """Compute the model's features, shaped (frames, cells, features).

    They are the foreground's level, alone and times its glide and its waver; and the mix's level,
    alone and times how far it lies from the middle.
    """
    power = np.square(audible(foreground))
    mixed = np.square(audible(mix))
    glide = np.tanh(foreground.slope_hz_s / foreground.frequency_hz / 0.5)
    waver = (
        np.tanh(waver_cents(foreground, _WAVER_S) / _WIDE_WAVER_CENTS)
        if isinstance(foreground, Partials)
        else 0
    )
    front = painted(foreground, time_s, [power, power * glide, power * waver])
    whole = painted(mix, time_s, [mixed, mixed * np.sqrt(np.maximum(1 - _in_the_middle(mix), 0))])
    # The level to which all are referred.
    loud = np.quantile(whole[0].sum(axis=1), 0.9) + dsp.SILENT
    features = []
    for cells, *weighted in (front, whole):
        level = np.log1p(np.sqrt(cells / loud) / _KNEE) / 2
        features += [level, *(level * own / (cells + dsp.SILENT) for own in weighted)]
    return np.stack(features, axis=2)


def _in_the_middle(peaks: Peaks) -> Array:
    """Return the share of each peak's power that a stereo pair has in common, even if one channel is inverted."""
    if peaks.phasor.shape[1] != 2:
        return np.ones(len(peaks))
    left, right = peaks.phasor.T
    right = right * (1 if np.vdot(left, right).real >= 0 else -1)
    return np.square(np.abs(left + right) / 2) / (np.square(peaks.amplitude) + dsp.SILENT)


def forward(layers: Layers, stack: Tensor) -> Verdict:
    """Run the network on the `stacked` features of some examples."""
    state = layers.linear("mixed", layers.dense("input", stack, 2 * _WIDTH), _WIDTH)
    state = layers.residual("near", state, _NEAR)
    state = layers.residual("far", state + frame_summary(layers, "first", state), _FAR)
    frames = frame_summary(layers, "second", state)
    cells = layers.linear("cells", layers.relu(state + frames), 2 * STEPS)
    whole = layers.linear("whole", layers.relu(frames), 2)[:, :, 0]
    lead, voices = (
        own.reshape(*cells.shape[:2], -1) for own in (cells[..., :STEPS], cells[..., STEPS:])
    )
    return Verdict(lead, voices, whole[..., 0], whole[..., 1])
