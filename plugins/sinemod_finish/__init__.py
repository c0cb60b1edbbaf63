"""Makes a copy for listening: an even level and tone, a usual loudness, and tracks."""

from sinemod import Stage, hookimpl
from sinemod_finish.evenness import even_level, even_tone, find_uneven
from sinemod_finish.gaps import find_tracks
from sinemod_finish.loudness import measure_loudness, measure_peaks, set_loudness
from sinemod_finish.shelves import shelves


@hookimpl
def sinemod_stages() -> list[Stage]:
    return [
        find_uneven,
        even_level,
        even_tone,
        shelves,
        measure_peaks,
        measure_loudness,
        set_loudness,
        find_tracks,
    ]
