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


class Box(NamedTuple):
    """A row of the table."""

    start_s: float
    end_s: float
    low_hz: float
    high_hz: float
    gain_db: float
    semitones: float
    harmonics: float
    spare: float


def read_boxes(file: Path | None) -> list[Box]:
    if file is None:
        return []
    optional = dict.fromkeys(("gain_db", "semitones", "harmonics", "spare"), 0.0)
    boxes = [
        Box(*row)
        for row in read_table(
            file, Box._fields, missing=0, rising=False, optional=optional
        ).tolist()
    ]
    for box in boxes:
        for is_met, need in [
            (0 <= box.start_s < box.end_s, "must end after it starts"),
            (0 <= box.low_hz < box.high_hz, "needs a high_hz above its low_hz"),
            (
                box.gain_db <= 40 and abs(box.semitones) <= 24,
                "may gain up to 40 dB, and move up to 24 semitones",
            ),
            # A segment must see all of a transposed box, or its phases would not meet the next
            # one's.
            (not box.semitones or box.end_s - box.start_s <= 30, "may transpose up to 30 s"),
            ({box.harmonics, box.spare} <= {0, 1}, "needs 1 or 0 for harmonics and for spare"),
        ]:
            if not is_met:
                raise InputError(f"{file}: the edit at {box.start_s:g} s {need}")
    return boxes


def _context_s(file: Path | None) -> float:
    """Return how far a segment must see. Transpositions that overlap build on each other, so they count as one."""
    longest_s = 0.0
    start_s = 0.0
    end_s = -np.inf
    for box in sorted(box for box in read_boxes(file) if box.semitones):
        start_s = start_s if box.start_s < end_s else box.start_s
        end_s = max(end_s, box.end_s)
        longest_s = max(longest_s, end_s - start_s)
    return longest_s + 3 * _MARGIN_S


@stage(context_s=_context_s)
def edit_boxes(
    audio: Audio, partials: Partials, span: Span, *, file: FilePath | None = None
) -> Audio:
    """Turn the partials in some boxes up or down, or transpose them. Elsewhere the recording stays exactly as it was.

    A gain also acts on the residual in its box, which is most of a cough.

    Args:
        file: A table with a box in each row. They are applied in order.
    """
    samples = audio.samples
    for box in read_boxes(file):
        if box.start_s > span.length / span.rate:
            raise InputError(
                f"{file}: the edit at {box.start_s:g} s starts after the recording ends"
            )
        start, stop = (
            round(time_s * audio.rate)
            for time_s in (box.start_s - _MARGIN_S, box.end_s + _MARGIN_S)
        )
        if start < audio.stop and stop > audio.start:
            old = audio.with_samples(samples).crop(start, stop)
            before = partials.crop(start, stop).to_audio().samples
            partials = _edited(partials, box)
            after = partials.crop(start, stop).to_audio().samples
            change = after - before + _residual_change(old.with_samples(old.samples - before), box)
            samples = samples.copy()
            samples[old.start - audio.start : old.stop - audio.start] += change
    return audio.with_samples(samples)


def _edited(partials: Partials, box: Box) -> Partials:
    gain = 10 ** (box.gain_db / 20)
    chosen = _chosen(partials, box)
    if box.semitones:
        return partials.take(~chosen).merge(
            partials.take(chosen).transpose(box.semitones).scale(box.gain_db)
        )
    return replace(
        partials, phasor=partials.phasor * np.where(chosen, gain, 1).astype(np.float32)[:, None]
    )


def _chosen(partials: Partials, box: Box) -> Array:
    free = partials.where(time_s=(box.start_s, box.end_s))
    time_s = partials.time_s
    if box.spare:
        earlier, later = (
            np.abs(time_s - at_s) < _MARGIN_S / 2 for at_s in (box.start_s - 0.2, box.end_s + 0.2)
        )
        free &= ~np.isin(
            partials.track, np.intersect1d(partials.track[earlier], partials.track[later])
        )
    chosen = free & partials.where(frequency_hz=(box.low_hz, box.high_hz))
    if box.harmonics:  # of the strongest partial in each frame of the box
        frame = partials.frame - partials.grid.frames.start
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(partials.amplitude[rows])]
        fundamental_hz = np.zeros(len(partials.grid.frames))
        fundamental_hz[frame[rows]] = partials.frequency_hz[rows]
        miss = dsp.nearest_harmonic(partials.frequency_hz, fundamental_hz[frame])[1]
        chosen |= free & (fundamental_hz[frame] > 0) & (np.abs(miss) < 1.5)
    return chosen


def _residual_change(residual: Audio, box: Box) -> Array | float:
    if not box.gain_db:
        return 0.0
    frames = Frames.of(residual, window_s=0.04)
    during = (frames.time_s >= box.start_s) & (frames.time_s <= box.end_s)
    within = (frames.frequency_hz >= box.low_hz) & (frames.frequency_hz <= box.high_hz)
    change = np.float32(10 ** (box.gain_db / 20) - 1) * np.outer(during, within)[:, None]
    return frames.to_audio(frames.values * change).samples
