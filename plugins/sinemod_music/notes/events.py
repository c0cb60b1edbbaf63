"""Reads notes from the trained model's verdict, and measures each on the peaks."""

import numpy as np

from sinemod import Peaks, dsp
from sinemod.dsp import Array, sigmoid
from sinemod_music import pitchgram
from sinemod_music.arrays import LEAST_AMPLITUDE, ranges
from sinemod_music.harmonics import MOST_FITTED, fitted_fundamental
from sinemod_music.network import trained
from sinemod_music.notes import note_model
from sinemod_music.notes.strokes import find_strokes
from sinemod_music.pitchgram import HOP_S

# If the polyphony is known, the pitches are ranked by their mean probability over so many frames.
# The odds of the likeliest are multiplied by the first factor, and all others' by the second.
_RANKING_FRAMES = 9
_LIKELY_FACTOR = 8.0
_UNLIKELY_FACTOR = 0.25

# A note's swell is its gain in level between two times after its onset, which it must outlast.
_SWELL_FROM_S = 0.06
_SWELL_TO_S = 0.18
_LASTING_S = 0.2
# The harmonics whose level that is, and how far a peak may miss one, in the usual tolerances.
_SWELL_HARMONICS = 8
_SWELL_TOLERANCE = 1.5
# Bowed or blown notes gain more than this, and struck ones lose several times as much.
_SURE_SWELL_DB = 0.5

_MEASURED_S = 0.5  # from a note's onset, in which its pitch and its amplitude are measured
_MOST_RETUNING = 0.45  # semitones: the fit may not move a note to another key


def note_events(peaks: Peaks, polyphony: int | None) -> Array:
    """Find the notes, as rows of onset and offset in seconds, exact MIDI pitch and amplitude."""
    time_s = pitchgram.frame_times_s(peaks)
    tuning = note_model.tuning_of(peaks)
    sounding, beginning = _probabilities(peaks, time_s, tuning)
    if polyphony:
        sounding = _given_polyphony(sounding, polyphony)

    rows = []
    for stroke in find_strokes(sounding, beginning):
        start_s = time_s[0] + stroke.start * HOP_S
        end_s = time_s[0] + stroke.end * HOP_S
        rows.append((start_s, end_s, note_model.PITCHES[stroke.key] + tuning, stroke.blur * HOP_S))
    onset_s, offset_s, pitch, blur_s = np.reshape(rows, (-1, 4)).T
    cut_by_next = np.flatnonzero((offset_s[:-1] == onset_s[1:]) & (pitch[:-1] == pitch[1:]))

    # A blurred onset is moved later if notes swell. If they are struck it is moved earlier, since
    # it is the room that builds up. Most notes of a passage are played the same way.
    is_lasting = offset_s - onset_s > _LASTING_S
    swell_db = _usual_swell_db(peaks, onset_s[is_lasting], pitch[is_lasting])
    onset_s += blur_s * np.clip(swell_db / _SURE_SWELL_DB, -1, 1)
    offset_s[cut_by_next] = onset_s[cut_by_next + 1]

    has_length = onset_s < offset_s
    return _measured(peaks, onset_s[has_length], offset_s[has_length], pitch[has_length])


def _probabilities(peaks: Peaks, time_s: Array, tuning: float) -> tuple[Array, Array]:
    """Return the probabilities that each pitch sounds and begins, shaped (frames, pitches)."""
    features = note_model.features(peaks, time_s, tuning)
    stack = pitchgram.stacked(features, note_model.HARMONICS, note_model.PITCHES)
    sounding, beginning = note_model.forward(trained("notes"), stack)
    return sigmoid(sounding[0]), sigmoid(beginning[0])


def _given_polyphony(sounding: Array, polyphony: int) -> Array:
    """Revise the probabilities that each pitch sounds, given that about so many notes do.

    A soft note on another's octave needs this.
    """
    smoothed = dsp.smooth(sounding, _RANKING_FRAMES)
    least_likely = np.sort(smoothed, axis=1)[:, -polyphony, None]
    factor = np.where(smoothed >= least_likely, _LIKELY_FACTOR, _UNLIKELY_FACTOR)
    return sounding * factor / (sounding * factor + 1 - sounding)


def _usual_swell_db(peaks: Peaks, onset_s: Array, pitch: Array) -> float:
    """Measure by how much the median note grows louder after its onset. Without notes it is 0."""
    if not len(pitch):
        return 0.0
    early = _power_at(peaks, onset_s + _SWELL_FROM_S, pitch)
    late = _power_at(peaks, onset_s + _SWELL_TO_S, pitch)
    return float(np.median(10 * np.log10(late / early)))


def _power_at(peaks: Peaks, time_s: Array, pitch: Array) -> Array:
    """Return the power on the lower harmonics of each MIDI pitch, each at its own time."""
    frame = np.rint(time_s / peaks.grid.hop_s)
    starts = np.searchsorted(peaks.frame, frame)
    stops = np.searchsorted(peaks.frame, frame + 1)
    note, peak = ranges(starts, stops)
    number, miss = dsp.nearest_harmonic(peaks.frequency_hz[peak], dsp.midi_to_hz(pitch)[note])
    is_harmonic = (np.abs(miss) < _SWELL_TOLERANCE) & (number <= _SWELL_HARMONICS)
    power = np.where(is_harmonic, np.square(peaks.amplitude[peak]), 0)
    return np.bincount(note, power, len(pitch)) + dsp.SILENT


def _measured(peaks: Peaks, onset_s: Array, offset_s: Array, pitch: Array) -> Array:
    """Make rows of onset, offset, exact MIDI pitch and amplitude.

    Each pitch is fitted to its harmonics, and the amplitude is theirs in their loudest frame.
    """
    # Pair each note with the peaks of its opening that are low enough to be fitted harmonics.
    until_s = np.minimum(offset_s, onset_s + _MEASURED_S) + HOP_S
    starts, stops = np.searchsorted(peaks.time_s, (onset_s, until_s))
    note, peak = ranges(starts, stops)
    is_low = peaks.frequency_hz[peak] < (MOST_FITTED + 1) * dsp.midi_to_hz(pitch + 1)[note]
    note = note[is_low]
    peak = peak[is_low]
    peak_hz = peaks.frequency_hz[peak]
    peak_amplitude = peaks.amplitude[peak]

    fitted_hz = fitted_fundamental(dsp.midi_to_hz(pitch), note, peak_hz, peak_amplitude)
    exact = np.clip(dsp.hz_to_midi(fitted_hz), pitch - _MOST_RETUNING, pitch + _MOST_RETUNING)

    number, miss = dsp.nearest_harmonic(peak_hz, fitted_hz[note])
    is_harmonic = (np.abs(miss) < 1) & (number <= MOST_FITTED)
    power = np.where(is_harmonic, np.square(peak_amplitude), 0) / number
    frames = len(peaks.grid.frames)
    frame = peaks.frame[peak] - peaks.grid.frames.start
    by_frame = np.bincount(note * frames + frame, power, len(pitch) * frames)
    amplitude = np.sqrt(by_frame.reshape(len(pitch), frames).max(axis=1)) + LEAST_AMPLITUDE
    return np.c_[onset_s, offset_s, exact, amplitude]
