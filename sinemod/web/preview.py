"""The sound of one setting, made a few seconds at a time where it is listened to."""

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
_GRID_S = 3.0
_SPARE_S = 0.3
# The playing position moves on until the first sound is ready, and the page then wants 2 s in hand.
_LATER_S = 3.0


class Preview:
    """Its samples are those of a whole run if it is `exact`. Otherwise some survey is yet to see all of the recording.

    `turn` is held while it works.
    """

    def __init__(
        self,
        setup: Setup,
        source: Source,
        memory: Memory,
        at_s: float,
        scratch: Path,
        turn: threading.RLock,
    ) -> None:
        graph = replace(setup.graph, audits=[])
        self._source = source
        self._turn = turn
        self._steps = sounds_of(graph)
        self._made: deque[dict[str, Audio]] = deque(maxlen=24)
        at_s = min(at_s, max(source.length / source.rate - _SPARE_S, 0))
        with turn:
            run = Run(replace(setup, graph=graph), source, scratch, None, threads=2)
            surveys = Surveys(memory, run, None, roughly=True)
            self._runner = run.runner
            # All that a new survey sees for now.
            self._runner.survey_near(surveys, (max(at_s - 5, 0), at_s + 15))
            self.exact = surveys.exact
            self._make(at_s // _GRID_S * _GRID_S, ((at_s + _LATER_S) // _GRID_S + 1) * _GRID_S)
        lengths = {name: self._runner.length(step) for name, step in self._steps.items()}
        view = bare_view(source, graph.name, lengths, self._read, ())
        self.view = replace(view, values=self._runner.wholes(), position=self._position)

    def _position(self, name: str, time_s: Array) -> Array:
        return self._runner.position(self._steps[name], time_s)

    def _read(self, name: str, start: int, stop: int) -> Audio:
        if name == INPUT:
            return self._source.read(start, stop)
        with self._turn:
            held = (
                made[name]
                for made in self._made
                if made[name].start <= start and stop <= made[name].stop
            )
            if (audio := next(held, None)) is None:
                rate = self._source.rate
                start_s, end_s = self._runner.in_input_s(
                    self._steps[name], (start / rate, stop / rate)
                ).tolist()
                audio = self._make(start_s, end_s + _GRID_S)[name]
        return audio.crop(start, stop)

    def _make(self, start_s: float, end_s: float) -> dict[str, Audio]:
        self._runner.render(TimeRange(max(start_s - _SPARE_S, 0), end_s + _SPARE_S))
        made = {
            name: self._runner.read(step, *self._runner.extent(step))
            for name, step in self._steps.items()
        }
        self._made.append(
            {name: audio.with_samples(audio.samples.copy()) for name, audio in made.items()}
        )
        return self._made[-1]
