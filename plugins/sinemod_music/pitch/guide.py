"""Pitch from the user's own file, and pitch as a file."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, FilePath

from sinemod import InputError, Pitch, dsp, read_table, stage
from sinemod.dsp import Array
from sinemod_music.limits import HIGHEST_KEY, LONGEST_HOURS, LONGEST_S
from sinemod_music.midi.reading import is_midi, read_midi
from sinemod_music.notes.table import plain_notes, read_notes
from sinemod_music.pitch.melody import NO_PITCH

_OPENING_BYTES = 2000  # from which a table's kind is told
_THREE_NUMBERS = re.compile(r"(\d+\.?\d*) *[,;\t] *(\d+\.?\d*) *[,;\t] *(\d+\.?\d*)")
_LONGEST_HOP_S = 0.05  # rows this close are a tracker's frames, and no corners of a line
_REST_HOPS = 2.5  # a longer step between a tracker's rows skips two frames or more, and is a rest
# No instrument plays outside these.
_LOWEST_HZ = 15
_HIGHEST_HZ = 8000


@stage
def pitch_guide(*, file: FilePath | None = None, track: Annotated[int, Field(ge=1)] = 1) -> Pitch:
    """Read a pitch from a file, in place of `melody` or as its guide.

    The file must be aligned with the recording.

    Args:
        file: MIDI; a table of times and frequencies, as sinemod, Praat, Sonic Visualiser or pandas
            write it; or a table of notes. Without a file the result is empty, and guides nothing.
        track: Which of a MIDI file's tracks, counting those that have notes. Of notes together, the
            top one counts.
    """
    if file is None:
        return NO_PITCH
    if is_midi(file):
        return _read_midi_track(file, track)
    opening = _opening_text(file)
    if "ootextfile" in opening:
        raise InputError(
            f"{file}: this is one of Praat's own files; save a pitch listing, "
            "or a headerless spreadsheet"
        )
    if "midi" in opening and "onset" in opening:
        return read_notes(file).as_pitch()
    first_line = opening.partition("\n")[0]
    if "duration" in first_line or _is_headerless_note_layer(opening):
        return _read_note_layer(file)
    return _read_pitch_table(file)


def write_pitch(pieces: Sequence[Pitch], path: Path) -> None:
    """Write a pitch as CSV, with a row for each point."""
    (pitch,) = pieces
    table = np.c_[pitch.time_s, pitch.frequency_hz, pitch.confidence]
    np.savetxt(path, table, "%.4f,%.3f,%.3f", header="time_s,frequency_hz,confidence", comments="")


def _opening_text(file: Path) -> str:
    """Return the beginning of a text file in lower case, whatever its encoding."""
    with file.open("rb") as raw:
        opening = raw.read(_OPENING_BYTES)
    # Without its zeros, any Unicode is near enough to ASCII.
    return opening.replace(b"\0", b"").decode("ascii", "ignore").lower()


def _is_headerless_note_layer(opening: str) -> bool:
    """Tell whether a table's opening lines are notes: rows of time, pitch and duration.

    Such rows lie further apart than a tracker's frames, and their third numbers fit between them.
    """
    if not _THREE_NUMBERS.match(opening):
        return False
    matches = map(_THREE_NUMBERS.match, opening.splitlines())
    rows = [match.groups() for match in matches if match]
    time_s, _, duration_s = np.array(rows, float).T
    least_apart_s = np.maximum(duration_s[:-1] - _LONGEST_HOP_S, _LONGEST_HOP_S)
    return bool(np.all(np.diff(time_s) > least_apart_s) and duration_s.all())


def _read_midi_track(file: Path, track: int) -> Pitch:
    """Read the top line of a MIDI track, counted from 1 among those that have notes."""
    performance = read_midi(file)
    tracks = performance.keyed.source
    if track not in tracks:
        last = tracks.max(initial=0)
        raise InputError(f"{file}: there is no track {track}; the last with notes is {last}")
    return performance.line(track)


def _read_note_layer(file: Path) -> Pitch:
    """Read Sonic Visualiser's and Tony's notes, whose values are in Hz or are MIDI pitches."""
    onset_s, value, duration_s = read_table(file, ("time_s", "value", "duration"), rising=False).T
    offset_s = onset_s + duration_s
    are_keys = value.max() <= HIGHEST_KEY and not (value % 1).any()
    hz = dsp.midi_to_hz(value) if are_keys else value
    _check_plausible(file, offset_s, hz)
    pitched = hz > 0
    return plain_notes(onset_s[pitched], offset_s[pitched], dsp.hz_to_midi(hz[pitched])).as_pitch()


def _read_pitch_table(file: Path) -> Pitch:
    """Read a table of times and frequencies."""
    time_s, hz = read_table(file, ("time_s", "frequency_hz"), missing=0).T
    _check_plausible(file, time_s, hz)
    time_s, hz = _with_rests(time_s, hz)
    return Pitch(time_s, hz, confidence=(hz > 0).astype(float))


def _check_plausible(file: Path, time_s: Array, hz: Array) -> None:
    """Refuse frequencies that no instrument plays, and times that no recording reaches."""
    wrong = (hz > 0) & ((hz < _LOWEST_HZ) | (hz > _HIGHEST_HZ))
    if wrong.any():
        raise InputError(f"{file}: {hz[wrong][0]:g} Hz at {time_s[wrong][0]:g} s is no pitch")
    if np.abs(time_s).max() > LONGEST_S:
        raise InputError(f"{file}: times must be in seconds, and within {LONGEST_HOURS} hours")


def _with_rests(time_s: Array, hz: Array) -> tuple[Array, Array]:
    """Add a row of 0 Hz before and after each run of frames, and return the times and frequencies.

    Some trackers write no rows where there is no voice.
    """
    hop_s = np.median(np.diff(time_s)) if len(time_s) > 1 else np.inf
    if hop_s > _LONGEST_HOP_S:
        return time_s, hz
    is_gap = np.diff(time_s) > _REST_HOPS * hop_s
    run_starts_s = time_s[np.r_[True, is_gap]]
    run_ends_s = time_s[np.r_[is_gap, True]]
    rests_s = np.r_[run_starts_s - hop_s, run_ends_s + hop_s]
    time_s = np.r_[time_s, rests_s]
    hz = np.r_[hz, 0 * rests_s]
    order = np.argsort(time_s)
    return time_s[order], hz[order]
