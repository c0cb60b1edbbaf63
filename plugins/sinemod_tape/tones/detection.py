"""Finds the steady tones that are no part of the programme.

A tone must be there in every part of a long stretch, at one level and one frequency. A drone can be
too, so the tone must also do what music does not: go on through a pause or through a change of key,
or lie above every note.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from sinemod import Audio, Fault, Faults, InputError, Search, Span, dsp, survey
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED, Mode

PIECE_S = 4.0
FADE_S = 1.0
"""A tone is subtracted in such pieces of the recording, which overlap by the fade."""
_WINDOW_S = 0.7  # longer than most notes, whose lines it therefore widens
_LOWEST_HZ = 16.0  # what is lower is not heard
_WAVER = 0.001  # of the frequency: a tone that was recorded on tape moves this far with the wow
# From block to block.
_SAME_HZ = 1.5
_SAME_SHARE = 0.003
_SAME_DB = 2.0  # from its first block
_NAMED_SHARE = 0.005  # by which the user may miss a frequency
# Of the recording, or 90 s.
_LASTING_SHARE = 0.75
_LASTING_BLOCKS = 9
_STEADY_DB = 1.5  # from the level in the quietest quarter of the frames to that in the usual one
_PAUSE_DB = 18.0  # how far the other sound falls in a pause
_ABOVE_NOTES_HZ = 6000.0  # no instrument has a fundamental here
_WHINE_HZ = 15_000.0  # lower, a cymbal's mode can ring through a short recording
_FEW = 3  # lines: more than this, above the notes or among them, may be an instrument's
_LONGEST_CHORD_BLOCKS = 3  # a recording shorter than this can be all one chord
# Semitones from a note at A440: such a tone, this low, must give both signs.
_IN_TUNE = 0.2
_DRONES_HZ = 600.0
_CHROMA_HZ = (100.0, 2000.0)  # in which pitch classes are measured
# The rate of its packets, which lies between two notes, and as a share of that.
_USB_HZ = 1000.0
_CLOCK_ERROR = 5e-4
_HIGHEST = 0.49  # of the sample rate, for a tone
# A line in one block. `fall_db` is how far the other sound falls while the line holds.
_LINE = np.dtype([("hz", float), ("level_db", float), ("variation_db", float), ("fall_db", float)])

Frequencies = (
    Annotated[float, Field(ge=10, le=100_000)]
    | list[Annotated[float, Field(ge=10, le=100_000)]]
    | None
)


class Tone(NamedTuple):
    hz: Array
    """In each block of the recording, or 0 where it does not sound."""
    level_db: float
    """In dBFS."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tones(Faults):
    """A row has its `Tone` as its detail."""

    starts: Array
    """The first sample of each block."""
    lines: tuple[Array, ...] = ()
    """The `_LINE` records of each block."""

    def marked(self, row: Fault, rate: int) -> Tone | None:
        """Return the tone that the user asks for. With no frequency named, it is the line that lasts longest there."""
        first, last = np.searchsorted(
            self.starts[1:], (row.start_s * rate, row.end_s * rate), side="right"
        )
        lines = np.concatenate([np.zeros(0, _LINE), *self.lines[first : last + 1]])
        hz = row.frequency_hz
        if not hz:
            lines = lines[
                [
                    not any(_is_near(other.frequency_hz, own) for other in self.rows)
                    for own in lines["hz"]
                ]
            ]
            ranks = [
                (np.sum(_is_near(lines["hz"], line["hz"])), line["level_db"]) for line in lines
            ]
            hz = lines["hz"][ranks.index(max(ranks))] if ranks else 0
        if not _LOWEST_HZ <= hz < _HIGHEST * rate:
            return None
        tone = _nearest(self.lines[first : last + 1], hz)
        return Tone(np.full(len(self.starts), tone.hz[0] if len(tone.hz) else hz), tone.level_db)


class _Block(NamedTuple):
    start: int
    lines: Array
    level_db: float = -200.0
    chroma: Array = np.zeros(12)


