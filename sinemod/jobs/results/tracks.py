"""Cuts a run's first output into tracks: where, under which names, and with which tags."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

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

# The level of a gap or a track is judged from a few probes, so that little of it need be read.
_PROBE_S = 0.5
_MOST_PROBES = 20
# A true gap lies over 10 dB below the tracks around it, in three quarters of its probes.
_GAP_POWER_RATIO = 10
_GAP_QUANTILE = 0.75

# A track may differ from its listed length by the sum of these before its title is doubted. Wider
# limits miss more wrong titles, and narrower ones doubt more right ones.
_LENGTH_TOLERANCE_S = 15
_LENGTH_TOLERANCE_SHARE = 0.1

_LEAST_MENTIONED_S = 1  # of what is left out at the recording's ends
_MOST_TIMES_LISTED = 6  # in one sentence


def with_finder(graph: Graph, wanted: TrackList | None, registry: Registry) -> Graph:
    """Make the graph find the tracks, if tracks are `wanted` and their list has no times.

    The step that finds them is made a goal of the run. It is the graph's last such step, or else a
    new one on the first output.
    """
    if wanted is None or wanted.has_times or finder_of(graph):
        return graph
    finders = [step for step in graph.steps.values() if step.stage.output is Tracks and step.whole]
    if finders:
        return replace(graph, extra_goals=graph.extra_goals | {finders[-1].name})
    finder = _new_finder(graph, registry)
    steps = graph.steps | {finder.name: finder}
    return replace(graph, steps=steps, extra_goals=graph.extra_goals | {finder.name})


def finder_of(graph: Graph) -> str:
    """Name the step that `with_finder` has made a goal, or return "" if there is none."""
    return next((name for name in graph.extra_goals if graph.type_of(name) is Tracks), "")


def _new_finder(graph: Graph, registry: Registry) -> Step:
    """Make a step on a graph's first output, of the first stage that surveys audio for tracks."""
    sound_step = next(iter(graph.outputs.values())).step
    name = "tracks"
    while name in graph.steps:
        name += "_"
    for stage in registry.stages.values():
        if stage.output is not Tracks or not stage.surveys:
            continue
        if [port.type for port in stage.ports.values()] == [Audio]:
            return Step(
                name,
                stage,
                inputs=dict.fromkeys(stage.ports, sound_step),
                options={key: option.default for key, option in stage.options.items()},
                given={},
                whole=True,
                timeline=graph.timeline_of(sound_step),
            )
    raise RecipeError("no plugin finds tracks; give their times with --tracks FILE")


def album_tags(wanted: TrackList, source: Source, place: Place) -> dict[str, str]:
    """Return the tags that all tracks share. The title of a whole side is that of its album."""
    tags = source.metadata.tags
    album = tags.get("album") or tags.get("title") or readable(Path(place.input_name).stem)
    return {"album": album} | wanted.tags


