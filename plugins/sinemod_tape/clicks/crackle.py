"""Dense crackle, estimated tick by tick and subtracted.

Most ticks are too faint and too smooth to cut out: the sound under them is better known than any
interpolation. So the programme is taken as Gaussian, with the spectrum and the coherence between
channels that it has around the tick, and the tick as Gaussian too, with one of a few lengths and
bandwidths and any size. Matched filters find the ticks, and each is replaced by its posterior mean,
which shrinks to nothing as the evidence does.

A tick has a *direction*: its gain in each channel of a pair. The *precision* is the inverse of the
programme's covariance.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from sinemod import Audio, Frames, dsp, stage
from sinemod.dsp import Array
from sinemod_tape.clicks.detection import Clicks
from sinemod_tape.clicks.wear import TICK_S

_PASSES = 2  # the large ticks hide the small ones, and raise the estimate of the programme

# The model of the programme.
_WINDOW_S = 0.046  # long enough to part partials, between which a tick then shows
_LEVEL_FRAMES = 7  # over which its spectrum is averaged: with more, new notes pass for ticks
_COHERENCE_CELLS = (9, 15)  # frames and bins over which the channels' coherence is averaged
_MOST_COHERENCE = 0.98  # so that one channel is never trusted to tell all about the other
# An empty treble must not decide alone, so the spectrum has a floor 30 dB under its mean density up
# to 22 kHz.
_FLOOR_SHARE = 1e-3
_FLOOR_BANDWIDTH_HZ = 22_050
_LEAST_POWER = 1e-14  # stands in for 0

# The search for ticks.
_WALLS = ((1, 0), (0, 1))  # the directions of a tick on one wall of the groove
_IN_PHASE = (1, 1)
_OUT_OF_PHASE = (1, -1)
_FILTER_CORNERS_HZ = (3000.0, 12_000.0)  # the bandwidths of the matched filters
_LEAST_MATCH = 11  # of a filter's squared envelope: less finds little more, and takes longer
_APART_S = 0.0007  # of two matches that are this close, only the better is a tick

# The model of a tick. A form is a decay in seconds and a corner frequency in Hz.
_FORMS = ((5e-5, 6000.0), (1e-4, 2000.0), (3e-4, 5000.0), (4e-4, 1500.0))
_ENERGIES = 10.0 ** np.arange(-7, 2.1, 0.5)  # that it may have, in full scale squared times samples
# A form keeps this many of its principal axes at most, and none under this share of the largest.
_MOST_AXES = 24
_LEAST_AXIS = 0.01
# The log-likelihood ratio at which half of a tick is subtracted, and how gradually that changes.
_EVEN_ODDS = 6.0
_GATE_WIDTH = 2.0
_BATCH = 256  # ticks that are estimated at a time


class _Form(NamedTuple):
    """The covariance of one form of tick, with unit energy, as `basis @ basis.T`."""

    basis: Array
    """Shaped (samples, axes)."""
    cross_spectra: Array
    """The real cross-spectrum of each pair of axes, shaped (bins, axes * axes)."""


@stage(context_s=0.6, repairs=("crackle", "click", "pop"))
def decrackle(audio: Audio, clicks: Clicks) -> Audio:
    """Subtract faint, dense crackle wherever `find_clicks` found the surface worn.

    Nothing else changes.
    """
    is_worn = np.zeros(len(audio.samples), bool)
    for row in clicks.rows:
        if row.kind == "crackle":
            # Ticks that are centred here stay within the row.
            start = round((row.start_s + TICK_S) * audio.rate)
            stop = round((row.end_s - TICK_S) * audio.rate)
            part = audio.crop(start, stop)
            is_worn[part.start - audio.start : part.stop - audio.start] = True
    if not is_worn.any():
        return audio
    samples = audio.samples.copy()
    for left in range(0, audio.channels, 2):
        pair = audio.with_samples(samples[:, left : left + 2])  # a view of `samples`
        for _ in range(_PASSES):
            pair.samples[:] -= _crackle(pair, is_worn, clicks.crackle_in_both)
    return audio.with_samples(samples)


def _crackle(audio: Audio, is_worn: Array, in_both: bool) -> Array:
    """Estimate the sound of the crackle in one channel or a pair, shaped as the samples.

    Ticks are centred only where `is_worn`, and are in both channels at once only if `in_both`.
    """
    frames = Frames.of(audio, window_s=_WINDOW_S)
    size = dsp.fast_size(TICK_S * audio.rate)
    directions = _directions(audio.channels, in_both)
    weighted, precision = _weighted_spectra(frames, directions)
    match = np.array([_match(frames, weighted[d], precision[d]) for d in range(len(directions))])

    centres = _best_matches(match.max(axis=0), audio.rate)
    fits = (centres >= size) & (centres < len(audio.samples) - size)
    centres = centres[fits & is_worn[centres]]
    if audio.channels == 2 and not in_both:  # then what is in the middle is a drum
        centres = centres[match[:, centres].argmax(axis=0) < len(_WALLS)]
    tick_directions = match[:, centres].argmax(axis=0)
    tick_frames = np.rint((centres - frames.centres.start) / frames.centres.step).astype(int)

    weighted_sound = frames.to_audio(weighted.transpose(1, 0, 2)).samples  # (samples, directions)
    crackle = np.zeros_like(audio.samples)
    for first in range(0, len(centres), _BATCH):
        batch = slice(first, first + _BATCH)
        direction = tick_directions[batch]
        positions = centres[batch, None] + np.arange(size) - size // 2
        ticks = _posterior_means(
            weighted_sound[positions, direction[:, None]],
            precision[direction, tick_frames[batch]],
            audio.rate,
        )
        np.add.at(crackle, positions, ticks[:, :, None] * directions[direction, None])
    return crackle


def _directions(channels: int, in_both: bool) -> Array:
    """Return the directions in which ticks are sought, shaped (directions, channels).

    A tick is on one wall of the groove or, on a record whose clicks show that, on both. The middle
    is searched in any case, so that a drum there is not taken for a tick on one wall.
    """
    if channels == 1:
        return np.ones((1, 1), np.float32)
    if in_both:
        return np.array([*_WALLS, _IN_PHASE, _OUT_OF_PHASE], np.float32)
    return np.array([*_WALLS, _IN_PHASE], np.float32)


def _weighted_spectra(frames: Frames, directions: Array) -> tuple[Array, Array]:
    """Return the spectra times the programme's precision, and that precision, in each direction.

    Both are shaped (directions, frames, bins).
    """
    spectra = frames.values.transpose(1, 0, 2)  # (channels, frames, bins)
    power = dsp.power(spectra)
    whitening = 1 / np.sqrt(_programme_power(power, bin_hz=frames.frequency_hz[1]))
    # From the power of a Hann window's cell to the variance of a sample.
    per_sample = np.float32(6 / frames.size)
    if len(spectra) == 1:
        precision = whitening * whitening * per_sample
        return spectra * precision, precision

    # Whitened, the channels have the covariance [[1, c], [c*, 1]], where c is their coherence. Its
    # inverse is [[1, -c], [-c*, 1]] / (1 - |c|²).
    left, right = spectra * whitening
    coherence = _coherence(left * right.conj(), power * whitening * whitening)
    gain = per_sample / (1 - dsp.power(coherence))
    unshared = np.array([left - coherence * right, right - coherence.conj() * left])
    weighted_left, weighted_right = unshared * (whitening * gain)

    weighted = []
    precisions = []
    for in_left, in_right in directions:
        weighted.append(in_left * weighted_left + in_right * weighted_right)
        diagonal = (in_left * whitening[0]) ** 2 + (in_right * whitening[1]) ** 2
        off_diagonal = 2 * in_left * in_right * whitening.prod(axis=0) * coherence.real
        precisions.append(diagonal - off_diagonal)
    return np.array(weighted), np.array(precisions) * gain


def _programme_power(power: Array, bin_hz: float) -> Array:
    """Estimate the programme's share of a power spectrogram shaped (channels, frames, bins)."""
    # A mean of fourth roots over time, in which ticks count little.
    level = np.array([dsp.smooth(np.sqrt(np.sqrt(cells)), _LEVEL_FRAMES) ** 4 for cells in power])
    frame_power = level.mean(axis=0).sum(axis=1, keepdims=True)
    level += _FLOOR_SHARE * frame_power * bin_hz / _FLOOR_BANDWIDTH_HZ + _LEAST_POWER
    return level


