"""Pitch, sources and notes."""

from sinemod import Notes, Pitch, Stage, Writer, hookimpl
from sinemod_music.groups.following import follow_stem
from sinemod_music.groups.gain import extract, gain, remix
from sinemod_music.groups.lead import claim, group
from sinemod_music.groups.members import label
from sinemod_music.groups.shift import shift
from sinemod_music.groups.source_cells import claim_notes
from sinemod_music.groups.sources import separate
from sinemod_music.midi.writing import write_midi
from sinemod_music.migrations import Steps, migrated
from sinemod_music.notes.polyphonic import heard_notes, notes, temper
from sinemod_music.notes.solo import solo_notes
from sinemod_music.notes.table import write_notes
from sinemod_music.notes.voices import score, voices
from sinemod_music.pitch.foreground import foreground
from sinemod_music.pitch.guide import pitch_guide, write_pitch
from sinemod_music.pitch.melody import melody
from sinemod_music.pitch.pyin import pyin
from sinemod_music.stems.matching import match_stem, stem_file
from sinemod_music.stems.sound import stem


@hookimpl
def sinemod_stages() -> list[Stage]:
    return [
        *(foreground, melody, pyin, pitch_guide),
        *(stem_file, match_stem, stem, follow_stem),
        *(notes, heard_notes, solo_notes, score, voices, temper),
        *(group, claim, separate, claim_notes, label, gain, shift, remix, extract),
    ]


@hookimpl
def sinemod_writers() -> list[Writer]:
    return [
        Writer(Pitch, "csv", write_pitch),
        Writer(Notes, "mid", write_midi),
        Writer(Notes, "csv", write_notes),
    ]


@hookimpl
def sinemod_migrate(name: str, steps: Steps) -> Steps | None:
    return migrated(name, steps)
