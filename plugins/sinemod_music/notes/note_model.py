"""A trained estimate of which notes sound and begin in each frame, from the partials on their harmonics."""

import numpy as np

from sinemod import Partials, Peaks, dsp
from sinemod.dsp import Array, Layers, Tensor
from sinemod_music.network import ACROSS, TIME, frame_summary
from sinemod_music.pitchgram import HOP_S, painted
from sinemod_music.tracks import Tracks, steadied

HARMONICS = (0.5, 2 / 3, 1, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12)
"""That it sees of each pitch. Those between the whole numbers show a lower fundamental."""
PITCHES = range(21, 106)
"""From the piano's lowest A, at 27.5 Hz, to 3.5 kHz."""
_WIDTH = 32  # features
_NEAR = ((TIME, 1), (ACROSS, 1), (TIME, 2), (ACROSS, 12))  # axes and dilations
_FAR = ((ACROSS, 19), (TIME, 4), (TIME, 8), (ACROSS, 12), (TIME, 1))
_KNEE = 0.01  # of the loudness around: above it a level counts by its logarithm
# A time constant that leaves a third of a vibrato, and still parts fast notes.
_ALONG_TRACK_S = 0.04


def tuning_of(peaks: Peaks) -> float:
    """Measure by how many semitones the peaks lie above the keys of A440."""
    return float(
        np.angle(peaks.amplitude @ np.exp(2j * np.pi * dsp.hz_to_midi(peaks.frequency_hz)))
        / (2 * np.pi)
    )


def features(peaks: Peaks, time_s: Array, tuning: float) -> Array:
    """Compute the features of each cell, shaped (frames, cells, features).

    They are the level, its rise since the frame before, and the level times each of the glide, the
    beginning and the ending of the partials. A track keeps a partial in one cell through its
    vibrato, and its harmonics show by one glide and one beginning that they move together. Plain
    peaks have no beginnings or endings.
    """
    power = np.square(peaks.amplitude)
    steady = peaks
    ends = np.zeros((2, len(peaks)))
    glide = np.tanh(peaks.slope_hz_s / peaks.frequency_hz / 0.5)
    if isinstance(peaks, Partials):
        tracks = Tracks(peaks)
        steady = steadied(peaks, _ALONG_TRACK_S)
        sums = np.array([tracks.before(power, _ALONG_TRACK_S), tracks.after(power, _ALONG_TRACK_S)])
        # A point is all of that sum at its track's end, and this share of it in a steady track.
        ends = 2 * (power / (sums + dsp.SILENT) + np.expm1(-peaks.grid.hop_s / _ALONG_TRACK_S))
    cells, *weighted = painted(steady, time_s, [power, power * glide, *(power * ends)], tuning)
    total = cells.sum(axis=1)
    # A pause is not turned up.
    loud = dsp.smooth(total, round(1.5 / HOP_S) | 1) + 1e-3 * total.mean() + dsp.SILENT
    (plain,) = painted(peaks, time_s, [power], tuning)
    level, unsteadied = (
        np.log1p(np.sqrt(own / loud[:, None]) / _KNEE) / 2 for own in (cells, plain)
    )
    rise = 2 * np.diff(unsteadied, axis=0, prepend=unsteadied[:1])
    return np.stack(
        [level, rise, *(level * own / (cells + dsp.SILENT) for own in weighted)], axis=2
    )


def forward(layers: Layers, stack: Tensor) -> tuple[Tensor, Tensor]:
    """Return the log odds that each pitch sounds, and that it begins, from the `stacked` features of some examples."""
    state = layers.linear("mixed", layers.dense("input", stack, 2 * _WIDTH), _WIDTH)
    state = layers.residual("near", state, _NEAR)
    state = layers.residual("far", state + frame_summary(layers, "frames", state), _FAR)
    out = layers.linear("output", layers.relu(state), 2)
    return out[..., 0], out[..., 1]
