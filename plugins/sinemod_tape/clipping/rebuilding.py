"""Rebuilds clipped samples as their mean under a Gaussian model, given that they passed a ceiling.

The model is the short-time spectrum of the best estimate so far, so partials are carried through
the flat tops, as in sparse reconstruction. That gives the likeliest waveform, which for noisy sound
hugs the ceiling. The mean lies above it, and is found by expectation propagation.
"""

import numpy as np
import scipy

from sinemod import Audio, Fault, Frames, dsp, stage
from sinemod.dsp import Array
from sinemod_tape.clipping.ceilings import SIGNS, Clipping
from sinemod_tape.events import columns_of, sample_range

_WINDOW_S = 0.064  # many periods of the bass
_OVERLAP = 3  # the fewest frames at which Hann windows add up
_SPECTRUM_FRAMES = 5  # over which the spectrum is averaged
_ROUNDS = 3  # of estimating the spectrum and then the samples
# So many clipped samples are solved for at once, with up to so many more on either side. Those
# that are further off in time are too loosely tied to matter.
_MOST_TOGETHER = 96
_MOST_NEIGHBOURS = 40
_NEIGHBOURS_S = 0.005

# In a marked row, the extreme is sought in pieces of this length, and samples within this share of
# it count as clipped: tops that the finder missed are seldom quite flat.
_PIECE_S = 1.0
_NEAR_EXTREME = 0.97

# Expectation propagation.
_SWEEPS = 3
_DAMPING = 0.7
_LEAST_SHARE = 1e-3  # of a precision or a variance that one step may leave, to keep both positive
_MOST_DEVIATIONS = (
    8  # from a bound: further off, the normal distribution's tail is lost in rounding
)


def _context_s(marked: bool) -> float:
    """Return how far a sample's estimate reaches over all rounds, plus a piece of a marked row."""
    reach_s = _ROUNDS * _WINDOW_S * (1 + _SPECTRUM_FRAMES / _OVERLAP)
    return reach_s + (_PIECE_S if marked else 0)


@stage(context_s=_context_s, repairs=("clipping",))
def declip(audio: Audio, clipping: Clipping) -> Audio:
    """Rebuild each flat top, at least as high as it was cut. No other sample changes."""
    if not clipping.rows:
        return audio
    marks = [row for row in clipping.rows if row.marked]
    in_rows = np.zeros(len(audio.samples), bool)
    for row in clipping.rows:
        if not row.marked:
            start, stop = sample_range(row, audio.rate)
            in_rows[max(start - audio.start, 0) : max(stop - audio.start, 0)] = True

    samples = audio.samples.copy()
    for column, sound in enumerate(samples.T):
        is_clipped, least_size = _on_ceilings(audio, column, clipping)
        is_clipped &= in_rows
        for mark in marks:
            if column in columns_of(mark, audio):
                is_clipped[_marked_tops(audio, column, mark)] = True
        clipped = np.flatnonzero(is_clipped)
        if not len(clipped):
            continue
        bounds = np.copysign(least_size[clipped], sound[clipped], dtype=float)
        for _ in range(_ROUNDS):
            rebuilt = sound[clipped] + _changes(audio.with_samples(sound[:, None]), clipped, bounds)
            sound[clipped] = np.where(rebuilt / bounds > 1, rebuilt, bounds)
    return audio.with_samples(samples)


def _on_ceilings(audio: Audio, column: int, clipping: Clipping) -> tuple[Array, Array]:
    """Tell which samples of one channel lie on a ceiling, and the least size that each had."""
    sound = audio.samples[:, column]
    is_on_ceiling = np.zeros(len(sound), bool)
    least_size = np.abs(sound)
    edges = np.clip([*clipping.starts, audio.stop], audio.start, audio.stop) - audio.start
    for block in np.flatnonzero(np.diff(edges) > 0):
        in_block = slice(edges[block], edges[block + 1])
        for side, sign in enumerate(SIGNS):
            lowest = clipping.lowest[block, column, side]
            highest = clipping.highest[block, column, side]
            sizes = sign * sound[in_block]
            is_on = (lowest < sizes) & (sizes < highest)
            is_on_ceiling[in_block] |= is_on
            if highest == np.inf:  # the tops are blurred, so a sample's own value is no bound
                least_size[in_block][is_on] = lowest
    return is_on_ceiling, least_size


def _marked_tops(audio: Audio, column: int, mark: Fault) -> Array:
    """Return the indices of a marked row's samples that lie near its extreme, two or more in a row.

    The extreme is sought for each sign, in each piece of the row.
    """
    size = round(_PIECE_S * audio.rate)
    start, stop = sample_range(mark, audio.rate)
    # Pieces count from the row's start, so that they do not depend on where the audio begins.
    pieces_before_audio = max(audio.start - start, 0) // size
    tops = [np.zeros(0, int)]
    for first in range(start + pieces_before_audio * size, min(stop, audio.stop), size):
        piece = audio.crop(first, min(first + size, stop))
        sizes = piece.samples[:, column, None] * SIGNS
        is_near = (sizes > _NEAR_EXTREME * sizes.max(axis=0, initial=0)).any(axis=1)
        has_neighbour = np.roll(is_near, 1) | np.roll(is_near, -1)
        tops.append(np.flatnonzero(is_near & has_neighbour) + piece.start - audio.start)
    return np.concatenate(tops)


