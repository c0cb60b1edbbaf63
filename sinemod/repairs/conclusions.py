"""What a run says that it did. The list, the findings and the warnings come from the same rows."""

from collections.abc import Sequence
from dataclasses import replace

from sinemod.host.spans import Range
from sinemod.model.faults import Search
from sinemod.model.findings import Finding, note
from sinemod.model.protocols import Described, MayNeedListen
from sinemod.model.repairs import PROTECTED, Repair
from sinemod.repairs import risk
from sinemod.repairs.decision import decided
from sinemod.repairs.ledger import faults_of
from sinemod.repairs.mending import Mending
from sinemod.repairs.rows import index_of, warning_of
from sinemod.repairs.wording import SearchReport

_SAME_TONE_HZ = 1


class Conclusions:
    """What a finished run has found and done in one stretch of the input.

    A repair that changed no sample there is not called done. With `inspecting`, none is, and the
    findings only say what is there.
    """

    def __init__(self, mending: Mending, stretch_s: Range, *, inspecting: bool = False) -> None:
        self._state = mending.state
        self._ledger = mending.ledger
        self._changes = mending.changes
        self._stretch_s = stretch_s
        self._inspecting = inspecting
        self._ledger.take_in()  # the finders that feed no step, such as audits
        self._shares = mending.changes.shares()

        self._fault_rows: list[Repair] = []
        """The rows of the faults in the stretch, as they turned out."""
        self.repairs: list[Repair] = []
        """The rows in the stretch, and all that the user decided, in the input's time."""
        self.warnings: list[str] = []
        self.findings: list[Finding] = []
        self.concerns: list[str] = []
        """The reasons why the result needs a listen."""
        self._conclude_rows()
        self._conclude_findings()

    def _conclude_rows(self) -> None:
        decision = self._ledger.decision
        failed = {row for row in decision.rows if self._has_failed(row)}
        done = index_of(row for row in decision.rows if row.done and row not in failed)
        idle_edits = []
        listed = []
        for planned in decision.rows:
            row = decided(planned, "unchanged") if planned in failed else planned
            if planned in failed and planned.edited:
                idle_edits.append(planned)
                # Listed as not done, it would reject those repairs if the list were given back.
                if any(other.kind == row.kind for other in done.touching(row)):
                    continue
            is_in_stretch = self._is_in_stretch(row)
            if row.fault and is_in_stretch:
                self._fault_rows.append(row)
            if planned.edited or (row.kind in self._ledger.kinds and is_in_stretch):
                listed.append(row._replace(fault=None))
        for stretch in decision.edits.protected:
            end_s = min(stretch.end_s, self._state.duration_s)
            listed.append(stretch._replace(end_s=end_s, kind=PROTECTED, edited=True))
        self.repairs = sorted(listed, key=_list_order)
        self.warnings = warning_of(idle_edits, "these edits changed nothing") + decision.warnings

    def _has_failed(self, row: Repair) -> bool:
        """Tell whether a repair was due in the stretch, and changed nothing."""
        is_due = row.done and self._is_in_stretch(row)
        return is_due and (self._inspecting or not self._shares[row])

    def _is_in_stretch(self, row: Repair) -> bool:
        start_s, end_s = self._stretch_s
        return row.start_s <= end_s and row.end_s >= start_s

    def _conclude_findings(self) -> None:
        graph = self._state.graph
        findings = []
        for name, step in graph.steps.items():
            for (finder, _), search in self._ledger.searches.items():
                if finder == name and name not in graph.audits:
                    findings.append(self._finding(name, self._with_audits(name, search)))
            value = self._state.wholes.get(name)
            if step.stage.surveys and isinstance(value, Described) and faults_of(value) is None:
                text = value.describe()
                findings.append(note(name, text))
                if text and isinstance(value, MayNeedListen) and value.needs_listen:
                    self.concerns.append(text)
        self.findings = reconciled([finding for finding in findings if finding.text])
        self.concerns += risk.concerns(self.findings)

    def _with_audits(self, finder: str, search: Search) -> Search:
        """Add to a finder's search what the audits of its result have measured."""
        graph = self._state.graph
        for name in graph.audits:
            audit = self._ledger.searches.get((name, search.kind))
            if audit and finder in graph.steps[name].inputs.values():
                search = replace(
                    search,
                    mended=audit.mended,
                    meanwhile=audit.meanwhile,
                    remark=f"{audit.remark} {search.remark}".strip(),
                    figures={**search.figures, **audit.figures},
                )
        return search

    def _finding(self, finder: str, search: Search) -> Finding:
        rows = [row for row in self._fault_rows if row.step == finder and row.kind == search.kind]
        if not rows and search.mode == "off":
            return note(finder, search.remark, search.kind, search.figures)
        is_wanted = search.mode != "off" or any(row.fault.marked for row in rows)
        tried = is_wanted and not self._inspecting and search.kind in self._ledger.kinds
        if not any(row.done and self._changes.is_patchy(row) for row in rows):
            search = replace(search, in_part="")
        report = SearchReport(search, rows, self._stretch_s, tried=tried)
        return report.finding(finder, self._shares)


def reconciled(findings: Sequence[Finding]) -> list[Finding]:
    """Make the findings of several steps agree.

    No kind is called absent that another step has found. And a suspect is not said to be simply
    left if another repair has taken out the sound at its frequency.
    """
    present = {finding.kind for finding in findings if finding.status != "absent"}
    removed_hz = [
        finding.figures["frequency_hz"]
        for finding in findings
        if finding.status == "repaired" and "frequency_hz" in finding.figures
    ]
    result = []
    for finding in findings:
        if finding.status == "absent" and finding.kind in present:
            continue
        frequency_hz = finding.figures.get("frequency_hz", 0)
        was_removed = any(abs(frequency_hz - hz) < _SAME_TONE_HZ for hz in removed_hz)
        if finding.status == "suspected" and was_removed:
            remark = "Another repair did take out the sound at that one frequency."
            finding = replace(finding, text=f"{finding.text} {remark}")
        result.append(finding)
    return result


def _list_order(row: Repair) -> tuple[float, float, int, str, float]:
    return row.start_s, row.end_s, row.channel, row.kind, row.frequency_hz
