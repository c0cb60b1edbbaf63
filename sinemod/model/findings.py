"""What a run says of a recording: as named numbers for programs, and as sentences for people."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self, get_args

Status = Literal["repaired", "found", "suspected", "absent"]
STATUSES: tuple[Status, ...] = get_args(Status)
"""In the order in which findings are printed."""
_FIELDS = ("kind", "status", "text", "step", "moves")


@dataclass(frozen=True)
class Finding:
    """What one step found of one kind of fault, or anything else that it has to say."""

    kind: str
    status: Status
    text: str
    step: str
    figures: Mapping[str, float] = field(default_factory=dict)
    """Numbers for programs, with their units in their names."""
    moves: bool = False
    """Whether its repair moves or inverts the sound, so that edits cannot overrule it."""
    missing: str = ""
    """What was sought, such as `clicks`, if the text says no more than that it was not found."""

    def as_json(self) -> dict[str, Any]:
        """Return the finding as `--json` prints it, with the figures among its fields."""
        fields: dict[str, Any] = {"kind": self.kind, "status": self.status, **self.figures}
        if self.moves:
            fields["moves"] = True
        return fields | {"text": self.text, "step": self.step}

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> Self:
        """Read what `as_json` has made."""
        figures = {name: value for name, value in fields.items() if name not in _FIELDS}
        moves = bool(fields.get("moves"))
        return cls(fields["kind"], fields["status"], fields["text"], fields["step"], figures, moves)


def note(
    step: str, text: str, kind: str = "", figures: Mapping[str, float] | None = None
) -> Finding:
    """Make a finding that is about no fault. By default its kind is the step's own name."""
    kind = kind or step.rpartition(".")[2]
    return Finding(kind, "found", text, step, rounded(figures or {}))


def rounded(figures: Mapping[str, float]) -> dict[str, float]:
    """Round figures to three decimals, and drop those that JSON cannot hold. Counts stay whole."""
    return {
        name: value if isinstance(value, int) else round(float(value), 3)
        for name, value in figures.items()
        if math.isfinite(value)
    }


def not_found(*nouns: str) -> str:
    """Return the sentence that says what was sought and not found."""
    return f"Not found: {', '.join(nouns)}."


def sentences(findings: Iterable[Finding]) -> list[str]:
    """Return the lines for people: the repairs first, and all that was not found on the last."""
    ordered = sorted(findings, key=lambda finding: STATUSES.index(finding.status))
    lines = [finding.text for finding in ordered if not finding.missing]
    nouns = [finding.missing for finding in ordered if finding.missing]
    if nouns:
        lines.append(not_found(*dict.fromkeys(nouns)))
    return list(dict.fromkeys(lines))


def text_by_step(findings: Sequence[Finding]) -> dict[str, str]:
    """Join the sentences of each step's findings."""
    by_step: dict[str, list[Finding]] = {}
    for finding in findings:
        by_step.setdefault(finding.step, []).append(finding)
    return {step: " ".join(sentences(group)) for step, group in by_step.items()}


def clock(time_s: float) -> str:
    """Write a time as minutes and seconds, as in `1:30`."""
    minutes, seconds = divmod(round(time_s), 60)
    return f"{minutes}:{seconds:02}"
