"""Decides from the trained model's verdicts, phrase by phrase, whether a voice sings, and how sure that is."""

from dataclasses import dataclass, field

import numpy as np

from sinemod import Pitch, dsp
from sinemod.dsp import Array, sigmoid
from sinemod_music.arrays import moving_mean
from sinemod_music.pitch.voice_contour import VoiceContour
from sinemod_music.pitch.voicing import local_quantile

_PHRASE_S = 1.5  # over which the verdicts are averaged, so that one voice-like note proves nothing
_PASSAGE_S = 6.0  # on either side: a passage is as sure as its best phrases
# Confidences of a passage.
_NONE = 0.3
_DOUBTFUL = 0.5
_SURE = 0.7
_DISMISSAL = 8.0  # in log odds, of what lies in a passage without a voice
_BENEFIT = 1.5  # in log odds, of the doubt
_MOST_TIMES = 5  # in a finding


@dataclass(frozen=True, eq=False, repr=False)
class Singing(Pitch):
    """The lead's pitch, with what else is known of the singers."""

    _SOURCE = "voice"

    harmony: Pitch | None = field(default=None, kw_only=True)
    """A second voice, at the same times."""
    unsure_s: tuple[float, ...] = field(default=(), kw_only=True)
    """Where phrases begin in which the lead was taken for a voice, though it may be none."""

    @property
    def needs_listen(self) -> bool:
        return super().needs_listen or bool(self.unsure_s)

    def describe(self) -> str:
        if not self.unsure_s:
            return super().describe()
        times = ", ".join(f"{time_s:.1f}" for time_s in self.unsure_s[:_MOST_TIMES])
        more = " ..." if len(self.unsure_s) > _MOST_TIMES else ""
        return f"{super().describe()} It is unsure from {times}{more} s, where the lead was taken."


def _passage_confidence(contour: VoiceContour, hop_s: float) -> Array:
    """Return, for each frame, the confidence that someone sings within a few seconds of it."""
    phrase = moving_mean(sigmoid(contour.sounding), _PHRASE_S, hop_s)
    confidence = np.maximum(phrase, local_quantile(phrase, 0.85, _PASSAGE_S / hop_s))
    return confidence * np.interp(_unwavering_share(contour, hop_s), (0.2, 0.4), (1, 0))


def _unwavering_share(contour: VoiceContour, hop_s: float) -> Array:
    """Measure how much of the pitched time in each passage lies in long notes that are steadier than any singer's.

    An oboe has formants as a vowel has, but it can hold its pitch to a few cents for a second, with
    no consonant.
    """
    cents = 1200 * np.log2(contour.hz)
    is_pitched = contour.pitched > 0
    moved = np.where(
        is_pitched, np.abs(cents - np.roll(cents, round(0.1 / hop_s))).clip(max=30), 30
    )
    # A singer moves by more cents than that in 0.1 s.
    unwavering = moving_mean(moved, _PHRASE_S, hop_s) < 3.0
    steady, pitched = (moving_mean(own, 2 * _PASSAGE_S, hop_s) for own in (unwavering, is_pitched))
    return steady / (pitched + dsp.SILENT)


def is_sung(contour: VoiceContour, hop_s: float) -> Array:
    return _passage_confidence(contour, hop_s) > _SURE


def decide_phrases(contour: VoiceContour, hop_s: float, *, bias: float) -> Singing:
    contour = contour._replace(pitched=contour.pitched + bias, sounding=contour.sounding + bias)
    passage = _passage_confidence(contour, hop_s)
    prior = np.interp(passage, (_NONE, _DOUBTFUL, _SURE), (-_DISMISSAL, _BENEFIT, 0))
    voiced = (contour.pitched + prior > 0) & contour.audible
    guess_hz = contour.hz * contour.audible
    # Where no voice is reported, none is taken.
    near = moving_mean(voiced, 2 * _PHRASE_S, hop_s) > 0
    confidence = sigmoid(contour.sounding + prior) * near * contour.audible

    # A second voice must hold for 0.3 s, and no one frame decides that.
    second = sigmoid(moving_mean(contour.second.clip(-6.0, 6.0), 0.3, hop_s)) * confidence
    harmony = Pitch(
        contour.time_s, np.where(second > 0.5, contour.second_hz, -contour.second_hz), second
    )
    doubted = moving_mean(voiced & (passage < _SURE), _PHRASE_S, hop_s) > 0
    unsure = [start + np.flatnonzero(voiced[start:stop]) for start, stop in dsp.true_runs(doubted)]
    unsure_s = tuple(contour.time_s[own[0]].item() for own in unsure if len(own) * hop_s > 0.5)
    hz = np.where(voiced, guess_hz, -guess_hz) + 0.0
    return Singing(contour.time_s, hz, confidence, harmony=harmony, unsure_s=unsure_s)
