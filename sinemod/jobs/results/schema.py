"""The JSON Schemas of what `--json` prints, and of a run's record."""

from typing import Any

from sinemod.host.recipes.schema import DIALECT, SWITCH, TEXT, Schema, object_of
from sinemod.jobs.results import record
from sinemod.model.findings import STATUSES

_NUMBER = {"type": "number"}
_NUMBER_OR_NULL = {"type": ["number", "null"]}
_INTEGER = {"type": "integer"}


def _object(required: Schema, optional: Schema | None = None, others: Any = True) -> Schema:
    """Make the schema of an object.

    `others` is the schema of any further properties: True allows all, and False allows none.
    """
    return object_of(required | (optional or {}), required, others)


def _array(items: Schema) -> Schema:
    return {"type": "array", "items": items}


_TEXT_BY_NAME = _object({}, others=TEXT)

_FINDING = _object(
    required={"kind": TEXT, "status": {"enum": list(STATUSES)}, "text": TEXT, "step": TEXT},
    optional={"count": _INTEGER, "left": _INTEGER, "moves": SWITCH},
    others=_NUMBER,  # the finding's figures
)

_REPAIR = _object(
    required={
        "start_s": _NUMBER,
        "end_s": _NUMBER_OR_NULL,
        "channel": _INTEGER,
        "kind": TEXT,
        "size_db": _NUMBER_OR_NULL,
        "done": SWITCH,
        "frequency_hz": _NUMBER,
        "edited": SWITCH,
    },
    others=False,
)

# A record and the printed outcome of a run both have these.
_RESULT_PROPERTIES = {
    "outputs": _TEXT_BY_NAME,
    "findings": _array(_FINDING),
    "warnings": _array(TEXT),
    "concerns": _array(TEXT),
}

_OUTCOME = _object(
    required={"input": TEXT, **_RESULT_PROPERTIES},
    optional={"risk_db": _NUMBER, "error": TEXT, "removed": _array(TEXT), "moved": _TEXT_BY_NAME},
    others=False,
)

_RECORD = _object(
    required={
        "format": {"const": record.FORMAT},
        "version": {"const": record.VERSION},
        "recipe": _object({}),
        "input": _object({"path": TEXT, "sha256": TEXT}),
        "repairs": _array(_REPAIR),
        **_RESULT_PROPERTIES,
    },
    optional={
        "edits": _object({"rows": _array(_REPAIR), "protected": _array(_REPAIR)}),
        "not_found": _TEXT_BY_NAME,
        "cut_s": _array(_array(_NUMBER)),
    },
)

SCHEMAS = {"findings": DIALECT | _array(_OUTCOME), "record": DIALECT | _RECORD}
