"""The list of a run's repairs: what its finders have found, and the decision on each fault."""

from collections.abc import Iterable
from typing import Any

from sinemod.dsp import Array
from sinemod.errors import PluginError
from sinemod.host.running.state import RunState
from sinemod.model.faults import Fault, Faults, HasFaults, Search
from sinemod.model.repairs import Edits, Repair
from sinemod.repairs.decision import Decision, Judge
from sinemod.repairs.declaring import all_kinds, kinds_of
from sinemod.repairs.rows import with_times_mapped


def faults_of(value: Any) -> Faults | None:
    """Return the faults of a finder's result, or None for a value that is no such result."""
    if isinstance(value, Faults):
        return value
    if isinstance(value, HasFaults) and isinstance(value.faults, Faults):
        return value.faults
    return None


class Ledger:
    """Collects the faults of one run as its surveys end. All rows are in the input's time."""

    def __init__(self, state: RunState) -> None:
        self._state = state
        needed = state.graph.needed
        self._steps = [step for step in state.graph.steps.values() if step.name in needed]
        self.kinds = all_kinds(step.stage for step in self._steps)
        """The kinds of fault that some step of the run mends."""
        self.finders: set[str] = set()
        """The steps whose faults have been taken in."""
        self.searches: dict[tuple[str, str], Search] = {}
        """By the finder's step and the kind."""
        self.decision = Decision([], Edits(), [])
        declared = [kinds_of(step.stage) for step in self._steps]
        blockers = {kinds[0]: kinds for kinds in declared if kinds}
        self._judge = Judge(self.searches, blockers, state.source.channels)

    def take_in(self, names: Iterable[str] | None = None) -> None:
        """Decide on what these steps, or all, have newly found, as the run would by itself."""
        if names is None:
            names = [step.name for step in self._steps if step.whole]
        for name in names:
            if name not in self.finders and (found := self._rows_of(name)):
                rows = self.decision.rows + self._judge.by_itself(found)
                self._settle(self.decision._replace(rows=rows))

    def overrule(self, edits: Edits) -> None:
        """Decide on everything again, with the user's edits. All surveys must have ended."""
        found = []
        for step in self._steps:
            if step.whole and step.name not in self._state.graph.audits:
                found += self._rows_of(step.name)
        self._settle(self._judge.with_edits(found, edits))

    def _settle(self, decision: Decision) -> None:
        self.decision = decision._replace(rows=self._judge.without_covered_suspects(decision.rows))

    def _rows_of(self, name: str) -> list[Repair]:
        """Note the searches of a step, if it is a finder, and return a row for each fault."""
        faults = faults_of(self._state.whole(name))
        if faults is None:
            return []
        self.finders.add(name)
        for search in faults.searches or self._default_searches(name):
            self.searches[name, search.kind] = search
        rows = []
        for fault in faults.rows:
            rows.append(self._row_of(fault, name))
            if (name, fault.kind) not in self.searches:
                self.searches[name, fault.kind] = Search(fault.kind)

        duration_s = self._state.duration_s
        timeline = self._state.graph.steps[name].timeline

        def in_input_s(time_s: Array) -> Array:
            return self._state.timelines.in_input_s(timeline, time_s).clip(0, duration_s)

        # A saved noise profile may go on after the recording's end.
        return [row for row in with_times_mapped(rows, in_input_s) if row.start_s < duration_s]

    def _default_searches(self, finder: str) -> list[Search]:
        """Make a search for the first kind of each mender that the finder feeds."""
        users = [step for step in self._steps if finder in step.inputs.values()]
        return [Search(kinds[0]) for step in users if (kinds := kinds_of(step.stage))]

    def _row_of(self, fault: Fault, finder: str) -> Repair:
        channels = self._state.source.channels
        if not (
            isinstance(fault, Fault)
            and fault.start_s <= fault.end_s
            and 0 <= fault.channel <= channels
        ):
            problem = f"{fault!r}, which is no Fault in this recording"
            raise PluginError(f"step '{finder}' found {problem}")
        return Repair(
            fault.start_s,
            fault.end_s,
            int(fault.channel),
            fault.kind,
            float(fault.size_db),
            frequency_hz=float(fault.frequency_hz),
            step=finder,
            fault=fault,
        )
