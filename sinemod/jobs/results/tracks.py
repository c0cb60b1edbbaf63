"""Cuts a run's first output into tracks: where, under which names, and with which tags."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sinemod.errors import InputError, RecipeError
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.graph import Graph, Step
from sinemod.host.running.runner import Runner
from sinemod.io.names import readable
from sinemod.io.source import Source
from sinemod.io.tracks.cue import FRAMES_PER_S
from sinemod.io.tracks.listing import Track, TrackList
from sinemod.io.tracks.reading import MOST_TRACKS
from sinemod.jobs.results.outputs import Cut, Place, Target, safe_name
from sinemod.model.audio import Audio
from sinemod.model.findings import Finding, clock, note
from sinemod.model.tracks import Tracks

# Short enough for a cut that the user has put close to the music.
_FADE_IN_S = 0.02
_FADE_OUT_S = 0.1
_PIECE = 1 << 19  # samples that are read at a time
_MOST_NAMED = 6


def with_finder(graph: Graph, wanted: TrackList | None, registry: Registry) -> Graph:
    """Mark the step that finds the tracks, if they must be found: the graph's own, or a new one on its first output."""
    if wanted is None or wanted.has_times or finder_of(graph):
        return graph
    if finders := [
        step.name for step in graph.steps.values() if step.stage.output is Tracks and step.whole
    ]:
        return replace(graph, extra_goals=graph.extra_goals | {finders[-1]})
    sound = next(iter(graph.outputs.values())).step
    name = "tracks"
    for stage in registry.stages.values():
        if (
            stage.output is Tracks
            and stage.surveys
            and [port.type for port in stage.ports.values()] == [Audio]
        ):
            while name in graph.steps:
                name += "_"
            options = {key: option.default for key, option in stage.options.items()}
            step = Step(
                name,
                stage,
                dict.fromkeys(stage.ports, sound),
                options,
                {},
                True,
                graph.timeline_of(sound),
            )
            return replace(
                graph, steps=graph.steps | {name: step}, extra_goals=graph.extra_goals | {name}
            )
    raise RecipeError("no plugin finds tracks; give their times with --tracks FILE")


def finder_of(graph: Graph) -> str:
    """Name the step that `with_finder` has marked, if any."""
    return next((name for name in graph.extra_goals if graph.type_of(name) is Tracks), "")


