"""The work behind the methods that edit `Partials`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sinemod.dsp import SILENT, Array, formant_gains, nearest_harmonic
from sinemod.errors import InputError
from sinemod.model.peaks import FrameGrid
from sinemod.model.phases import Links, P, advanced, following_frequencies
from sinemod.model.pitch import Pitch

Range = tuple[float | None, float | None]
"""The lowest and the highest value. None leaves that side open."""


def matching(partials: P, ranges: dict[str, Range | None], pitch: Pitch | float | None) -> Array:
    """Return the mask of the points that lie in all of the ranges, which are named as in `Partials.where`."""
    if ranges["harmonic"] and pitch is None:
        raise InputError("to select by harmonic, give the pitch: a Pitch, or a frequency in Hz")
    order = np.lexsort((partials.frame, partials.track))
    hop_s = partials.grid.hop_s
    # A mean over 0.1 s on either side evens out a vibrato.
    reach = round(0.1 / hop_s)
    frames = partials.grid.frames
    # Each track has a stretch of this axis to itself.
    stride = len(frames) + 2 * reach
    track = np.unique(partials.track, return_inverse=True)[1]
    place = track * stride + partials.frame - frames.start
    line = place[order]

    def local_mean(values: Array) -> Array:
        first = np.searchsorted(line, place - reach)
        stop = np.searchsorted(line, place + reach, "right")
        sums = np.r_[0, np.cumsum(values[order], dtype=float)]
        return (sums[stop] - sums[first]) / (stop - first)

    def length_s() -> Array:
        first, stop = np.searchsorted(line, [track * stride, (track + 1) * stride])
        return (line[stop - 1] - line[first] + 1) * hop_s

    def harmonic() -> Array:
        hz = (
            pitch.at(partials.time_s).frequency_hz
            if isinstance(pitch, Pitch)
            else np.full(len(partials), pitch)
        )
        number, miss = nearest_harmonic(partials.frequency_hz, hz)
        return np.where(local_mean((np.abs(miss) < 1) & (hz > 0)) > 0.5, number, np.nan)

    measures = {
        "time_s": lambda: partials.time_s,
        "frequency_hz": lambda: local_mean(partials.frequency_hz),
        "length_s": length_s,
        "level_db": lambda: 20 * np.log10(local_mean(partials.amplitude).clip(SILENT)),
        "harmonic": harmonic,
    }
    chosen = np.ones(len(partials), bool)
    for name, ends in ((name, own) for name, own in ranges.items() if own is not None):
        if np.shape(np.array(ends, object)) != (2,):
            raise InputError(
                f"{name} is a pair (lowest, highest), with None for no limit, and not {ends!r}"
            )
        low, high = ends
        low = -np.inf if low is None else low
        high = np.inf if high is None else high
        if not low <= high:
            raise InputError(f"{name}: the range from {low:g} to {high:g} does not rise")
        values = measures[name]()
        chosen &= (values >= low) & (values <= high)
    return chosen


def transposed(partials: P, ratio: float, keep_formants: bool) -> P:
    """Multiply the frequencies, and the measured advance of each phase too, so that harmonics stay in step."""
    partials = following_frequencies(partials)
    links = Links.of(partials)
    hz = partials.frequency_hz
    phasor = partials.phasor
    if keep_formants and len(partials):
        phasor = phasor * formant_gains(partials.frame, hz, partials.amplitude, ratio)[
            :, None
        ].astype(np.float32)
    moved = replace(
        partials, frequency_hz=hz * ratio, slope_hz_s=partials.slope_hz_s * ratio, phasor=phasor
    )
    return in_order(advanced(moved, links, (ratio - 1) * (links.cycles(hz) + links.error(hz))))


def shifted(partials: P, time_s: float, frequency_hz: float) -> P:
    """Move the levels by whole frames, and let the phases make up the rest of the time."""
    partials, grid = following_frequencies(partials), partials.grid
    frames = round(time_s / grid.hop_s)
    hz = partials.frequency_hz + frequency_hz
    cycles = frequency_hz * partials.time_s + hz * (frames * grid.hop_s - time_s)
    phasor = partials.phasor * np.exp(2j * np.pi * cycles).astype(np.complex64)[:, None]
    grid = replace(grid, start=min(grid.start, max(grid.start + frames * grid.hop, 0)))
    grid = replace(grid, stop=grid.stop + max(frames, 0) * grid.hop)
    moved = replace(
        partials,
        grid=grid,
        frame=partials.frame + frames,
        frequency_hz=hz,
        measured_hz=hz,
        phasor=phasor,
    )
    return in_order(moved)


def resampled(partials: P, grid: FrameGrid, stretch: float) -> P:
    """Put the tracks on the frames of another grid, with their times multiplied. Between points they are straight."""
    partials = following_frequencies(partials)
    links = Links.of(partials)
    hz = partials.frequency_hz
    step = partials.grid.hop_s * stretch / grid.hop_s
    linked = np.flatnonzero(links.span_s < 1.5 * partials.grid.hop_s)
    first, stop = (
        np.ceil((partials.frame[links.rows[linked]] + end) * step - 1e-9).astype(int)
        for end in (0, 1)
    )
    link = np.repeat(linked, stop - first)
    frame = np.arange(len(link)) + np.repeat(stop - np.cumsum(stop - first), stop - first)
    row = links.rows[link]
    after = links.after[link]
    along = frame / step - partials.frame[row]
    new_hz = hz[row] + along * (hz[after] - hz[row])
    # Each phase runs on as far as it did, times the stretch.
    advance = links.cycles(hz) + links.error(hz)
    error = links.error(hz)[link]
    start = advanced(partials, links, (stretch - 1) * advance).phasor[row]
    cycles = stretch * along * ((hz[row] + new_hz) / 2 * partials.grid.hop_s + error)
    size = (1 - along[:, None]) * np.abs(start) + along[:, None] * np.abs(partials.phasor[after])
    phasor = (size * np.exp(1j * (np.angle(start) + 2 * np.pi * cycles[:, None]))).astype(
        np.complex64
    )
    columns = {"frame": frame, "frequency_hz": new_hz, "measured_hz": new_hz, "phasor": phasor}
    return in_order(
        replace(
            partials.take(row), grid=grid, slope_hz_s=partials.slope_hz_s[row] / stretch, **columns
        )
    )


def merged(parts: Sequence[P]) -> P:
    """Put partials together on the first one's frames. Tracks stay apart even where their ids are the same."""
    if not all(hasattr(part, "track") for part in parts):
        raise InputError("merge takes Partials, each as an argument of its own")
    grid = parts[0].grid
    channels = max(part.phasor.shape[1] for part in parts)
    if any(
        part.grid.rate != grid.rate or part.phasor.shape[1] not in (1, channels) for part in parts
    ):
        raise InputError(
            "partials can be merged only if they have one sample rate, "
            "and the same channels or just one"
        )
    grid = replace(
        grid, start=min(p.grid.start for p in parts), stop=max(p.grid.stop for p in parts)
    )
    parts = [
        following_frequencies(p) if p.grid.hop == grid.hop else resampled(p, grid, 1) for p in parts
    ]
    hz = np.concatenate([part.frequency_hz for part in parts])
    groups = [np.zeros(len(part), int) if part.group is None else part.group for part in parts]
    tracks = [
        np.unique(part.track, return_inverse=True)[1] * len(parts) + k
        for k, part in enumerate(parts)
    ]
    whole = replace(
        parts[0],
        grid=grid,
        frame=np.concatenate([part.frame for part in parts]),
        frequency_hz=hz,
        measured_hz=hz,
        slope_hz_s=np.concatenate([part.slope_hz_s for part in parts]),
        phasor=np.concatenate(
            [np.broadcast_to(part.phasor, (len(part), channels)) for part in parts]
        ),
        track=np.concatenate(tracks),
        group=np.concatenate(groups) if any(part.group is not None for part in parts) else None,
    )
    return in_order(whole)


def in_order(partials: P) -> P:
    """Sort the points, and drop those that have left the grid or the frequencies that its rate can hold."""
    hz = partials.frequency_hz
    frame = partials.frame
    frames = partials.grid.frames
    inside = (
        (hz > 0) & (hz < partials.grid.rate / 2) & (frame >= frames.start) & (frame < frames.stop)
    )
    order = np.lexsort((hz, frame))
    return partials.take(order[inside[order]])
