"""`sinemod compare`."""

import math
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING

import click

from sinemod.cli import common
from sinemod.errors import RecipeError

if TYPE_CHECKING:
    from sinemod.jobs.setup import Setup

# One of a setting's values, which runs up to a comma that is in no [list] or {mapping}.
_VALUE = r"(?:\[[^]]*]|{[^}]*}|[^,])+"


@click.command("compare")
@click.argument("recipe")
@click.argument("path", metavar="INPUT", type=Path)
@click.option(
    "-o", "--out", default=".", type=Path, metavar="OUT", help="A folder, or an .html file."
)
@click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="NAME=A,B,...",
    help="A setting's values, or its one value.",
)
@common.start_option
@common.end_option
@click.option("--output", metavar="NAME", help="The output to compare. [default: the first sound]")
@common.stream_option
@common.force_option
@common.jobs_option
@common.plugin_option
def command(
    recipe: str,
    path: Path,
    out: Path,
    settings: common.Settings,
    start: float | None,
    end: float | None,
    output: str | None,
    stream: int | None,
    force: bool,
    jobs: int | None,
    plugins: common.Plugins,
) -> None:
    """Write one page that switches between versions of a stretch as they play.

    There is a version for each value, or for each combination if several settings have several.
    """
    from sinemod.cli.outcomes import file_lines
    from sinemod.cli.progress import ProgressBar
    from sinemod.host.running.stretch import stretch_between
    from sinemod.jobs.comparison import MOST_VERSIONS, write_comparison
    from sinemod.jobs.job import Job
    from sinemod.jobs.setup import Setup

    alternatives = list(map(_alternatives, settings))
    count = math.prod(map(len, alternatives))
    if not 2 <= count <= MOST_VERSIONS:
        raise RecipeError(
            f"compare takes 2 to {MOST_VERSIONS} versions, not {count}; "
            "try --set reduction_db=6,12,18"
        )
    with ProgressBar() as bar:
        registry = common.load_registry([*plugins, bar])
        versions: dict[str, Job] = {}
        for combination in product(*alternatives):
            setup = Setup.of(recipe, common.parse_settings(combination), registry)
            name = _version_name(combination, alternatives, setup)
            if name in versions:
                name += f" ({len(versions) + 1})"
            stretch = stretch_between(start, end)
            versions[name] = Job(setup, registry, jobs, force=force, stretch=stretch, stream=stream)
        if out.suffix.lower() == ".html":
            page = out
        else:
            page = out / f"{path.name}.{setup.graph.name}.compare.html"
        cleared = write_comparison(versions, path, page, output)
    click.echo("\n".join(file_lines([page], cleared.removed)))
    for message in cleared.warnings:
        common.warn(f"{path}: {message}")


def _alternatives(setting: str) -> list[str]:
    """Split `a=1,[2,3]` into `a=1` and `a=[2,3]`.

    `protect` is not split, since its commas part stretches of time.
    """
    name, equals, text = setting.partition("=")
    values = re.findall(_VALUE, text)
    if not (equals and values) or name == "protect":
        return [setting]
    return list(dict.fromkeys(f"{name}={value.strip()}" for value in values))


def _version_name(combination: Sequence[str], alternatives: list[list[str]], setup: "Setup") -> str:
    """Name a version by those of its settings that differ between the versions.

    Files are named without their folders, since the page may be handed on.
    """
    pairs = zip(combination, alternatives, strict=True)
    name = " ".join(setting for setting, values in pairs if len(values) > 1)
    for file in (*setup.graph.files, setup.edits.file, setup.edits.folder):
        if file and file.is_absolute():
            name = name.replace(str(file), file.name)
    return name
