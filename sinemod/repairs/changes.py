"""Measures what each repair has changed, so that a run claims no more than it did."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from sinemod.dsp import TINY, Array
from sinemod.model.audio import Audio
from sinemod.model.repairs import Repair

# In a row that the user marked, the change is also measured in cells of this length, to tell
# whether it is spread over the row.
_CELL_S = 0.1
_MOSTLY = 0.7  # of such a row's cells, which must hold the change for it to count as spread


class Changes:
    """The energy of the changes in one run's rows. Several threads may measure at once."""

    def __init__(self) -> None:
        self._sound: dict[tuple[str, int], float] = {}
        """The energy of the sound before a step, by the step and the segment's first sample."""
        self._change: dict[tuple[str, int], dict[Repair, float]] = {}
        """The energy of the change in each row, likewise by step and segment."""
        self._cells: dict[Repair, dict[int, Array]] = defaultdict(dict)
        """The energy of the change in each cell of a marked row, by the segment's first sample."""

    def measure(
        self, step: str, before: Audio, after: Audio, places: Iterable[tuple[Repair, Repair]]
    ) -> None:
        """Note what a step has changed in one segment.

        `places` are pairs: where on the step's timeline to look, and the row that gets the credit.
        """
        energies: dict[Repair, float] = defaultdict(float)
        for place, row in places:
            change = _change_in(place, before, after)
            energies[row] += _energy(change)
            if row.fault.marked and len(change):
                starts = np.arange(0, len(change), round(_CELL_S * before.rate))
                power = np.square(change, dtype=float).sum(axis=1)
                self._cells[row][before.start] = np.add.reduceat(power, starts)
        self._sound[step, before.start] = _energy(before.samples)
        self._change[step, before.start] = energies

    def assume(self, step: str, rows: Iterable[Repair]) -> None:
        """Count rows as changed by a step that moves sound, where samples cannot be compared."""
        self._sound[step, 0] = 1.0
        self._change[step, 0] = dict.fromkeys(rows, TINY)

    def shares(self) -> dict[Repair, float]:
        """Return the energy of each row's change as a share of the sound's, or else 0."""
        # In a fixed order, so that the sums do not depend on which thread was first.
        segments = sorted(self._sound)
        totals: dict[str, float] = defaultdict(float)
        for step, start in segments:
            totals[step] += self._sound[step, start]
        shares: dict[Repair, float] = defaultdict(float)
        for step, start in segments:
            for row, energy in self._change[step, start].items():
                shares[row] += energy / (totals[step] + TINY)
        return shares

    def is_patchy(self, row: Repair) -> bool:
        """Tell whether the change in a row that the user marked lies in only some of it."""
        cells = np.concatenate([np.zeros(0), *self._cells.get(row, {}).values()])
        # The square of the sum, over the sum of the squares, is how many cells hold the change.
        # The cell at either end may be cut short, and so is not required.
        required = _MOSTLY * (len(cells) - 2)
        return bool(cells.sum() ** 2 < required * np.square(cells).sum())


def _change_in(place: Repair, before: Audio, after: Audio) -> Array:
    """Return the difference of two sounds in a row's channels and samples, at least one."""
    start = round(place.start_s * before.rate)
    stop = max(round(place.end_s * before.rate), start + 1)
    samples = slice(max(start - before.start, 0), max(stop - before.start, 0))
    columns = slice(place.channel - 1, place.channel) if place.channel else slice(None)
    return after.samples[samples, columns] - before.samples[samples, columns]


def _energy(samples: Array) -> float:
    return float(np.einsum("ij,ij->", samples, samples))