def _coherence(cross: Array, powers: Array) -> Array:
    """Estimate a pair's complex coherence from its (frames, bins) cross-spectrum and two powers."""
    real = dsp.smooth(cross.real, *_COHERENCE_CELLS)
    imaginary = dsp.smooth(cross.imag, *_COHERENCE_CELLS)
    left_power = dsp.smooth(powers[0], *_COHERENCE_CELLS)
    right_power = dsp.smooth(powers[1], *_COHERENCE_CELLS)
    scale = _MOST_COHERENCE / np.sqrt(left_power * right_power + dsp.TINY)
    return (real + 1j * imaginary) * scale


def _match(frames: Frames, weighted: Array, precision: Array) -> Array:
    """Return the squared envelope of the best matched filter at each sample, in one direction.

    Without ticks, each of a filter's two phases has a variance of 1.
    """
    best = np.zeros(len(frames.audio.samples), np.float32)
    for corner_hz in _FILTER_CORNERS_HZ:
        response = (1 + (frames.frequency_hz / corner_hz) ** 2) ** -2
        deviation = np.sqrt(precision @ response**2 / len(response))  # of each frame's output
        matched = weighted * (response / deviation[:, None])
        phases = frames.to_audio(np.stack([matched, 1j * matched], axis=1)).samples
        best = np.maximum(best, np.einsum("ij,ij->i", phases, phases))
    return best


