"""Finds a recipe file and checks its outline. `compiler` works out what it means."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from sinemod.errors import InputError, RecipeError, unknown
from sinemod.host.recipes import document
from sinemod.host.recipes.document import Table
from sinemod.io.inputs import INPUTS
from sinemod.io.text import read_text

VERSION = 1
RUN_KEYS = ("reverse",)
"""The keys at the top of a recipe that set something for the whole run, as `--set` does."""
_KEYS = ("version", "title", "description", "input", "params", "steps", "outputs", "audits")
# An output's name becomes part of a file's name, so it has no dots or slashes.
_NAME = r"[^\W\d][\w-]{0,199}"
_MOST_BYTES = 256 * 1024


class FieldType(NamedTuple):
    python: Any
    json: str
    words: str


_TEXT = FieldType(str, "string", "a text")
_NUMBER = FieldType(int | float, "number", "a number")
PARAM_FIELDS = {
    "help": _TEXT._replace(python=object),  # an unquoted help may happen to read as a number
    "label": _TEXT,
    "mark": _TEXT,
    "min": _NUMBER,
    "max": _NUMBER,
    "step": _NUMBER,
    "choices": FieldType(list, "array", "a list"),
    "main": FieldType(bool, "boolean", "true or false"),
}
"""What a parameter may have besides its default, for the controls of `sinemod open`."""


@dataclass(frozen=True)
class Recipe:
    """A recipe as it was written."""

    name: str
    path: Path
    text: str
    description: str
    input: type
    params: Table
    steps: Table
    outputs: Table
    audits: list[Any]
    top: Table
    """The whole document."""

    @property
    def input_port(self) -> str:
        """The key by which a step that nests this recipe wires its input."""
        return self.input.__name__.lower()


def find_recipe(name: str, known: Mapping[str, Path], folder: Path = Path()) -> Path:
    """Find the file of a registered recipe, or follow a path from `folder`."""
    if name in known:
        return known[name]
    if (folder / name).is_file():
        return folder / name
    if Path(name).suffix or len(Path(name).parts) > 1:
        raise RecipeError(f"recipe file '{folder / name}' does not exist")
    raise RecipeError(unknown("recipe", name, known))


def load_recipe(path: Path, *, installed: bool = False) -> Recipe:
    """Read a recipe's file. One that is `installed` with a plugin is UTF-8, as Python code is."""
    try:
        text = read_text(path, max_bytes=_MOST_BYTES, encoding="utf-8-sig" if installed else None)
    except InputError as error:
        raise RecipeError(str(error)) from None
    top = document.parse(text, str(path))
    if not isinstance(top, Table):
        raise RecipeError(f"{path}:1: a recipe is a mapping with 'version', 'steps' and 'outputs'")
    return _outlined(top, text, path)


def recipe_of(data: Mapping[str, Any], name: str = "recipe") -> Recipe:
    """Read a recipe that was written in Python. Its paths lead from the working folder."""
    return _outlined(document.from_python(data, name), "", Path(f"{name}.yaml"))


def check_keys(table: Table, allowed: Collection[str], kind: str = "key") -> None:
    for key in table:
        if key not in allowed:
            raise table.error(key, unknown(kind, key, allowed))


def _outlined(top: Table, text: str, path: Path) -> Recipe:
    """Check that a document has a recipe's sections, each in the right form."""
    _check_version(top)
    # Stored copies of built-in recipes may list former names of steps, which nothing needs.
    top.pop("aliases", None)
    check_keys(top, (*_KEYS, *RUN_KEYS))
    input_name = str(top.get("input", "audio"))
    if input_name not in INPUTS:
        raise top.error("input", unknown("kind of input", input_name, INPUTS))
    recipe = Recipe(
        name=path.stem,
        path=path,
        text=text,
        description=str(top.get("description") or "").strip(),
        input=INPUTS[input_name],
        params=_section(top, "params"),
        steps=_section(top, "steps"),
        outputs=_section(top, "outputs"),
        audits=top.get("audits") or [],
        top=top,
    )
    for key in ("steps", "outputs"):
        if not top.get(key):
            raise top.error(key, f"a recipe needs '{key}'")
    _check_params(recipe.params)
    check_steps(recipe.steps)
    if not isinstance(recipe.audits, list):
        raise top.error("audits", "write it as audits: [a step, ...]")
    return recipe


def _check_version(top: Table) -> None:
    version = top.get("version")
    if version is None:
        raise top.error(None, f"a recipe needs the line 'version: {VERSION}'")
    if str(version) not in (f"{VERSION}", f"{VERSION}.0"):
        message = f"this sinemod reads recipes of version {VERSION}, not {version!r}"
        raise top.error("version", message)


def _section(top: Table, key: str) -> Table:
    """Return a section that maps names to parameters, steps or outputs."""
    section = top.get(key)
    if section is None:
        return Table("")
    if not isinstance(section, Table):
        raise top.error(key, f"'{key}' must be a mapping from names")
    for name in section:
        if not re.fullmatch(_NAME, name):
            rule = "use letters, digits, '_' and '-', and begin with a letter"
            raise section.error(name, f"'{name}' is no name: {rule}")
    return section


def _check_params(params: Table) -> None:
    for name, param in params.items():
        if not isinstance(param, Table):
            raise params.error(name, f"write a parameter as {name}: {{default: ..., help: ...}}")
        check_keys(param, ("default", *PARAM_FIELDS))
        for key, kind in PARAM_FIELDS.items():
            if key in param and not isinstance(param[key], kind.python):
                raise param.error(key, f"'{key}' must be {kind.words}")


def check_steps(steps: Table) -> None:
    for name, step in steps.items():
        if name == "input":
            raise steps.error(name, "'input' is the recording; give the step another name")
        if not isinstance(step, Table) or ("stage" in step) == ("recipe" in step):
            message = f"step '{name}' must be a mapping with either 'stage' or 'recipe'"
            raise steps.error(name, message)
