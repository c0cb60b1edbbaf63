"""A finished run, as a report sees it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sinemod.dsp import Array
from sinemod.model.audio import Audio
from sinemod.model.repairs import Repair


@dataclass(frozen=True)
class RunView:
    """A finished run, as a report sees it. It is valid only during the hook that receives it."""

    name: str
    recipe: str
    rate: int
    lengths: dict[str, int]
    """The length of `input` and of each audio output, in samples."""
    read: Callable[[str, int, int], Audio]
    """Reads one of the sounds that `lengths` names, from one sample up to another."""
    values: dict[str, Any]
    """Each step's result for the whole recording, such as a pitch or a noise profile."""
    findings: dict[str, str]
    warnings: tuple[str, ...]
    tags: dict[str, str]
    stretch_s: tuple[float, float] | None = None
    """The part of the input that the sounds are of, if they are not of all of it."""
    position: Callable[[str, Array], Array] | None = None
    """Where times of the input lie in a sound, in samples. None if no step moved or cut any."""
    repairs: tuple[Repair, ...] = ()
    settings: dict[str, str] = field(default_factory=dict)
    tables: tuple[Path, ...] = ()
    """The CSV files that a run wrote, if it is opened from its record and so has no `values`."""
    diagnosis: tuple[dict[str, Any], ...] = ()
    """The findings as `--json` gives them."""
    sentences: tuple[str, ...] = ()
    """The findings as they are printed."""
    sha256: str = ""
    """The checksum of the input's file, if it has one."""
    command: str = ""
    """A shell command that repeats the run with `<stem>.edits.csv`, if the run has a record."""
    live: bool = False
    """Whether `sinemod open` shows it, so that the page can change the run."""
