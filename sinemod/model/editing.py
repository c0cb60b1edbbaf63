"""Moving peaks in time and frequency, with phases that keep their tracks smooth.

This is the arithmetic behind the methods that edit `Partials`. The phases must already fit the
frequencies. An edit keeps the peaks' type and further columns, and `in_order` tidies up after it.
"""

from dataclasses import replace

import numpy as np

from sinemod.dsp import Array, formant_gains
from sinemod.model.peaks import FrameGrid, Peaks
from sinemod.model.phases import Links, P, advanced_phasors


def transposed(peaks: P, links: Links, ratio: float, *, keep_formants: bool) -> P:
    """Multiply the frequencies, and each phase's advance too, so that harmonics stay in step."""
    hz = peaks.frequency_hz
    phasor = peaks.phasor
    if keep_formants and len(peaks):
        gains = formant_gains(peaks.frame, hz, peaks.amplitude, ratio)
        phasor = phasor * gains.astype(np.float32)[:, None]
    phasor = advanced_phasors(phasor, links, (ratio - 1) * links.advance(hz))
    slope_hz_s = peaks.slope_hz_s * ratio
    return replace(peaks, frequency_hz=hz * ratio, slope_hz_s=slope_hz_s, phasor=phasor)


def shifted(peaks: P, time_s: float, frequency_hz: float) -> P:
    """Add to the times and the frequencies, on a grid that has grown to hold the result.

    The levels move by whole frames, and the phases make up the rest of the time.
    """
    grid = peaks.grid
    frames = round(time_s / grid.hop_s)
    overshoot_s = frames * grid.hop_s - time_s
    hz = peaks.frequency_hz + frequency_hz
    cycles = frequency_hz * peaks.time_s + hz * overshoot_s
    phasor = peaks.phasor * np.exp(2j * np.pi * cycles).astype(np.complex64)[:, None]

    samples = frames * grid.hop
    start = min(grid.start, max(grid.start + samples, 0))
    stop = grid.stop + max(samples, 0)
    grid = replace(grid, start=start, stop=stop)
    return replace(peaks, grid=grid, frame=peaks.frame + frames, frequency_hz=hz, phasor=phasor)


def resampled(peaks: P, links: Links, grid: FrameGrid, stretch: float) -> P:
    """Put the tracks on the frames of another grid, with their times multiplied by `stretch`.

    Between two points, frequency and amplitude follow straight lines. Gaps in a track stay gaps.
    """
    new_per_old_frame = peaks.grid.hop_s * stretch / grid.hop_s
    link, frame = _frames_within_links(peaks, links, new_per_old_frame)
    before = links.rows[link]
    after = links.next_rows[link]
    fraction = frame / new_per_old_frame - peaks.frame[before]  # of the way along the link

    hz = peaks.frequency_hz
    new_hz = hz[before] + fraction * (hz[after] - hz[before])

    # Each phase runs on as far as it did, times the stretch.
    start = advanced_phasors(peaks.phasor, links, (stretch - 1) * links.advance(hz))[before]
    cycles_per_hop = (hz[before] + new_hz) / 2 * peaks.grid.hop_s + links.phase_error(hz)[link]
    cycles = stretch * fraction * cycles_per_hop
    phase = np.angle(start) + 2 * np.pi * cycles[:, None]
    share_after = fraction[:, None]
    amplitude = (1 - share_after) * np.abs(start) + share_after * np.abs(peaks.phasor[after])

    return replace(
        peaks.take(before),
        grid=grid,
        frame=frame,
        frequency_hz=new_hz,
        slope_hz_s=peaks.slope_hz_s[before] / stretch,
        phasor=(amplitude * np.exp(1j * phase)).astype(np.complex64),
    )


def _frames_within_links(
    peaks: Peaks, links: Links, new_per_old_frame: float
) -> tuple[Array, Array]:
    """List the new frames that fall within each link of one hop, from its start up to its end.

    Returns:
        For each new point, the index of its link and its frame on the new grid.
    """
    unbroken = np.flatnonzero(links.is_one_hop)
    old_frame = peaks.frame[links.rows[unbroken]]
    rounding = 1e-9  # a product that is whole may come out just above itself
    first = np.ceil(old_frame * new_per_old_frame - rounding).astype(int)
    stop = np.ceil((old_frame + 1) * new_per_old_frame - rounding).astype(int)
    counts = stop - first
    link = np.repeat(unbroken, counts)
    points_before_link = np.cumsum(counts) - counts
    frame = np.arange(len(link)) + np.repeat(first - points_before_link, counts)
    return link, frame


def in_order(peaks: P) -> P:
    """Sort the points, and drop those that have left the grid or the band that its rate holds."""
    hz = peaks.frequency_hz
    frames = peaks.grid.frames
    in_band = (hz > 0) & (hz < peaks.grid.rate / 2)
    on_grid = (peaks.frame >= frames.start) & (peaks.frame < frames.stop)
    order = np.lexsort((hz, peaks.frame))
    return peaks.take(order[(in_band & on_grid)[order]])
