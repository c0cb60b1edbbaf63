"""One gain that brings a whole recording to a loudness, and a look-ahead limiter for the peaks that stick out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from sinemod import Audio, Edits, Faults, Repair, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_finish import meter
from sinemod_finish.blank import BlankTape, Spectra

_RELEASE_DB_PER_S = 40.0
_LOOK_AHEAD = 2  # cells, which also hold a gain through a period of the bass
_PER_DB = float(np.log(10) / 10)  # of a power's logarithm
_NEAR_DB = 0.1  # to the loudness that was asked for
# Lower, the gate at -70 LUFS would pass over sound that is loud after the gain.
_NEAR_THE_GATE_LUFS = -50.0
_FAINT = 0.03  # of full scale: a recording whose peaks stay below this may be a blank tape
_FADE_S = 0.03  # around a protected stretch, in which the limiter is let go

Lufs = Annotated[
    Annotated[float, Field(ge=-40, le=-5)] | None,
    BeforeValidator(lambda value: None if value is False or value in ("off", "none") else value),
]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Loudness(Faults):
    """The gain for a whole recording, and the ceiling of its peaks. It has no rows."""

    gain_db: float = 0.0
    ceiling_db: float = np.inf


@dataclass(frozen=True, eq=False, repr=False)
class PeakLevels:
    """A recording's true peak in each cell of 5 ms."""

    peaks: Array


class _Evidence(NamedTuple):
    power: Array
    peaks: Array
    spectra: Spectra | None
    """Only of a block that is faint."""


def _combine(
    blocks: Sequence[_Evidence],
    span: Span,
    edits: Edits,
    unrepaired: PeakLevels | None = None,
    *,
    lufs: Lufs = -16.0,
    true_peak_db: Annotated[float, Field(ge=-12, le=0)] = -1.0,
    limit_db: Annotated[float, Field(ge=0, le=12)] = 5.0,
) -> Loudness:
    if lufs is None:
        return Loudness()
    blocks = list(blocks)
    power = np.concatenate([block.power for block in blocks])
    peaks = np.concatenate([block.peaks for block in blocks])
    if not power.any() or _is_blank(blocks, span.length / span.rate):
        remark = (
            "Left the loudness as it is, since the recording holds nothing but faint noise or "
            "silence."
        )
        return Loudness((), [Search("loudness", "off", remark=remark)])
    before_lufs = meter.integrated_lufs(power)
    if before_lufs < _NEAR_THE_GATE_LUFS:
        lift_db = lufs - 10 * np.log10(power.max())
        before_lufs = (
            meter.integrated_lufs(power.astype(float) * np.exp(lift_db * _PER_DB)) - lift_db
        )
    ceiling_db = true_peak_db - 0.05  # for what the interpolator misses, and for rounding
    over_db = 20 * np.log10(peaks + dsp.SILENT) - ceiling_db
    protected_peak = _protected_peak(
        edits.protected, peaks, unrepaired.peaks if unrepaired else peaks
    )
    unlimited_db = ceiling_db - 20 * np.log10(protected_peak + dsp.SILENT)
    most_db = min(limit_db - float(over_db.max()), unlimited_db)
    gain_db = 0.0
    after_lufs = before_lufs
    for _ in range(4):  # limiting takes a little of the loudness, which more gain makes up for
        gain_db = min(gain_db + lufs - after_lufs, most_db)
        after_lufs = meter.integrated_lufs(
            power * np.exp((gain_db - _limiting_db(over_db + gain_db)) * _PER_DB)
        )
        if abs(after_lufs - lufs) < _NEAR_DB / 2 or gain_db == most_db:
            break
    limited_db = max(float(over_db.max()) + gain_db, 0)
    remark = (
        f"Turned the whole recording {'up' if gain_db > 0 else 'down'} by {abs(gain_db):.1f} dB"
    )
    remark += f", to a loudness of {after_lufs:.1f} LUFS."
    if limited_db >= 0.05:
        remark += f" Its highest peaks were limited by up to {limited_db:.1f} dB."
    if after_lufs < lufs - _NEAR_DB:
        reason = (
            "a protected stretch is never limited"
            if most_db == unlimited_db
            else "more limiting would be heard"
        )
        remark += f" That is {lufs - after_lufs:.1f} dB short of {lufs:g} LUFS, since {reason}."
    figures = {
        "gain_db": gain_db,
        "input_lufs": before_lufs,
        "loudness_lufs": after_lufs,
        "limited_db": limited_db,
    }
    search = Search("loudness", "off", remark=remark, figures=figures)
    return Loudness((), [search], gain_db=float(gain_db), ceiling_db=ceiling_db)


