"""A recording divided among its sources."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from sinemod.dsp import Array
from sinemod.model.audio import Audio
from sinemod.model.partials import Partials
from sinemod.model.picture import Axes, Pictured, draw_peaks, draw_waveform
from sinemod.model.pitch import Pitch
from sinemod.model.timeline import Segmented


@dataclass(frozen=True, eq=False, repr=False)
class Group:
    """One source: its partials, and the share of the residual that goes with them.

    To change it, give `dataclasses.replace` other `partials`, and the difference is applied to
    `audio`; or other `audio`, and the difference counts as `residual`; or both.
    """

    id: int
    """The same from start to end of the recording. 1 is the lead, and 0 is the rest, which no source claims."""
    audio: Audio
    """The source's whole sound: the synthesised `partials` plus `residual`."""
    pitch: Pitch
    """Of the whole recording; empty for the rest."""
    coverage: Array | None = None
    """Shaped (samples,): about how much of the true source the group holds, from 0 to 1. None means all of it."""
    partials: Partials | None = field(default=None, kw_only=True)
    """On the same samples as `audio`, or None. A partial that sources share is in each, with a share of its phasor."""
    _before: tuple[Audio, Partials | None] | None = field(default=None, kw_only=True)
    """The audio and the partials of the group that `replace` made this one from."""

    def __post_init__(self) -> None:
        if self._before and self.audio is self._before[0] and self.partials is not self._before[1]:
            change = _sines(self.partials) - _sines(self._before[1])
            object.__setattr__(self, "audio", self.audio.with_samples(self.audio.samples + change))
        object.__setattr__(self, "_before", (self.audio, self.partials))

    @cached_property
    def residual(self) -> Audio:
        """What belongs to the source and is not in its partials: breath, attacks and weak harmonics."""
        return self.audio.with_samples(self.audio.samples - _sines(self.partials))

    def __repr__(self) -> str:
        return (
            f"<Group {self.id}: "
            f"{'no partials' if self.partials is None else repr(self.partials)[1:-1]}>"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Groups(Pictured, Segmented):
    """The groups of a recording. Once they have claimed the residual, they add up to it."""

    IS_CUTTABLE = True

    members: tuple[Group, ...]
    """The rest comes first. Ids are unique, and all lie on the same samples."""

    def __iter__(self) -> Iterator[Group]:
        return iter(self.members)

    def part(self, start: int, stop: int) -> Self:
        first = self.members[0].audio
        return (
            self
            if first.part(start, stop) is first
            else type(self)(tuple(_cropped(g, start, stop) for g in self))
        )

    @classmethod
    def of_parts(cls, parts: Sequence[Self]) -> object:
        if len({tuple(group.id for group in part) for part in parts}) > 1:
            return list(parts)
        return cls(tuple(map(_joined, zip(*parts, strict=True))))

    def continuing(self, previous: Self, at: int) -> Self:
        """Give each group's tracks their ids in the previous segment."""
        earlier = {group.id: group.partials for group in previous}
        return type(self)(tuple(_continued(group, earlier.get(group.id), at) for group in self))

    def __repr__(self) -> str:
        return f"<Groups {', '.join(str(group.id) for group in self)}>"

    def _draw(self, axes: Axes) -> None:
        """Draw each group's partials in a colour of its own, or its waveform if not all hold partials."""
        tracked = [group.partials for group in self if group.partials is not None]
        top = max((partials.amplitude.max(initial=0) for partials in tracked), default=0)
        for group in self:
            label = f"{group.id}" if group.id else "0 (rest)"
            if group.partials is not None and len(tracked) == len(self.members):
                draw_peaks(
                    axes,
                    group.partials,
                    group.partials.successors(),
                    top,
                    f"C{group.id % 10}",
                    label,
                )
            else:
                draw_waveform(
                    axes,
                    group.audio.samples,
                    group.audio.start / group.audio.rate,
                    group.audio.rate,
                    label,
                )
        if axes.get_legend_handles_labels()[0]:
            axes.legend(title="group", loc="upper right")


def _continued(group: Group, earlier: Partials | None, at: int) -> Group:
    if group.partials is None or earlier is None:
        return group
    return Group(
        group.id,
        group.audio,
        group.pitch,
        group.coverage,
        partials=group.partials.continuing(earlier, at),
    )


def _cropped(group: Group, start: int, stop: int) -> Group:
    audio = group.audio.crop(start, stop)
    rows = slice(audio.start - group.audio.start, audio.stop - group.audio.start)
    partials = None if group.partials is None else group.partials.crop(start, stop)
    coverage = None if group.coverage is None else group.coverage[rows]
    return Group(group.id, audio, group.pitch, coverage, partials=partials)


def _joined(parts: Sequence[Group]) -> Group:
    coverage = None
    if any(part.coverage is not None for part in parts):
        coverage = np.concatenate(
            [np.ones(len(p.audio.samples)) if p.coverage is None else p.coverage for p in parts]
        )
    partials = [part.partials for part in parts if part.partials is not None]
    audio = Audio.join([part.audio for part in parts])
    return Group(
        parts[0].id,
        audio,
        parts[0].pitch,
        coverage,
        partials=Partials.join(partials) if partials else None,
    )


def _sines(partials: Partials | None) -> Array | float:
    return 0.0 if partials is None else partials.to_audio().samples
