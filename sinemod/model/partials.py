"""Peaks that are linked into tracks: their sound, and their edits."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from sinemod.dsp import Array, decimation_factor, interleaved, successors
from sinemod.dsp.decimation import synthesise_at_lower_rate
from sinemod.dsp.oscillators import oscillator_bank
from sinemod.errors import InputError
from sinemod.model import editing, phases, selection
from sinemod.model.audio import Audio
from sinemod.model.peaks import FrameGrid, Peaks, first_frame_from, nearest
from sinemod.model.picture import Axes, draw_peaks
from sinemod.model.pitch import Pitch
from sinemod.model.selection import Range

_IDS_PER_FRAME = 1 << 20  # more than any frame has peaks
_SAME_PEAK_HZ = 0.01  # two segments find the same peak to within this
# Partials without treble are synthesised at a lower rate. Their fades spread, by so many cycles a
# hop above -60 dB; so that is done only where hops are long, and what aliases is over 80 dB down.
_FADE_SPREAD_CYCLES = 10
_LONG_HOP_S = 0.015


@dataclass(frozen=True, eq=False, repr=False)
class Partials(Peaks):
    """Peaks linked through time. A track may skip frames, and its id is never used for another."""

    GLOBAL_IDS: ClassVar[int] = 1 << 32
    """Ids from here up hold for the whole recording. Lower ones hold within one call of a stage."""

    track: Array
    """Integers shaped (peaks,): the id of each point's track.

    A tracker may number from 0 in each call; the host renames as it joins segments.
    """
    group: Array | None = field(default=None, kw_only=True)
    """Integers shaped (peaks,): the id of each point's group, if they have been labelled."""
    measured_hz: Array | None = field(default=None, kw_only=True)
    """The frequencies that the phases belong to, if that is known.

    Synthesis compares them with `frequency_hz` to see which tracks have been changed.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        points_shape = np.shape(self.frequency_hz)
        if self.measured_hz is not None and np.shape(self.measured_hz) != points_shape:
            # The points have been replaced, so the old measurements say nothing of them.
            object.__setattr__(self, "measured_hz", None)

    def successors(self) -> Array:
        """Return for each row the next row of its track, or -1."""
        return successors(self.track)

    def to_audio(self) -> Audio:
        """Return the sound of the partials, by additive synthesis.

        A track keeps its measured phases if they fit its frequencies. Otherwise, as after an edit,
        the phases follow the frequencies.
        """
        grid = self.grid
        partials = self.settled()
        if partials.frequency_hz.max(initial=0) > grid.rate / 2:
            partials = partials.take(partials.frequency_hz <= grid.rate / 2)
        factor = 1
        if grid.hop_s > _LONG_HOP_S:
            top_hz = partials.frequency_hz.max(initial=0) + _FADE_SPREAD_CYCLES / grid.hop_s
            factor = decimation_factor(2 * top_hz / grid.rate, grid.hop)
        hop = grid.hop // factor
        frequency = partials.frequency_hz * factor / grid.rate
        following = partials.successors()

        def synthesise(start: int, stop: int) -> Array:
            centre = partials.frame * hop - start
            return oscillator_bank(centre, frequency, partials.phasor, following, hop, stop - start)

        rows = synthesise_at_lower_rate(synthesise, grid.start, grid.stop, factor)
        return Audio(interleaved(rows), grid.rate, grid.start)

    def cycles_since_birth(self) -> Array:
        """Return for each row how far its track's phase has run since its first point."""
        links = self._links()
        return links.accumulated(links.advance(self.frequency_hz), len(self))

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
        """Return a mask of the rows that lie within every range.

        A range is `(lowest, highest)`, with None for no limit. Frequency and level, in dBFS, are a
        track's means over 0.2 s, so a vibrato does not flicker in and out. The length is that of
        the whole track. A harmonic's number needs the `pitch`, which may be one frequency.
        """
        if isinstance(harmonic, int):
            harmonic = (harmonic, harmonic)
        ranges = {
            "time_s": time_s,
            "frequency_hz": frequency_hz,
            "length_s": length_s,
            "level_db": level_db,
            "harmonic": harmonic,
        }
        return selection.in_ranges(self, self.track, ranges, pitch)

    def select(self, **conditions: Any) -> Self:
        """Return the partials that meet the conditions, which are the arguments of `where`."""
        return self.take(self.where(**conditions))

    def delete(self, **conditions: Any) -> Self:
        """Return all but the partials that meet the conditions of `where`."""
        return self.take(~self.where(**conditions))

    def transpose(self, semitones: float, *, keep_formants: bool = False) -> Self:
        """Multiply the frequencies. With `keep_formants`, the spectral envelope stays in place."""
        partials = self.settled()
        ratio = 2 ** (semitones / 12)
        moved = editing.transposed(partials, partials._links(), ratio, keep_formants=keep_formants)
        return moved._after_edit()

    def shift(self, *, time_s: float = 0.0, frequency_hz: float = 0.0) -> Self:
        """Add to the times and the frequencies. The grid grows as needed, but not before time 0."""
        return editing.shifted(self.settled(), time_s, frequency_hz)._after_edit()

    def stretch(self, factor: float) -> Self:
        """Multiply the times, and keep the frequencies."""
        if not 0 < factor < np.inf:
            raise InputError(f"partials can be stretched by a factor above 0, not by {factor}")
        if factor == 1:
            return self
        start = round(self.grid.start * factor)
        stop = round(self.grid.stop * factor)
        return self._resampled(replace(self.grid, start=start, stop=stop), factor)

    def scale(self, db: float) -> Self:
        """Make the partials louder or softer."""
        return replace(self, phasor=self.phasor * 10 ** (db / 20))

    def merge(self, *others: Self) -> Self:
        """Put these partials and the others together, on these frames.

        The tracks are numbered anew, so they stay apart even where their ids are the same.
        """
        parts = [self, *others]
        _check_mergeable(parts)
        start = min(part.grid.start for part in parts)
        stop = max(part.grid.stop for part in parts)
        grid = replace(self.grid, start=start, stop=stop)
        parts = [
            part.settled() if part.grid.hop == grid.hop else part._resampled(grid, stretch=1)
            for part in parts
        ]
        channels = max(part.phasor.shape[1] for part in parts)
        phasors = [np.broadcast_to(part.phasor, (len(part), channels)) for part in parts]
        merged = replace(
            parts[0],
            grid=grid,
            frame=np.concatenate([part.frame for part in parts]),
            frequency_hz=np.concatenate([part.frequency_hz for part in parts]),
            slope_hz_s=np.concatenate([part.slope_hz_s for part in parts]),
            phasor=np.concatenate(phasors),
            track=_merged_tracks(parts),
            group=_merged_groups(parts),
        )
        return merged._after_edit()

    def settled(self) -> Self:
        """Return the partials, with new phases in any track whose frequencies no longer fit them.

        The host does this before it joins segments, so that the join can make the phases meet.
        """
        hz = self.frequency_hz
        if hz is self.measured_hz:
            return self
        if self.measured_hz is not None and np.array_equal(hz, self.measured_hz):
            return self
        phasor = phases.refitted_phasors(self, self.track, self.measured_hz)
        return replace(self, phasor=phasor, measured_hz=hz)

    def ids_by_birth(self, rows: Array) -> Array:
        """Make ids for the tracks that begin at these rows.

        The ids are the same in any segment that holds the same peaks.
        """
        frame = self.frame[rows].astype(np.int64)
        first_row_of_frame = self.frame_bounds()[frame - self.grid.frames.start]
        return self.GLOBAL_IDS + frame * _IDS_PER_FRAME + rows - first_row_of_frame

    def continuing(self, previous: Self, at: int) -> Self:
        """Give the tracks that began before sample `at` their ids in the previous segment.

        The other tracks get ids that are unused.
        """
        join_frame = first_frame_from(at, self.grid.hop)
        track = self._global_tracks(join_frame)
        rows = np.flatnonzero(self.frame <= join_frame)
        previous_rows = np.flatnonzero(previous.frame <= join_frame)
        if not len(rows) or not len(previous_rows):
            return replace(self, track=track)

        # Each track is known by its last point up to the join, which both segments have found.
        backwards = rows[::-1]
        ids, last = np.unique(track[backwards], return_index=True)
        keys = self._sort_keys(backwards[last])
        previous_keys = previous._sort_keys(previous_rows)
        match = nearest(previous_keys, keys)
        is_same_peak = np.abs(previous_keys[match] - keys) <= _SAME_PEAK_HZ
        new_ids = np.where(is_same_peak, previous.track[previous_rows[match]], ids)
        track = phases.look_up(track, ids, new_ids, default=track)
        phasor = phases.continued_phasors(self, track, previous, previous.track, join_frame)
        return replace(self, track=track, phasor=phasor)

    def _global_tracks(self, join_frame: int) -> Array:
        """Return each point's track id, renamed if need be to hold for the whole recording."""
        track = self.track.astype(np.int64)
        if not len(self) or track.min() >= self.GLOBAL_IDS:
            return track
        # What lies before the join is cut off, so tracks are named after their first point from
        # there on.
        from_join = np.roll(np.arange(len(self)), -np.searchsorted(self.frame, join_frame))
        ids, first = np.unique(track[from_join], return_index=True)
        return self.ids_by_birth(from_join[first])[np.searchsorted(ids, track)]

    def _links(self) -> phases.Links:
        return phases.Links.of(self, self.track)

    def _resampled(self, grid: FrameGrid, stretch: float) -> Self:
        """Put the tracks on the frames of another grid, with their times multiplied."""
        partials = self.settled()
        return editing.resampled(partials, partials._links(), grid, stretch)._after_edit()

    def _after_edit(self) -> Self:
        """Record that the phases fit the new frequencies, and put the points back in order."""
        return editing.in_order(replace(self, measured_hz=self.frequency_hz))

    def _count(self) -> str:
        return f"{len(np.unique(self.track))} tracks of {len(self)} points"

    def _draw(self, axes: Axes) -> None:
        draw_peaks(axes, self, self.successors(), self.amplitude.max(initial=0))


def _check_mergeable(parts: Sequence[Partials]) -> None:
    """Raise an `InputError` unless all parts are partials whose rates and channels agree."""
    if not all(isinstance(part, Partials) for part in parts):
        raise InputError("merge takes Partials, each as an argument of its own")
    rates = {part.grid.rate for part in parts}
    channels_unless_mono = {part.phasor.shape[1] for part in parts} - {1}
    if len(rates) > 1 or len(channels_unless_mono) > 1:
        raise InputError(
            "partials can be merged only if they have one sample rate, "
            "and the same channels or just one"
        )


def _merged_tracks(parts: Sequence[Partials]) -> Array:
    """Number the tracks of all the parts' points. The parts take turns, so no id is shared."""
    tracks = []
    for part_index, part in enumerate(parts):
        _, track_index = np.unique(part.track, return_inverse=True)
        tracks.append(track_index * len(parts) + part_index)
    return np.concatenate(tracks)


def _merged_groups(parts: Sequence[Partials]) -> Array | None:
    """Join the parts' group labels, if any has them. Unlabelled points belong to group 0."""
    if all(part.group is None for part in parts):
        return None
    groups = [np.zeros(len(part), int) if part.group is None else part.group for part in parts]
    return np.concatenate(groups)
