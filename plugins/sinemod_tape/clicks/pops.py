"""Loud pops, too long to be clicks, and the thumps that ring on after pops and large clicks.

A drum is as sudden and as loud. But it dies away slowly, it comes again, and it is seldom alone in
a held chord.

Time is counted in cells of about 1 ms (`cell_samples`). The limits on ratios were set by trial.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array
from sinemod_tape import ripple
from sinemod_tape.clicks.interpolation import peak_db
from sinemod_tape.clicks.thumps import Thump, find_thump
from sinemod_tape.clicks.whitening import cell_samples

# A shorter burst is a click, and a longer one a drum.
_SHORTEST_CELLS = 2
_LONGEST_CELLS = 34
# The treble's power over its usual level: where a pop ends, and the least mean that it has.
_EDGE = 10.0
_HEIGHT = 100.0
_QUIETEST = 1e-10  # a power of the treble, at about the rounding of 16 bits
# Between these distances after a pop, the treble's power must be back under so many times what it
# was before.
_SETTLING_CELLS = 4
_WAKE_CELLS = 40
_MOST_WAKE = 3
# No other burst this near may have this share of a pop's power. A 78 turns once in 770 ms.
_RIVALS_CELLS = 450
_RIVAL_SHARE = 0.05
# A pop's peak is this many times the RMS of the second around it, less the 100 ms that its thump
# would raise.
_LEAST_CREST = 4
_SURROUNDING_CELLS = 500
_RAISED_CELLS = 100
# A click's thump has, in its loud part, this many times the power of the programme's loud bass.
_THUMP_CELLS = 51
_OVER_LOUD_BASS = 4
# The sounds on the two sides of a pop are compared in this band. They must be within this ratio of
# power, and their partials must correlate so well, unless they have under this share of its power.
_COMPARED_HZ = (200, 4000)
_MOST_STEP = 4
_LEAST_LIKENESS = 0.5
_PAUSE_SHARE = 1e-3
_HANN_MEAN_SQUARE = 3 / 8


class Pop(NamedTuple):
    """What is needed to remove a pop, or the thump of a click."""

    start: int
    stop: int
    """Both count samples from the start of the recording."""
    column: int
    thump: Thump | None
    fill: bool
    """False for a click, which is filled with the other clicks and is here for its thump."""
    size_db: float = np.nan


class _Cells(NamedTuple):
    """One channel, cut into cells. The measures have a value for each cell."""

    samples: Array
    """Shaped (cells, samples in a cell)."""
    treble: Array
    """The power of the first difference."""
    power: Array
    mean: Array

    @property
    def size(self) -> int:
        return self.samples.shape[1]


def find_pops(audio: Audio, clicks: Array, *, force: bool) -> list[Pop]:
    """Find the pops, and the clicks that have a thump, in order of their starts.

    Args:
        clicks: The likely clicks, shaped (clicks, 3): start and stop in the audio, and column.
        force: Whether to take a pop even if it has rivals, or the sound changes across it.
    """
    pops = []
    for column in range(audio.channels):
        samples = np.ascontiguousarray(audio.samples[:, column], np.float32)
        cells = _cut_into_cells(samples, cell_samples(audio.rate))
        bursts = _pop_like_bursts(samples, cells, audio.rate, force=force)
        for start, stop in bursts:
            if _is_loud(cells, start, stop):
                thump = find_thump(samples, start, stop, audio.rate)
                place = (audio.start + start, audio.start + stop, column)
                pops.append(Pop(*place, thump, fill=True, size_db=peak_db(samples, start, stop)))

        for start, stop, click_column in clicks.tolist():
            if click_column != column or _overlaps_any(start, stop, bursts):
                continue
            if not _is_loud(cells, start, stop) or not _has_rare_bass(cells, stop):
                continue
            if thump := find_thump(samples, start, stop, audio.rate):
                place = (audio.start + start, audio.start + stop, column)
                pops.append(Pop(*place, thump, fill=False, size_db=thump.peak_db))
    return sorted(pops, key=lambda pop: pop.start)


def _cut_into_cells(samples: Array, cell: int) -> _Cells:
    """Measure each whole cell of `cell` samples in one float32 channel."""
    slopes = np.diff(samples)
    length = len(slopes) // cell * cell
    sample_cells = samples[:length].reshape(-1, cell)
    slope_cells = slopes[:length].reshape(-1, cell)
    return _Cells(
        samples=sample_cells,
        treble=np.vecdot(slope_cells, slope_cells) / cell,
        power=np.vecdot(sample_cells, sample_cells) / cell,
        mean=sample_cells @ np.full(cell, 1 / cell, np.float32),
    )


def _overlaps_any(start: int, stop: int, bursts: list[tuple[int, int]]) -> bool:
    return any(start < burst_stop and burst_start < stop for burst_start, burst_stop in bursts)


def _pop_like_bursts(
    samples: Array, cells: _Cells, rate: int, *, force: bool
) -> list[tuple[int, int]]:
    """Return the start and stop, in samples, of each abrupt burst that is not like a drum's."""
    bursts = []
    for first, last in _abrupt_bursts(cells.treble):
        start = first * cells.size
        stop = last * cells.size
        if force or (
            _is_lone(cells.treble, first, last) and _sound_goes_on(samples, start, stop, rate)
        ):
            bursts.append((start, stop))
    return bursts


