"""Finds a recipe file and checks its outline. `checker` checks what it means."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sinemod.errors import InputError, RecipeError, unknown
from sinemod.host.recipes import document
from sinemod.host.recipes.document import Table
from sinemod.io.inputs import INPUTS
from sinemod.io.text import read_text

VERSION = 1
PARAM_FIELDS: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(("help", "label", "mark"), (str, "a text")),
    **dict.fromkeys(("min", "max", "step"), (int | float, "a number")),
    "choices": (list, "a list"),
    "main": (bool, "true or false"),
}
"""What a parameter may have besides its default, for the controls of `sinemod open`."""
_KEYS = (
    "version",
    "title",
    "description",
    "input",
    "params",
    "steps",
    "outputs",
    "audits",
    "aliases",
    "reverse",
)
NAME = r"[^\W\d][\w-]{0,199}"  # an output's name becomes part of a file name, so no dots or slashes


@dataclass(frozen=True)
class Recipe:
    name: str
    path: Path
    text: str
    description: str
    input: type
    params: Table
    steps: Table
    outputs: Table
    audits: list[Any]
    aliases: Table
    """Former names of steps and of their options, each with its present name."""
    top: Table
    """All of it, with the keys that hold for the whole run."""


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
    """Read a recipe's file. One that is `installed` with a plugin is UTF-8, as the plugin's code is."""
    try:
        text = read_text(path, max_bytes=256 * 1024, encoding="utf-8-sig" if installed else None)
    except InputError as error:
        raise RecipeError(str(error)) from None
    top = document.parse(text, str(path))
    if not isinstance(top, Table):
        raise RecipeError(f"{path}:1: a recipe is a mapping with 'version', 'steps' and 'outputs'")
    return _outlined(top, text, path)


def recipe_of(data: Mapping[str, Any], name: str = "recipe") -> Recipe:
    """Read a recipe that was written in Python. Those that it nests by path are found from the working folder."""
    return _outlined(document.from_python(data, name), "", Path(f"{name}.yaml"))


def _outlined(top: Table, text: str, path: Path) -> Recipe:
    version = top.get("version")
    if version is None:
        raise top.error(None, f"a recipe needs the line 'version: {VERSION}'")
    if str(version) not in (f"{VERSION}", f"{VERSION}.0"):
        raise top.error(
            "version", f"this sinemod reads recipes of version {VERSION}, not {version!r}"
        )
    check_keys(top, _KEYS)
    if (given := str(top.get("input", "audio"))) not in INPUTS:
        raise top.error("input", unknown("kind of input", given, INPUTS))
    params, steps, outputs = (_section(top, key) for key in ("params", "steps", "outputs"))
    for key in ("steps", "outputs"):
        if not top.get(key):
            raise top.error(key, f"a recipe needs '{key}'")
    for name, param in params.items():
        if not isinstance(param, Table):
            raise params.error(name, f"write a parameter as {name}: {{default: ..., help: ...}}")
        check_keys(param, ("default", *PARAM_FIELDS))
        for key, (kind, words) in PARAM_FIELDS.items():
            if key in param and key != "help" and not isinstance(param[key], kind):
                raise param.error(key, f"'{key}' must be {words}")
    for name, step in steps.items():
        if name == "input":
            raise steps.error(name, "'input' is the recording; give the step another name")
        if not isinstance(step, Table) or ("stage" in step) == ("recipe" in step):
            raise steps.error(
                name, f"step '{name}' must be a mapping with either 'stage' or 'recipe'"
            )
    description = str(top.get("description") or "").strip()
    aliases = top.get("aliases") or Table("")
    if not isinstance(aliases, Table) or any(
        str(new).partition(".")[0] not in steps for new in aliases.values()
    ):
        raise top.error(
            "aliases",
            "write it as aliases: {a former step or step.option: one that this recipe has}",
        )
    if not isinstance(audits := top.get("audits") or [], list):
        raise top.error("audits", "write it as audits: [a step, ...]")
    return Recipe(
        path.stem,
        path,
        text,
        description,
        INPUTS[given],
        params,
        steps,
        outputs,
        audits,
        aliases,
        top,
    )


def check_keys(table: Table, allowed: Collection[str], kind: str = "key") -> None:
    for key in table:
        if key not in allowed:
            raise table.error(key, unknown(kind, key, allowed))


def _section(top: Table, key: str) -> Table:
    section = top.get(key)
    if section is None:
        return Table("")
    if not isinstance(section, Table):
        raise top.error(key, f"'{key}' must be a mapping from names")
    for name in section:
        if not re.fullmatch(NAME, name):
            raise section.error(
                name,
                f"'{name}' is no name: use letters, digits, '_' and '-', and begin with a letter",
            )
    return section
