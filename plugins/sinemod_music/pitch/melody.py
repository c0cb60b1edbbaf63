"""The predominant melody."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from sinemod import InputError, Partials, Peaks, Pitch, RecipeError, Span, survey
from sinemod_music.pitch.contour import Contour, trace
from sinemod_music.pitch.phrases import decide_phrases, is_sung
from sinemod_music.pitch.salience import salience
from sinemod_music.pitch.voice_contour import VoiceContour, trace_voices
from sinemod_music.pitch.voicing import decide
from sinemod_music.stems.sound import Stem
from sinemod_music.tracks import steadied

Fundamental = Annotated[float, Field(ge=20, le=4000)]
NO_PITCH = Pitch(np.zeros(0), np.zeros(0), np.zeros(0))
_STEADY_S = 0.01  # longer would flatten a vibrato
# The ratio of the highest pitch to the lowest, and the room that is left around a guide.
_LEAST_RANGE = 1.1


def check_range(min_hz: float, max_hz: float) -> None:
    if max_hz < _LEAST_RANGE * min_hz:
        raise RecipeError(f"max_hz ({max_hz:g}) must be at least 10 % above min_hz ({min_hz:g})")


class Block(NamedTuple):
    lead: Contour | None
    """The strongest line, whatever plays it."""
    voice: VoiceContour | None


def combine(
    blocks: Sequence[Block],
    guide: Pitch | None = None,
    *,
    singing: bool = False,
    voicing: Annotated[float, Field(ge=-10, le=10)] = 0.0,
) -> Pitch:
    leads, voices = zip(*blocks, strict=True)
    lead, voice = (
        own[0] and own[0]._make(map(np.concatenate, zip(*own, strict=True)))
        for own in (leads, voices)
    )
    time_s = (lead or voice).time_s
    hop_s = time_s[1] if len(time_s) > 1 else 1.0
    if guide:
        if guide.time_s[0] > time_s[-1] + 1:
            raise InputError(f"the guide begins at {guide.time_s[0]:g} s, after the recording ends")
        if guide.time_s[-1] < 0:
            raise InputError(
                f"the guide ends at {guide.time_s[-1]:g} s, before the recording begins"
            )
        voiced = guide.at(time_s).frequency_hz > 0
        return Pitch(time_s, lead.hz * voiced, voiced * 1.0)
    if lead is None:
        return decide_phrases(voice, hop_s, bias=voicing)
    played = decide(lead, hop_s, bias=voicing)
    if voice is None:
        return played
    sung = decide_phrases(voice, hop_s, bias=voicing)
    passages = is_sung(voice, hop_s)
    hz, confidence = np.where(
        passages, (sung.frequency_hz, sung.confidence), (played.frequency_hz, played.confidence)
    )
    return Pitch(time_s, hz, confidence)


def _check(peaks: bool, partials: bool, min_hz: float, max_hz: float) -> None:
    if peaks == partials:
        raise RecipeError("melody needs either 'partials', a step that gives Partials, or 'peaks'")
    check_range(min_hz, max_hz)


@survey(combine, context_s=1.0, check=_check)
def melody(
    span: Span,
    partials: Partials | None = None,
    peaks: Peaks | None = None,
    mix: Peaks | None = None,
    guide: Pitch | None = None,
    stem: Stem | None = None,
    *,
    min_hz: Fundamental = 70.0,
    max_hz: Fundamental = 1100.0,
    solo: bool = False,
    singing: bool = False,
) -> Block:
    """Follow the predominant pitch, by explaining `partials` or plain `peaks` as its harmonics.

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
    peaks = peaks if partials is None else partials
    guide = guide or NO_PITCH
    assert peaks is not None
    peaks = peaks.with_slopes()
    mix = peaks if mix is None else mix
    lead = None
    voice = None
    if len(guided := guide.frequency_hz[guide.frequency_hz > 0]):
        min_hz = guided.min() / _LEAST_RANGE
        max_hz = guided.max() * _LEAST_RANGE
    if guide or not singing:
        voters = steadied(peaks, _STEADY_S) if isinstance(peaks, Partials) else peaks
        lead = trace(salience(voters, min_hz, max_hz, solo=solo), peaks, mix, guide, solo=solo)
    if not guide and (singing or not solo):
        voice = trace_voices(peaks, mix, min_hz, max_hz, separated=bool(stem and stem.sound))
    centres = np.array(peaks.grid.frames) * peaks.grid.hop
    own = (centres >= span.start) & (centres < max(span.stop, 1))
    return Block(
        lead and Contour(*(c[own] for c in lead)), voice and VoiceContour(*(c[own] for c in voice))
    )
