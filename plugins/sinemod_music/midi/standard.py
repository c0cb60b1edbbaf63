"""What the MIDI standard fixes, and the conventions that reading and writing share."""

KEYS = 128
CHANNELS = 16
DRUM_CHANNEL = 9
"""General MIDI's channel 10, counted from 0."""
BEND_RANGE_CENTS = 200
"""How far a full bend moves a note, by General MIDI's default."""
FULL_BEND = 8192
"""The pitch wheel runs from minus this to just below it."""
MICROSECONDS = 1e6
"""The number in a second. A file gives its tempo in microseconds a beat."""
DEFAULT_TEMPO = 500_000
"""The tempo of a file that sets none: 120 beats a minute."""
TRACK_NAME = "source "
"""In the files that sinemod writes, a track's name is this and its source's number."""
