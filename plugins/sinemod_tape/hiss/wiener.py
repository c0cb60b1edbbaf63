"""A Wiener filter that opens only where a whole neighbourhood of cells says that something is there.

A lone noise peak therefore stays shut with the rest, and what remains of the hiss is steady.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Audio, Frames, NoiseProfile, Partials, dsp
from sinemod.dsp import Array
from sinemod_tape.programmes import Programmes

_OFFSET_S = 0.5  # on either side, over which the mean is taken for DC
_OFFSET_BINS = 16  # into which the window spreads it
_WITHIN_BIN = (-0.5, -0.25, 0, 0.25, 0.5)  # in bins: a bin gathers noise from about its own width


class View(NamedTuple):
    window_s: float
    near: tuple[int, int]
    """The (frames, bins) over which the level of a cell's signal is judged."""
    wide: tuple[int, int]
    """The (frames, bins) over which its presence is judged."""
    even_odds: float
    """The wide neighbourhood's signal-to-noise ratio at which a signal is as likely as not."""

    @property
    def context_s(self) -> float:
        # A quick FFT size may be a tenth longer.
        return (_OFFSET_S + self.window_s * (1 + self.wide[0] // 2 / 2)) * 1.1


def signal_in(
    view: View,
    audio: Audio,
    noise: NoiseProfile,
    programmes: Programmes | None,
    partials: Partials | None = None,
) -> Audio:
    """Return the audio less the noise that this view sees. The channels of one programme get the same gain."""
    if not noise.density.any():
        return audio
    frames = Frames.of(audio, window_s=view.window_s, overlap=2)
    cells = frames.values
    _set_offset_aside(frames)
    used, sections = np.unique(noise.section_at(frames.time_s), return_inverse=True)
    power = _noise_power(
        NoiseProfile(noise.frequency_hz, noise.density[used], noise.start_s[used]), frames
    )

    for channels in programmes.groups() if programmes else [np.arange(audio.channels)]:
        # A silent channel has no say.
        live = np.maximum(power[:, channels].any(axis=2).sum(axis=1), 1)[:, None, None]
        scale = live * power + dsp.TINY
        ratio = np.zeros((len(cells), cells.shape[2]), np.float32)
        for channel in channels:
            # Its cube fits float32.
            ratio += np.minimum(dsp.power(cells[:, channel]) / scale[sections, channel], 1e8)
        # Averaging magnitudes keeps one loud cell from opening the filter for all its neighbours.
        wide = dsp.smooth(np.sqrt(ratio), *view.wide)
        if partials is not None:
            wide[_cells_on(partials, frames.time_s, frames.size)] = 100  # which leaves no doubt
        cells[:, channels] *= _noise_share(dsp.smooth(ratio, *view.near), wide, view.even_odds)[
            :, None
        ]
    return audio.with_samples(audio.samples - frames.to_audio(cells).samples)


def _noise_share(near: Array, wide: Array, even_odds: float) -> Array:
    """Return 1 less each cell's Wiener gain under uncertain signal presence."""
    # Noise has a mean magnitude of sqrt(pi / 4).
    odds = (np.maximum(wide**2 / (np.pi / 4) - 1, 0) / even_odds) ** 3
    signal_to_noise = np.maximum(near - 1, 0) * (odds / (1 + odds))
    # This oversubtraction shuts gains under -18 dB, which the suppressor's floor stands in for.
    return np.minimum(1.15 / (1 + signal_to_noise), 1)


def _set_offset_aside(frames: Frames) -> None:
    """Take DC out of the spectra, so that it neither opens the filter for the rumble nor is removed with it."""
    offset = dsp.smooth(frames.values[:, :, 0].real, 2 * round(_OFFSET_S / frames.hop_s) + 1)
    spread = np.fft.rfft(np.fft.ifftshift(frames.window))[:_OFFSET_BINS].real / frames.window.sum()
    frames.values[:, :, :_OFFSET_BINS] -= offset[:, :, None] * spread


def _noise_power(noise: NoiseProfile, frames: Frames) -> Array:
    """Return the noise's power in each cell, shaped (sections, channels, bins)."""
    hz = frames.frequency_hz
    audio = frames.audio
    window = frames.window
    density = sum(
        noise.density_at(hz + shift * hz[1], audio.channels) for shift in _WITHIN_BIN
    ) / len(_WITHIN_BIN)
    # Real noise swells above its mean, and the filter must stay shut when it does: rumble by much,
    # and hiss by little.
    headroom_db = np.interp(np.log(hz + 1), np.log([200, 2000]), [4, 1])
    bandwidth_hz = audio.rate * np.sum(window**2) / np.sum(window) ** 2
    return 2 * bandwidth_hz * density * 10 ** (headroom_db / 10)


def _cells_on(partials: Partials, time_s: Array, size: int) -> tuple[Array, Array]:
    """Return the frame nearest to each point of the partials, and the two bins around it."""
    frame = np.rint((partials.time_s - time_s[0]) * partials.grid.rate / (size // 2)).astype(int)
    bins = (partials.frequency_hz * size / partials.grid.rate).astype(int) + np.array([[0], [1]])
    return frame.clip(0, len(time_s) - 1), bins.clip(0, size // 2)
