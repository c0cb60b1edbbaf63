"""A trained estimate of which notes sound and begin in each frame.

It sees the partials on each pitch's harmonics. The weights were trained with the constants here, so
a change to any of them needs new training.
"""

import numpy as np

from sinemod import Partials, Peaks, dsp
from sinemod.dsp import Array, Layers, Tensor
from sinemod_music.network import ACROSS, TIME, frame_summary
from sinemod_music.pitchgram import HOP_S, glide_feature, level_feature, mean_feature, painted
from sinemod_music.tracks import Tracks, steadied

HARMONICS = (0.5, 2 / 3, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12)
"""The multiples of each pitch that the model sees. The fractions show a lower fundamental."""
PITCHES = range(21, 106)
"""The model's MIDI pitches, from the piano's lowest A, at 27.5 Hz, to 3.5 kHz."""

_WIDTH = 32  # features in the network's state
# The axis and the dilation of each convolution, in the network's two residual stacks.
_NEAR = ((TIME, 1), (ACROSS, 1), (TIME, 2), (ACROSS, 12))
_FAR = ((ACROSS, 19), (TIME, 4), (TIME, 8), (ACROSS, 12), (TIME, 1))
# Levels are referred to the mean power over this time, and are logarithmic above the knee.
_LOUDNESS_S = 1.5
_KNEE = 0.01
_PAUSE_POWER = 1e-3  # of the block's mean: a floor under that reference, so no pause is turned up
# A time constant that leaves a third of a vibrato, and still parts fast notes.
_ALONG_TRACK_S = 0.04


def tuning_of(peaks: Peaks) -> float:
    """Measure by how many semitones the peaks lie above the keys of A440, from -0.5 to 0.5."""
    # A circular mean, in which a semitone is one turn.
    resultant = peaks.amplitude @ np.exp(2j * np.pi * dsp.hz_to_midi(peaks.frequency_hz))
    return float(np.angle(resultant) / (2 * np.pi))


def features(peaks: Peaks, time_s: Array, tuning: float) -> Array:
    """Compute the features of each cell, shaped (frames, cells, features).

    They are the level, its rise since the frame before, and the level times each of the glide, the
    beginning and the ending of the partials. A track keeps a partial in one cell through its
    vibrato, and its harmonics show by one glide and one beginning that they move together. Plain
    peaks have no beginnings or endings.
    """
    power = np.square(peaks.amplitude)
    if isinstance(peaks, Partials):
        steady: Peaks = steadied(peaks, _ALONG_TRACK_S)
        beginning, ending = _track_ends(peaks, power)
    else:
        steady = peaks
        beginning, ending = np.zeros((2, len(peaks)))
    values = [power, power * glide_feature(peaks), power * beginning, power * ending]
    power_cells, glide_cells, beginning_cells, ending_cells = painted(
        steady, time_s, values, tuning
    )

    frame_power = power_cells.sum(axis=1)
    local_power = dsp.smooth(frame_power, round(_LOUDNESS_S / HOP_S) | 1)
    loud = local_power + _PAUSE_POWER * frame_power.mean() + dsp.SILENT
    level = level_feature(power_cells / loud[:, None], _KNEE)

    (unsteadied_cells,) = painted(peaks, time_s, [power], tuning)
    unsteadied_level = level_feature(unsteadied_cells / loud[:, None], _KNEE)
    rise = 2 * np.diff(unsteadied_level, axis=0, prepend=unsteadied_level[:1])
    planes = [
        level,
        rise,
        mean_feature(level, glide_cells, power_cells),
        mean_feature(level, beginning_cells, power_cells),
        mean_feature(level, ending_cells, power_cells),
    ]
    return np.stack(planes, axis=2)


def _track_ends(partials: Partials, power: Array) -> tuple[Array, Array]:
    """Measure how much each point looks like its track's beginning, and like its ending.

    Each measure is the point's share of a decaying sum of its track's power, up to it or from it
    on. That share is 1 at a track's end. The measure is 0 in the middle of a steady track.
    """
    tracks = Tracks(partials)
    steady_share = -np.expm1(-partials.grid.hop_s / _ALONG_TRACK_S)
    share_of_past = power / (tracks.before(power, _ALONG_TRACK_S) + dsp.SILENT)
    share_of_future = power / (tracks.after(power, _ALONG_TRACK_S) + dsp.SILENT)
    return 2 * (share_of_past - steady_share), 2 * (share_of_future - steady_share)


def forward(layers: Layers, stack: Tensor) -> tuple[Tensor, Tensor]:
    """Run the network on the `stacked` features of some examples.

    Returns:
        The log odds that each pitch sounds, and that it begins, shaped (examples, frames, pitches).
    """
    state = layers.linear("mixed", layers.dense("input", stack, 2 * _WIDTH), _WIDTH)
    state = layers.residual("near", state, _NEAR)
    state = layers.residual("far", state + frame_summary(layers, "frames", state), _FAR)
    log_odds = layers.linear("output", layers.relu(state), 2)
    return log_odds[..., 0], log_odds[..., 1]
