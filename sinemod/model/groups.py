"""A recording divided among its sources."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from sinemod.dsp import Array
from sinemod.model.audio import Audio
from sinemod.model.partials import Partials
from sinemod.model.picture import Axes, Pictured, colour_of, draw_peaks, draw_waveform
from sinemod.model.pitch import Pitch
from sinemod.model.timeline import Segmented


@dataclass(frozen=True, eq=False, repr=False)
class Group:
    """One source: its partials, and the share of the residual that goes with them.

    To change it, give `dataclasses.replace` other `partials`, and the difference is applied to
    `audio`; or other `audio`, and the difference counts as `residual`; or both.
    """

    id: int
    """The source's number, which is the same from start to end of the recording.

    1 is the lead, and 0 is the rest, which no source claims.
    """
    audio: Audio
    """The source's whole sound: the synthesised `partials` plus `residual`."""
    pitch: Pitch
    """The source's pitch over the whole recording; empty for the rest."""
    coverage: Array | None = None
    """Shaped (samples,): about how much of the true source the group holds, from 0 to 1.

    None means all of it.
    """
    partials: Partials | None = field(default=None, kw_only=True)
    """On the same samples as `audio`, or None.

    A partial that sources share is in each group, with a share of its phasor.
    """
    _before: tuple[Audio, Partials | None] | None = field(default=None, kw_only=True)
    """The audio and the partials of the group that `replace` made this one from."""

    def __post_init__(self) -> None:
        if self._before is not None:
            old_audio, old_partials = self._before
            if self.audio is old_audio and self.partials is not old_partials:
                change = _synthesised(self.partials) - _synthesised(old_partials)
                audio = old_audio.with_samples(old_audio.samples + change)
                object.__setattr__(self, "audio", audio)
        object.__setattr__(self, "_before", (self.audio, self.partials))

    @cached_property
    def residual(self) -> Audio:
        """The source's sound that is not in its partials: breath, attacks and weak harmonics."""
        return self.audio.with_samples(self.audio.samples - _synthesised(self.partials))

    def __repr__(self) -> str:
        contents = "no partials" if self.partials is None else repr(self.partials).strip("<>")
        return f"<Group {self.id}: {contents}>"


@dataclass(frozen=True, eq=False, repr=False)
class Groups(Pictured, Segmented):
    """The groups of a recording. Once they have claimed the residual, they add up to it."""

    IS_CUTTABLE = True

    members: tuple[Group, ...]
    """The rest comes first. Ids are unique, and all lie on the same samples."""

    def __iter__(self) -> Iterator[Group]:
        return iter(self.members)

    def part(self, start: int, stop: int) -> Self:
        audio = self.members[0].audio
        if start <= audio.start and audio.stop <= stop:
            return self
        return type(self)(tuple(_cropped(group, start, stop) for group in self))

    @classmethod
    def of_parts(cls, parts: Sequence[Self]) -> object:
        id_lists = {part._ids for part in parts}
        if len(id_lists) > 1:  # other groups in other segments cannot be joined
            return list(parts)
        return cls(tuple(_joined(pieces) for pieces in zip(*parts, strict=True)))

    def continuing(self, previous: Self, at: int) -> Self:
        """Give each group's tracks their ids in the previous segment."""
        previous_partials = {group.id: group.partials for group in previous}
        members = [_continued(group, previous_partials.get(group.id), at) for group in self]
        return type(self)(tuple(members))

    @property
    def _ids(self) -> tuple[int, ...]:
        return tuple(group.id for group in self)

    def __repr__(self) -> str:
        return f"<Groups {', '.join(map(str, self._ids))}>"

    def _draw(self, axes: Axes) -> None:
        """Draw each group's partials in its own colour, or waveforms if any group has none."""
        labels = [str(group.id) if group.id else "0 (rest)" for group in self]
        tracked = [group.partials for group in self if group.partials is not None]
        if len(tracked) == len(self.members):
            top = max((partials.amplitude.max(initial=0) for partials in tracked), default=0)
            for group, partials, label in zip(self, tracked, labels, strict=True):
                draw_peaks(axes, partials, partials.successors(), top, colour_of(group.id), label)
        else:
            for group, label in zip(self, labels, strict=True):
                audio = group.audio
                draw_waveform(axes, audio.samples, audio.start / audio.rate, audio.rate, label)
        handles, _ = axes.get_legend_handles_labels()
        if handles:
            axes.legend(title="group", loc="upper right")


def _continued(group: Group, previous: Partials | None, at: int) -> Group:
    """Give a group's tracks the ids that its partials had in the previous segment."""
    if group.partials is None or previous is None:
        return group
    partials = group.partials.continuing(previous, at)
    # Not by `replace`, which would synthesise both sets of partials to update the audio.
    return Group(group.id, group.audio, group.pitch, group.coverage, partials=partials)


def _cropped(group: Group, start: int, stop: int) -> Group:
    """Return the part of a group between two samples of the recording."""
    audio = group.audio.crop(start, stop)
    rows = slice(audio.start - group.audio.start, audio.stop - group.audio.start)
    partials = None if group.partials is None else group.partials.crop(start, stop)
    coverage = None if group.coverage is None else group.coverage[rows]
    return Group(group.id, audio, group.pitch, coverage, partials=partials)


def _joined(pieces: Sequence[Group]) -> Group:
    """Join adjacent pieces of one group."""
    audio = Audio.join([piece.audio for piece in pieces])
    coverage = None
    if any(piece.coverage is not None for piece in pieces):
        coverage = np.concatenate([_coverage(piece) for piece in pieces])
    tracked = [piece.partials for piece in pieces if piece.partials is not None]
    partials = Partials.join(tracked) if tracked else None
    return Group(pieces[0].id, audio, pieces[0].pitch, coverage, partials=partials)


def _coverage(group: Group) -> Array:
    return np.ones(len(group.audio.samples)) if group.coverage is None else group.coverage


def _synthesised(partials: Partials | None) -> Array | float:
    """Return the samples of the partials' sound, or 0 if there are none."""
    return 0.0 if partials is None else partials.to_audio().samples
