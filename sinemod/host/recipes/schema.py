"""The JSON Schema of recipes, for editors."""

from collections.abc import Iterable
from typing import Any

from sinemod.host.plugins.registry import Registry
from sinemod.host.plugins.stage import StageView
from sinemod.host.recipes.recipe import PARAM_FIELDS, VERSION
from sinemod.io.inputs import INPUTS

DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
TEXT = {"type": "string"}
_TYPES = {"a text": "string", "a number": "number", "a list": "array", "true or false": "boolean"}
_PARAMETER = {"type": "string", "pattern": r"^\$"}


def recipe_schema(registry: Registry) -> dict[str, Any]:
    by_stage = [
        {
            "if": {"properties": {"stage": {"const": name}}, "required": ["stage"]},
            "then": _step(stage),
        }
        for name, stage in registry.stages.items()
    ]
    named_by = {
        "stage": {"enum": sorted(registry.stages)},
        "recipe": TEXT | {"examples": sorted(registry.recipes)},
    }
    either = [{"required": [key]} for key in named_by]
    step = {"type": "object", "properties": named_by, "oneOf": either, "allOf": by_stage}
    param = object_of(
        {"default": {}} | {key: {"type": _TYPES[words]} for key, (_, words) in PARAM_FIELDS.items()}
    )
    formats = {"type": ["string", "array", "null"]}
    output = object_of(
        {"from": TEXT, "format": formats, "listening": {"type": "boolean"}}, ["from"]
    )
    sections = {"params": param, "steps": step, "outputs": {"anyOf": [TEXT, output]}}
    properties = {
        "version": {"const": VERSION},
        "description": TEXT,
        "input": {"enum": list(INPUTS)},
        "title": TEXT,
    }
    properties["audits"] = {"type": "array", "items": TEXT}
    properties["aliases"] = {"type": "object", "additionalProperties": TEXT}
    properties["reverse"] = {"anyOf": [{"type": "boolean"}, _PARAMETER]}
    named = {
        name: {"type": "object", "additionalProperties": entry} for name, entry in sections.items()
    }
    return (
        DIALECT
        | {"title": "sinemod recipe"}
        | object_of({**properties, **named}, ["version", "steps", "outputs"])
    )


def _step(stage: StageView) -> dict[str, Any]:
    repeat = {"anyOf": [{"type": "integer"}, _PARAMETER]}
    properties: dict[str, Any] = {
        "stage": {"description": stage.description},
        "repeat": repeat,
        "when": TEXT,
    }
    for name, port in stage.ports.items():
        properties[name] = TEXT | {"description": f"A step that gives {port.type.__name__}."}
    for name, option in stage.options.items():
        properties[name] = {"anyOf": [option.schema, _PARAMETER], "description": option.help}
    return object_of(properties, [name for name, port in stage.ports.items() if port.required])


def object_of(
    properties: dict[str, Any], required: Iterable[str] = (), others: Any = False
) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": properties,
        "required": list(required),
        "additionalProperties": others,
    }
