"""Finds dropouts: lone dips in level, with the same sound on both sides."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Span, dsp, survey
from sinemod.dsp import Array
from sinemod_tape.mode import Mode

_HOP_S = 0.004
_EDGES_HZ = (250, 1000, 2000, 4000, 8000, 14_000)
_FLANK = 8  # frames on either side that must hold their level: longer than any voice's period
_RANGE_DB = 55.0  # bands further below the loudest hold only the playback's noise
_SIDE_S = 0.046
W = dict(like=0.6, step=6.0, edge=3)


@dataclass(frozen=True, eq=False)
class Dropouts:
    """Damaged runs of samples, in order of their starts."""

    start: Array
    stop: Array
    channel: Array
    sought: bool

    def describe(self) -> str:
        count = int(np.sum(self.start[1:] > np.maximum.accumulate(self.stop)[:-1])) + bool(len(self.start))
        return f"{count or 'no'} dropout{'s' * (count != 1)}" if self.sought else ""


def _combine(blocks: Sequence[Array], *, mode: Mode = "auto") -> Dropouts:
    start, stop, channel = np.concatenate(list(blocks)).T
    order = np.argsort(start, kind="stable")
    return Dropouts(start[order], stop[order], channel[order], sought=mode != "off")


@survey(_combine, context_s=0.5)
def find_dropouts(
    audio: Audio,
    span: Span,
    *,
    mode: Mode = "auto",
    depth_db: Annotated[float, Field(ge=2, le=40)] = 6.0,
    max_ms: Annotated[float, Field(ge=10, le=200)] = 80.0,
) -> Array:
    """Find brief losses of level or treble. A gap between two notes is not one, because the partials change.

    Args:
        mode: `auto`, `off`, or `force` to take every dip that is deep enough, whatever sounds on its sides.
        depth_db: How far below the lowest level on both sides a dip must go.
        max_ms: Longer dips are taken for music.
    """
    found = []
    hop = dsp.fast_size(_HOP_S * audio.rate)
    if mode != "off" and len(audio.samples) > 4 * _FLANK * hop:
        for channel, level_db in enumerate(_band_levels(audio, hop)):
            for first, last in _dips(level_db, depth_db, round(max_ms / 1000 * audio.rate / hop)):
                start, stop = first * hop, last * hop
                own = span.start <= audio.start + start < span.stop
                if own and (mode == "force" or _continues(audio.samples[:, channel], start, stop, audio.rate)):
                    found.append((audio.start + start, audio.start + stop, channel))
    return np.array(found, np.int64).reshape(-1, 3)


def _band_levels(audio: Audio, hop: int) -> Array:
    """Shaped (channels, frames, bands)."""
    size = 2 * hop
    edges = np.unique(np.minimum(np.rint(np.array(_EDGES_HZ) * size / audio.rate).astype(int), int(0.45 * size)))
    bands = ((np.arange(hop + 1)[:, None] >= edges[:-1]) & (np.arange(hop + 1)[:, None] < edges[1:])).astype(np.float32)
    batches = dsp.spectra(audio.samples, np.hanning(size), range(0, len(audio.samples), hop), size)
    power = np.concatenate([np.square(np.abs(batch)).reshape(-1, hop + 1) @ bands for batch in batches])
    return 10 * np.log10(power.reshape(-1, audio.channels, len(edges) - 1).transpose(1, 0, 2) + 1e-9)


def _dips(level_db: Array, depth_db: float, longest: int) -> list[tuple[int, int]]:
    """The last sound frame before each dip and the first after it, by a morphological closing of two mean levels."""
    loudest_db = dsp.running_median(level_db.max(axis=1)[:, None], 5, stride=longest)
    level_db = np.maximum(level_db, loudest_db - _RANGE_DB)
    dips: list[tuple[int, int]] = []
    for curve in (level_db.mean(axis=1), level_db[:, level_db.shape[1] // 2 :].mean(axis=1)):
        bounds = np.zeros((len(curve), 2), np.int64)
        for first, last in bounds[: _find_dips(np.array(curve, np.float64), depth_db, longest, W["step"], W["edge"], bounds)].tolist():
            if not any(first <= stop and start <= last for start, stop in dips):
                dips.append((first, last))
    return dips


@dsp.kernel
def _find_dips(level: Array, depth: float, longest: int, step: float, edge: int, bounds: Array) -> int:
    count, frame = 0, _FLANK + 1
    while frame < len(level) - _FLANK - 2:
        frame += 1
        if level[frame] > level[frame - 1] or level[frame] >= level[frame + 1]:
            continue
        best, best_first, best_last = 0.0, 0, 0
        for first in range(frame - 1, max(frame - longest, _FLANK) - 1, -1):
            if level[first] < level[frame]:
                break
            before = _lowest(level[first - _FLANK : first + 1]) if level[first] > level[frame] + depth else -np.inf
            if before < level[frame] + depth:
                continue
            lost = 0.0
            for last in range(first + 1, min(first + longest + 2, len(level) - _FLANK)):
                if last > frame and level[last] > level[frame] + depth:
                    after = _lowest(level[last : last + _FLANK + 1])
                    # The area of the dip below its lower rim is greatest where the rims are.
                    area = min(before, after) * (last - first - 1) - lost
                    if after > level[frame] + depth and abs(before - after) < step and area > best:
                        best, best_first, best_last = area, first, last
                lost += level[last]
        if best:
            bounds[count, 0], bounds[count, 1] = best_first, best_last
            count, frame = count + 1, best_last
    return count


@dsp.kernel
def _lowest(values: Array) -> float:
    lowest = values[0]
    for value in values:
        lowest = min(lowest, value)
    return lowest


def _continues(samples: Array, start: int, stop: int, rate: int) -> bool:
    """Whether the same partials sound just before and just after."""
    size = dsp.fast_size(_SIDE_S * rate)
    if start < size or stop + size > len(samples):
        return False
    sides = np.abs(np.fft.rfft(np.array([samples[start - size : start], samples[stop : stop + size]]) * np.hanning(size)))
    before, after = sides[:, int(150 * size / rate) : int(6000 * size / rate)]
    before, after = (side - dsp.smooth(side, 25) for side in (np.sqrt(before), np.sqrt(after)))
    return bool(before @ after > W["like"] * np.linalg.norm(before) * np.linalg.norm(after))
