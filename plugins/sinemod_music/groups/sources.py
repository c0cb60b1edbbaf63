"""Shares a recording among several sources whose notes are known."""

import numpy as np

from sinemod import Audio, Frames, Group, Groups, Notes, dsp, stage
from sinemod.dsp import Array
from sinemod_music.cells import TINY, magnitudes
from sinemod_music.notes.voices import Sources
from sinemod_music.pitch.melody import NO_PITCH

_HARMONICS = 48
_TOP_HZ = 12_000.0
_SEARCH = 2 ** (np.arange(-45, 46, 5) / 1200)
_WINDOW_S = 0.15
_ATTACK_S, _RELEASE_S = 0.04, 0.08  # a note is heard this long before its onset and after its offset
_OWN = 0.6  # how much of a harmonic's amplitude comes from its own share, and not from its neighbours
_REST = 0.1  # the rest's claim, as a share of the level between the partials


@stage(context_s=0.5)
def separate(audio: Audio, notes: Notes, *, sources: Sources = 4) -> Groups:
    """Gather the partials of each voice's notes into the group with its number, and leave the rest in group 0.

    Where harmonics of several notes overlap, each note's neighbouring harmonics say how much of the sum is its own.

    Args:
        sources: How many groups to make. Notes of further voices stay in the rest.
    """
    frames = Frames.of(audio, window_s=_WINDOW_S, max_hz=_TOP_HZ)
    level, time_s = magnitudes(frames.values), frames.time_s
    near = (notes.offset_s > time_s[0] - 1) & (notes.onset_s < time_s[-1] + 1) & (notes.source <= sources)
    notes = notes.take(near)

    # One row for each frame of each note.
    first, stop = (
        np.searchsorted(time_s, notes.onset_s - _ATTACK_S),
        np.searchsorted(time_s, notes.offset_s + _RELEASE_S),
    )
    note = np.repeat(np.arange(len(notes)), stop - first)
    frame = first[note] + np.arange(len(note)) - np.r_[0, np.cumsum(stop - first)][note]
    inside_s = np.minimum(
        time_s[frame] - notes.onset_s[note] + _ATTACK_S, notes.offset_s[note] + _RELEASE_S - time_s[frame]
    )
    presence = np.minimum(inside_s / (_ATTACK_S + _RELEASE_S), 1)[:, None] + 0.01
    spacing = _exact_spacing(level, frame, notes.frequency_hz[note] / frames.frequency_hz[1])

    claims = np.zeros((sources + 1, *level.shape), np.float32)
    amplitude = _own_amplitudes(level, frame, spacing, presence)
    _add_lobes(notes.source[note], frame, spacing, amplitude, claims)
    claims[0] = _REST * np.exp(dsp.smooth(np.log(level), 1, 31))
    shares = claims * np.sqrt(claims)
    shares /= shares.sum(axis=0)

    members, rest = [], audio.samples
    for number in range(1, sources + 1):
        sound = frames.to_audio(frames.values * shares[number][:, None])
        members.append(Group(number, sound, notes.take(notes.source == number).as_pitch()))
        rest = rest - sound.samples
    return Groups((Group(0, audio.with_samples(rest), NO_PITCH), *members))


def _at_harmonics(cells: Array, frame: Array, spacing: Array, count: int) -> Array:
    bins = np.rint(spacing[..., None] * np.arange(1, count + 1)).astype(int)
    return cells[frame.reshape(-1, *[1] * spacing.ndim), bins.clip(max=cells.shape[1] - 1)] * (bins < cells.shape[1])


def _exact_spacing(level: Array, frame: Array, spacing: Array) -> Array:
    """The fundamental in each frame, in bins: the one near the note's own whose harmonics are strongest."""
    trials = spacing[:, None] * _SEARCH
    score = np.sqrt(_at_harmonics(level, frame, trials, 16)).sum(axis=2) * (
        1 - 0.1 * np.linspace(-1, 1, len(_SEARCH)) ** 2
    )
    return trials[np.arange(len(trials)), score.argmax(axis=1)] if len(trials) else spacing


def _own_amplitudes(level: Array, frame: Array, spacing: Array, presence: Array) -> Array:
    """Alternately share out what is heard at each harmonic, and smooth each note's share across its harmonics."""
    heard = _at_harmonics(level, frame, spacing, _HARMONICS)
    envelope = np.arange(1, _HARMONICS + 1.0) ** -0.5
    expected = presence * envelope
    for _ in range(2):
        total = np.zeros((1, *level.shape), np.float32)
        _add_lobes(np.zeros_like(frame), frame, spacing, expected, total)
        share = np.minimum(expected / (_at_harmonics(total[0], frame, spacing, _HARMONICS) + TINY), 1)
        own = heard * share / envelope
        trust = share**2 + 1e-3  # a harmonic that stands alone tells most about its neighbours
        smooth = dsp.smooth(own * trust, 1, 5) / dsp.smooth(trust, 1, 5)
        expected = presence * envelope * own**_OWN * smooth ** (1 - _OWN)
    return expected


@dsp.kernel
def _add_lobes(layer: Array, frame: Array, spacing: Array, amplitude: Array, out: Array) -> None:
    """Add each harmonic's main lobe, with tails that stand for its attack and its wavering."""
    for row in range(len(frame)):
        cells = out[layer[row], frame[row]]
        for harmonic in range(amplitude.shape[1]):
            centre = (harmonic + 1) * spacing[row]
            width = 0.7 + 0.002 * centre
            for k in range(max(0, int(centre - 10 * width)), min(len(cells), int(centre + 10 * width) + 1)):
                fall = 1 + ((k - centre) / width) ** 2 / 2
                cells[k] += amplitude[row, harmonic] / (fall * fall)
