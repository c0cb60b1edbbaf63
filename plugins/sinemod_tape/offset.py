"""The DC offset that a converter adds to a transfer.

Synthesisers and lopsided waveforms have a mean too, but theirs moves with the music and is gone in
the pauses.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sinemod import Audio, Fault, Faults, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED, Mode

_CELL_S = 0.05  # whose means are taken first
_WINDOW_CELLS = 21  # a Hann window this long is deaf to everything above 2 Hz
_HARMLESS = 0.005  # of full scale: a smaller offset costs under 0.05 dB of headroom
# A mean agrees if it is within this share of the offset, plus this of full scale.
_DRIFT = 0.03
_RUMBLE = 5e-4
_SLOW_MEANS = 13  # 3 s, over which a wandering offset is smooth
_PAUSE_DEPTH = 0.01  # in power, below the median
_SILENCE_S = 0.002  # this many zeros in a row were put there by an editor, and have no offset
_WINDOW_OVERLAP = 4  # means a window


class Offset(Faults):
    """At most one row. Its detail is some times in seconds, and what is to be subtracted from each channel at those."""


def _combine(blocks: Sequence[tuple[Array, Array]], *, mode: Mode = "auto") -> Offset:
    time_s = np.concatenate([time_s for time_s, _ in blocks])
    means, powers = np.concatenate([levels for _, levels in blocks], axis=1).transpose(0, 2, 1)
    found, steady = np.array([_offset(*channel) for channel in zip(means, powers, strict=True)]).T
    curves = [_wandering(time_s, *channel) for channel in zip(means, powers, strict=True)]
    for channel, curve in enumerate(curves):
        if curve is not None:
            found[channel] = curve[np.abs(curve).argmax()]
            steady[channel] = True
    sure = np.abs(found * steady).max()
    search = Search("offset", mode, "a DC offset", noun="DC offset")
    if mode != "force" and (sure >= _HARMLESS or np.abs(found).max() < _HARMLESS):
        # Less is not worth a word.
        found = found * steady if sure >= 0.001 else np.zeros_like(found)
    if not (largest := np.abs(found).max()):
        return Offset((), [search])
    detail = [
        (time_s[:1], [own]) if c is None else (_extended(time_s), _extended(c))
        for own, c in zip(found, curves, strict=True)
    ]
    row = Fault(
        "offset",
        0,
        np.inf,
        0,
        20 * np.log10(largest),
        1 if sure >= _HARMLESS else SUSPECTED,
        detail=detail,
    )
    which = (
        "a DC offset of"
        if all(curve is None for curve in curves)
        else "a wandering DC offset of up to"
    )
    what = f"{which} {' and '.join(f'{100 * value:+z.2f} %' for value in found)}"
    doubt = "moves with the programme" if largest >= _HARMLESS else "is harmless"
    return Offset(
        [row], [replace(search, what=what, doubt=doubt, figures={"offset_percent": 100 * largest})]
    )


def _extended(values: Array, count: int = _WINDOW_OVERLAP) -> Array:
    """Carry the values on past both ends, with the slope that they have there."""
    return np.pad(values, count, "reflect", reflect_type="odd")


def _wandering(time_s: Array, means: Array, powers: Array) -> Array | None:
    """Return one channel's offset at each time, if it changes slowly, and not just with the programme's level."""
    sounding = np.isfinite(means)
    if sounding.sum() < 2 * _SLOW_MEANS or np.ptp(means[sounding]) < _HARMLESS:
        return None
    filled = _extended(np.interp(time_s, time_s[sounding], means[sounding]), _SLOW_MEANS)
    smooth = dsp.smooth(filled, _SLOW_MEANS)
    # Tukey's twicing.
    curve = (smooth + dsp.smooth(filled - smooth, _SLOW_MEANS))[_SLOW_MEANS:-_SLOW_MEANS]
    agreeing = np.abs(means - curve)[sounding] <= _DRIFT / 3 * np.abs(curve[sounding]) + _RUMBLE
    level = dsp.smooth(np.sqrt(np.nan_to_num(powers)), _SLOW_MEANS)
    size = np.abs(curve)
    # Two standard errors of the correlation of such smooth curves.
    by_chance = 2 / np.sqrt(2 * len(size) / _SLOW_MEANS)
    follows = np.cov(size, level)[0, 1] > np.clip(by_chance, 0.5, 0.9) * size.std() * level.std()
    paused = powers < _PAUSE_DEPTH * np.nanmedian(powers)
    if follows and not np.any(size[paused] > size.max() / 2):
        return None
    notable = np.ptp(curve) >= _HARMLESS and size.max() > 2 * _HARMLESS
    return curve if notable and agreeing.mean() > 0.9 else None


def _offset(means: Array, powers: Array) -> tuple[float, bool]:
    """Return one channel's offset, and whether it holds steady."""
    sounding = np.isfinite(means)
    means = means[sounding]
    powers = powers[sounding]
    if not len(means):
        return 0.0, False
    for witnesses in (means[powers < _PAUSE_DEPTH * np.median(powers)], means):
        if len(witnesses):
            offset = float(np.median(witnesses))
            if np.mean(np.abs(witnesses - offset) <= _DRIFT * abs(offset) + _RUMBLE) >= 0.75:
                return offset, True
    return float(np.median(means)), False


