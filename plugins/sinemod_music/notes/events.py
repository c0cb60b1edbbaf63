"""Cuts each pitch's strength into notes."""

from collections.abc import Iterator

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_music.notes.multipitch import COMPRESSION, Activations

# Levels are relative to the usual strength of the leading note.
_SILENT, _SOUNDING, _ATTACK = 0.05, 0.35, 0.35
_BREVITY = 0.01  # seconds: a note of length t must be this over t louder
_FADED = 0.35  # of the note's own peak
_SHORTEST_S = 0.08
_RISE_S = 0.048  # on either side of a moment
_ATTACK_S = 0.02  # a note is half grown this long after it begins
_NOISE = 0.14  # in noise, the leading pitch has less than this share of the total


def note_events(found: Activations) -> Array:
    """Rows of onset, offset, exact pitch and amplitude.

    A note begins where a pitch rises from nothing, or sharply while it sounds, and ends where it has faded.
    """
    strength = dsp.smooth(found.strength, int(_SHORTEST_S / found.hop_s) | 1)
    leading = strength.max(axis=1)
    usual = 0.2 * leading + 0.8 * np.median(leading) + 1e-12
    pitched = leading / (strength.sum(axis=1) + 1e-12)
    shortest, rows = max(1, round(_SHORTEST_S / found.hop_s)), []
    for pitch in np.flatnonzero((strength > _SOUNDING * usual[:, None]).any(axis=0)):
        curve = strength[:, pitch]
        for start, stop in _strokes(curve, usual, shortest, max(1, round(_RISE_S / found.hop_s))):
            own = curve[start:stop]
            own = own[: np.flatnonzero(own >= _FADED * own.max())[-1] + 1]
            part, length_s = slice(start, start + len(own)), len(own) * found.hop_s
            level = np.sort(own / usual[part])[-shortest:].sum() / shortest
            if level > _SOUNDING + _BREVITY / length_s and pitched[part].mean() > _NOISE:
                onset_s = found.time_s[start] - _ATTACK_S
                exact = found.semitones[part, pitch] @ own / own.sum()
                rows.append((onset_s, onset_s + length_s, exact, own.max() ** (1 / COMPRESSION)))
    return np.array(rows).reshape(-1, 4)


def _strokes(curve: Array, usual: Array, shortest: int, reach: int) -> Iterator[tuple[int, int]]:
    """The runs in which a pitch sounds, cut at each new attack."""
    padded = np.pad(curve, reach, "edge")
    before, after = padded[: -2 * reach], padded[2 * reach :]
    rise = after - before
    attacks = (
        (rise >= np.roll(rise, 1)) & (rise > np.roll(rise, -1)) & (after > 1.3 * before) & (rise > _ATTACK * usual)
    )
    runs = np.flatnonzero(np.diff(curve > _SILENT * usual, prepend=False, append=False)).reshape(-1, 2)
    loud = np.r_[0, np.cumsum(curve > _SOUNDING * usual)]
    for first, stop in runs[(np.diff(runs)[:, 0] >= shortest) & (np.diff(loud[runs])[:, 0] > 0)].tolist():
        starts = [first + int(np.argmax(curve[first:stop] > curve[first : min(stop, first + 3 * reach)].max() / 2))]
        for attack in first + np.flatnonzero(attacks[first : stop - shortest + 1]):
            if attack - starts[-1] >= shortest:
                starts.append(attack)
            elif rise[attack] > rise[starts[-1]]:
                starts[-1] = attack
        yield from zip(starts, [*starts[1:], stop], strict=True)
