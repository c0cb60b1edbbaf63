"""Writes notes as a Standard MIDI file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sinemod import Notes
from sinemod.dsp import Array

DRUM_CHANNEL = 9
# General MIDI's default.
BEND_RANGE_CENTS = 200
FULL_BEND = 8192
MICROSECONDS = 1e6  # in a second
TRACK_NAME = "source "
_CHANNELS = np.array([channel for channel in range(16) if channel != DRUM_CHANNEL])
_TICKS_PER_BEAT = 960  # half a millisecond at the usual tempo
_USUAL_BPM = 120.0  # MIDI's default
_SHORTEST_NOTE = 64  # a pickup bar is counted in sixty-fourths, the finest that sequencers agree on
_QUARTERS = 4  # in a whole note, and in a bar
_END, _RESET, _BEND, _START = range(4)  # the order of events at one tick


def write_midi(pieces: Sequence[Notes], path: Path) -> None:
    """Write a type 1 file with a track for each source. A note's cents become a bend, which is reset after it."""
    import mido

    (notes,) = pieces
    file = mido.MidiFile(ticks_per_beat=_TICKS_PER_BEAT)
    tempo = mido.bpm2tempo(notes.tempo_bpm or _USUAL_BPM)
    ticks_per_s = MICROSECONDS / tempo * _TICKS_PER_BEAT
    file.add_track().extend(
        [mido.MetaMessage("set_tempo", tempo=tempo), *_pickup(notes.beat_s * ticks_per_s)]
    )
    on = np.rint(notes.onset_s.clip(0) * ticks_per_s).astype(int)
    off = np.maximum(np.rint(notes.offset_s * ticks_per_s).astype(int), on + 1)
    bend = (
        np.rint(notes.cents / BEND_RANGE_CENTS * FULL_BEND)
        .clip(-FULL_BEND, FULL_BEND - 1)
        .astype(int)
    )
    channel = _channels(notes, on, off, bend)
    for source in np.unique(notes.source).tolist():
        events: list[tuple[int, int, str, dict[str, int]]] = []
        for row in np.flatnonzero(notes.source == source):
            own = {"channel": int(channel[row])}
            key = own | {"note": int(notes.midi_pitch[row])}
            events.append(
                (on[row], _START, "note_on", key | {"velocity": int(notes.velocity[row])})
            )
            events.append((off[row], _END, "note_off", key))
            if bend[row]:
                events.append((on[row], _BEND, "pitchwheel", own | {"pitch": int(bend[row])}))
                events.append((off[row], _RESET, "pitchwheel", own))
        track = file.add_track(f"{TRACK_NAME}{source}")
        now = 0
        for tick, _, kind, values in sorted(events, key=lambda event: event[:2]):
            track.append(mido.Message(kind, time=int(tick) - now, **values))
            now = int(tick)
    file.save(path)


def _pickup(beat_ticks: float) -> list[Any]:
    """Make a short first bar, so that the file's beats fall on the music's."""
    import mido

    unit = _QUARTERS * _TICKS_PER_BEAT // _SHORTEST_NOTE
    if not (count := round(beat_ticks / unit) % (_SHORTEST_NOTE // _QUARTERS)):
        return []
    common = np.gcd(count, _SHORTEST_NOTE).item()
    first = mido.MetaMessage(
        "time_signature", numerator=count // common, denominator=_SHORTEST_NOTE // common
    )
    return [
        first,
        mido.MetaMessage(
            "time_signature", numerator=_QUARTERS, denominator=_QUARTERS, time=count * unit
        ),
    ]


def _channels(notes: Notes, on: Array, off: Array, bend: Array) -> Array:
    """Give a free channel to a note that overlaps another with a different bend, since a bend moves all of a channel.

    It is the source's own if possible, and otherwise one that no source has. Beyond fifteen, bends
    must be shared.
    """
    free_at = np.zeros(len(_CHANNELS), int)
    bent = np.zeros(len(_CHANNELS), bool)
    home = (notes.source - 1) % len(_CHANNELS)
    taken = np.isin(np.arange(len(_CHANNELS)), home)
    chosen = np.empty(len(notes), int)
    for row in np.argsort(on, kind="stable"):
        clashes = (free_at > on[row]) & (bent | bool(bend[row]))
        foreign = np.arange(len(_CHANNELS)) != home[row]
        chosen[row] = best = np.lexsort((taken, foreign, clashes))[0]
        free_at[best] = max(free_at[best], off[row])
        bent[best] = bool(bend[row])
    return _CHANNELS[chosen]
