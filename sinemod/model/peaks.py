"""Sinusoids measured frame by frame."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from sinemod.dsp import Array
from sinemod.model.picture import Axes, Pictured, draw_peaks, extent
from sinemod.model.timeline import Segmented

_MAIN_LOBE_BINS = 2  # on either side: within them, a peak of the next frame is the same sinusoid


@dataclass(frozen=True)
class FrameGrid:
    """Where frames lie: frame `k` is centred on sample `k * hop` of the recording.

    That holds however the recording is cut into segments.
    """

    CONTEXT_FRAMES: ClassVar[int] = 8
    """How many frames beyond a segment a tracker and a synthesiser need, whatever the hop."""

    rate: int
    """In Hz."""
    hop: int
    """Samples from frame to frame."""
    window: int
    """Length of the analysis window, in samples."""
    start: int
    """The first sample covered, counted from the start of the recording."""
    stop: int
    """One past the last sample covered."""

    @property
    def frames(self) -> range:
        """The frames centred on the samples covered, and one more that closes the last hop."""
        first = first_frame_from(self.start, self.hop)
        closing = first_frame_from(self.stop, self.hop)
        return range(first, closing + 1)

    @property
    def hop_s(self) -> float:
        return self.hop / self.rate


@dataclass(frozen=True, eq=False, repr=False)
class Peaks(Pictured, Segmented):
    """One row for each sinusoid in each frame, ordered by frame and then by frequency.

    All values are finite.
    """

    IS_FRAMED = True
    IS_CUTTABLE = True

    grid: FrameGrid
    """The grid of the spectrogram in which the peaks were found."""
    frame: Array
    """Integers shaped (peaks,), among `grid.frames`.

    They are counted from the start of the recording, not of the segment.
    """
    frequency_hz: Array
    """Shaped (peaks,), and above 0."""
    slope_hz_s: Array
    """Shaped (peaks,): how fast the frequency moves.

    If that was not measured, it is all 0, and may be passed as None.
    """
    phasor: Array
    """Complex, shaped (peaks, channels).

    It holds the amplitude, with full scale at 1, and the cosine phase at the frame's centre.
    """

    def __post_init__(self) -> None:
        if self.slope_hz_s is None:
            object.__setattr__(self, "slope_hz_s", np.zeros(np.shape(self.frame), np.float32))

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def time_s(self) -> Array:
        """The time of each row's frame."""
        return self.frame * self.grid.hop_s

    @property
    def amplitude(self) -> Array:
        """For each row, the root mean square of the channels' amplitudes."""
        # With real and imaginary parts side by side, one matrix product gives the mean power.
        parts = np.ascontiguousarray(self.phasor).view(self.phasor.real.dtype)
        channels = self.phasor.shape[1]
        weights = np.full(parts.shape[1], 1 / channels, np.result_type(parts, np.float32))
        return np.sqrt(np.square(parts) @ weights)

    def frame_bounds(self) -> Array:
        """Find the row at which each of the grid's frames begins.

        The i-th frame holds rows `bounds[i]` up to `bounds[i + 1]`.
        """
        frames = self.grid.frames
        return np.searchsorted(self.frame, np.arange(frames.start, frames.stop + 1))

    def take(self, rows: Array | slice) -> Self:
        """Return some of the rows, chosen by mask, index or slice."""
        columns = self._columns()
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":
            # For indices, `take` is several times faster than indexing.
            columns = {name: column.take(rows, axis=0) for name, column in columns.items()}
        else:
            columns = {name: column[rows] for name, column in columns.items()}
        return replace(self, **columns)

    def with_slopes(self) -> Self:
        """If no peak has a slope, estimate them from the nearest peaks in the adjacent frames."""
        if not len(self) or self.slope_hz_s.any():
            return self
        keys = self._sort_keys()
        bin_hz = self.grid.rate / self.grid.window
        rise_hz = np.zeros(len(self))
        neighbours = np.zeros(len(self))
        for side in (-1, 1):
            keys_if_steady = keys + side * self._key_step_hz
            offset_hz = keys[nearest(keys, keys_if_steady)] - keys_if_steady
            is_near = np.abs(offset_hz) < _MAIN_LOBE_BINS * bin_hz
            rise_hz += np.where(is_near, side * offset_hz, 0)
            neighbours += is_near
        return replace(self, slope_hz_s=rise_hz / np.maximum(neighbours, 1) / self.grid.hop_s)

    def crop(self, start: int, stop: int) -> Self:
        """Return the frames that cover the stretch between two samples of the recording."""
        start = min(max(start, self.grid.start), self.grid.stop)
        stop = min(max(stop, self.grid.start), self.grid.stop)
        grid = replace(self.grid, start=start, stop=stop)
        first_row, stop_row = np.searchsorted(self.frame, [grid.frames.start, grid.frames.stop])
        return replace(self.take(slice(first_row, stop_row)), grid=grid)

    def part(self, start: int, stop: int) -> Self:
        if start <= self.grid.start and self.grid.stop <= stop:
            return self
        return self.crop(start, stop)

    @property
    def reach_s(self) -> float:
        return self.grid.CONTEXT_FRAMES * self.grid.hop_s

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        """Join adjacent pieces. Each one's closing frame gives way to the first of the next."""
        parts = []
        for piece in pieces[:-1]:
            closing_frame_row = piece.frame_bounds()[-2]
            parts.append(piece.take(slice(closing_frame_row))._columns())
        parts.append(pieces[-1]._columns())
        columns: dict[str, Any] = {}
        for name in parts[0]:
            columns[name] = np.concatenate([part[name] for part in parts])
        grid = replace(pieces[0].grid, stop=pieces[-1].grid.stop)
        return replace(pieces[0], grid=grid, **columns)

    def __repr__(self) -> str:
        where = extent(self.grid.start, self.grid.stop, self.grid.rate, self.phasor.shape[1])
        return f"<{type(self).__name__}: {self._count()}, {where}>"

    def _count(self) -> str:
        return f"{len(self)} in {len(self.grid.frames)} frames"

    def _draw(self, axes: Axes) -> None:
        draw_peaks(axes, self, None, self.amplitude.max(initial=0))

    @property
    def _key_step_hz(self) -> float:
        """How far apart the sort keys of adjacent frames lie: well beyond any frequency."""
        return 4.0 * self.grid.rate

    def _sort_keys(self, rows: Array | slice = slice(None)) -> Array:
        """Return frame and frequency as one number in Hz, which rises from row to row."""
        return self.frame[rows] * self._key_step_hz + self.frequency_hz[rows]

    def _columns(self) -> dict[str, Any]:
        """Return the fields that are arrays, including a subclass's, by name."""
        values = {column.name: getattr(self, column.name) for column in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def first_frame_from(sample: int, hop: int) -> int:
    """Return the first frame whose centre is at or after a sample of the recording."""
    return -(-sample // hop)  # division, rounded up


def nearest(rising: Array, targets: Array) -> Array:
    """Return for each target the index of the nearest of the rising values."""
    midpoints = (rising[1:] + rising[:-1]) / 2
    return np.searchsorted(midpoints, targets)
