"""What a run says of each kind of fault: as named numbers for programs, and as sentences for people."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sinemod.host.running.decision import Entry
from sinemod.host.spans import Range, merged
from sinemod.model.faults import Search

Finding = dict[str, Any]
"""`kind`, `status`, `text`, `step`, and numbers."""

STATUSES = ("repaired", "found", "suspected", "absent")
LISTEN_DB = -13.0
"""The risk from which a file needs a listen: a twentieth of its power was changed, or less with more doubt."""
_DOUBT_WEIGHT = 10  # a change that is all doubt counts so much more than a sure one
_MOVED_SHARE = 0.01  # stands in for the size of a repair that moves sound, and removes none
_NOT_FOUND = "Not found: "
_MOST_NAMED = 3  # stretches or frequencies


def of_search(
    step: str,
    search: Search,
    entries: Sequence[Entry],
    shares: Mapping[Entry, float],
    extent_s: Range,
    tried: bool,
) -> Finding | None:
    """Make the finding of one search. Unless a repair was `tried`, the sure faults are only found."""
    if not entries and search.mode == "off":
        return note(step, search.remark, search.kind, search.figures)
    statuses = ("mended", "unchanged", "rejected", "suspected")
    mended, unchanged, rejected, suspected = (
        [e for e in entries if e.status == status] for status in statuses
    )
    if not search.what:  # a fault that is mended in part counts once
        unchanged, rejected, suspected = (
            _apart(group, mended) for group in (unchanged, rejected, suspected)
        )
    joined = bool(suspected and not search.what and (mended or (unchanged and not tried)))
    meanwhile = search.meanwhile if tried and (unchanged or rejected or suspected) else ""
    left = "Did not take out" if meanwhile else "Left"
    more = (
        f", and {left.lower()} {_count(suspected)}" if tried else f", and {_count(suspected)} more"
    )
    more = f"{more} that {search.doubt}" if joined else ""
    texts = []
    if mended:
        done = search.mended.format(_what(search, mended)) + _where(search, mended, *extent_s)
        texts.append(f"{done}{search.in_part and f', {search.in_part}'}{more}.")
    if unchanged:
        subject = _what(search, unchanged) + _where(search, unchanged, *extent_s)
        as_it_was = f"{left} {subject}{'' if meanwhile else ' unchanged'}."
        texts.append(as_it_was if tried else f"Found {subject}{more}.")
    if rejected:
        texts.append(
            f"{left} {_what(search, rejected)}{_where(search, rejected, *extent_s)}, as you asked."
        )
    if suspected and not joined:
        subject = _what(search, suspected) + _where(search, suspected, *extent_s)
        texts.append(
            f"{left if tried else 'Found'} {subject}{', which' if search.what else ' that'} "
            f"{search.doubt}."
        )
    text = (
        " ".join(filter(None, [*texts, meanwhile, search.remark])).strip()
        or f"{_NOT_FOUND}{_plural(search)}."
    )
    status = (
        "repaired"
        if mended
        else "found"
        if unchanged or rejected
        else "suspected"
        if suspected
        else "absent"
    )
    sure = mended if tried else unchanged
    numbers = {"count": _count(sure), "left": _count(_apart(entries, sure)), **search.figures}
    if mended:
        numbers |= _change(search, mended, shares)
    flags = {"moves": True} if search.moves and entries else {}
    return {
        "kind": search.kind,
        "status": status,
        **_rounded(numbers),
        **flags,
        "text": text,
        "step": step,
    }


def note(
    step: str, text: str, kind: str = "", figures: Mapping[str, float] | None = None
) -> Finding | None:
    """Make a finding of what a step says that is about no fault."""
    said = {"kind": kind or step.rpartition(".")[2], "status": "found", **_rounded(figures or {})}
    return said | {"text": text, "step": step} if text else None


def reconciled(findings: Sequence[Finding]) -> list[Finding]:
    """Call no kind absent that another step has found, and say so if the tone of a suspect was removed."""
    present = {f["kind"] for f in findings if f["status"] != "absent"}
    removed_hz = [
        f["frequency_hz"] for f in findings if f["status"] == "repaired" and "frequency_hz" in f
    ]
    kept = []
    for finding in findings:
        if finding["status"] == "suspected" and any(
            abs(finding.get("frequency_hz", 0) - hz) < 1 for hz in removed_hz
        ):
            text = f"{finding['text']} Another repair did take out the sound at that one frequency."
            finding = finding | {"text": text}
        if finding["status"] != "absent" or finding["kind"] not in present:
            kept.append(finding)
    return kept


def _rounded(numbers: Mapping[str, float]) -> dict[str, float]:
    return {
        name: v if isinstance(v, int) else round(float(v), 3)
        for name, v in numbers.items()
        if math.isfinite(v)
    }


def _apart(entries: Sequence[Entry], others: Sequence[Entry]) -> list[Entry]:
    faults = {entry.fault for entry in others}
    return [entry for entry in entries if entry.fault not in faults]


def _count(entries: Iterable[Entry]) -> int:
    return len({entry.fault for entry in entries})


def _plural(search: Search) -> str:
    return search.noun or search.kind + (
        "es" if search.kind.endswith(("s", "x", "ch", "sh")) else "s"
    )


def _what(search: Search, entries: Sequence[Entry]) -> str:
    """Name some faults, as in `25 clicks`, `1 tone at 3150 Hz` or `hum`."""
    if search.what:
        return search.what
    named = [f"{hz:.0f}" for hz in sorted({entry.row.frequency_hz for entry in entries} - {0})]
    if len(named) > _MOST_NAMED:
        pitches = f" between {named[0]} and {named[-1]} Hz"
    else:
        pitches = f" at {' and '.join(named)} Hz" if named else ""
    return f"{_count(entries)} {search.kind if _count(entries) == 1 else _plural(search)}{pitches}"


def _where(search: Search, entries: Sequence[Entry], first_s: float, last_s: float) -> str:
    """Say where a fault that is not counted lies, unless it is everywhere."""
    if not search.what:
        return ""
    channels = {entry.row.channel for entry in entries if entry.fault and not entry.fault.channel}
    on = f" on channel {min(channels)}" if len(channels) == 1 and 0 not in channels else ""
    spans_s = merged(
        ((max(e.row.start_s, first_s), min(e.row.end_s, last_s)) for e in entries), gap_s=1e-3
    )
    if len(spans_s) == 1 and spans_s[0][1] - spans_s[0][0] > last_s - first_s - 0.1:
        return on
    if len(spans_s) > _MOST_NAMED:
        return (
            f"{on} in {len(spans_s)} stretches between {clock(spans_s[0][0])} and "
            f"{clock(spans_s[-1][1])}"
        )
    times = [(clock(start_s), clock(end_s)) for start_s, end_s in spans_s]
    return on + " and".join(
        f" at {start}" if start == end else f" from {start} to {end}" for start, end in times
    )


def clock(time_s: float) -> str:
    return "{}:{:02}".format(*divmod(round(time_s), 60))


def _change(
    search: Search, mended: Sequence[Entry], shares: Mapping[Entry, float]
) -> dict[str, float]:
    """Measure the change beside the sound, and the doubt in it. What was forced is at least half in doubt."""
    total = sum(shares[entry] for entry in mended)
    most = 0.5 if search.mode == "force" else 1
    doubt = sum(shares[e] * (1 - min(e.fault.confidence, most)) for e in mended if e.fault) / total
    return {"doubt": doubt} | ({} if search.moves else {"change_db": 10 * math.log10(total)})


def risk_db(findings: Iterable[Finding]) -> float:
    """Return the level of all that was changed beside the sound, with doubtful changes counting more."""
    risk = 0.0
    for finding in findings:
        share = 10 ** (finding.get("change_db", -math.inf) / 10)
        risk += share + _DOUBT_WEIGHT * finding.get("doubt", 0) * (share or _MOVED_SHARE)
    return 10 * math.log10(risk) if risk else -math.inf


def concerns(findings: Sequence[Finding]) -> list[str]:
    """Say why the repairs call for a listen, if they do."""
    if risk_db(findings) < LISTEN_DB:
        return []
    worst = max(findings, key=lambda finding: risk_db([finding]))
    if "change_db" not in worst:
        return [f"{worst['text']} That was not certain."]
    level = (
        f"{abs(worst['change_db']):.0f} dB {'below' if worst['change_db'] < 0 else 'above'} the "
        "recording"
    )
    return [f"The {worst['kind']} repair changed much: what it took or added is {level}."]


def sentences(findings: Iterable[Finding]) -> list[str]:
    """Return the lines for people: the repairs first, and all that is absent on the last."""
    texts = dict.fromkeys(
        f["text"] for f in sorted(findings, key=lambda f: STATUSES.index(f["status"]))
    )
    absent = [
        text.removeprefix(_NOT_FOUND).removesuffix(".")
        for text in texts
        if text.startswith(_NOT_FOUND)
    ]
    lines = [text for text in texts if not text.startswith(_NOT_FOUND)]
    return [*lines, f"{_NOT_FOUND}{', '.join(absent)}."] if absent else lines


def by_step(findings: Sequence[Finding]) -> dict[str, str]:
    steps = dict.fromkeys(f["step"] for f in findings)
    return {step: " ".join(sentences(f for f in findings if f["step"] == step)) for step in steps}