def _best_matches(match: Array, rate: int) -> Array:
    """Return the samples at which the match is high, and no better one is close."""
    apart = round(_APART_S * rate)
    high = np.flatnonzero(match > _LEAST_MATCH)
    neighbours = (high[:, None] + np.arange(-apart, apart + 1)).clip(0, len(match) - 1)
    return high[match[high] >= match[neighbours].max(axis=1, initial=0)]


def _posterior_means(weighted: Array, precision: Array, rate: int) -> Array:
    """Return each tick's waveform, averaged over its forms and energies by their evidence.

    Args:
        weighted: The sound around each tick times the precision, shaped (ticks, samples) as the
            result is.
        precision: Its spectrum at each tick, shaped (ticks, bins).
    """
    size = weighted.shape[1]
    # Only lags within a tick's length matter, and a shorter spectrum holds those.
    lags = scipy.fft.irfft(precision)
    near_lags = np.c_[lags[:, :size], lags[:, -size:]]
    short_precision = scipy.fft.rfft(near_lags).real / size
    short_precision[:, [0, -1]] /= 2  # the other bins stand for their mirror images too

    log_likelihoods = []
    means = []
    for form in _forms(rate, size):
        log_likelihood, mean = _fit_form(form, weighted, short_precision)
        log_likelihoods.append(log_likelihood)
        means.append(mean)
    evidence, form_weights = _softmax(np.array(log_likelihoods))
    belief = dsp.sigmoid((evidence - _EVEN_ODDS) / _GATE_WIDTH)
    return np.einsum("ft,ftn->tn", form_weights * belief, np.array(means))


def _fit_form(form: _Form, weighted: Array, precision: Array) -> tuple[Array, Array]:
    """Return each tick's log-likelihood ratio under one form, and its posterior mean waveform.

    Both take in all energies. In the subscripts, t is the tick, e the energy, and i and j are axes.
    """
    rank = form.basis.shape[1]
    # Along the eigenvectors of the precision in the form's basis, the coefficients are independent.
    precision_in_basis = (precision @ form.cross_spectra).reshape(-1, rank, rank)
    information, axes = np.linalg.eigh(precision_in_basis)
    projections = np.einsum("tij,ti->tj", axes, weighted @ form.basis)

    energies = _ENERGIES[:, None, None]
    shrinkage = 1 + energies * information.clip(0)
    coefficients = projections * energies / shrinkage
    by_energy = np.sum(projections * coefficients - np.log(shrinkage), axis=2) / 2
    log_likelihood, energy_weights = _softmax(by_energy)

    mean_coefficients = np.einsum("et,etj->tj", energy_weights, coefficients)
    return log_likelihood, np.einsum("tij,tj->ti", axes, mean_coefficients) @ form.basis.T


def _softmax(logs: Array) -> tuple[Array, Array]:
    """Return the log-sum-exp and the softmax along the first axis."""
    total = np.logaddexp.reduce(logs, axis=0)
    return total, np.exp(logs - total)


@cache
def _forms(rate: int, size: int) -> list[_Form]:
    """Return each form for ticks of `size` samples: noise that decays both ways, low-passed."""
    index = np.arange(size)
    frequency_hz = np.fft.rfftfreq(size, 1 / rate)
    forms = []
    for decay_s, corner_hz in _FORMS:
        pulse = np.fft.irfft(1 / (1 + (frequency_hz / corner_hz) ** 2))
        low_pass = pulse[index[:, None] - index]  # a circulant matrix
        envelope = np.exp(-np.abs(index - size // 2) / rate / decay_s)
        axes, lengths, _ = np.linalg.svd(low_pass * envelope)
        rank = min(_MOST_AXES, np.sum(lengths > _LEAST_AXIS * lengths[0]))
        basis = (axes * lengths)[:, :rank]
        basis /= np.linalg.norm(basis)

        spectra = np.fft.rfft(basis, 2 * size, axis=0)
        products = (spectra[:, :, None] * spectra.conj()[:, None, :]).real
        cross_spectra = products.reshape(len(spectra), -1)
        forms.append(_Form(basis.astype(np.float32), cross_spectra.astype(np.float32)))
    return forms
