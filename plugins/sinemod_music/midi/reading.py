"""Reads the notes of a Standard MIDI file, with their bends and the sustain pedal."""

import io
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sinemod import InputError, Notes, Pitch
from sinemod.dsp import Array
from sinemod_music.midi.writing import (
    BEND_RANGE_CENTS,
    DRUM_CHANNEL,
    FULL_BEND,
    MICROSECONDS,
    TRACK_NAME,
)
from sinemod_music.notes.table import LONGEST_HOURS, LONGEST_S

_USUAL_TEMPO = 500_000  # microseconds a beat
_HEADER = b"MThd"
_TRACK = b"MTrk"
_WRAPPER_BYTES = 20  # of RIFF before the header, in a .rmi file
# Controllers.
_PEDAL = 64
_PARAMETER = (101, 100)
_OTHER_PARAMETER = (99, 98)
_COARSE = 6
_FINE = 38
_RESET = 121  # all controllers
_PEDAL_DOWN = 64  # the least value
_KEYS = 128
_CHANNELS = 16
_CHUNK_HEADER_BYTES = 8  # its name and its size


class _Event(NamedTuple):
    time_s: float
    track: int
    message: Any


@dataclass
class _Channel:
    """What a channel's controls did, whichever track they are in."""

    bends: list[tuple[float, float]] = field(default_factory=lambda: [(-np.inf, 0.0)])
    """Times, and cents from then on."""
    pedal_s: list[float] = field(default_factory=list)
    """When it went down and up, in turn."""
    range_cents: float = BEND_RANGE_CENTS
    parameter: dict[int, int] = field(default_factory=dict)

    def hear(self, time_s: float, message: Any) -> None:
        if message.type == "pitchwheel":
            self.bends.append((time_s, message.pitch / FULL_BEND * self.range_cents))
        elif message.control == _RESET:
            self.bends.append((time_s, 0.0))
            if len(self.pedal_s) % 2:
                self.pedal_s.append(time_s)
        elif message.control == _PEDAL and (message.value >= _PEDAL_DOWN) != len(self.pedal_s) % 2:
            self.pedal_s.append(time_s)
        elif message.control in _PARAMETER:
            self.parameter[message.control] = message.value
        elif message.control in _OTHER_PARAMETER:
            self.parameter.clear()
        elif self.parameter == dict.fromkeys(_PARAMETER, 0):  # which is the range of the bends
            coarse, fine = divmod(self.range_cents, 100)
            changed = {_COARSE: 100 * message.value, _FINE: 100 * coarse + message.value}
            self.range_cents = changed.get(message.control, 100 * coarse + fine)

    def cents_at(self, time_s: Array) -> Array:
        times_s, cents = np.array(self.bends).T
        return cents[np.searchsorted(times_s, time_s, side="right") - 1]

    def released_s(self, offset_s: Array, end_s: float) -> Array:
        """Return when notes end whose keys are let go at these times."""
        changes = np.searchsorted(self.pedal_s, offset_s)
        return np.where(changes % 2, np.r_[self.pedal_s, end_s][changes], offset_s)


@dataclass(frozen=True)
class Performance:
    """The notes of a file, less the drums. Each channel of each track that has notes is a source, in file order."""

    keyed: Notes
    """For as long as their keys are down, and unbent."""
    channel: Array
    channels: dict[int, _Channel]
    end_s: float

    @property
    def notes(self) -> Notes:
        """The notes as they sound: each at its usual bend, and held by the pedal until its key is struck again."""
        notes = self.keyed
        cents = np.zeros(len(self.keyed))
        times_s = np.linspace(notes.onset_s, notes.offset_s, 9 + 2, axis=1)[:, 1:-1]
        for number, channel in self.channels.items():
            cents[self.channel == number] = np.median(
                channel.cents_at(times_s[self.channel == number]), axis=1
            )
        pitch = np.rint(notes.midi_pitch + cents / 100).clip(0, _KEYS - 1).astype(int)
        offset_s = self._held_s(_KEYS * notes.source + notes.midi_pitch)
        return replace(
            notes,
            offset_s=offset_s,
            midi_pitch=pitch,
            cents=cents - 100 * (pitch - notes.midi_pitch),
        )

    def line(self, source: int) -> Pitch:
        """Return the top note of a source, with its bends. The pedal holds a note only until the next one begins."""
        own = self.keyed.source == source
        notes = replace(self.keyed, offset_s=self._held_s(self.keyed.source)).take(own)
        top = notes.as_pitch()
        bent_hz = np.zeros(len(top))
        for number in np.unique(self.channel[own]):
            hz = notes.take(self.channel[own] == number).as_pitch().at(top.time_s).frequency_hz
            bent_hz = np.maximum(
                bent_hz, hz * 2 ** (self.channels[number].cents_at(top.time_s) / 1200)
            )
        return replace(top, frequency_hz=bent_hz)

    def _held_s(self, family: Array) -> Array:
        """Return the offsets with the pedal, which ends for a note when the next of its family begins."""
        notes = self.keyed
        held_s = self.keyed.offset_s.copy()
        for number, channel in self.channels.items():
            held_s[self.channel == number] = channel.released_s(
                held_s[self.channel == number], self.end_s
            )
        for rows in (np.flatnonzero(family == one) for one in np.unique(family)):
            onset_s = notes.onset_s[rows]
            following = np.searchsorted(onset_s, (onset_s + notes.offset_s[rows]) / 2, "right")
            following_s = np.r_[onset_s, np.inf][following]
            held_s[rows] = np.maximum(np.minimum(held_s[rows], following_s), notes.offset_s[rows])
        return held_s