def _combine(
    blocks: Sequence[_Block], span: Span, *, mode: Mode = "auto", frequency_hz: Frequencies = None
) -> Tones:
    blocks = list(blocks)  # each is looked at many times, and they come from a file
    starts = np.array([block.start for block in blocks])
    named = np.atleast_1d(frequency_hz or [])
    search = Search(
        "tone",
        mode,
        noun="steady tones",
        in_part="but only where it held that pitch, which is part of what you marked",
    )
    if mode == "off":
        return Tones(searches=[search], starts=starts)
    level_db = np.median([block.level_db for block in blocks])
    found: list[Tone] = []
    left: list[Tone] = []
    steady = [] if len(named) else _steady(blocks)
    hz = np.array([np.median(lines["hz"]) for _, lines in steady])
    own_db = np.array([np.median(lines["level_db"]) for _, lines in steady])
    paused = np.array([lines["fall_db"].max() > _PAUSE_DB for _, lines in steady], bool)
    rekeyed = np.array([_changes_key([blocks[i] for i in at], hz) for at, _ in steady], bool)
    foreign = _foreign(hz, own_db - level_db, paused, rekeyed, len(blocks)) | (mode == "force")
    index = np.arange(len(blocks))
    for (at, lines), tone_db, taken in zip(steady, own_db, foreign, strict=True):
        # It may be switched in the blocks beside its own.
        sounding = (index >= at[0] - 1) & (index <= at[-1] + 1)
        if tone_db > level_db - 45:  # a fainter tone is not heard
            (found if taken else left).append(
                Tone(np.interp(index, at, lines["hz"]) * sounding, tone_db)
            )
    for tone in (_nearest([block.lines for block in blocks], hz) for hz in named):
        if all(
            abs(tone.hz[0] - other.hz[0]) > max(_SAME_HZ, _SAME_SHARE * tone.hz[0])
            for other in found
        ):
            found.append(tone)
    # In a recording of one block, any held note would be suspected.
    faults = [_as_fault(tone, 1.0, starts, span) for tone in found]
    faults += [_as_fault(tone, SUSPECTED, starts, span) for tone in left if len(blocks) > 1]
    if heard_rows := [row for row in faults if np.isfinite(row.size_db)]:
        loudest = max(heard_rows, key=lambda row: (row.confidence, row.size_db))
        search = replace(
            search, figures={"frequency_hz": loudest.frequency_hz, "level_db": loudest.size_db}
        )
    if unheard := [f"{row.frequency_hz:.0f}" for row in faults if row not in heard_rows]:
        search = replace(search, remark=f"No line shows at {' or '.join(unheard)} Hz.")
    return Tones(faults, [search], starts=starts, lines=tuple(block.lines for block in blocks))


def _as_fault(tone: Tone, confidence: float, starts: Array, span: Span) -> Fault:
    edges_s = np.r_[starts, span.length] / span.rate
    (first, last) = np.flatnonzero(tone.hz)[[0, -1]]
    ends_s = edges_s[first] - (PIECE_S + FADE_S) / 2, edges_s[last + 1] + (PIECE_S + FADE_S) / 2
    size_db = tone.level_db if np.isfinite(tone.level_db) else np.nan
    usual_hz = round(float(np.median(tone.hz[tone.hz > 0])), 1)
    return Fault("tone", *ends_s, 0, size_db, confidence, usual_hz, tone)


