"""Decodes a tape that was recorded with noise reduction, and played without."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from sinemod import Audio, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.playback import sliding_band
from sinemod_tape.playback.equalisation import Mismatch

_METER_S = 0.3  # in which a VU meter rises
# A recording is set to peak at 0 VU, and the meters of decks mark the reference level at +3.
_ABOVE_METER_DB = 3.0
_FAINTEST_DB = -60.0  # the lowest reference level, in dBFS


def _none_as_off(value: Any) -> Any:
    return "off" if value in (None, False, "none") else value


System = Annotated[Literal["off", "dolby-b"], BeforeValidator(_none_as_off)]
Level = Annotated[float, Field(ge=_FAINTEST_DB, le=12)] | Literal["auto"]


@dataclass(frozen=True)
class Encoding:
    """How a tape was recorded."""

    system: str
    level_db: float
    """The peak of a sine at the reference level, in dBFS."""
    estimated: bool
    """Whether that level was measured, and not set by the user."""
    standards: Mismatch

    def describe(self) -> str:
        """Say what was done to the playback, for the findings."""
        sentences = []
        if self.standards:
            recorded, played = self.standards
            sentences.append(
                f"Corrected the tone of a tape that was recorded for {recorded.name} and played "
                f"with {played.name}."
            )
        if self.system != "off":
            sentences.append(
                "Decoded the tape's Dolby B, with its reference level at "
                f"{self.level_db:z.0f} dBFS."
            )
            if self.estimated:
                sentences.append(
                    "That level is an estimate from the loudest passages. "
                    "If the result is dull, set decode_level_db lower, and if it is bright, higher."
                )
        elif not self.estimated:
            sentences.append("Decoded nothing: decode_level_db counts only with decode=dolby-b.")
        return " ".join(sentences)


def _combine(
    blocks: Sequence[Array],
    *,
    system: System = "dolby-b",
    level_db: Level = "auto",
    standards: Mismatch = None,
) -> Encoding:
    """Settle the reference level, from the user's or else from the blocks' meter readings."""
    if level_db != "auto":
        return Encoding(system, level_db, estimated=False, standards=standards)
    powers = np.concatenate([*blocks, [dsp.SILENT]])
    loudest_power = np.quantile(powers, 0.99)  # not the maximum, which may be a thump
    sine_peak_db = 10 * np.log10(2 * loudest_power + dsp.SILENT)
    reference_db = max(round(sine_peak_db + _ABOVE_METER_DB), _FAINTEST_DB)
    return Encoding(system, reference_db, estimated=True, standards=standards)


@survey(_combine)
def measure_encoding(
    audio: Audio, *, system: System = "dolby-b", level_db: Level = "auto"
) -> Array:
    """Find where the reference level of the tape's noise reduction lies in the file.

    Args:
        system: What the tape was recorded with: `dolby-b`, or `off` if the deck has decoded it or
            it has none.
        level_db: The peak of a sine at the reference level, in dBFS. `auto` takes it as 3 dB above
            the loudest passages, as a VU meter reads them.
        standards: The same as `playback_eq` is given, so that the finding can name them.
    """
    if system == "off" or level_db != "auto" or not len(audio.samples):
        return np.zeros(0)
    # Each reading is the power of the loudest channel, over the time in which a meter rises.
    readings = max(round(len(audio.samples) / audio.rate / _METER_S), 1)
    moments = np.array_split(audio.samples, readings)
    return np.array([np.ascontiguousarray(moment.T).var(axis=1).max() for moment in moments])


@stage(context_s=lambda system: 0.0 if system == "off" else sliding_band.SETTLING_S, repairs=())
def decode(audio: Audio, encoding: Encoding, *, system: System = "dolby-b") -> Audio:
    """Undo the tape's noise reduction.

    That turns quiet treble down by up to 10 dB, and the hiss with it.

    Args:
        system: What the tape was recorded with: `dolby-b`, or `off` to decode nothing.
    """
    if system == "off":
        return audio
    reference = 10 ** (encoding.level_db / 20)
    decoded = sliding_band.compand(audio.samples, audio.rate, reference, decoding=True)
    return audio.with_samples(decoded)
