"""Decides when a contour is the voice, from signs that are each weak alone."""

import numpy as np

from sinemod import Pitch, dsp
from sinemod.dsp import Array
from sinemod_music.pitch.contour import Contour

_LOUDNESS_S = 40.0  # a voice is loud compared with the contour over this long on either side
_REGISTER_S = 10.0
_SINGING_S = 5.0
_NOISE_CLARITY = (0.9, 1.3)  # contrast times purity: noise stays below the first, however loud it is
_SWITCH_COST = 6.0
_SINGING_WAVER = (1.0, 2.5)  # mean cents in 80 ms: pianos and guitars stay below the first, singers above the second


def decide(contour: Contour, hop_s: float, *, bias: float, singing: bool) -> Pitch:
    loud = _local_quantile(contour.strength, 0.8, _LOUDNESS_S / hop_s) + 1e-12
    octaves = np.log2(contour.hz)
    register = _local_quantile(octaves, 0.5, _REGISTER_S / hop_s, among=contour.strength > 0.6 * loud)
    # Log odds: loud for this recording, large in the mix, clear among the candidates, and near the usual register.
    odds = (
        1.5 * np.log(np.minimum(contour.strength / loud, 2) + 0.02)
        + np.log(contour.dominance + 0.003)
        + 0.5 * np.log(contour.contrast + 0.1)
        - 2 * np.abs(octaves - register) * (1 - np.minimum(contour.dominance, 1) ** 2)
        - np.interp(dsp.smooth(contour.contrast * contour.purity, _odd(0.4 / hop_s)), _NOISE_CLARITY, (5, 0))
        + 3.0
        + bias
    )
    voiced = _steady_decision(odds, hop_s)
    if singing:
        weight, reach = voiced * np.minimum(contour.dominance, 1), round(_SINGING_S / hop_s)
        waver = _local_sum(_waver(contour, hop_s) * weight, reach) / (_local_sum(weight, reach) + 1e-3)
        odds -= np.interp(waver, _SINGING_WAVER, (8, 0))
        voiced = _steady_decision(odds, hop_s)
    likely = 1 / (1 + np.exp(-dsp.smooth(odds.clip(-30, 30), _odd(0.15 / hop_s))))
    guess = np.where(contour.strength > 0, contour.hz, 0)
    return Pitch(contour.time_s, np.where(voiced, guess, -guess) + 0.0, (voiced + likely) / 2 * (guess > 0))


def _waver(contour: Contour, hop_s: float) -> Array:
    """How far the pitch slides in 80 ms, where it does not leap and its harmonics are seen to glide together."""
    cents, time_s = 1200 * np.log2(contour.hz), contour.time_s
    slide = np.abs(np.interp(time_s + 0.04, time_s, cents) - np.interp(time_s - 0.04, time_s, cents))
    leaps = np.abs(np.diff(cents, prepend=cents[:1])) > 6000 * hop_s
    return np.minimum(slide, 60) * (dsp.smooth(leaps, _odd(0.2 / hop_s)) == 0) * (contour.glide > 100)


def _steady_decision(odds: Array, hop_s: float) -> Array:
    scores = np.c_[np.zeros(len(odds)), odds * hop_s / 0.01]
    return dsp.best_path(scores, step_cost=_SWITCH_COST, jump_cost=_SWITCH_COST) == 1


def _local_sum(values: Array, reach: int) -> Array:
    totals = np.pad(values, (reach + 1, reach)).cumsum()
    return totals[2 * reach + 1 :] - totals[: len(values)]


def _local_quantile(values: Array, quantile: float, reach: float, among: Array | None = None) -> Array:
    """A quantile of the values within `reach` frames, taken at a few places and joined by lines."""
    kept = np.arange(len(values)) if among is None or not among.any() else np.flatnonzero(among)
    places = kept[np.unique(np.searchsorted(kept, np.arange(0, kept[-1] + 1, max(1, reach // 2))))]
    starts, stops = np.searchsorted(kept, places - reach), np.searchsorted(kept, places + reach, side="right")
    levels = [np.quantile(values[kept[start:stop]], quantile) for start, stop in zip(starts, stops, strict=True)]
    return np.interp(np.arange(len(values)), places, levels)


def _odd(count: float) -> int:
    return int(count) | 1
