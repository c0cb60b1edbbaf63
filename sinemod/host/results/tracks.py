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
from sinemod.host.results.outputs import Cut, Place, Target, safe_name
from sinemod.host.running.findings import Finding, clock, note
from sinemod.host.running.runner import Runner
from sinemod.io.source import Source
from sinemod.io.track_lists import FRAMES_PER_S, MOST_TRACKS, Track, TrackList
from sinemod.model.audio import Audio
from sinemod.model.tracks import Tracks

_FADE_IN_S, _FADE_OUT_S = 0.02, 0.1  # short enough for a cut that the user has put close to the music
_PIECE = 1 << 19  # samples that are read at a time
_MOST_NAMED = 6


def with_finder(graph: Graph, wanted: TrackList | None, registry: Registry) -> Graph:
    """Mark the step that finds the tracks, if they must be found: the graph's own, or a new one on its first output."""
    if wanted is None or wanted.has_times or graph.tracks:
        return graph
    if finders := [step.name for step in graph.steps.values() if step.stage.output is Tracks and step.whole]:
        return replace(graph, tracks=finders[-1])
    sound, name = next(iter(graph.outputs.values())).step, "tracks"
    for stage in registry.stages.values():
        if stage.output is Tracks and stage.surveys and [port.type for port in stage.ports.values()] == [Audio]:
            while name in graph.steps:
                name += "_"
            options = {key: option.default for key, option in stage.options.items()}
            step = Step(name, stage, dict.fromkeys(stage.ports, sound), options, {}, True, graph.timeline_of(sound))
            return replace(graph, steps=graph.steps | {name: step}, tracks=name)
    raise RecipeError("no plugin finds tracks; give their times with --tracks FILE")


