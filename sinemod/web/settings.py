"""Turns the page's choices into the settings of a recipe."""

from collections.abc import Iterable

from sinemod.errors import RecipeError
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.document import setting
from sinemod.host.recipes.graph import Param
from sinemod.jobs.setup import Setup
from sinemod.model.repairs import Repair
from sinemod.web.choices import Box, Choices
from sinemod.web.folders import Folders


def setup_for(recipe: str, choices: Choices, registry: Registry, folders: Folders) -> Setup:
    """Check a recipe with the page's choices.

    Unlike `--set`, the page can set only the parameters that the recipe declares, and can name
    only files in its `folders`.
    """
    params: dict[str, Param] = {}
    if choices.settings or choices.boxes:
        params = Setup.of(recipe, {}, registry).graph.params
    if undeclared := set(choices.settings) - set(params):
        raise RecipeError(f"recipe '{recipe}' has no parameter '{min(undeclared)}'")

    settings = {
        name: folders.confined(setting(name, text)) for name, text in choices.settings.items()
    }
    if choices.marks:
        settings["edits"] = list(map(as_listed, choices.marks))
    if choices.boxes:
        names = box_params(params)
        if not names:
            raise RecipeError(f"recipe '{recipe}' does not edit partials")
        table_path = folders.save_text(_box_table(choices.boxes), "boxes.csv")
        settings |= dict.fromkeys(names, table_path)
    return Setup.of(recipe, settings, registry)


def box_params(params: dict[str, Param]) -> list[str]:
    """Name the parameters by which the edits of partials reach a recipe, as a file."""
    return [name for name, param in params.items() if param.fields.get("mark") == "partials"]


def as_listed(row: Repair) -> Repair:
    """Round a row as the list of repairs has it, so that an export sounds as the page did."""
    return row._replace(
        start_s=round(row.start_s, 5),
        end_s=round(row.end_s, 5),
        size_db=round(row.size_db, 1),
        frequency_hz=float(f"{row.frequency_hz:g}"),
    )


def _box_table(boxes: Iterable[Box]) -> str:
    """Write boxes as CSV, under a header. True and false become 1 and 0."""
    lines = [",".join(Box.model_fields)]
    for box in boxes:
        lines.append(",".join(f"{value:.8g}" for value in box.model_dump().values()))
    return "\n".join(lines) + "\n"