@survey(_combine, context_s=(_WINDOW_CELLS // 2 + 1) * _CELL_S)
def measure_offset(audio: Audio, span: Span, *, mode: Mode = "auto") -> tuple[Array, Array]:
    """Measure each channel's DC offset. It must hold steady or change slowly, and reach 0.5 % of full scale.

    Args:
        mode: `auto`, `off`, or `force` to take out the median of the local means, however small or
            unsteady.
    """
    size = max(1, round(_CELL_S * audio.rate))
    if mode == "force":  # however short the recording
        size = max(1, min(size, len(audio.samples) // _WINDOW_CELLS))
    count = len(audio.samples) // size
    if mode == "off" or count < _WINDOW_CELLS:
        return np.zeros(0), np.zeros((2, 0, audio.channels))
    cells = [channel[: count * size].reshape(count, size) for channel in audio.samples.T]
    means = np.transpose([rows.sum(axis=1) / size for rows in cells])
    squares = np.transpose([np.einsum("ij,ij->i", rows, rows) / size for rows in cells])
    means[squares == 0] = np.nan  # a window that touches digital silence says nothing
    centres = audio.start + (np.arange(count) + 0.5) * size
    whole = np.arange(_WINDOW_CELLS // 2, count - _WINDOW_CELLS // 2)
    whole = whole[(span.start <= centres[whole]) & (centres[whole] < span.stop)][
        :: _WINDOW_CELLS // _WINDOW_OVERLAP
    ]
    levels = [
        dsp.smooth(rows, _WINDOW_CELLS)[whole]
        for rows in (means, np.maximum(squares - means**2, 0))
    ]
    return centres[whole] / audio.rate, np.array(levels)


@stage(context_s=2 * _SILENCE_S, repairs=("offset",))
def remove_offset(audio: Audio, offset: Offset) -> Audio:
    """Subtract the offset. Digital silence stays silent."""
    if not (found := [row.detail for row in offset.rows if not row.marked]):
        return audio
    samples = audio.samples.copy()
    time_s = np.arange(audio.start, audio.stop) / audio.rate
    for before, after, curve in zip(audio.samples.T, samples.T, found[0], strict=True):
        after -= np.interp(time_s, *curve)
        zeros = dsp.true_runs(before == 0)
        for start, stop in zeros[np.diff(zeros).ravel() >= _SILENCE_S * audio.rate]:
            after[start:stop] = 0
    return audio.with_samples(samples)
