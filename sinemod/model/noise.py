"""The spectrum of a recording's noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sinemod.dsp import Array
from sinemod.model.faults import Fault, Faults, Search
from sinemod.model.picture import Axes, Pictured

_FAINTEST_DBFS = -100  # below the rounding of a CD, a figure tells nothing


@dataclass(frozen=True, eq=False, repr=False)
class NoiseProfile(Pictured):
    """One-sided power density in full scale squared per Hz, which holds at any sample rate.

    A recording whose noise changes has several sections.
    """

    frequency_hz: Array
    """Shaped (frequencies,), and rising."""
    density: Array
    """Shaped (sections, channels, frequencies)."""
    start_s: Array
    """When each section begins; the first at 0."""
    origin: str = ""
    """Where the noise was measured, for the summary."""
    uncertainty_db: Array | None = None
    """Shaped as `density`: how much louder the noise may be. None if it was measured where it is known to be alone."""
    suspected: Array | None = None
    """Shaped as `density`: what may be noise in the sections where none is sure, and `density` is therefore 0."""

    def density_at(self, frequency_hz: Array, channels: int) -> Array:
        """Return the density at other frequencies, shaped (sections, channels, frequencies).

        It is 0 well above the frequencies measured. Other channels than the profile's own get their
        mean.
        """
        density = self.density
        if density.shape[1] != channels:
            density = np.repeat(density.mean(axis=1, keepdims=True), channels, axis=1)
        # A profile holds for half of its last band more.
        known = frequency_hz <= 1.05 * self.frequency_hz[-1]
        return np.array(
            [
                [np.interp(frequency_hz, self.frequency_hz, row) * known for row in rows]
                for rows in density
            ]
        )

    def section_at(self, time_s: Array) -> Array:
        """Return the section that each of these times lies in."""
        return np.searchsorted(self.start_s[1:], time_s, side="right")

    @property
    def level_db(self) -> Array:
        """The level of each section, in dBFS."""
        return self._level_db(self.density)

    @property
    def suspected_db(self) -> Array:
        """How loud each section's noise may be, where that is notably more than `level_db`; NaN elsewhere."""
        most_db = self._level_db(self._most)
        # Less doubt, or doubt about fainter noise, is not worth a word.
        notable_db = max(self.level_db.max() + 6, -70)
        return np.where(most_db >= notable_db, most_db, np.nan)

    @property
    def needs_listen(self) -> bool:
        return bool(np.isfinite(self.suspected_db).any())

    def _level_db(self, density: Array) -> Array:
        with np.errstate(divide="ignore"):
            return 10 * np.log10(np.trapezoid(density.mean(axis=1), self.frequency_hz))

    @cached_property
    def faults(self) -> Faults:
        """A row of `noise` for each section that has some, and one of `masked noise` for each that is in doubt."""
        edges_s = [*self.start_s.tolist(), np.inf]
        levels_db = self.level_db
        rows = []
        most_db = self._level_db(self._most)
        for k, left_db in enumerate(self.suspected_db):
            if np.isfinite(levels_db[k]):
                confidence = (1 + 10 ** ((levels_db[k] - most_db[k]) / 10)) / 2
                rows.append(Fault("noise", edges_s[k], edges_s[k + 1], 0, levels_db[k], confidence))
            elif np.isfinite(left_db):
                rows.append(
                    Fault("masked noise", edges_s[k], edges_s[k + 1], 0, left_db, confidence=0.25)
                )
        remark = self.describe() if rows else ""
        figures = {"level_db": max(levels_db.max(), _FAINTEST_DBFS)} if self.density.any() else {}
        sure = Search(
            "noise",
            "auto",
            "noise",
            "Turned the {} down",
            "",
            remark,
            figures,
            "noise that stands out",
        )
        masked = Search(
            "masked noise", "auto", "a steady sound", "Turned {} down", "may be noise or programme"
        )
        return Faults(
            rows, [sure, masked] if any(row.kind == masked.kind for row in rows) else [sure]
        )

    def mending(self, rows: Sequence[Fault]) -> "NoiseProfile":
        """Return the profile, at its upper estimate in those of the rows that are of masked noise."""
        if (
            not (masked := [row for row in rows if row.kind == "masked noise"])
            or self.uncertainty_db is None
        ):
            return self
        start_s = np.unique(
            [*self.start_s, *(s for row in masked for s in (row.start_s, row.end_s) if s < np.inf)]
        )
        sections = self.section_at(start_s)
        granted = np.zeros((len(start_s), self.density.shape[1], 1), bool)
        for row in masked:
            channels = slice(row.channel - 1, row.channel) if row.channel else slice(None)
            granted[(row.start_s <= start_s) & (start_s < row.end_s), channels] = True
        density = np.where(granted, self._most[sections], self.density[sections])
        return NoiseProfile(
            self.frequency_hz,
            density,
            start_s,
            self.origin,
            self.uncertainty_db[sections] * ~granted,
        )

    @property
    def _most(self) -> Array:
        density = self.density if self.suspected is None else self.density + self.suspected
        if self.uncertainty_db is None:
            return density
        return density + self.density * (10 ** (self.uncertainty_db / 10) - 1)

    def describe(self) -> str:
        levels_db = self.level_db
        if not self.density.any():
            doubt = self._doubt()
            return (
                f"No noise is sure enough to remove.{doubt}"
                if doubt
                else "No noise stands out from the programme."
            )
        shown = [0]
        for section, level_db in enumerate(levels_db):
            # A smaller change is not worth a word.
            if not np.isclose(level_db, levels_db[shown[-1]], atol=2, rtol=0):
                shown.append(section)
        if len(shown) > 4:
            least_db = levels_db[np.isfinite(levels_db)].min()
            most_db = levels_db.max()
            levels = (
                f"varied: it was {_at(most_db)} where it was loudest, "
                f"and {_at(least_db)} where it was faintest"
            )
        else:
            later = [
                f", then {_at(levels_db[section])} from {self.start_s[section]:.0f} s"
                for section in shown[1:]
            ]
            levels = f"was {_at(levels_db[0])}{''.join(later)}"
        return f"The noise {levels}{f' ({self.origin})' if self.origin else ''}.{self._doubt()}"

    def __repr__(self) -> str:
        return f"<NoiseProfile: {self.describe()}>"

    def _draw(self, axes: Axes) -> None:
        for start_s, density in zip(self.start_s[:10], self.density.mean(axis=1), strict=False):
            # Less is unmeasured.
            level_db = 10 * np.log10(np.where(density > 1e-8 * density.max(), density, np.nan))
            axes.semilogx(self.frequency_hz[1:], level_db[1:], label=f"from {start_s:.0f} s")
        axes.set(xlabel="Hz", ylabel="dBFS per Hz")
        axes.legend()

    def _doubt(self) -> str:
        if not self.needs_listen:
            return ""
        doubt = (
            f"Sound of up to {np.nanmax(self.suspected_db):.0f} dBFS could be either noise or "
            "programme"
        )
        return f" {doubt}; to settle that, name a pause with noise=START:END."


def _at(level_db: float) -> str:
    if level_db == -np.inf:
        return "absent or covered"
    return (
        f"at {level_db:.0f} dBFS" if level_db > _FAINTEST_DBFS else f"under {_FAINTEST_DBFS} dBFS"
    )
