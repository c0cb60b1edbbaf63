"""The delay between channels that a tilted head causes.

The head delays everything on the tape alike. A delay from microphones or from a mix belongs to one source or one piece,
and comes with reflections or with other sources that leave the phase uneven.
"""

from collections.abc import Sequence

import numpy as np

from sinemod import Audio, Fault, Faults, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED, Mode

_WINDOW_S = 0.04  # forty times the longest delay
_LONGEST_S = 0.001  # that is sought
_LONGEST_TILT_S = 0.0005  # a cassette head that is 1.5 degrees off, which leaves no treble at all
_BAND_HZ = (200.0, 16_000.0)  # in which a delay shows: below there is rumble, and above only hiss
_STRAIGHT = 0.9  # the mean cosine of what a pure delay leaves of the phase; spaced microphones give much less
_SMALLEST_S = 1.5e-6  # smaller delays are within the error of measuring them in hiss
_UNEXPLAINED = 0.02  # the share of the phase's power, noise aside, that a head's delay may leave
_AGREEING, _WITNESSES = 0.7, 0.25  # the least shares of the clear blocks, and of all blocks, that show the delay
_ALIGNED = 0.1  # a larger share of clear blocks without it shows that it belongs to some pieces only
_STEADY_S = 8e-6  # blocks that differ by less than this agree, however small the delay
_TOP = 0.45  # of the sample rate: below the roll-off of a converter
_NEAR_SHARE, _ALIGNED_SHARE = 0.1, 0.25  # of the delay: a block this near to it agrees, and one below this has none
_LEAST_COHERENCE, _CHANCE_COHERENCE = 0.2, 6.0  # squared, for a bin to count; the second is divided by the frames
_MOST_COHERENCE = 0.99  # so that no one bin decides
_FEWEST_BINS = 8  # that a slope is fitted to
_LAGS_PER_SAMPLE = 8  # of the correlation, which then starts the fit well within a cycle at any frequency
_NEWTON_STEPS = 3  # each doubles the digits
_LEAST_LEVEL, _LEAST_PHASE_POWER = 1e-15, 1e-12  # for silence, and for no delay at all


class Azimuth(Faults):
    """A row for each channel that lags behind the first. Its detail is by how many samples."""


def _combine(blocks: Sequence[Array], span: Span, *, mode: Mode = "auto") -> Azimuth:
    rows, remarks = [], []
    for channel, (found, straight, unexplained) in enumerate(np.array(list(blocks)).transpose(1, 2, 0), 2):
        clear = np.isfinite(found) & ((straight > _STRAIGHT) | (mode == "force"))
        delay = float(np.median(found[clear])) if clear.any() else 0.0
        if delay and (mode == "force" or abs(delay) >= _SMALLEST_S * span.rate):
            doubt = _doubt(delay, found, clear, unexplained, span.rate)
            rows.append(Fault("azimuth", 0, np.inf, channel, confidence=SUSPECTED if doubt else 1, detail=delay))
            lag = f"Channel {channel} {'lags' if delay > 0 else 'leads'} by {abs(delay):.2f} samples"
            remarks.append(f"{lag} {doubt}." if doubt else f"{lag}.")
    search = Search(
        "azimuth",
        mode,
        what="a delay between the channels",
        mended="Corrected {}",
        doubt="may not come from a tilted head",
        remark=" ".join(remarks),
        figures={"delay_samples": max((row.detail for row in rows), key=abs, default=np.nan)},
        noun="azimuth error",
        moves=True,
    )
    return Azimuth(rows, [search])


def _doubt(delay: float, found: Array, clear: Array, unexplained: Array, rate: int) -> str:
    """Why the blocks' median delay may not be the head's, or nothing."""
    agreeing = clear & (np.abs(found - delay) < max(_STEADY_S * rate, _NEAR_SHARE * abs(delay)))
    aligned = clear & (np.abs(found) < _ALIGNED_SHARE * abs(delay))
    enough = max(_AGREEING * clear.sum(), _WITNESSES * np.isfinite(found).sum())
    if agreeing.sum() < enough or aligned.sum() > _ALIGNED * clear.sum():
        return "at times"
    if abs(delay) > _LONGEST_TILT_S * rate or np.median(unexplained[agreeing]) > _UNEXPLAINED:
        return "as microphones or a mix would make it"
    return ""


