"""Packs the rows of a list of repairs or edits for a record, and unpacks them.

JSON has no NaN and no infinity, so an unknown size and an open end are stored as null.
"""

import math
from collections.abc import Iterable
from typing import Any

from sinemod.model.repairs import Repair

_FIELD_TYPES = {
    "start_s": float,
    "end_s": float,
    "channel": int,
    "kind": str,
    "size_db": float,
    "done": bool,
    "frequency_hz": float,
    "edited": bool,
}
"""The fields of a `Repair` that a record holds, in their order there."""
_MEANING_OF_NULL = {"end_s": math.inf, "size_db": math.nan}


def packed(rows: Iterable[Repair]) -> list[dict[str, Any]]:
    """Turn rows into JSON objects."""
    return [_packed_row(row) for row in rows]


def unpacked(rows: Iterable[dict[str, Any]]) -> tuple[Repair, ...]:
    """Turn JSON objects into rows. A field that is unknown, or is wrongly null, is a KeyError."""
    return tuple(_unpacked_row(row) for row in rows)


def _packed_row(row: Repair) -> dict[str, Any]:
    fields = {name: getattr(row, name) for name in _FIELD_TYPES}
    fields["end_s"] = row.end_s if row.end_s < math.inf else None
    fields["size_db"] = round(row.size_db, 2) if math.isfinite(row.size_db) else None
    return fields


def _unpacked_row(row: dict[str, Any]) -> Repair:
    fields = {}
    for name, value in row.items():
        if value is None:
            value = _MEANING_OF_NULL[name]
        fields[name] = _FIELD_TYPES[name](value)
    return Repair(**fields)
