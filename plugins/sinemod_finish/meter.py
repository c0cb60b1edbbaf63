"""Loudness and true peak as ITU-R BS.1770 defines them.

Both are measured in cells of 5 ms, on a grid that begins with the recording.
"""

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array

CELLS_PER_S = 200
SETTLING_S = 0.1
"""The time in which the K-weighting's filters settle."""
_OFFSET_DB = -0.691  # makes up for the weighting's gain at 1 kHz
_ABSOLUTE_GATE_LUFS = -70.0
_RELATIVE_GATE = 0.1  # of the mean power: -10 dB
# The weights of the channels of quad, 5.0, 5.1, 6.1 and 7.1, in WAV's order. A loudspeaker 60 to
# 120 degrees to the side counts more, and that for low-frequency effects not at all.
_SURROUND_WEIGHTS = {
    4: (1, 1, 1.41, 1.41),
    5: (1, 1, 1, 1.41, 1.41),
    6: (1, 1, 1, 0, 1.41, 1.41),
    7: (1, 1, 1, 0, 1, 1.41, 1.41),
    8: (1, 1, 1, 0, 1, 1, 1.41, 1.41),
}
# The interpolator for true peaks has twice the oversampling that the standard asks for.
_TAPS = 32
_PHASES = 8


def cell_edges(audio: Audio) -> Array:
    """Return the sample of the audio at which each of its cells begins, and last its length."""
    first = audio.start * CELLS_PER_S // audio.rate
    last = audio.stop * CELLS_PER_S // audio.rate
    edges = np.arange(first, last + 2) * audio.rate // CELLS_PER_S - audio.start
    return np.unique(edges.clip(0, len(audio.samples)))


def weighted_power(audio: Audio, edges: Array) -> Array:
    """Return the K-weighted mean square in each cell, summed over the channels."""
    weighted = dsp.sosfilt(_k_weighting(audio.rate), audio.samples)
    weights = np.array(_SURROUND_WEIGHTS.get(audio.channels, np.ones(audio.channels)), np.float32)
    power = np.square(weighted, out=weighted) @ weights
    return np.add.reduceat(power, edges[:-1]) / np.diff(edges).astype(np.float32)


def _k_weighting(rate: int) -> list[Array]:
    """Design the K-weighting's high-pass filter and treble shelf, as sections for `sosfilt`.

    The numbers are those of the analogue filters whose transforms at 48 kHz the standard lists.
    """
    high_pass = dsp.bilinear((1.005, 0, 0), (1, 1 / 0.50033, 1), 38.1355, rate)
    if rate <= 4000:  # the shelf's corner would lie near half the sample rate, or above it
        return [high_pass]
    gain = 10 ** (3.99984 / 20)
    damping = 1 / 0.70718
    shelf = dsp.bilinear((gain, gain**0.49967 * damping, 1), (1, damping, 1), 1681.974, rate)
    return [high_pass, shelf]


def integrated_lufs(power: Array) -> float:
    """Integrate the cells' power, by overlapping blocks of 400 ms and the standard's two gates.

    Silence gives minus infinity. Less than a block of sound is taken as one block.
    """
    step = CELLS_PER_S // 10  # a block begins every 100 ms, and lasts four such steps
    if len(power) < 4 * step:
        blocks = power.sum(keepdims=True, dtype=float) / max(len(power), 1)
    else:
        steps = power[: len(power) // step * step].reshape(-1, step).mean(axis=1, dtype=float)
        blocks = np.convolve(steps, np.full(4, 1 / 4), "valid")
    blocks = blocks[blocks > 10 ** ((_ABSOLUTE_GATE_LUFS - _OFFSET_DB) / 10)]
    if not len(blocks):
        return -np.inf
    blocks = blocks[blocks > _RELATIVE_GATE * blocks.mean()]
    return float(_OFFSET_DB + 10 * np.log10(blocks.mean()))


def true_peaks(audio: Audio, edges: Array, least: float = 0.0) -> Array:
    """Find the waveform's largest magnitude in each cell, over all channels and between samples.

    To save time, a peak that is far below `least` is read only at the samples.
    """
    # A Hann-windowed sinc for each of some places, from half a sample early to half a sample late.
    fractions = np.linspace(-0.5, 0.5, _PHASES + 1)
    distance = np.arange(_TAPS) - _TAPS // 2 - fractions[:, None]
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
    """Raise each cell's `peaks` to the true peak of one channel, padded by half of the taps.

    Only crests that are over half as high as the cell's highest, and as `least`, are interpolated.
    No real sound hides a peak better.
    """
    for cell in range(len(peaks)):
        # The cell's sample n is at n + 1 here, between its two neighbours.
        samples = padded[edges[cell] + _TAPS // 2 - 1 :]
        count = edges[cell + 1] - edges[cell]
        peak = peaks[cell]
        for n in range(count):
            peak = max(peak, abs(samples[n + 1]))
        threshold = max(peak, least) / 2
        if peak > threshold:
            for n in range(count):
                size = abs(samples[n + 1])
                if size > threshold and size >= abs(samples[n]) and size >= abs(samples[n + 2]):
                    around = padded[edges[cell] + n :]
                    for phase in range(len(table)):
                        taps = table[phase]
                        total = np.float32(0)
                        for k in range(_TAPS):
                            total += taps[k] * around[k]
                        peak = max(peak, abs(total))
        peaks[cell] = peak
