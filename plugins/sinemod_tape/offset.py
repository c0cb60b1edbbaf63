"""The DC offset that a converter adds to a transfer.

Synthesisers and lopsided waveforms have a mean too, but theirs moves with the music and is gone in
the pauses. Offsets are given as shares of full scale.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Fault, Faults, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED, Mode

# A local mean is taken in two steps: over short cells, and then over a Hann window of those.
_CELL_S = 0.05
_WINDOW_CELLS = 21  # a Hann window this long is deaf to everything above 2 Hz
_MEANS_PER_WINDOW = 4
_HARMLESS = 0.005  # a smaller offset costs under 0.05 dB of headroom
_NEGLIGIBLE = 0.001  # a smaller offset is not worth a word
# A local mean agrees with an offset if it is within this share of it, plus this much for rumble.
_DRIFT = 0.03
_RUMBLE = 5e-4
# The shares of the local means that must agree with a steady offset, and with a wandering one.
_STEADY_AGREEMENT = 0.75
_WANDERING_AGREEMENT = 0.9
_SLOW_MEANS = 13  # 3 s, over which a wandering offset is smooth
_PAUSE_DEPTH = 0.01  # a pause has less than this share of the median power
_SILENCE_S = 0.002  # this many zeros in a row were put there by an editor, and have no offset


class Offset(Faults):
    """A recording's DC offset, in at most one row. Its detail has a `_Curve` for each channel."""


class _Curve(NamedTuple):
    """What is to be subtracted from one channel at some times. A steady offset has one point."""

    time_s: Array
    offset: Array


class _LocalMeans(NamedTuple):
    """The mean of each channel around some times, and the power of the sound about that mean."""

    time_s: Array
    means: Array
    """Shaped (times, channels), with NaN near digital silence."""
    powers: Array
    """Shaped (times, channels)."""


class _ChannelOffset(NamedTuple):
    """One channel's offset."""

    size: float
    """With its sign. For a wandering offset, the furthest from 0 that it goes."""
    is_genuine: bool
    """Whether it holds steady or wanders slowly, and does not move with the programme."""
    wandering: Array | None = None
    """The offset at the time of each local mean, if it wanders."""


def _combine(blocks: Sequence[_LocalMeans], *, mode: Mode = "auto") -> Offset:
    """Decide on each channel's offset, from the local means of the whole recording."""
    blocks = list(blocks)
    time_s = np.concatenate([block.time_s for block in blocks])
    means = np.concatenate([block.means for block in blocks])
    powers = np.concatenate([block.powers for block in blocks])
    channels = [
        _channel_offset(time_s, means[:, channel], powers[:, channel])
        for channel in range(means.shape[1])
    ]
    sizes = np.array([channel.size for channel in channels], float)
    genuine_sizes = sizes * [channel.is_genuine for channel in channels]
    largest_genuine = np.abs(genuine_sizes).max()
    is_sure = largest_genuine >= _HARMLESS
    # An offset that moves with the programme is reported only if it is large, and none is sure.
    is_suspected = not is_sure and np.abs(sizes).max() >= _HARMLESS
    if mode != "force" and not is_suspected:
        sizes = genuine_sizes if largest_genuine >= _NEGLIGIBLE else np.zeros_like(sizes)

    search = Search("offset", mode, "a DC offset", noun="DC offset")
    largest = np.abs(sizes).max()
    if not largest:
        return Offset((), [search])
    row = Fault(
        "offset",
        start_s=0,
        end_s=np.inf,
        size_db=20 * np.log10(largest),
        confidence=1 if is_sure else SUSPECTED,
        detail=_curves(time_s, sizes, channels),
    )
    wanders = any(channel.wandering is not None for channel in channels)
    opening = "a wandering DC offset of up to" if wanders else "a DC offset of"
    percentages = " and ".join(f"{100 * size:+z.2f} %" for size in sizes)
    search = replace(
        search,
        what=f"{opening} {percentages}",
        doubt="moves with the programme" if largest >= _HARMLESS else "is harmless",
        figures={"offset_percent": 100 * largest},
    )
    return Offset([row], [search])


def _curves(time_s: Array, sizes: Array, channels: Sequence[_ChannelOffset]) -> list[_Curve]:
    """Return what is to be subtracted from each channel: its size, unless it wanders."""
    curves = []
    for size, channel in zip(sizes, channels, strict=True):
        if channel.wandering is None:
            curves.append(_Curve(time_s[:1], np.array([size])))
        else:
            # No local mean lies within half a window of the recording's ends.
            extended_s = _extended(time_s, _MEANS_PER_WINDOW)
            curves.append(_Curve(extended_s, _extended(channel.wandering, _MEANS_PER_WINDOW)))
    return curves


def _extended(values: Array, count: int) -> Array:
    """Carry values on by `count` past both ends, with the slope that they have there."""
    return np.pad(values, count, "reflect", reflect_type="odd")


def _channel_offset(time_s: Array, means: Array, powers: Array) -> _ChannelOffset:
    """Find one channel's offset from its local means and powers."""
    curve = _wandering_offset(time_s, means, powers)
    if curve is None:
        return _steady_offset(means, powers)
    return _ChannelOffset(curve[np.abs(curve).argmax()], is_genuine=True, wandering=curve)


