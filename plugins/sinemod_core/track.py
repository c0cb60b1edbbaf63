"""Links peaks into partials."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Partials, Peaks, dsp, stage
from sinemod_core.linking import link

_SETTLE_S = 0.25  # how long the tracker takes to forget where it began


def _context_s(max_gap_ms: float, min_duration_ms: float) -> float:
    return _SETTLE_S + (max_gap_ms + min_duration_ms) / 1000


@stage(context_s=_context_s)
def track(
    peaks: Peaks,
    *,
    max_jump_bins: Annotated[float, Field(gt=0, le=10)] = 1.0,
    max_jump_percent: Annotated[float, Field(ge=0, le=20)] = 0.5,
    max_gap_ms: Annotated[float, Field(ge=0, le=1000)] = 30.0,
    min_duration_ms: Annotated[float, Field(ge=0, le=5000)] = 10.0,
) -> Partials:
    """Link peaks from frame to frame into partials.

    Each track predicts its next frequency from its slope, and the peaks are shared out so that
    their total distance from the predictions, in frequency and level, is least. Vibrato, glides and
    crossing partials therefore hold.

    Args:
        max_jump_bins: How far a peak may lie from a track's prediction, in the analysis window's
            bins.
        max_jump_percent: How much further, in percent of the frequency.
        max_gap_ms: How long a track waits for its next peak before it dies.
        min_duration_ms: Shorter tracks are left to the residual.
    """
    peaks = peaks.with_slopes()
    grid = peaks.grid
    birth = link(
        peaks.frame_bounds(),
        peaks.frequency_hz,
        slope=peaks.slope_hz_s * grid.hop_s,
        level=np.log(peaks.amplitude + dsp.SILENT),
        jump_hz=max_jump_bins * grid.rate / grid.window,
        jump_ratio=max_jump_percent / 100,
        max_gap=round(max_gap_ms / 1000 / grid.hop_s),
    )
    partials = Partials(
        grid, peaks.frame, peaks.frequency_hz, peaks.slope_hz_s, peaks.phasor, track=birth
    )
    # Rows differ from segment to segment, so the tracks get ids that do not.
    partials = replace(partials, track=partials.ids_by_birth(birth), measured_hz=peaks.frequency_hz)
    points_in_track = np.bincount(birth)[birth]
    fewest_points = min_duration_ms / 1000 / grid.hop_s
    return partials.take(np.flatnonzero(points_in_track >= fewest_points))
