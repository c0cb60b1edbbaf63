"""Notes from the pitch of one voice or instrument."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Notes, Pitch, Span, dsp, survey
from sinemod.dsp import Array
from sinemod_music.arrays import moving_mean
from sinemod_music.notes.table import Tuning, as_notes
from sinemod_music.notes.tempo import Tempo, on_the_beat

_LEVEL_WINDOW_S = 0.03  # two periods of a low voice
# A dip this far below both of its sides, within this time, parts two notes.
_DIP_DB = 3.0
_DIP_REACH_S = 0.12
_LEAD_S = 0.02  # the analysis window hears a note this long before it begins
# Below this, a window that is short enough for singing no longer parts the harmonics.
_BASS_HZ = 80.0
_SMEAR_S = 0.05  # by which a low note's ends are unsure
# A singer must move further and stay longer to make a new note than an instrument that holds its
# pitch. So the cost of a change, in semitones missed for `_COST_S`, follows how many semitones the
# pitch usually moves in `_JITTER_S`.
_CHANGE_COST = ((0.02, 0.08), (4, 20))
_JITTER_S = 0.05
_COST_S = 0.01
_SLIDE = 1.5  # times the shortest note: a shorter step is a slide


def _combine(
    levels: Sequence[Array],
    pitch: Pitch,
    heard: Notes | None = None,
    *,
    min_duration_ms: Annotated[float, Field(ge=20, le=2000)] = 80.0,
    min_hz: Annotated[float, Field(ge=20, le=4000)] = 20.0,
    tempo_bpm: Tempo = None,
    tuning_cents: Tuning = None,
) -> Notes:
    amplitude = np.concatenate(levels)
    rows = _of_pitch(pitch, amplitude, min_duration_ms)
    if heard is not None and len(pitch):
        low = _lowest_line(heard, min_hz)
        rows = rows[[bool(heard.during(onset_s, offset_s)) for onset_s, offset_s, *_ in rows]]
        middles_s = [(onset_s + offset_s) / 2 for onset_s, offset_s, *_ in rows]
        rows = rows[[not low.during(time_s - _SMEAR_S, time_s + _SMEAR_S) for time_s in middles_s]]
        spans = zip(
            *np.searchsorted(pitch.time_s, (low.onset_s, low.offset_s)).clip(0, len(pitch) - 1),
            strict=True,
        )
        loudest = [amplitude[start : stop + 1].max() for start, stop in spans]
        rows = np.r_[
            rows, np.c_[low.onset_s, low.offset_s, dsp.hz_to_midi(low.frequency_hz), loudest]
        ]
        onset_s, *_ = rows.T
        rows = rows[np.argsort(onset_s)]
        onset_s, offset_s, *_ = rows.T
        offset_s[:-1] = np.minimum(offset_s[:-1], onset_s[1:])
    return on_the_beat(as_notes(rows, tuning_cents), tempo_bpm)


def _lowest_line(notes: Notes, min_hz: float) -> Notes:
    """Find the notes that are too low for a short window, and louder than any other in their middle."""
    hz = notes.frequency_hz
    # It may be half a semitone flat.
    low = notes.take((hz < _BASS_HZ) & (hz > min_hz * 0.97) & (notes.velocity > 40))
    loudest = [
        notes.during(time_s, time_s).velocity.max(initial=0)
        for time_s in (low.onset_s + low.offset_s) / 2
    ]
    return low.take(low.velocity >= loudest)


def _of_pitch(pitch: Pitch, amplitude: Array, min_duration_ms: float) -> Array:
    """Cut a pitch into notes, as rows of onset, offset, exact pitch and amplitude."""
    if len(pitch) < 2 or not (pitch.frequency_hz > 0).any():
        return np.zeros((0, 4))
    hop_s = float(np.median(np.diff(pitch.time_s)))
    level_db = 20 * np.log10(amplitude + 1e-9)
    voiced = pitch.frequency_hz > 0
    # A softer pitch is breath or reverberation.
    voiced &= level_db > np.quantile(level_db[voiced], 0.9) - 30.0
    semitones = dsp.hz_to_midi(np.abs(pitch.frequency_hz).clip(1))
    jitter = np.median(np.abs(semitones - np.roll(semitones, round(_JITTER_S / hop_s)))[voiced])
    change_cost = float(np.interp(jitter, *_CHANGE_COST))
    rows = []
    shortest = max(1, round(min_duration_ms / 1000 / hop_s))
    for first, stop in _syllables(voiced, level_db, hop_s):
        if stop - first < shortest:
            continue
        for start, end in pairwise(
            first + _held_pitches(semitones[first:stop], hop_s, shortest, change_cost)
        ):
            own = level_db[start:end]
            # The attack's peak.
            begun = start + int(np.argmax(own > own[: round(0.2 / hop_s)].max() - 15.0))
            ended = end - int(np.argmax(own[::-1] > own.max() - 20.0))
            # Without its scoop and its fall.
            middle = semitones[start + (end - start) // 5 : end - (end - start) // 8]
            # Which holds for a lopsided vibrato too.
            held = np.mean(np.quantile(middle, (0.3, 0.5, 0.7)))
            if ended - begun >= shortest:
                times_s = (
                    pitch.time_s[begun] + min(_LEAD_S, shortest * hop_s / 2),
                    pitch.time_s[ended - 1] + hop_s,
                )
                rows.append((*times_s, held, amplitude[start:end].max()))
    return np.array(rows).reshape(-1, 4)


@survey(_combine, context_s=_LEVEL_WINDOW_S)
def solo_notes(audio: Audio, pitch: Pitch, span: Span) -> Array:
    """Cut one line's pitch into notes, at its rests, at dips in its level, and where it moves to another held pitch.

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
    first, last = np.searchsorted(pitch.time_s, (span.start / span.rate, span.stop / span.rate))
    time_s = pitch.time_s[first if span.start else 0 : last if span.stop < span.length else None]
    energy = np.r_[0, np.einsum("ij,ij->i", audio.samples, audio.samples).cumsum(dtype=float)]
    reach = _LEVEL_WINDOW_S * audio.rate / 2
    centres = time_s * audio.rate - audio.start
    before, after = (
        np.interp(centres + shift, np.arange(len(energy)), energy) for shift in (-reach, reach)
    )
    return np.sqrt((after - before).clip(0) / reach / audio.channels)


