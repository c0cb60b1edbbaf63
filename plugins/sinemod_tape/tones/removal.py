"""Follows each steady tone as a sinusoid of one level, and subtracts it.

The tone is taken to baseband, where its phase is the angle of a weighted mean over time. Moments
count by how quiet the programme is near the tone, and the length of the mean is the one that best
predicts each moment from the others (cross-validation). So a notch is never cut: a note on the same
frequency survives.
"""

from collections.abc import Sequence

import numpy as np
import scipy

from sinemod import Audio, Fault, dsp, stage
from sinemod.dsp import Array
from sinemod_tape.tones.detection import FADE_S, PIECE_S, Tone, Tones

_MARGIN_S = 1.5  # that a fit sees beyond its piece
_REACH = 0.012  # of its frequency: how far from the tone its band goes, which takes in wow
# Lengths in baseband samples, of which four span the band's reach.
_MEANS = (7, 15, 31, 63, 127, 255, 511)
# Of the frequency: no mean may be so short as to follow a faster change, which would be a note.
_WOW = 0.01
_ALIKE = 2  # neighbours on either side that share a sample's noise
# A tone is at most this many times the size that its band is below for this share.
_QUIET = 0.1
_HEADROOM = 1.25
_QUIET_IN_A_MARK = 0.35  # more, because a mark is often longer than its tone
_SHORTEST_S = 0.5  # that can be fitted
_LINE_WINDOW_S = 0.25


@stage(context_s=PIECE_S + FADE_S + _MARGIN_S, repairs=("tone",))
def detone(audio: Audio, tones: Tones) -> Audio:
    """Subtract each tone. It may waver with the tape's wow, and has its own level and phase in each channel."""
    result = _without(
        audio, [row.detail for row in tones.rows if not (row.marked or row.spared)], tones.starts
    )
    for row in (row for row in tones.rows if row.marked or row.spared):
        if tone := tones.marked(row, audio.rate) if row.marked else row.detail:
            seen = _around(result, row) if row.marked else result
            change = np.zeros_like(result.samples)
            own = _without(seen, [tone], tones.starts, marked=row.marked)
            change[seen.start - result.start : seen.stop - result.start] = (
                own.samples - seen.samples
            )
            result = result.with_samples(result.samples + row.weight(audio) * change)
    return result


def _around(audio: Audio, row: Fault) -> Audio:
    """Crop to a mark. Its tone may sound nowhere else, so only its own stretch tells its level."""
    spare_s = max(_SHORTEST_S - (row.end_s - row.start_s), 0) / 2 + 0.02
    edges = np.clip(
        np.array([row.start_s - spare_s, row.end_s + spare_s]) * audio.rate, audio.start, audio.stop
    )
    return audio.crop(*map(round, edges.tolist()))


