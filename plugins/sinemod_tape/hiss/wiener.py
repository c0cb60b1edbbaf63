"""A Wiener filter that opens only where a whole neighbourhood of cells shows a signal.

A lone noise peak therefore stays shut with the rest, and what remains of the hiss is steady.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Audio, Frames, NoiseProfile, Partials, dsp
from sinemod.dsp import Array
from sinemod_tape.programmes import Programmes, channel_groups

_DC_REACH_S = 0.5  # on either side, over which the mean is taken for DC
_DC_BINS = 16  # into which the window spreads DC
# Where a bin samples the profile, in bins. It gathers noise from about its own width.
_WITHIN_BIN = (-0.5, -0.25, 0, 0.25, 0.5)
# Real noise swells above its mean, and the filter must stay shut when it does: rumble by much, and
# hiss by little.
_HEADROOM_HZ = (200, 2000)
_HEADROOM_DB = (4, 1)
_MOST_RATIO = 1e8  # of a cell's power over the noise's, so that its cube fits in float32
_CERTAIN_MAGNITUDE = 100  # over the noise's: it leaves no doubt that a signal is there
_NOISE_MAGNITUDE_SQUARED = np.pi / 4  # the square of the mean magnitude of noise with a power of 1
_OVERSUBTRACTION = 1.15  # shuts gains under -18 dB, for which the floor of `suppress_noise` stands


class WienerFilter(NamedTuple):
    """The settings of a filter."""

    window_s: float
    near: tuple[int, int]
    """The (frames, bins) over which the level of a cell's signal is judged."""
    wide: tuple[int, int]
    """The (frames, bins) over which the presence of a signal is judged."""
    even_odds: float
    """The wide neighbourhood's signal-to-noise ratio at which a signal is as likely as not."""

    @property
    def context_s(self) -> float:
        """How much sound the filter needs on either side."""
        wide_frames, _ = self.wide
        reach_hops = wide_frames // 2
        windows = 1 + reach_hops / 2
        return (_DC_REACH_S + self.window_s * windows) * 1.1  # a fast size may be a tenth longer


def signal_in(
    settings: WienerFilter,
    audio: Audio,
    noise: NoiseProfile,
    programmes: Programmes | None,
    partials: Partials | None = None,
) -> Audio:
    """Return the audio less its noise. The channels of one programme get the same gain."""
    if not noise.density.any():
        return audio
    frames = Frames.of(audio, window_s=settings.window_s, overlap=2)
    _subtract_dc(frames)
    cells = frames.values
    sections, section_of_frame = np.unique(noise.section_at(frames.time_s), return_inverse=True)
    local = NoiseProfile(noise.frequency_hz, noise.density[sections], noise.start_s[sections])
    noise_power = _noise_power(local, frames)

    for channels in channel_groups(programmes, audio.channels):
        ratio = _power_over_noise(cells, channels, noise_power, section_of_frame)
        near_ratio = dsp.smooth(ratio, *settings.near)
        # Averaging magnitudes keeps one loud cell from opening the filter for all its neighbours.
        wide_magnitude = dsp.smooth(np.sqrt(ratio), *settings.wide)
        if partials is not None:
            wide_magnitude[_cells_on(partials, frames.time_s, frames.size)] = _CERTAIN_MAGNITUDE
        noise_share = _noise_share(near_ratio, wide_magnitude, settings.even_odds)
        cells[:, channels] *= noise_share[:, None]
    return audio.with_samples(audio.samples - frames.to_audio(cells).samples)


def _power_over_noise(
    cells: Array, channels: Array, noise_power: Array, section_of_frame: Array
) -> Array:
    """Average each cell's power over the noise's, over some channels, giving (frames, bins).

    `cells` is shaped (frames, channels, bins), and `noise_power` (sections, channels, bins). A
    silent channel has no say.
    """
    live_channels = np.count_nonzero(noise_power[:, channels].any(axis=2), axis=1)
    divisor = np.maximum(live_channels, 1)[:, None, None] * noise_power + dsp.TINY
    ratio = np.zeros((len(cells), cells.shape[2]), np.float32)
    for channel in channels:
        channel_ratio = dsp.power(cells[:, channel]) / divisor[section_of_frame, channel]
        ratio += np.minimum(channel_ratio, _MOST_RATIO)
    return ratio


def _noise_share(near_ratio: Array, wide_magnitude: Array, even_odds: float) -> Array:
    """Return 1 less each cell's Wiener gain under uncertain signal presence.

    The two arrays are means around each cell: of the power over the noise's, and of its root.
    """
    wide_snr = np.maximum(wide_magnitude**2 / _NOISE_MAGNITUDE_SQUARED - 1, 0)
    odds = (wide_snr / even_odds) ** 3
    presence = odds / (1 + odds)
    snr = np.maximum(near_ratio - 1, 0) * presence
    return np.minimum(_OVERSUBTRACTION / (1 + snr), 1)


def _subtract_dc(frames: Frames) -> None:
    """Take DC out of the spectra, in place.

    It then neither opens the filter for the rumble, nor is removed with it.
    """
    reach = round(_DC_REACH_S / frames.hop_s)
    dc = dsp.smooth(frames.values[:, :, 0].real, 2 * reach + 1)
    spread = np.fft.rfft(np.fft.ifftshift(frames.window))[:_DC_BINS].real / frames.window.sum()
    frames.values[:, :, :_DC_BINS] -= dc[:, :, None] * spread


def _noise_power(noise: NoiseProfile, frames: Frames) -> Array:
    """Return the noise's power in each bin, with headroom, shaped (sections, channels, bins)."""
    hz = frames.frequency_hz
    bin_hz = hz[1]
    channels = frames.audio.channels
    total_density = sum(noise.density_at(hz + shift * bin_hz, channels) for shift in _WITHIN_BIN)
    density = total_density / len(_WITHIN_BIN)
    headroom_db = np.interp(np.log(hz + 1), np.log(_HEADROOM_HZ), _HEADROOM_DB)
    window = frames.window
    noise_bandwidth_hz = frames.audio.rate * np.sum(window**2) / np.sum(window) ** 2
    return 2 * noise_bandwidth_hz * density * 10 ** (headroom_db / 10)


def _cells_on(partials: Partials, time_s: Array, size: int) -> tuple[Array, Array]:
    """Index the frame nearest to each point of the partials, and the two bins around the point."""
    rate = partials.grid.rate
    hop = size // 2
    frame = np.rint((partials.time_s - time_s[0]) * rate / hop).astype(int)
    bin_below = (partials.frequency_hz * size / rate).astype(int)
    bins = np.stack([bin_below, bin_below + 1])
    return frame.clip(0, len(time_s) - 1), bins.clip(0, size // 2)
