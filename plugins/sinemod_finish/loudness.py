"""One gain that brings a recording to a loudness, and a look-ahead limiter for its highest peaks.

Power and peaks are measured in the cells of `meter`, which last 5 ms.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from sinemod import Audio, Edits, Faults, Repair, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_finish import meter
from sinemod_finish.blank import BlankTape, Spectra

_RELEASE_DB_PER_S = 40.0
_LOOK_AHEAD_CELLS = 2  # which also hold a gain through a period of the bass
_LOG_POWER_PER_DB = float(np.log(10) / 10)
_TOLERANCE_DB = 0.1  # a loudness this near to the target has reached it
_PEAK_MARGIN_DB = 0.05  # below the ceiling, for what the interpolator misses, and for rounding
_MOST_GAIN_STEPS = 4
# In a quieter recording, the gate at -70 LUFS would pass over sound that is loud after the gain.
_NEAR_THE_GATE_LUFS = -50.0
_FAINT = 0.03  # of full scale: a recording whose peaks stay below this may be a blank tape
_FADE_S = 0.03  # around a protected stretch, in which the limiter is let go


def _off_as_none(value: Any) -> Any:
    return None if value is False or value in ("off", "none") else value


Lufs = Annotated[Annotated[float, Field(ge=-40, le=-5)] | None, BeforeValidator(_off_as_none)]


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
    """One block's K-weighted power and true peak in each cell."""

    power: Array
    peaks: Array
    spectra: Spectra | None
    """Only of a block that is faint, to tell whether it is blank."""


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
    """Choose the gain that comes nearest to the target loudness, within the peaks' limits."""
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

    ceiling_db = true_peak_db - _PEAK_MARGIN_DB
    over_db = _peak_db(peaks) - ceiling_db
    unrepaired_peaks = unrepaired.peaks if unrepaired else peaks
    protected_peak = _protected_peak(edits.protected, peaks, unrepaired_peaks)
    most_for_protected_db = ceiling_db - _peak_db(protected_peak)
    most_db = min(limit_db - float(over_db.max()), most_for_protected_db)

    input_lufs = _input_lufs(power, lufs)
    gain_db, output_lufs = _find_gain(power, over_db, input_lufs, lufs, most_db)
    outcome = _Outcome(gain_db, input_lufs, output_lufs, max(float(over_db.max()) + gain_db, 0))
    remark = _remark(outcome, lufs, held_by_protection=most_db == most_for_protected_db)
    search = Search("loudness", "off", remark=remark, figures=outcome._asdict())
    return Loudness((), [search], gain_db=float(gain_db), ceiling_db=ceiling_db)


class _Outcome(NamedTuple):
    """What the gain does. The fields' names are those of the finding's figures."""

    gain_db: float
    input_lufs: float
    loudness_lufs: float
    limited_db: float


def _remark(outcome: _Outcome, target_lufs: float, *, held_by_protection: bool) -> str:
    """Say what the gain does, and why it falls short of the target if it does."""
    direction = "up" if outcome.gain_db > 0 else "down"
    remark = (
        f"Turned the whole recording {direction} by {abs(outcome.gain_db):.1f} dB, "
        f"to a loudness of {outcome.loudness_lufs:.1f} LUFS."
    )
    if outcome.limited_db >= 0.05:  # less would be printed as 0.0
        remark += f" Its highest peaks were limited by up to {outcome.limited_db:.1f} dB."
    if outcome.loudness_lufs < target_lufs - _TOLERANCE_DB:
        reason = "more limiting would be heard"
        if held_by_protection:
            reason = "a protected stretch is never limited"
        short_db = target_lufs - outcome.loudness_lufs
        remark += f" That is {short_db:.1f} dB short of {target_lufs:g} LUFS, since {reason}."
    return remark


def _peak_db(peak: Array | float) -> Any:
    return 20 * np.log10(peak + dsp.SILENT)


def _is_blank(blocks: Sequence[_Evidence], duration_s: float) -> bool:
    """Tell whether every block is faint, and all of them together hold only noise."""
    faint = [block.spectra for block in blocks if block.spectra is not None]
    return len(faint) == len(blocks) and BlankTape(Spectra.joined(faint), duration_s).is_all_noise


def _protected_peak(stretches: Sequence[Repair], repaired: Array, unrepaired: Array) -> float:
    """Find the highest peak that the limiter must leave, among the peaks of two versions' cells.

    A protected stretch has the unrepaired sound, and beside it the repaired sound fades in.
    """
    highest = 0.0
    for stretch in stretches:
        edges_s = [
            stretch.start_s - _FADE_S,
            stretch.start_s,
            stretch.end_s,
            stretch.end_s + _FADE_S,
        ]
        cells = np.array(edges_s) * meter.CELLS_PER_S
        before, start, end, after = cells.clip(0, len(repaired)).astype(int)
        for peaks in (repaired[before:start], unrepaired[before:after], repaired[end:after]):
            highest = max(highest, float(peaks.max(initial=0)))
    return highest


