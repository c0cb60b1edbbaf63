"""What a run says that it did. The list, the findings and the warnings all come from the ledger's entries."""

from dataclasses import replace
from typing import Any

from sinemod.host.recipes.edits import PROTECTED
from sinemod.host.recipes.graph import Graph
from sinemod.host.running import findings
from sinemod.host.running.decision import Entry, warning
from sinemod.host.running.findings import Finding
from sinemod.host.running.ledger import Ledger, faults_of
from sinemod.host.running.spans import index_of
from sinemod.model.faults import Search
from sinemod.model.repairs import Repair


class Account:
    """Of the stretch that was run. A repair that changed no sample there is not called done."""

    def __init__(
        self,
        graph: Graph,
        ledger: Ledger,
        wholes: dict[str, Any],
        stretch_s: tuple[float, float],
        duration_s: float,
        mending: bool,
    ) -> None:
        self._graph, self._ledger, self._stretch_s, self._mending = graph, ledger, stretch_s, mending
        self._shares, decided = ledger.shares(), ledger.entries()
        failed = {e for e in decided if e.row.done and self._is_within(e.row) and not (mending and self._shares[e])}
        done = index_of(entry.row for entry in decided if entry.row.done and entry not in failed)
        self._entries, rows = [], []
        for planned in decided:
            entry = planned.decided(planned.row, "unchanged") if planned in failed else planned
            if (
                planned in failed
                and planned.row.edited
                and any(r.kind == entry.row.kind for r in done.touching(entry.row))
            ):
                continue  # as a row that is not done, it would reject those if the list were given back
            if entry.fault and self._is_within(entry.row):
                self._entries.append(entry)
            if planned.row.edited or (entry.row.kind in ledger.kinds and self._is_within(entry.row)):
                rows.append(entry.row)
        idle = [entry.row for entry in decided if entry in failed and entry.row.edited]
        self.warnings = [*warning("these edits changed nothing", idle), *ledger.decision.warnings]
        for row in ledger.decision.edits.protected:
            rows.append(row._replace(end_s=min(row.end_s, duration_s), kind=PROTECTED, edited=True))
        self.repairs = sorted(rows, key=lambda row: (*row[:4], row.frequency_hz))
        """Those in the stretch, and all that the user decided, in the input's time."""

        self.findings: list[Finding] = []
        self.concerns: list[str] = []
        for name in graph.steps:
            own = [self._finding(name, search) for (source, _), search in ledger.searches.items() if source == name]
            value = wholes.get(name)
            if graph.steps[name].stage.surveys and hasattr(value, "describe") and faults_of(value) is None:
                own.append(findings.note(name, text := value.describe()))  # type: ignore[union-attr]
                self.concerns += [text] if text and getattr(value, "needs_listen", False) else []
            self.findings += filter(None, own)
        present = {own["kind"] for own in self.findings if own["status"] != "absent"}
        self.findings = [own for own in self.findings if own["status"] != "absent" or own["kind"] not in present]
        self.concerns += findings.concerns(self.findings)

    def _is_within(self, row: Repair) -> bool:
        return row.start_s <= self._stretch_s[1] and row.end_s >= self._stretch_s[0]

    def _finding(self, source: str, search: Search) -> Finding | None:
        """An audit has no finding of its own, but adds what it measured to that of the step that it checks."""
        if source in self._graph.audits:
            return None
        for name in self._graph.audits:
            if source in self._graph.steps[name].inputs.values() and (
                audit := self._ledger.searches.get((name, search.kind))
            ):
                remark, figures = f"{audit.remark} {search.remark}".strip(), {**search.figures, **audit.figures}
                search = replace(search, mended=audit.mended, remark=remark, figures=figures)
        entries: list[Entry] = [e for e in self._entries if (e.source, e.row.kind) == (source, search.kind)]
        wanted = search.mode != "off" or any(entry.fault.marked for entry in entries if entry.fault)
        tried = self._mending and wanted and search.kind in self._ledger.kinds
        return findings.finding(source, search, entries, self._shares, self._stretch_s, tried)