def _foreign(
    hz: Array, over_programme_db: Array, paused: Array, rekeyed: Array, blocks: int
) -> Array:
    """Tell which of the steady lines are no part of the music."""
    high = hz > _ABOVE_NOTES_HZ
    is_note = np.abs((dsp.hz_to_midi(hz) + 0.5) % 1 - 0.5) < _IN_TUNE
    share_of_power = np.sum(10 ** (over_programme_db / 10))
    machine = paused & (share_of_power < 0.25) & (blocks >= _LONGEST_CHORD_BLOCKS)
    foreign = np.where(is_note & (hz < _DRONES_HZ), paused & rekeyed, paused | rekeyed)
    # A machine, if it lies under the programme and shows in its pauses; or else a held chord.
    if np.sum(~high) > _FEW:
        foreign &= machine
    number, miss = dsp.nearest_harmonic(
        hz[:, None], hz[~foreign & ~high], resolution_hz=_SAME_HZ, error=_WAVER
    )
    of_a_drone = ((np.abs(miss) < 1) & (number < 32)).any(axis=1)  # its harmonics are left with it
    beyond_cymbals = (hz > _WHINE_HZ) | (blocks >= _LONGEST_CHORD_BLOCKS)
    whine = machine | ((high.sum() <= _FEW) & (paused | beyond_cymbals))
    usb = (hz > _USB_HZ / 2) & (np.abs(hz - _USB_HZ * np.rint(hz / _USB_HZ)) < _CLOCK_ERROR * hz)
    return (np.where(high, whine, foreign) & ~of_a_drone) | (usb & (usb.sum() >= _FEW))


