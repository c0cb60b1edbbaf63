"""The predominant melody: a singer's pitch, or the lead instrument's where nobody sings.

Each block is traced in up to two ways: by harmonic summation, which follows any source, and by the
trained voice model. When each contour sounds is decided afterwards, over the whole recording.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from sinemod import InputError, Partials, Peaks, Pitch, RecipeError, Span, survey
from sinemod.dsp import Array
from sinemod_music.pitch.contour import Contour, trace_lead
from sinemod_music.pitch.phrases import decide_phrases, is_sung
from sinemod_music.pitch.salience import harmonic_salience
from sinemod_music.pitch.voice_contour import VoiceContour, trace_voices
from sinemod_music.pitch.voicing import decide_voicing
from sinemod_music.stems.sound import Stem
from sinemod_music.tracks import steadied

Fundamental = Annotated[float, Field(ge=20, le=4000)]
NO_PITCH = Pitch(np.zeros(0), np.zeros(0), np.zeros(0))

# Frequencies are averaged along their tracks with this time constant. More would flatten a vibrato.
_STEADY_S = 0.01
# The least ratio of the highest pitch to the lowest, and the room that is left around a guide.
_LEAST_RANGE = 1.1

_AnyContour = TypeVar("_AnyContour", Contour, VoiceContour)


class Block(NamedTuple):
    """The contours of one block. A contour that the options make needless is None in all blocks."""

    lead: Contour | None
    """The strongest line, whatever plays it."""
    voice: VoiceContour | None
    """The lines that the voice model hears."""


def check_range(min_hz: float, max_hz: float) -> None:
    """Refuse a range of pitch that is too narrow to search."""
    if max_hz < _LEAST_RANGE * min_hz:
        raise RecipeError(f"max_hz ({max_hz:g}) must be at least 10 % above min_hz ({min_hz:g})")


def combine(
    blocks: Sequence[Block],
    guide: Pitch | None = None,
    *,
    voicing: Annotated[float, Field(ge=-10, le=10)] = 0.0,
) -> Pitch:
    """Join the blocks' contours, and decide when the melody sounds and which contour it follows."""
    lead = _joined([block.lead for block in blocks if block.lead is not None])
    voice = _joined([block.voice for block in blocks if block.voice is not None])
    if lead is None:
        assert voice is not None
        return decide_phrases(voice, _hop_s(voice.time_s), bias=voicing)
    if guide:
        return _voiced_by_guide(lead, guide)

    hop_s = _hop_s(lead.time_s)
    played = decide_voicing(lead, hop_s, bias=voicing)
    if voice is None:
        return played
    sung = decide_phrases(voice, hop_s, bias=voicing)
    in_sung_passage = is_sung(voice, hop_s)
    return Pitch(
        lead.time_s,
        frequency_hz=np.where(in_sung_passage, sung.frequency_hz, played.frequency_hz),
        confidence=np.where(in_sung_passage, sung.confidence, played.confidence),
    )


@survey(combine, context_s=1.0, check=check_range)
def melody(
    span: Span,
    partials: Partials,
    mix: Peaks | None = None,
    guide: Pitch | None = None,
    stem: Stem | None = None,
    *,
    min_hz: Fundamental = 70.0,
    max_hz: Fundamental = 1100.0,
    solo: bool = False,
    singing: bool = False,
) -> Block:
    """Follow the predominant pitch, by explaining the `partials` as its harmonics.

    It also decides when the pitch sounds. If the partials come from the `foreground`, `mix` should
    be the peaks of the recording itself. With a `guide`, the pitch is sought within a semitone of
    it, whatever the range, and sounds when it does. If the foreground was made from a `stem`, a
    voice sounds where that is a large part of the mix.

    Args:
        min_hz: The lowest pitch.
        max_hz: The highest pitch.
        solo: There is no accompaniment, so a wide leap is no reason for doubt.
        singing: Accept only a human voice. Otherwise the lead instrument is followed in passages
            where nobody sings.
        voicing: Above 0 takes more for voice, and below 0 less. Steps of 1 are moderate.
    """
    partials = partials.with_slopes()
    if mix is None:
        mix = partials
    guide = guide or NO_PITCH
    guide_hz = guide.frequency_hz[guide.frequency_hz > 0]
    if len(guide_hz):
        min_hz = guide_hz.min() / _LEAST_RANGE
        max_hz = guide_hz.max() * _LEAST_RANGE

    # The frames outside the span are only context. An empty recording still has its frame at 0.
    centres = np.array(partials.grid.frames) * partials.grid.hop
    in_span = (centres >= span.start) & (centres < max(span.stop, 1))

    lead = None
    if guide or not singing:
        salience = harmonic_salience(steadied(partials, _STEADY_S), min_hz, max_hz, solo=solo)
        lead = _cropped(trace_lead(salience, partials, mix, guide, solo=solo), in_span)
    voice = None
    if not guide and (singing or not solo):
        separated = bool(stem and stem.sound)
        voice = _cropped(trace_voices(partials, mix, min_hz, max_hz, separated=separated), in_span)
    return Block(lead, voice)


def _voiced_by_guide(lead: Contour, guide: Pitch) -> Pitch:
    """Return the contour as a pitch that sounds exactly when the guide does."""
    if guide.time_s[0] > lead.time_s[-1] + 1:
        raise InputError(f"the guide begins at {guide.time_s[0]:g} s, after the recording ends")
    if guide.time_s[-1] < 0:
        raise InputError(f"the guide ends at {guide.time_s[-1]:g} s, before the recording begins")
    voiced = guide.at(lead.time_s).frequency_hz > 0
    return Pitch(lead.time_s, np.where(voiced, lead.hz, 0.0), confidence=voiced.astype(float))


def _cropped(contour: _AnyContour, frames: Array) -> _AnyContour:
    """Keep the frames of a contour that a mask selects."""
    return type(contour)._make(column[frames] for column in contour)


def _joined(contours: Sequence[_AnyContour]) -> _AnyContour | None:
    """Join contours end to end. The result is None if there are none."""
    if not contours:
        return None
    columns = [np.concatenate(pieces) for pieces in zip(*contours, strict=True)]
    return type(contours[0])._make(columns)


def _hop_s(time_s: Array) -> float:
    """Return the step between frame times that begin at 0. For a lone frame any step will do."""
    return time_s[1] if len(time_s) > 1 else 1.0
