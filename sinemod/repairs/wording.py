"""Makes the finding of one search: its sentences, its status and its figures."""

import math
from collections.abc import Iterable, Mapping, Sequence

from sinemod.host.spans import Range, merged
from sinemod.model.faults import Search
from sinemod.model.findings import Finding, Status, clock, not_found, rounded
from sinemod.model.repairs import Repair
from sinemod.repairs.decision import SURE

_MOST_NAMED = 3  # stretches or frequencies; of more, only the range is given
_SEAM_S = 1e-3  # rows this near to each other are one stretch
_EVERYWHERE_S = 0.1  # a stretch that lacks only this much is the whole recording


class SearchReport:
    """What became of the faults of one search.

    Args:
        rows: The rows of its faults, as they turned out.
        extent_s: The part of the input that was run.
        tried: Whether a repair was tried. If not, the sure faults are said to be found.
    """

    def __init__(
        self, search: Search, rows: Sequence[Repair], extent_s: Range, *, tried: bool
    ) -> None:
        self._search = search
        self._rows = rows
        self._extent_s = extent_s
        self._tried = tried
        self._is_counted = not search.what
        self._mended = [row for row in rows if row.done]
        # A fault that is mended in part counts once, as mended.
        others = _without_faults_of(rows, self._mended) if self._is_counted else rows
        self._unchanged = [row for row in others if row.reason == "unchanged"]
        self._rejected = [row for row in others if row.reason == "rejected"]
        self._suspected = [row for row in others if row.reason == "suspected"]

    def finding(self, step: str, shares: Mapping[Repair, float]) -> Finding:
        """Make the finding. `shares` has the energy of each row's change, beside the sound's."""
        search = self._search
        sure = self._mended if self._tried else self._unchanged
        left = _without_faults_of(self._rows, sure)
        figures = {"count": _count(sure), "left": _count(left), **search.figures}
        if self._mended:
            figures |= self._change_figures(shares)
        text = " ".join(filter(None, [*self._sentences(), search.remark])).strip()
        missing = "" if text else _plural(search)
        return Finding(
            kind=search.kind,
            status=self._status(),
            text=text or not_found(missing),
            step=step,
            figures=rounded(figures),
            moves=search.moves and bool(self._rows),
            missing=missing,
        )

    def _status(self) -> Status:
        if self._mended:
            return "repaired"
        if self._unchanged or self._rejected:
            return "found"
        return "suspected" if self._suspected else "absent"

    def _sentences(self) -> list[str]:
        search = self._search
        # Where a later step has done something to what was left, "left" would be untrue.
        has_left_any = bool(self._unchanged or self._rejected or self._suspected)
        meanwhile = search.meanwhile if self._tried and has_left_any else ""
        left = "Did not take out" if meanwhile else "Left"

        # Suspects that are counted join the sentence on the sure faults, if there is one.
        has_sure_sentence = bool(self._mended or (self._unchanged and not self._tried))
        suspects = ""
        if self._suspected and self._is_counted and has_sure_sentence:
            count = _count(self._suspected)
            more = f"{left.lower()} {count}" if self._tried else f"{count} more"
            suspects = f", and {more} that {search.doubt}"

        sentences = []
        if self._mended:
            deed = search.mended.format(self._what(self._mended)) + self._where(self._mended)
            in_part = f", {search.in_part}" if search.in_part else ""
            sentences.append(f"{deed}{in_part}{suspects}.")
        if self._unchanged and self._tried:
            how = "" if meanwhile else " unchanged"
            sentences.append(f"{left} {self._subject(self._unchanged)}{how}.")
        elif self._unchanged:
            sentences.append(f"Found {self._subject(self._unchanged)}{suspects}.")
        if self._rejected:
            sentences.append(f"{left} {self._subject(self._rejected)}, as you asked.")
        if self._suspected and not suspects:
            verb = left if self._tried else "Found"
            link = " that" if self._is_counted else ", which"
            sentences.append(f"{verb} {self._subject(self._suspected)}{link} {search.doubt}.")
        return [*sentences, meanwhile]

    def _subject(self, rows: Sequence[Repair]) -> str:
        return self._what(rows) + self._where(rows)

    def _what(self, rows: Sequence[Repair]) -> str:
        """Name some faults, as in `25 clicks`, `1 tone at 3150 Hz` or `hum`."""
        if not self._is_counted:
            return self._search.what
        count = _count(rows)
        counted = f"{count} {self._search.kind if count == 1 else _plural(self._search)}"
        frequencies = [f"{hz:.0f}" for hz in sorted({row.frequency_hz for row in rows} - {0})]
        if len(frequencies) > _MOST_NAMED:
            return f"{counted} between {frequencies[0]} and {frequencies[-1]} Hz"
        if frequencies:
            return f"{counted} at {' and '.join(frequencies)} Hz"
        return counted

    def _where(self, rows: Sequence[Repair]) -> str:
        """Say where a fault that is not counted lies, as far as that is not everywhere."""
        if self._is_counted:
            return ""
        # A fault of one channel names that in its own words. Here it is one that an edit has split.
        channels = {row.channel for row in rows if not row.fault.channel}
        is_on_one = len(channels) == 1 and 0 not in channels
        return (f" on channel {min(channels)}" if is_on_one else "") + self._when(rows)

    def _when(self, rows: Sequence[Repair]) -> str:
        first_s, last_s = self._extent_s
        inside_s = [(max(row.start_s, first_s), min(row.end_s, last_s)) for row in rows]
        ranges_s = merged(inside_s, gap_s=_SEAM_S)
        start_s = ranges_s[0][0]
        end_s = ranges_s[-1][1]
        if len(ranges_s) == 1 and end_s - start_s > last_s - first_s - _EVERYWHERE_S:
            return ""
        if len(ranges_s) > _MOST_NAMED:
            return f" in {len(ranges_s)} stretches between {clock(start_s)} and {clock(end_s)}"
        phrases = []
        for start_s, end_s in ranges_s:
            if clock(start_s) == clock(end_s):
                phrases.append(f" at {clock(start_s)}")
            else:
                phrases.append(f" from {clock(start_s)} to {clock(end_s)}")
        return " and".join(phrases)

    def _change_figures(self, shares: Mapping[Repair, float]) -> dict[str, float]:
        """Measure the change beside the sound, and the share of it that is in doubt."""
        most_confidence = SURE if self._search.mode == "force" else 1  # a forced repair is not sure
        total = sum(shares[row] for row in self._mended)
        doubtful = sum(
            shares[row] * (1 - min(row.fault.confidence, most_confidence)) for row in self._mended
        )
        figures = {"doubt": doubtful / total}
        if not self._search.moves:
            figures["change_db"] = 10 * math.log10(total)
        return figures


def _without_faults_of(rows: Sequence[Repair], others: Sequence[Repair]) -> list[Repair]:
    """Drop the rows whose fault also has a row among the others."""
    faults = {row.fault for row in others}
    return [row for row in rows if row.fault not in faults]


def _count(rows: Iterable[Repair]) -> int:
    """Count the faults, of which each may have several rows."""
    return len({row.fault for row in rows})


def _plural(search: Search) -> str:
    ending = "es" if search.kind.endswith(("s", "x", "ch", "sh")) else "s"
    return search.noun or search.kind + ending
