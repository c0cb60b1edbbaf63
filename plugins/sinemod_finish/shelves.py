"""Plain tone controls."""

from typing import Annotated

from pydantic import Field

from sinemod import Audio, dsp, stage

Shelf = Annotated[float, Field(ge=-24, le=24)]
# Where a shelf has half of its gain.
_BASS_HZ = 200.0
_TREBLE_HZ = 3000.0


@stage(context_s=lambda treble_db, bass_db: 0.2 if treble_db or bass_db else 0.0, repairs=())
def shelves(audio: Audio, *, treble_db: Shelf = 0.0, bass_db: Shelf = 0.0) -> Audio:
    """Turn the treble and the bass up or down, with Butterworth shelves of the second order.

    Args:
        treble_db: The change well above 3 kHz.
        bass_db: The change well below 200 Hz.
    """
    sections = []
    if bass_db:
        root = 10 ** (bass_db / 80)
        sections.append(
            dsp.bilinear(_butterworth(root), _butterworth(1 / root), _BASS_HZ, audio.rate)
        )
    if treble_db:
        root = 10 ** (treble_db / 80)
        corner_hz = min(_TREBLE_HZ, audio.rate / 3)
        sections.append(
            dsp.bilinear(
                _butterworth(root)[::-1], _butterworth(1 / root)[::-1], corner_hz, audio.rate
            )
        )
    return audio.with_samples(dsp.sosfilt(sections, audio.samples)) if sections else audio


def _butterworth(corner: float) -> tuple[float, float, float]:
    return 1.0, 2**0.5 * corner, corner**2
