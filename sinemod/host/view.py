"""A finished run, as a report sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sinemod.model.audio import Audio


@dataclass(frozen=True)
class RunView:
    """It is valid only during the hook that receives it."""

    name: str
    recipe: str
    rate: int
    lengths: dict[str, int]
    """In samples, for `input` and each audio output."""
    read: Callable[[str, int, int], Audio]
    """One of those sounds, from one sample up to another."""
    values: dict[str, Any]
    """Each step's result for the whole recording, such as a pitch or a noise profile."""
    findings: dict[str, str]
    warnings: tuple[str, ...]
    tags: dict[str, str]
