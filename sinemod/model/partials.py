"""Peaks that are linked into tracks: their sound, and their edits."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from sinemod.dsp import Array, decimation_factor, interleaved, successors
from sinemod.dsp.decimation import synthesise_at_lower_rate
from sinemod.dsp.oscillators import oscillator_bank
from sinemod.dsp.tracks import cumulative
from sinemod.errors import InputError
from sinemod.model import editing, phases
from sinemod.model.audio import Audio
from sinemod.model.editing import Range
from sinemod.model.peaks import Peaks, nearest
from sinemod.model.picture import Axes, draw_peaks
from sinemod.model.pitch import Pitch

_IDS_PER_FRAME = 1 << 20  # more than any frame has peaks


@dataclass(frozen=True, eq=False, repr=False)
class Partials(Peaks):
    """Peaks linked through time. A track may skip frames, and its id is never used for another."""

    GLOBAL_IDS: ClassVar[int] = 1 << 32
    """Ids from here up hold for the whole recording. Lower ones hold within one call of a stage."""

    track: Array
    """Integers shaped (peaks,). A tracker may number from 0 in each call; the host renames as it joins segments."""
    group: Array | None = field(default=None, kw_only=True)
    """Integers shaped (peaks,): the id of each point's group, if they have been labelled."""
    measured_hz: Array | None = field(default=None, kw_only=True)
    """The frequencies that the phases belong to, if that is known. Synthesis sees from it which have been changed."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.measured_hz is not None and np.shape(self.measured_hz) != np.shape(
            self.frequency_hz
        ):
            object.__setattr__(self, "measured_hz", None)

    def successors(self) -> Array:
        """Return for each row the next row of its track, or -1."""
        return successors(self.track)

    def to_audio(self) -> Audio:
        """Return the sound of the partials, by additive synthesis.

        A track keeps its measured phases if they fit its frequencies. Otherwise, as after an edit,
        those are followed.
        """
        own = phases.following_frequencies(self)
        grid = self.grid
        if own.frequency_hz.max(initial=0) > grid.rate / 2:
            own = own.take(own.frequency_hz <= grid.rate / 2)
        # Partials without treble are synthesised at a lower rate. Their fades spread, by 10 cycles
        # a hop above -60 dB; so that is done only where hops are long, and what aliases is over
        # 80 dB down.
        top_hz = own.frequency_hz.max(initial=0) + 10 / grid.hop_s
        factor = decimation_factor(2 * top_hz / grid.rate, grid.hop) if grid.hop_s > 0.015 else 1
        hop = grid.hop // factor
        frequency = own.frequency_hz * factor / grid.rate

        def make(start: int, stop: int) -> Array:
            return oscillator_bank(
                own.frame * hop - start, frequency, own.phasor, own.successors(), hop, stop - start
            )

        return Audio(
            interleaved(synthesise_at_lower_rate(make, grid.start, grid.stop, factor)),
            grid.rate,
            grid.start,
        )

    def cycles_since_birth(self) -> Array:
        """Return for each row how far its track's phase has run since its first point."""
        links = phases.Links.of(self)
        hz = self.frequency_hz
        return cumulative(links.rows, links.after, links.cycles(hz) + links.error(hz), len(self))

    def where(
        self,
        *,
        time_s: Range | None = None,
        frequency_hz: Range | None = None,
        length_s: Range | None = None,
        level_db: Range | None = None,
        harmonic: Range | int | None = None,
        pitch: Pitch | float | None = None,
    ) -> Array:
        """Return a mask of the rows within every given range: `(lowest, highest)`, with None for no limit.

        Frequency and level, in dBFS, are a track's means over 0.2 s, so a vibrato does not flicker
        in and out. The length is that of the whole track. A harmonic's number needs the `pitch`,
        which may be one frequency.
        """
        ranges = {
            "time_s": time_s,
            "frequency_hz": frequency_hz,
            "length_s": length_s,
            "level_db": level_db,
        }
        ranges["harmonic"] = (harmonic, harmonic) if isinstance(harmonic, int) else harmonic
        return editing.matching(self, ranges, pitch)

    def select(self, **conditions: Any) -> Self:
        """Return the partials that meet the conditions, which are those of `where`."""
        return self.take(self.where(**conditions))

    def delete(self, **conditions: Any) -> Self:
        """Return all but the partials that meet the conditions."""
        return self.take(~self.where(**conditions))

    def transpose(self, semitones: float, *, keep_formants: bool = False) -> Self:
        """Multiply the frequencies. With `keep_formants`, the spectrum's envelope stays where it is."""
        return editing.transposed(self, 2 ** (semitones / 12), keep_formants)

    def shift(self, *, time_s: float = 0.0, frequency_hz: float = 0.0) -> Self:
        """Add to the times and the frequencies. The grid grows as far as it must, but not to before time 0."""
        return editing.shifted(self, time_s, frequency_hz)

    def stretch(self, factor: float) -> Self:
        """Multiply the times, and keep the frequencies."""
        if not 0 < factor < np.inf:
            raise InputError(f"partials can be stretched by a factor above 0, not by {factor}")
        grid = replace(
            self.grid, start=round(self.grid.start * factor), stop=round(self.grid.stop * factor)
        )
        return self if factor == 1 else editing.resampled(self, grid, factor)

    def scale(self, db: float) -> Self:
        """Make them louder or softer."""
        return replace(self, phasor=self.phasor * 10 ** (db / 20))

    def merge(self, *others: Self) -> Self:
        """Put these and the others together, on these frames. The tracks are numbered anew."""
        return editing.merged([self, *others])

    def settled(self) -> Self:
        # Stale phases are replaced before the segments are joined, so that the join can make them
        # meet.
        return phases.following_frequencies(self)

    def ids_by_birth(self, rows: Array) -> Array:
        """Make ids for tracks that begin at these rows. They are the same in any segment that holds the same peaks."""
        frame = self.frame[rows].astype(np.int64)
        return (
            self.GLOBAL_IDS
            + frame * _IDS_PER_FRAME
            + rows
            - self.frame_bounds()[frame - self.grid.frames.start]
        )

    def continuing(self, previous: Self, at: int) -> Self:
        """Give the tracks that began before sample `at` their ids in the previous segment, and the rest unused ones."""
        join = -(-at // self.grid.hop)
        track = self.track.astype(np.int64)
        if len(self) and track.min() < self.GLOBAL_IDS:
            # What lies before the join is cut off, so tracks are named after their first point from
            # there on.
            order = np.roll(np.arange(len(self)), -np.searchsorted(self.frame, join))
            ids, first = np.unique(track[order], return_index=True)
            track = self.ids_by_birth(order[first])[np.searchsorted(ids, track)]
        rows, theirs = (np.flatnonzero(part.frame <= join) for part in (self, previous))
        if not len(rows) or not len(theirs):
            return replace(self, track=track)
        rows = rows[::-1]  # so that each track is known by its last point before the join
        ids, last = np.unique(track[rows], return_index=True)
        wanted = self._places(rows[last])
        offered = previous._places(theirs)
        match = nearest(offered, wanted)
        # Two segments find the same peak to within this, in Hz.
        same = np.abs(offered[match] - wanted) <= 0.01
        renamed = np.where(same, previous.track[theirs[match]], ids)
        position = np.searchsorted(ids, track).clip(max=len(ids) - 1)
        track = np.where(ids[position] == track, renamed[position], track)
        return phases.joined_in_phase(replace(self, track=track), previous, join)

    def _count(self) -> str:
        return f"{len(np.unique(self.track))} tracks of {len(self)} points"

    def _draw(self, axes: Axes) -> None:
        draw_peaks(axes, self, self.successors(), self.amplitude.max(initial=0))
