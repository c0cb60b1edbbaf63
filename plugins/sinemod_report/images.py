"""Spectrograms as arrays, ready to be drawn."""

import numpy as np

from sinemod import Audio, dsp
from sinemod.dsp import Array

LOW_HZ = 30.0
RANGE_DB = 90
WINDOW_S = 0.046


def top_hz(rate: int) -> float:
    return min(rate / 2, 22_050)  # nothing higher is heard


def frame_powers(samples: Array, rate: int, centres: range) -> tuple[Array, Array]:
    """Return the bins' frequencies, and their powers shaped (frames, bins). A sine at full scale reads 1."""
    size = dsp.fast_size(WINDOW_S * rate)
    window = dsp.hann(size)
    batches = dsp.spectra(samples, window * (2 / window.sum()), centres, size)
    powers = [(np.square(batch.real) + np.square(batch.imag)).mean(axis=1) for batch in batches]
    return np.fft.rfftfreq(size, 1 / rate), np.concatenate(powers)


def in_rows_db(hz: Array, powers: Array, rate: int, rows: int) -> Array:
    """Return the highest bin of each row, shaped (rows, frames), on a logarithmic axis from `LOW_HZ` up."""
    edges = np.rint(np.geomspace(LOW_HZ, top_hz(rate), rows + 1) / hz[1]).astype(int)
    return 10 * np.log10(
        np.maximum.reduceat(powers[:, : edges[-1] + 1], edges[:-1], axis=1).T + 1e-16
    )


def spectrogram_db(audio: Audio) -> Array:
    centres = range(0, max(len(audio.samples), 1), 1 + len(audio.samples) // 1000)
    return in_rows_db(*frame_powers(audio.samples, audio.rate, centres), audio.rate, 300)
