"""The narrow lines in each block's spectrum, and those that stay the same from block to block."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array

LINE = np.dtype([("hz", float), ("level_db", float), ("variation_db", float), ("fall_db", float)])
"""The record of a line in one block.

`level_db` is its level in dBFS in its quieter frames, and `variation_db` how far its usual level
lies above that. `fall_db` is how far all other sound falls at some moment while the line holds.
"""
LOWEST_HZ = 16.0
"""What is lower is not heard."""
WAVER = 0.001
"""A tone that was recorded on tape moves with the wow by this share of its frequency."""
SAME_HZ = 1.5
"""Lines this close are always the same."""
CHROMA_TOP_HZ = 2000.0
"""Pitch classes are measured up to here."""

_CHROMA_BOTTOM_HZ = 100.0
_WINDOW_S = 0.7  # longer than most notes, whose lines it therefore widens
_LEAST_HEIGHT = 10  # a line's power over that of the spectrum around it
_MOST_LINES = 40  # in a block
_STEADY_DB = 1.5  # the most `variation_db` of a steady line
_SAME_SHARE = 0.003  # higher lines are the same within this share of their frequency
_SAME_DB = 2.0  # a line holds its level within this
_HIDDEN_BLOCKS = 2  # the programme may hide a tone for so long
# A line lasts if it is in this share of the recording's blocks, or in this many, which is 90 s.
_LASTING_SHARE = 0.75
_LASTING_BLOCKS = 9


class Block(NamedTuple):
    """What one block of the recording shows of its tones."""

    start: int
    """The block's first sample."""
    lines: Array
    """`LINE` records."""
    level_db: float = -200.0
    """The level of all its sound, in dBFS."""
    chroma: Array = np.zeros(12)
    """The amplitude in each pitch class, from C."""


