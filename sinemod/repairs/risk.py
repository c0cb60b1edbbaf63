"""Judges from the findings how much a result needs a listen."""

import math
from collections.abc import Iterable, Sequence

from sinemod.model.findings import Finding

LISTEN_DB = -13.0
"""The risk from which a file needs a listen: a twentieth of its power was changed for sure."""
_DOUBT_WEIGHT = 10  # a change that is all doubt counts so much more than a sure one
_MOVED_SHARE = 0.01  # stands in for the size of a repair that moves sound, and removes none


def risk_db(findings: Iterable[Finding]) -> float:
    """Return the level of all changes beside the sound, with doubtful ones counting more."""
    risk = 0.0
    for finding in findings:
        share = 10 ** (finding.figures.get("change_db", -math.inf) / 10)
        doubt = finding.figures.get("doubt", 0)
        risk += share + _DOUBT_WEIGHT * doubt * (share or _MOVED_SHARE)
    return 10 * math.log10(risk) if risk else -math.inf


def concerns(findings: Sequence[Finding]) -> list[str]:
    """Say why the repairs call for a listen, if they do."""
    if risk_db(findings) < LISTEN_DB:
        return []
    worst = max(findings, key=lambda finding: risk_db([finding]))
    change_db = worst.figures.get("change_db")
    if change_db is None:
        return [f"{worst.text} That was not certain."]
    level = f"{abs(change_db):.0f} dB {'below' if change_db < 0 else 'above'} the recording"
    return [f"The {worst.kind} repair changed much: what it took or added is {level}."]
