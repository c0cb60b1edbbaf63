"""Pitch from the user's own file, and pitch as a file."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, FilePath

from sinemod import InputError, Pitch, dsp, read_table, stage
from sinemod.dsp import Array
from sinemod_music.midi.reading import is_midi, read_midi
from sinemod_music.notes.table import LONGEST_HOURS, LONGEST_S, plain_notes, read_notes
from sinemod_music.pitch.melody import NO_PITCH

_LONGEST_HOP_S = 0.05  # rows this close are a tracker's frames, and no corners of a line
_THREE_NUMBERS = re.compile(r"(\d+\.?\d*) *[,;\t] *(\d+\.?\d*) *[,;\t] *(\d+\.?\d*)")


@stage
def pitch_guide(*, file: FilePath | None = None, track: Annotated[int, Field(ge=1)] = 1) -> Pitch:
    """Read a pitch from a file that is aligned with the recording, in place of `melody` or as its guide.

    Args:
        file: MIDI; a table of times and frequencies, as sinemod, Praat, Sonic Visualiser or pandas
            write it; or a table of notes. Without a file the result is empty, and guides nothing.
        track: Which of a MIDI file's tracks, counting those that have notes. Of notes together, the
            top one counts.
    """
    if file is None:
        return NO_PITCH
    if is_midi(file):
        played = read_midi(file)
        if track not in (sources := played.keyed.source):
            raise InputError(
                f"{file}: there is no track {track}; the last with notes is "
                f"{sources.max(initial=0)}"
            )
        return played.line(track)
    with file.open("rb") as raw:  # without its zeros, any Unicode is near enough to ASCII
        start = raw.read(2000).replace(b"\0", b"").decode("ascii", "ignore").lower()
    if "ootextfile" in start:
        raise InputError(
            f"{file}: this is one of Praat's own files; save a pitch listing, "
            "or a headerless spreadsheet"
        )
    if "midi" in start and "onset" in start:
        return read_notes(file).as_pitch()
    if "duration" in start.partition("\n")[0] or _lists_notes(start):
        return _of_note_layer(file)
    time_s, hz = read_table(file, ("time_s", "frequency_hz"), missing=0).T
    _check(file, time_s, hz)
    time_s, hz = _with_rests(time_s, hz)
    return Pitch(time_s, hz, (hz > 0) * 1.0)


def _check(file: Path, time_s: Array, hz: Array) -> None:
    if (wrong := (hz > 0) & ((hz < 15) | (hz > 8000))).any():  # beyond any instrument
        raise InputError(f"{file}: {hz[wrong][0]:g} Hz at {time_s[wrong][0]:g} s is no pitch")
    if np.abs(time_s).max() > LONGEST_S:
        raise InputError(f"{file}: times must be in seconds, and within {LONGEST_HOURS} hours")


def _lists_notes(start: str) -> bool:
    """Tell whether rows without a header lie far apart, and their third numbers are lengths that fit between them."""
    rows = [row.groups() for line in start.splitlines() if (row := _THREE_NUMBERS.match(line))]
    if not rows or not _THREE_NUMBERS.match(start):
        return False
    time_s, _, duration_s = np.array(rows, float).T
    least_apart_s = np.maximum(duration_s[:-1] - _LONGEST_HOP_S, _LONGEST_HOP_S)
    return bool(np.all(np.diff(time_s) > least_apart_s) and duration_s.all())


def _of_note_layer(file: Path) -> Pitch:
    """Read Sonic Visualiser's and Tony's notes."""
    time_s, hz, duration_s = read_table(file, ("time_s", "value", "duration"), rising=False).T
    # A layer may hold MIDI pitches.
    hz = dsp.midi_to_hz(hz) if hz.max() < 128 and not (hz % 1).any() else hz
    _check(file, time_s + duration_s, hz)
    return plain_notes(
        time_s[hz > 0], (time_s + duration_s)[hz > 0], dsp.hz_to_midi(hz[hz > 0])
    ).as_pitch()


def _with_rests(time_s: Array, hz: Array) -> tuple[Array, Array]:
    """Begin and end a rest in each gap, since some trackers write no rows where there is no voice."""
    hop_s = np.median(np.diff(time_s)) if len(time_s) > 1 else np.inf
    if hop_s > _LONGEST_HOP_S:
        return time_s, hz
    after = np.flatnonzero(np.diff(np.r_[-np.inf, time_s, np.inf]) > 2.5 * hop_s)
    rests_s = np.r_[time_s[after[:-1]] - hop_s, time_s[after[1:] - 1] + hop_s]
    order = np.argsort(np.r_[time_s, rests_s])
    return np.r_[time_s, rests_s][order], np.r_[hz, 0 * rests_s][order]


def write_pitch(pieces: Sequence[Pitch], path: Path) -> None:
    (pitch,) = pieces
    table = np.c_[pitch.time_s, pitch.frequency_hz, pitch.confidence]
    np.savetxt(path, table, "%.4f,%.3f,%.3f", header="time_s,frequency_hz,confidence", comments="")