def _input_lufs(power: Array, target_lufs: float) -> float:
    """Measure the loudness of some cells' power. A faint recording is lifted clear of the gate."""
    lufs = meter.integrated_lufs(power)
    if lufs >= _NEAR_THE_GATE_LUFS:
        return lufs
    lift_db = target_lufs - 10 * np.log10(power.max())
    lifted = power.astype(float) * np.exp(lift_db * _LOG_POWER_PER_DB)
    return meter.integrated_lufs(lifted) - lift_db


def _find_gain(
    power: Array, over_db: Array, input_lufs: float, target_lufs: float, most_db: float
) -> tuple[float, float]:
    """Return the gain in dB that reaches the target, or else `most_db`, and the loudness it gives.

    Limiting takes a little of the loudness, which more gain makes up for, so this takes a few
    steps. `over_db` is how far each cell's peak lies above the ceiling before the gain.
    """
    gain_db = 0.0
    lufs = input_lufs
    for _ in range(_MOST_GAIN_STEPS):
        gain_db = min(gain_db + target_lufs - lufs, most_db)
        cell_gains_db = gain_db - _limiting_db(over_db + gain_db)
        lufs = meter.integrated_lufs(power * np.exp(cell_gains_db * _LOG_POWER_PER_DB))
        if abs(lufs - target_lufs) < _TOLERANCE_DB / 2 or gain_db == most_db:
            break
    return gain_db, lufs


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
    power = meter.weighted_power(audio, meter.cell_edges(audio))[_cells_in_span(audio, span)]
    peaks = _true_peaks(audio, span)
    spectra = Spectra.of(audio, span) if peaks.max(initial=0) < _FAINT else None
    return _Evidence(power, peaks, spectra)


def _join_peaks(blocks: Sequence[Array]) -> PeakLevels:
    return PeakLevels(np.concatenate(list(blocks)))


@survey(_join_peaks, context_s=0.01)
def measure_peaks(audio: Audio, span: Span) -> Array:
    """Measure the true peaks of a recording before repair, as its protected stretches keep them."""
    return _true_peaks(audio, span) if span.start < span.stop else np.zeros(1, np.float32)


def _cells_in_span(audio: Audio, span: Span) -> Array:
    """Tell whether each of the audio's cells begins in the span."""
    starts = audio.start + meter.cell_edges(audio)[:-1]
    return (span.start <= starts) & (starts < span.stop)


def _true_peaks(audio: Audio, span: Span) -> Array:
    """Return the true peak of each cell in the span. Only the high ones need to be exact."""
    highest = max(audio.samples.max(), -audio.samples.min())
    return meter.true_peaks(audio, meter.cell_edges(audio), highest)[_cells_in_span(audio, span)]


@stage(context_s=0.8)
def set_loudness(audio: Audio, loudness: Loudness, edits: Edits = Edits()) -> Audio:
    """Apply the gain, and limit the peaks that would pass the ceiling, in all channels alike.

    A protected stretch gets the gain alone.
    """
    if loudness.ceiling_db == np.inf or not len(audio.samples):
        return audio
    edges = meter.cell_edges(audio)
    threshold_db = loudness.ceiling_db - loudness.gain_db  # the ceiling, before the gain
    peaks = meter.true_peaks(audio, edges, least=10 ** (threshold_db / 20))
    over_db = _peak_db(peaks) - threshold_db
    samples = audio.samples * 10 ** (loudness.gain_db / 20)
    if over_db.max() > 0:
        # A cut is the share of the amplitude that the limiter takes away.
        cell_cuts = 1 - 10 ** (-_limiting_db(over_db) / 20)
        cell_centres = (edges[:-1] + edges[1:]) / 2
        cuts = np.interp(np.arange(len(samples)), cell_centres, cell_cuts)
        cuts = cuts.astype(samples.dtype)[:, None]
        if edits.protected:
            cuts = cuts * (1 - Repair.weight(edits.protected, audio))
        samples *= 1 - cuts
    return audio.with_samples(samples)


def _limiting_db(over_db: Array) -> Array:
    """Return by how much each cell is turned down, given how far its peak is above the ceiling.

    Each need is held for a cell longer than the smoothing reaches, so even a straight line between
    two cells' values is enough for both.
    """
    reach = _LOOK_AHEAD_CELLS + 1
    needed_db = np.pad(over_db.clip(min=0), reach)
    shifted_db = [needed_db[shift : shift + len(over_db)] for shift in range(2 * reach + 1)]
    held_db = np.maximum.reduce(shifted_db)
    # A running maximum on a rising ramp lets each value fall no faster than the release.
    ramp_db = np.arange(len(held_db)) * (_RELEASE_DB_PER_S / meter.CELLS_PER_S)
    released_db = np.maximum.accumulate(held_db + ramp_db) - ramp_db
    return dsp.smooth(released_db, 2 * _LOOK_AHEAD_CELLS + 1)
