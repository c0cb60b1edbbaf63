"""Which of the steady lines are foreign to the music.

A drone is steady too, so a foreign tone must also do what music does not: go on through a pause or
through a change of key, lie above every note, or come at the rate of USB's packets.
"""

from collections.abc import Sequence

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.tones.lines import CHROMA_TOP_HZ, SAME_HZ, WAVER, Block, SteadyLine, pitch_class

_PAUSE_DB = 18.0  # how far the other sound falls in a pause
_ABOVE_NOTES_HZ = 6000.0  # no instrument has a fundamental here
_ABOVE_CYMBALS_HZ = 15_000.0  # lower, a cymbal's mode can ring through a short recording
_FEW_LINES = 3  # more than this, above the notes or among them, may be an instrument's
_LONGEST_CHORD_BLOCKS = 3  # a recording shorter than this can be all one chord
_MACHINE_SHARE = 0.25  # lines with less of the recording's power than this lie under the programme
# A line that is this low, and this close to a note at A440, may well be a drone.
_DRONES_BELOW_HZ = 600.0
_IN_TUNE_SEMITONES = 0.2
_DRONE_HARMONICS = 32  # the harmonics of a drone below this number are left with it
_USB_HZ = 1000.0  # the rate of USB's packets, which lies between two notes
_USB_CLOCK_ERROR = 5e-4  # as a share of that rate
_FEWEST_PITCH_CLASSES = 6  # that a key can be told by
_OPPOSITE_KEYS = -0.1  # the correlation of two chromas is below this


def are_foreign(
    lines: Sequence[SteadyLine], hz: Array, over_programme_db: Array, blocks: Sequence[Block]
) -> Array:
    """Tell whether each of the steady lines is no part of the music.

    Args:
        lines: The steady lines of the whole recording.
        hz: The usual frequency of each.
        over_programme_db: The usual level of each, less that of the whole recording.
        blocks: All of the recording's blocks.
    """
    through_pause = np.array([line.records["fall_db"].max() > _PAUSE_DB for line in lines], bool)
    through_keys = np.array([_key_changes(line, blocks, hz) for line in lines], bool)
    is_high = hz > _ABOVE_NOTES_HZ
    outlasts_chords = len(blocks) >= _LONGEST_CHORD_BLOCKS
    lie_under_programme = np.sum(10 ** (over_programme_db / 10)) < _MACHINE_SHARE
    is_machine = through_pause & lie_under_programme & outlasts_chords

    # Among the notes, one sign is enough, but a likely drone must give both.
    is_in_tune = np.abs((dsp.hz_to_midi(hz) + 0.5) % 1 - 0.5) < _IN_TUNE_SEMITONES
    may_be_drone = is_in_tune & (hz < _DRONES_BELOW_HZ)
    is_whistle = np.where(may_be_drone, through_pause & through_keys, through_pause | through_keys)
    if np.sum(~is_high) > _FEW_LINES:  # so many are a held chord, unless they are a machine's
        is_whistle &= is_machine

    # Above the notes, a few lines need only be no cymbal's.
    is_no_cymbal = through_pause | (hz > _ABOVE_CYMBALS_HZ) | outlasts_chords
    is_whine = is_machine | (is_no_cymbal & (is_high.sum() <= _FEW_LINES))

    drones_hz = hz[~is_whistle & ~is_high]
    is_foreign = np.where(is_high, is_whine, is_whistle) & ~_are_harmonics(hz, drones_hz)
    return is_foreign | _are_usb_whine(hz)


def _are_harmonics(hz: Array, drones_hz: Array) -> Array:
    """Tell whether each frequency is a harmonic of any of the drones."""
    number, miss = dsp.nearest_harmonic(hz[:, None], drones_hz, resolution_hz=SAME_HZ, error=WAVER)
    is_harmonic = (np.abs(miss) < 1) & (number < _DRONE_HARMONICS)
    return np.asarray(is_harmonic.any(axis=1))


def _are_usb_whine(hz: Array) -> Array:
    """Tell whether each frequency is one of several at exact multiples of USB's packet rate."""
    miss_hz = np.abs(hz - _USB_HZ * np.rint(hz / _USB_HZ))
    is_multiple = (hz > _USB_HZ / 2) & (miss_hz < _USB_CLOCK_ERROR * hz)
    return is_multiple & (is_multiple.sum() >= _FEW_LINES)


def _key_changes(line: SteadyLine, blocks: Sequence[Block], steady_hz: Array) -> bool:
    """Tell whether any two thirds of the time in which a line sounds favour opposite pitch classes.

    The pitch classes of the steady lines at `steady_hz` do not count, since they never change.
    """
    steady_classes = pitch_class(steady_hz[steady_hz < CHROMA_TOP_HZ])
    free_classes = np.setdiff1d(np.arange(12), steady_classes)
    if len(line.blocks) < 2 or len(free_classes) < _FEWEST_PITCH_CLASSES:
        return False
    chromas = [blocks[index].chroma[free_classes] for index in line.blocks]
    parts = np.array_split(chromas, min(3, len(chromas)))
    thirds = np.array([part.mean(axis=0) for part in parts])
    thirds -= thirds.mean(axis=1, keepdims=True)
    thirds /= np.linalg.norm(thirds, axis=1, keepdims=True) + dsp.SILENT
    correlations = thirds @ thirds.T
    return bool(correlations.min() < _OPPOSITE_KEYS)
