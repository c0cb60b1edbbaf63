"""Finds the mains frequency: a comb of narrow lines that never goes away.

In each block, the lines at a candidate's harmonics vote for it with their height in dB. A candidate
is taken if it has enough votes in several blocks together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import Field

from sinemod import Audio, Span, dsp, survey
from sinemod.dsp import Array
from sinemod_tape.hum.lines import CHANCE_DB, Lines
from sinemod_tape.mode import Mode

NEAR_MAINS_PERCENT = 2.2
"""The error of speed that two decks in good order may add up to."""

_CANDIDATES_HZ = np.arange(43.5, 68, 0.01)  # 50 and 60 Hz, give or take 12 % and some drift
_HARMONICS = np.arange(1, 21)  # higher ones are smeared by the least drift
_SHORTEST_S = 0.5  # a shorter block has no votes
_MISTUNING_SEMITONES = 0.18  # by which instruments may miss the notes at A440

# The height beyond which a line gets no more votes. The lowest two may get more than the others.
_ENOUGH_DB = np.where(_HARMONICS <= 2, 25.0, 15.0)[:, None]
_LEAST_NOTE_STEP = 3  # a comb of every second line is hum too: that of a rectifier
# Hum seldom lacks all of its lowest lines. With these votes from them, a comb has this weight.
_ROOT_HARMONICS = 3
_ROOT_VOTES = (0, 2)
_ROOT_WEIGHTS = (0.5, 1)

_AGREEING_BLOCKS = 5  # a note may hold for one block, but not for so many
_DRIFT_CANDIDATES = 40  # how far hum may move from one block to the next: 0.4 Hz
_COMB_VOTES = 32.0  # three or four clear lines
_LONE_VOTES = 50.0  # a comb this strong is tried even if no other block has it
# The votes that are needed at these distances from the mains frequency. One line will do at that
# frequency, but further off, chords make combs.
_NEEDED_AT_PERCENT = (0.3, 1.0, 2.0)
_NEEDED_VOTES = (10, 18, _COMB_VOTES)
# A candidate between the notes that has so many more votes than the nearest note is no note. It
# counts as lying at most so far from the mains frequency.
_OVER_NOTE_VOTES = 3
_NO_NOTE_PERCENT = 1


def off_percent(hz: Array | float) -> Array:
    """Return how far a frequency is from the nearer of 50 and 60 Hz, in percent."""
    return 100 * np.minimum(np.abs(hz / 50 - 1), np.abs(hz / 60 - 1))


def between_notes(hz: Array | float) -> Array:
    """Tell whether a frequency is further from every note at A440 than instruments are mistuned."""
    from_nearest_note = (dsp.hz_to_midi(hz) + 0.5) % 1 - 0.5
    return np.abs(from_nearest_note) > _MISTUNING_SEMITONES


@dataclass(frozen=True, eq=False)
class Mains:
    """The mains frequency in each block of the recording, or 0 where there is no hum."""

    start_s: Array
    hz: Array
    mode: Mode = "auto"
    vouched: bool = False
    """The user has said that there is hum, so it need not be proved."""

    def at(self, time_s: float) -> float:
        """Return the frequency in the block that holds this time."""
        return float(self.hz[np.searchsorted(self.start_s[1:], time_s, side="right")])


class _BlockVotes(NamedTuple):
    """One block's votes for each of the `_CANDIDATES_HZ`."""

    start_s: float
    votes: Array


def _combine(
    blocks: Sequence[_BlockVotes],
    *,
    mode: Mode = "auto",
    mains_hz: Annotated[float, Field(ge=20, le=500)] | None = None,
) -> Mains:
    """Choose each block's mains frequency, unless the options settle it."""
    start_s = np.array([block.start_s for block in blocks])
    if mode == "off":
        return Mains(start_s, np.zeros(len(blocks)), mode, vouched=True)
    if mains_hz:
        return Mains(start_s, np.full(len(blocks), float(mains_hz)), mode, vouched=True)
    votes = np.array([block.votes for block in blocks])
    hz = np.zeros(len(blocks))
    for index in range(len(blocks)):
        margin = _margin_in_block(votes, index)
        if margin.max() > 0 or mode == "force":
            hz[index] = _CANDIDATES_HZ[margin.argmax()]
    # Hum may begin or end within a block beside those that show it.
    padded_hz = np.pad(hz, 1)
    beside_hz = np.maximum(padded_hz[:-2], padded_hz[2:])
    return Mains(start_s, np.where(hz > 0, hz, beside_hz), mode, vouched=mode == "force")