class Cutting:
    """Cuts one finished run into tracks, at the times of a list or else at those that it found."""

    def __init__(self, wanted: TrackList, runner: Runner) -> None:
        self._list = wanted
        self._runner = runner
        self._source = runner.source
        self._duration_s = runner.source.length / runner.source.rate
        # These three are filled in only if the tracks were found in the sound.
        self._rests_s: list[float] = []
        self._strays: tuple[int, ...] = ()
        self._listed_lengths_s: dict[int, float] = {}

        tracks = list(wanted.tracks) if wanted.has_times else self._found_tracks()
        self.spans_s = self._spans_s(tracks)
        """Each track's start and end, in the input's time."""
        self.tracks: list[Track] = []
        """The tracks, each with a title and both of its times."""
        for index, (start_s, end_s) in enumerate(self.spans_s):
            title = tracks[index].title or f"Track {index + 1}"
            self.tracks.append(Track(title, start_s, end_s, tracks[index].artist))

    def _found_tracks(self) -> list[Track]:
        """Return the tracks that the run found, with the list's titles.

        Their times are put on a CUE sheet's grid, so that the sheet and the labels that are written
        both give the same tracks again.
        """
        step = finder_of(self._runner.graph)
        detected: Tracks = self._runner.wholes()[step]
        exact_spans_s = self._runner.in_input_s(step, detected.spans_s or [(0, self._duration_s)])
        spans_s = (np.rint(exact_spans_s * FRAMES_PER_S) / FRAMES_PER_S).tolist()
        self._rests_s = self._runner.in_input_s(step, detected.rests_s).tolist()
        self._strays = detected.strays

        titled_indices = self._titled_indices(spans_s)
        self._listed_lengths_s = dict(zip(titled_indices, self._list.lengths_s, strict=False))
        listed_tracks = dict(zip(titled_indices, self._list.tracks, strict=False))
        tracks = []
        for index, (start_s, end_s) in enumerate(spans_s):
            track = listed_tracks.get(index, Track(""))
            tracks.append(track._replace(start_s=start_s, end_s=end_s))
        return tracks

    def _titled_indices(self, spans_s: Sequence[Sequence[float]]) -> list[int]:
        """Return the indices of the found spans that the list's titles are for.

        Stray sounds get titles only if the list has one for every span. A list that fits neither
        way is refused.
        """
        if len(spans_s) > MOST_TRACKS:
            raise InputError(
                f"{self._source.name}: found {len(spans_s)} tracks, but the most that can be cut "
                f"is {MOST_TRACKS}. Give their starts in a list, with --tracks FILE"
            )
        title_count = len(self._list.tracks)
        indices = list(range(len(spans_s)))
        if title_count not in (0, len(spans_s)):
            indices = [index for index in indices if index not in self._strays]
        if title_count in (0, len(indices)):
            return indices

        spans = [f"{clock(start_s)}-{clock(end_s)}" for start_s, end_s in spans_s]
        times = ", ".join(spans[index] for index in indices)
        last_start_s, _ = spans_s[-1]
        raise InputError(
            f"{self._source.name}: found {_counted(len(indices), 'track')}, at {times}, "
            f"but {self._list.file} has {_counted(title_count, 'title')}. Change the list, "
            f"or put every title after its start, as in '{clock(last_start_s)} Last song'"
        )

    def _spans_s(self, tracks: Sequence[Track]) -> list[tuple[float, float]]:
        """Give each track a start and an end within the recording.

        A track runs up to the next if it has no end, or ends as near to it as a CUE sheet can tell.
        """
        starts_s = [track.start_s or 0.0 for track in tracks]
        if starts_s[-1] >= self._duration_s:
            raise InputError(
                f"{self._source.name}: track {len(tracks)} starts at {clock(starts_s[-1])}, "
                f"but the recording ends at {clock(self._duration_s)}"
            )
        next_starts_s = [*starts_s[1:], self._duration_s]
        spans_s = []
        for track, start_s, next_start_s in zip(tracks, starts_s, next_starts_s, strict=True):
            if track.end_s is None or abs(track.end_s - next_start_s) < 1 / FRAMES_PER_S:
                end_s = next_start_s
            else:
                end_s = min(track.end_s, self._duration_s)
            spans_s.append((start_s, end_s))
        return spans_s

    def targets(self, whole: Target, place: Place, tags: Mapping[str, str]) -> list[Target]:
        """Plan each track's file, in the place of the `whole` output's.

        `tags` are shared by all tracks. The user's tags, which `whole` has, overrule them.
        """
        cuts = self._cuts(whole.step)
        digits = max(len(str(len(cuts))), 2)
        targets = []
        for number, (track, cut) in enumerate(zip(self.tracks, cuts, strict=True), 1):
            track_tags = {**tags, **whole.tags}
            track_tags["title"] = track.title
            track_tags["tracknumber"] = f"{number}/{len(cuts)}"
            if track.artist:
                track_tags["artist"] = track.artist
            name = safe_name(f"{number:0{digits}} {track.title}") + whole.path.suffix
            targets.append(replace(whole, path=place.tracks / name, tags=track_tags, cut=cut))
        return targets

    def _cuts(self, step: str) -> list[Cut]:
        """Find each track's samples in a step's result.

        An edge is faded, unless another track joins it or it is an end of the recording.
        """
        _, length = self._runner.extent(step)
        positions = self._runner.position(step, self.spans_s)  # shaped (tracks, 2)
        edges = np.rint(positions).astype(int).clip(0, length)
        # The input's ends stand for the output's, even if a step has moved the sound.
        edges[np.equal(self.spans_s, 0)] = 0
        edges[np.equal(self.spans_s, self._duration_s)] = length
        starts, stops = edges.T.tolist()

        rate = self._source.rate
        cuts = []
        for number, (start, stop) in enumerate(zip(starts, stops, strict=True), 1):
            if stop <= start:
                raise InputError(f"{self._source.name}: track {number} is shorter than one sample")
            fade_in = 0 if start == 0 or start in stops else round(_FADE_IN_S * rate)
            fade_out = 0 if stop == length or stop in starts else round(_FADE_OUT_S * rate)
            cuts.append(Cut(start, stop, fade_in, fade_out))
        return cuts

    def warnings(self, step: str) -> list[str]:
        """Warn of signs that the list does not fit the sound of `step`."""
        if self._list.has_times:
            return self._skipped_sound_warnings(step)
        return self._length_warnings()

    def _skipped_sound_warnings(self, step: str) -> list[str]:
        """Name the gaps that are too loud to be blank, whose sound the list leaves in no track."""
        # Empty spans at the ends make gaps of what lies before the first track and after the last.
        spans_s = [(0, 0), *self.spans_s, (self._duration_s, self._duration_s)]
        warnings = []
        for before_s, after_s in pairwise(spans_s):
            _, gap_start_s = before_s
            gap_end_s, _ = after_s
            gap_powers = self._probe_powers(step, gap_start_s, gap_end_s)
            if not gap_powers:
                continue
            powers_before = self._probe_powers(step, *before_s)
            powers_after = self._probe_powers(step, *after_s)
            # The 0 gives a median even if both tracks are too short to probe.
            track_power = np.median([0, *powers_before, *powers_after])
            if np.quantile(gap_powers, _GAP_QUANTILE) > track_power / _GAP_POWER_RATIO:
                gap = f"from {clock(gap_start_s)} to {clock(gap_end_s)}"
                warnings.append(f"the sound {gap} is in no track")
        return warnings

    def _probe_powers(self, step: str, start_s: float, end_s: float) -> list[float]:
        """Measure a step's power in short probes that are spread over a stretch of the input."""
        spacing_s = max(_PROBE_S, (end_s - start_s) / _MOST_PROBES)
        starts_s = np.arange(start_s, end_s - _PROBE_S, spacing_s)
        probes_s = np.column_stack([starts_s, starts_s + _PROBE_S])
        probes = self._runner.position(step, probes_s).astype(int).tolist()
        return [self._runner.read(step, start, stop).samples.var() for start, stop in probes]

    def _length_warnings(self) -> list[str]:
        """Name the found tracks that are much longer or shorter than the list says."""
        warnings = []
        for index, listed_s in self._listed_lengths_s.items():
            start_s, end_s = self.spans_s[index]
            length_s = end_s - start_s
            tolerance_s = _LENGTH_TOLERANCE_S + _LENGTH_TOLERANCE_SHARE * listed_s
            if listed_s and abs(length_s - listed_s) > tolerance_s:
                track = f"track {index + 1}, '{self.tracks[index].title}'"
                lengths = f"lasts {clock(length_s)}, but the list says {clock(listed_s)}"
                warnings.append(f"{track}, {lengths}; is the title right?")
        return warnings

    def findings(self) -> list[Finding]:
        """Say where the cuts are, and how a list was understood."""
        findings = [note("tracks", self._cuts_text(), figures={"tracks": len(self.tracks)})]
        if self._list.tracks:
            titles = [
                f"'{track.title}' from {clock(start_s)} to {clock(end_s)}"
                for track, (start_s, end_s) in zip(self.tracks, self.spans_s, strict=True)
            ]
            findings.append(note("titles", f"By your list, the tracks are {'; '.join(titles)}."))
        return findings

    def _cuts_text(self) -> str:
        """Say where the tracks start, what was left out, and which cuts were in doubt."""
        starts_s = [start_s for start_s, _ in self.spans_s]
        sentences = [f"Made {_counted(len(starts_s), 'track')}, starting at {_times(starts_s)}."]
        if dropped_ends := self._dropped_ends():
            sentences.append(f"Left out {' and '.join(dropped_ends)}.")
        if self._rests_s:
            reason = "where the same music seems to go on after a rest"
            sentences.append(f"Did not cut at {_times(self._rests_s)}, {reason}.")
        if self._strays:
            times = _times([starts_s[index] for index in self._strays])
            stray = "only a brief sound amid blank tape, which got a track of its own"
            sentences.append(f"At {times} there is {stray}.")
        return " ".join(sentences)

    def _dropped_ends(self) -> list[str]:
        """Describe what lies before the first track and after the last, if it is worth a word."""
        first_start_s, _ = self.spans_s[0]
        _, last_end_s = self.spans_s[-1]
        lengths_s = {
            "before the first": first_start_s,
            "after the last": self._duration_s - last_end_s,
        }
        # Only what the finder left out is known to be blank.
        unit = "s" if self._list.has_times else "s of blank tape"
        phrases = []
        for where, length_s in lengths_s.items():
            if length_s >= _LEAST_MENTIONED_S:
                phrases.append(f"{length_s:.0f} {unit} {where}")
                unit = "s"  # the sentence says "of blank tape" only once
        return phrases


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def _times(times_s: Sequence[float]) -> str:
    """List one or more times, as in "0:00, 3:41 and 7:02". A long list ends with a count."""
    items = [clock(time_s) for time_s in times_s]
    surplus = len(items) - _MOST_TIMES_LISTED
    if surplus > 1:
        items = [*items[:_MOST_TIMES_LISTED], f"{surplus} more places"]
    if len(items) == 1:
        return items[0]
    return f"{', '.join(items[:-1])} and {items[-1]}"
