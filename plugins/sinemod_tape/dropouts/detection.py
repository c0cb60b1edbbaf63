"""Finds dropouts: lone dips in level, with the same sound on both sides."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Span, dsp, survey
from sinemod.dsp import Array
from sinemod_tape.mode import Mode
from sinemod_tape.runs import Runs

_HOP_S = 0.004
_EDGES_HZ = (250, 1000, 2000, 4000, 8000, 14_000)
_FLANK = 8  # frames on either side that must hold their level: longer than any voice's period
_RANGE_DB = 55.0  # bands further below the loudest hold only the playback's noise
_LIVE_DB = 40.0  # and those further below than this have little left to lose
_SIDE_S = 0.046
_CONSONANT_S = 0.03  # longer dips that spare the bass may be a b, a d or an m, and the longest a gap between notes
_SAME_PARTIALS = (0.2, 0.7)  # the least correlation between the sides: usually, and for those


class Dropouts(Runs):
    noun = "dropout"


def _combine(blocks: Sequence[Array], *, mode: Mode = "auto") -> Dropouts:
    return Dropouts.gathered(blocks, sought=mode != "off")


@survey(_combine, context_s=0.5)
def find_dropouts(
    audio: Audio,
    span: Span,
    *,
    mode: Mode = "auto",
    depth_db: Annotated[float, Field(ge=2, le=40)] = 4.0,
    max_ms: Annotated[float, Field(ge=10, le=200)] = 80.0,
) -> Array:
    """Find brief losses of level or treble. A gap between two notes is not one, because the partials change.

    Args:
        mode: `auto`, `off`, or `force` to take every dip that is deep enough, whatever sounds on its sides.
        depth_db: How far a dip must go below the level of both sides, beyond their own swings.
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
    """The last sound frame before each lone dip and the first after it, in the whole spectrum or in the treble."""
    stride = max(1, longest // 6)
    level_db = np.maximum(level_db, dsp.running_median(level_db, 15, stride=stride).max(axis=1)[:, None] - _RANGE_DB)
    dips: list[tuple[int, int]] = []
    for bands in (level_db, level_db[:, level_db.shape[1] // 2 :]):
        curve = bands.mean(axis=1)
        sunk = dsp.running_median(curve, 15, stride=stride) - curve
        edges = np.flatnonzero(np.diff(sunk > depth_db / 2, prepend=False, append=False)).reshape(-1, 2)
        edges = edges[
            (edges[:, 0] > _FLANK) & (edges[:, 1] < len(curve) - _FLANK - 1) & (np.diff(edges)[:, 0] <= longest)
        ]
        for first, last in edges[np.maximum.reduceat(sunk, edges.ravel())[::2] > depth_db].tolist():
            fresh = not any(first <= stop and start <= last for start, stop in dips)
            if fresh and _stands_alone(bands, first - 1, last, depth_db):
                dips.append((first - 1, last))
    return dips


def _stands_alone(bands: Array, first: int, last: int, depth_db: float) -> bool:
    """A dip is deep beside the level's usual swings, and has much the same level on both sides.

    The longer it is, the deeper it must be, because tongued and bowed notes have soft gaps.
    """
    before, inside, after = bands[first - _FLANK : first], bands[first + 1 : last], bands[last + 1 : last + _FLANK + 1]
    floor = inside[inside.mean(axis=1).argmin()]
    lost = np.minimum(before.mean(axis=0), after.mean(axis=0)) - floor
    lost = lost[before.mean(axis=0) > before.mean(axis=0).max() - _LIVE_DB]
    swing = max(before.mean(axis=1).std(), after.mean(axis=1).std())
    step = np.abs(before.mean(axis=0) - after.mean(axis=0)).mean()
    return bool(lost.mean() > depth_db * (1 + len(inside) / _FLANK) + 1.5 * swing + step)


def _continues(samples: Array, start: int, stop: int, rate: int) -> bool:
    """Whether the same partials sound just before and just after."""
    size = dsp.fast_size(_SIDE_S * rate)
    if start < size or stop + size > len(samples):
        return False
    sides = np.abs(
        np.fft.rfft(np.array([samples[start - size : start], samples[stop : stop + size]]) * np.hanning(size))
    )
    before, after = sides[:, int(150 * size / rate) : int(6000 * size / rate)]
    before, after = (side - dsp.smooth(side, 25) for side in (np.sqrt(before), np.sqrt(after)))
    third, left = (stop - start) // 3, np.interp((stop - start) / rate, (0.04, 0.06), (0.2, 0.02))
    spared = np.std(samples[start + third : stop - third]) > left * np.std(samples[start - size : start])
    needed = _SAME_PARTIALS[bool(spared and stop - start > _CONSONANT_S * rate)]
    return bool(before @ after > needed * np.linalg.norm(before) * np.linalg.norm(after))
