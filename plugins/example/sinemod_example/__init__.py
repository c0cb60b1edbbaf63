"""An example plugin: finds whistles, such as a television's line tone or acoustic feedback."""

from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Partials, Stage, hookimpl, stage


# To tell how long a partial lasts, the stage must see a little more than that beyond its segment.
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
    _, track_of_point, track_frames = np.unique(high.track, return_inverse=True, return_counts=True)
    duration_s = track_frames[track_of_point] * partials.grid.hop_s
    return high.take(duration_s >= min_duration_s)


@hookimpl
def sinemod_stages() -> list[Stage]:
    return [whistles]


@hookimpl
def sinemod_recipes() -> list[Path]:
    return [Path(__file__).with_name("dewhistle.yaml")]
