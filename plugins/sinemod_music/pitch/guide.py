"""Pitch from the user's own file, and pitch as a file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field, FilePath

from sinemod import InputError, Pitch, read_table, stage
from sinemod_music.midi import is_midi, read_midi
from sinemod_music.pitch.melody import NO_PITCH

_RANGE_HZ = (15.0, 8000.0)


@stage
def pitch_guide(*, file: FilePath | None = None, track: Annotated[int, Field(ge=1)] = 1) -> Pitch:
    """Read a pitch from a file that is aligned with the recording, in place of `melody` or as its guide.

    Args:
        file: CSV with the columns `time_s,frequency_hz` (0 or less where there is no voice), or MIDI.
            Without a file the result is empty, and guides nothing.
        track: Which of a MIDI file's tracks, counting those that have notes. Of notes together, the top one counts.
    """
    if file is None:
        return NO_PITCH
    if is_midi(file):
        notes = read_midi(file)
        if track not in notes.source:
            raise InputError(f"{file}: there is no track {track}; the last with notes is {notes.source.max(initial=0)}")
        return notes.take(notes.source == track).as_pitch()
    time_s, hz = read_table(file, ("time_s", "frequency_hz")).T
    if (wrong := (hz > 0) & ((hz < _RANGE_HZ[0]) | (hz > _RANGE_HZ[1]))).any():
        raise InputError(f"{file}: {hz[wrong][0]:g} Hz at {time_s[wrong][0]:g} s is no pitch")
    return Pitch(time_s, hz, (hz > 0) * 1.0)


def write_pitch(pieces: Sequence[Pitch], path: Path) -> None:
    (pitch,) = pieces
    table = np.c_[pitch.time_s, pitch.frequency_hz, pitch.confidence]
    np.savetxt(path, table, "%.4f,%.3f,%.3f", header="time_s,frequency_hz,confidence", comments="")