def _syllables(voiced: Array, level_db: Array, hop_s: float) -> Array:
    """Find the voiced runs, cut where the level dips: that is a consonant, a tongue or a bow between notes."""
    reach = max(1, round(_DIP_REACH_S / hop_s))
    around = np.lib.stride_tricks.sliding_window_view(np.pad(level_db, reach, "edge"), reach + 1)
    highest = around.max(axis=1)
    lowest = around.min(axis=1)
    deep = np.minimum(highest[:-reach], highest[reach:]) - level_db > _DIP_DB
    dips = deep & (level_db <= np.minimum(lowest[:-reach], lowest[reach:]))
    return dsp.true_runs(voiced & ~dips)


def _held_pitches(semitones: Array, hop_s: float, shortest: int, change_cost: float) -> Array:
    """Find the edges of the best staircase through a pitch curve (Viterbi). Slides join the step that they lead to."""
    # The pitches that a note may hold.
    grid = np.arange(semitones.min(), semitones.max() + 0.2, 0.2)
    # Smoothing narrows a vibrato; a step still shows, a little blurred.
    miss = np.abs(moving_mean(semitones, 0.1, hop_s)[:, None] - grid)
    # The last term centres a step that is in tune.
    cost = (miss - 0.4).clip(0, 1.5) * (hop_s / _COST_S) + 1e-3 * miss
    path = dsp.best_path(-cost, step_cost=change_cost, jump_cost=change_cost)
    edges = [0]
    changes = [0, *(np.flatnonzero(np.diff(path)) + 1), len(path)]
    for start, end in pairwise(changes):
        if end - start >= _SLIDE * shortest and len(path) - end >= _SLIDE * shortest:
            edges.append(end)
    return np.array([*edges, len(path)])
