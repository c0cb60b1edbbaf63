"""Reads notes from the trained model's verdict, and measures each on the peaks."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from sinemod import Peaks, dsp
from sinemod.dsp import Array, sigmoid
from sinemod_music import pitchgram
from sinemod_music.arrays import ranges
from sinemod_music.harmonics import MOST_FITTED, fitted_fundamental
from sinemod_music.network import trained
from sinemod_music.notes import note_model
from sinemod_music.pitchgram import HOP_S

# Probabilities: of an onset that begins a note, of one that begins it again while it sounds, and
# that it sounds.
_ONSET = 0.3
_REPEATED_ONSET = 0.45
_SOUNDING = 0.25
# Of a note with an onset, and of one without.
_SHORTEST_FRAMES = 2
_SHORTEST_UNSTRUCK_FRAMES = 8
_OPENING_FRAMES = 3  # an onset this near to where a pitch begins to sound is that note's own
_ONSET_REACH_FRAMES = 5  # on either side, over which the width of an onset's peak is measured
_SHARP_FRAMES = 2.26  # that width for a sharp attack, as in the training's targets
# Bowed or blown notes gain more than this, and struck ones lose several times as much.
_SURE_SWELL_DB = 0.5


def note_events(peaks: Peaks, polyphony: int | None) -> Array:
    """Find the notes, as rows of onset, offset, exact pitch and amplitude."""
    time_s = pitchgram.frame_times_s(peaks)
    tuning = note_model.tuning_of(peaks)
    stack = pitchgram.stacked(
        note_model.features(peaks, time_s, tuning), note_model.HARMONICS, note_model.PITCHES
    )
    sounds, begins = (sigmoid(own[0]) for own in note_model.forward(trained("notes"), stack))
    if polyphony:
        sounds = _knowing(sounds, polyphony)
    is_top, centroid, blur = _onsets(begins)

    strokes = [
        (
            time_s[0] + start * HOP_S,
            time_s[0] + stop * HOP_S,
            note_model.PITCHES[key] + tuning,
            off_by * HOP_S,
        )
        for key in np.flatnonzero(sounds.max(axis=0) > _SOUNDING)
        for start, stop, off_by in _strokes(
            *(own[:, key] for own in (sounds, begins, is_top, centroid, blur))
        )
    ]
    onset_s, offset_s, pitch, blur_s = np.reshape(strokes, (-1, 4)).T
    repeated = np.flatnonzero((offset_s[:-1] == onset_s[1:]) & (pitch[:-1] == pitch[1:]))
    # Where an onset is blurred, a note that swells is heard later than it begins. One that is
    # struck began earlier, and it is the room that builds up. Most notes of a passage are played
    # the same way.
    lasting = offset_s - onset_s > 0.2
    onset_s += blur_s * np.clip(
        _swell_db(peaks, onset_s[lasting], pitch[lasting]) / _SURE_SWELL_DB, -1, 1
    )
    offset_s[repeated] = onset_s[repeated + 1]
    kept = onset_s < offset_s
    return _measured(peaks, onset_s[kept], offset_s[kept], pitch[kept])


def _knowing(sounds: Array, polyphony: int) -> Array:
    """Revise the probabilities, given that about so many notes sound. A soft note on another's octave needs this."""
    lasting = dsp.smooth(sounds, 9)
    # Favours the likeliest pitches.
    odds = np.where(lasting >= np.sort(lasting, axis=1)[:, [-polyphony]], 8.0, 0.25)
    return sounds * odds / (sounds * odds + 1 - sounds)


def _onsets(begins: Array) -> tuple[Array, Array, Array]:
    """Find where the onset probability peaks, each peak's exact frame, and by how many frames it may be off."""

    def shifted(by: int) -> Array:
        return padded[_ONSET_REACH_FRAMES + by :][: len(begins)]

    padded = np.pad(begins, ((_ONSET_REACH_FRAMES,) * 2, (0, 0)))
    tops = begins > _ONSET / 2
    for by in (1, 2):  # an onset is the likeliest frame this near, and of equals the first
        tops &= (begins > shifted(-by)) & (begins > shifted(by) - 1e-9)
    centroid = np.arange(len(begins))[:, None] + (shifted(1) - shifted(-1)) / (
        shifted(-1) + begins + shifted(1)
    )
    width = sum(map(shifted, range(-_ONSET_REACH_FRAMES, _ONSET_REACH_FRAMES + 1))) / begins
    return tops, centroid, np.clip(width - _SHARP_FRAMES, 0, 1.5)