def _abrupt_bursts(treble: Array) -> list[tuple[int, int]]:
    """Find the runs of cells whose treble is far above its usual level, and then back at once."""
    usual = dsp.running_median(treble, 9, stride=10) + _QUIETEST  # over 80 cells
    if not (treble > _HEIGHT * usual).any():
        return []
    # Smoothing closes a burst's gaps, and adds a cell at each end.
    is_raised = dsp.smooth(treble > _EDGE * usual, 3) > 0
    bursts = []
    for first, last in dsp.true_runs(is_raised).tolist():
        has_both_sides = first > _WAKE_CELLS and last < len(treble) - _WAKE_CELLS
        length = last - first - 2
        if has_both_sides and _SHORTEST_CELLS <= length <= _LONGEST_CELLS:
            before = treble[first - _WAKE_CELLS : first].mean() + _QUIETEST
            after = treble[last + _SETTLING_CELLS : last + _WAKE_CELLS].mean()
            if treble[first:last].mean() > _HEIGHT * before and after < _MOST_WAKE * before:
                bursts.append((first, last))
    return bursts


def _is_lone(treble: Array, first: int, last: int) -> bool:
    """Tell whether the burst in the cells `first:last` has no rival near it."""
    before = treble[max(first - _RIVALS_CELLS, 0) : first]
    after = treble[last : last + _RIVALS_CELLS]
    rival = dsp.smooth(np.r_[before, after], 5).max()
    return bool(rival < _RIVAL_SHARE * treble[first:last].mean())


def _is_loud(cells: _Cells, start: int, stop: int) -> bool:
    """Tell whether the burst in the samples `start:stop` is far louder than the sound around it."""
    first = start // cells.size
    last = stop // cells.size + 1
    before = cells.power[max(first - _SURROUNDING_CELLS, 0) : first]
    after = cells.power[last + _RAISED_CELLS : last + _SURROUNDING_CELLS]
    around = np.r_[before, after]
    if not len(around):
        return False
    peak = np.abs(cells.samples[first:last]).max(initial=0)
    return bool(peak > _LEAST_CREST * np.sqrt(around.mean()))


def _has_rare_bass(cells: _Cells, stop: int) -> bool:
    """Tell whether the bass after the click that ends at the sample `stop` is beyond the music's.

    Among many clicks, some fall on a kick drum.
    """
    bass = dsp.smooth(cells.mean - cells.mean.mean(), 9)  # what is below 100 Hz
    power = dsp.smooth(np.square(bass), _THUMP_CELLS)
    first = stop // cells.size + 1
    after_click = power[first : first + _THUMP_CELLS].max(initial=0)
    return bool(after_click > _OVER_LOUD_BASS * np.quantile(power, 0.95))


def _sound_goes_on(samples: Array, start: int, stop: int, rate: int) -> bool:
    """Tell whether the same partials, or a pause, lie on both sides of `samples[start:stop]`."""
    size = dsp.fast_size(ripple.WINDOW_S * rate)
    # Two frames: one that ends at the burst's start, and one that begins at its stop.
    centres = range(start - size // 2, stop + size // 2 + 1, stop - start + size)
    # Scaled so that the powers of the bins, of positive frequency only, add up to the sound's.
    window = dsp.hann(size) / np.sqrt(_HANN_MEAN_SQUARE / 2) / size
    spectra = next(dsp.spectra(samples[:, None], window, centres, size))
    low_hz, high_hz = _COMPARED_HZ
    magnitudes = np.abs(spectra[:, 0, low_hz * size // rate : high_hz * size // rate])
    powers = np.square(magnitudes).sum(axis=1) + dsp.SILENT
    if powers.max() > _MOST_STEP * powers.min():
        return False
    before, after = ripple.ripple(magnitudes)
    is_alike = before @ after > _LEAST_LIKENESS * np.linalg.norm(before) * np.linalg.norm(after)
    is_pause = powers.max() < _PAUSE_SHARE * np.mean(samples[start:stop] ** 2)
    return bool(is_alike or is_pause)
