"""Finds the steady tones that are no part of the programme.

A tone must be there in every part of a long stretch, at one level and one frequency (`lines`). A
drone can be too, so the tone must also do what music does not (`verdict`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from sinemod import Audio, Fault, Faults, InputError, Search, Span, survey
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED, Mode
from sinemod_tape.tones.lines import (
    LINE,
    LOWEST_HZ,
    SAME_HZ,
    Block,
    measure_block,
    steady_lines,
    tolerance_hz,
)
from sinemod_tape.tones.verdict import are_foreign

PIECE_S = 4.0
"""A tone is subtracted in pieces of the recording that are this long."""
FADE_S = 1.0
"""Each piece overlaps the next by this."""
_NAMED_SHARE = 0.005  # by which the user may miss a frequency
_HIGHEST = 0.49  # the highest frequency of a tone, as a share of the sample rate
_INAUDIBLE_DB = 45  # a tone that is this far below the programme is not heard

_Frequency = Annotated[float, Field(ge=10, le=100_000)]
Frequencies = _Frequency | list[_Frequency] | None


class Tone(NamedTuple):
    """A steady tone."""

    hz: Array
    """Its frequency in each block of the recording, or 0 where it does not sound."""
    level_db: float
    """In dBFS, or minus infinity if the user named it and no line shows there."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tones(Faults):
    """The steady tones of a recording. Each row has its `Tone` as its detail."""

    starts: Array
    """The first sample of each block."""
    lines: tuple[Array, ...] = ()
    """The `LINE` records of each block."""

    def marked(self, row: Fault, rate: int) -> Tone | None:
        """Return the tone that the user has marked, or None if there can be none.

        If the mark names no frequency, the tone is the line that lasts longest there.
        """
        edges = (row.start_s * rate, row.end_s * rate)
        first, last = np.searchsorted(self.starts[1:], edges, side="right")
        block_lines = self.lines[first : last + 1]
        hz = row.frequency_hz or self._longest_unlisted_hz(block_lines)
        if not LOWEST_HZ <= hz < _HIGHEST * rate:
            return None
        tone = _named_tone(block_lines, hz)
        if len(tone.hz):
            hz = tone.hz[0]
        return Tone(np.full(len(self.starts), hz), tone.level_db)

    def _longest_unlisted_hz(self, block_lines: Sequence[Array]) -> float:
        """Return the frequency of the line that most of some blocks have, or 0 if they have none.

        Lines that are already among the rows do not count. Of equally long lines, the loudest wins.
        """
        lines = np.concatenate([np.zeros(0, LINE), *block_lines])
        is_listed = np.array([self._has_row_near(hz) for hz in lines["hz"]], bool)
        lines = lines[~is_listed]
        if not len(lines):
            return 0

        def rank(line: Array) -> tuple[int, float]:
            blocks_with_it = np.sum(_is_near(lines["hz"], float(line["hz"])))
            return int(blocks_with_it), float(line["level_db"])

        return max(lines, key=rank)["hz"]

    def _has_row_near(self, hz: float) -> bool:
        return any(_is_near(row.frequency_hz, hz) for row in self.rows)


def _combine(
    blocks: Sequence[Block], span: Span, *, mode: Mode = "auto", frequency_hz: Frequencies = None
) -> Tones:
    """List the tones of the whole recording: those that the user names, or else those it has."""
    blocks = list(blocks)  # each is looked at many times, and they come from a file
    starts = np.array([block.start for block in blocks])
    search = Search(
        "tone",
        mode,
        noun="steady tones",
        in_part="but only where it held that pitch, which is part of what you marked",
    )
    if mode == "off":
        return Tones(searches=[search], starts=starts)
    block_lines = tuple(block.lines for block in blocks)
    suspected: list[Tone] = []
    if frequency_hz:
        certain = _named_tones(block_lines, np.atleast_1d(frequency_hz))
    else:
        certain, suspected = _detect(blocks, mode)

    faults = [_as_fault(tone, 1.0, starts, span) for tone in certain]
    if len(blocks) > 1:  # in a recording of one block, any held note would be suspected
        faults += [_as_fault(tone, SUSPECTED, starts, span) for tone in suspected]
    return Tones(faults, [_with_figures(search, faults)], starts=starts, lines=block_lines)


