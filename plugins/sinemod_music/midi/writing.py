"""Writes notes as a Standard MIDI file."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sinemod import Notes
from sinemod.dsp import Array
from sinemod_music.midi.standard import (
    BEND_RANGE_CENTS,
    CHANNELS,
    DEFAULT_TEMPO,
    DRUM_CHANNEL,
    FULL_BEND,
    MICROSECONDS,
    TRACK_NAME,
)

_PITCHED_CHANNELS = np.array([channel for channel in range(CHANNELS) if channel != DRUM_CHANNEL])
_TICKS_PER_BEAT = 960  # a tick is half a millisecond at the default tempo
_QUARTERS = 4  # in a whole note, and in a bar
_SHORTEST_NOTE = 64  # a pickup bar is counted in sixty-fourths, the finest that sequencers agree on

# The order of events at one tick.
_NOTE_OFF = 0
_RESET_BEND = 1
_BEND = 2
_NOTE_ON = 3


class _Event(NamedTuple):
    tick: int
    order: int
    kind: str
    values: dict[str, int]
    """The keyword arguments of mido's message of that kind."""


def write_midi(pieces: Sequence[Notes], path: Path) -> None:
    """Write a type 1 file with a track for each source.

    A note's cents become a bend, which is reset after it.
    """
    import mido  # only runs with MIDI pay for the import

    (notes,) = pieces
    file = mido.MidiFile(ticks_per_beat=_TICKS_PER_BEAT)
    tempo = mido.bpm2tempo(notes.tempo_bpm) if notes.tempo_bpm else DEFAULT_TEMPO
    ticks_per_s = MICROSECONDS / tempo * _TICKS_PER_BEAT
    tempo_track = file.add_track()
    tempo_track.append(mido.MetaMessage("set_tempo", tempo=tempo))
    tempo_track.extend(_pickup_bar(notes.beat_s * ticks_per_s))

    for source, events in _events_by_source(notes, ticks_per_s).items():
        track = file.add_track(f"{TRACK_NAME}{source}")
        previous_tick = 0
        for event in sorted(events, key=lambda event: (event.tick, event.order)):
            track.append(mido.Message(event.kind, time=event.tick - previous_tick, **event.values))
            previous_tick = event.tick
    file.save(path)


def _events_by_source(notes: Notes, ticks_per_s: float) -> dict[int, list[_Event]]:
    """Make the events that play each source's notes, with the sources in rising order."""
    on_ticks = np.rint(notes.onset_s.clip(min=0) * ticks_per_s).astype(int)
    off_ticks = np.maximum(np.rint(notes.offset_s * ticks_per_s).astype(int), on_ticks + 1)
    bends = np.rint(notes.cents / BEND_RANGE_CENTS * FULL_BEND)
    bends = bends.clip(-FULL_BEND, FULL_BEND - 1).astype(int)
    channels = _choose_channels(notes.source, on_ticks, off_ticks, is_bent=bends != 0)

    by_source: dict[int, list[_Event]] = {source: [] for source in np.unique(notes.source).tolist()}
    for row, source in enumerate(notes.source.tolist()):
        events = by_source[source]
        on = int(on_ticks[row])
        off = int(off_ticks[row])
        channel = {"channel": int(channels[row])}
        key = channel | {"note": int(notes.midi_pitch[row])}
        events.append(_Event(on, _NOTE_ON, "note_on", key | {"velocity": int(notes.velocity[row])}))
        events.append(_Event(off, _NOTE_OFF, "note_off", key))
        if bends[row]:
            events.append(_Event(on, _BEND, "pitchwheel", channel | {"pitch": int(bends[row])}))
            events.append(_Event(off, _RESET_BEND, "pitchwheel", channel | {"pitch": 0}))
    return by_source


def _pickup_bar(first_beat_ticks: float) -> list[Any]:
    """Make the time signatures of a short first bar, so that the file's beats are the music's."""
    import mido

    unit_ticks = _QUARTERS * _TICKS_PER_BEAT // _SHORTEST_NOTE
    units_per_beat = _SHORTEST_NOTE // _QUARTERS
    units = round(first_beat_ticks / unit_ticks) % units_per_beat
    if not units:
        return []
    common = math.gcd(units, _SHORTEST_NOTE)
    short_bar = mido.MetaMessage(
        "time_signature", numerator=units // common, denominator=_SHORTEST_NOTE // common
    )
    full_bars = mido.MetaMessage(
        "time_signature", numerator=_QUARTERS, denominator=_QUARTERS, time=units * unit_ticks
    )
    return [short_bar, full_bars]


def _choose_channels(source: Array, on_ticks: Array, off_ticks: Array, is_bent: Array) -> Array:
    """Give each note a channel, so that a bent note shares its channel with no other at the time.

    A bend moves all of a channel's notes. The channel is the source's home if possible, and
    otherwise one that no source has. Beyond fifteen, bends must be shared.
    """
    slots = np.arange(len(_PITCHED_CHANNELS))
    home = (source - 1) % len(slots)
    is_a_home = np.isin(slots, home)
    free_from = np.zeros(len(slots), int)
    slot_is_bent = np.zeros(len(slots), bool)
    chosen = np.empty(len(source), int)
    for row in np.argsort(on_ticks, kind="stable"):
        clashes = (free_from > on_ticks[row]) & (slot_is_bent | is_bent[row])
        is_away = slots != home[row]
        best = np.lexsort((is_a_home, is_away, clashes))[0]  # the last key counts most
        chosen[row] = best
        free_from[best] = max(free_from[best], off_ticks[row])
        slot_is_bent[best] = is_bent[row]
    return _PITCHED_CHANNELS[chosen]
