"""An example plugin: finds whistles, such as a television's line tone or acoustic feedback."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Partials, Stage, hookimpl, stage


@stage(context_s=lambda min_duration_s: min_duration_s + 0.1)
def whistles(
    partials: Partials,
    *,
    above_hz: Annotated[float, Field(ge=0)] = 5000.0,
    min_duration_s: Annotated[float, Field(gt=0, le=10)] = 1.0,
) -> Partials:
    """Keep only the high partials that last long.

    Args:
        above_hz: The lowest frequency of a whistle.
        min_duration_s: Shorter partials are taken for music.
    """
    high = partials.take(partials.frequency_hz > above_hz)
    _, track, frames = np.unique(high.track, return_inverse=True, return_counts=True)
    return high.take(frames[track] * partials.grid.hop_s >= min_duration_s)


@hookimpl
def sinemod_stages() -> list[Stage]:
    return [whistles]


@hookimpl
def sinemod_recipes() -> list[Path]:
    return [Path(__file__).with_name("dewhistle.yaml")]
