"""What the tasks share for making damaged recordings. Audio is shaped (samples, channels)."""

from typing import NamedTuple

import numpy as np
from harness import RATE, Bench, Clip
from scipy import signal
from scipy.interpolate import CubicSpline

SPACING_LOSS_DB = 54.6
"""Wallace's spacing loss: what a tape loses for each wavelength of gap between it and the head."""
CASSETTE_M_S = 0.0476
"""The speed of a cassette's tape, which turns frequencies into wavelengths."""

# Frames of 6 ms, so that a loss can come and go within a brief dropout.
_FRAME_SIZE = 256
_FRAME_OVERLAP = 192
# A cubic spline alone would dull the treble.
_OVERSAMPLING = 4


class Case(NamedTuple):
    """A damaged recording, and what a perfect repair would make of it."""

    clean: np.ndarray
    damaged: np.ndarray


def stereo(audio: np.ndarray, seconds: float) -> np.ndarray:
    """Take the first seconds of a sound, in two channels. Mono goes on both."""
    return np.tile(audio[: int(seconds * RATE)], (1, 2))[:, :2]


def at_level(audio: np.ndarray, rms: float) -> np.ndarray:
    """Scale a sound to a standard deviation of `rms`."""
    return audio * rms / audio.std()


def at_snr(noise: np.ndarray, clean: np.ndarray, snr_db: float) -> np.ndarray:
    """Scale a noise so that its power is `snr_db` below that of the clean sound."""
    return noise * np.sqrt(np.mean(clean**2) / np.mean(noise**2)) * 10 ** (-snr_db / 20)


def excerpts(bench: Bench, seconds: float) -> dict[str, np.ndarray]:
    """Take the start of every third album and then of each talk, in stereo and at one level."""
    albums = list(bench.clips("albums").items())
    clips = dict(albums[::3]) | bench.clips("talks")
    return {name: at_level(stereo(clip.audio, seconds), 0.05) for name, clip in clips.items()}


def extended_noise(noise: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """Make two independent channels of any length from a recorded noise, at an RMS of about 1.

    They are cross-faded from random cuts of its first channel. The recording may be short, so cuts
    are also reversed and inverted at random.
    """
    hop = min(RATE, len(noise) // 4)
    size = 2 * hop
    window = np.sin(np.pi * np.arange(size) / size)  # its squares add up to 1
    out = np.zeros((length + 3 * hop, 2))
    for start in range(0, length + hop, hop):
        for channel in (0, 1):
            first = rng.integers(len(noise) - size)
            direction = rng.choice([-1, 1])
            sign = rng.choice([-1, 1])
            cut = noise[first : first + size, 0]
            out[start : start + size, channel] += window * cut[::direction] * sign
    return out[hop : hop + length] / noise.std()  # without the first fade


def noise_print(noise: np.ndarray) -> Clip:
    """Take a noise's last 5 s, backwards, so that a peer gets its spectrum but not its samples."""
    return Clip(noise[: -5 * RATE : -1], RATE)


def disc_crackle(bench: Bench) -> list[np.ndarray]:
    """Read the surface noises of real discs, without their rumble below 300 Hz."""
    high_pass = signal.butter(4, 300, "high", fs=RATE, output="sos")
    return [signal.sosfilt(high_pass, disc, axis=0) for disc in bench.sounds("crackle")]


def clipped(audio: np.ndarray, share_intact: float) -> np.ndarray:
    """Clip a sound at the level below which this share of its samples lies."""
    ceiling = np.quantile(np.abs(audio), share_intact)
    return audio.clip(-ceiling, ceiling)


def with_wow(audio: np.ndarray, speed_error: np.ndarray) -> np.ndarray:
    """Play a sound at 1 + `speed_error` times its speed. There is an error for each sample."""
    fine = signal.resample_poly(audio, _OVERSAMPLING, 1)
    position = _OVERSAMPLING * (np.cumsum(1 + speed_error) - 1)
    spline = CubicSpline(np.arange(len(fine)), fine)
    return spline(np.clip(position, 0, len(fine) - 1))


def short_spectra(audio: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return frequencies in Hz, times in seconds, and cells shaped (channels, bins, frames)."""
    return signal.stft(audio.T, RATE, nperseg=_FRAME_SIZE, noverlap=_FRAME_OVERLAP)


def from_short_spectra(cells: np.ndarray, length: int) -> np.ndarray:
    """Turn the cells of `short_spectra` back into `length` samples."""
    _, channels = signal.istft(cells, RATE, nperseg=_FRAME_SIZE, noverlap=_FRAME_OVERLAP)
    return channels.T[:length]
