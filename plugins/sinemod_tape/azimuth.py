"""The delay between channels that a tilted head causes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sinemod import Audio, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.mode import Mode

_WINDOW_S = 0.04
_LONGEST_S = 0.001
_BAND_HZ = (200.0, 16_000.0)
_STRAIGHT = 0.9  # the mean cosine of what a pure delay leaves of the phase; spaced microphones give much less
_SMALLEST_S = 1.5e-6  # smaller delays are within the error of measuring them in hiss
_STEADY_S = 8e-6  # blocks that differ by less than this, or by a tenth of the delay, agree


@dataclass(frozen=True, eq=False)
class Azimuth:
    delay: Array
    """How many samples each channel lags behind the first."""
    finding: str

    def describe(self) -> str:
        return self.finding


def _combine(blocks: Sequence[Array], span: Span, *, mode: Mode = "auto") -> Azimuth:
    delays, findings = [0.0], []
    for channel, (found, sure) in enumerate(np.array(list(blocks)).transpose(1, 2, 0), 2):
        heard = found[np.isfinite(found) & ((sure > 0) | (mode == "force"))]
        delay = float(np.median(heard)) if len(heard) else 0.0
        agreeing = np.sum(np.abs(heard - delay) < max(_STEADY_S * span.rate, abs(delay) / 10))
        steady = agreeing >= max(0.7 * len(heard), 0.25 * np.isfinite(found).sum())
        if delay and (mode == "force" or abs(delay) > _SMALLEST_S * span.rate):
            lag = f"channel {channel} {'lags' if delay > 0 else 'leads'} by {abs(delay):.2f} samples"
            findings.append(f"azimuth: {lag}" + ("" if steady or mode == "force" else " at times; left as it is"))
        delays.append(delay if mode == "force" or (steady and abs(delay) > _SMALLEST_S * span.rate) else 0.0)
    return Azimuth(np.array(delays), "; ".join(findings) or ("no azimuth error" if len(delays) > 1 else ""))


@survey(_combine)
def measure_azimuth(audio: Audio, *, mode: Mode = "auto") -> Array:
    """Measure how far each channel lags behind the first, to a fraction of a sample.

    Only a delay that is the same at all frequencies and throughout the recording is taken for the head's.

    Args:
        mode: `auto`, `off`, or `force` to correct the likeliest delay even if it is unsteady.
    """
    if mode == "off" or audio.channels == 1:
        return np.zeros((0, 2))
    size = dsp.fast_size(_WINDOW_S * audio.rate)
    centres = range(size // 2, len(audio.samples) - size // 2, size)
    cross = np.zeros((audio.channels - 1, size // 2 + 1), complex)
    total = np.zeros(cross.shape)
    for batch in dsp.spectra(audio.samples, np.hanning(size), centres, size):
        products = batch[:, 1:] * batch[:, :1].conj()
        level = np.sqrt(np.abs(products)) + 1e-15  # loud cells count more, but not by their power
        cross += (products / level).sum(axis=0)
        total += level.sum(axis=0)
    hz = np.fft.rfftfreq(size, 1 / audio.rate)
    band = (hz > _BAND_HZ[0]) & (hz < min(_BAND_HZ[1], 0.45 * audio.rate))
    coherences = cross / (total + 1e-15)
    return np.array([_delay(row, band, len(centres), _LONGEST_S * audio.rate) for row in coherences])


def _delay(coherence: Array, band: Array, frames: int, longest: float) -> tuple[float, bool]:
    """The slope of the phase, first from the peak of the correlation and then by weighted least squares."""
    alike = np.minimum(np.square(np.abs(coherence)), 0.99) * band
    weight = np.where(alike > max(0.2, 6 / max(frames, 1)), alike / (1 - alike), 0)
    if np.count_nonzero(weight) < 8:
        return np.nan, False
    phase, radians = np.angle(coherence), np.linspace(0, np.pi, len(coherence))
    lags = np.arange(-int(8 * longest), int(8 * longest) + 1)
    correlation = fft.irfft(np.sqrt(weight) * np.exp(1j * phase), 16 * (len(coherence) - 1))[lags]
    best = np.abs(correlation).argmax()
    delay, polarity = lags[best] / 8, np.pi * (correlation[best] < 0)
    for _ in range(3):
        left = phase + polarity + radians * delay
        delay -= np.sum(weight * radians * np.sin(left)) / np.sum(weight * radians**2)
    return delay, bool(np.average(np.cos(left), weights=np.sqrt(weight)) > _STRAIGHT)


@stage(context_s=0.02)
def align(audio: Audio, azimuth: Azimuth) -> Audio:
    """Bring every channel into line with the first."""
    if not azimuth.delay.any():
        return audio
    samples = audio.samples.copy()
    for channel in np.flatnonzero(azimuth.delay):
        positions = np.arange(len(samples)) + azimuth.delay[channel]
        samples[:, channel] = dsp.resample(audio.samples[:, channel, None], positions)[:, 0]
    return audio.with_samples(samples)
