"""One gain that brings a whole recording to a loudness, and a look-ahead limiter for the peaks that stick out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from sinemod import Audio, Faults, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_finish import meter

_RELEASE_DB_PER_S = 40.0
_LOOK_AHEAD = 2  # cells, which also hold a gain through a period of the bass
_PER_DB = float(np.log(10) / 10)  # of a power's logarithm
_NEAR_DB = 0.1  # to the loudness that was asked for

Lufs = Annotated[
    Annotated[float, Field(ge=-40, le=-5)] | None,
    BeforeValidator(lambda value: None if value is False or value in ("off", "none") else value),
]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Loudness(Faults):
    """The gain for a whole recording, and the ceiling of its peaks. It has no rows."""

    gain_db: float = 0.0
    ceiling_db: float = np.inf


def _combine(
    blocks: Sequence[Array],
    *,
    lufs: Lufs = -16.0,
    true_peak_db: Annotated[float, Field(ge=-12, le=0)] = -1.0,
    limit_db: Annotated[float, Field(ge=0, le=12)] = 5.0,
) -> Loudness:
    if lufs is None:
        return Loudness()
    power, peaks = np.concatenate(list(blocks), axis=1)
    if not lufs - (before_lufs := meter.integrated_lufs(power)) < 50.0:  # what needs more is a blank tape
        remark = "Left the loudness as it is, since the recording is nearly silent."
        return Loudness((), [Search("loudness", "off", remark=remark)])
    ceiling_db = true_peak_db - 0.05  # for what the interpolator misses, and for rounding
    over_db = 20 * np.log10(peaks + dsp.SILENT) - ceiling_db
    most_db, gain_db, after_lufs = limit_db - float(over_db.max()), 0.0, before_lufs
    for _ in range(4):  # limiting takes a little of the loudness, which more gain makes up for
        gain_db = min(gain_db + lufs - after_lufs, most_db)
        after_lufs = meter.integrated_lufs(power * np.exp((gain_db - _limiting_db(over_db + gain_db)) * _PER_DB))
        if abs(after_lufs - lufs) < _NEAR_DB / 2 or gain_db == most_db:
            break
    limited_db = max(float(over_db.max()) + gain_db, 0)
    remark = f"Turned the whole recording {'up' if gain_db > 0 else 'down'} by {abs(gain_db):.1f} dB"
    remark += f", to a loudness of {after_lufs:.1f} LUFS."
    if limited_db >= 0.05:
        remark += f" Its highest peaks were limited by up to {limited_db:.1f} dB."
    if after_lufs < lufs - _NEAR_DB:
        remark += f" That is {lufs - after_lufs:.1f} dB short of {lufs:g} LUFS, since more limiting would be heard."
    figures = {"gain_db": gain_db, "input_lufs": before_lufs, "loudness_lufs": after_lufs, "limited_db": limited_db}
    search = Search("loudness", "off", remark=remark, figures=figures)
    return Loudness((), [search], gain_db=gain_db, ceiling_db=ceiling_db)


@survey(_combine, context_s=meter.SETTLING_S)
def measure_loudness(audio: Audio, span: Span) -> Array:
    """Measure loudness and true peak by ITU-R BS.1770, and choose one gain for the whole recording.

    Args:
        lufs: The integrated loudness to reach, or `off`.
        true_peak_db: The highest that the waveform may go, also between its samples.
        limit_db: The most by which peaks are limited. If that is not enough, the loudness falls short.
    """
    if span.start == span.stop:
        return np.zeros((2, 1), np.float32)
    edges = meter.cell_edges(audio)
    own = (span.start <= audio.start + edges[:-1]) & (audio.start + edges[:-1] < span.stop)
    highest = max(audio.samples.max(), -audio.samples.min())
    return np.array([meter.weighted_power(audio, edges), meter.true_peaks(audio, edges, highest)])[:, own]


@stage(context_s=0.8)
def set_loudness(audio: Audio, loudness: Loudness) -> Audio:
    """Apply the gain, and limit the peaks that would pass the ceiling, in all channels alike."""
    if loudness.ceiling_db == np.inf or not len(audio.samples):
        return audio
    edges, highest_db = meter.cell_edges(audio), loudness.ceiling_db - loudness.gain_db
    over_db = 20 * np.log10(meter.true_peaks(audio, edges, 10 ** (highest_db / 20)) + dsp.SILENT) - highest_db
    gains: Any = 10 ** (loudness.gain_db / 20)
    if over_db.max() > 0:
        limited = gains * 10 ** (-_limiting_db(over_db) / 20)
        gains = np.interp(np.arange(len(audio.samples)), (edges[:-1] + edges[1:]) / 2, limited)
        gains = gains.astype(audio.samples.dtype)[:, None]
    return audio.with_samples(audio.samples * gains)


def _limiting_db(over_db: Array) -> Array:
    """Return by how much each cell is turned down. Even a line between two cells' values is enough for both."""
    reach = _LOOK_AHEAD + 1
    needed = np.pad(over_db.clip(min=0), reach)
    held = np.maximum.reduce([needed[step : step + len(over_db)] for step in range(2 * reach + 1)])
    ramp = np.arange(len(held)) * (_RELEASE_DB_PER_S / meter.CELLS_PER_S)
    return dsp.smooth(np.maximum.accumulate(held + ramp) - ramp, 2 * _LOOK_AHEAD + 1)
