"""What a run says that it did. The list, the findings and the warnings all come from the ledger's entries."""

from dataclasses import replace
from typing import Any

from sinemod.host.recipes.edits import PROTECTED
from sinemod.host.running import findings
from sinemod.host.running.decision import Entry, warning
from sinemod.host.running.findings import Finding
from sinemod.host.running.holdings import Holdings
from sinemod.host.running.ledger import faults_of
from sinemod.host.spans import Range, index_of
from sinemod.model.faults import Search
from sinemod.model.repairs import Repair


class Account:
    """An account covers the stretch that was run. A repair that changed no sample there is not called done."""

    def __init__(self, held: Holdings, stretch_s: Range, mending: bool) -> None:
        ledger = held.ledger
        self._graph = held.graph
        self._ledger = ledger
        self._stretch_s = stretch_s
        self._mending = mending
        self._shares = ledger.shares()
        self._entries, rows, idle = self._outcomes()
        self.warnings = [*warning("these edits changed nothing", idle), *ledger.decision.warnings]
        for row in ledger.decision.edits.protected:
            rows.append(
                row._replace(end_s=min(row.end_s, held.duration_s), kind=PROTECTED, edited=True)
            )
        self.repairs = sorted(
            rows, key=lambda r: (r.start_s, r.end_s, r.channel, r.kind, r.frequency_hz)
        )
        """Those in the stretch, and all that the user decided, in the input's time."""
        self.findings, self.concerns = self._findings(held.wholes)

    def _outcomes(self) -> tuple[list[Entry], list[Repair], list[Repair]]:
        """Return the stretch's faults as they turned out, the rows to list, and the edits that changed nothing."""
        decided = self._ledger.decision.entries
        due = (entry for entry in decided if entry.row.done and self._is_within(entry.row))
        failed = {entry for entry in due if not (self._mending and self._shares[entry])}
        done = index_of(entry.row for entry in decided if entry.row.done and entry not in failed)
        entries = []
        rows = []
        idle = []
        for planned in decided:
            entry = planned.decided(planned.row, "unchanged") if planned in failed else planned
            if planned in failed and planned.row.edited:
                idle.append(planned.row)
                if any(row.kind == entry.row.kind for row in done.touching(entry.row)):
                    # As a row that is not done, it would reject those if the list were given back.
                    continue
            if entry.fault and self._is_within(entry.row):
                entries.append(entry)
            if planned.row.edited or (
                entry.row.kind in self._ledger.kinds and self._is_within(entry.row)
            ):
                rows.append(entry.row)
        return entries, rows, idle

    def _findings(self, wholes: dict[str, Any]) -> tuple[list[Finding], list[str]]:
        """Return the findings, and the reasons why the result needs a listen."""
        graph = self._graph
        said = []
        concerns = []
        if graph.reverse:
            said.append(
                findings.note(
                    "reverse", "Played the recording from its end. All times count from there."
                )
            )
        if graph.edits_file and not graph.edits_file.is_dir():
            said.append(findings.note("edits", f"Took the edits from {graph.edits_file.name}."))
        for name, step in graph.steps.items():
            said += [
                self._finding(name, s)
                for (source, _), s in self._ledger.searches.items()
                if source == name
            ]
            value: Any = wholes.get(name)
            if step.stage.surveys and hasattr(value, "describe") and faults_of(value) is None:
                said.append(findings.note(graph.said_as.get(name, name), text := value.describe()))
                if text and getattr(value, "needs_listen", False):
                    concerns.append(text)
        kept = findings.reconciled(list(filter(None, said)))
        return kept, concerns + findings.concerns(kept)

    def _is_within(self, row: Repair) -> bool:
        return row.start_s <= self._stretch_s[1] and row.end_s >= self._stretch_s[0]

    def _finding(self, source: str, search: Search) -> Finding | None:
        """Make a search's finding. An audit has none, but adds what it measured to that of the step that it checks."""
        if source in self._graph.audits:
            return None
        for name in self._graph.audits:
            audit = self._ledger.searches.get((name, search.kind))
            if audit and source in self._graph.steps[name].inputs.values():
                remark = f"{audit.remark} {search.remark}".strip()
                figures = {**search.figures, **audit.figures}
                search = replace(
                    search,
                    mended=audit.mended,
                    meanwhile=audit.meanwhile,
                    remark=remark,
                    figures=figures,
                )
        entries: list[Entry] = [
            e for e in self._entries if (e.source, e.row.kind) == (source, search.kind)
        ]
        wanted = search.mode != "off" or any(entry.fault.marked for entry in entries if entry.fault)
        tried = self._mending and wanted and search.kind in self._ledger.kinds
        if not any(self._ledger.is_patchy(entry) for entry in entries if entry.status == "mended"):
            search = replace(search, in_part="")
        step = self._graph.said_as.get(source, source)
        return findings.of_search(step, search, entries, self._shares, self._stretch_s, tried)
