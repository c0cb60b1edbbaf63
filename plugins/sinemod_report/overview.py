"""Each sound from end to end: its spectrogram, its peaks and its loudness."""

import io
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from PIL import Image

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_report.clock import Clock
from sinemod_report.images import RANGE_DB, WINDOW_S, frame_powers, in_rows_db

ROWS = 160
# Points of the colour map of that name.
_MAGMA = "000003 1c1046 50127b 822581 b63679 e65162 fb8861 fec488 fbfcbf"
_STOPS = np.frombuffer(bytes.fromhex(_MAGMA), np.uint8).reshape(-1, 3)
COLOURS = np.transpose(
    [np.interp(np.linspace(0, 8, 256), range(9), own) for own in _STOPS.T]
).astype(np.uint8)
_MOST_COLUMNS = 36_000  # of all sounds together: 2 MB of JPEG
_WIDEST = 12_000  # browsers draw images of up to 16,384 pixels


class Overview(NamedTuple):
    level_db: Array
    """Shaped (rows, columns)."""
    peak: Array
    """Of each column, as `loudness` is."""
    loudness: Array
    """K-weighted power."""


def overview(clock: Clock, name: str) -> Overview:
    """Sum up a sound in columns. Every sample counts, so that a lone click shows in an hour."""
    rate = clock.run.rate
    size = dsp.fast_size(WINDOW_S * clock.run.rate)
    count = int(
        np.clip(2 * clock.duration_s / WINDOW_S, 1, min(_WIDEST, _MOST_COLUMNS // len(clock.names)))
    )
    edges = np.rint(clock.position(name, np.linspace(*clock.stretch_s, count + 1))).astype(int)
    hop = int(np.clip(np.ptp(edges) // count, 1, size))
    pieces = []
    for first, last in pairwise(
        [*range(0, count, int(count * 20.0 / clock.duration_s) + 1), count]
    ):
        start = edges[first]
        own = edges[first : last + 1] - edges[first]
        samples = clock.samples(name, start - size, start + own[-1] + size)
        hz, powers = frame_powers(samples, rate, range(size + hop // 2, size + own[-1] + hop, hop))
        frames = np.minimum((own + hop // 2) // hop, len(powers) - 1)
        powers = np.add.reduceat(powers, frames)[:-1] / np.maximum(np.diff(frames), 1)[:, None]
        peak = np.maximum.reduceat(np.abs(samples[size:]).ravel(), own * samples.shape[1])[:-1]
        pieces.append(
            (in_rows_db(hz, powers, rate, ROWS).astype(np.float32), peak, powers @ _k_weighting(hz))
        )
    return Overview(*(np.concatenate(column, axis=-1) for column in zip(*pieces, strict=True)))


def _k_weighting(hz: Array) -> Array:
    """Return the gains in power of ITU-R BS.1770's high pass and shelf."""
    shelf = (hz / 1680.0) ** 4
    return (hz**2 / (hz**2 + 38.0**2)) ** 2 * (1 + 2.5 * shelf) / (1 + shelf)


def matching_db(sound: Overview, reference: Overview) -> float:
    """Return the gain that makes a sound as loud as the reference, while that sounds."""
    # As in BS.1770, quieter moments do not count.
    sounding = reference.loudness > 0.1 * reference.loudness.mean()
    wanted = reference.loudness[sounding].sum()
    own = sound.loudness[sounding].sum()
    return float(np.clip(10 * np.log10(wanted / own), -40.0, 40.0)) if own else 0.0


def as_jpeg(level_db: Array, top_db: float) -> bytes:
    shades = (255 * (1 + (level_db[::-1] - top_db) / RANGE_DB)).clip(0, 255).astype(np.uint8)
    buffer = io.BytesIO()
    Image.fromarray(COLOURS[shades]).save(buffer, "JPEG", quality=80)
    return buffer.getvalue()
