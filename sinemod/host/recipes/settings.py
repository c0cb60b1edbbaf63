"""A step's options: where each value came from, and whether the stage takes them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from sinemod.errors import PluginError, RecipeError, SinemodError, unknown
from sinemod.host.plugins.options import REQUIRED
from sinemod.host.plugins.stage import StageView
from sinemod.host.recipes.document import Table


@dataclass(frozen=True)
class Given:
    """A value, and where it comes from."""

    value: Any
    place: str
    """What a message blames for the value, such as `file:line` or `--set name`."""
    setting: str = ""
    """The name under which the user set it, unless it comes from a recipe."""
    param: str = ""
    """The parameter of the outermost recipe that it comes through, if any."""

    def error(self, message: str) -> RecipeError:
        return RecipeError(f"{self.place}: {message}", setting=self.setting)


def shown(value: Any) -> str:
    """Write a value as `--set` takes it."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(shown, value))}]"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return str(value)


def filled_in(value: Any, place: str, params: Mapping[str, Given], index: str = "") -> Given:
    """Fill in each `$parameter` in a value, and `$index` in a step that repeats."""
    if isinstance(value, list):
        return Given([filled_in(item, place, params, index).value for item in value], place)
    if isinstance(value, dict):
        items = {key: filled_in(item, place, params, index).value for key, item in value.items()}
        return Given(items, place)
    if not isinstance(value, str) or not value.startswith("$"):
        return Given(value, place)
    name = value.removeprefix("$")
    if name.startswith("$"):  # `$$` stands for a plain `$`
        return Given(name, place)
    if index and name == "index":
        return Given(int(index), place)
    if name not in params:
        raise RecipeError(f"{place}: {unknown('parameter', name, params)}")
    return params[name]


def checked_options(
    stage: StageView, settings: Mapping[str, Given], wired: Collection[str], table: Table
) -> dict[str, Any]:
    """Return every option of a step as its stage wants it, with the defaults filled in.

    Each is checked alone, and then all together. `wired` names the ports that the step connects.
    """
    options = {name: option.default for name, option in stage.options.items()}
    for name, given in settings.items():
        options[name] = _checked_option(stage, name, given)
    for name, value in options.items():
        if value is REQUIRED:
            raise table.error(None, f"stage '{stage.name}' needs the option '{name}'")
    arguments = options | {port: port in wired for port in stage.ports}
    try:
        stage.check(arguments)
        stage.context_s(arguments)
    except (ValueError, SinemodError) as error:
        # The recipe's own values are known to agree, so the user's are to blame if there are any.
        users = [given for given in settings.values() if given.setting]
        places = ", ".join(given.place for given in users) or table.place()
        setting = users[0].setting if len(users) == 1 else ""
        raise RecipeError(f"{places}: {error}", setting=setting) from None
    except Exception as error:
        subject = f"stage '{stage.name}' of plugin '{stage.plugin}'"
        raise PluginError(f"{subject} failed: {error!r}") from error
    return options


def _checked_option(stage: StageView, name: str, given: Given) -> Any:
    if name not in stage.options:
        raise given.error(unknown(f"option of {stage.name}", name, stage.options))
    try:
        return stage.options[name].check(given.value)
    except (ValueError, SinemodError) as error:
        # The place of a user's setting names it already. A recipe's line may hold several options.
        raise given.error(str(error) if given.setting else f"{name}: {error}") from None