class Cutting:
    """This cuts one finished run into `tracks`, each of which has both of its times, and a title."""

    def __init__(self, wanted: TrackList, runner: Runner) -> None:
        source = runner.source
        self._source = source
        self._runner = runner
        self._duration_s = source.length / source.rate
        self._wanted = wanted
        self._rests_s: list[float] = []
        self._strays: tuple[int, ...] = ()
        self._lengths_s: dict[int, float] = {}
        """Of the tracks that were found, as far as the list gives them."""
        tracks = (
            list(wanted.tracks)
            if wanted.has_times
            else self._found(wanted, finder_of(runner.graph))
        )
        starts_s = [track.start_s or 0.0 for track in tracks]
        if starts_s[-1] >= self._duration_s:
            times = (
                f"starts at {clock(starts_s[-1])}, but the recording ends at "
                f"{clock(self._duration_s)}"
            )
            raise InputError(f"{source.name}: track {len(tracks)} {times}")
        self.spans_s: list[tuple[float, float]] = []
        self.tracks: list[Track] = []
        for track, start_s, next_s in zip(
            tracks, starts_s, [*starts_s[1:], self._duration_s], strict=True
        ):
            # As near as a CUE sheet tells.
            joins = track.end_s is None or abs(track.end_s - next_s) < 1 / FRAMES_PER_S
            end_s = next_s if joins else min(track.end_s or 0, self._duration_s)
            self.spans_s.append((start_s, end_s))
            self.tracks.append(
                Track(track.title or f"Track {len(self.spans_s)}", start_s, end_s, track.artist)
            )

    def _found(self, wanted: TrackList, step: str) -> list[Track]:
        """Put the found tracks on a CUE sheet's grid, so that either list gives the same tracks again."""
        found: Tracks = self._runner.wholes()[step]
        spans_s = self._runner.in_input_s(step, found.spans_s or [(0, self._duration_s)])
        spans_s = (np.rint(spans_s * FRAMES_PER_S) / FRAMES_PER_S).tolist()
        self._rests_s = self._runner.in_input_s(step, found.rests_s).tolist()
        self._strays = found.strays
        pieces = [index for index in range(len(spans_s)) if index not in found.strays]
        if len(wanted.tracks) == len(spans_s) or not wanted.tracks:
            pieces = list(range(len(spans_s)))
        if len(spans_s) > MOST_TRACKS or len(wanted.tracks) not in (0, len(pieces)):
            times = ", ".join(
                f"{clock(spans_s[index][0])}-{clock(spans_s[index][1])}" for index in pieces
            )
            raise InputError(
                f"{self._source.name}: found {_counted(len(pieces), 'track')}, at {times}, "
                f"but {wanted.file} has "
                f"{_counted(len(wanted.tracks), 'title')}. Change the list, "
                "or put every title after its start, "
                f"as in '{clock(spans_s[-1][0])} Last song'"
            )
        named = dict(zip(pieces, wanted.tracks, strict=False))
        self._lengths_s = dict(zip(pieces, wanted.lengths_s, strict=False))
        tracks = (named.get(index, Track("")) for index in range(len(spans_s)))
        return [
            track._replace(start_s=start_s, end_s=end_s)
            for track, (start_s, end_s) in zip(tracks, spans_s, strict=True)
        ]

    def targets(self, whole: Target, place: Place, tags: Mapping[str, str]) -> list[Target]:
        """Plan each track's file, faded where no track goes on from it. The user's tags overrule the shared `tags`."""
        targets = []
        length = self._runner.extent(whole.step)[1]
        edges = np.rint(self._runner.position(whole.step, self.spans_s)).astype(int).clip(0, length)
        edges[np.equal(self.spans_s, 0)] = 0
        edges[np.equal(self.spans_s, self._duration_s)] = length
        starts, stops = edges.T.tolist()
        for number, (track, start, stop) in enumerate(
            zip(self.tracks, starts, stops, strict=True), 1
        ):
            if stop <= start:
                raise InputError(f"{self._source.name}: track {number} is shorter than one sample")
            fade_in = 0 if start in (0, *stops) else round(_FADE_IN_S * self._source.rate)
            fade_out = 0 if stop in (length, *starts) else round(_FADE_OUT_S * self._source.rate)
            track_tags = {"title": track.title, "tracknumber": f"{number}/{len(starts)}"}
            track_tags |= {"artist": track.artist} if track.artist else {}
            name = (
                safe_name(f"{number:0{max(len(str(len(starts))), 2)}} {track.title}")
                + whole.path.suffix
            )
            cut = Cut(start, stop, fade_in, fade_out)
            targets.append(
                replace(
                    whole,
                    path=place.tracks / name,
                    tags={**tags, **whole.tags, **track_tags},
                    cut=cut,
                )
            )
        return targets

    def warnings(self, step: str) -> list[str]:
        """Name the sound that a list leaves in no track, and the tracks that are not as long as it says."""

        def powers(start_s: float, end_s: float) -> list[float]:
            """Measure up to twenty half-seconds of a stretch."""
            starts_s = np.arange(start_s, end_s - 0.5, max(0.5, (end_s - start_s) / 20))
            edges = self._runner.position(step, np.c_[starts_s, starts_s + 0.5]).astype(int)
            return [
                self._runner.read(step, start, stop).samples.var() for start, stop in edges.tolist()
            ]

        warnings = []
        for before_s, after_s in pairwise(
            [(0, 0), *self.spans_s, (self._duration_s, self._duration_s)]
        ):
            if self._wanted.has_times and (between := powers(before_s[1], after_s[0])):
                around = [0, *powers(*before_s), *powers(*after_s)]
                # A true gap lies over 10 dB below the tracks.
                if np.quantile(between, 0.75) > np.median(around) / 10:
                    warnings.append(
                        f"the sound from {clock(before_s[1])} to {clock(after_s[0])} is in no track"
                    )
        for index, listed_s in self._lengths_s.items():
            start_s, end_s = self.spans_s[index]
            if listed_s and abs(end_s - start_s - listed_s) > 15 + 0.1 * listed_s:
                lengths = f"lasts {clock(end_s - start_s)}, but the list says {clock(listed_s)}"
                warnings.append(
                    f"track {index + 1}, '{self.tracks[index].title}', {lengths}; "
                    "is the title right?"
                )
        return warnings

    def findings(self) -> list[Finding]:
        """Say where the cuts are, and how a list was understood."""
        starts_s, ends_s = zip(*self.spans_s, strict=True)
        text = f"Made {_counted(len(starts_s), 'track')}, starting at {_times(starts_s)}."
        ends = {"before the first": starts_s[0], "after the last": self._duration_s - ends_s[-1]}
        what = "s" if self._wanted.has_times else "s of blank tape"
        if dropped := [(length_s, where) for where, length_s in ends.items() if length_s >= 1]:
            parts = (
                f"{length_s:.0f} {'s' if later else what} {where}"
                for later, (length_s, where) in enumerate(dropped)
            )
            text += f" Left out {' and '.join(parts)}."
        if self._rests_s:
            text += (
                f" Did not cut at {_times(self._rests_s)}, "
                "where the same music seems to go on after a rest."
            )
        if self._strays:
            times = _times([starts_s[index] for index in self._strays])
            text += (
                f" At {times} there is only a brief sound amid blank tape, "
                "which got a track of its own."
            )
        said = [note("tracks", text, figures={"tracks": len(starts_s)})]
        if self._wanted.tracks:
            spans = (f"from {clock(start_s)} to {clock(end_s)}" for start_s, end_s in self.spans_s)
            named = (
                f"'{track.title}' {span}" for track, span in zip(self.tracks, spans, strict=True)
            )
            said.append(note("titles", f"By your list, the tracks are {'; '.join(named)}."))
        return said


