"""Decides when a contour is the lead, voice or instrument, from signs that are each weak alone."""

import numpy as np

from sinemod import Pitch, dsp
from sinemod.dsp import Array, sigmoid
from sinemod_music.arrays import moving_mean
from sinemod_music.pitch.contour import Contour

# Contrast times purity: noise stays below the first.
_NOISE_CLARITY = (0.9, 1.3)
_NOISE_LOG_ODDS = (-5.0, 0.0)
# Between voiced and not, in the log odds of frames this long.
_SWITCH_COST = 6.0
_COST_S = 0.01


def decide(contour: Contour, hop_s: float, *, bias: float) -> Pitch:
    """Return the contour as a pitch that is voiced where the cues say so. `bias` is in log odds."""
    # Far enough to reach past an interlude.
    loud = local_quantile(contour.strength, 0.8, 40.0 / hop_s) + 1e-12
    octaves = np.log2(contour.hz)
    # Of the phrases nearby.
    register = local_quantile(octaves, 0.5, 10.0 / hop_s, among=contour.strength > 0.6 * loud)
    clarity = moving_mean(contour.contrast * contour.purity, 0.4, hop_s)
    # The weights were set by hand on the melody benchmark. Each floor limits what one cue can say
    # against a voice.
    log_odds = (
        1.5 * np.log(np.minimum(contour.strength / loud, 2) + 0.02)
        + np.log(contour.dominance + 0.003)
        + 0.5 * np.log(contour.contrast + 0.1)
        # Unless it is all of the mix.
        - 2 * np.abs(octaves - register) * (1 - np.minimum(contour.dominance, 1) ** 2)
        + np.interp(clarity, _NOISE_CLARITY, _NOISE_LOG_ODDS)
        + 3.0  # offsets the cues, which are mostly below 0
        + bias
    )
    scores = np.c_[np.zeros(len(log_odds)), log_odds * hop_s / _COST_S]
    voiced = dsp.best_path(scores, step_cost=_SWITCH_COST, jump_cost=_SWITCH_COST) == 1
    likely = sigmoid(moving_mean(log_odds.clip(-30.0, 30.0), 0.15, hop_s))
    guess = np.where(contour.strength > 0, contour.hz, 0)
    return Pitch(
        contour.time_s, np.where(voiced, guess, -guess) + 0.0, (voiced + likely) / 2 * (guess > 0)
    )


def local_quantile(
    values: Array, quantile: float, reach: float, among: Array | None = None
) -> Array:
    """Return a quantile of the values within `reach` frames, taken at a few places and joined by lines."""
    kept = np.arange(len(values)) if among is None or not among.any() else np.flatnonzero(among)
    places = kept[np.unique(np.searchsorted(kept, np.arange(0, kept[-1] + 1, max(1, reach // 2))))]
    starts = np.searchsorted(kept, places - reach)
    stops = np.searchsorted(kept, places + reach, side="right")
    levels = [
        np.quantile(values[kept[start:stop]], quantile)
        for start, stop in zip(starts, stops, strict=True)
    ]
    return np.interp(np.arange(len(values)), places, levels)
