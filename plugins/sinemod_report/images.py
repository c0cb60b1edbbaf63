"""Spectrograms as arrays, ready to be drawn."""

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array

LOW_HZ = 30.0
"""The bottom of the frequency axis."""
RANGE_DB = 90
"""The span of the colour scale."""
WINDOW_S = 0.046
"""About 2048 samples at 44.1 kHz."""
_LEAST_POWER = 1e-16  # keeps the level of silence finite
# The size of the spectrogram in a plot.
_PLOT_ROWS = 300
_MOST_PLOT_COLUMNS = 1000


def top_hz(rate: int) -> float:
    """Return the top of the frequency axis at this sample rate."""
    return min(rate / 2, 22_050)  # nothing higher is heard


def frame_powers(samples: Array, rate: int, centres: range) -> tuple[Array, Array]:
    """Return the bins' frequencies, and their powers shaped (frames, bins).

    The powers are means over the channels. A sine at full scale reads 1.
    """
    size = dsp.fast_size(WINDOW_S * rate)
    window = dsp.hann(size)
    batches = dsp.spectra(samples, window * (2 / window.sum()), centres, size)
    powers = [(np.square(batch.real) + np.square(batch.imag)).mean(axis=1) for batch in batches]
    return np.fft.rfftfreq(size, 1 / rate), np.concatenate(powers)


def in_rows_db(hz: Array, powers: Array, rate: int, rows: int) -> Array:
    """Put (frames, bins) powers on a logarithmic axis, as levels shaped (rows, frames).

    The first row is at `LOW_HZ`. Each row shows its strongest bin.
    """
    bin_hz = hz[1]
    edges = np.rint(np.geomspace(LOW_HZ, top_hz(rate), rows + 1) / bin_hz).astype(int)
    strongest = np.maximum.reduceat(powers[:, : edges[-1] + 1], edges[:-1], axis=1)
    return 10 * np.log10(strongest.T + _LEAST_POWER)


def spectrogram_db(audio: Audio) -> Array:
    """Return the levels of all of the audio for a plot, shaped (rows, frames)."""
    length = len(audio.samples)
    hop = 1 + length // _MOST_PLOT_COLUMNS
    hz, powers = frame_powers(audio.samples, audio.rate, range(0, max(length, 1), hop))
    return in_rows_db(hz, powers, audio.rate, _PLOT_ROWS)