def _without(audio: Audio, tones: Sequence[Tone], starts: Array, *, marked: bool = False) -> Audio:
    if not tones:
        return audio
    samples = audio.samples.copy()
    piece, fade, margin = (
        round(length_s * audio.rate) for length_s in (PIECE_S, FADE_S, _MARGIN_S)
    )
    for start in range((audio.start - fade) // piece * piece, audio.stop + fade, piece):
        block = np.searchsorted(starts[1:], start + piece // 2, side="right")
        own, seen = (
            audio.crop(start - reach, start + piece + reach)
            for reach in (fade // 2, fade // 2 + margin)
        )
        sounding = [(tone.hz[block], tone.level_db) for tone in tones if tone.hz[block]]
        if sounding and len(own.samples) and len(seen.samples) > _SHORTEST_S * audio.rate:
            at = np.arange(own.start, own.stop)
            weight = np.minimum(np.minimum(at - start, start + piece - at) / fade + 0.5, 1).astype(
                np.float32
            )
            sound = _sound(seen, sounding, marked)
            if marked and not _takes_a_line(seen, sound, sounding[0][0]):
                continue
            sound = sound[own.start - seen.start : own.stop - seen.start]
            samples[own.start - audio.start : own.stop - audio.start] -= weight[:, None] * sound
    return audio.with_samples(samples)


def _takes_a_line(audio: Audio, sound: Array, hz: float) -> bool:
    """Tell whether a line stands near a frequency, and goes when a sound is subtracted, for much of the time.

    A fit finds some sinusoid in any noise, and in a whistle that only glides past.
    """
    size = dsp.fast_size(_LINE_WINDOW_S * audio.rate)
    centres = range(size // 2, len(audio.samples) - size // 2 + 1, size // 2)
    distance = np.abs(np.fft.rfftfreq(size, 1 / audio.rate) - hz) / _reach_hz(hz)
    around = np.flatnonzero(distance < 8)
    near = distance[around] <= 1

    def power(samples: Array) -> Array:
        batches = dsp.spectra(samples, dsp.hann(size), centres, size)
        return np.concatenate([dsp.power(batch[:, :, around]).sum(axis=1) for batch in batches])

    before = power(audio.samples)
    peak = np.arange(len(before)), before[:, near].argmax(axis=1)
    height = before[:, near][peak]
    # Twice the highest of so much noise.
    stands_out = height > 2 * np.log2(2 * near.sum()) * np.median(before, axis=1)
    falls = power(audio.samples - sound.astype(audio.samples.dtype))[:, near][peak] < height / 4
    return bool(np.mean(stands_out & falls) > 0.3)


def _reach_hz(hz: float) -> float:
    return min(max(_REACH * hz, 8.0), 120.0)


def _sound(audio: Audio, sounding: list[tuple[float, float]], marked: bool) -> Array:
    """Synthesise the tones: turn each one's slice of one long transform back into time, and fit it there."""
    size = dsp.fast_size(len(audio.samples) + 2 * audio.rate)
    spectrum = scipy.fft.rfft(audio.samples.T, size)
    bin_hz = audio.rate / size
    tones = np.zeros_like(spectrum)
    for hz, level_db in sounding:
        reach = _reach_hz(hz) / bin_hz
        count = dsp.fast_size(4 * reach)
        offsets = np.fft.fftfreq(count, 1 / count).astype(int)
        bins = round(hz / bin_hz) + offsets
        valid = (bins > 0) & (bins < size // 2)
        passband = np.sin(np.pi / 2 * np.clip(2 * (1 - np.abs(offsets) / reach), 0, 1)) ** 2 * valid
        band = scipy.fft.ifft(spectrum[:, bins.clip(0, size // 2)] * passband)
        size_of_tone = 10 ** (level_db / 20) * np.sqrt(audio.channels / 2) * size / count
        fitted = _fitted(
            band,
            count * len(audio.samples) // size,
            size_of_tone,
            count * bin_hz / (_WOW * hz),
            marked,
        )
        tones[:, bins[valid]] += scipy.fft.fft(fitted)[:, valid]
    return scipy.fft.irfft(tones, size)[:, : len(audio.samples)].T


def _fitted(band: Array, length: int, known: float, shortest: float, marked: bool) -> Array:
    """Fit the tone in a band shaped (channels, samples), whose first `length` samples are the recording's.

    `known` is its size over all channels, or 0, and `shortest` the least length of a mean. It is
    carried on past both ends, and fades out there, so that it can be turned back without ringing.
    """
    count = band.shape[1]
    band = np.roll(band, (before := (count - length) // 2), axis=1)
    time = np.arange(count)
    size = np.linalg.norm(band, axis=0)
    inside = (time >= before + _ALIKE) & (time < before + length - _ALIKE)
    # The band is never much quieter than the tone, so what is louder is the programme.
    smooth_size = dsp.smooth(size, 5)
    quiet = np.quantile(smooth_size[inside], _QUIET_IN_A_MARK if marked else _QUIET)
    most = _HEADROOM * (max(known, quiet) if marked else known or quiet) + 1e-12
    weight = inside / np.maximum(size / most, 1) ** 4
    padded = 16 * count  # to find the tone's exact frequency
    peak = np.abs(scipy.fft.fft(band * weight, padded)).sum(axis=0).argmax()
    carrier = np.exp(2j * np.pi * peak * time / padded)
    band = band * carrier.conj()
    phase = np.ones(count)
    amplitude = (band * weight) @ band[np.abs(band[:, inside]).sum(axis=1).argmax()].conj()
    for _ in range(3):
        joint = amplitude.conj() @ band
        fits = (_phase(joint, weight, span) for span in _MEANS if span >= min(shortest, _MEANS[-1]))
        phase, _ = min(fits, key=lambda fit: fit[1])
        amplitude = (band * phase.conj()) @ weight / weight.sum()
        amplitude *= most / np.maximum(np.linalg.norm(amplitude), most)
        residual = dsp.smooth(dsp.power(band - np.outer(amplitude, phase)).sum(axis=0), 9)
        # None counts for too much.
        weight = inside / (residual + np.quantile(residual[inside], 0.3) + dsp.SILENT)
    heard = smooth_size / (np.linalg.norm(amplitude) + dsp.SILENT)
    # With less, it has stopped.
    level = np.interp(time, time[inside], np.interp(heard, (0.15, 0.4), (0, 1))[inside])
    level *= np.sin(np.pi / 2 * np.minimum(np.minimum(time, time[::-1]) / before, 1)) ** 2
    return np.roll(np.outer(amplitude, level * phase * carrier), -before, axis=1)


def _phase(joint: Array, weight: Array, span: int) -> tuple[Array, float]:
    """Return the unit phasor of a weighted mean, and how badly that predicts each moment without its neighbours."""
    kernel = np.hanning(span + 2)[1:-1]
    values = weight * joint
    middle = kernel[span // 2 - _ALIKE : span // 2 + _ALIKE + 1]
    whole, near = (
        np.convolve(values, taps)[len(taps) // 2 :][: len(joint)] for taps in (kernel, middle)
    )
    known = np.flatnonzero(np.abs(whole) > 0)
    angle = (
        np.interp(np.arange(len(whole)), known, np.unwrap(np.angle(whole[known])))
        if len(known)
        else 0 * weight
    )
    return np.exp(1j * angle), -float(np.real(values @ np.exp(-1j * np.angle(whole - near))))
