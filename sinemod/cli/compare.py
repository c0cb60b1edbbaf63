"""`sinemod compare`."""

import math
import re
from itertools import product
from pathlib import Path

import click

from sinemod.cli import common
from sinemod.errors import RecipeError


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
    from sinemod.cli.outcomes import written
    from sinemod.cli.progress import ProgressBar
    from sinemod.host.running.stretch import stretch_between
    from sinemod.jobs.comparison import MOST_VERSIONS, write_comparison
    from sinemod.jobs.job import Job
    from sinemod.jobs.setup import Setup

    choices = list(map(_choices, settings))
    if not 2 <= (count := math.prod(map(len, choices))) <= MOST_VERSIONS:
        raise RecipeError(
            f"compare takes 2 to {MOST_VERSIONS} versions, not {count}; "
            "try --set reduction_db=6,12,18"
        )
    with ProgressBar() as bar:
        registry = common.load_registry([*plugins, bar])
        versions: dict[str, Job] = {}
        for chosen in product(*choices):
            name = " ".join(
                one for one, values in zip(chosen, choices, strict=True) if len(values) > 1
            )
            setup = Setup.of(recipe, common.parse_settings(chosen), registry)
            graph = setup.graph
            for file in filter(
                Path.is_absolute,
                [*graph.files, *filter(None, [setup.edits.file, setup.edits.folder])],
            ):
                name = name.replace(str(file), file.name)  # the page may be handed on
            name += f" ({len(versions) + 1})" if name in versions else ""
            versions[name] = Job(
                setup,
                registry,
                jobs,
                force=force,
                stretch=stretch_between(start, end),
                stream=stream,
            )
        page = (
            out if out.suffix.lower() == ".html" else out / f"{path.name}.{graph.name}.compare.html"
        )
        cleared = write_comparison(versions, path, page, output)
    click.echo("\n".join(written([page], cleared.removed)))
    for message in cleared.warnings:
        common.warn(f"{path}: {message}")


def _choices(setting: str) -> list[str]:
    """Split `a=1,[2,3]` into `a=1` and `a=[2,3]`. The commas of `protect` part stretches, not versions."""
    name, equals, text = setting.partition("=")
    values = re.findall(r"(?:\[[^]]*]|{[^}]*}|[^,])+", text)
    if not (equals and values) or name == "protect":
        return [setting]
    return list(dict.fromkeys(f"{name}={value.strip()}" for value in values))
