"""The stem's sound, from a file or from another stage."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, stage
from sinemod_music.stems.matching import StemFile


@dataclass(frozen=True, eq=False)
class Stem:
    """A rough estimate of the voice, on the samples and the channels of the recording."""

    sound: Audio | None = None
    """None for a stem that guides nothing."""
    top_hz: float = np.inf
    """Above this the stem holds nothing, whatever the voice does."""


@stage
def stem(
    audio: Audio,
    file: StemFile | None = None,
    sound: Audio | None = None,
    *,
    top_hz: Annotated[float, Field(ge=1000)] | None = None,
) -> Stem:
    """Take a rough estimate of the voice as evidence.

    The estimate is a `file` that was matched, or the `sound` of a separating stage.

    Args:
        top_hz: The highest frequency that the separator sees. That of a file is measured.
    """
    if sound is None and file and file.file:
        return Stem(file.beside(audio), top_hz or file.top_hz)
    return Stem(sound, top_hz or np.inf)