@survey(_combine)
def find_mains(audio: Audio, span: Span, *, mode: Mode = "auto") -> _BlockVotes:
    """Decide whether there is hum, and at what frequency within 12 % of 50 or 60 Hz. It may drift.

    Args:
        mode: `auto`, `off`, or `force` to take the likeliest frequency however faint it is.
        mains_hz: The frequency, to within 1 %, if it is known.
    """
    votes = np.zeros(len(_CANDIDATES_HZ)) if mode == "off" else _votes(audio)
    return _BlockVotes(span.start / span.rate, votes)


def likeliest_hz(audio: Audio) -> float:
    """Return the mains frequency of one block, as `force` would have it."""
    return float(_CANDIDATES_HZ[_steady_margin(_votes(audio)).argmax()])


def _votes(audio: Audio) -> Array:
    """Score each candidate by the lasting lines at its harmonics, less what a note explains."""
    if len(audio.samples) < _SHORTEST_S * audio.rate:
        return np.zeros(len(_CANDIDATES_HZ))
    lines = Lines.of(audio)
    harmonics_hz = np.outer(_HARMONICS, _CANDIDATES_HZ)
    heights_db = np.interp(harmonics_hz, lines.hz, lines.persistent_db(), right=0)
    line_votes = heights_db.clip(CHANCE_DB, _ENOUGH_DB) - CHANCE_DB

    # The harmonics of a held note may lie on every n-th line of the comb. Hum is not confined to
    # those.
    steps = range(_LEAST_NOTE_STEP, len(_HARMONICS) + 1)
    note_votes = np.max([line_votes[step - 1 :: step].sum(axis=0) for step in steps], axis=0)
    weight = np.interp(line_votes[:_ROOT_HARMONICS].sum(axis=0), _ROOT_VOTES, _ROOT_WEIGHTS)
    votes = (line_votes.sum(axis=0) - note_votes) * weight
    # Among many lines, any comb finds some.
    return votes - 2 * np.median(votes)


def _margin_in_block(votes: Array, index: int) -> Array:
    """Return each candidate's votes in and around one block, less those that it needs.

    `votes` is shaped (blocks, candidates).
    """
    first = max(0, min(index - _AGREEING_BLOCKS // 2, len(votes) - _AGREEING_BLOCKS))
    nearby = range(first, min(first + _AGREEING_BLOCKS, len(votes)))
    steady = _steady_margin(votes[nearby].mean(axis=0))
    # One line may be any note, so only a whole comb is followed as it drifts.
    followed = [_best_within_drift(votes[block], abs(block - index)) for block in nearby]
    drifting = np.mean(followed, axis=0) - _COMB_VOTES
    if drifting.max() > max(steady.max(), 0):
        return drifting
    if steady.max() <= 0 and votes[index].max() > _LONE_VOTES:
        return votes[index]
    return steady


def _steady_margin(votes: Array) -> Array:
    """Return each candidate's votes, less those that steady hum needs at its frequency."""
    distance_percent = off_percent(_CANDIDATES_HZ)
    nearest_note_hz = dsp.midi_to_hz(np.rint(dsp.hz_to_midi(_CANDIDATES_HZ)))
    beats_note = votes > np.interp(nearest_note_hz, _CANDIDATES_HZ, votes) + _OVER_NOTE_VOTES
    no_note = between_notes(_CANDIDATES_HZ) & (distance_percent < NEAR_MAINS_PERCENT) & beats_note
    distance_percent[no_note] = np.minimum(distance_percent[no_note], _NO_NOTE_PERCENT)
    return votes - np.interp(distance_percent, _NEEDED_AT_PERCENT, _NEEDED_VOTES)


def _best_within_drift(votes: Array, blocks: int) -> Array:
    """Give each candidate the best votes of any that hum could drift to in so many blocks."""
    reach = blocks * _DRIFT_CANDIDATES
    return sliding_window_view(np.pad(votes, reach, "edge"), len(votes)).max(axis=0)
