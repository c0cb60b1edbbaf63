"""Rebuilds clipped samples as their mean under a Gaussian model of the sound, given that they passed the ceiling.

The model is the short-time spectrum of the best estimate so far, so partials are carried through
the flat tops, as in sparse reconstruction. That gives the likeliest waveform, which for noisy sound
hugs the ceiling. The mean lies above it, and is found by expectation propagation.
"""

from itertools import product

import numpy as np
import scipy

from sinemod import Audio, Fault, Frames, dsp, stage
from sinemod.dsp import Array
from sinemod_tape.clipping.ceilings import SIGNS, Clipping
from sinemod_tape.runs import channels_of

# Many periods of the bass, and the fewest frames at which Hann windows add up.
_WINDOW_S = 0.064
_OVERLAP = 3
_SPECTRUM_FRAMES = 5  # over which the spectrum is averaged
_ROUNDS = 3  # of estimating the spectrum and then the samples
_DAMPING = 0.7  # of expectation propagation
# Clipped samples that are solved for at once, and how many more on either side.
_MOST_TOGETHER = 96
_MARGIN = 40
_PIECE_S = 1.0  # of a marked row, in which its extreme is sought
# Of a precision or a variance that one step may leave, which keeps both positive.
_LEAST_SHARE = 1e-3
# From a bound: further off, the normal distribution's tail is lost in rounding.
_MOST_DEVIATIONS = 8


@stage(
    context_s=lambda marked: (
        _ROUNDS * _WINDOW_S * (1 + _SPECTRUM_FRAMES / _OVERLAP) + marked * _PIECE_S
    ),
    repairs=("clipping",),
)
def declip(audio: Audio, clipping: Clipping) -> Audio:
    """Rebuild each flat top, at least as high as it was cut. No other sample changes."""
    if not clipping.rows:
        return audio
    edges = np.clip([*clipping.starts, audio.stop], audio.start, audio.stop) - audio.start
    blocks = np.flatnonzero(np.diff(edges) > 0)
    found = np.zeros(len(audio.samples), bool)
    for row in (row for row in clipping.rows if not row.marked):
        start, stop = (
            max(round(edge_s * audio.rate) - audio.start, 0) for edge_s in (row.start_s, row.end_s)
        )
        found[start:stop] = True
    samples = audio.samples.copy()
    for channel, own in enumerate(samples.T):
        flat = np.zeros(len(own), bool)
        bound = np.abs(own)
        for block, (side, sign) in product(blocks, enumerate(SIGNS)):
            rows = slice(edges[block], edges[block + 1])
            place = (block, channel, side)
            on = (clipping.lowest[place] < sign * own[rows]) & (
                sign * own[rows] < clipping.highest[place]
            )
            flat[rows] |= on
            # The tops are blurred, so a sample's own value is no bound.
            if clipping.highest[place] == np.inf:
                bound[rows][on] = clipping.lowest[place]
        flat &= found
        for row in (
            row for row in clipping.rows if row.marked and channel in channels_of(row, audio)
        ):
            flat[_marked_tops(audio, channel, row)] = True
        if len(at := np.flatnonzero(flat)):
            cut = np.copysign(bound[at], own[at], dtype=float)
            for _ in range(_ROUNDS):
                rebuilt = own[at] + _changes(audio.with_samples(own[:, None]), at, cut)
                own[at] = np.where(rebuilt / cut > 1, rebuilt, cut)
    return audio.with_samples(samples)