def _is_blank(blocks: Sequence[_Evidence], duration_s: float) -> bool:
    faint = [block.spectra for block in blocks if block.spectra]
    return len(faint) == len(blocks) and BlankTape(Spectra.joined(faint), duration_s).is_all_noise


def _protected_peak(stretches: Sequence[Repair], repaired: Array, unrepaired: Array) -> float:
    """Find the highest peak that the limiter must leave. Beside a stretch, the repaired sound fades in."""
    highest = 0.0
    for stretch in stretches:
        times_s = np.array(
            [stretch.start_s - _FADE_S, stretch.start_s, stretch.end_s, stretch.end_s + _FADE_S]
        )
        before, start, end, after = (times_s * meter.CELLS_PER_S).clip(0, len(repaired)).astype(int)
        highest = np.r_[
            highest, repaired[before:start], unrepaired[before:after], repaired[end:after]
        ].max()
    return float(highest)


@survey(_combine, context_s=meter.SETTLING_S)
def measure_loudness(audio: Audio, span: Span) -> _Evidence:
    """Measure loudness and true peak by ITU-R BS.1770, and choose one gain for the whole recording.

    No peak of a protected stretch passes the ceiling at that gain. `unrepaired` tells how high
    those are.

    Args:
        lufs: The integrated loudness to reach, or `off`.
        true_peak_db: The highest that the waveform may go, also between its samples.
        limit_db: The most by which peaks are limited. If that is not enough, the loudness falls
            short.
    """
    if span.start == span.stop:
        return _Evidence(np.zeros(1, np.float32), np.zeros(1, np.float32), None)
    power = meter.weighted_power(audio, meter.cell_edges(audio))[_own_cells(audio, span)]
    peaks = _peaks(audio, span)
    return _Evidence(
        power, peaks, Spectra.of(audio, span) if peaks.max(initial=0) < _FAINT else None
    )


def _joined(blocks: Sequence[Array]) -> PeakLevels:
    return PeakLevels(np.concatenate(list(blocks)))


@survey(_joined, context_s=0.01)
def measure_peaks(audio: Audio, span: Span) -> Array:
    """Measure the true peaks of a recording that is not yet repaired, as its protected stretches will be."""
    return _peaks(audio, span) if span.start < span.stop else np.zeros(1, np.float32)


def _own_cells(audio: Audio, span: Span) -> Array:
    starts = audio.start + meter.cell_edges(audio)[:-1]
    return (span.start <= starts) & (starts < span.stop)


def _peaks(audio: Audio, span: Span) -> Array:
    highest = max(audio.samples.max(), -audio.samples.min())
    return meter.true_peaks(audio, meter.cell_edges(audio), highest)[_own_cells(audio, span)]


@stage(context_s=0.8)
def set_loudness(audio: Audio, loudness: Loudness, edits: Edits = Edits()) -> Audio:
    """Apply the gain, and limit the peaks that would pass the ceiling, in all channels alike.

    A protected stretch gets the gain alone.
    """
    if loudness.ceiling_db == np.inf or not len(audio.samples):
        return audio
    edges = meter.cell_edges(audio)
    highest_db = loudness.ceiling_db - loudness.gain_db
    over_db = (
        20 * np.log10(meter.true_peaks(audio, edges, 10 ** (highest_db / 20)) + dsp.SILENT)
        - highest_db
    )
    louder = audio.samples * 10 ** (loudness.gain_db / 20)
    if over_db.max() > 0:
        cuts = 1 - 10 ** (-_limiting_db(over_db) / 20)
        cut = np.interp(np.arange(len(louder)), (edges[:-1] + edges[1:]) / 2, cuts).astype(
            louder.dtype
        )[:, None]
        if edits.protected:
            cut = cut * (1 - Repair.weight(edits.protected, audio))
        louder *= 1 - cut
    return audio.with_samples(louder)


def _limiting_db(over_db: Array) -> Array:
    """Return by how much each cell is turned down. Even a line between two cells' values is enough for both."""
    reach = _LOOK_AHEAD + 1
    needed = np.pad(over_db.clip(min=0), reach)
    held = np.maximum.reduce([needed[step : step + len(over_db)] for step in range(2 * reach + 1)])
    ramp = np.arange(len(held)) * (_RELEASE_DB_PER_S / meter.CELLS_PER_S)
    return dsp.smooth(np.maximum.accumulate(held + ramp) - ramp, 2 * _LOOK_AHEAD + 1)