class Cutting:
    """This cuts one finished run into `tracks`, each of which has both of its times, and a title."""

    def __init__(self, wanted: TrackList, runner: Runner) -> None:
        source = runner.source
        self._source, self._runner, self._duration_s = source, runner, source.length / source.rate
        self._rests_s: list[float] = []
        tracks = list(wanted.tracks) if wanted.has_times else self._found(wanted, runner.graph.tracks)
        starts_s = [track.start_s or 0.0 for track in tracks]
        if starts_s[-1] >= self._duration_s:
            times = f"starts at {clock(starts_s[-1])}, but the recording ends at {clock(self._duration_s)}"
            raise InputError(f"{source.name}: track {len(tracks)} {times}")
        self._spans_s = []
        self.tracks: list[Track] = []
        for track, start_s, next_s in zip(tracks, starts_s, [*starts_s[1:], self._duration_s], strict=True):
            joins = track.end_s is None or abs(track.end_s - next_s) < 1 / FRAMES_PER_S  # as near as a CUE sheet tells
            end_s = next_s if joins else min(track.end_s or 0, self._duration_s)
            self._spans_s.append((start_s, end_s))
            self.tracks.append(Track(track.title or f"Track {len(self._spans_s)}", start_s, end_s, track.artist))

    def _found(self, wanted: TrackList, step: str) -> list[Track]:
        """Put the found tracks on a CUE sheet's grid, so that either list gives the same tracks again."""
        found: Tracks = self._runner.wholes()[step]
        spans_s = self._runner.in_input_s(step, found.spans_s or [(0, self._duration_s)])
        spans_s = (np.rint(spans_s * FRAMES_PER_S) / FRAMES_PER_S).tolist()
        self._rests_s = self._runner.in_input_s(step, found.rests_s).tolist()
        if len(spans_s) > MOST_TRACKS or len(wanted.tracks) not in (0, len(spans_s)):
            times = ", ".join(f"{clock(start_s)}-{clock(end_s)}" for start_s, end_s in spans_s)
            raise InputError(
                f"{self._source.name}: found {_counted(len(spans_s), 'track')}, at {times}, but {wanted.file} has "
                f"{_counted(len(wanted.tracks), 'title')}. Change the list, or put every title after its start, "
                f"as in '{clock(spans_s[-1][0])} Last song'"
            )
        titles = [track.title for track in wanted.tracks] or [""] * len(spans_s)
        return [Track(title, *span_s) for title, span_s in zip(titles, spans_s, strict=True)]

    def targets(self, whole: Target, place: Place, tags: Mapping[str, str]) -> list[Target]:
        """Plan each track's file, faded where no track goes on from it. The user's tags overrule the shared `tags`."""
        targets, length = [], self._runner.extent(whole.step)[1]
        edges = np.rint(self._runner.position(whole.step, self._spans_s)).astype(int).clip(0, length)
        edges[np.equal(self._spans_s, 0)], edges[np.equal(self._spans_s, self._duration_s)] = 0, length
        starts, stops = edges.T.tolist()
        for number, (track, start, stop) in enumerate(zip(self.tracks, starts, stops, strict=True), 1):
            if stop <= start:
                raise InputError(f"{self._source.name}: track {number} is shorter than one sample")
            fade_in = 0 if start in (0, *stops) else round(_FADE_IN_S * self._source.rate)
            fade_out = 0 if stop in (length, *starts) else round(_FADE_OUT_S * self._source.rate)
            track_tags = {"title": track.title, "tracknumber": f"{number}/{len(starts)}"}
            track_tags |= {"artist": track.artist} if track.artist else {}
            name = safe_name(f"{number:0{max(len(str(len(starts))), 2)}} {track.title}") + whole.path.suffix
            cut = Cut(start, stop, fade_in, fade_out)
            targets.append(replace(whole, path=place.tracks / name, tags={**tags, **whole.tags, **track_tags}, cut=cut))
        return targets

    def warnings(self, step: str) -> list[str]:
        """Name the sound that lies between two tracks, as when a start was moved and the end before it was not."""

        def powers(start_s: float, end_s: float) -> list[float]:
            """Measure up to twenty half-seconds of a stretch."""
            starts_s = np.arange(start_s, end_s - 0.5, max(0.5, (end_s - start_s) / 20))
            edges = self._runner.position(step, np.c_[starts_s, starts_s + 0.5]).astype(int)
            return [self._runner.read(step, start, stop).samples.var() for start, stop in edges.tolist()]

        warnings = []
        for before_s, after_s in pairwise(self._spans_s):
            if between := powers(before_s[1], after_s[0]):
                around = [0, *powers(*before_s), *powers(*after_s)]
                if np.quantile(between, 0.75) > np.median(around) / 10:  # a true gap lies over 10 dB below the tracks
                    warnings.append(f"the sound from {clock(before_s[1])} to {clock(after_s[0])} is in no track")
        return warnings

    def finding(self) -> Finding | None:
        starts_s, ends_s = zip(*self._spans_s, strict=True)
        text = f"Made {_counted(len(starts_s), 'track')}, starting at {_times(starts_s)}."
        ends = {"before the first": starts_s[0], "after the last": self._duration_s - ends_s[-1]}
        if dropped := [f"{length_s:.0f} s {where}" for where, length_s in ends.items() if length_s >= 1]:
            text += f" Left out {' and '.join(dropped)}."
        if self._rests_s:
            text += f" Did not cut at {_times(self._rests_s)}, where the same music seems to go on after a rest."
        return note("tracks", text, figures={"tracks": len(starts_s)})


def album_tags(wanted: TrackList, source: Source, place: Place) -> dict[str, str]:
    """Return the tags that all tracks share. The title of a whole side is that of its album."""
    tags = source.metadata.tags
    return {"album": tags.get("album") or tags.get("title") or Path(place.input_name).stem} | wanted.tags


class Faded(Sequence[Audio]):
    """This gives a track's sound as pieces that are read when they are used."""

    def __init__(self, runner: Runner, step: str, cut: Cut) -> None:
        self._runner, self._step, self._cut = runner, step, cut
        self._starts = range(cut.start, cut.stop, _PIECE)

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, index: Any) -> Any:
        cut, start = self._cut, self._starts[index]
        audio = self._runner.read(self._step, start, min(start + _PIECE, cut.stop))
        if cut.start + cut.fade_in <= audio.start and audio.stop <= cut.stop - cut.fade_out:
            return audio
        samples = audio.samples.copy()
        for edge, length, direction in ((cut.start, cut.fade_in, 1), (cut.stop - 1, cut.fade_out, -1)):
            at = edge + direction * np.arange(length) - audio.start
            inside = (at >= 0) & (at < len(samples))
            samples[at[inside]] *= np.sin(np.pi / 2 * np.flatnonzero(inside) / max(length, 1))[:, None] ** 2
        return audio.with_samples(samples)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _times(times_s: Sequence[float]) -> str:
    named = list(map(clock, times_s))
    if len(named) > _MOST_NAMED + 1:
        named[_MOST_NAMED:] = [f"{len(named) - _MOST_NAMED} more places"]
    return re.sub(r", ([^,]*)$", r" and \1", ", ".join(named))
