"""A stage's options: their checking, and how they are shown."""

import inspect
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pydantic import ConfigDict, TypeAdapter, ValidationError

from sinemod.errors import unknown

REQUIRED: Any = inspect.Parameter.empty
_CONFIG = ConfigDict(allow_inf_nan=False, extra="forbid", arbitrary_types_allowed=True)
_LIMITS = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}


@dataclass(frozen=True)
class Option:
    """A keyword-only parameter of a stage."""

    name: str
    annotation: Any
    default: Any
    help: str

    @cached_property
    def _adapter(self) -> TypeAdapter[tuple[Any]]:
        # Wrapped in a tuple, because pydantic refuses a config for a bare dataclass.
        return TypeAdapter(tuple[self.annotation], config=_CONFIG)  # type: ignore[name-defined]

    @cached_property
    def schema(self) -> dict[str, Any]:
        """The JSON Schema of the option's values, without references."""
        whole = self._adapter.json_schema()
        return _inlined(whole["prefixItems"][0], whole.get("$defs", {}))

    def check(self, value: Any) -> Any:
        """Return the value as the stage wants it, or raise a ValueError that says why not."""
        try:
            (checked,) = self._adapter.validate_python((value,))
        except ValidationError as error:
            raise ValueError(self._explain(value, error)) from None
        if isinstance(value, bool) and type(checked) in (int, float):
            raise ValueError(f"expected {self.summary}, not {str(value).lower()}")
        return checked

    @property
    def summary(self) -> str:
        """The allowed values in a few words, such as `number >= 0`."""
        return _summary(self.schema)

    @property
    def shown_default(self) -> str:
        """The default as a recipe would give it."""
        if self.default is REQUIRED:
            return "required"
        if self.default is None or self.default == ():
            return "none"
        return f"{self.default:g}" if isinstance(self.default, float) else str(self.default).lower()

    def _explain(self, value: Any, error: ValidationError) -> str:
        """Put pydantic's first complaint into a user's words."""
        first = error.errors()[0]
        if first["type"] == "value_error":
            return str(first["ctx"]["error"])
        if first["type"] == "path_not_file":
            return f"'{value}' is no file"
        fields = [part for part in first["loc"][1:] if isinstance(part, str)]
        if fields and isinstance(value, list | dict):
            return f"{fields[-1]}: {first['msg'].lower()}"
        if "enum" in self.schema:
            return unknown("value", value, map(str, self.schema["enum"]))
        return f"expected {self.summary}, not {value!r}"


def documented_arguments(docstring: str) -> dict[str, str]:
    """Return the entries of a docstring's `Args:` section."""
    section = re.search(r"^Args:\n((?: .*\n?)*)", docstring, re.MULTILINE)
    if not section:
        return {}
    # An entry is indented by four spaces, and its further lines by more.
    entries = re.findall(r"^ {4}(\w+): (.*(?:\n {5,}.*)*)", section[1], re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}


def _inlined(schema: Any, definitions: dict[str, Any]) -> Any:
    """Replace each reference in a JSON Schema with the definition that it points to."""
    if isinstance(schema, list):
        return [_inlined(item, definitions) for item in schema]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        return _inlined(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    return {key: _inlined(item, definitions) for key, item in schema.items()}


def _summary(schema: dict[str, Any]) -> str:
    """Put a JSON Schema into a few words."""
    if "anyOf" in schema:
        choices = [choice for choice in schema["anyOf"] if choice.get("type") != "null"]
        return " or ".join(map(_summary, choices))
    if "enum" in schema:
        return ", ".join(map(str, schema["enum"]))
    if "const" in schema:
        return str(schema["const"])
    words = {"string": "text", "array": "list", "object": "mapping", "boolean": "true or false"}
    kind = schema.get("type", "any value")
    limits = [f"{sign} {schema[key]:g}" for key, sign in _LIMITS.items() if key in schema]
    return f"{words.get(kind, kind)} {' and '.join(limits)}".strip()
