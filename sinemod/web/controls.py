"""The page's controls, from a recipe's parameters and the options that those feed."""

from typing import Any

from sinemod.host.recipes.graph import Graph
from sinemod.host.recipes.settings import shown


def controls_of(graph: Graph) -> list[dict[str, Any]]:
    """Describe each as a `switch`, `choice`, `slider`, `number` or `text`, with values as `--set` takes them."""
    any_main = any("main" in param.fields for param in graph.params.values())
    controls = []
    for place, (name, param) in enumerate(graph.params.items()):
        fields = param.fields
        default = param.fields.get("default")
        control = {
            "name": name,
            "label": str(fields.get("label") or name.replace("_", " ").capitalize()),
            "help": str(fields.get("help") or (param.option.help if param.option else "")),
            "default": "" if default is None else shown(default),
            "main": bool(fields.get("main")) if any_main else place < 3,
            "mark": str(fields.get("mark") or ""),
        }
        controls.append(control | _kind(fields, param.option.schema if param.option else {}))
    return controls


def _kind(fields: dict[str, Any], schema: dict[str, Any]) -> dict[str, Any]:
    default = fields.get("default")
    forms = [form for form in schema.get("anyOf", [schema]) if form.get("type") != "null"]
    if "choices" in fields:
        return {
            "type": "choice",
            "choices": ["" if value is None else shown(value) for value in fields["choices"]],
        }
    if isinstance(default, bool) and len(forms) <= 1:
        return {"type": "switch"}
    named = [form.get("enum") or ([form["const"]] if "const" in form else []) for form in forms]
    values = [
        [True, False] if form.get("type") == "boolean" else some
        for form, some in zip(forms, named, strict=True)
    ]
    if values and all(values):
        return {"type": "choice", "choices": [shown(value) for some in values for value in some]}
    is_number = isinstance(default, int | float)
    number = forms[0] if len(forms) == 1 and forms[0].get("type") in ("number", "integer") else {}
    if not (number or (is_number and not forms) or (is_number and "min" in fields)):
        return {"type": "text"}
    low = fields.get("min", number.get("minimum"))
    high = fields.get("max", number.get("maximum"))
    step = fields.get("step", 1 if number.get("type") == "integer" else "any")
    slides = is_number and low is not None and high is not None
    return {"type": "slider" if slides else "number", "min": low, "max": high, "step": step}
