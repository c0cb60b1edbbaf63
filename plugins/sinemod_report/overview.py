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
"""The height of a spectrogram, in pixels."""
_MOST_COLUMNS = 36_000  # of all sounds together: 2 MB of JPEG
_WIDEST = 12_000  # browsers draw images of up to 16,384 pixels
_PIECE_S = 20.0  # about this much of a sound is in memory at a time
_JPEG_QUALITY = 80
# Evenly spaced colours of the colour map of that name.
_MAGMA = "000003 1c1046 50127b 822581 b63679 e65162 fb8861 fec488 fbfcbf"

# The K-weighting of ITU-R BS.1770: a high pass, and a shelf that lifts the treble by 4 dB.
_HIGH_PASS_HZ = 38.0
_SHELF_HZ = 1680.0
_SHELF_POWER_GAIN = 2.5
_GATE = 0.1  # of the mean power: as in BS.1770, quieter moments do not count
_MOST_MATCHING_DB = 40.0


def _colour_table(hex_colours: str) -> Array:
    """Interpolate between evenly spaced colours, to a table of bytes shaped (256, 3)."""
    stops = np.frombuffer(bytes.fromhex(hex_colours), np.uint8).reshape(-1, 3)
    places = np.linspace(0, len(stops) - 1, 256)
    components = [np.interp(places, range(len(stops)), component) for component in stops.T]
    return np.transpose(components).astype(np.uint8)


COLOURS = _colour_table(_MAGMA)
"""Red, green and blue for each shade of a spectrogram, from the faintest up."""


class Overview(NamedTuple):
    """A sound in columns that are evenly spaced on the page's time axis."""

    level_db: Array
    """The spectrogram, shaped (rows, columns)."""
    peak: Array
    """The largest magnitude of any sample in each column."""
    loudness: Array
    """The K-weighted power in each column."""


def overview(clock: Clock, name: str) -> Overview:
    """Sum up a sound in columns. Every sample counts, so that a lone click shows in an hour."""
    most_columns = min(_WIDEST, _MOST_COLUMNS // len(clock.names))
    # If there is room, a column is half a window long.
    columns = int(np.clip(2 * clock.duration_s / WINDOW_S, 1, most_columns))
    edges_s = np.linspace(clock.start_s, clock.end_s, columns + 1)
    edges = np.rint(clock.position(name, edges_s)).astype(int)
    window = dsp.fast_size(WINDOW_S * clock.run.rate)
    hop = int(np.clip(np.ptp(edges) // columns, 1, window))

    piece_columns = int(columns * _PIECE_S / clock.duration_s) + 1
    pieces = []
    for first, last in pairwise([*range(0, columns, piece_columns), columns]):
        pieces.append(_piece(clock, name, edges[first : last + 1], window, hop))
    return Overview(
        level_db=np.concatenate([piece.level_db for piece in pieces], axis=1),
        peak=np.concatenate([piece.peak for piece in pieces]),
        loudness=np.concatenate([piece.loudness for piece in pieces]),
    )


def _piece(clock: Clock, name: str, edges: Array, window: int, hop: int) -> Overview:
    """Sum up the columns between these edges. They, the window and the hop are all in samples."""
    rate = clock.run.rate
    samples = clock.samples(name, edges[0] - window, edges[-1] + window)
    offsets = edges - edges[0]
    centres = range(window + hop // 2, window + offsets[-1] + hop, hop)
    hz, frame_power = frame_powers(samples, rate, centres)

    # `reduceat` also reduces what follows the last edge, which is no column.
    first_frames = np.minimum((offsets + hop // 2) // hop, len(frame_power) - 1)
    frame_counts = np.maximum(np.diff(first_frames), 1)
    column_power = np.add.reduceat(frame_power, first_frames)[:-1] / frame_counts[:, None]
    channels = samples.shape[1]
    interleaved = np.abs(samples[window:]).ravel()
    peak = np.maximum.reduceat(interleaved, offsets * channels)[:-1]

    level_db = in_rows_db(hz, column_power, rate, ROWS).astype(np.float32)
    return Overview(level_db, peak, loudness=column_power @ _k_weighting(hz))


def _k_weighting(hz: Array) -> Array:
    """Return the gains in power of ITU-R BS.1770's high pass and shelf."""
    high_pass = (hz**2 / (hz**2 + _HIGH_PASS_HZ**2)) ** 2
    shelf = (hz / _SHELF_HZ) ** 4
    return high_pass * (1 + _SHELF_POWER_GAIN * shelf) / (1 + shelf)


def matching_db(sound: Overview, reference: Overview) -> float:
    """Return the gain that makes a sound as loud as the reference, while the reference sounds."""
    sounding = reference.loudness > _GATE * reference.loudness.mean()
    reference_power = reference.loudness[sounding].sum()
    sound_power = sound.loudness[sounding].sum()
    if sound_power == 0:
        return 0.0
    gain_db = 10 * np.log10(reference_power / sound_power)
    return float(np.clip(gain_db, -_MOST_MATCHING_DB, _MOST_MATCHING_DB))


def as_jpeg(level_db: Array, top_db: float) -> bytes:
    """Draw (rows, columns) levels with the first row at the bottom, and `top_db` the brightest."""
    brightness = 1 + (level_db[::-1] - top_db) / RANGE_DB
    shades = (255 * brightness).clip(0, 255).astype(np.uint8)
    buffer = io.BytesIO()
    Image.fromarray(COLOURS[shades]).save(buffer, "JPEG", quality=_JPEG_QUALITY)
    return buffer.getvalue()
