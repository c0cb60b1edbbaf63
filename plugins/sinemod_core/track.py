"""Links peaks into partials."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Partials, Peaks, dsp, stage
from sinemod_core.linking import link

_SETTLE_S = 0.25  # how long the tracker takes to forget where it began


@stage(
    context_s=lambda max_gap_ms, min_duration_ms: _SETTLE_S + (max_gap_ms + min_duration_ms) / 1000
)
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
    peaks, grid = peaks.with_slopes(), peaks.grid
    slope = peaks.slope_hz_s * grid.hop_s
    level = np.log(peaks.amplitude + dsp.SILENT)
    jump_hz = max_jump_bins * grid.rate / grid.window
    gap = round(max_gap_ms / 1000 / grid.hop_s)
    birth = link(
        peaks.frame_bounds(), peaks.frequency_hz, slope, level, jump_hz, max_jump_percent / 100, gap
    )
    partials = Partials(
        grid, peaks.frame, peaks.frequency_hz, peaks.slope_hz_s, peaks.phasor, birth
    )
    partials = replace(partials, track=partials.ids_by_birth(birth), measured_hz=peaks.frequency_hz)
    points = np.bincount(birth)[birth]
    return partials.take(np.flatnonzero(points >= min_duration_ms / 1000 / grid.hop_s))
