"""The spectrum of a recording's noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sinemod.dsp import Array
from sinemod.model.faults import Fault, Faults, Search
from sinemod.model.picture import Axes, Pictured

_NOISE = "noise"
_MASKED_NOISE = "masked noise"
_MASKED_CONFIDENCE = 0.25  # below 0.5, so that such noise is left unless it is asked for

_BEYOND_LAST_FREQUENCY = 1.05  # a profile holds for half of its last band more

# Doubt is worth a word only about sound that is this far above the sure noise, and this loud.
_NOTABLE_DOUBT_DB = 6
_NOTABLE_DBFS = -70
_NOTABLE_CHANGE_DB = 2  # from section to section
_MOST_LEVELS_LISTED = 4  # in the summary, which otherwise gives their range
_FAINTEST_DBFS = -100  # below the rounding of a CD, a figure tells nothing

_MOST_SECTIONS_DRAWN = 10
_LEAST_SHARE_DRAWN = 1e-8  # of the highest density: less is unmeasured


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
    """Shaped as `density`: how much louder the noise may be.

    None if the noise was measured where it is known to be alone.
    """
    suspected: Array | None = None
    """Shaped as `density`: what may be noise in the sections where none is sure.

    `density` is 0 in these sections.
    """

    def density_at(self, frequency_hz: Array, channels: int) -> Array:
        """Return the density at other frequencies, shaped (sections, channels, frequencies).

        It is 0 well above the frequencies measured. If the profile has another number of channels,
        each channel gets their mean.
        """
        density = self.density
        if density.shape[1] != channels:
            density = np.repeat(density.mean(axis=1, keepdims=True), channels, axis=1)
        resampled = np.empty((len(density), channels, len(frequency_hz)))
        for row in np.ndindex(len(density), channels):
            resampled[row] = np.interp(frequency_hz, self.frequency_hz, density[row])
        resampled[:, :, frequency_hz > _BEYOND_LAST_FREQUENCY * self.frequency_hz[-1]] = 0
        return resampled

    def section_at(self, time_s: Array) -> Array:
        """Return the section that each of these times lies in."""
        return np.searchsorted(self.start_s[1:], time_s, side="right")

    @property
    def level_db(self) -> Array:
        """The level of each section, in dBFS."""
        return self._level_db(self.density)

    @property
    def suspected_db(self) -> Array:
        """How loud each section's noise may be, or NaN unless that is notably above `level_db`."""
        upper_db = self._level_db(self._upper_density)
        notable_db = max(self.level_db.max() + _NOTABLE_DOUBT_DB, _NOTABLE_DBFS)
        return np.where(upper_db >= notable_db, upper_db, np.nan)

    @property
    def needs_listen(self) -> bool:
        return bool(np.isfinite(self.suspected_db).any())

    @cached_property
    def faults(self) -> Faults:
        """The sections as faults: `noise` where some is sure, and `masked noise` where in doubt."""
        rows = self._fault_rows()
        figures = {}
        if self.density.any():
            figures["level_db"] = max(self.level_db.max(), _FAINTEST_DBFS)
        sure = Search(
            _NOISE,
            what="noise",
            mended="Turned the {} down",
            doubt="",
            remark=self.describe() if rows else "",
            figures=figures,
            noun="noise that stands out",
        )
        if not any(row.kind == _MASKED_NOISE for row in rows):
            return Faults(rows, [sure])
        masked = Search(
            _MASKED_NOISE,
            what="a steady sound",
            mended="Turned {} down",
            doubt="may be noise or programme",
        )
        return Faults(rows, [sure, masked])

    def _fault_rows(self) -> list[Fault]:
        """Make a fault of each section that has noise, or may have."""
        edges_s = [*self.start_s.tolist(), np.inf]
        levels_db = self.level_db
        upper_levels_db = self._level_db(self._upper_density)
        rows = []
        for section, suspected_db in enumerate(self.suspected_db):
            start_s = edges_s[section]
            end_s = edges_s[section + 1]
            level_db = levels_db[section]
            if np.isfinite(level_db):
                # From 0.5 to 1, as the sure noise comes to be all that there may be.
                sure_share = 10 ** ((level_db - upper_levels_db[section]) / 10)
                confidence = (1 + sure_share) / 2
                rows.append(Fault(_NOISE, start_s, end_s, 0, level_db, confidence))
            elif np.isfinite(suspected_db):
                fault = Fault(_MASKED_NOISE, start_s, end_s, 0, suspected_db, _MASKED_CONFIDENCE)
                rows.append(fault)
        return rows

    def mending(self, rows: Sequence[Fault]) -> "NoiseProfile":
        """Return the profile, raised to its upper estimate within each row of masked noise."""
        masked = [row for row in rows if row.kind == _MASKED_NOISE]
        if not masked or self.uncertainty_db is None:
            return self
        # Sections are split where a row begins or ends.
        edges_s = [row.start_s for row in masked] + [row.end_s for row in masked]
        start_s = np.unique([*self.start_s, *(edge_s for edge_s in edges_s if edge_s < np.inf)])
        sections = self.section_at(start_s)

        is_raised = np.zeros((len(start_s), self.density.shape[1], 1), bool)
        for row in masked:
            channels = slice(row.channel - 1, row.channel) if row.channel else slice(None)
            is_raised[(row.start_s <= start_s) & (start_s < row.end_s), channels] = True
        density = np.where(is_raised, self._upper_density[sections], self.density[sections])
        uncertainty_db = np.where(is_raised, 0, self.uncertainty_db[sections])
        return NoiseProfile(self.frequency_hz, density, start_s, self.origin, uncertainty_db)

    @property
    def _upper_density(self) -> Array:
        """The most that the noise may be: with what is suspected, and with its uncertainty."""
        density = self.density if self.suspected is None else self.density + self.suspected
        if self.uncertainty_db is None:
            return density
        return density + self.density * (10 ** (self.uncertainty_db / 10) - 1)

    def _level_db(self, density: Array) -> Array:
        """Integrate each section's density to a level in dBFS, which is -inf without noise."""
        with np.errstate(divide="ignore"):
            return 10 * np.log10(np.trapezoid(density.mean(axis=1), self.frequency_hz))

    def describe(self) -> str:
        doubt = self._describe_doubt()
        if self.density.any():
            origin = f" ({self.origin})" if self.origin else ""
            return f"The noise {self._describe_levels()}{origin}.{doubt}"
        if doubt:
            return f"No noise is sure enough to remove.{doubt}"
        return "No noise stands out from the programme."

    def _describe_levels(self) -> str:
        """List the notable changes of level, or their range, in words to follow "The noise"."""
        levels_db = self.level_db
        listed = [0]
        for section, level_db in enumerate(levels_db):
            if not np.isclose(level_db, levels_db[listed[-1]], atol=_NOTABLE_CHANGE_DB, rtol=0):
                listed.append(section)
        if len(listed) > _MOST_LEVELS_LISTED:
            loudest = _describe_level(levels_db.max())
            faintest = _describe_level(levels_db[np.isfinite(levels_db)].min())
            return (
                f"varied: it was {loudest} where it was loudest, "
                f"and {faintest} where it was faintest"
            )
        text = f"was {_describe_level(levels_db[0])}"
        for section in listed[1:]:
            level = _describe_level(levels_db[section])
            text += f", then {level} from {self.start_s[section]:.0f} s"
        return text

    def _describe_doubt(self) -> str:
        """Return a sentence on sound that may be noise, after a space; or nothing."""
        if not self.needs_listen:
            return ""
        return (
            f" Sound of up to {np.nanmax(self.suspected_db):.0f} dBFS could be either noise or "
            "programme; to settle that, name a pause with noise=START:END."
        )

    def __repr__(self) -> str:
        return f"<NoiseProfile: {self.describe()}>"

    def _draw(self, axes: Axes) -> None:
        starts_s = self.start_s[:_MOST_SECTIONS_DRAWN]
        for start_s, density in zip(starts_s, self.density.mean(axis=1), strict=False):
            is_measured = density > _LEAST_SHARE_DRAWN * density.max()
            level_db = 10 * np.log10(np.where(is_measured, density, np.nan))
            axes.semilogx(self.frequency_hz[1:], level_db[1:], label=f"from {start_s:.0f} s")
        axes.set(xlabel="Hz", ylabel="dBFS per Hz")
        axes.legend()


def _describe_level(level_db: float) -> str:
    """Put a level into words to follow "The noise was"."""
    if level_db == -np.inf:
        return "absent or covered"
    if level_db > _FAINTEST_DBFS:
        return f"at {level_db:.0f} dBFS"
    return f"under {_FAINTEST_DBFS} dBFS"
