"""The JSON Schema of recipes, for editors."""

from collections.abc import Iterable
from typing import Any

from sinemod.host.plugins.registry import Registry
from sinemod.host.plugins.stage import StageView
from sinemod.host.recipes.outputs import SWITCHES
from sinemod.host.recipes.recipe import PARAM_FIELDS, RUN_KEYS, VERSION
from sinemod.io.inputs import INPUTS

Schema = dict[str, Any]

DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
TEXT = {"type": "string"}
SWITCH = {"type": "boolean"}
_PARAMETER = {"type": "string", "pattern": r"^\$"}


def recipe_schema(registry: Registry) -> Schema:
    properties = {
        "version": {"const": VERSION},
        "title": TEXT,
        "description": TEXT,
        "input": {"enum": list(INPUTS)},
        "params": _by_name(_param()),
        "steps": _by_name(_step(registry)),
        "outputs": _by_name(_output()),
        "audits": {"type": "array", "items": TEXT},
        **{key: {"anyOf": [SWITCH, _PARAMETER]} for key in RUN_KEYS},
    }
    recipe = object_of(properties, ["version", "steps", "outputs"])
    return DIALECT | {"title": "sinemod recipe"} | recipe


def object_of(properties: Schema, required: Iterable[str] = (), others: Any = False) -> Schema:
    """Make the schema of an object. `others` is that of any further properties."""
    return {
        "type": "object",
        "properties": properties,
        "required": list(required),
        "additionalProperties": others,
    }


def _by_name(entry: Schema) -> Schema:
    return {"type": "object", "additionalProperties": entry}


def _param() -> Schema:
    fields = {key: {"type": kind.json} for key, kind in PARAM_FIELDS.items()}
    return object_of({"default": {}} | fields)


def _output() -> Schema:
    properties = {"from": TEXT, "format": {"type": ["string", "array", "null"]}}
    entry = object_of(properties | dict.fromkeys(SWITCHES, SWITCH), ["from"])
    return {"anyOf": [TEXT, entry]}


def _step(registry: Registry) -> Schema:
    """Make the schema of a step, whose keys depend on the stage that it names."""
    by_stage = []
    for name, stage in registry.stages.items():
        condition = {"properties": {"stage": {"const": name}}, "required": ["stage"]}
        by_stage.append({"if": condition, "then": _step_of(stage)})
    return {
        "type": "object",
        "properties": {
            "stage": {"enum": sorted(registry.stages)},
            "recipe": TEXT | {"examples": sorted(registry.recipes)},
        },
        "oneOf": [{"required": ["stage"]}, {"required": ["recipe"]}],
        "allOf": by_stage,
    }


def _step_of(stage: StageView) -> Schema:
    properties: Schema = {
        "stage": {"description": stage.description},
        "repeat": {"anyOf": [{"type": "integer"}, _PARAMETER]},
        "when": TEXT,
    }
    for name, port in stage.ports.items():
        properties[name] = TEXT | {"description": f"A step that gives {port.type.__name__}."}
    for name, option in stage.options.items():
        properties[name] = {"anyOf": [option.schema, _PARAMETER], "description": option.help}
    return object_of(properties, [name for name, port in stage.ports.items() if port.required])
