"""The JSON Schemas of what `--json` prints, and of a run's record."""

from typing import Any

from sinemod.host.recipes.schema import DIALECT, TEXT, object_of
from sinemod.jobs.results import record
from sinemod.model.findings import STATUSES

_NUMBER, _WHOLE, _SWITCH = ({"type": name} for name in ("number", "integer", "boolean"))
_OPEN = {"type": ["number", "null"]}


def _object(required: dict[str, Any], others: Any = True, **optional: Any) -> dict[str, Any]:
    return object_of(required | optional, required, others)


def _array(items: dict[str, Any]) -> dict[str, Any]:
    return {"type": "array", "items": items}


_FINDING = {"kind": TEXT, "status": {"enum": list(STATUSES)}, "text": TEXT, "step": TEXT}
_SAID = {
    "outputs": _object({}, TEXT),
    "findings": _array(_object(_FINDING, _NUMBER, count=_WHOLE, left=_WHOLE, moves=_SWITCH)),
    "warnings": _array(TEXT),
    "concerns": _array(TEXT),
}
_PLACE = {"start_s": _NUMBER, "end_s": _OPEN, "channel": _WHOLE, "kind": TEXT}
_ROWS = _array(
    _object(
        _PLACE | {"size_db": _OPEN, "done": _SWITCH, "frequency_hz": _NUMBER, "edited": _SWITCH},
        False,
    )
)
_RUN = {
    "format": {"const": record.FORMAT},
    "version": {"const": record.VERSION},
    "recipe": _object({}),
}
_RUN |= {"input": _object({"path": TEXT, "sha256": TEXT}), "repairs": _ROWS}

_OUTCOME = {"risk_db": _NUMBER, "error": TEXT, "removed": _array(TEXT), "moved": _object({}, TEXT)}
_EDITS = _object({"rows": _ROWS, "protected": _ROWS})

SCHEMAS = {
    "findings": DIALECT | _array(_object({"input": TEXT} | _SAID, False, **_OUTCOME)),
    "record": DIALECT
    | _object(
        _RUN | _SAID, edits=_EDITS, not_found=_object({}, TEXT), cut_s=_array(_array(_NUMBER))
    ),
}
