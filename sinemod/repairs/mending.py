"""Stands around the steps of a run, and makes its repairs as the ledger decides.

Surveys gather from the sound as it is without edits. So an edit changes its own place and no other,
a rejected fault is not taken up by a later repair, and cached surveys still hold.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from sinemod.host.recipes.graph import INPUT, Graph, Step
from sinemod.host.running.state import RunState
from sinemod.host.running.wrapper import Apply, StepWrapper
from sinemod.io.source import Source
from sinemod.model.repairs import Edits, Repair
from sinemod.repairs.changes import Changes
from sinemod.repairs.declaring import is_mender, kinds_of
from sinemod.repairs.edits import check_inside
from sinemod.repairs.ledger import Ledger
from sinemod.repairs.repair_step import RepairStep
from sinemod.repairs.rows import with_times_mapped

_PROBES = 7  # the times in each protected stretch at which two ways of moving sound are compared


class Mending(StepWrapper):
    """The repairs of one run, with the user's `edits`. A runner is made from its `state`."""

    def __init__(
        self,
        graph: Graph,
        source: Source,
        edits: Edits,
        scratch: Path | None,
        *,
        keeps_evidence: bool = False,
    ) -> None:
        self._edits = edits
        self.state = RunState(graph, source, scratch, self, keeps_evidence=keeps_evidence)
        check_inside(edits, source.name, self.state.duration_s, source.channels)
        self.ledger = Ledger(self.state)
        self.changes = Changes()

    @property
    def needs_surveys_first(self) -> bool:
        return bool(self._edits)

    def after_surveys(self) -> None:
        self.ledger.overrule(self._edits)
        self.changes = Changes()

    def supplied(self, step: Step) -> Edits | None:
        """Return the edits that a step may know of.

        A survey, or a stage that moves sound, may heed the protected stretches from the start. Any
        other step gets the edits only when they have been decided on.
        """
        if step.stage.decides_by_supplied:
            edits = Edits(protected=self._edits.protected)
        elif is_mender(step.stage) or step.stage.takes_supplied:
            edits = self.ledger.decision.edits
        else:
            return None
        rows = self._moved(edits.rows, step.timeline)
        protected = self._moved(edits.protected, step.timeline)
        return Edits(tuple(rows), tuple(protected))

    def wrap(self, step: Step, apply: Apply) -> Apply:
        sources = self.state.graph.whole_inputs(step)
        self.ledger.take_in(sources.values())
        finders = {port: name for port, name in sources.items() if name in self.ledger.finders}
        if not finders and not is_mender(step.stage):
            return apply
        kinds = kinds_of(step.stage)
        rows = [
            row
            for row in self.ledger.decision.rows
            if row.kind in kinds or row.step in finders.values()
        ]
        places = dict(zip(rows, self._moved(rows, step.timeline), strict=True))
        return RepairStep(step, apply, finders, places, self.changes, self.state.source.channels)

    def circumstances(self, survey: Step) -> str:
        """Name the protected stretches, if they bear on a survey's result in any way."""
        return self.protection_heeded(survey) or self.protection_moving(survey)

    def protection_heeded(self, step: Step) -> str:
        """Name the protected stretches, if a survey heeds them: this step, or one before it."""
        graph = self.state.graph
        leading = {step.name}
        for other in reversed(graph.steps.values()):
            if other.name in leading:
                if other.stage.surveys and other.stage.decides_by_supplied:
                    return repr(self._edits.protected) if self._edits.protected else ""
                leading.update(other.inputs.values())
        return ""

    def protection_moving(self, step: Step) -> str:
        """Name the protected stretches, if they move the sound that a step sees, or yet may."""
        if not self._edits.protected:
            return ""
        if self.state.knows_timeline(step.timeline) and not self._is_moved_otherwise(step.timeline):
            return ""
        return repr(self._edits.protected)

    def _is_moved_otherwise(self, timeline: str) -> bool:
        """Tell whether sound lies elsewhere on a timeline than it would without protection."""
        if timeline == INPUT:
            return False
        step = self.state.graph.steps[timeline]
        if step.stage.decides_by_supplied and (edits := self.supplied(step)):
            end_s = self.state.duration_s
            stretches_s = [(row.start_s, min(row.end_s, end_s)) for row in edits.protected]
            times_s = np.ravel([np.linspace(*stretch_s, _PROBES) for stretch_s in stretches_s])
            moved_by = partial(self.state.timelines.moved_by, step, times_s)
            if (moved_by(edits) != moved_by(None)).any():
                return True
        return self._is_moved_otherwise(step.timeline)

    def _moved(self, rows: Sequence[Repair], timeline: str) -> list[Repair]:
        """Move rows from the input's time onto a timeline."""
        if timeline == INPUT or not rows:
            return list(rows)
        return with_times_mapped(rows, partial(self.state.timelines.moved_s, timeline))
