"""Damaged runs of samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from sinemod import Audio
from sinemod.dsp import Array


@dataclass(frozen=True, eq=False)
class Runs:
    noun: ClassVar[str]
    rows: Array
    """Start, stop and channel of each run, in order of their starts."""
    sought: bool

    @classmethod
    def gathered(cls, blocks: Sequence[Array], *, sought: bool) -> Self:
        rows = np.concatenate(list(blocks))
        return cls(rows[np.argsort(rows[:, 0], kind="stable")], sought)

    def within(self, audio: Audio) -> Array:
        """The rows that begin in this audio, counted from its start."""
        rows = self.rows[slice(*np.searchsorted(self.rows[:, 0], (audio.start, audio.stop)))]
        return np.c_[np.minimum(rows[:, :2], audio.stop) - audio.start, rows[:, 2]]

    def describe(self) -> str:
        start, stop, _ = self.rows.T
        count = int(np.sum(start[1:] > np.maximum.accumulate(stop)[:-1])) + bool(len(start))  # once for all channels
        return f"{count or 'no'} {self.noun}{'s' * (count != 1)}" if self.sought else ""
