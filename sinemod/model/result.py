"""What a run gives back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sinemod.model.findings import Finding, text_by_step
from sinemod.model.repairs import Repair


@dataclass(frozen=True, eq=False, repr=False)
class Result(Mapping[str, Any]):
    """The recipe's outputs by name, and then the values of any steps that were kept.

    Audio is an array shaped like the input. When the outputs were written to files, each is its
    file's path instead. A kept step that has an output's name takes its place.
    """

    _outputs: dict[str, Any]
    sample_rate: int
    finding_list: tuple[Finding, ...] = ()
    """The findings, from which `findings` and `diagnosis` are made."""
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    """The files written by this run: none, if an earlier one had done the same work."""
    repairs: tuple[Repair, ...] = ()
    """What was repaired, and what was suspected or rejected, in the input's time."""
    concerns: tuple[str, ...] = ()
    """The findings and warnings that call for a listen."""
    removed: tuple[Path, ...] = ()
    """The earlier files that `force` destroyed, with those that a new one has replaced."""
    moved: dict[Path, Path] = field(default_factory=dict)
    """Where each file is kept that was in the way, and was not sinemod's to destroy."""

    @property
    def findings(self) -> dict[str, str]:
        """What each step found out about the recording, in sentences."""
        return text_by_step(self.finding_list)

    @property
    def diagnosis(self) -> tuple[dict[str, Any], ...]:
        """The findings as `--json` gives them: `kind`, `status`, `text`, `step` and numbers."""
        return tuple(finding.as_json() for finding in self.finding_list)

    def __getitem__(self, name: str) -> Any:
        return self._outputs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._outputs)

    def __len__(self) -> int:
        return len(self._outputs)

    def __repr__(self) -> str:
        return f"Result(outputs={list(self)}, findings={self.findings})"
