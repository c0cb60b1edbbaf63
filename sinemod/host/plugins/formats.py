"""How a plugin adds a file format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sinemod.errors import PluginError
from sinemod.io.inputs import INPUTS


@dataclass(frozen=True)
class Writer:
    """Writes values of one type to files with one extension.

    Args:
        type: The type of value; its subclasses count too.
        extension: Without the dot.
        write: Called with the value's pieces in time order, loaded as they are used, and the path
            to write. The host moves the file to its final name afterwards.
        default: Whether the file is written when the recipe names no format.
    """

    type: type
    extension: str
    write: Callable[[Sequence[Any], Path], None]
    default: bool = True


@dataclass(frozen=True)
class Reader:
    """Reads a recipe's input from files with one extension, in place of the built-in readers.

    Args:
        type: `Audio` or `Partials`.
        extension: Without the dot, in any case.
        read: Called with the file's path. It returns the value, or for a long recording yields
            `Audio` piece by piece, each going on where the last one ended.
    """

    type: type
    extension: str
    read: Callable[[Path], Any]

    def __post_init__(self) -> None:
        if self.type not in INPUTS.values():
            raise PluginError(f"a Reader's type is Audio or Partials, not {self.type!r}")
        if self.extension.startswith("."):
            raise PluginError(f"write a Reader's extension '{self.extension}' without the dot")
