"""Speed from the frequency movement that partials share.

Each partial's log frequency is its own constant plus the tape's log speed. Both are found by
weighted least squares, and partials that go their own way lose their weight. All partials of one
voice move together too, so the movement is believed only as far as the leading voice and all the
others show the same.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Partials, dsp
from sinemod.dsp import Array
from sinemod_tape.speed.fragments import TYPICAL_WOW, Fragments
from sinemod_tape.speed.leading_voice import RESOLVED_BELOW_HZ, in_leading_voice
from sinemod_tape.speed.rotations import rotations

_PEAK_ERROR_HZ = 1  # about how far a peak's frequency errs
_REWEIGHTINGS = 3
# Irregular movement is judged in two parts: its mean over this time, and the fast remainder.
_SLOW_S = 0.2
# Between these correlations of the leading voice with the others, a part goes from doubted to
# believed. An ensemble reaches the lower slow one by itself, but no two vibratos agree.
_SLOW_CORRELATIONS = (0.6, 0.85)
_FAST_CORRELATIONS = (0.4, 0.6)
# Between these shares of periodic movement, the irregular rest goes from believed to doubted.
_PERIODIC_SHARES = (0.1, 0.4)


class Movement(NamedTuple):
    """How far the partials agree on a curve of log speed."""

    covariance: float = 0.0
    """Between the curves that the leading voice and the other voices give."""
    lead_variance: float = 0.0
    others_variance: float = 0.0
    periodic_share: float = 0.0
    """The share of the movement's variance that is periodic."""
    dissent: float = 0.0
    """The share of the clear partials that are steadier as they are than with the curve undone."""


class _Weights(NamedTuple):
    """Each point's weight in the fit to all partials, to the leading voice, and to the others."""

    overall: Array
    lead: Array
    others: Array


def shared_movement(partials: Partials) -> tuple[Array, Movement]:
    """Return the log speed at each frame of the partials' grid, and how far they agree on it."""
    frames = len(partials.grid.frames)
    fragments = Fragments.of(partials)
    if not len(fragments.row):
        return np.zeros(frames), Movement()
    weights = _robust_weights(partials, fragments)
    lead_curve = fragments.solve(weights.lead)
    others_curve = fragments.solve(weights.others)
    log_speed, periodic_share = _believable_curve(fragments, weights, partials.grid.hop_s)
    movement = Movement(
        covariance=float(lead_curve @ others_curve / frames),
        lead_variance=float(lead_curve @ lead_curve / frames),
        others_variance=float(others_curve @ others_curve / frames),
        periodic_share=periodic_share,
        dissent=fragments.dissent(log_speed),
    )
    return _sharpened(log_speed, partials), movement


def _robust_weights(partials: Partials, fragments: Fragments) -> _Weights:
    """Weigh the points by iteratively reweighted least squares, and sort them by voice."""
    hz = partials.frequency_hz[fragments.row]
    weight = 1 / (TYPICAL_WOW**2 + (_PEAK_ERROR_HZ / hz) ** 2)
    for _ in range(_REWEIGHTINGS):
        weight = fragments.reweighted(fragments.solve(weight), weight)

    # A whole fragment goes with the majority of its points.
    leading_points = np.bincount(fragments.fragment, in_leading_voice(partials)[fragments.row])
    fragment_leads = leading_points > 0.5 * np.bincount(fragments.fragment)
    is_leading = fragment_leads[fragments.fragment]
    resolved_weight = weight * (hz < RESOLVED_BELOW_HZ)
    return _Weights(weight, resolved_weight * is_leading, resolved_weight * ~is_leading)


def _believable_curve(fragments: Fragments, weights: _Weights, hop_s: float) -> tuple[Array, float]:
    """Return the log speed at each frame, and the share of the movement that is periodic.

    Periodic movement is believed. Where there is some, the irregular rest is believed only as far
    as the voices agree on it, or as it is most of the movement.
    """
    log_speed = fragments.solve(weights.overall)
    certainty = np.bincount(fragments.frame, weights.overall, fragments.frame_count)
    periodic = rotations(log_speed, certainty, hop_s)
    if not periodic.any():
        return log_speed, 0.0

    # In this second fit the prior draws the curve towards the periodic part, and not towards 0,
    # which would shrink it.
    log_speed = periodic + fragments.without(periodic).solve(weights.overall)
    periodic = rotations(log_speed, certainty, hop_s)

    # These three arrays have a row for each of the weights: overall, lead and others.
    remainder = fragments.without(periodic)
    irregular = np.array([remainder.solve(weight) for weight in weights])
    slow = np.array([dsp.smooth(curve, int(_SLOW_S / hop_s) | 1) for curve in irregular])
    fast = irregular - slow

    periodic_share = periodic.var() / (periodic.var() + irregular[0].var() + dsp.TINY)
    least_belief = np.interp(periodic_share, _PERIODIC_SHARES, (1, 0))
    log_speed = periodic.copy()
    for part, correlations in ((slow, _SLOW_CORRELATIONS), (fast, _FAST_CORRELATIONS)):
        overall, lead, others = part
        correlation = lead @ others / (np.linalg.norm(lead) * np.linalg.norm(others) + dsp.TINY)
        belief = np.interp(correlation, correlations, (0, 1))
        log_speed += overall * max(belief, least_belief)
    return log_speed, periodic_share


def _sharpened(log_speed: Array, partials: Partials) -> Array:
    """Undo the mean that the analysis window takes over time.

    That takes away half of the curve's second difference, at a step of a quarter of the window.
    """
    step = max(1, round(partials.grid.window / partials.grid.hop / 4))
    padded = np.pad(log_speed, step, "edge")
    second_difference = padded[: -2 * step] - 2 * log_speed + padded[2 * step :]
    return log_speed - 0.5 * second_difference
