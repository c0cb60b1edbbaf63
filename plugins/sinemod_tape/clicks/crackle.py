"""Dense crackle, estimated tick by tick and subtracted.

Most ticks are too faint and too smooth to cut out: the sound under them is better known than any
interpolation. So the programme is taken as Gaussian, with the spectrum and the coherence between
channels that it has around the tick, and the tick as Gaussian too, with one of a few lengths and
bandwidths and any size. Matched filters find the ticks, and each is replaced by its posterior mean,
which shrinks to nothing as the evidence does.
"""

from functools import cache

import numpy as np
import scipy

from sinemod import Audio, Frames, dsp, stage
from sinemod.dsp import Array
from sinemod_tape.clicks.detection import Clicks
from sinemod_tape.clicks.wear import TICK_S

_WINDOW_S = 0.046  # long enough to part partials, between which a tick then shows
# Over which the programme's spectrum is taken: longer, and new notes pass for ticks.
_LEVEL_FRAMES = 7
_MOST_COHERENCE = 0.98  # so that one channel is never trusted to tell all about the other
# Decay in seconds, and corner in Hz.
_FORMS = ((5e-5, 6000.0), (1e-4, 2000.0), (3e-4, 5000.0), (4e-4, 1500.0))
# That a tick may have, in full scale squared times samples.
_ENERGIES = 10.0 ** np.arange(-7, 2.1, 0.5)
# In log likelihood ratio: where half is subtracted, and how gradually that changes.
_EVEN_ODDS = 6.0
_GATE_WIDTH = 2.0
_BATCH = 256  # ticks that are estimated at a time


@stage(context_s=0.6, repairs=("crackle", "click", "pop"))
def decrackle(audio: Audio, clicks: Clicks) -> Audio:
    """Subtract faint, dense crackle wherever `find_clicks` found the surface worn. Nothing else changes."""
    worn = np.zeros(len(audio.samples), bool)
    for row in (row for row in clicks.rows if row.kind == "crackle"):
        part = audio.crop(
            round((row.start_s + TICK_S) * audio.rate), round((row.end_s - TICK_S) * audio.rate)
        )
        worn[part.start - audio.start : part.stop - audio.start] = True
    if not worn.any():
        return audio
    samples = audio.samples.copy()
    for first in range(0, audio.channels, 2):
        pair = audio.with_samples(samples[:, first : first + 2])
        # The large ticks hide the small ones, and raise the estimate of the programme.
        for _ in range(2):
            pair.samples[:] -= _ticks(pair, worn, clicks.crackle_in_both)
    return audio.with_samples(samples)


def _ticks(audio: Audio, worn: Array, in_both: bool) -> Array:
    """Estimate the sound of the crackle in one channel, or in a pair."""
    frames = Frames.of(audio, window_s=_WINDOW_S)
    size = dsp.fast_size(TICK_S * audio.rate)
    # A tick is on one wall of the groove, or on a record whose clicks show that, on both.
    directions = np.array([(1, 0), (0, 1), (1, 1), (1, -1)][: 4 if in_both else 3], np.float32)
    directions = directions if audio.channels == 2 else np.ones((1, 1), np.float32)
    weighted, precision = _weighted_spectra(frames, directions)
    match = np.array([_match(frames, *one) for one in zip(weighted, precision, strict=True)])
    best = match.max(axis=0)
    apart = round(0.0007 * audio.rate)
    at = np.flatnonzero(best > 11)  # a lower limit finds little more, and takes longer
    around = best[(at[:, None] + np.arange(-apart, apart + 1)).clip(0, len(best) - 1)]
    at = at[best[at] >= around.max(axis=1, initial=0)]
    at = at[(at >= size) & (at < len(audio.samples) - size) & worn[at]]
    if audio.channels == 2 and not in_both:  # then what is in the middle is a drum
        at = at[match[:, at].argmax(axis=0) < 2]
    which = match[:, at].argmax(axis=0)
    frame = np.rint((at - frames.centres.start) / frames.centres.step).astype(int)

    in_time = frames.to_audio(weighted.transpose(1, 0, 2)).samples
    out = np.zeros_like(audio.samples)
    for rows in (slice(first, first + _BATCH) for first in range(0, len(at), _BATCH)):
        where = at[rows, None] + np.arange(size) - size // 2
        ticks = _posterior_means(
            in_time[where, which[rows, None]], precision[which[rows], frame[rows]], audio.rate
        )
        np.add.at(out, where, ticks[:, :, None] * directions[which[rows], None])
    return out