def measure_block(audio: Audio, start: int) -> Block:
    """Find and measure the lines in the block that begins at the sample `start`."""
    size = dsp.fast_size(_WINDOW_S * audio.rate)
    if len(audio.samples) < 3 * size:
        return Block(start, np.zeros(0, LINE))
    centres = range(size // 2, len(audio.samples) - size // 2 + 1, size)
    # With this scale and a Hann window, a line's bins add up to its power.
    scale = np.sqrt(16 / 3 / audio.channels) / size
    batches = dsp.spectra(audio.samples, dsp.hann(size) * scale, centres, size)
    power = np.concatenate([dsp.power(batch).sum(axis=1) for batch in batches])
    power += np.float32(dsp.SILENT)
    bin_hz = audio.rate / size
    level_db = float(10 * np.log10(power.sum(axis=1).mean()))
    return Block(start, _line_records(power, bin_hz), level_db, _chroma(power, bin_hz))


class _Line(NamedTuple):
    """One line of a block. Its `hz`, `level_db` and `variation_db` are those of a `LINE`."""

    bins: slice
    hz: float
    level_db: float
    variation_db: float
    frame_db: Array
    """The line's level in each frame."""


def _line_records(power: Array, bin_hz: float) -> Array:
    """Return a `LINE` record for each line in some power spectra, shaped (frames, bins)."""
    # The quieter half of each bin's frames holds what lasts.
    lasting = np.sort(power, axis=0)[: (len(power) + 1) // 2].mean(axis=0)
    lines = [
        _measure_line(power, lasting, bins, background, bin_hz)
        for bins, background in _pick_lines(lasting, bin_hz)
    ]

    programme = power.copy()
    for line in lines:
        if line.variation_db <= _STEADY_DB:
            programme[:, line.bins] = 0
    programme_power = programme.sum(axis=1) + dsp.SILENT
    fall_db = 10 * np.log10(np.quantile(programme_power, 0.75) / programme_power)

    records = []
    for line in lines:
        holds = np.abs(line.frame_db - line.level_db) < _SAME_DB
        records.append((line.hz, line.level_db, line.variation_db, fall_db[holds].max(initial=0)))
    return np.array(records, LINE)


def _pick_lines(spectrum: Array, bin_hz: float) -> list[tuple[slice, float]]:
    """Return the bins of each line in a power spectrum, loudest first, and the power around it."""
    # The median over 85 Hz, from every fourth bin.
    background = np.exp(dsp.running_median(np.log(spectrum[::4]), 15)).repeat(4)[: len(spectrum)]
    tops = np.flatnonzero(dsp.smooth(spectrum, 3) / background > _LEAST_HEIGHT)
    lines: list[tuple[slice, float]] = []
    is_taken = np.zeros(len(spectrum), bool)
    for top in tops[np.argsort(-spectrum[tops])].tolist():
        reach = 2 + round(WAVER * top)  # the window's main lobe, widened by wow
        bins = slice(max(top - reach, 0), min(top + reach + 1, len(spectrum)))
        if top * bin_hz > LOWEST_HZ and not is_taken[bins].any() and len(lines) < _MOST_LINES:
            lines.append((bins, float(background[top])))
            is_taken[bins] = True
    return lines


def _measure_line(
    power: Array, lasting: Array, bins: slice, background: float, bin_hz: float
) -> _Line:
    """Measure a line's frequency on the lasting spectrum, and its level on each frame's `power`."""
    excess = np.maximum(lasting[bins] - background, dsp.TINY)
    hz = np.average(np.arange(bins.start, bins.stop), weights=excess) * bin_hz
    frame_power = np.maximum(power[:, bins].sum(axis=1), dsp.SILENT)
    # At 6 dB below its usual level, the line has not begun, or has ended.
    sounding = np.flatnonzero(frame_power > np.median(frame_power) / 4)
    low, usual = np.quantile(frame_power[sounding[0] : sounding[-1] + 1], (0.2, 0.5))
    return _Line(
        bins,
        hz,
        level_db=10 * np.log10(low),
        variation_db=10 * np.log10(usual / low),
        frame_db=10 * np.log10(frame_power),
    )


def _chroma(power: Array, bin_hz: float) -> Array:
    """Return the mean amplitude in each of the 12 pitch classes, from (frames, bins) powers."""
    stop = min(round(CHROMA_TOP_HZ / bin_hz), power.shape[1])
    bins = np.arange(round(_CHROMA_BOTTOM_HZ / bin_hz), stop)
    return np.bincount(pitch_class(bins * bin_hz), power[:, bins].mean(axis=0), 12) ** 0.5


def pitch_class(hz: Array) -> Array:
    """Return the nearest pitch class to each frequency: 0 for C, up to 11 for B."""
    return np.rint(dsp.hz_to_midi(hz)).astype(int) % 12


def tolerance_hz(hz: float) -> float:
    """Return how far a line may lie from a frequency, and still be the same line."""
    return max(SAME_HZ, _SAME_SHARE * hz)


class SteadyLine(NamedTuple):
    """A line that keeps its frequency and level through much of the recording."""

    blocks: list[int]
    """The indices of the blocks that have it."""
    records: Array
    """Its `LINE` record in each of those blocks."""


class _Chain(NamedTuple):
    """A line as far as it has been followed: the blocks that have it, and its record in each."""

    blocks: list[int]
    records: list[Array]

    def goes_on_as(self, record: Array, block: int) -> bool:
        """Tell whether a line in a later block is this one. Its frequency may drift slowly."""
        hz = float(record["hz"])
        return bool(
            self.blocks[-1] != block
            and abs(hz - self.records[-1]["hz"]) < tolerance_hz(hz)
            and abs(record["level_db"] - self.records[0]["level_db"]) < _SAME_DB
        )


def steady_lines(blocks: Sequence[Block]) -> list[SteadyLine]:
    """Follow the lines from block to block, and return those that last and hold their level."""
    chains: list[_Chain] = []
    live: list[_Chain] = []
    for index, block in enumerate(blocks):
        live = [chain for chain in live if index - chain.blocks[-1] <= _HIDDEN_BLOCKS + 1]
        for record in block.lines:
            for chain in live:
                if chain.goes_on_as(record, index):
                    chain.blocks.append(index)
                    chain.records.append(record)
                    break
            else:
                chain = _Chain([index], [record])
                live.append(chain)
                chains.append(chain)

    fewest_blocks = min(_LASTING_SHARE * len(blocks), _LASTING_BLOCKS)
    lasting = [
        SteadyLine(chain.blocks, np.array(chain.records, LINE))
        for chain in chains
        if len(chain.blocks) >= fewest_blocks
    ]
    return [line for line in lasting if np.median(line.records["variation_db"]) < _STEADY_DB]
