"""Measures how the samples of one channel pile up at their highest level.

An undamaged waveform reaches its extreme once, and passes through it. A clipped one piles up there:
many separate tops lie on the one level, and far fewer samples lie in a like range just under it.
Noise, resampling or a coder blurs flat tops, but leaves a peak in the histogram of the samples.

The limits on ratios were set by trial.
"""

from typing import Any, NamedTuple

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

FAINTEST = 0.003
"""The lowest ceiling, as a share of full scale, that can be told from rounding."""
FEWEST_TOPS = 3
"""The flat tops that prove a ceiling in a block."""
_TOP_SAMPLES = 3  # in a flat top, at least: a test tone's crests can each have two alike

# A sample is on the ceiling within this share of it, plus a 16-bit step's dither.
_FLAT = 0.002
_DITHER = 1.5 / 2**15
_UNDER = 20  # the range under the ceiling that it is compared with, in such tolerances
_CLEARLY_FLAT = 3  # samples on the ceiling over those under it, from which no blur is sought
_COMPARED_PEAKS = 100  # of the highest chunks, among which the level is sought
_CLICK_PEAKS = 10  # fewer than this many of the highest chunks may be clicks

_BINS = 400  # of the histogram in which blurred tops are sought, up to the highest peaks
_WIDTHS = (2, 4, 8, 16, 32)  # that a pile in it may have, in bins
_LOWEST = 0.7  # of those peaks: a resampler's ringing overshoots no further
_BLURRED_GAIN = 1.2  # times the samples of the flat pile, that a blurred one needs to replace it


class Pile(NamedTuple):
    """The highest level that one sign of one channel keeps reaching in a block.

    The fields are numbers, or else arrays shaped (blocks, channels, signs) for a whole recording.
    """

    level: Any = 0.0
    margin: Any = 0.0
    """How far under the level a sample still counts as on it."""
    on: Any = 0
    """How many samples lie on the level."""
    under: Any = 0
    """How many lie just under it. 0 if the tops are blurred."""
    tops: Any = 0
    """How many flat tops those on it make. 0 if the tops are blurred."""
    height: Any = 0.0
    """For blurred tops, the samples on it over those in as wide a range under it plus chance.

    It is 0 if the tops are not blurred.
    """


def measure_pile(samples: Array, sign: int, chunk_peaks: Array) -> Pile:
    """Measure the pile at the positive (`sign` 1) or negative (-1) extreme of a float32 channel.

    `chunk_peaks` are the highest values of `sign * samples` in each chunk of a few hundred.
    """
    level = _most_shared_level(chunk_peaks)
    margin = _FLAT * level + _DITHER
    on, under, tops = _count_near(samples, sign, level, margin)
    flat = Pile(level, margin, on, under, tops)
    if level < FAINTEST or (tops >= FEWEST_TOPS and on > _CLEARLY_FLAT * under):
        return flat
    highest_but_clicks = np.sort(chunk_peaks)[-_CLICK_PEAKS:][0]
    blurred = _blurred_pile(samples, sign, max(highest_but_clicks, level))
    if blurred.height < 1 or blurred.on < _BLURRED_GAIN * flat.on:
        return flat
    return blurred


def _most_shared_level(chunk_peaks: Array) -> float:
    """Return the level that most of the highest peaks share. Clicks may lie above it."""
    levels = np.sort(chunk_peaks)[-_COMPARED_PEAKS:].astype(float)
    lower_edges = (1 - _FLAT) * levels - _DITHER
    sharing = np.searchsorted(levels, levels, side="right") - np.searchsorted(levels, lower_edges)
    return float(levels[::-1][sharing[::-1].argmax()])  # reversed, so that the highest wins a tie


def _blurred_pile(samples: Array, sign: int, highest: float) -> Pile:
    """Find the clearest peak in the histogram of `sign * samples`, near or below `highest`."""
    counts = np.zeros(_BINS + 1, np.int64)
    _fill_histogram(samples, float(sign * _BINS / highest), counts)
    count_below = np.r_[0, np.cumsum(counts)]
    piles = [_clearest_peak(count_below, width, highest / _BINS) for width in _WIDTHS]
    pile = max(piles, key=lambda pile: pile.height)
    if pile.height > 1:
        lengths = np.diff(dsp.true_runs(sign * samples > pile.level - pile.margin))
        if lengths.std() < lengths.mean() / 3:  # all tops are alike, so it is a held note
            return pile._replace(height=0.0)
    return pile


def _clearest_peak(count_below: Array, width: int, bin_size: float) -> Pile:
    """Find the clearest peak of `width` bins, from the count of samples below each bin."""
    edges = np.arange(round(_LOWEST * _BINS), _BINS + 2)  # the upper edges that a peak may have

    def count(nearest: int, furthest: int) -> Array:
        """Count the samples between so many widths under each edge."""
        return count_below[edges - nearest * width] - count_below[edges - furthest * width]

    on = count(0, 1)
    under = np.maximum(count(1, 2), count(1, 4) / 3)
    # Chance is allowed for as three standard deviations of a count, and a few samples more.
    heights = on / (under + 3 * np.sqrt(on) + 10)
    # The crests of a steady tone pile up too, but its histogram rises all the way to them.
    near = count(2, 5)
    far = count(5, 8)
    heights[near >= 1.15 * far + 3 * np.sqrt(far)] = 0

    best = heights.argmax()
    # A sample of a top that were missed would hold its neighbours down, so the margin takes in the
    # peak's skirts.
    return Pile(
        level=(edges[best] - width / 2) * bin_size,
        margin=width * bin_size,
        on=on[best],
        height=heights[best],
    )


@dsp.loop
def _fill_histogram(samples: Array, scale: float, counts: Array) -> None:
    """Count each sample in the bin `scale * sample`. The lowest bins are not needed."""
    for n in range(len(samples)):
        place = samples[n] * np.float32(scale)
        if _BINS / 20 < place < len(counts):
            counts[int(place)] += 1


@dsp.loop
def _count_near(samples: Array, sign: int, level: float, margin: float) -> tuple[int, int, int]:
    """Count the samples on a level, those just under it, and the flat tops of those on it."""
    on = 0
    on_or_under = 0
    tops = 0
    top_length = 0
    flip = np.float32(sign)
    lowest_on = np.float32(level - margin)
    lowest_under = np.float32(level - (1 + _UNDER) * margin)
    for n in range(len(samples)):
        if lowest_under <= flip * samples[n] <= level:
            on_or_under += 1
            if flip * samples[n] >= lowest_on:
                on += 1
                continues_top = n > 0 and flip * samples[n - 1] >= lowest_on
                top_length = top_length + 1 if continues_top else 1
                if top_length == _TOP_SAMPLES:
                    tops += 1
    return on, on_or_under - on, tops
