"""Decides when a contour is the lead, voice or instrument, from signs that are each weak alone."""

import numpy as np

from sinemod import Pitch, dsp
from sinemod.dsp import Array
from sinemod_music.pitch.contour import Contour

_LOUDNESS_S = 40.0  # a voice is loud compared with the contour over this long on either side
_REGISTER_S = 10.0
_NOISE_CLARITY = (0.9, 1.3)  # contrast times purity: noise stays below the first, however loud it is
_SWITCH_COST = 6.0


def decide(contour: Contour, hop_s: float, *, bias: float) -> Pitch:
    loud = local_quantile(contour.strength, 0.8, _LOUDNESS_S / hop_s) + 1e-12
    octaves = np.log2(contour.hz)
    register = local_quantile(octaves, 0.5, _REGISTER_S / hop_s, among=contour.strength > 0.6 * loud)
    # Log odds: loud for this recording, large in the mix, clear among the candidates, and near the usual register.
    odds = (
        1.5 * np.log(np.minimum(contour.strength / loud, 2) + 0.02)
        + np.log(contour.dominance + 0.003)
        + 0.5 * np.log(contour.contrast + 0.1)
        - 2 * np.abs(octaves - register) * (1 - np.minimum(contour.dominance, 1) ** 2)
        - np.interp(dsp.smooth(contour.contrast * contour.purity, odd(0.4 / hop_s)), _NOISE_CLARITY, (5, 0))
        + 3.0
        + bias
    )
    voiced = _steady_decision(odds, hop_s)
    likely = 1 / (1 + np.exp(-dsp.smooth(odds.clip(-30, 30), odd(0.15 / hop_s))))
    guess = np.where(contour.strength > 0, contour.hz, 0)
    return Pitch(contour.time_s, np.where(voiced, guess, -guess) + 0.0, (voiced + likely) / 2 * (guess > 0))


def _steady_decision(odds: Array, hop_s: float) -> Array:
    scores = np.c_[np.zeros(len(odds)), odds * hop_s / 0.01]
    return dsp.best_path(scores, step_cost=_SWITCH_COST, jump_cost=_SWITCH_COST) == 1


def local_quantile(values: Array, quantile: float, reach: float, among: Array | None = None) -> Array:
    """A quantile of the values within `reach` frames, taken at a few places and joined by lines."""
    kept = np.arange(len(values)) if among is None or not among.any() else np.flatnonzero(among)
    places = kept[np.unique(np.searchsorted(kept, np.arange(0, kept[-1] + 1, max(1, reach // 2))))]
    starts, stops = np.searchsorted(kept, places - reach), np.searchsorted(kept, places + reach, side="right")
    levels = [np.quantile(values[kept[start:stop]], quantile) for start, stop in zip(starts, stops, strict=True)]
    return np.interp(np.arange(len(values)), places, levels)


def odd(count: float) -> int:
    return int(count) | 1