def album_tags(wanted: TrackList, source: Source, place: Place) -> dict[str, str]:
    """Return the tags that all tracks share. The title of a whole side is that of its album."""
    tags = source.metadata.tags
    return {
        "album": tags.get("album") or tags.get("title") or readable(Path(place.input_name).stem)
    } | wanted.tags


class Faded(Sequence[Audio]):
    """This gives a track's sound as pieces that are read when they are used."""

    def __init__(self, runner: Runner, step: str, cut: Cut) -> None:
        self._runner = runner
        self._step = step
        self._cut = cut
        self._starts = range(cut.start, cut.stop, _PIECE)

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: Any) -> Any:
        cut = self._cut
        start = self._starts[index]
        audio = self._runner.read(self._step, start, min(start + _PIECE, cut.stop))
        if cut.start + cut.fade_in <= audio.start and audio.stop <= cut.stop - cut.fade_out:
            return audio
        samples = audio.samples.copy()
        for edge, length, direction in (
            (cut.start, cut.fade_in, 1),
            (cut.stop - 1, cut.fade_out, -1),
        ):
            at = edge + direction * np.arange(length) - audio.start
            inside = (at >= 0) & (at < len(samples))
            samples[at[inside]] *= (
                np.sin(np.pi / 2 * np.flatnonzero(inside) / max(length, 1))[:, None] ** 2
            )
        return audio.with_samples(samples)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _times(times_s: Sequence[float]) -> str:
    named = list(map(clock, times_s))
    if len(named) > _MOST_NAMED + 1:
        named[_MOST_NAMED:] = [f"{len(named) - _MOST_NAMED} more places"]
    return re.sub(r", ([^,]*)$", r" and \1", ", ".join(named))
