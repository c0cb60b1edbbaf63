"""Shares the residual among several sources whose notes are known, by soft masks on its spectrum.

A note's fundamental is measured in bins here, and called its spacing, since its harmonics lie that
far apart.
"""

import numpy as np

from sinemod import Audio, Frames, Groups, Notes, dsp, stage
from sinemod.dsp import Array
from sinemod_music.arrays import LEAST_AMPLITUDE, magnitudes
from sinemod_music.groups.members import with_claims
from sinemod_music.groups.note_frames import HARMONICS, NoteFrames

_TOP_HZ = 12_000.0  # higher harmonics are too dense to tell whose they are
_WINDOW_S = 0.15  # long enough to part the harmonics of four instruments
_REST_CLAIM = 0.1  # as a share of the level between the partials
_FLOOR_BINS = 31  # the width of the geometric mean that finds that level

# The search for a note's exact pitch tries these ratios: nearly a quarter tone either way.
_SEARCH_RATIOS = 2 ** (np.arange(-45, 46, 5) / 1200)
_SEARCH_HARMONICS = 16  # by which a ratio is scored
_DETUNING_PENALTY = 0.1  # the share of its score that the furthest ratio loses

# A harmonic's lobe is this many bins wide, and widens by this share of its frequency.
_LOBE_BINS = 0.7
_LOBE_GROWTH = 0.002
_LOBE_REACH = 10  # in widths: there its tail is 68 dB down


@stage(context_s=0.5)
def claim_notes(audio: Audio, groups: Groups, residual: Audio, notes: Notes) -> Groups:
    """Give each source its share of the residual, and the rest all that is then left of the audio.

    A cell of the residual's spectrum goes to the notes whose harmonics are near it, in proportion
    to their levels there. Sound above 12 kHz stays in the rest.
    """
    sources = [group.id for group in groups if group.id != 0]
    frames = Frames.of(residual, window_s=_WINDOW_S, max_hz=_TOP_HZ)
    claims = _claims(frames, notes.take(np.isin(notes.source, sources)), max(sources, default=0))
    masks = claims * np.sqrt(claims)  # between sharing by amplitude and by power
    masks /= masks.sum(axis=0)
    claimed_samples = {}
    for source in sources:
        masked = frames.values * masks[source][:, None]
        claimed_samples[source] = frames.to_audio(masked).samples
    return with_claims(audio, groups, claimed_samples)


def _claims(frames: Frames, notes: Notes, highest_source: int) -> Array:
    """Return the magnitude that each group expects in each cell, shaped (groups, frames, bins)."""
    level = magnitudes(frames.values)
    note_frames = NoteFrames.of(notes, frames.time_s)
    frame = note_frames.frame
    bin_hz = frames.frequency_hz[1]
    spacing = _exact_spacing(level, frame, note_frames.frequency_hz / bin_hz)

    def share_out(expected: Array) -> Array:
        """Return each harmonic's share of what all notes together expect in its bin."""
        all_notes = np.zeros((1, *level.shape), np.float32)
        _add_lobes(np.zeros_like(frame), frame, spacing, expected, all_notes)
        total = _at_harmonics(all_notes[0], frame, spacing, HARMONICS)
        return np.minimum(expected / (total + LEAST_AMPLITUDE), 1)

    observed = _at_harmonics(level, frame, spacing, HARMONICS)
    amplitude = note_frames.amplitudes(observed, share_out)
    claims = np.zeros((highest_source + 1, *level.shape), np.float32)
    _add_lobes(note_frames.source, frame, spacing, amplitude, claims)
    claims[0] = _REST_CLAIM * np.exp(dsp.smooth(np.log(level), 1, _FLOOR_BINS))
    return claims


def _at_harmonics(cells: Array, frame: Array, spacing: Array, count: int) -> Array:
    """Read (frames, bins) cells at the first `count` harmonics, with 0 beyond the last bin.

    `frame` is shaped (rows,), and `spacing` (rows,) or (rows, trials). The result has the shape of
    `spacing`, and a last axis for the harmonics.
    """
    bins = np.rint(spacing[..., None] * np.arange(1, count + 1)).astype(int)
    last_bin = cells.shape[1] - 1
    frame = np.expand_dims(frame, tuple(range(1, bins.ndim)))
    return np.where(bins <= last_bin, cells[frame, bins.clip(max=last_bin)], 0)


def _exact_spacing(level: Array, frame: Array, spacing: Array) -> Array:
    """Find, near each row's nominal spacing, the one whose harmonics are strongest in its frame."""
    trials = spacing[:, None] * _SEARCH_RATIOS
    strength = np.sqrt(_at_harmonics(level, frame, trials, _SEARCH_HARMONICS)).sum(axis=2)
    penalty = _DETUNING_PENALTY * np.linspace(-1, 1, len(_SEARCH_RATIOS)) ** 2
    best = (strength * (1 - penalty)).argmax(axis=1)
    return trials[np.arange(len(trials)), best]


@dsp.loop
def _add_lobes(layer: Array, frame: Array, spacing: Array, amplitude: Array, out: Array) -> None:
    """Add each harmonic's main lobe, with tails that stand for its attack and its wavering.

    `amplitude` is shaped (rows, harmonics), and `out` (layers, frames, bins). The other arrays have
    a value for each row.
    """
    for row in range(len(frame)):
        cells = out[layer[row], frame[row]]
        for harmonic in range(amplitude.shape[1]):
            centre = (harmonic + 1) * spacing[row]
            width = _LOBE_BINS + _LOBE_GROWTH * centre
            reach = _LOBE_REACH * width
            start = max(0, int(centre - reach))
            stop = min(len(cells), int(centre + reach) + 1)
            for k in range(start, stop):
                fall = 1 + ((k - centre) / width) ** 2 / 2
                cells[k] += amplitude[row, harmonic] / (fall * fall)
