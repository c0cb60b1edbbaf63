"""Sinusoids measured frame by frame."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from sinemod.dsp import Array
from sinemod.model.picture import Axes, Pictured, draw_peaks, extent
from sinemod.model.timeline import Segmented


@dataclass(frozen=True)
class FrameGrid:
    """Frame `k` is centred on sample `k * hop` of the recording, however the recording is cut into segments."""

    CONTEXT_FRAMES: ClassVar[int] = 8
    """How many frames beyond a segment a tracker and a synthesiser need, however long the hop is."""

    rate: int
    """In Hz."""
    hop: int
    """Samples from frame to frame."""
    window: int
    """Length of the analysis window, in samples."""
    start: int
    """The first sample covered, counted from the start of the recording."""
    stop: int
    """One past the last."""

    @property
    def frames(self) -> range:
        """The frames whose centres lie among those samples, and one more that closes the last hop."""
        return range(-(-self.start // self.hop), -(-self.stop // self.hop) + 1)

    @property
    def hop_s(self) -> float:
        return self.hop / self.rate


@dataclass(frozen=True, eq=False, repr=False)
class Peaks(Pictured, Segmented):
    """One row for each sinusoid in each frame, ordered by frame and then by frequency. All values are finite."""

    IS_FRAMED = IS_CUTTABLE = True

    grid: FrameGrid
    """That of the spectrogram."""
    frame: Array
    """Integers shaped (peaks,), among `grid.frames`: counted from the start of the recording, not of the segment."""
    frequency_hz: Array
    """Shaped (peaks,), and above 0."""
    slope_hz_s: Array
    """Shaped (peaks,): how fast the frequency moves. All 0, or given as None, if that was not measured."""
    phasor: Array
    """Complex, shaped (peaks, channels): amplitude, with full scale at 1, and cosine phase at the frame's centre."""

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
        squares = np.square(np.ascontiguousarray(self.phasor).view(self.phasor.real.dtype))
        return np.sqrt(
            squares
            @ np.full(squares.shape[1], 1 / self.phasor.shape[1], np.result_type(squares, "f4"))
        )

    def frame_bounds(self) -> Array:
        """Find where each of the grid's frames begins: the i-th holds rows `bounds[i]` up to `bounds[i + 1]`."""
        return np.searchsorted(
            self.frame, np.arange(self.grid.frames.start, self.grid.frames.stop + 1)
        )

    def take(self, rows: Array | slice) -> Self:
        """Return some of the rows, chosen by mask, index or slice."""
        # `take` is several times faster than indexing.
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":
            return replace(
                self,
                **{name: column.take(rows, axis=0) for name, column in self._columns().items()},
            )
        return replace(self, **{name: column[rows] for name, column in self._columns().items()})

    def with_slopes(self) -> Self:
        """If no peak has a slope, give each one that of the nearest peaks in the frames on either side."""
        if not len(self) or self.slope_hz_s.any():
            return self
        places = self._places()
        bin_hz = self.grid.rate / self.grid.window
        moved_hz = np.zeros(len(self))
        neighbours = np.zeros(len(self))
        for side in (-1, 1):
            wanted = places + side * self._frame_hz
            offset_hz = places[nearest(places, wanted)] - wanted
            near = np.abs(offset_hz) < 2 * bin_hz  # within its main lobe, it is the same sinusoid
            moved_hz += side * offset_hz * near
            neighbours += near
        return replace(self, slope_hz_s=moved_hz / np.maximum(neighbours, 1) / self.grid.hop_s)

    def crop(self, start: int, stop: int) -> Self:
        start, stop = (min(max(edge, self.grid.start), self.grid.stop) for edge in (start, stop))
        grid = replace(self.grid, start=start, stop=stop)
        first, last = np.searchsorted(self.frame, [grid.frames.start, grid.frames.stop])
        return replace(self.take(slice(first, last)), grid=grid)

    def part(self, start: int, stop: int) -> Self:
        return (
            self if start <= self.grid.start and self.grid.stop <= stop else self.crop(start, stop)
        )

    @property
    def reach_s(self) -> float:
        return self.grid.CONTEXT_FRAMES * self.grid.hop_s

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        # A piece's closing frame is also the first of the next piece.
        parts = [piece.take(slice(piece.frame_bounds()[-2]))._columns() for piece in pieces[:-1]]
        parts.append(pieces[-1]._columns())
        columns: dict[str, Any] = {
            name: np.concatenate([part[name] for part in parts]) for name in parts[0]
        }
        return replace(
            pieces[0], grid=replace(pieces[0].grid, stop=pieces[-1].grid.stop), **columns
        )

    def __repr__(self) -> str:
        where = extent(self.grid.start, self.grid.stop, self.grid.rate, self.phasor.shape[1])
        return f"<{type(self).__name__}: {self._count()}, {where}>"

    def _count(self) -> str:
        return f"{len(self)} in {len(self.grid.frames)} frames"

    def _draw(self, axes: Axes) -> None:
        draw_peaks(axes, self, None, self.amplitude.max(initial=0))

    @property
    def _frame_hz(self) -> float:
        return 4.0 * self.grid.rate  # well beyond any frequency

    def _places(self, rows: Array | slice = slice(None)) -> Array:
        """Return frame and frequency as one rising number, in Hz."""
        return self.frame[rows] * self._frame_hz + self.frequency_hz[rows]

    def _columns(self) -> dict[str, Any]:
        values = {column.name: getattr(self, column.name) for column in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def nearest(rising: Array, wanted: Array) -> Array:
    """Return the index of the value that is nearest to each wanted one."""
    return np.searchsorted((rising[1:] + rising[:-1]) / 2, wanted)
