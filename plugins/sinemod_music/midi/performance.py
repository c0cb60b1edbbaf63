"""What a MIDI file plays: its keys, and what the pitch wheel and the sustain pedal do to them."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sinemod import Notes, Pitch
from sinemod.dsp import Array
from sinemod_music.midi.standard import BEND_RANGE_CENTS, FULL_BEND, KEYS

# The numbers of controllers.
_PEDAL = 64
_RESET_ALL = 121
_REGISTERED_PARAMETER = (101, 100)  # the two bytes that select one
_UNREGISTERED_PARAMETER = (99, 98)
_COARSE_DATA = 6  # for the selected parameter
_FINE_DATA = 38

_BEND_RANGE_PARAMETER = dict.fromkeys(_REGISTERED_PARAMETER, 0)
_PEDAL_DOWN = 64  # the least value at which it is down
_BEND_SAMPLES = 9  # a note's usual bend is the median of so many, evenly spaced inside it


@dataclass
class Channel:
    """What a channel's controls did, whichever track they are in."""

    bends: list[tuple[float, float]] = field(default_factory=lambda: [(-np.inf, 0.0)])
    """Times, and the bend in cents from then on."""
    pedal_s: list[float] = field(default_factory=list)
    """When the pedal went down and up, in turn."""
    range_cents: float = BEND_RANGE_CENTS
    """How far a full bend now moves a note."""
    parameter: dict[int, int] = field(default_factory=dict)
    """The values of the controllers that have selected a registered parameter."""

    def receive(self, time_s: float, message: Any) -> None:
        """Take in the next of mido's `pitchwheel` and `control_change` messages."""
        if message.type == "pitchwheel":
            self.bends.append((time_s, message.pitch / FULL_BEND * self.range_cents))
        elif message.control == _RESET_ALL:
            self.bends.append((time_s, 0.0))
            self._move_pedal(time_s, down=False)
        elif message.control == _PEDAL:
            self._move_pedal(time_s, down=message.value >= _PEDAL_DOWN)
        elif message.control in _REGISTERED_PARAMETER:
            self.parameter[message.control] = message.value
        elif message.control in _UNREGISTERED_PARAMETER:
            self.parameter.clear()
        elif self.parameter == _BEND_RANGE_PARAMETER:
            if message.control == _COARSE_DATA:
                self.range_cents = 100 * message.value
            elif message.control == _FINE_DATA:
                semitones = self.range_cents // 100
                self.range_cents = 100 * semitones + message.value

    def _move_pedal(self, time_s: float, *, down: bool) -> None:
        was_down = len(self.pedal_s) % 2 == 1
        if down != was_down:
            self.pedal_s.append(time_s)

    def cents_at(self, time_s: Array) -> Array:
        """Return the bend at each of these times."""
        changes_s, cents = np.array(self.bends).T
        return cents[np.searchsorted(changes_s, time_s, side="right") - 1]

    def released_s(self, offset_s: Array, end_s: float) -> Array:
        """Return when notes end whose keys are let go at these times, and at `end_s` at latest."""
        next_move = np.searchsorted(self.pedal_s, offset_s)
        is_down = next_move % 2 == 1
        return np.where(is_down, np.r_[self.pedal_s, end_s][next_move], offset_s)


@dataclass(frozen=True)
class Performance:
    """The notes of a file, less the drums.

    Each channel of each track that has notes is a source, in the file's order.
    """

    keyed: Notes
    """The notes for as long as their keys are down, and unbent."""
    channel: Array
    """The number of each note's channel."""
    channels: dict[int, Channel]
    """The controls of the channels that have notes, by number."""
    end_s: float

    @property
    def notes(self) -> Notes:
        """The notes as they sound.

        Each is at its usual bend, and the pedal holds it until its key is struck again.
        """
        keyed = self.keyed
        inside_s = np.linspace(keyed.onset_s, keyed.offset_s, _BEND_SAMPLES + 2, axis=1)[:, 1:-1]
        bend_cents = np.zeros(len(keyed))
        for number, channel in self.channels.items():
            rows = self.channel == number
            bend_cents[rows] = np.median(channel.cents_at(inside_s[rows]), axis=1)
        pitch = np.rint(keyed.midi_pitch + bend_cents / 100).clip(0, KEYS - 1).astype(int)
        source_and_key = KEYS * keyed.source + keyed.midi_pitch
        return replace(
            keyed,
            offset_s=self._pedalled_offsets_s(family=source_and_key),
            midi_pitch=pitch,
            cents=bend_cents - 100 * (pitch - keyed.midi_pitch),
        )

    def line(self, source: int) -> Pitch:
        """Return the pitch of a source's top note, with its bends.

        The pedal holds a note only until the source's next one begins.
        """
        rows = self.keyed.source == source
        offset_s = self._pedalled_offsets_s(family=self.keyed.source)
        notes = replace(self.keyed, offset_s=offset_s).take(rows)
        note_channel = self.channel[rows]
        top = notes.as_pitch()
        top_hz = np.zeros(len(top))
        for number in np.unique(note_channel):
            unbent = notes.take(note_channel == number).as_pitch().at(top.time_s)
            bend_cents = self.channels[number].cents_at(top.time_s)
            top_hz = np.maximum(top_hz, unbent.frequency_hz * 2 ** (bend_cents / 1200))
        return replace(top, frequency_hz=top_hz)

    def _pedalled_offsets_s(self, family: Array) -> Array:
        """Return the notes' offsets with the pedal.

        `family` has a label for each note. The pedal stops holding a note when the next one with
        the same label begins, after that note's middle.
        """
        keyed = self.keyed
        offset_s = keyed.offset_s.copy()
        for number, channel in self.channels.items():
            in_channel = self.channel == number
            offset_s[in_channel] = channel.released_s(offset_s[in_channel], self.end_s)
        for label in np.unique(family):
            rows = np.flatnonzero(family == label)
            onset_s = keyed.onset_s[rows]
            key_up_s = keyed.offset_s[rows]
            following = np.searchsorted(onset_s, (onset_s + key_up_s) / 2, side="right")
            next_onset_s = np.r_[onset_s, np.inf][following]
            offset_s[rows] = np.maximum(np.minimum(offset_s[rows], next_onset_s), key_up_s)
        return offset_s