@survey(_combine)
def find_tones(
    audio: Audio, span: Span, *, mode: Mode = "auto", frequency_hz: Frequencies = None
) -> _Block:
    """Find whistles, motor tones and line whine: tones that go on through pauses and changes of key.

    Args:
        mode: `auto`, `off`, or `force` to take every tone that lasts and holds its level, a drone
            too.
        frequency_hz: The tone's frequency to within 0.5 %, or a list of them. Then those are taken,
            and no others.
    """
    if np.max(frequency_hz or 0) > _HIGHEST * audio.rate:
        raise InputError(
            f"a recording at {audio.rate} Hz cannot hold a tone of {np.max(frequency_hz or 0):g} Hz"
        )
    size = dsp.fast_size(_WINDOW_S * audio.rate)
    if mode == "off" or len(audio.samples) < 3 * size:
        return _Block(span.start, np.zeros(0, _LINE))
    centres = range(size // 2, len(audio.samples) - size // 2 + 1, size)
    # So that a line's bins, with a Hann window, add up to its power.
    scale = np.sqrt(16 / 3 / audio.channels) / size
    batches = dsp.spectra(audio.samples, dsp.hann(size) * scale, centres, size)
    power = np.concatenate([dsp.power(batch).sum(axis=1) for batch in batches]) + np.float32(
        dsp.SILENT
    )
    bin_hz = audio.rate / size
    quiet = np.sort(power, axis=0)[: (len(power) + 1) // 2].mean(axis=0)

    rows = []
    others = power.copy()
    for bins, around in _lines(quiet, bin_hz):
        own = np.maximum(power[:, bins].sum(axis=1), dsp.SILENT)
        # Below this it has not begun, or has ended.
        sounding = np.flatnonzero(own > np.median(own) / 4)
        low, usual = np.quantile(own[sounding[0] : sounding[-1] + 1], (0.2, 0.5))
        hz = (
            np.average(
                np.arange(bins.start, bins.stop), weights=np.maximum(quiet[bins] - around, dsp.TINY)
            )
            * bin_hz
        )
        variation_db = 10 * np.log10(usual / low)
        rows.append((hz, 10 * np.log10(low), variation_db, 10 * np.log10(own)))
        if variation_db <= _STEADY_DB:
            others[:, bins] = 0
    rest = others.sum(axis=1) + dsp.SILENT
    fall_db = 10 * np.log10(np.quantile(rest, 0.75) / rest)
    lines = [
        (hz, level_db, variation_db, fall_db[np.abs(own_db - level_db) < _SAME_DB].max(initial=0))
        for hz, level_db, variation_db, own_db in rows
    ]
    level_db = float(10 * np.log10(power.sum(axis=1).mean()))
    return _Block(span.start, np.array(lines, _LINE), level_db, _chroma(power, bin_hz))


def _lines(quiet: Array, bin_hz: float) -> list[tuple[slice, float]]:
    """Return the bins of each line in a spectrum, highest first, and the power around it."""
    # The median of 85 Hz.
    around = np.exp(dsp.running_median(np.log(quiet[::4]), 15)).repeat(4)[: len(quiet)]
    tops = np.flatnonzero(dsp.smooth(quiet, 3) / around > 10)
    lines: list[tuple[slice, float]] = []
    taken = np.zeros(len(quiet), bool)
    for top in tops[np.argsort(-quiet[tops])].tolist():
        reach = 2 + round(_WAVER * top)
        bins = slice(max(top - reach, 0), min(top + reach + 1, len(quiet)))
        if top * bin_hz > _LOWEST_HZ and not taken[bins].any() and len(lines) < 40:
            lines.append((bins, float(around[top])))
            taken[bins] = True
    return lines


def _chroma(power: Array, bin_hz: float) -> Array:
    bins = np.arange(
        round(_CHROMA_HZ[0] / bin_hz), min(round(_CHROMA_HZ[1] / bin_hz), power.shape[1])
    )
    return np.bincount(_pitch_class(bins * bin_hz), power[:, bins].mean(axis=0), 12) ** 0.5


def _pitch_class(hz: Array) -> Array:
    return np.rint(dsp.hz_to_midi(hz)).astype(int) % 12


def _changes_key(blocks: Sequence[_Block], steady_hz: Array) -> bool:
    """Tell whether any two thirds of the stretch favour opposite pitch classes, of those with no steady line."""
    free = np.setdiff1d(np.arange(12), _pitch_class(steady_hz[steady_hz < _CHROMA_HZ[1]]))
    if len(blocks) < 2 or len(free) < 6:  # too few pitch classes to tell a key by
        return False
    parts = np.array_split([block.chroma[free] for block in blocks], min(3, len(blocks)))
    thirds = np.array([part.mean(axis=0) for part in parts])
    thirds -= thirds.mean(axis=1, keepdims=True)
    thirds /= np.linalg.norm(thirds, axis=1, keepdims=True) + dsp.SILENT
    return bool((thirds @ thirds.T).min() < -0.1)  # a negative correlation


def _steady(blocks: Sequence[_Block]) -> list[tuple[list[int], Array]]:
    """Follow each line that keeps its frequency and level. Return the blocks that have it, and its record in each."""
    followed: list[dict[int, Array]] = []
    live: list[dict[int, Array]] = []
    for index, block in enumerate(blocks):
        live = [rows for rows in live if index - max(rows) <= 3]  # a tone may be hidden for so long
        for line in block.lines:
            same = (
                rows
                for rows in live
                if index not in rows and _is_same(rows[max(rows)], line, rows[min(rows)])
            )
            if (rows := next(same, None)) is None:
                live.append(rows := {})
                followed.append(rows)
            rows[index] = line
    enough = min(_LASTING_SHARE * len(blocks), _LASTING_BLOCKS)
    lasting = [
        (list(rows), np.array(list(rows.values()), _LINE))
        for rows in followed
        if len(rows) >= enough
    ]
    return [(at, lines) for at, lines in lasting if np.median(lines["variation_db"]) < _STEADY_DB]


def _is_same(last: Array, line: Array, first: Array) -> bool:
    same_hz = abs(line["hz"] - last["hz"]) < max(_SAME_HZ, _SAME_SHARE * line["hz"])
    return bool(same_hz and abs(line["level_db"] - first["level_db"]) < _SAME_DB)


def _is_near(hz: Array | float, named_hz: float) -> Array:
    return np.abs(hz - named_hz) < max(_SAME_HZ, _NAMED_SHARE * named_hz)


def _nearest(blocks: Sequence[Array], hz: float) -> Tone:
    """Return a tone that the user has named, at the frequency of the loudest line near it, if there is one."""
    near = [lines[_is_near(lines["hz"], hz)] for lines in blocks]
    loudest = np.array([lines[lines["level_db"].argmax()] for lines in near if len(lines)], _LINE)
    if not len(loudest):
        return Tone(np.full(len(blocks), hz), -np.inf)
    return Tone(
        np.full(len(blocks), np.median(loudest["hz"])), float(np.median(loudest["level_db"]))
    )