def is_midi(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(_WRAPPER_BYTES + len(_HEADER))
    return start.startswith(_HEADER) or (start.startswith(b"RIFF") and start.endswith(_HEADER))


def read_midi(path: Path) -> Performance:
    file = _parsed(path)
    channels = defaultdict[int, _Channel](_Channel)
    strokes: dict[tuple[int, int, int], list[_Event]] = defaultdict(list)
    ends_s: dict[int, float] = {}
    for event in _events(file):
        ends_s[event.track] = event.time_s
        message = event.message
        if message.type in ("pitchwheel", "control_change"):
            channels[message.channel].hear(event.time_s, message)
        elif message.type in ("note_on", "note_off") and message.channel != DRUM_CHANNEL:
            strokes[event.track, message.channel, message.note].append(event)
    rows = sorted(
        (*note, *key) for key, events in strokes.items() for note in _paired(events, ends_s[key[0]])
    )
    onset_s, offset_s, *whole = np.reshape(rows, (-1, 6)).T
    velocity, track, channel, pitch = (column.astype(int) for column in whole)
    if offset_s.max(initial=0) > LONGEST_S:
        raise InputError(f"{path}: the score is longer than the limit of {LONGEST_HOURS} hours")
    # In our own files, a source takes further channels for notes that overlap.
    ours = np.array([own.name.startswith(TRACK_NAME) for own in file.tracks], bool)
    source = np.unique(_CHANNELS * track + channel * ~ours[track], return_inverse=True)[1] + 1
    notes = Notes(onset_s, offset_s, pitch, velocity, source, np.zeros(len(rows)))
    used = {number: channels[number] for number in set(channel.tolist())}
    return Performance(notes, channel, used, min(max(ends_s.values(), default=0), LONGEST_S))


def _parsed(path: Path) -> Any:
    import mido  # only runs with MIDI pay for the import

    content = path.read_bytes()
    chunks = []
    at = _WRAPPER_BYTES if content.startswith(b"RIFF") else 0
    # The standard has readers skip chunks that they do not know.
    while at + _CHUNK_HEADER_BYTES <= len(content):
        size = _CHUNK_HEADER_BYTES + int.from_bytes(
            content[at + len(_TRACK) : at + _CHUNK_HEADER_BYTES]
        )
        if content[at : at + len(_TRACK)] in (_HEADER, _TRACK):
            chunks.append(content[at : at + size])
        at += size
    try:
        file = mido.MidiFile(file=io.BytesIO(b"".join(chunks)), clip=True)
    except (OSError, EOFError, ValueError, IndexError, KeyError, mido.KeySignatureError) as error:
        raise InputError(
            f"{path}: not a whole MIDI file: {str(error) or 'it ends too soon'}"
        ) from None
    if file.ticks_per_beat <= 0:
        raise InputError(f"{path}: MIDI files timed in SMPTE frames are not supported")
    return file


def _events(file: Any) -> Iterator[_Event]:
    """Yield the events of all tracks, in order."""
    ticked = [
        (tick, number, message)
        for number, track in enumerate(file.tracks)
        for tick, message in zip(
            np.cumsum([message.time for message in track]).tolist(), track, strict=True
        )
    ]
    time_s = 0.0
    last = 0
    tempo = _USUAL_TEMPO
    for tick, number, message in sorted(ticked, key=lambda event: event[0]):
        time_s = time_s + (tick - last) * tempo / MICROSECONDS / file.ticks_per_beat
        last = tick
        tempo = getattr(message, "tempo", tempo)
        yield _Event(time_s, number, message)


def _paired(events: list[_Event], end_s: float) -> list[tuple[float, float, int]]:
    """Return the onset, offset and velocity of each note of one key.

    A repeated note often begins before the last one's end is sent, and that end must not be taken
    for its own. Where the ends do not match the beginnings in number, a note lasts until the next
    end, or as long as its track.
    """
    ons = [event for event in events if event.message.type == "note_on" and event.message.velocity]
    onset_s = np.array([event.time_s for event in ons])
    offset_s = np.array(
        [e.time_s for e in events if e.message.type == "note_off" or not e.message.velocity]
    )
    if len(offset_s) != len(onset_s) or (offset_s < onset_s).any():
        offset_s = np.r_[offset_s, end_s][np.searchsorted(offset_s, onset_s, side="right")]
    offset_s = np.minimum(offset_s, np.r_[onset_s[1:], np.inf][: len(ons)])
    return [
        (on.time_s, end, on.message.velocity)
        for on, end in zip(ons, offset_s, strict=True)
        if end > on.time_s
    ]
