"""Finds the mains frequency: a comb of narrow lines that never goes away."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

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
# A line's vote is its height in dB, up to this.
_ENOUGH_DB = np.where(_HARMONICS <= 2, 25.0, 15.0)[:, None]
_AGREEING_BLOCKS = 5  # a note may hold for one block, but not for these
_COMB_VOTES = 32.0  # three or four clear lines
_LONE_VOTES = 50.0  # a comb this strong is tried even if no other block has it
_DRIFT_CANDIDATES = 40  # how far hum may move from one block to the next: 0.4 Hz
# At these distances from the mains frequency, in percent.
_NEEDED_VOTES = (0.3, 1.0, 2.0), (10, 18, _COMB_VOTES)
_LEAST_NOTE_STEP = 3  # a comb of every second line is hum too: that of a rectifier


def off_percent(hz: Array | float) -> Array:
    """Return how far a frequency is from the nearer mains frequency."""
    return 100 * np.minimum(*(np.abs(hz / mains_hz - 1) for mains_hz in (50, 60)))


def between_notes(hz: Array | float) -> Array:
    """Tell whether a frequency is further from every note at A440 than instruments are mistuned."""
    return np.abs((dsp.hz_to_midi(hz) + 0.5) % 1 - 0.5) > 0.18


@dataclass(frozen=True, eq=False)
class Mains:
    """The mains frequency in each block of the recording, or 0 where there is no hum."""

    start_s: Array
    hz: Array
    mode: Mode = "auto"
    vouched: bool = False
    """The user has said that there is hum, so it need not be proved."""

    def at(self, time_s: float) -> float:
        return float(self.hz[np.searchsorted(self.start_s[1:], time_s, side="right")])


def _combine(
    blocks: Sequence[tuple[float, Array]],
    *,
    mode: Mode = "auto",
    mains_hz: Annotated[float, Field(ge=20, le=500)] | None = None,
) -> Mains:
    start_s = np.array([start_s for start_s, _ in blocks])
    hz = np.zeros(len(blocks))
    if mode == "off" or mains_hz:
        return Mains(
            start_s, hz + mains_hz if mains_hz and mode != "off" else hz, mode, vouched=True
        )
    votes = np.array([votes for _, votes in blocks])
    for index in range(len(blocks)):
        first = max(0, min(index - _AGREEING_BLOCKS // 2, len(blocks) - _AGREEING_BLOCKS))
        near = range(first, min(first + _AGREEING_BLOCKS, len(blocks)))
        steady = _over_needed(votes[near].mean(axis=0))
        # One line may be any note, so only a whole comb is followed as it drifts.
        drifting = (
            np.mean([_widened(votes[other], abs(other - index)) for other in near], axis=0)
            - _COMB_VOTES
        )
        margin = drifting if drifting.max() > max(steady.max(), 0) else steady
        if margin.max() <= 0 and votes[index].max() > _LONE_VOTES:
            margin = votes[index]
        if margin.max() > 0 or mode == "force":
            hz[index] = _CANDIDATES_HZ[margin.argmax()]
    # Hum may begin or end within the block beside those that show it.
    beside = np.maximum(np.r_[0, hz[:-1]], np.r_[hz[1:], 0])
    return Mains(start_s, np.where(hz > 0, hz, beside), mode, vouched=mode == "force")


def likeliest_hz(audio: Audio) -> float:
    """Return the mains frequency of one block, as `force` would have it."""
    _, votes = find_mains(audio, Span(audio.start, audio.stop, audio.stop, audio.rate))
    return float(_CANDIDATES_HZ[_over_needed(votes).argmax()])


def _over_needed(votes: Array) -> Array:
    """Return the votes less those needed. One line will do at the mains frequency; further off, chords make combs."""
    off = off_percent(_CANDIDATES_HZ)
    at_note = np.interp(
        dsp.midi_to_hz(np.rint(dsp.hz_to_midi(_CANDIDATES_HZ))), _CANDIDATES_HZ, votes
    )
    no_note = between_notes(_CANDIDATES_HZ) & (off < NEAR_MAINS_PERCENT) & (votes > at_note + 3)
    return votes - np.interp(np.where(no_note, np.minimum(off, 1), off), *_NEEDED_VOTES)


def _widened(votes: Array, blocks: int) -> Array:
    """Return the best votes within the drift of so many blocks."""
    reach = blocks * _DRIFT_CANDIDATES
    return sliding_window_view(np.pad(votes, reach, "edge"), len(votes)).max(axis=0)


@survey(_combine)
def find_mains(audio: Audio, span: Span, *, mode: Mode = "auto") -> tuple[float, Array]:
    """Decide whether there is hum, and at what frequency within 12 % of 50 or 60 Hz. It may drift.

    Args:
        mode: `auto`, `off`, or `force` to take the likeliest frequency however faint it is.
        mains_hz: The frequency, to within 1 %, if it is known.
    """
    if mode == "off" or len(audio.samples) < audio.rate / 2:
        return span.start / span.rate, np.zeros(len(_CANDIDATES_HZ))
    lines = Lines.of(audio)
    heights_db = np.interp(
        np.outer(_HARMONICS, _CANDIDATES_HZ), lines.hz, lines.persistent_db(), right=0
    )
    votes = heights_db.clip(CHANCE_DB, _ENOUGH_DB) - CHANCE_DB
    # The harmonics of a held note may lie on every n-th line of the comb. Hum is not confined to
    # those.
    note = np.max(
        [votes[n - 1 :: n].sum(axis=0) for n in range(_LEAST_NOTE_STEP, len(_HARMONICS) + 1)],
        axis=0,
    )
    # Hum seldom lacks all of the lowest three lines.
    rooted = np.interp(votes[:3].sum(axis=0), (0, 2), (0.5, 1))
    score = (votes.sum(axis=0) - note) * rooted
    # Among many lines, any comb finds some.
    return span.start / span.rate, score - 2 * np.median(score)
