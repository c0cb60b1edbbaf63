"""The limits of the scores and guides that users bring."""

LONGEST_HOURS = 24
"""The longest that a score or a guide may be."""
LONGEST_S = LONGEST_HOURS * 3600
HIGHEST_KEY = 127
"""The highest MIDI pitch."""
