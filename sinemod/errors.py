"""The one family of errors that sinemod raises on purpose."""

import difflib
from collections.abc import Iterable


class SinemodError(Exception):
    """A problem that the message explains in full, so that no traceback is needed.

    Its `setting` names what the user can change to put it right, if one setting is at fault: a
    recipe's parameter, a `step.option`, or an argument of `run` such as `force`.
    """

    def __init__(self, *args: object, setting: str = "") -> None:
        super().__init__(*args)
        self.setting = setting


class RecipeError(SinemodError):
    """A recipe, a setting or the way a run was asked for is wrong. No audio has been processed."""


class InputError(SinemodError):
    """An input cannot be read, or does not suit the recipe."""


class OutputError(SinemodError):
    """An output cannot be written."""


class PluginError(SinemodError):
    """A plugin is declared wrongly, or one of its stages failed."""


class SinemodWarning(UserWarning):
    """Something that the user should know, though the run goes on."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Word the message for a wrong name, with the nearest right one or else all of them."""
    names = sorted(known)
    if close := difflib.get_close_matches(str(name), names, n=1):
        advice = f"did you mean '{close[0]}'?"
    elif names:
        advice = f"choose from {', '.join(names)}"
    else:
        advice = "there are none"
    return f"unknown {kind} '{name}'; {advice}"


def described(error: BaseException) -> str:
    """Word an error for the user. An unexpected one, which is a bug, is also named by its type."""
    if isinstance(error, SinemodError):
        return str(error)
    return f"{type(error).__name__}: {error}"
