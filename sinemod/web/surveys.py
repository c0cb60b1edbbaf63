"""A session's surveys, kept in memory from one setting to the next."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from sinemod.host.recipes.graph import INPUT, Step
from sinemod.host.recipes.resolved import written_options
from sinemod.host.running.cache import SurveyCache
from sinemod.jobs.run import Run

_MOST_VERSIONS = 4  # of one step, so that undoing a change is instant too


class _Key(NamedTuple):
    """A survey's result depends on all of these, and its evidence on all but the last."""

    timeline: int
    inputs: int
    gathering: str
    combining: str


class _Version(NamedTuple):
    value: Any
    evidence: Sequence[Any] | None


Memory = dict[str, dict[_Key, _Version]]
"""The latest results of each survey, the oldest first."""


class Surveys:
    """The cache of one run. It looks in a session's memory, and then on the `disk`.

    If only the options of a survey's `combine` have changed, its evidence is combined again. With
    `roughly`, a survey of audio that has since changed may stand in for the one that is due.
    """

    def __init__(self, memory: Memory, run: Run, disk: SurveyCache | None, *, roughly: bool):
        self._memory = memory
        self._mending = run.mending
        self._state = run.mending.state
        self._disk = disk
        self._roughly = roughly
        self.exact = True
        """Whether all that was loaded is what a whole run would find."""
        self._keys: dict[str, _Key] = {}
        ids = {INPUT: hash(run.setup.reverse)}
        for step in run.setup.graph.steps.values():
            self._keys[step.name] = self._plain_key(step, ids)
            ids[step.name] = hash(self._keys[step.name])

    def load(self, step: Step) -> Any:
        key = self._key(step)
        versions = dict(self._memory.get(step.name, {}))  # a copy, since other threads add to it
        if key in versions:
            return versions[key].value
        value = self._disk.load(step) if self._disk else None
        if value is not None:
            self._keep(step, key, _Version(value, None))
            return value
        value = self._derived(step, key, versions)
        if value is None and self._roughly:
            self.exact = False  # the run will survey only the stretch that is heard
        return value

    def save(self, step: Step, value: Any) -> None:
        self._keep(step, self._key(step), _Version(value, self._state.evidence.get(step.name)))
        if self._disk:
            self._disk.save(step, value)

    def trim(self) -> None:
        if self._disk:
            self._disk.trim()

    def _derived(self, step: Step, key: _Key, versions: dict[_Key, _Version]) -> Any:
        """Make a survey's result from the newest version whose evidence can serve, if any can."""
        alike = [
            other
            for other in reversed(versions)
            if other.timeline == key.timeline and other.gathering == key.gathering
        ]
        usable = [other for other in alike if other.inputs == key.inputs]
        if self._roughly and not usable:
            self.exact = False
            usable = alike
        for other in usable:
            value, evidence = versions[other]
            if other.combining == key.combining:
                return value
            if evidence is not None and self._state.is_ready(step):
                value = self._state.recombined(step, evidence)
                if other.inputs == key.inputs and self.exact:
                    self._keep(step, key, _Version(value, evidence))
                return value
        return None

    def _plain_key(self, step: Step, ids: dict[str, int]) -> _Key:
        """Make a step's key from the graph alone. `ids` stand for the steps before it."""
        options = written_options(step)
        gathering = {name: options[name] for name in step.stage.gathers_with if name in options}
        combining = [options, self._mending.protection_heeded(step)]
        return _Key(
            timeline=ids[step.timeline],
            inputs=hash(tuple((port, ids[source]) for port, source in step.inputs.items())),
            gathering=json.dumps([step.stage.name, gathering], sort_keys=True),
            combining=json.dumps(combining, sort_keys=True),
        )

    def _key(self, step: Step) -> _Key:
        """Add to a step's key how protection moves its sound, which shows only during the run."""
        key = self._keys[step.name]
        return key._replace(timeline=hash((key.timeline, self._mending.protection_moving(step))))

    def _keep(self, step: Step, key: _Key, version: _Version) -> None:
        versions = self._memory.get(step.name, {}) | {key: version}
        self._memory[step.name] = dict(list(versions.items())[-_MOST_VERSIONS:])
