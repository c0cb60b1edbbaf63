"""Notes, as in a score."""

from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from sinemod.dsp import Array, midi_to_hz
from sinemod.model.picture import Axes, Pictured, colour_of
from sinemod.model.pitch import Pitch

_PITCH_STEP_S = 0.01
_PITCH_MARGIN_STEPS = 2  # of silence, before the first note and after the last
# With a tuning further off than this, the next key may be meant: tapes run that far off, and so do
# old pitch standards.
_AMBIGUOUS_CENTS = 20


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
    """The tempo that a MIDI file gets. 0 if one was sought, and the notes keep no steady beat."""
    beat_s: float = field(default=0.0, kw_only=True)
    """When the first beat at `tempo_bpm` falls."""
    tuning_cents: float | None = field(default=None, kw_only=True)
    """How far above A440 the keys lie by which the notes are named.

    None if the notes keep to no one tuning.
    """

    def __len__(self) -> int:
        return len(self.onset_s)

    @property
    def frequency_hz(self) -> Array:
        """The frequency at which each note sounds."""
        return midi_to_hz(self.midi_pitch + self.cents / 100)

    def take(self, rows: Array) -> Self:
        """Return some of the rows, chosen by mask or index."""
        # The keyword-only fields describe the whole, and the others are columns.
        names = [column.name for column in fields(self) if not column.kw_only]
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def during(self, start_s: float, end_s: float) -> Self:
        """Return the notes that sound in a stretch, at their own times."""
        return self.take((self.offset_s > start_s) & (self.onset_s < end_s))

    def as_pitch(self) -> Pitch:
        """Return the highest note at each moment."""
        if len(self):
            first_step = self.onset_s.min() // _PITCH_STEP_S - _PITCH_MARGIN_STEPS
            last_step = self.offset_s.max() // _PITCH_STEP_S + _PITCH_MARGIN_STEPS
        else:
            first_step = 0
            last_step = 1
        time_s = np.arange(first_step, last_step + 1) * _PITCH_STEP_S
        hz = np.zeros(len(time_s))
        starts = np.searchsorted(time_s, self.onset_s)
        stops = np.searchsorted(time_s, self.offset_s)
        for start, stop, note_hz in zip(starts, stops, self.frequency_hz, strict=True):
            hz[start:stop] = np.maximum(hz[start:stop], note_hz)
        return Pitch(time_s, hz, confidence=np.where(hz > 0, 1.0, 0.0))

    def explains(self, time_s: Array, frequency_hz: Array) -> Array:
        """Return for each point the source on whose harmonic it lies, or 0.

        A point that several sources explain goes to the one with the lowest number.
        """
        earliest_s = time_s.min(initial=np.inf)
        latest_s = time_s.max(initial=0)
        sounding = self.take((self.offset_s > earliest_s) & (self.onset_s <= latest_s))
        sources = np.zeros(len(time_s), int)
        for source in np.unique(sounding.source)[::-1]:
            pitch = sounding.take(sounding.source == source).as_pitch()
            sources[pitch.explains(time_s, frequency_hz)] = source
        return sources

    @property
    def needs_listen(self) -> bool:
        return not len(self)

    def describe(self) -> str:
        if not len(self):
            return "Found no notes."
        text = "Found 1 note" if len(self) == 1 else f"Found {len(self)} notes"
        voices = len(np.unique(self.source))
        if voices > 1:
            text += f" in {voices} voices"
        if self.tempo_bpm:
            text += f", at {self.tempo_bpm:.1f} bpm"
        elif self.tempo_bpm is not None:
            text += ", with no steady beat"
        return f"{text}.{self._describe_tuning()}"

    def _describe_tuning(self) -> str:
        """Return sentences on the tuning, after a space; or nothing if there is no one tuning."""
        if self.tuning_cents is None:
            return ""
        cents = round(self.tuning_cents)
        a_hz = 440 * 2 ** (self.tuning_cents / 1200)
        text = f" The tuning is {cents:+d} cents, with A at {a_hz:.1f} Hz."
        if _AMBIGUOUS_CENTS < abs(cents) <= 50:
            alternative = cents - 100 if cents > 0 else cents + 100
            direction = "low" if cents > 0 else "high"
            text += (
                f" It could also be {alternative:+d}, and every note a semitone too {direction};"
                f" if so, set tuning_cents={alternative}."
            )
        return text

    def __repr__(self) -> str:
        return f"<Notes: {self.describe()}>"

    def _draw(self, axes: Axes) -> None:
        colours = [colour_of(int(source)) for source in self.source]
        axes.hlines(self.midi_pitch, self.onset_s, self.offset_s, colours or None, linewidth=3)
        axes.set_ylabel("MIDI pitch")