def _changes(audio: Audio, clipped: Array, bounds: Array) -> Array:
    """Return what is to be added to the `clipped` samples of mono audio, given by their indices.

    `bounds` are the signed values that they are known to have passed.
    """
    frames = Frames.of(audio, window_s=_WINDOW_S, overlap=_OVERLAP)
    variance = _model_spectrum(frames)
    # Of the negative log-likelihood: the sound times the inverse of its covariance.
    weighted = frames.values[:, 0] / variance
    gradient = frames.to_audio(weighted[:, None]).samples[clipped, 0].astype(float)
    taper = _autocorrelation(frames.window, frames.size)

    # Changes are solved for in the outward direction, so that every bound is a lower one.
    sign = np.sign(bounds)
    headroom = np.abs(audio.samples[clipped, 0]) - np.abs(bounds)
    # Each clipped sample goes by the nearest frame. These are the first ones of each frame.
    hop = frames.centres.step
    frame_edges = np.array([*frames.centres, frames.centres.stop + hop]) - hop // 2
    firsts = np.searchsorted(clipped, frame_edges)

    changes = np.zeros(len(clipped))
    for frame in np.flatnonzero(np.diff(firsts)):
        precision_by_lag = scipy.fft.irfft(1 / variance[frame].astype(float)) * taper
        for first in range(firsts[frame], firsts[frame + 1], _MOST_TOGETHER):
            stop = min(first + _MOST_TOGETHER, firsts[frame + 1])
            solved = _with_neighbours(clipped, first, stop, audio.rate)
            lags = np.abs(clipped[solved, None] - clipped[solved])
            precision = precision_by_lag[lags] * np.outer(sign[solved], sign[solved])
            shift = -sign[solved] * gradient[solved]
            change = sign[solved] * _truncated_mean(precision, shift, least=-headroom[solved])
            changes[first:stop] = change[first - solved.start : stop - solved.start]
    return changes


def _model_spectrum(frames: Frames) -> Array:
    """Return the (frames, bins) power spectral density of mono audio, as variance per sample."""
    window = frames.window
    to_variance = (window.sum() / 2) ** 2 / (window @ window)
    variance = dsp.smooth(dsp.power(frames.values[:, 0]), _SPECTRUM_FRAMES) * to_variance
    # A floor 60 dB under each frame's mean keeps the equations well conditioned.
    variance += 1e-6 * variance.mean(axis=1, keepdims=True) + 1e-16
    return variance


def _autocorrelation(window: Array, size: int) -> Array:
    """Return the first `size` lags of a window's autocorrelation, which begins at 1."""
    power = np.abs(scipy.fft.rfft(window, 2 * size)) ** 2
    return scipy.fft.irfft(power)[:size] / (window @ window)


def _with_neighbours(clipped: Array, first: int, stop: int, rate: int) -> slice:
    """Widen `clipped[first:stop]` by the clipped samples near it, on which its solution depends."""
    reach = _NEIGHBOURS_S * rate
    low, high = np.searchsorted(clipped, (clipped[first] - reach, clipped[stop - 1] + reach))
    return slice(max(low, first - _MOST_NEIGHBOURS), min(high, stop + _MOST_NEIGHBOURS))


def _truncated_mean(precision: Array, shift: Array, least: Array) -> Array:
    """Return the mean of a multivariate Gaussian that is cut off below at `least`.

    `precision` and `shift` are its natural parameters: uncut, its mean is `precision⁻¹ shift`. Each
    bound is stood in for by a Gaussian factor, which is refitted so that mean and variance match
    (expectation propagation: Minka, 2001).
    """
    # At first the factors say nearly nothing.
    factor_precision = 1e-6 * np.diag(precision)
    factor_shift = np.zeros(len(shift))
    for _ in range(_SWEEPS):
        covariance = np.linalg.inv(precision + np.diag(factor_precision))
        mean = covariance @ (shift + factor_shift)
        variance = np.abs(np.diag(covariance))

        # The cavity is each variable's distribution without its own factor.
        cavity_precision = np.maximum(1 / variance - factor_precision, _LEAST_SHARE / variance)
        cavity_mean = (mean / variance - factor_shift) / cavity_precision
        cut_mean, cut_precision = _cut_normal(cavity_mean, cavity_precision, least)

        # Each factor moves towards the one that would give its cavity those moments.
        target_precision = cut_precision - cavity_precision
        target_shift = cut_precision * cut_mean - cavity_precision * cavity_mean
        factor_precision += _DAMPING * (target_precision - factor_precision)
        factor_shift += _DAMPING * (target_shift - factor_shift)
    return np.linalg.solve(precision + np.diag(factor_precision), shift + factor_shift)


def _cut_normal(mean: Array, precision: Array, least: Array) -> tuple[Array, Array]:
    """Return the mean and precision of each normal distribution once it is cut off below."""
    deviations = np.maximum((mean - least) * np.sqrt(precision), -_MOST_DEVIATIONS)
    scaled_tail = scipy.special.erfcx(-np.minimum(deviations, _MOST_DEVIATIONS) / np.sqrt(2))
    inverse_mills = np.sqrt(2 / np.pi) / scaled_tail
    variance_left = np.maximum(1 - inverse_mills * (inverse_mills + deviations), _LEAST_SHARE)
    return mean + inverse_mills / np.sqrt(precision), precision / variance_left
