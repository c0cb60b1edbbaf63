"""Reads the notes of a Standard MIDI file, with their bends and the sustain pedal."""

import io
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sinemod import InputError, Notes
from sinemod.dsp import Array
from sinemod_music.limits import LONGEST_HOURS, LONGEST_S
from sinemod_music.midi.performance import Channel, Performance
from sinemod_music.midi.standard import (
    CHANNELS,
    DEFAULT_TEMPO,
    DRUM_CHANNEL,
    MICROSECONDS,
    TRACK_NAME,
)

# A file is a series of chunks. Each begins with its name and the size of its data.
_HEADER = b"MThd"
_TRACK = b"MTrk"
_NAME_BYTES = 4
_SIZE_BYTES = 4
_WRAPPER_BYTES = 20  # of RIFF before the header, in a .rmi file


class _Event(NamedTuple):
    time_s: float
    track: int
    message: Any


class _Key(NamedTuple):
    track: int
    channel: int
    pitch: int


class _Stroke(NamedTuple):
    onset_s: float
    offset_s: float
    velocity: int


def is_midi(path: Path) -> bool:
    """Tell by its first bytes whether a file is MIDI, bare or wrapped in RIFF."""
    with path.open("rb") as file:
        start = file.read(_WRAPPER_BYTES + len(_HEADER))
    return start.startswith(_HEADER) or (start.startswith(b"RIFF") and start.endswith(_HEADER))


def read_midi(path: Path) -> Performance:
    """Read a file's notes, less the drums, and the controls of their channels."""
    file = _parse(path)
    channels: dict[int, Channel] = defaultdict(Channel)
    key_events: dict[_Key, list[_Event]] = defaultdict(list)
    track_end_s: dict[int, float] = {}
    for event in _events(file):
        track_end_s[event.track] = event.time_s
        message = event.message
        if message.type in ("pitchwheel", "control_change"):
            channels[message.channel].receive(event.time_s, message)
        elif message.type in ("note_on", "note_off") and message.channel != DRUM_CHANNEL:
            key_events[_Key(event.track, message.channel, message.note)].append(event)

    rows = []
    for key, events in key_events.items():
        for stroke in _strokes(events, track_end_s[key.track]):
            rows.append((*stroke, *key))
    table = np.reshape(sorted(rows), (-1, 6))
    onset_s, offset_s = table[:, :2].T
    velocity, track, channel, pitch = table[:, 2:].astype(int).T
    if offset_s.max(initial=0) > LONGEST_S:
        raise InputError(f"{path}: the score is longer than the limit of {LONGEST_HOURS} hours")

    source = _sources(file, track, channel)
    notes = Notes(onset_s, offset_s, pitch, velocity, source, cents=np.zeros(len(rows)))
    used_channels = {number: channels[number] for number in set(channel.tolist())}
    end_s = min(max(track_end_s.values(), default=0), LONGEST_S)
    return Performance(notes, channel, used_channels, end_s)


def _sources(file: Any, track: Array, channel: Array) -> Array:
    """Number the notes' sources from 1, with one for each channel of each track.

    A track that sinemod wrote is one source, which takes further channels for notes that overlap.
    """
    is_sinemods = np.array([each.name.startswith(TRACK_NAME) for each in file.tracks], bool)
    track_and_channel = CHANNELS * track + np.where(is_sinemods[track], 0, channel)
    _, rank = np.unique(track_and_channel, return_inverse=True)
    return rank + 1


def _parse(path: Path) -> Any:
    """Return the file as mido's `MidiFile`, or raise an `InputError` that says what is wrong."""
    import mido  # only runs with MIDI pay for the import

    content = _known_chunks(path.read_bytes())
    try:
        file = mido.MidiFile(file=io.BytesIO(content), clip=True)
    except (OSError, EOFError, ValueError, IndexError, KeyError, mido.KeySignatureError) as error:
        reason = str(error) or "it ends too soon"
        raise InputError(f"{path}: not a whole MIDI file: {reason}") from None
    if file.ticks_per_beat <= 0:
        raise InputError(f"{path}: MIDI files timed in SMPTE frames are not supported")
    return file


def _known_chunks(content: bytes) -> bytes:
    """Keep only a file's header and tracks. The standard has readers skip all other chunks."""
    chunks = []
    start = _WRAPPER_BYTES if content.startswith(b"RIFF") else 0
    while start + _NAME_BYTES + _SIZE_BYTES <= len(content):
        size_start = start + _NAME_BYTES
        data_start = size_start + _SIZE_BYTES
        stop = data_start + int.from_bytes(content[size_start:data_start])
        if content[start:size_start] in (_HEADER, _TRACK):
            chunks.append(content[start:stop])
        start = stop
    return b"".join(chunks)


def _events(file: Any) -> Iterator[_Event]:
    """Yield the events of all tracks in order of time, following the changes of tempo."""
    messages_at: dict[int, list[tuple[int, Any]]] = defaultdict(list)
    for number, track in enumerate(file.tracks):
        tick = 0
        for message in track:
            tick += message.time
            messages_at[tick].append((number, message))

    time_s = 0.0
    previous_tick = 0
    tempo = DEFAULT_TEMPO
    for tick in sorted(messages_at):
        time_s += (tick - previous_tick) * tempo / MICROSECONDS / file.ticks_per_beat
        previous_tick = tick
        for number, message in messages_at[tick]:
            if message.type == "set_tempo":
                tempo = message.tempo
            yield _Event(time_s, number, message)


def _strokes(events: list[_Event], track_end_s: float) -> list[_Stroke]:
    """Pair the presses and releases of one key.

    A repeated note often begins before the last one's release is sent, and that release must not be
    taken for its own. Where the releases do not match the presses in number, a note lasts until the
    next release, or as long as its track.
    """
    presses = [event for event in events if _is_press(event.message)]
    onset_s = np.array([press.time_s for press in presses])
    offset_s = np.array([event.time_s for event in events if not _is_press(event.message)])
    if len(offset_s) != len(onset_s) or (offset_s < onset_s).any():
        next_release = np.searchsorted(offset_s, onset_s, side="right")
        offset_s = np.r_[offset_s, track_end_s][next_release]
    offset_s[:-1] = np.minimum(offset_s[:-1], onset_s[1:])
    return [
        _Stroke(press.time_s, end_s, press.message.velocity)
        for press, end_s in zip(presses, offset_s, strict=True)
        if end_s > press.time_s
    ]


def _is_press(message: Any) -> bool:
    """Tell whether a note message presses its key. A `note_on` of velocity 0 releases it."""
    return message.type == "note_on" and message.velocity > 0