def _marked_tops(audio: Audio, channel: int, row: Fault) -> Array:
    """Find the samples of a marked row that lie near its extreme, which is sought in each piece and on each side."""
    size = round(_PIECE_S * audio.rate)
    tops = [np.zeros(0, int)]
    start, stop = (round(edge_s * audio.rate) for edge_s in (row.start_s, row.end_s))
    firsts = range(start + max(audio.start - start, 0) // size * size, min(stop, audio.stop), size)
    for part in (audio.crop(first, min(first + size, stop)) for first in firsts):
        heights = part.samples[:, channel, None] * SIGNS
        # Unfound tops are seldom quite flat.
        near = (heights > 0.97 * heights.max(axis=0, initial=0)).any(axis=1)
        tops.append(
            np.flatnonzero(near & (np.roll(near, 1) | np.roll(near, -1))) + part.start - audio.start
        )
    return np.concatenate(tops)


def _changes(audio: Audio, at: Array, cut: Array) -> Array:
    """Return what is to be added to the samples `at`, which were `cut` to these values."""
    frames = Frames.of(audio, window_s=_WINDOW_S, overlap=_OVERLAP)
    values = frames.values[:, 0]
    window = frames.window
    hop = frames.centres.step
    variance = dsp.smooth(dsp.power(values), _SPECTRUM_FRAMES) * (
        (window.sum() / 2) ** 2 / (window @ window)
    )
    # Keeps the equations well conditioned.
    variance += 1e-6 * variance.mean(axis=1, keepdims=True) + 1e-16
    gradient = frames.to_audio((values / variance)[:, None]).samples[at, 0].astype(float)
    taper = scipy.fft.irfft(np.abs(scipy.fft.rfft(window, 2 * frames.size)) ** 2)[: frames.size] / (
        window @ window
    )

    room = np.abs(audio.samples[at, 0]) - np.abs(cut)
    sign = np.sign(cut)
    changes = np.zeros(len(at))
    bounds = np.searchsorted(at, np.array([*frames.centres, frames.centres.stop + hop]) - hop // 2)
    margin = 0.005 * audio.rate  # samples further off are too loosely tied to matter
    for frame in np.flatnonzero(np.diff(bounds)):
        # Between two samples, by their distance.
        precision = scipy.fft.irfft(1 / variance[frame].astype(float)) * taper
        for first in range(bounds[frame], bounds[frame + 1], _MOST_TOGETHER):
            last = min(first + _MOST_TOGETHER, bounds[frame + 1])
            low, high = np.searchsorted(at, (at[first] - margin, at[last - 1] + margin))
            rows = slice(max(low, first - _MARGIN), min(high, last + _MARGIN))
            coupling = precision[np.abs(at[rows, None] - at[rows])] * np.outer(
                sign[rows], sign[rows]
            )
            outwards = _truncated_mean(coupling, -sign[rows] * gradient[rows], -room[rows])
            changes[first:last] = (sign[rows] * outwards)[first - rows.start : last - rows.start]
    return changes


def _truncated_mean(precision: Array, shift: Array, least: Array) -> Array:
    """Return the mean of a Gaussian with natural parameters `precision` and `shift`, cut off below at `least`.

    Each bound is stood in for by a Gaussian factor, which is refitted so that mean and variance
    match (Minka, 2001).
    """
    # At first they say nothing.
    factor_precision = 1e-6 * np.diag(precision)
    factor_shift = np.zeros(len(shift))
    for _ in range(3):
        covariance = np.linalg.inv(precision + np.diag(factor_precision))
        variance = np.abs(np.diag(covariance))
        cavity_precision = np.maximum(1 / variance - factor_precision, _LEAST_SHARE / variance)
        cavity_mean = (
            covariance @ (shift + factor_shift) / variance - factor_shift
        ) / cavity_precision
        above = np.maximum((cavity_mean - least) * np.sqrt(cavity_precision), -_MOST_DEVIATIONS)
        inverse_mills = np.sqrt(2 / np.pi) / scipy.special.erfcx(
            -np.minimum(above, _MOST_DEVIATIONS) / np.sqrt(2)
        )
        mean = cavity_mean + inverse_mills / np.sqrt(cavity_precision)
        matched = cavity_precision / np.maximum(
            1 - inverse_mills * (inverse_mills + above), _LEAST_SHARE
        )
        factor_precision += _DAMPING * (matched - cavity_precision - factor_precision)
        factor_shift += _DAMPING * (matched * mean - cavity_precision * cavity_mean - factor_shift)
    return np.linalg.solve(precision + np.diag(factor_precision), shift + factor_shift)
