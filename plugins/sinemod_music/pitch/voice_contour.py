"""The pitch of the lead voice in a block, and of a second voice beside it, from the trained model's verdict."""

from typing import NamedTuple

import numpy as np

from sinemod import Peaks, dsp
from sinemod.dsp import Array, sigmoid
from sinemod_music import pitchgram
from sinemod_music.harmonics import fitted_fundamental
from sinemod_music.network import trained
from sinemod_music.pitch import voice_model
from sinemod_music.pitch.salience import audible
from sinemod_music.pitchgram import STEPS

# In nats, for cells and frames of the pitchgram.
_COSTS = {"step_cost": 0.5, "first_step_cost": 0.1, "jump_cost": 5.0}
_APART_CELLS = 5  # a second voice is at least a whole tone from the lead
# What a stem's foreground, as a share of the mix, says of a voice.
_STEM_SHARE_DB = (-35, -15)
_STEM_LOG_ODDS = (-8, 2)


class VoiceContour(NamedTuple):
    """The contours of two voices, with one value for each frame of the peaks."""

    time_s: Array
    hz: Array
    pitched: Array
    """The log odds that a voice sings that pitch."""
    sounding: Array
    """That it makes any sound."""
    second_hz: Array
    second: Array
    """That another voice sings that."""
    audible: Array
    """Whether the frame has any peaks."""


def trace_voices(
    peaks: Peaks, mix: Peaks, min_hz: float, max_hz: float, *, separated: bool
) -> VoiceContour:
    """Trace the lead and a second voice. If the peaks are `separated`, they are another separator's vocals."""
    low, high = dsp.hz_to_midi(np.array([min_hz, max_hz])).tolist()
    pitches = range(
        min(round(low), voice_model.PITCHES.start), max(round(high) + 1, voice_model.PITCHES.stop)
    )
    frames_s = pitchgram.frame_times_s(peaks)
    cells = pitches.start + (np.arange(STEPS * len(pitches)) - STEPS // 2) / STEPS
    features = voice_model.features(peaks, peaks if separated else mix, frames_s)
    stack = pitchgram.stacked(features, voice_model.HARMONICS, pitches)
    lead, voices, pitched, sounding = (
        own[0] for own in voice_model.forward(trained("voice"), stack)
    )

    # A voice outside the range is not the one that is wanted.
    allowed = (cells >= low) & (cells <= high)
    odds = np.exp(lead - lead.max(axis=1, keepdims=True))
    inside = np.maximum(
        odds[:, allowed].sum(axis=1) / odds.sum(axis=1), sigmoid(voices[:, allowed].max(axis=1))
    )
    doubt = np.log(np.minimum(2 * inside, 1) + 1e-9)
    if separated:
        own, whole = (
            pitchgram.painted(p, frames_s, [audible(p) ** 2])[0].sum(axis=1) for p in (peaks, mix)
        )
        share_db = 10 * np.log10((own + dsp.SILENT) / (whole + dsp.SILENT))
        doubt += np.interp(share_db, _STEM_SHARE_DB, _STEM_LOG_ODDS) / 2
    lead = lead[:, allowed]
    voices = voices[:, allowed]
    cells = cells[allowed]
    path = dsp.best_path(lead - lead.max(axis=1, keepdims=True), **_COSTS)
    others = np.where(np.abs(np.arange(len(cells)) - path[:, None]) < _APART_CELLS, -30, voices)
    second_path = dsp.best_path(others, **_COSTS)

    time_s = np.array(peaks.grid.frames) * peaks.grid.hop_s
    hz = _exact_hz(peaks, time_s, frames_s, cells[0] + _between_cells(lead, path) / STEPS)
    second_hz = _exact_hz(
        peaks, time_s, frames_s, cells[0] + _between_cells(others, second_path) / STEPS
    )
    verdicts = pitched + 2 * doubt, sounding + 2 * doubt, others[np.arange(len(path)), second_path]
    pitched, sounding, second = (np.interp(time_s, frames_s, own) for own in verdicts)
    return VoiceContour(
        time_s, hz, pitched, sounding, second_hz, second, np.diff(peaks.frame_bounds()) > 0
    )


def _between_cells(scores: Array, path: Array) -> Array:
    """Return the mean of the three cells around the path, weighted by their probabilities."""
    near = np.clip(path[:, None] + np.arange(-1, 2), 0, scores.shape[1] - 1)
    own = np.take_along_axis(scores, near, axis=1)
    weights = np.exp(own - own.max(axis=1, keepdims=True))
    return (weights * near).sum(axis=1) / weights.sum(axis=1)


def _exact_hz(peaks: Peaks, time_s: Array, frames_s: Array, pitch: Array) -> Array:
    glided = np.interp(time_s, frames_s, pitch)
    nearest = pitch[np.rint(np.interp(time_s, frames_s, np.arange(len(pitch)))).astype(int)]
    # A leap is no glide.
    guess_hz = dsp.midi_to_hz(np.where(np.abs(glided - nearest) * STEPS < 3, glided, nearest))
    return fitted_fundamental(
        guess_hz, peaks.frame - peaks.grid.frames.start, peaks.frequency_hz, audible(peaks)
    )
