"""The hum of one block of a recording: its fit, and its sound."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sinemod import Audio, Span, dsp
from sinemod.dsp import Array
from sinemod_tape.hum.baseband import Baseband, demodulate
from sinemod_tape.hum.fit import Fit, fit_hum, sounding_frames
from sinemod_tape.hum.mains import NEAR_MAINS_PERCENT, off_percent
from sinemod_tape.hum.proof import Trial, try_out

FADE_S = 1.0
"""The crossfade from one block's fit to the next, centred on their join."""

_HOP_S = 0.02  # between the points that hum is synthesised from
# The least audio that is fitted. So many periods of the mains are nearly four windows.
_SHORTEST_S = 0.6
_FEWEST_PERIODS = 30
# The harmonics in which the drift is first sought. Buzz is best followed in all that do not alias.
# Plain hum has few, and notes among the rest mislead.
_BUZZ_GUIDES = 24
_HUM_GUIDES = 3
# Hum counts as switched if it sounds for a share of the block between these.
_LEAST_SOUNDING = 0.1
_MOST_SOUNDING = 0.9


@dataclass(frozen=True, eq=False)
class BlockFit:
    """Hum that was fitted to one block."""

    span: Span
    hz: float
    """The steady frequency, over which the fit's phase leads."""
    origin_s: float
    """The time in the recording from which `time_s` and the phases count."""
    time_s: Array
    """The time of each of the fit's frames."""
    fit: Fit
    trial: Trial
    whole: bool
    """False if the hum is switched on or off within the block."""

    @property
    def start_s(self) -> float:
        """The time from which subtracting the hum changes anything."""
        start_s = self.span.start / self.span.rate - FADE_S / 2
        first = np.flatnonzero(self.fit.presence > 0)[0]
        if first > 0:
            start_s = max(start_s, self.origin_s + self.time_s[first - 1])
        return start_s - _HOP_S

    @property
    def end_s(self) -> float:
        """The time up to which subtracting the hum changes anything."""
        end_s = self.span.stop / self.span.rate + FADE_S / 2
        last = np.flatnonzero(self.fit.presence > 0)[-1]
        if last + 1 < len(self.time_s):
            end_s = min(end_s, self.origin_s + self.time_s[last + 1])
        return end_s + _HOP_S

    @property
    def mean_hz(self) -> float:
        """The hum's frequency, with the trend of its phase."""
        radians_per_s, _ = np.polyfit(self.time_s, self.fit.phase, 1)
        return self.hz + radians_per_s / (2 * np.pi)

    def with_amplitude(self, amplitude: Array) -> Self:
        """Return the same hum with other (channels, harmonics) amplitudes."""
        return replace(self, fit=self.fit._replace(amplitude=amplitude))

    def sound(self, like: Audio) -> Array:
        """Synthesise the hum for the samples and channels that some audio covers."""
        rate = like.rate
        hop = round(_HOP_S * rate)
        centres = np.arange(like.start // hop, like.stop // hop + 2) * hop
        time_s = centres / rate - self.origin_s
        phase, hz = self._fundamental(time_s)
        level = np.interp(time_s, self.time_s, self.fit.presence)
        if self.span.start > 0:
            level *= _crossfade((centres - self.span.start) / rate)
        if self.span.stop < self.span.length:
            level *= _crossfade((self.span.stop - centres) / rate)

        # Each harmonic is a track, with a point at each centre. The points go centre by centre.
        numbers = np.flatnonzero(self.fit.amplitude.any(axis=0)) + 1
        rotation = level[:, None] * np.exp(1j * np.outer(phase, numbers))
        phasors = rotation[:, :, None] * self.fit.amplitude.T[numbers - 1]
        following = np.arange(len(centres) * len(numbers)) + len(numbers)
        following[following >= len(following)] = -1
        return dsp.oscillate(
            np.repeat(centres - like.start, len(numbers)),
            np.outer(hz, numbers).ravel() / rate,
            phasors.reshape(-1, like.channels),
            following,
            hop,
            len(like.samples),
        )

    def _fundamental(self, time_s: Array) -> tuple[Array, Array]:
        """Return the fundamental's phase in radians and its frequency in Hz, at these times.

        Beyond the fit's frames, it goes on at the frequency of the nearer end.
        """
        lead = np.interp(time_s, self.time_s, self.fit.phase)
        lead_per_s = np.interp(time_s, self.time_s, np.gradient(self.fit.phase, self.time_s))
        outside_s = time_s - time_s.clip(self.time_s[0], self.time_s[-1])
        phase = 2 * np.pi * self.hz * time_s + lead + lead_per_s * outside_s
        return phase, self.hz + lead_per_s / (2 * np.pi)


def _crossfade(inside_s: Array) -> Array:
    """Return a block's weight at so many seconds inside its join with another."""
    return np.clip(0.5 + inside_s / FADE_S, 0, 1)


def fit_block(audio: Audio, hz: float, span: Span) -> list[BlockFit]:
    """Fit hum of about `hz` to a block, which the audio holds with its context.

    Returns:
        The fits that have any harmonics: first that to all of the block, and then, unless that is
        convincing, any of hum that is switched on or off within it.
    """
    if not hz or 2 * hz > audio.rate / 2:
        return []
    if len(audio.samples) < max(_SHORTEST_S, _FEWEST_PERIODS / hz) * audio.rate:
        return []
    band = demodulate(audio, hz)
    as_buzz = _fit_and_try(band, hz, span, _BUZZ_GUIDES)
    as_hum = _fit_and_try(band, hz, span, _HUM_GUIDES)
    throughout = as_hum if as_hum.trial.gain_db > as_buzz.trial.gain_db else as_buzz
    fits = [throughout]
    if not throughout.trial.convincing:
        fits += _switched_fits(band, hz, span)
    return [block for block in fits if block.fit.amplitude.any()]


def _switched_fits(band: Baseband, hz: float, span: Span) -> list[BlockFit]:
    """Fit hum that is switched once within a block. It is first sought at either end."""
    first_third = band.time_s < band.time_s[-1] / 3
    last_third = first_third[::-1]
    fits = []
    for guess in (first_third, last_third):
        sounding = sounding_frames(band, fit_hum(band, hz, _BUZZ_GUIDES, guess))
        switches = np.count_nonzero(np.diff(sounding))
        if switches == 1 and _LEAST_SOUNDING < sounding.mean() < _MOST_SOUNDING:
            fits.append(_fit_and_try(band, hz, span, _BUZZ_GUIDES, sounding))
    return fits


def _fit_and_try(
    band: Baseband, hz: float, span: Span, guides: int, sounding: Array | None = None
) -> BlockFit:
    """Fit hum as `fit_hum` does, and try it out on the block and its crossfades.

    The context only settles the fit. Hum that stops there is no fault of this block's.
    """
    fit = fit_hum(band, hz, guides, sounding)
    start_s = span.start / span.rate - FADE_S / 2
    stop_s = span.stop / span.rate + FADE_S / 2
    frames = slice(*np.searchsorted(band.start_s + band.time_s, [start_s, stop_s]))
    trial = try_out(band, fit, frames, near_mains=bool(off_percent(hz) < NEAR_MAINS_PERCENT))
    fit = fit._replace(amplitude=trial.amplitude)
    return BlockFit(span, hz, band.start_s, band.time_s, fit, trial, whole=sounding is None)
