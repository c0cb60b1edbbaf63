"""The one family of errors that sinemod raises on purpose."""

import difflib
from collections.abc import Iterable


class SinemodError(Exception):
    """A problem that the message explains in full, so that no traceback is needed."""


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
        return f"unknown {kind} '{name}'; did you mean '{close[0]}'?"
    return f"unknown {kind} '{name}'; " + (
        f"choose from {', '.join(names)}" if names else "there are none"
    )


def described(error: BaseException) -> str:
    """Word an error for the user. One that is not ours is a fault of the program's, and is named by its type."""
    return str(error) if isinstance(error, SinemodError) else f"{type(error).__name__}: {error}"
