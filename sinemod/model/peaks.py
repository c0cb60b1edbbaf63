"""Sinusoids measured frame by frame, and the tracks that link them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from sinemod.dsp import Array, successors


@dataclass(frozen=True)
class FrameGrid:
    """Frame `k` is centred on sample `k * hop` of the recording, however the recording is cut into segments."""

    rate: int
    hop: int
    window: int
    """Length of the analysis window, in samples."""
    start: int
    stop: int
    """The samples covered run from `start` up to `stop`."""

    @property
    def frames(self) -> range:
        """The frames whose centres lie among those samples, and one more that closes the last hop."""
        return range(-(-self.start // self.hop), -(-self.stop // self.hop) + 1)

    @property
    def hop_s(self) -> float:
        return self.hop / self.rate


@dataclass(frozen=True, eq=False)
class Peaks:
    """One row for each sinusoid in each frame, ordered by frame and then by frequency."""

    grid: FrameGrid
    frame: Array
    frequency_hz: Array
    slope_hz_s: Array
    """How fast the frequency moves."""
    phasor: Array
    """Amplitude and cosine phase at the frame's centre as one complex number, shaped (peaks, channels)."""

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def time_s(self) -> Array:
        return self.frame * self.grid.hop_s

    @property
    def amplitude(self) -> Array:
        """The root mean square of the channels' amplitudes."""
        parts = np.ascontiguousarray(self.phasor).view(self.phasor.real.dtype)
        return np.sqrt(np.einsum("ij,ij->i", parts, parts) / self.phasor.shape[1])

    def frame_bounds(self) -> Array:
        """Where each of the grid's frames begins: the i-th holds rows `bounds[i]` up to `bounds[i + 1]`."""
        return np.searchsorted(self.frame, np.arange(self.grid.frames.start, self.grid.frames.stop + 1))

    def take(self, rows: Array | slice) -> Self:
        """Some of the rows, chosen by mask, index or slice."""
        return replace(self, **{name: column[rows] for name, column in self._columns().items()})

    def crop(self, start: int, stop: int) -> Self:
        start, stop = (min(max(edge, self.grid.start), self.grid.stop) for edge in (start, stop))
        grid = replace(self.grid, start=start, stop=stop)
        first, last = np.searchsorted(self.frame, [grid.frames.start, grid.frames.stop])
        return replace(self.take(slice(first, last)), grid=grid)

    @classmethod
    def join(cls, pieces: Sequence[Self]) -> Self:
        # A piece's closing frame is also the first of the next piece.
        parts = [piece.take(slice(piece.frame_bounds()[-2]))._columns() for piece in pieces[:-1]]
        parts.append(pieces[-1]._columns())
        columns: dict[str, Any] = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return replace(pieces[0], grid=replace(pieces[0].grid, stop=pieces[-1].grid.stop), **columns)

    def _columns(self) -> dict[str, Any]:
        values = {column.name: getattr(self, column.name) for column in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


@dataclass(frozen=True, eq=False)
class Partials(Peaks):
    """Peaks linked through time. A track may skip frames, and its id is never used for another."""

    track: Array
    group: Array | None = field(default=None, kw_only=True)
    """The id of each point's group, if they have been labelled."""

    def successors(self) -> Array:
        """For each row, the next row of its track, or -1."""
        return successors(self.track)

    def continuing(self, previous: Self, at: int) -> Self:
        """Give the tracks that began before sample `at` the ids that they have in the previous segment."""
        rows, theirs = (np.flatnonzero(part.frame <= -(-at // self.grid.hop)) for part in (self, previous))
        if not len(rows) or not len(theirs):
            return self
        rows = rows[::-1]  # so that each track is known by its last point before the join
        ids, last = np.unique(self.track[rows], return_index=True)
        wanted, offered = self._places(rows[last]), previous._places(theirs)
        nearest = np.searchsorted(offered, wanted - 0.01).clip(max=len(offered) - 1)
        renamed = np.where(np.abs(offered[nearest] - wanted) <= 0.01, previous.track[theirs[nearest]], ids)
        position = np.searchsorted(ids, self.track).clip(max=len(ids) - 1)
        return replace(self, track=np.where(ids[position] == self.track, renamed[position], self.track))

    def _places(self, rows: Array) -> Array:
        """Frame and frequency as one rising number, in Hz."""
        return self.frame[rows] * float(self.grid.rate) + self.frequency_hz[rows]
