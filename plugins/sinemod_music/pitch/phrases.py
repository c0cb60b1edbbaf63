"""Decides whether a voice sings, phrase by phrase, and how sure that is.

The voice model judges single frames. Here its verdicts are averaged over phrases, the best phrases
set the confidence of the passage around them, and that becomes a prior for each frame.
"""

from dataclasses import dataclass, field

import numpy as np

from sinemod import Pitch, dsp
from sinemod.dsp import Array, sigmoid
from sinemod_music.arrays import moving_mean
from sinemod_music.pitch.voice_contour import VoiceContour
from sinemod_music.pitch.voicing import local_quantile, signed_by_voicing

_PHRASE_S = 1.5  # over which the verdicts are averaged, so that one voice-like note proves nothing
# A passage reaches this far to either side, and is as sure as this quantile of its phrases.
_PASSAGE_S = 6.0
_BEST_PHRASES = 0.85

# Three confidences of a passage, and the prior log odds that each gives to the frames in it. One
# without a voice is dismissed, and a doubtful one gets the benefit of the doubt.
_NO_VOICE = 0.3
_DOUBTFUL = 0.5
_SURE = 0.7
_PRIOR_LOG_ODDS = (-8.0, 1.5, 0)

# In `_MOVE_S`, a singer's pitch moves by more than `_UNWAVERING_CENTS` on average. A leap or an
# unpitched frame counts as a move of `_LARGEST_MOVE_CENTS`.
_MOVE_S = 0.1
_UNWAVERING_CENTS = 3.0
_LARGEST_MOVE_CENTS = 30
# Between these shares of unwavering notes, a passage's confidence falls to 0.
_UNWAVERING_SHARES = (0.2, 0.4)

# A second voice must hold for this long, and its log odds are limited so that no frame decides.
_HARMONY_S = 0.3
_HARMONY_LOG_ODDS = 6.0

_LEAST_UNSURE_S = 0.5  # of voiced frames in a doubtful phrase, for it to be reported
_MOST_TIMES = 5  # that a finding lists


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


def is_sung(contour: VoiceContour, hop_s: float) -> Array:
    """Tell for each frame whether it lies in a passage where someone surely sings."""
    return _passage_confidence(contour, hop_s) > _SURE


def decide_phrases(contour: VoiceContour, hop_s: float, *, bias: float) -> Singing:
    """Return the contour as a pitch that is voiced where someone sings. `bias` is in log odds."""
    contour = contour._replace(pitched=contour.pitched + bias, sounding=contour.sounding + bias)
    passage = _passage_confidence(contour, hop_s)
    prior = np.interp(passage, (_NO_VOICE, _DOUBTFUL, _SURE), _PRIOR_LOG_ODDS)
    voiced = (contour.pitched + prior > 0) & contour.audible
    guess_hz = np.where(contour.audible, contour.hz, 0.0)

    # Later stages take sound by the confidence, so it is 0 wherever no voice is reported nearby.
    near_voice = moving_mean(voiced, 2 * _PHRASE_S, hop_s) > 0
    confidence = np.where(near_voice & contour.audible, sigmoid(contour.sounding + prior), 0.0)
    return Singing(
        contour.time_s,
        signed_by_voicing(guess_hz, voiced),
        confidence,
        harmony=_harmony(contour, confidence, hop_s),
        unsure_s=_unsure_starts_s(contour.time_s, voiced, passage, hop_s),
    )


def _passage_confidence(contour: VoiceContour, hop_s: float) -> Array:
    """Return, for each frame, the confidence that someone sings within a few seconds of it."""
    phrase = moving_mean(sigmoid(contour.sounding), _PHRASE_S, hop_s)
    confidence = np.maximum(phrase, local_quantile(phrase, _BEST_PHRASES, _PASSAGE_S / hop_s))
    return confidence * np.interp(_unwavering_share(contour, hop_s), _UNWAVERING_SHARES, (1, 0))


def _unwavering_share(contour: VoiceContour, hop_s: float) -> Array:
    """Measure the share of each passage's pitched time that is steadier than any singer.

    An oboe has formants as a vowel has, but it can hold its pitch to a few cents for a second, with
    no consonant.
    """
    cents = 1200 * np.log2(contour.hz)
    is_pitched = contour.pitched > 0
    move = np.abs(cents - np.roll(cents, round(_MOVE_S / hop_s)))
    move = np.where(is_pitched, move.clip(max=_LARGEST_MOVE_CENTS), _LARGEST_MOVE_CENTS)
    is_unwavering = moving_mean(move, _PHRASE_S, hop_s) < _UNWAVERING_CENTS
    unwavering_time = moving_mean(is_unwavering, 2 * _PASSAGE_S, hop_s)
    pitched_time = moving_mean(is_pitched, 2 * _PASSAGE_S, hop_s)
    return unwavering_time / (pitched_time + dsp.SILENT)


def _harmony(contour: VoiceContour, lead_confidence: Array, hop_s: float) -> Pitch:
    """Return the pitch of the second voice, which is never surer than the lead."""
    log_odds = contour.second.clip(-_HARMONY_LOG_ODDS, _HARMONY_LOG_ODDS)
    confidence = sigmoid(moving_mean(log_odds, _HARMONY_S, hop_s)) * lead_confidence
    return Pitch(contour.time_s, signed_by_voicing(contour.second_hz, confidence > 0.5), confidence)


def _unsure_starts_s(
    time_s: Array, voiced: Array, passage_confidence: Array, hop_s: float
) -> tuple[float, ...]:
    """Find where the phrases begin that are voiced, although their passage is in doubt."""
    is_doubtful = moving_mean(voiced & (passage_confidence < _SURE), _PHRASE_S, hop_s) > 0
    starts_s = []
    for start, stop in dsp.true_runs(is_doubtful):
        voiced_frames = start + np.flatnonzero(voiced[start:stop])
        if len(voiced_frames) * hop_s > _LEAST_UNSURE_S:
            starts_s.append(time_s[voiced_frames[0]].item())
    return tuple(starts_s)
