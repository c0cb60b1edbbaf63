"""A step's options: where each value came from, and whether the stage takes them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from sinemod.errors import PluginError, RecipeError, SinemodError, unknown
from sinemod.host.plugins.options import REQUIRED
from sinemod.host.plugins.stage import StageView
from sinemod.host.recipes.document import Table
from sinemod.model.repairs import Edits


@dataclass(frozen=True)
class Given:
    """A value, and the place to blame for it."""

    value: Any
    place: str
    param: str = ""
    """The parameter of the outermost recipe that it comes from, if any."""


def filled_in(value: Any, place: str, params: Mapping[str, Given], index: str = "") -> Given:
    """Fill in each `$parameter` in a value."""
    if isinstance(value, list):
        return Given([filled_in(item, place, params, index).value for item in value], place)
    if isinstance(value, dict):
        return Given(
            {key: filled_in(item, place, params, index).value for key, item in value.items()}, place
        )
    if not isinstance(value, str) or not value.startswith("$"):
        return Given(value, place)
    if value.startswith("$$"):
        return Given(value[1:], place)
    if index and value == "$index":
        return Given(int(index), place)
    if value[1:] not in params:
        raise RecipeError(f"{place}: {unknown('parameter', value[1:], params)}")
    return params[value[1:]]


def checked_options(
    stage: StageView, settings: Mapping[str, Given], wired: Collection[str], table: Table
) -> dict[str, Any]:
    """Return every option of a step as its stage wants it. Each is checked alone, and then all together."""
    options = {name: option.default for name, option in stage.options.items()}
    for name, given in settings.items():
        if name not in stage.options:
            raise RecipeError(
                f"{given.place}: {unknown(f'option of {stage.name}', name, stage.options)}"
            )
        try:
            options[name] = stage.options[name].check(given.value)
        except (ValueError, SinemodError) as error:
            subject = "" if given.place.endswith(name) else f"{name}: "
            raise RecipeError(f"{given.place}: {subject}{error}") from None
    for name, value in options.items():
        if value is REQUIRED:
            raise table.error(None, f"stage '{stage.name}' needs the option '{name}'")
    try:
        arguments = options | {port: port in wired for port in stage.ports}
        stage.check(arguments)
        stage.context_s(arguments, Edits())
    except (ValueError, SinemodError) as error:
        places = [
            given.place for given in settings.values() if given.place.startswith("--set")
        ] or [table.place()]
        raise RecipeError(f"{', '.join(places)}: {error}") from None
    except Exception as error:
        raise PluginError(
            f"stage '{stage.name}' of plugin '{stage.plugin}' failed: {error!r}"
        ) from error
    return options
