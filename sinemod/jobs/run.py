"""One run of a setup on one source, and what it has to say when it is done."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from sinemod.host.running.runner import Runner
from sinemod.io.source import Source
from sinemod.jobs.setup import Setup
from sinemod.model.findings import Finding, note
from sinemod.model.result import Result
from sinemod.model.timeline import TimeRange
from sinemod.repairs.conclusions import Conclusions
from sinemod.repairs.mending import Mending
from sinemod.repairs.protection import unprotected_warnings


class Run:
    """Puts together the host's `runner` and the repairs' `mending`, which wraps its steps.

    With `keeps_evidence`, what the surveys gather stays, to be combined again with other options.
    """

    def __init__(
        self,
        setup: Setup,
        source: Source,
        scratch: Path | None,
        stretch: TimeRange | None,
        threads: int,
        segment_s: float | None = None,
        *,
        keeps_evidence: bool = False,
    ) -> None:
        self.setup = setup
        edits = setup.edits.edits
        self.mending = Mending(setup.graph, source, edits, scratch, keeps_evidence=keeps_evidence)
        self.runner = Runner(self.mending.state, stretch, threads, segment_s)
        self.list_warnings: list[str] = []
        """Warnings that a list of edits or of tracks may be another recording's."""

    def result(
        self,
        values: dict[str, Any],
        more_warnings: Sequence[str] = (),
        more_findings: Sequence[Finding] = (),
        *,
        inspecting: bool = False,
    ) -> Result:
        """Make the result of the finished run, with what writing its files has added.

        With `inspecting`, the findings say what is there, and not what was done about it.
        """
        source = self.runner.source
        conclusions = Conclusions(self.mending, self.runner.stretch_s, inspecting=inspecting)
        warnings = (
            *source.warnings(),
            *self.list_warnings,
            *self._setting_warnings(),
            *conclusions.warnings,
            *more_warnings,
        )
        return Result(
            values,
            source.rate,
            finding_list=(*self._setting_notes(), *conclusions.findings, *more_findings),
            warnings=warnings,
            repairs=tuple(conclusions.repairs),
            concerns=tuple(dict.fromkeys([*warnings, *conclusions.concerns])),
        )

    def _setting_warnings(self) -> list[str]:
        graph = self.setup.graph
        unprotected = unprotected_warnings(graph) if self.setup.edits.edits.protected else []
        return unprotected + graph.idle_settings()

    def _setting_notes(self) -> list[Finding]:
        notes = []
        if self.setup.reverse:
            text = "Played the recording from its end. All times count from there."
            notes.append(note("reverse", text))
        if file := self.setup.edits.file:
            notes.append(note("edits", f"Took the edits from {file.name}."))
        return notes
