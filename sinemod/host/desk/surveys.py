"""A session's surveys, kept in memory from one setting to the next."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from sinemod.host.recipes.graph import INPUT, Step
from sinemod.host.recipes.resolved import written_options
from sinemod.host.running.cache import SurveyCache
from sinemod.host.running.holdings import Holdings

_MOST_VERSIONS = 4  # of one step, so that undoing a change is instant too


class _Key(NamedTuple):
    """A survey's result depends on all of these, and its evidence on all but the last."""

    timeline: int
    inputs: int
    gathering: str
    combining: str


class _Kept(NamedTuple):
    value: Any
    evidence: Sequence[Any] | None


Memory = dict[str, dict[_Key, _Kept]]


class Surveys:
    """This cache serves one run. With `roughly`, a survey whose audio has changed stands in for the one that is due."""

    def __init__(self, memory: Memory, held: Holdings, disk: SurveyCache | None, *, roughly: bool):
        self._memory = memory
        self._held = held
        self._disk = disk
        self._roughly = roughly
        self._keys: dict[str, _Key] = {}
        self.exact = True
        """Whether all that was loaded is what a whole run would find."""
        ids = {INPUT: hash(held.graph.reverse)}
        for step in held.graph.steps.values():
            options = written_options(step)
            gathering = {
                name: value for name, value in options.items() if name in step.stage.gathers_with
            }
            combining = [options, held.graph.protection_for(step)]
            texts = (
                json.dumps([step.stage.name, some], sort_keys=True)
                for some in (gathering, combining)
            )
            inputs = hash(tuple((port, ids[name]) for port, name in step.inputs.items()))
            self._keys[step.name] = _Key(ids[step.timeline], inputs, *texts)
            ids[step.name] = hash(self._keys[step.name])

    def _key(self, step: Step, bending: str) -> _Key:
        key = self._keys[step.name]
        return key._replace(timeline=hash((key.timeline, bending)))

    def load(self, step: Step, bending: str) -> Any:
        key = self._key(step, bending)
        versions = dict(self._memory.get(step.name, {}))
        if key in versions:
            return versions[key].value
        if self._disk and (value := self._disk.load(step, bending)) is not None:
            self._keep(step, key, _Kept(value, None))
            return value
        alike = [
            k
            for k in reversed(versions)
            if k.timeline == key.timeline and k.gathering == key.gathering
        ]
        usable = [other for other in alike if other.inputs == key.inputs]
        if self._roughly and not usable:
            self.exact = False
            usable = alike
        for other in usable:
            value, evidence = versions[other]
            if other.combining == key.combining:
                return value
            if evidence is not None and self._held.can_combine(step):
                value = self._held.combined(step, evidence)
                if other.inputs == key.inputs and self.exact:
                    self._keep(step, key, _Kept(value, evidence))
                return value
        self.exact &= not self._roughly
        return None

    def save(self, step: Step, bending: str, value: Any) -> None:
        self._keep(step, self._key(step, bending), _Kept(value, self._held.evidence.get(step.name)))
        if self._disk:
            self._disk.save(step, bending, value)

    def trim(self) -> None:
        if self._disk:
            self._disk.trim()

    def _keep(self, step: Step, key: _Key, kept: _Kept) -> None:
        versions = self._memory.get(step.name, {}) | {key: kept}
        self._memory[step.name] = dict(list(versions.items())[-_MOST_VERSIONS:])