def _wandering_offset(time_s: Array, means: Array, powers: Array) -> Array | None:
    """Return one channel's offset at each time, if it changes slowly and not with the programme."""
    sounding = np.isfinite(means)
    if sounding.sum() < 2 * _SLOW_MEANS or np.ptp(means[sounding]) < _HARMLESS:
        return None
    filled = _extended(np.interp(time_s, time_s[sounding], means[sounding]), _SLOW_MEANS)
    # Tukey's twicing: what smoothing has taken out is smoothed too, and added back.
    smooth = dsp.smooth(filled, _SLOW_MEANS)
    curve = smooth + dsp.smooth(filled - smooth, _SLOW_MEANS)
    curve = curve[_SLOW_MEANS:-_SLOW_MEANS]

    size = np.abs(curve)
    if _follows_programme(size, powers):
        return None
    agrees = np.abs(means - curve)[sounding] <= _DRIFT / 3 * size[sounding] + _RUMBLE
    is_notable = np.ptp(curve) >= _HARMLESS and size.max() > 2 * _HARMLESS
    return curve if is_notable and agrees.mean() > _WANDERING_AGREEMENT else None


def _follows_programme(size: Array, powers: Array) -> bool:
    """Tell whether an offset's size goes with the programme's level, and is small in its pauses."""
    level = dsp.smooth(np.sqrt(np.nan_to_num(powers)), _SLOW_MEANS)
    # Two standard errors of the correlation of such smooth curves.
    by_chance = 2 / np.sqrt(2 * len(size) / _SLOW_MEANS)
    least_correlation = np.clip(by_chance, 0.5, 0.9)
    correlates = np.cov(size, level)[0, 1] > least_correlation * size.std() * level.std()
    paused = powers < _PAUSE_DEPTH * np.nanmedian(powers)
    stays_in_pauses = np.any(size[paused] > size.max() / 2)
    return bool(correlates and not stays_in_pauses)


def _steady_offset(means: Array, powers: Array) -> _ChannelOffset:
    """Find the one offset that a channel's local means agree on: in its pauses, or else overall."""
    sounding = np.isfinite(means)
    means = means[sounding]
    powers = powers[sounding]
    if not len(means):
        return _ChannelOffset(0.0, is_genuine=False)
    in_pauses = means[powers < _PAUSE_DEPTH * np.median(powers)]
    for sample in (in_pauses, means):
        if not len(sample):
            continue
        offset = float(np.median(sample))
        agrees = np.abs(sample - offset) <= _DRIFT * abs(offset) + _RUMBLE
        if agrees.mean() >= _STEADY_AGREEMENT:
            return _ChannelOffset(offset, is_genuine=True)
    return _ChannelOffset(float(np.median(means)), is_genuine=False)


@survey(_combine, context_s=(_WINDOW_CELLS // 2 + 1) * _CELL_S)
def measure_offset(audio: Audio, span: Span, *, mode: Mode = "auto") -> _LocalMeans:
    """Measure each channel's DC offset.

    An offset must hold steady or change slowly, and reach 0.5 % of full scale.

    Args:
        mode: `auto`, `off`, or `force` to take out the median of the local means, however small or
            unsteady.
    """
    cell_size = max(1, round(_CELL_S * audio.rate))
    if mode == "force":  # one window must fit, however short the recording
        cell_size = max(1, min(cell_size, len(audio.samples) // _WINDOW_CELLS))
    count = len(audio.samples) // cell_size
    if mode == "off" or count < _WINDOW_CELLS:
        nothing = np.zeros((0, audio.channels))
        return _LocalMeans(np.zeros(0), nothing, nothing)

    channels = [row[: count * cell_size].reshape(count, cell_size) for row in audio.samples.T]
    means = np.transpose([cells.sum(axis=1) / cell_size for cells in channels])
    squares = np.transpose([np.einsum("ij,ij->i", cells, cells) / cell_size for cells in channels])
    means[squares == 0] = np.nan  # a window that touches digital silence says nothing
    powers = np.maximum(squares - means**2, 0)

    # The windows must lie wholly in the audio, and be centred in the span.
    centres = audio.start + (np.arange(count) + 0.5) * cell_size
    windows = np.arange(_WINDOW_CELLS // 2, count - _WINDOW_CELLS // 2)
    windows = windows[(span.start <= centres[windows]) & (centres[windows] < span.stop)]
    windows = windows[:: _WINDOW_CELLS // _MEANS_PER_WINDOW]
    return _LocalMeans(
        time_s=centres[windows] / audio.rate,
        means=dsp.smooth(means, _WINDOW_CELLS)[windows],
        powers=dsp.smooth(powers, _WINDOW_CELLS)[windows],
    )


@stage(context_s=2 * _SILENCE_S, repairs=("offset",))
def remove_offset(audio: Audio, offset: Offset) -> Audio:
    """Subtract the offset. Digital silence stays silent."""
    measured = [row for row in offset.rows if not row.marked]
    if not measured:
        return audio
    samples = audio.samples.copy()
    time_s = np.arange(audio.start, audio.stop) / audio.rate
    for before, after, curve in zip(audio.samples.T, samples.T, measured[0].detail, strict=True):
        after -= np.interp(time_s, curve.time_s, curve.offset)
        zero_runs = dsp.true_runs(before == 0)
        silences = zero_runs[np.diff(zero_runs).ravel() >= _SILENCE_S * audio.rate]
        for start, stop in silences:
            after[start:stop] = 0
    return audio.with_samples(samples)
