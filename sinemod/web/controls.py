"""The page's controls, from a recipe's parameters and the options that those feed."""

from typing import Any

from sinemod.host.recipes.graph import Graph
from sinemod.host.recipes.settings import shown

_MAIN_BY_DEFAULT = 3  # the first parameters are the main ones, unless the recipe says which are

_Schema = dict[str, Any]
"""The JSON Schema of an option."""


def controls_of(graph: Graph) -> list[dict[str, Any]]:
    """Describe a control for each of a recipe's parameters.

    Its `type` is `switch`, `choice`, `slider`, `number` or `text`. Its default and its choices are
    written as `--set` takes them.
    """
    declares_main = any("main" in param.fields for param in graph.params.values())
    controls = []
    for index, (name, param) in enumerate(graph.params.items()):
        fields = param.fields
        option_help = param.option.help if param.option else ""
        schema = param.option.schema if param.option else {}
        control = {
            "name": name,
            "label": str(fields.get("label") or name.replace("_", " ").capitalize()),
            "help": str(fields.get("help") or option_help),
            "default": _as_text(fields.get("default")),
            "main": bool(fields.get("main")) if declares_main else index < _MAIN_BY_DEFAULT,
            "mark": str(fields.get("mark") or ""),
        }
        controls.append(control | _widget(fields, schema))
    return controls


def _widget(fields: dict[str, Any], schema: _Schema) -> dict[str, Any]:
    """Choose the type of a control, and its choices or limits.

    The `fields` that the recipe declares for the parameter go before the `schema` of its option.
    """
    if "choices" in fields:
        return {"type": "choice", "choices": list(map(_as_text, fields["choices"]))}

    # The forms that a value may take: several, if the option's type is a union.
    forms = [form for form in schema.get("anyOf", [schema]) if form.get("type") != "null"]
    if isinstance(fields.get("default"), bool) and len(forms) <= 1:
        return {"type": "switch"}
    if forms and all(map(_listed_values, forms)):
        choices: list[str] = []
        for form in forms:
            choices.extend(map(shown, _listed_values(form)))
        return {"type": "choice", "choices": choices}
    return _number_widget(fields, forms) or {"type": "text"}


def _listed_values(form: _Schema) -> list[Any]:
    """List every value that a schema allows, or none if they cannot be listed."""
    if form.get("type") == "boolean":
        return [True, False]
    if form.get("enum"):
        return form["enum"]
    if "const" in form:
        return [form["const"]]
    return []


def _number_widget(fields: dict[str, Any], forms: list[_Schema]) -> dict[str, Any] | None:
    """Describe a slider, or a field for a number. Return None if the parameter is no number."""
    default_is_number = isinstance(fields.get("default"), int | float)
    if len(forms) == 1 and forms[0].get("type") in ("number", "integer"):
        schema = forms[0]
    elif default_is_number and (not any(forms) or "min" in fields):
        schema = {}
    else:
        return None
    low = fields.get("min", schema.get("minimum"))
    high = fields.get("max", schema.get("maximum"))
    step = fields.get("step", 1 if schema.get("type") == "integer" else "any")
    is_slider = default_is_number and low is not None and high is not None
    return {"type": "slider" if is_slider else "number", "min": low, "max": high, "step": step}


def _as_text(value: object) -> str:
    return "" if value is None else shown(value)