def _detect(blocks: Sequence[Block], mode: Mode) -> tuple[list[Tone], list[Tone]]:
    """Return the audible steady tones that are to be removed, and those that may be music."""
    programme_db = np.median([block.level_db for block in blocks])
    lines = steady_lines(blocks)
    hz = np.array([np.median(line.records["hz"]) for line in lines])
    levels_db = np.array([np.median(line.records["level_db"]) for line in lines])
    foreign = are_foreign(lines, hz, levels_db - programme_db, blocks)

    certain = []
    suspected = []
    index = np.arange(len(blocks))
    for line, level_db, is_foreign in zip(lines, levels_db, foreign, strict=True):
        if level_db <= programme_db - _INAUDIBLE_DB:
            continue
        # The tone may be switched on and off in the blocks just before and after its own.
        sounding = (index >= line.blocks[0] - 1) & (index <= line.blocks[-1] + 1)
        tone = Tone(np.interp(index, line.blocks, line.records["hz"]) * sounding, level_db)
        if is_foreign or mode == "force":
            certain.append(tone)
        else:
            suspected.append(tone)
    return certain, suspected


def _named_tones(block_lines: Sequence[Array], named_hz: Array) -> list[Tone]:
    """Return the tones at the frequencies that the user has named, and none of them twice."""
    tones: list[Tone] = []
    for hz in named_hz:
        tone = _named_tone(block_lines, hz)
        line_hz = tone.hz[0]
        if all(abs(line_hz - earlier.hz[0]) > tolerance_hz(line_hz) for earlier in tones):
            tones.append(tone)
    return tones


def _named_tone(block_lines: Sequence[Array], hz: float) -> Tone:
    """Return the tone of each block's loudest line near a frequency, or else of that frequency."""
    near = [lines[_is_near(lines["hz"], hz)] for lines in block_lines]
    loudest = np.array([lines[lines["level_db"].argmax()] for lines in near if len(lines)], LINE)
    if not len(loudest):
        return Tone(np.full(len(block_lines), hz), -np.inf)
    level_db = float(np.median(loudest["level_db"]))
    return Tone(np.full(len(block_lines), np.median(loudest["hz"])), level_db)


def _is_near(hz: Array | float, named_hz: float) -> Array:
    return np.abs(hz - named_hz) < max(SAME_HZ, _NAMED_SHARE * named_hz)


def _as_fault(tone: Tone, confidence: float, starts: Array, span: Span) -> Fault:
    """Make a tone's row, which covers its blocks and the pieces that reach out of them."""
    edges_s = np.r_[starts, span.length] / span.rate
    sounding = np.flatnonzero(tone.hz)
    overhang_s = (PIECE_S + FADE_S) / 2
    return Fault(
        "tone",
        start_s=edges_s[sounding[0]] - overhang_s,
        end_s=edges_s[sounding[-1] + 1] + overhang_s,
        size_db=tone.level_db if np.isfinite(tone.level_db) else np.nan,
        confidence=confidence,
        frequency_hz=round(float(np.median(tone.hz[tone.hz > 0])), 1),
        detail=tone,
    )


def _with_figures(search: Search, faults: Sequence[Fault]) -> Search:
    """Add the figures of the surest and loudest tone, and a remark on named tones with no line."""
    heard = [row for row in faults if np.isfinite(row.size_db)]
    unheard = [row for row in faults if not np.isfinite(row.size_db)]
    if heard:
        loudest = max(heard, key=lambda row: (row.confidence, row.size_db))
        figures = {"frequency_hz": loudest.frequency_hz, "level_db": loudest.size_db}
        search = replace(search, figures=figures)
    if unheard:
        frequencies = " or ".join(f"{row.frequency_hz:.0f}" for row in unheard)
        search = replace(search, remark=f"No line shows at {frequencies} Hz.")
    return search


@survey(_combine)
def find_tones(
    audio: Audio, span: Span, *, mode: Mode = "auto", frequency_hz: Frequencies = None
) -> Block:
    """Find whistles, motor tones and line whine: tones that outlast pauses and changes of key.

    Args:
        mode: `auto`, `off`, or `force` to take every tone that lasts and holds its level, a drone
            too.
        frequency_hz: The tone's frequency to within 0.5 %, or a list of them. Then those are taken,
            and no others.
    """
    highest_hz = np.max(frequency_hz or 0)
    if highest_hz > _HIGHEST * audio.rate:
        raise InputError(f"a recording at {audio.rate} Hz cannot hold a tone of {highest_hz:g} Hz")
    if mode == "off":
        return Block(span.start, np.zeros(0, LINE))
    return measure_block(audio, span.start)
