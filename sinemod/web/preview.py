"""The sound of one set of choices, rendered a few seconds at a time where it is listened to."""

import threading
from collections import deque
from dataclasses import replace
from pathlib import Path

from sinemod.dsp import Array
from sinemod.host.recipes.graph import INPUT
from sinemod.io.source import Source
from sinemod.jobs.results.viewing import bare_view, sounds_of
from sinemod.jobs.run import Run
from sinemod.jobs.setup import Setup
from sinemod.model.audio import Audio
from sinemod.model.timeline import TimeRange
from sinemod.web.surveys import Memory, Surveys

# The page asks for clips of this length, with a little more on either side.
_CLIP_S = 3.0
_MARGIN_S = 0.3
# The playing position moves on until the first sound is ready, and the page then wants 2 s in hand.
_LEAD_S = 3.0
# All that a new survey sees for now, around the playing position. More would be truer, but slower.
_SURVEY_BEFORE_S = 5
_SURVEY_AFTER_S = 15
_MOST_STRETCHES = 24  # the latest stay in memory, to be played again


class Preview:
    """A `view` of a setup's sounds, which renders them as they are read.

    The sound at `at_s`, the playing position, is rendered at once. `lock` is held while the preview
    works.
    """

    def __init__(
        self,
        setup: Setup,
        source: Source,
        memory: Memory,
        at_s: float,
        scratch: Path,
        lock: threading.RLock,
    ) -> None:
        graph = replace(setup.graph, audits=[])  # which give findings, and no sound
        self._source = source
        self._lock = lock
        self._steps = sounds_of(graph)
        self._stretches: deque[dict[str, Audio]] = deque(maxlen=_MOST_STRETCHES)
        """Each stretch that has been rendered, with all of its sounds by name."""

        latest_s = max(source.length / source.rate - _MARGIN_S, 0)
        at_s = min(at_s, latest_s)
        surveyed_s = (max(at_s - _SURVEY_BEFORE_S, 0), at_s + _SURVEY_AFTER_S)
        first_clip = at_s // _CLIP_S
        last_clip = (at_s + _LEAD_S) // _CLIP_S
        with lock:
            run = Run(replace(setup, graph=graph), source, scratch, None, threads=2)
            surveys = Surveys(memory, run, None, roughly=True)
            self._runner = run.runner
            self._runner.survey_near(surveys, surveyed_s)
            self.exact = surveys.exact
            """Whether the samples are a whole run's: no survey is yet to see all the recording."""
            self._render(first_clip * _CLIP_S, (last_clip + 1) * _CLIP_S)

        lengths = {name: self._runner.length(step) for name, step in self._steps.items()}
        view = bare_view(source, graph.name, lengths, self._read, ())
        self.view = replace(view, values=self._runner.wholes(), position=self._position)

    def _position(self, name: str, time_s: Array) -> Array:
        """Find where times of the input lie in a sound, in samples."""
        return self._runner.position(self._steps[name], time_s)

    def _read(self, name: str, start: int, stop: int) -> Audio:
        """Read samples of a sound. If they must be rendered, the next clip is rendered too."""
        if name == INPUT:
            return self._source.read(start, stop)
        with self._lock:
            audio = self._rendered(name, start, stop)
            if audio is None:
                rate = self._source.rate
                input_s = self._runner.in_input_s(self._steps[name], (start / rate, stop / rate))
                start_s, end_s = input_s.tolist()
                audio = self._render(start_s, end_s + _CLIP_S)[name]
        return audio.crop(start, stop)

    def _rendered(self, name: str, start: int, stop: int) -> Audio | None:
        """Find a stretch of a sound that has been rendered, and that covers these samples."""
        for sounds in self._stretches:
            audio = sounds[name]
            if audio.start <= start and stop <= audio.stop:
                return audio
        return None

    def _render(self, start_s: float, end_s: float) -> dict[str, Audio]:
        """Render and remember all sounds between two times of the input, with margins."""
        self._runner.render(TimeRange(max(start_s - _MARGIN_S, 0), end_s + _MARGIN_S))
        sounds = {}
        for name, step in self._steps.items():
            audio = self._runner.read(step, *self._runner.extent(step))
            # A copy, since the runner's next stretch takes the place of this one.
            sounds[name] = audio.with_samples(audio.samples.copy())
        self._stretches.append(sounds)
        return sounds
