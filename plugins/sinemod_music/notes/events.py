"""Reads notes from the trained model's verdict, and measures each on the peaks."""

from collections.abc import Iterator

import numpy as np

from sinemod import Peaks, dsp
from sinemod.dsp import Array
from sinemod_music import pitchgram
from sinemod_music.harmonics import MOST_FITTED, fitted_fundamental
from sinemod_music.network import probability, trained
from sinemod_music.notes import note_model
from sinemod_music.pitchgram import HOP_S

_ONSET, _REPEATED_ONSET, _SOUNDING = 0.3, 0.45, 0.25  # probabilities
_SURE = 0.7  # of sounding, for a note that has no clear onset
_SHORTEST, _SHORTEST_UNSTRUCK, _LONGEST_GAP = 2, 8, 3  # frames
_SHARP_FRAMES, _DELAY = (
    2.8,
    0.7,
)  # the width of a sharp onset's peak, and the share of any more by which it is heard later
_LONGEST_DELAY = 1.5  # frames
_RANKED_FRAMES, _RANK_ODDS = 9, (8.0, 0.25)  # the factors for the likeliest pitches, and for the others
_MEASURED_S = 0.5  # of each note, for its exact pitch and its level


def note_probabilities(peaks: Peaks) -> tuple[Array, float, Array, Array]:
    """The frames' times, the tuning in semitones, and that each of the model's pitches sounds and begins there."""
    time_s, tuning = pitchgram.frame_times_s(peaks), note_model.tuning_of(peaks)
    stack = pitchgram.stacked(note_model.evidence(peaks, time_s, tuning), note_model.HARMONICS, note_model.PITCHES)
    sounds, begins = (probability(own[0]) for own in note_model.judge(trained("notes"), stack[None]))
    return time_s, tuning, sounds, begins


def note_events(peaks: Peaks, polyphony: int | None = None) -> Array:
    """Rows of onset, offset, exact pitch and amplitude."""
    time_s, tuning, sounds, begins = note_probabilities(peaks)
    if polyphony:
        sounds = _knowing(sounds, polyphony)
    rows = np.reshape(
        [
            (time_s[0] + start * HOP_S, time_s[0] + stop * HOP_S, note_model.PITCHES[key] + tuning)
            for key in np.flatnonzero(sounds.max(axis=0) > _SOUNDING)
            for start, stop in _strokes(sounds[:, key], begins[:, key])
        ],
        (-1, 3),
    )
    return np.c_[rows[:, :2], *_measured(peaks, rows)]


def _knowing(sounds: Array, polyphony: int) -> Array:
    """The probabilities, given that about so many notes sound at once. A soft note on another's octave needs this."""
    lasting = dsp.smooth(sounds, _RANKED_FRAMES)
    odds = np.where(lasting >= np.sort(lasting, axis=1)[:, [-polyphony]], *_RANK_ODDS)
    return sounds * odds / (sounds * odds + 1 - sounds)


def _strokes(sounds: Array, begins: Array) -> Iterator[tuple[float, float]]:
    """The runs of frames in which a pitch sounds, cut at each onset."""
    around = np.pad(begins, 2)
    tops = np.flatnonzero(begins > np.max([around[:-4], around[1:-3], around[3:-1] - 1e-9, around[4:] - 1e-9], axis=0))
    tops = tops[begins[tops] > _ONSET / 2]
    exact = tops + (around[tops + 3] - around[tops + 1]) / (around[tops + 1] + begins[tops] + around[tops + 3])
    # A soft attack is heard later than it begins, and the model is less sure when that is.
    width = np.convolve(np.pad(begins, 5), np.ones(11), "valid")[tops] / begins[tops]
    exact += np.minimum(_DELAY * (width - _SHARP_FRAMES), _LONGEST_DELAY)
    edges = np.flatnonzero(np.diff(sounds > _SOUNDING, prepend=False, append=False))
    gaps = np.flatnonzero(np.diff(edges)[1::2] <= _LONGEST_GAP)
    for first, stop in np.delete(edges, np.r_[2 * gaps + 1, 2 * gaps + 2]).reshape(-1, 2).tolist():
        own = np.flatnonzero((tops >= first - 3) & (tops <= stop - _SHORTEST))
        opening = own[tops[own] <= first + 3]
        struck = len(opening) and begins[tops[opening]].max() > _ONSET
        starts = [exact[opening[begins[tops[opening]].argmax()]] if len(opening) else first - 0.5]
        starts += [exact[top] for top in own if tops[top] > first + 3 and begins[tops[top]] > _REPEATED_ONSET]
        for index, (start, end) in enumerate(zip(starts, [*starts[1:], stop - 0.5], strict=True)):
            if end <= start:
                continue
            if index or struck or (end - start >= _SHORTEST_UNSTRUCK and sounds[first : round(end)].mean() > _SURE):
                yield start, end


def _measured(peaks: Peaks, rows: Array) -> tuple[Array, Array]:
    """Each note's pitch, fitted to the peaks on its harmonics, and their joint amplitude at its loudest."""
    time_s, amplitude, exact, loudest = peaks.time_s, peaks.amplitude, rows[:, 2].copy(), np.zeros(len(rows))
    for index, (onset_s, offset_s, pitch) in enumerate(rows):
        own = slice(*np.searchsorted(time_s, (onset_s, min(offset_s, onset_s + _MEASURED_S) + HOP_S)))
        hz, level, frame = peaks.frequency_hz[own], amplitude[own], peaks.frame[own]
        fitted_hz = fitted_fundamental(pitchgram.hz_of(np.array([pitch])), 0 * frame, hz, level)
        number, miss = dsp.nearest_harmonic(hz, fitted_hz)
        power = np.square(level) * (np.abs(miss) < 1) * (number <= MOST_FITTED) / number
        exact[index] = np.clip(pitchgram.midi_of(fitted_hz[0]), pitch - 0.45, pitch + 0.45)
        loudest[index] = np.bincount(frame - frame[:1], power, 1).max() ** 0.5 + 1e-12
    return exact, loudest