def _weighted_spectra(frames: Frames, directions: Array) -> tuple[Array, Array]:
    """Return the spectra times the inverse of the programme's covariance, and that inverse, along each direction."""
    values = frames.values.transpose(1, 0, 2)
    power = dsp.power(values)
    # The programme's level is a mean of fourth roots over time, in which ticks count little.
    level = np.array([dsp.smooth(np.sqrt(np.sqrt(own)), _LEVEL_FRAMES) ** 4 for own in power])
    # An empty treble must not decide alone, so there is a floor 30 dB under the mean density up to
    # 22 kHz.
    level += (
        1e-3 * level.mean(axis=0).sum(axis=1, keepdims=True) * frames.frequency_hz[1] / 22_050
        + 1e-14
    )
    scale = 1 / np.sqrt(level)
    # From the power of a Hann window's cell to the variance of a sample.
    per_sample = np.float32(6 / frames.size)
    if len(values) == 1:
        return values * (scale * scale * per_sample), scale * scale * per_sample
    left, right = values * scale
    cross = left * right.conj()
    real, imag, *own = (
        dsp.smooth(c, 9, 15) for c in (cross.real, cross.imag, *(power * scale * scale))
    )
    coherence = (real + 1j * imag) * (_MOST_COHERENCE / np.sqrt(own[0] * own[1] + dsp.TINY))
    gain = per_sample / (1 - dsp.power(coherence))
    weighted = np.array([left - coherence * right, right - coherence.conj() * left]) * (
        scale * gain
    )
    precision = [
        (a * scale[0]) ** 2 + (b * scale[1]) ** 2 - 2 * a * b * scale.prod(axis=0) * coherence.real
        for a, b in directions
    ]
    return np.array([a * weighted[0] + b * weighted[1] for a, b in directions]), np.array(
        precision
    ) * gain


def _match(frames: Frames, weighted: Array, precision: Array) -> Array:
    """Return the squared envelope of each sample's best matched filter, whose two phases each have a variance of 1."""
    best = np.zeros(len(frames.audio.samples), np.float32)
    for corner_hz in (3000.0, 12_000.0):  # the filters' bandwidths
        response = (1 + (frames.frequency_hz / corner_hz) ** 2) ** -2
        matched = weighted * (response / np.sqrt(precision @ response**2 / len(response))[:, None])
        phases = frames.to_audio(np.stack([matched, 1j * matched], axis=1)).samples
        best = np.maximum(best, np.einsum("ij,ij->i", phases, phases))
    return best


def _posterior_means(weighted: Array, precision: Array, rate: int) -> Array:
    """Return each tick's waveform, averaged over its forms and energies by their evidence."""
    size = weighted.shape[1]
    lags = scipy.fft.irfft(precision)
    near_lags = np.c_[lags[:, :size], lags[:, -size:]]  # only these matter within a tick
    spectrum = scipy.fft.rfft(near_lags).real / size
    spectrum[:, [0, -1]] /= 2
    evidence = []
    means = []
    for basis, products in _forms(rate, size):
        rank = basis.shape[1]
        information, axes = np.linalg.eigh((spectrum @ products).reshape(-1, rank, rank))
        seen = np.einsum("eij,ei->ej", axes, weighted @ basis)
        damping = 1 + _ENERGIES[:, None, None] * information.clip(0)
        mean = seen * _ENERGIES[:, None, None] / damping
        total, weights = _softmax(np.sum(seen * mean - np.log(damping), axis=2) / 2)
        evidence.append(total)
        means.append(
            np.einsum("eij,ej->ei", axes, np.einsum("se,sej->ej", weights, mean)) @ basis.T
        )
    total, weights = _softmax(np.array(evidence))
    belief = dsp.sigmoid((total - _EVEN_ODDS) / _GATE_WIDTH)
    return np.einsum("fe,fen->en", weights * belief, np.array(means))


def _softmax(logs: Array) -> tuple[Array, Array]:
    """Return the log-sum-exp and the softmax along the first axis."""
    total = np.logaddexp.reduce(logs, axis=0)
    return total, np.exp(logs - total)


@cache
def _forms(rate: int, size: int) -> list[tuple[Array, Array]]:
    """Return the principal axes of each form's covariance, scaled to unit energy, and their cross-spectra."""
    index = np.arange(size)
    forms = []
    for decay_s, corner_hz in _FORMS:
        pulse = np.fft.irfft(1 / (1 + (np.fft.rfftfreq(size, 1 / rate) / corner_hz) ** 2))
        envelope = np.exp(-np.abs(index - size // 2) / rate / decay_s)
        axes, sizes, _ = np.linalg.svd(pulse[index[:, None] - index] * envelope)
        basis = (axes * sizes)[:, : min(24, np.sum(sizes > 0.01 * sizes[0]))]
        basis /= np.linalg.norm(basis)
        spectra = np.fft.rfft(basis, 2 * size, axis=0)
        products = (spectra[:, :, None] * spectra.conj()[:, None, :]).real.reshape(len(spectra), -1)
        forms.append((basis.astype(np.float32), products.astype(np.float32)))
    return forms
