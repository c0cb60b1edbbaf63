"""Notes, as in a score."""

from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from sinemod.dsp import Array, midi_to_hz
from sinemod.model.picture import Axes, Pictured
from sinemod.model.pitch import Pitch


@dataclass(frozen=True, eq=False, repr=False)
class Notes(Pictured):
    """One row for each note of the whole recording, in order of onset."""

    onset_s: Array
    """Shaped (notes,), as the other fields are."""
    offset_s: Array
    """Not before the onset."""
    midi_pitch: Array
    """Whole numbers from 0 to 127; 69 is the A above middle C."""
    velocity: Array
    """From 1 to 127."""
    source: Array
    """The voice that plays the note, counted from 1."""
    cents: Array
    """How far the note sounds above its pitch at A440."""
    tempo_bpm: float | None = field(default=None, kw_only=True)
    """Of the grid that a MIDI file gets. 0 if one was sought, and the notes keep no steady beat."""
    beat_s: float = field(default=0.0, kw_only=True)
    """When the first beat of that grid falls."""
    tuning_cents: float | None = field(default=None, kw_only=True)
    """How far above A440 the keys lie by which the notes are named. None if they keep to no one tuning."""

    def __len__(self) -> int:
        return len(self.onset_s)

    @property
    def frequency_hz(self) -> Array:
        """The frequency at which each note sounds."""
        return midi_to_hz(self.midi_pitch + self.cents / 100)

    def take(self, rows: Array) -> Self:
        """Return some of the rows, chosen by mask or index."""
        return replace(
            self,
            **{own.name: getattr(self, own.name)[rows] for own in fields(self) if not own.kw_only},
        )

    def during(self, start_s: float, end_s: float) -> Self:
        """Return the notes that sound in a stretch, at their own times."""
        return self.take((self.offset_s > start_s) & (self.onset_s < end_s))

    def as_pitch(self) -> Pitch:
        """Return the highest note at each moment."""
        step_s = 0.01
        first, last = (
            (self.onset_s.min() // step_s - 2, self.offset_s.max() // step_s + 2)
            if len(self)
            else (0, 1)
        )
        time_s = np.arange(first, last + 1) * step_s
        hz = np.zeros(len(time_s))
        starts = np.searchsorted(time_s, self.onset_s)
        stops = np.searchsorted(time_s, self.offset_s)
        for start, stop, note_hz in zip(starts, stops, self.frequency_hz, strict=True):
            hz[start:stop] = np.maximum(hz[start:stop], note_hz)
        return Pitch(time_s, hz, (hz > 0) * 1.0)

    def explains(self, time_s: Array, frequency_hz: Array) -> Array:
        """Return for each point the source on whose harmonic it lies, or 0. Of several, the first has it."""
        sources = np.zeros(len(time_s), int)
        near = self.take(
            (self.offset_s > time_s.min(initial=np.inf)) & (self.onset_s <= time_s.max(initial=0))
        )
        for source in np.unique(near.source)[::-1]:
            sources[near.take(near.source == source).as_pitch().explains(time_s, frequency_hz)] = (
                source
            )
        return sources

    @property
    def needs_listen(self) -> bool:
        return not len(self)

    def describe(self) -> str:
        if not len(self):
            return "Found no notes."
        sources = len(np.unique(self.source))
        text = (
            f"Found {len(self)} "
            f"note{'s' if len(self) > 1 else ''}{f' in {sources} voices' if sources > 1 else ''}"
        )
        if self.tempo_bpm is not None:
            text += f", at {self.tempo_bpm:.1f} bpm" if self.tempo_bpm else ", with no steady beat"
        return f"{text}.{self._tuning()}"

    def _tuning(self) -> str:
        if self.tuning_cents is None:
            return ""
        cents = round(self.tuning_cents)
        text = (
            f" The tuning is {cents:+d} cents, with A at "
            f"{440 * 2 ** (self.tuning_cents / 1200):.1f} Hz."
        )
        # The next key may be meant: tapes run that far off, and so do old pitch standards.
        if 20 < abs(cents) <= 50:
            other, way = (cents - 100, "low") if cents > 0 else (cents + 100, "high")
            text += f" It could also be {other:+d}, and every note a semitone too {way};"
            text += f" if so, set tuning_cents={other}."
        return text

    def __repr__(self) -> str:
        return f"<Notes: {self.describe()}>"

    def _draw(self, axes: Axes) -> None:
        colours = [f"C{int(source) % 10}" for source in self.source]
        axes.hlines(self.midi_pitch, self.onset_s, self.offset_s, colours or None, linewidth=3)
        axes.set_ylabel("MIDI pitch")
