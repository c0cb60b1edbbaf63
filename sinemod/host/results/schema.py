"""The JSON Schemas of what `--json` prints, and of a run's record."""

from typing import Any

from sinemod.host.results import record
from sinemod.host.running.findings import STATUSES

_HEAD = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_TEXT, _NUMBER, _WHOLE, _SWITCH = ({"type": name} for name in ("string", "number", "integer", "boolean"))
_OPEN = {"type": ["number", "null"]}


def _object(required: dict[str, Any], others: Any = True, **optional: Any) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": required | optional,
        "required": [*required],
        "additionalProperties": others,
    }


def _array(items: dict[str, Any]) -> dict[str, Any]:
    return {"type": "array", "items": items}


_FINDING = {"kind": _TEXT, "status": {"enum": list(STATUSES)}, "text": _TEXT, "step": _TEXT}
_SAID = {
    "outputs": _object({}, _TEXT),
    "findings": _array(_object(_FINDING, _NUMBER, count=_WHOLE, left=_WHOLE, moves=_SWITCH)),
    "warnings": _array(_TEXT),
    "concerns": _array(_TEXT),
}
_PLACE = {"start_s": _NUMBER, "end_s": _OPEN, "channel": _WHOLE, "kind": _TEXT}
_ROWS = _array(_object(_PLACE | {"size_db": _OPEN, "done": _SWITCH, "frequency_hz": _NUMBER, "edited": _SWITCH}, False))
_RUN = {"format": {"const": record.FORMAT}, "version": {"const": record.VERSION}, "recipe": _object({})}
_RUN |= {"input": _object({"path": _TEXT, "sha256": _TEXT}), "repairs": _ROWS}

SCHEMAS = {
    "findings": _HEAD | _array(_object({"input": _TEXT} | _SAID, False, risk_db=_NUMBER, error=_TEXT)),
    "record": _HEAD | _object(_RUN | _SAID, edits=_object({"rows": _ROWS, "protected": _ROWS})),
}
