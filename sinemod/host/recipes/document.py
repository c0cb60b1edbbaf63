"""Reads YAML as plain data that remembers its lines.

Scalars follow YAML 1.2, where `1e-3` is a number and `1:30` and `no` are text. Only decimal numbers
are read, so `0x10` and `.inf` are text too. Nothing is ever constructed from a tag.
"""

import re
from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import yaml

from sinemod.errors import RecipeError

MAX_VALUES = 20_000
MAX_DEPTH = 32
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_PLAIN_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "seq", "map")}


class Table(dict[str, Any]):
    """A mapping that knows where it and its keys stand."""

    def __init__(self, place: str) -> None:
        super().__init__()
        self._place = place
        self._places: dict[str, str] = {}

    def place(self, key: str | None = None) -> str:
        """Say where a key or the mapping itself stands, such as `file:line`."""
        return self._places.get(key or "", self._place)

    def error(self, key: str | None, message: str) -> RecipeError:
        return RecipeError(f"{self.place(key)}: {message}")

    def put(self, key: str, value: Any, place: str) -> None:
        self[key] = value
        self._places[key] = place

    def copy(self) -> "Table":
        table = Table(self._place)
        for key, value in self.items():
            table.put(key, value, self.place(key))
        return table


def from_python(value: Any, place: str, depth: int = 0) -> Any:
    """Make mappings and sequences into what `parse` would give.

    Their places are paths, as in `recipe.steps.peaks`.
    """
    if depth > MAX_DEPTH:
        raise RecipeError(f"{place}: nested more than {MAX_DEPTH} deep")
    if isinstance(value, list | tuple):
        return [from_python(item, place, depth + 1) for item in value]
    if not isinstance(value, Mapping):
        return value
    table = Table(place)
    for key, item in value.items():
        key_place = f"{place}.{key}"
        table.put(str(key), from_python(item, key_place, depth + 1), key_place)
    return table


def parse(text: str, origin: str) -> Any:
    """Read the data in a YAML text. `origin` names the text in messages."""
    try:
        node = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        raise RecipeError(f"{origin}:{line}: not valid YAML: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise RecipeError(f"{origin}: not valid YAML: {str(error).splitlines()[0]}") from None
    except RecursionError:
        raise RecipeError(f"{origin}: nested more than {MAX_DEPTH} deep") from None
    return None if node is None else _converted(node, origin, 0, count(1))


def setting(name: str, text: str) -> Any:
    """Read a value of `--set` as a recipe would. Only [lists] and {mappings} go through YAML."""
    if text[:1] + text[-1:] in ("[]", "{}"):
        return parse(text, f"--set {name}")
    return scalar(text)


def scalar(text: str) -> Any:
    """Read an unquoted scalar."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"[-+]?\d{1,18}", text):  # longer ones would not fit 64 bits
        return int(text)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        return float(text)
    return text


def _converted(node: yaml.Node, origin: str, depth: int, counter: Iterator[int]) -> Any:
    """Make plain data of a node. `counter` counts the values, which YAML's aliases can multiply."""
    place = f"{origin}:{node.start_mark.line + 1}"
    if next(counter) > MAX_VALUES:
        raise RecipeError(f"{place}: more than {MAX_VALUES} values, with aliases expanded")
    if depth > MAX_DEPTH:
        raise RecipeError(f"{place}: nested more than {MAX_DEPTH} deep")
    if node.tag not in _PLAIN_TAGS:
        raise RecipeError(
            f"{place}: tags such as '{node.tag}' are not allowed: a recipe is plain data"
        )
    if isinstance(node, yaml.ScalarNode):
        return node.value if node.style else scalar(node.value)
    if isinstance(node, yaml.SequenceNode):
        return [_converted(item, origin, depth + 1, counter) for item in node.value]
    table = Table(place)
    for key, value in node.value:
        key_place = f"{origin}:{key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise RecipeError(f"{key_place}: a key must be a plain name")
        if key.value in table:
            line = table.place(key.value).rpartition(":")[2]
            raise RecipeError(
                f"{key_place}: duplicate key '{key.value}', first given on line {line}"
            )
        table.put(key.value, _converted(value, origin, depth + 1, counter), key_place)
    return table
