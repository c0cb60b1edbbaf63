"""Standard MIDI files."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sinemod import InputError, Notes

_DRUMS = 9  # the channel
_LONGEST_S = 24 * 3600
_CHANNELS = [channel for channel in range(16) if channel != _DRUMS]
_TICKS_PER_S = 1920
_BEND_RANGE_CENTS = 200  # General MIDI's default


def is_midi(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"MThd"


def read_midi(path: Path) -> Notes:
    """The notes of a file, less the drums. Each channel of each track that has notes is a source, in file order."""
    import mido  # only runs with MIDI pay for the import

    try:
        file = mido.MidiFile(path, clip=True)
    except (OSError, EOFError, ValueError, IndexError, KeyError, mido.KeySignatureError) as error:
        raise InputError(f"{path}: not a whole MIDI file: {error or 'it ends too soon'}") from None
    if file.ticks_per_beat <= 0:
        raise InputError(f"{path}: MIDI files timed in SMPTE frames are not supported")
    rows = np.array([(*note, index) for index, track in enumerate(file.tracks) for note in _notes(track)], int)
    on, off, pitch, velocity, channel, track = rows.reshape(-1, 6)[np.argsort(rows.reshape(-1, 6)[:, 0])].T
    source = np.unique(16 * track + channel, return_inverse=True)[1] + 1

    changes = [(tick, m.tempo) for track in file.tracks for tick, m in _timed(track) if m.type == "set_tempo"]
    ticks, tempos = np.array([(0, 500_000), *sorted(changes, key=lambda change: change[0])]).T
    ticks = np.r_[ticks, max(ticks[-1], off.max(initial=0)) + 1]
    seconds = np.r_[0, np.cumsum(np.diff(ticks) * tempos)] / 1e6 / file.ticks_per_beat
    onset_s, offset_s = np.interp(on, ticks, seconds), np.interp(off, ticks, seconds)
    if offset_s.max(initial=0) > _LONGEST_S:
        raise InputError(f"{path}: the score is longer than the limit of {_LONGEST_S // 3600} hours")
    return Notes(onset_s, offset_s, pitch, velocity, source, np.zeros(len(on)))


def _timed(track: Any) -> Iterator[tuple[int, Any]]:
    tick = 0
    for message in track:
        tick += message.time
        yield tick, message


def _notes(track: Any) -> Iterator[tuple[int, int, int, int, int]]:
    """Start and end in ticks, pitch, velocity and channel. A note that is never ended lasts as long as its track."""
    sounding: dict[tuple[int, int], tuple[int, int]] = {}
    tick = 0
    for tick, message in _timed(track):
        if message.type in ("note_on", "note_off") and message.channel != _DRUMS:
            if started := sounding.pop((message.channel, message.note), None):
                yield started[0], tick, message.note, started[1], message.channel
            if message.type == "note_on" and message.velocity:
                sounding[message.channel, message.note] = tick, message.velocity
    for (channel, pitch), (start, velocity) in sounding.items():
        yield start, tick, pitch, velocity, channel


def write_midi(pieces: Sequence[Notes], path: Path) -> None:
    """A type 1 file with a track and a channel for each source. A note's cents become a pitch bend, reset after it."""
    import mido

    (notes,) = pieces
    file = mido.MidiFile(ticks_per_beat=_TICKS_PER_S // 2)
    file.add_track().append(mido.MetaMessage("set_tempo", tempo=500_000))
    for source in np.unique(notes.source).tolist():
        own, channel = notes.take(notes.source == source), _CHANNELS[(source - 1) % len(_CHANNELS)]
        events = []  # at one tick: ends, then resets, then bends, then starts
        for onset_s, offset_s, pitch, velocity, cents in zip(
            own.onset_s, own.offset_s, own.midi_pitch.tolist(), own.velocity.tolist(), own.cents, strict=True
        ):
            on = round(onset_s * _TICKS_PER_S)
            off = max(round(offset_s * _TICKS_PER_S), on + 1)
            events += [(on, 3, "note_on", {"note": pitch, "velocity": velocity}), (off, 0, "note_off", {"note": pitch})]
            if bend := int(np.clip(round(cents / _BEND_RANGE_CENTS * 8192), -8192, 8191)):
                events += [(on, 2, "pitchwheel", {"pitch": bend}), (off, 1, "pitchwheel", {"pitch": 0})]
        track, now = file.add_track(f"source {source}"), 0
        for tick, _, kind, values in sorted(events, key=lambda event: event[:2]):
            track.append(mido.Message(kind, channel=channel, time=tick - now, **values))
            now = tick
    file.save(path)
