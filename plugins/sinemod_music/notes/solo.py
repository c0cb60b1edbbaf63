"""Notes from the pitch of one voice or instrument."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Notes, Pitch, Span, dsp, survey
from sinemod.dsp import Array
from sinemod_music.notes.segmenting import cut_into_notes
from sinemod_music.notes.table import Tuning, as_notes
from sinemod_music.notes.tempo import Tempo, on_the_beat

_LEVEL_WINDOW_S = 0.03  # two periods of a low voice
# Below this, a window that is short enough for singing no longer parts the harmonics.
_BASS_HZ = 80.0
_SMEAR_S = 0.05  # by which a bass note's ends are unsure
_FLAT = 0.97  # the lowest note may be half a semitone flat
_FAINT_VELOCITY = 40  # 16 dB below the loud notes


def _combine(
    amplitudes: Sequence[Array],
    pitch: Pitch,
    heard: Notes | None = None,
    *,
    min_duration_ms: Annotated[float, Field(ge=20, le=2000)] = 80.0,
    min_hz: Annotated[float, Field(ge=20, le=4000)] = 20.0,
    tempo_bpm: Tempo = None,
    tuning_cents: Tuning = None,
) -> Notes:
    """Cut the pitch into notes, given each block's amplitudes at the pitch's points."""
    amplitude = np.concatenate(amplitudes)
    rows = cut_into_notes(pitch, amplitude, min_duration_ms)
    if heard is not None and len(pitch):
        bass = _bass_line(heard, min_hz)
        bass_rows = _as_rows(bass, pitch.time_s, amplitude)
        rows = _as_one_line(np.r_[_confirmed(rows, heard, bass), bass_rows])
    return on_the_beat(as_notes(rows, tuning_cents), tempo_bpm)


@survey(_combine, context_s=_LEVEL_WINDOW_S)
def solo_notes(audio: Audio, pitch: Pitch, span: Span) -> Array:
    """Cut one line's pitch into notes, at rests, dips in level, and moves to another held pitch.

    Vibrato and scoops stay within their note. Given what was `heard`, notes below 80 Hz are taken
    from that, since they need a longer window than the pitch has, and a drum, where it has no note,
    gives none.

    Args:
        min_duration_ms: Shorter notes join their neighbour, or are dropped.
        min_hz: The lowest note to take from `heard`.
        tempo_bpm: The tempo of a MIDI file's grid, or `auto` for the notes' own. No note moves.
        tuning_cents: Roughly how far above A440 the recording is tuned, if that may be more than a
            quarter tone.
    """
    first, stop = np.searchsorted(pitch.time_s, (span.start / span.rate, span.stop / span.rate))
    # Points outside the recording go to its first block and its last, so that each has a block.
    if span.start == 0:
        first = 0
    if span.stop >= span.length:
        stop = len(pitch)
    return _amplitude_at(audio, pitch.time_s[first:stop])


def _amplitude_at(audio: Audio, time_s: Array) -> Array:
    """Return the amplitude of a sinusoid that has the audio's mean power around each time."""
    power = np.einsum("ij,ij->i", audio.samples, audio.samples)
    energy = np.r_[0, power.cumsum(dtype=float)]
    samples = np.arange(len(energy))
    centres = time_s * audio.rate - audio.start
    reach = _LEVEL_WINDOW_S * audio.rate / 2
    before = np.interp(centres - reach, samples, energy)
    after = np.interp(centres + reach, samples, energy)
    return np.sqrt((after - before).clip(min=0) / reach / audio.channels)


def _bass_line(notes: Notes, min_hz: float) -> Notes:
    """Find the notes too low for a short window that are the loudest of all in their middle."""
    hz = notes.frequency_hz
    low = notes.take((hz < _BASS_HZ) & (hz > min_hz * _FLAT) & (notes.velocity > _FAINT_VELOCITY))
    middles_s = (low.onset_s + low.offset_s) / 2
    loudest = [notes.during(time_s, time_s).velocity.max(initial=0) for time_s in middles_s]
    return low.take(low.velocity >= loudest)


def _confirmed(rows: Array, heard: Notes, bass: Notes) -> Array:
    """Keep the rows of notes during which something was heard, unless a bass note replaces them."""
    is_confirmed = np.zeros(len(rows), bool)
    for row, (onset_s, offset_s, _, _) in enumerate(rows):
        if heard.during(onset_s, offset_s):
            middle_s = (onset_s + offset_s) / 2
            is_confirmed[row] = not bass.during(middle_s - _SMEAR_S, middle_s + _SMEAR_S)
    return rows[is_confirmed]


def _as_rows(notes: Notes, time_s: Array, amplitude: Array) -> Array:
    """Make rows of onset, offset, exact MIDI pitch, and the highest amplitude during each note."""
    firsts = np.searchsorted(time_s, notes.onset_s).clip(max=len(time_s) - 1)
    lasts = np.searchsorted(time_s, notes.offset_s).clip(max=len(time_s) - 1)
    loudest = [amplitude[first : last + 1].max() for first, last in zip(firsts, lasts, strict=True)]
    return np.c_[notes.onset_s, notes.offset_s, dsp.hz_to_midi(notes.frequency_hz), loudest]


def _as_one_line(rows: Array) -> Array:
    """Sort rows of notes by onset, and end each note no later than the next begins."""
    onset_s, offset_s, pitch, amplitude = rows[np.argsort(rows[:, 0])].T
    offset_s[:-1] = np.minimum(offset_s[:-1], onset_s[1:])
    return np.c_[onset_s, offset_s, pitch, amplitude]