@survey(_combine)
def measure_azimuth(audio: Audio, *, mode: Mode = "auto") -> Array:
    """Measure how far each channel lags behind the first, to a fraction of a sample.

    Only a delay that is the same at all frequencies and throughout the recording is taken for the head's.

    Args:
        mode: `auto`, `off`, or `force` to correct the likeliest delay even if it is unsteady or uneven.
    """
    if mode == "off" or audio.channels == 1:
        return np.zeros((0, 3))
    size = dsp.fast_size(_WINDOW_S * audio.rate)
    centres = range(size // 2, len(audio.samples) - size // 2, size)
    cross = np.zeros((audio.channels - 1, 2, size // 2 + 1), complex)  # of the even frames, and of the odd
    total = np.zeros((audio.channels - 1, 1, size // 2 + 1))
    for batch in dsp.spectra(audio.samples, dsp.hann(size), centres, size):
        _add_cross_spectra(batch, cross, total)
    hz = np.fft.rfftfreq(size, 1 / audio.rate)
    band = (hz > _BAND_HZ[0]) & (hz < min(_BAND_HZ[1], _TOP * audio.rate))
    return np.array(
        [_delay(halves, band, len(centres), _LONGEST_S * audio.rate) for halves in cross / (total + _LEAST_LEVEL)]
    )


@dsp.loop
def _add_cross_spectra(spectra: Array, cross: Array, total: Array) -> None:
    for frame in range(len(spectra)):
        for channel in range(len(cross)):
            first, other = spectra[frame, 0], spectra[frame, channel + 1]
            sums, levels = cross[channel, frame % 2], total[channel, 0]
            for k in range(len(first)):
                product = complex(other[k] * first[k].conjugate())
                # Loud cells count more, but not by their power.
                level = np.sqrt(np.sqrt(product.real**2 + product.imag**2)) + _LEAST_LEVEL
                sums[k] += complex(product.real / level, product.imag / level)
                levels[k] += level


def _delay(halves: Array, band: Array, frames: int, longest: float) -> tuple[float, float, float]:
    """The slope of the phase, how straight the phase is, and the share of it that the slope leaves unexplained.

    The slope comes from the generalised cross-correlation, and is refined by weighted least squares. The weights are
    those of the maximum-likelihood estimate (Hannan and Thomson's): `coherence / (1 - coherence)`.
    """
    coherence = halves.sum(axis=0)
    squared = np.minimum(dsp.power(coherence), _MOST_COHERENCE) * band
    weight = np.where(squared > max(_LEAST_COHERENCE, _CHANCE_COHERENCE / max(frames, 1)), squared / (1 - squared), 0)
    if np.count_nonzero(weight) < _FEWEST_BINS:
        return np.nan, 0.0, 1.0
    phase, radians = np.angle(coherence), np.linspace(0, np.pi, len(coherence))
    lags = np.arange(-int(_LAGS_PER_SAMPLE * longest), int(_LAGS_PER_SAMPLE * longest) + 1)
    correlation = np.fft.irfft(np.sqrt(weight) * np.exp(1j * phase), 2 * _LAGS_PER_SAMPLE * (len(coherence) - 1))[lags]
    best = np.abs(correlation).argmax()
    delay, polarity = lags[best] / _LAGS_PER_SAMPLE, np.pi * (correlation[best] < 0)
    for _ in range(_NEWTON_STEPS):
        phase_error = phase + polarity + radians * delay
        delay -= np.sum(weight * radians * np.sin(phase_error)) / np.sum(weight * radians**2)
    # The halves have independent noise, so their product holds only what is really in the phase.
    even, odd = np.angle(halves * np.exp(1j * (polarity + radians * delay)))
    unexplained = weight @ (even * odd) / (weight @ np.minimum(np.square(radians * delay), 1) + _LEAST_PHASE_POWER)
    return delay, np.average(np.cos(phase_error), weights=np.sqrt(weight)), unexplained


@stage(context_s=0.02, repairs=("azimuth",))
def align(audio: Audio, azimuth: Azimuth) -> Audio:
    """Bring every channel into line with the first."""
    if not azimuth.rows:
        return audio
    samples = audio.samples.copy()
    for row in azimuth.rows:
        positions = np.arange(len(samples)) + row.detail
        samples[:, row.channel - 1] = dsp.resample(audio.samples[:, row.channel - 1, None], positions)[:, 0]
    return audio.with_samples(samples)
