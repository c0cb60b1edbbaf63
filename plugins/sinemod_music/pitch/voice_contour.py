"""The pitch of a block's lead voice, and of a second voice, from the trained model's verdict.

The model works on the pitchgram's frames and cells. Its paths are then brought to the frames of the
peaks, and fitted to them.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Peaks, dsp
from sinemod.dsp import Array, sigmoid
from sinemod_music import pitchgram
from sinemod_music.harmonics import fitted_fundamental
from sinemod_music.network import trained
from sinemod_music.pitch import voice_model
from sinemod_music.pitch.salience import audible_amplitude
from sinemod_music.pitchgram import STEPS

# The costs of moving between cells from one frame to the next, in nats.
_COSTS = {"step_cost": 0.5, "first_step_cost": 0.1, "jump_cost": 5.0}
# A second voice is about a whole tone from the lead, or more. Nearer cells get these log odds.
_APART_CELLS = 5
_RULED_OUT = -30
# A time between two frames is part of a leap if a glide would put it this far from the nearer one.
_LEAP_CELLS = 3
# The level of a stem's foreground against the mix, and the log odds of a voice that it gives.
_STEM_SHARE_DB = (-35, -15)
_STEM_LOG_ODDS = (-8, 2)


class VoiceContour(NamedTuple):
    """The contours of two voices, with one value for each frame of the peaks."""

    time_s: Array
    hz: Array
    """The lead's pitch, if it sings."""
    pitched: Array
    """The log odds that the lead sings that pitch."""
    sounding: Array
    """The log odds that the lead makes any sound."""
    second_hz: Array
    """The second voice's pitch, if there is one."""
    second: Array
    """The log odds that a second voice sings that pitch."""
    audible: Array
    """Whether the frame has any peaks."""


def trace_voices(
    peaks: Peaks, mix: Peaks, min_hz: float, max_hz: float, *, separated: bool
) -> VoiceContour:
    """Trace the lead and a second voice through the foreground's `peaks`.

    If the peaks are `separated`, they are those of another separator's vocals.
    """
    lowest, highest = dsp.hz_to_midi(np.array([min_hz, max_hz])).tolist()
    model_time_s = pitchgram.frame_times_s(peaks)
    features = voice_model.features(peaks, peaks if separated else mix, model_time_s)
    cell_pitch, verdict = _run_model(features, lowest, highest)
    lead_scores = verdict.lead[0]
    voice_log_odds = verdict.voices[0]

    in_range = (cell_pitch >= lowest) & (cell_pitch <= highest)
    correction = _range_log_odds(lead_scores, voice_log_odds, in_range)
    if separated:
        correction += _stem_log_odds(peaks, mix, model_time_s)
    lead_scores = lead_scores[:, in_range]
    voice_log_odds = voice_log_odds[:, in_range]
    cell_pitch = cell_pitch[in_range]

    lead_path = dsp.best_path(lead_scores - lead_scores.max(axis=1, keepdims=True), **_COSTS)
    near_lead = np.abs(np.arange(len(cell_pitch)) - lead_path[:, None]) < _APART_CELLS
    second_scores = np.where(near_lead, _RULED_OUT, voice_log_odds)
    second_path = dsp.best_path(second_scores, **_COSTS)
    second_log_odds = second_scores[np.arange(len(second_path)), second_path]
    lead_pitch = cell_pitch[0] + _fractional_cells(lead_scores, lead_path) / STEPS
    second_pitch = cell_pitch[0] + _fractional_cells(second_scores, second_path) / STEPS

    time_s = np.array(peaks.grid.frames) * peaks.grid.hop_s
    return VoiceContour(
        time_s,
        hz=_fitted_hz(peaks, time_s, model_time_s, lead_pitch),
        pitched=np.interp(time_s, model_time_s, verdict.pitched[0] + correction),
        sounding=np.interp(time_s, model_time_s, verdict.sounding[0] + correction),
        second_hz=_fitted_hz(peaks, time_s, model_time_s, second_pitch),
        second=np.interp(time_s, model_time_s, second_log_odds),
        audible=np.diff(peaks.frame_bounds()) > 0,
    )


def _run_model(features: Array, lowest: float, highest: float) -> tuple[Array, voice_model.Verdict]:
    """Run the model over the MIDI pitches that it was trained on, widened to take in this range.

    Returns:
        The MIDI pitch of each cell, and the verdict on a batch of one example.
    """
    start = min(round(lowest), voice_model.PITCHES.start)
    stop = max(round(highest) + 1, voice_model.PITCHES.stop)
    pitches = range(start, stop)
    cell_pitch = start + (np.arange(STEPS * len(pitches)) - STEPS // 2) / STEPS
    stack = pitchgram.stacked(features, voice_model.HARMONICS, pitches)
    return cell_pitch, voice_model.forward(trained("voice"), stack)


def _range_log_odds(lead_scores: Array, voice_log_odds: Array, in_range: Array) -> Array:
    """Return log odds, 0 or less, against each frame whose voice lies outside the user's range.

    The first two arguments are shaped (frames, cells), and `in_range` is a mask of cells.
    """
    lead_odds = np.exp(lead_scores - lead_scores.max(axis=1, keepdims=True))
    lead_inside = lead_odds[:, in_range].sum(axis=1) / lead_odds.sum(axis=1)
    any_voice_inside = sigmoid(voice_log_odds[:, in_range].max(axis=1))
    probability = np.maximum(lead_inside, any_voice_inside)
    # From a probability of a half on, nothing is held against the frame.
    return 2 * np.log(np.minimum(2 * probability, 1) + 1e-9)


def _stem_log_odds(stem: Peaks, mix: Peaks, time_s: Array) -> Array:
    """Return the log odds of a voice at each time, from the stem's share of the mix's power."""
    share = (_power_at(stem, time_s) + dsp.SILENT) / (_power_at(mix, time_s) + dsp.SILENT)
    return np.interp(10 * np.log10(share), _STEM_SHARE_DB, _STEM_LOG_ODDS)


def _power_at(peaks: Peaks, time_s: Array) -> Array:
    """Return the audible power of the peaks at each time."""
    (cells,) = pitchgram.painted(peaks, time_s, [audible_amplitude(peaks) ** 2])
    return cells.sum(axis=1)


def _fractional_cells(scores: Array, path: Array) -> Array:
    """Return the mean of the three cells around the path, weighted by their probabilities.

    `scores` are logarithmic, and shaped (frames, cells).
    """
    cells = np.clip(path[:, None] + np.arange(-1, 2), 0, scores.shape[1] - 1)
    cell_scores = np.take_along_axis(scores, cells, axis=1)
    weights = np.exp(cell_scores - cell_scores.max(axis=1, keepdims=True))
    return (weights * cells).sum(axis=1) / weights.sum(axis=1)


def _fitted_hz(peaks: Peaks, time_s: Array, model_time_s: Array, pitch: Array) -> Array:
    """Bring a MIDI pitch from the model's frames to the peaks' frames, and fit it to the peaks."""
    glided = np.interp(time_s, model_time_s, pitch)
    model_frame = np.interp(time_s, model_time_s, np.arange(len(pitch)))
    nearest = pitch[np.rint(model_frame).astype(int)]
    is_glide = np.abs(glided - nearest) * STEPS < _LEAP_CELLS
    guess_hz = dsp.midi_to_hz(np.where(is_glide, glided, nearest))
    frame = peaks.frame - peaks.grid.frames.start
    return fitted_fundamental(guess_hz, frame, peaks.frequency_hz, audible_amplitude(peaks))
