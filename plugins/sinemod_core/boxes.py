"""Edits of a recording's partials inside boxes of time and frequency, from a table."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import FilePath

from sinemod import Audio, Frames, InputError, Partials, Span, dsp, read_table, stage
from sinemod.dsp import Array

# Around a box: for the fades of its partials, and to see which of them pass through it.
_MARGIN_S = 0.25
# A track passes through a box if it has a point near this long before it, and as long after it.
_OUTSIDE_S = 0.2
_HARMONIC_TOLERANCE = 1.5  # times the usual one of `dsp.nearest_harmonic`
_RESIDUAL_WINDOW_S = 0.04  # trades the sharpness of a box's edges in time against that in frequency

_MOST_GAIN_DB = 40
_MOST_SEMITONES = 24
# A segment must see all of a transposed box, or its phases would not meet the next segment's.
_LONGEST_TRANSPOSITION_S = 30


class Box(NamedTuple):
    """A row of the table."""

    start_s: float
    end_s: float
    low_hz: float
    high_hz: float
    gain_db: float
    semitones: float
    harmonics: float
    """1 if the overtones of the box's strongest partial go with it, and otherwise 0."""
    spare: float
    """1 if tracks that begin before the box and end after it are left, and otherwise 0."""


def read_boxes(file: Path | None) -> list[Box]:
    """Read and check the table of boxes. Without a file there are none."""
    if file is None:
        return []
    optional = dict.fromkeys(("gain_db", "semitones", "harmonics", "spare"), 0.0)
    table = read_table(file, Box._fields, missing=0, rising=False, optional=optional)
    boxes = [Box(*row) for row in table.tolist()]
    for box in boxes:
        if rule := _broken_rule(box):
            raise InputError(f"{file}: the edit at {box.start_s:g} s {rule}")
    return boxes


def _broken_rule(box: Box) -> str | None:
    """Return the first rule that a box breaks, as the end of a sentence, or None."""
    if not 0 <= box.start_s < box.end_s:
        return "must end after it starts"
    if not 0 <= box.low_hz < box.high_hz:
        return "needs a high_hz above its low_hz"
    if not (box.gain_db <= _MOST_GAIN_DB and abs(box.semitones) <= _MOST_SEMITONES):
        return f"may gain up to {_MOST_GAIN_DB} dB, and move up to {_MOST_SEMITONES} semitones"
    if box.semitones and box.end_s - box.start_s > _LONGEST_TRANSPOSITION_S:
        return f"may transpose up to {_LONGEST_TRANSPOSITION_S} s"
    if box.harmonics not in (0, 1) or box.spare not in (0, 1):
        return "needs 1 or 0 for harmonics and for spare"
    return None


def _context_s(file: Path | None) -> float:
    """Return how far a segment must see: past the longest transposition, and the margins.

    Transpositions that overlap build on each other, so a chain of them counts as one.
    """
    transpositions = [box for box in read_boxes(file) if box.semitones]
    longest_s = 0.0
    chain_start_s = 0.0
    chain_end_s = -np.inf
    for box in sorted(transpositions):
        if box.start_s >= chain_end_s:
            chain_start_s = box.start_s
        chain_end_s = max(chain_end_s, box.end_s)
        longest_s = max(longest_s, chain_end_s - chain_start_s)
    return longest_s + 3 * _MARGIN_S


@stage(context_s=_context_s)
def edit_boxes(
    audio: Audio, partials: Partials, span: Span, *, file: FilePath | None = None
) -> Audio:
    """Turn the partials in some boxes up or down, or transpose them.

    Elsewhere the recording stays exactly as it was. A gain also acts on the residual in its box,
    which is most of a cough.

    Args:
        file: A table with a box in each row. They are applied in order.
    """
    for box in read_boxes(file):
        if box.start_s > span.length / span.rate:
            raise InputError(
                f"{file}: the edit at {box.start_s:g} s starts after the recording ends"
            )
        start = round((box.start_s - _MARGIN_S) * audio.rate)
        stop = round((box.end_s + _MARGIN_S) * audio.rate)
        if start >= audio.stop or stop <= audio.start:
            continue

        excerpt = audio.crop(start, stop)
        old_sines = partials.crop(start, stop).to_audio().samples
        partials = _edited(partials, box)
        new_sines = partials.crop(start, stop).to_audio().samples
        residual = excerpt.with_samples(excerpt.samples - old_sines)
        change = new_sines - old_sines + _residual_change(residual, box)

        samples = audio.samples.copy()
        samples[excerpt.start - audio.start : excerpt.stop - audio.start] += change
        audio = audio.with_samples(samples)
    return audio


def _edited(partials: Partials, box: Box) -> Partials:
    """Return all the partials, with the box's gain and transposition applied to its points."""
    selected = _selected(partials, box)
    if box.semitones:
        moved = partials.take(selected).transpose(box.semitones).scale(box.gain_db)
        return partials.take(~selected).merge(moved)
    gains = np.where(selected, 10 ** (box.gain_db / 20), 1).astype(np.float32)
    return replace(partials, phasor=partials.phasor * gains[:, None])


def _selected(partials: Partials, box: Box) -> Array:
    """Return a mask of the points that a box acts on."""
    eligible = partials.where(time_s=(box.start_s, box.end_s))
    if box.spare:
        before = _tracks_near(partials, box.start_s - _OUTSIDE_S)
        after = _tracks_near(partials, box.end_s + _OUTSIDE_S)
        eligible &= ~np.isin(partials.track, np.intersect1d(before, after))
    selected = eligible & partials.where(frequency_hz=(box.low_hz, box.high_hz))
    if box.harmonics:
        selected |= eligible & _on_harmonics_of_strongest(partials, selected)
    return selected


def _tracks_near(partials: Partials, time_s: float) -> Array:
    """Return the track of each point that is within half a margin of a time."""
    return partials.track[np.abs(partials.time_s - time_s) < _MARGIN_S / 2]


def _on_harmonics_of_strongest(partials: Partials, among: Array) -> Array:
    """Mark the points on a harmonic of the strongest point that a mask selects in their frame."""
    frame = partials.frame - partials.grid.frames.start
    rows = np.flatnonzero(among)
    weakest_first = rows[np.argsort(partials.amplitude[rows])]
    # Of the values that are assigned to one frame, the last stays.
    strongest_hz = np.zeros(len(partials.grid.frames))
    strongest_hz[frame[weakest_first]] = partials.frequency_hz[weakest_first]
    fundamental_hz = strongest_hz[frame]
    _, miss = dsp.nearest_harmonic(partials.frequency_hz, fundamental_hz)
    return (fundamental_hz > 0) & (np.abs(miss) < _HARMONIC_TOLERANCE)


def _residual_change(residual: Audio, box: Box) -> Array | float:
    """Return the samples to add so that the residual inside the box gets the box's gain."""
    if not box.gain_db:
        return 0.0
    frames = Frames.of(residual, window_s=_RESIDUAL_WINDOW_S)
    during = (frames.time_s >= box.start_s) & (frames.time_s <= box.end_s)
    in_band = (frames.frequency_hz >= box.low_hz) & (frames.frequency_hz <= box.high_hz)
    change = np.float32(10 ** (box.gain_db / 20) - 1) * np.outer(during, in_band)
    return frames.to_audio(frames.values * change[:, None]).samples
