"""The record of a run: what went in, what was done, and what came out."""

import hashlib
import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

from sinemod.errors import InputError, RecipeError
from sinemod.host.graph import Graph, Step
from sinemod.host.recipe import VERSION as RECIPE_VERSION
from sinemod.io.text import read_text

FORMAT, VERSION = "sinemod run record", 1
_LIBRARIES = ("sinemod", "numpy", "scipy", "numba", "soundfile", "av")
_SHAPE = {"recipe_name": str} | dict.fromkeys(("input", "recipe", "files", "plugin_files", "writing", "outputs"), dict)

Record = dict[str, Any]


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def resolved_recipe(graph: Graph) -> dict[str, Any]:
    """The graph as one flat recipe, with every option written out."""
    steps = {
        _flat(step.name): {"stage": step.stage.name}
        | {port: _flat(name) for port, name in step.inputs.items()}
        | _options(step)
        for step in graph.steps.values()
    }
    outputs = {
        name: {"from": _flat(out.step), "format": list(out.formats) or None} for name, out in graph.outputs.items()
    }
    return {"version": RECIPE_VERSION, "input": graph.input.__name__.lower(), "steps": steps, "outputs": outputs}


def begin_record(path: Path, graph: Graph, plugins: list[Path], writing: dict[str, Any]) -> Record:
    """The part that is known before the run. Two runs that agree in it do the same work."""
    return {
        "format": FORMAT,
        "version": VERSION,
        "input": {"path": str(path.absolute()), "sha256": checksum(path)},
        "recipe_name": graph.name,
        "recipe": resolved_recipe(graph),
        "files": {str(file.absolute()): checksum(file) for file in graph.files},
        "plugin_files": {file.name: checksum(file) for file in plugins},
        "writing": writing,
    }


def same_work(first: Record, second: Record) -> bool:
    """A report is one more output of the same work."""

    def work(record: Record) -> tuple[Any, ...]:
        given = record["recipe"], record["files"], record["plugin_files"]
        return record["input"]["sha256"], *given, record["writing"] | {"report": False}

    return work(first) == work(second)


def versions(plugins: dict[str, str]) -> dict[str, Any]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}, "plugins": plugins}


def read_record(path: Path) -> Record:
    try:
        record = json.loads(read_text(path, max_bytes=4 << 20))
    except InputError as error:
        raise RecipeError(str(error)) from None
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise RecipeError(f"{path}: not the record of a run")
    if record.get("version") != VERSION:
        raise RecipeError(f"{path}: this sinemod reads records of version {VERSION}, not {record.get('version')}")
    whole = all(isinstance(record.get(key), kind) for key, kind in _SHAPE.items())
    if not whole or not all(isinstance(record["input"].get(key), str) for key in ("path", "sha256")):
        raise RecipeError(f"{path}: the record is damaged")
    return record


def _flat(name: str) -> str:
    return name.replace(".", "--")


def _options(step: Step) -> dict[str, Any]:
    """As they were given; a default of a stage's own type has no written form, and is left to the stage."""
    plain = {name: v for name, v in step.options.items() if v is None or isinstance(v, str | int | float)}
    files = {name: str(v.absolute()) for name, v in step.options.items() if isinstance(v, Path)}
    written = json.loads(json.dumps(step.given | plain | files, default=str))
    return {name: "$" + v if isinstance(v, str) and v.startswith("$") else v for name, v in written.items()}
