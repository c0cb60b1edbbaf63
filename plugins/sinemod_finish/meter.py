"""Loudness and true peak as ITU-R BS.1770 defines them, for cells of 5 ms on the recording's own grid."""

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array

CELLS_PER_S = 200
SETTLING_S = 0.1
"""Of the K-weighting."""
_OFFSET_DB = -0.691  # makes up for the weighting's gain at 1 kHz
# By the number of channels, in WAV's order: quad, 5.0, 5.1, 6.1 and 7.1. A loudspeaker 60 to 120
# degrees to the side counts more, and that for low-frequency effects not at all.
_SURROUND = {
    4: (1, 1, 1.41, 1.41),
    5: (1, 1, 1, 1.41, 1.41),
    6: (1, 1, 1, 0, 1.41, 1.41),
    7: (1, 1, 1, 0, 1, 1.41, 1.41),
    8: (1, 1, 1, 0, 1, 1, 1.41, 1.41),
}
# Of the interpolator: twice the oversampling that the standard asks for.
_TAPS = 32
_PHASES = 8


def cell_edges(audio: Audio) -> Array:
    """Return where each cell that the audio touches begins in it, and then its length."""
    first, last = (edge * CELLS_PER_S // audio.rate for edge in (audio.start, audio.stop))
    edges = np.arange(first, last + 2) * audio.rate // CELLS_PER_S - audio.start
    return np.unique(edges.clip(0, len(audio.samples)))


def weighted_power(audio: Audio, edges: Array) -> Array:
    """Return the K-weighted mean square in each cell, summed over the channels."""
    # These are the analogue filters whose transforms at 48 kHz the standard lists.
    treble = 10 ** (3.99984 / 20)
    damping = 1 / 0.70718
    sections = [dsp.bilinear((1.005, 0, 0), (1, 1 / 0.50033, 1), 38.1355, audio.rate)]
    if audio.rate > 4000:
        sections.append(
            dsp.bilinear(
                (treble, treble**0.49967 * damping, 1), (1, damping, 1), 1681.974, audio.rate
            )
        )
    weighted = dsp.sosfilt(sections, audio.samples)
    weights = np.array(_SURROUND.get(audio.channels, np.ones(audio.channels)), np.float32)
    return np.add.reduceat(np.square(weighted, out=weighted) @ weights, edges[:-1]) / np.diff(
        edges
    ).astype(np.float32)


def integrated_lufs(power: Array) -> float:
    """Integrate the cells' power, by overlapping blocks of 400 ms and the two gates. Silence gives minus infinity."""
    step = CELLS_PER_S // 10
    if len(power) < 4 * step:
        blocks = power.sum(keepdims=True, dtype=float) / max(len(power), 1)
    else:
        tenths = power[: len(power) // step * step].reshape(-1, step).mean(axis=1, dtype=float)
        blocks = np.convolve(tenths, np.full(4, 1 / 4), "valid")
    blocks = blocks[blocks > 10 ** ((-70.0 - _OFFSET_DB) / 10)]  # the absolute gate is at -70 LUFS
    if not len(blocks):
        return -np.inf
    # The relative one, -10 dB.
    return float(_OFFSET_DB + 10 * np.log10(blocks[blocks > 0.1 * blocks.mean()].mean()))


def true_peaks(audio: Audio, edges: Array, least: float = 0.0) -> Array:
    """Find the waveform's largest value in each cell, also between samples. One far below `least` may be read low."""
    distance = np.arange(_TAPS) - _TAPS // 2 - np.linspace(-0.5, 0.5, _PHASES + 1)[:, None]
    table = (np.sinc(distance) * np.cos(np.pi * distance / (_TAPS + 2)) ** 2).astype(np.float32)
    peaks = np.zeros(len(edges) - 1, np.float32)
    padded = np.zeros(len(audio.samples) + _TAPS, np.float32)
    for channel in audio.samples.T:
        padded[_TAPS // 2 : _TAPS // 2 + len(channel)] = channel
        _interpolate_crests(padded, edges, table, np.float32(least), peaks)
    return peaks


@dsp.loop
def _interpolate_crests(
    padded: Array, edges: Array, table: Array, least: np.float32, peaks: Array
) -> None:
    """Interpolate only around crests that are at least half as high as any. No real sound hides a peak better."""
    for cell in range(len(peaks)):
        own = padded[edges[cell] + _TAPS // 2 - 1 :]
        count = edges[cell + 1] - edges[cell]
        peak = peaks[cell]
        for n in range(count):
            peak = max(peak, abs(own[n + 1]))
        high = max(peak, least) / 2
        for n in range(count if peak > high else 0):
            size = abs(own[n + 1])
            if size > high and size >= abs(own[n]) and size >= abs(own[n + 2]):
                around = padded[edges[cell] + n :]
                for phase in range(len(table)):
                    taps = table[phase]
                    total = np.float32(0)
                    for k in range(_TAPS):
                        total += taps[k] * around[k]
                    peak = max(peak, abs(total))
        peaks[cell] = peak
