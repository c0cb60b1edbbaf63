"""Plain tone controls."""

from typing import Annotated

from pydantic import Field

from sinemod import Audio, dsp, stage

Shelf = Annotated[float, Field(ge=-24, le=24)]
_Polynomial = tuple[float, float, float]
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
        numerator, denominator = _low_shelf(bass_db)
        sections.append(dsp.bilinear(numerator, denominator, _BASS_HZ, audio.rate))
    if treble_db:
        # Reversing the coefficients puts 1 / s for s, which makes a low shelf a high one.
        numerator, denominator = _low_shelf(treble_db)
        corner_hz = min(_TREBLE_HZ, audio.rate / 3)
        sections.append(dsp.bilinear(numerator[::-1], denominator[::-1], corner_hz, audio.rate))
    if not sections:
        return audio
    return audio.with_samples(dsp.sosfilt(sections, audio.samples))


def _low_shelf(gain_db: float) -> tuple[_Polynomial, _Polynomial]:
    """Return the numerator and the denominator of an analogue low shelf whose middle is at 1."""
    corner = 10 ** (gain_db / 80)  # the gain at 0 Hz is the fourth power of this
    return _butterworth(corner), _butterworth(1 / corner)


def _butterworth(corner: float) -> _Polynomial:
    """Return the Butterworth polynomial of the second order, in falling powers of s."""
    return 1.0, 2**0.5 * corner, corner**2