def _strokes(
    sounds: Array, begins: Array, is_top: Array, exact: Array, blur: Array
) -> Iterator[tuple[float, ...]]:
    """Find the runs of frames in which a pitch sounds, cut at each onset. Each comes with its onset's blur."""
    tops = np.flatnonzero(is_top).tolist()
    runs = list[list[int]]()
    for first, stop in dsp.true_runs(sounds > _SOUNDING).tolist():
        # Bridges short gaps.
        runs.append([runs.pop()[0] if runs and first - runs[-1][1] <= 3 else first, stop])
    for first, stop in runs:
        own = [top for top in tops if first - _OPENING_FRAMES <= top <= stop - _SHORTEST_FRAMES]
        opening = max(
            (top for top in own if top <= first + _OPENING_FRAMES),
            key=begins.__getitem__,
            default=None,
        )
        struck = opening is not None and begins[opening] > _ONSET
        starts = [first - 0.5 if opening is None else exact[opening]]
        again = [
            top for top in own if top > first + _OPENING_FRAMES and begins[top] > _REPEATED_ONSET
        ]
        starts = [*starts, *exact[again]]
        blurs = [0 if opening is None else blur[opening], *blur[again]]
        for index, (start, end) in enumerate(pairwise([*starts, stop - 0.5])):
            lasting = end - start >= _SHORTEST_UNSTRUCK_FRAMES
            if start < end and (
                index or struck or (lasting and sounds[first : round(end)].mean() > 0.7)
            ):
                yield start, end, blurs[index]


def _swell_db(peaks: Peaks, onset_s: Array, pitch: Array) -> float:
    """Measure how much louder these notes usually are after 0.18 s than just after their onset."""
    powers = []
    for since_s in (0.06, 0.18):
        frame = np.rint((onset_s + since_s) / peaks.grid.hop_s)
        note, peak = ranges(*np.searchsorted(peaks.frame, (frame, frame + 1)))
        number, miss = dsp.nearest_harmonic(peaks.frequency_hz[peak], dsp.midi_to_hz(pitch)[note])
        power = np.square(peaks.amplitude[peak]) * (np.abs(miss) < 1.5) * (number <= 8)
        powers.append(np.bincount(note, power, len(pitch)) + dsp.SILENT)
    return float(np.median(10 * np.log10(powers[1] / powers[0]))) if len(pitch) else 0.0


def _measured(peaks: Peaks, onset_s: Array, offset_s: Array, pitch: Array) -> Array:
    """Make the notes' rows. Each pitch is fitted to its harmonics, and the amplitude is theirs at their loudest."""
    ends_s = onset_s, np.minimum(offset_s, onset_s + 0.5) + HOP_S
    note, peak = ranges(*np.searchsorted(peaks.time_s, ends_s))
    low = peaks.frequency_hz[peak] < (MOST_FITTED + 1) * dsp.midi_to_hz(pitch + 1)[note]
    note = note[low]
    peak = peak[low]
    hz = peaks.frequency_hz[peak]
    amplitude = peaks.amplitude[peak]
    fitted_hz = fitted_fundamental(dsp.midi_to_hz(pitch), note, hz, amplitude)
    number, miss = dsp.nearest_harmonic(hz, fitted_hz[note])
    power = np.square(amplitude) * (np.abs(miss) < 1) * (number <= MOST_FITTED) / number
    frames = len(peaks.grid.frames)
    by_frame = np.bincount(
        note * frames + peaks.frame[peak] - peaks.grid.frames.start, power, len(pitch) * frames
    )
    # The fit may not move it to another key.
    exact = np.clip(dsp.hz_to_midi(fitted_hz), pitch - 0.45, pitch + 0.45)
    return np.c_[
        onset_s, offset_s, exact, np.sqrt(by_frame.reshape(len(pitch), frames).max(axis=1)) + 1e-12
    ]
