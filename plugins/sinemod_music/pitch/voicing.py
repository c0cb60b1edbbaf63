"""Decides when a contour is the lead, voice or instrument, from signs that are each weak alone."""

import numpy as np

from sinemod import Pitch, dsp
from sinemod.dsp import Array, sigmoid
from sinemod_music.arrays import moving_mean
from sinemod_music.pitch.contour import Contour

# The loud level is this quantile of the salience, within a reach that passes over an interlude.
_LOUD_QUANTILE = 0.8
_LOUD_REACH_S = 40.0
# The register is the median pitch of the frames nearby that have this share of the loud level.
_REGISTER_REACH_S = 10.0
_STRONG_SHARE = 0.6
# Clarity is contrast times purity, averaged over this time. Noise stays below the first value.
_CLARITY_S = 0.4
_NOISE_CLARITY = (0.9, 1.3)
_NOISE_LOG_ODDS = (-5.0, 0.0)
# The cost of a switch between voiced and unvoiced, in the log odds of frames this long.
_SWITCH_COST = 6.0
_COST_S = 0.01
# For the confidence, the log odds are limited to this and averaged over this time.
_MOST_LOG_ODDS = 30.0
_CONFIDENCE_S = 0.15


def decide_voicing(contour: Contour, hop_s: float, *, bias: float) -> Pitch:
    """Return the contour as a pitch that is voiced where the cues say so. `bias` is in log odds."""
    log_odds = _log_odds(contour, hop_s) + bias
    # The Viterbi algorithm chooses between two states: 0 is unvoiced, and 1 voiced.
    scores = np.c_[np.zeros(len(log_odds)), log_odds * hop_s / _COST_S]
    voiced = dsp.best_path(scores, step_cost=_SWITCH_COST, jump_cost=_SWITCH_COST) == 1

    guess_hz = np.where(contour.strength > 0, contour.hz, 0)
    limited = log_odds.clip(-_MOST_LOG_ODDS, _MOST_LOG_ODDS)
    probability = sigmoid(moving_mean(limited, _CONFIDENCE_S, hop_s))
    # The confidence agrees with the decision: above a half if voiced, and below it if not.
    confidence = np.where(voiced, 1 + probability, probability) / 2
    confidence[guess_hz == 0] = 0
    return Pitch(contour.time_s, signed_by_voicing(guess_hz, voiced), confidence)


def _log_odds(contour: Contour, hop_s: float) -> Array:
    """Add up the cues into the log odds that the lead sounds in each frame."""
    loud = local_quantile(contour.strength, _LOUD_QUANTILE, _LOUD_REACH_S / hop_s) + 1e-12
    is_strong = contour.strength > _STRONG_SHARE * loud
    octaves = np.log2(contour.hz)
    register = local_quantile(octaves, 0.5, _REGISTER_REACH_S / hop_s, among=is_strong)
    clarity = moving_mean(contour.contrast * contour.purity, _CLARITY_S, hop_s)

    # The weights were set by trial on the melody benchmark. The floor in each logarithm limits what
    # one cue can say against a voice.
    loudness = 1.5 * np.log(np.minimum(contour.strength / loud, 2) + 0.02)
    dominance = np.log(contour.dominance + 0.003)
    contrast = 0.5 * np.log(contour.contrast + 0.1)
    # A pitch far from the register is suspect, unless it is all of the mix.
    off_register = 2 * np.abs(octaves - register) * (1 - np.minimum(contour.dominance, 1) ** 2)
    noisiness = np.interp(clarity, _NOISE_CLARITY, _NOISE_LOG_ODDS)
    offset = 3.0  # for the cues are mostly below 0
    return loudness + dominance + contrast - off_register + noisiness + offset


def signed_by_voicing(hz: Array, voiced: Array) -> Array:
    """Negate the frequencies of unvoiced frames, which is how a `Pitch` marks a mere guess."""
    return np.where(voiced, hz, -hz) + 0.0  # the sum turns -0.0 into 0.0


def local_quantile(
    values: Array, quantile: float, reach: float, among: Array | None = None
) -> Array:
    """Return, for each frame, a quantile of the values within `reach` frames of it.

    The quantile is taken at knots about half the reach apart, which are joined by lines. If the
    mask `among` selects any frames, only those count.
    """
    frames = np.arange(len(values))
    if among is not None and among.any():
        frames = frames[among]
    evenly_spaced = np.arange(0, frames[-1] + 1, max(1, reach // 2))
    knots = frames[np.unique(np.searchsorted(frames, evenly_spaced))]
    starts = np.searchsorted(frames, knots - reach)
    stops = np.searchsorted(frames, knots + reach, side="right")
    levels = [
        np.quantile(values[frames[start:stop]], quantile)
        for start, stop in zip(starts, stops, strict=True)
    ]
    return np.interp(np.arange(len(values)), knots, levels)
