"""The claims of several sources, whose notes are known, on what the partials leave."""

import numpy as np

from sinemod import Audio, Frames, Groups, Notes, dsp, stage
from sinemod.dsp import Array
from sinemod_music.arrays import LEAST_AMPLITUDE, magnitudes
from sinemod_music.groups.members import with_claims
from sinemod_music.groups.note_frames import HARMONICS, NoteFrames

_TOP_HZ = 12_000.0  # higher harmonics are too dense to tell whose they are
_WINDOW_S = 0.15  # long enough to part the harmonics of four instruments
# Ratios to a note's pitch: nearly a quarter tone either way.
_SEARCH = 2 ** (np.arange(-45, 46, 5) / 1200)
_REST = 0.1  # the rest's claim, as a share of the level between the partials


@stage(context_s=0.5)
def claim_notes(audio: Audio, groups: Groups, residual: Audio, notes: Notes) -> Groups:
    """Give each source its share of the residual, and the rest all that is then left of the audio.

    A cell of the residual's spectrum goes to the notes whose harmonics are near it, in proportion
    to their levels there. Sound above 12 kHz stays in the rest.
    """
    ids = [group.id for group in groups if group.id]
    frames = Frames.of(residual, window_s=_WINDOW_S, max_hz=_TOP_HZ)
    level = magnitudes(frames.values)
    played = NoteFrames.of(notes.take(np.isin(notes.source, ids)), frames.time_s)
    frame = played.frame
    spacing = _exact_spacing(level, played.frame, played.frequency_hz / frames.frequency_hz[1])

    def share_of(expected: Array) -> Array:
        total = np.zeros((1, *level.shape), np.float32)
        _add_lobes(np.zeros_like(frame), frame, spacing, expected, total)
        return np.minimum(
            expected / (_at_harmonics(total[0], frame, spacing, HARMONICS) + LEAST_AMPLITUDE), 1
        )

    claims = np.zeros((max(ids, default=0) + 1, *level.shape), np.float32)
    amplitude = played.amplitudes(_at_harmonics(level, frame, spacing, HARMONICS), share_of)
    _add_lobes(played.source, frame, spacing, amplitude, claims)
    claims[0] = _REST * np.exp(dsp.smooth(np.log(level), 1, 31))
    shares = claims * np.sqrt(claims)
    shares /= shares.sum(axis=0)
    sounds = {
        number: frames.to_audio(frames.values * shares[number][:, None]).samples for number in ids
    }
    return with_claims(audio, groups, sounds)


def _at_harmonics(cells: Array, frame: Array, spacing: Array, count: int) -> Array:
    bins = np.rint(spacing[..., None] * np.arange(1, count + 1)).astype(int)
    return cells[frame.reshape(-1, *[1] * spacing.ndim), bins.clip(max=cells.shape[1] - 1)] * (
        bins < cells.shape[1]
    )


def _exact_spacing(level: Array, frame: Array, spacing: Array) -> Array:
    """Find the fundamental in each frame, in bins: the one near the note's own whose harmonics are strongest."""
    trials = spacing[:, None] * _SEARCH
    penalty = 0.1 * np.linspace(-1, 1, len(_SEARCH)) ** 2  # for straying from the note's own
    score = np.sqrt(_at_harmonics(level, frame, trials, 16)).sum(axis=2) * (1 - penalty)
    return trials[np.arange(len(trials)), score.argmax(axis=1)]


@dsp.loop
def _add_lobes(layer: Array, frame: Array, spacing: Array, amplitude: Array, out: Array) -> None:
    """Add each harmonic's main lobe, with tails that stand for its attack and its wavering."""
    for row in range(len(frame)):
        cells = out[layer[row], frame[row]]
        for harmonic in range(amplitude.shape[1]):
            centre = (harmonic + 1) * spacing[row]
            width = 0.7 + 0.002 * centre  # in bins
            reach = 10 * width  # where its tail is 68 dB down
            for k in range(max(0, int(centre - reach)), min(len(cells), int(centre + reach) + 1)):
                fall = 1 + ((k - centre) / width) ** 2 / 2
                cells[k] += amplitude[row, harmonic] / (fall * fall)
