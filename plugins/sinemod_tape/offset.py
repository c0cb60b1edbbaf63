"""The DC offset that a converter adds to a transfer.

Synthesisers and lopsided waveforms have a mean too, but theirs moves with the music and is gone in the pauses.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sinemod import Audio, Fault, Faults, Search, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED, Mode

_CELL_S = 0.05  # whose means are taken first
_WINDOW_CELLS = 21  # a Hann window this long is deaf to everything above 2 Hz
_HARMLESS = 0.005  # of full scale: a smaller offset costs under 0.05 dB of headroom
_NOTABLE = 0.001  # and one smaller than this is not worth a word
_DRIFT, _RUMBLE = 0.03, 5e-4  # a mean agrees if it is within this share of the offset, plus this of full scale
_AGREEING = 0.75  # the share of the time, or of the pauses, that must agree
_PAUSE_DEPTH = 0.01  # in power, below the median
_SILENCE_S = 0.002  # this many zeros in a row were put there by an editor, and have no offset
_WINDOW_OVERLAP = 4  # means a window


class Offset(Faults):
    """At most one row, whose detail is what is to be subtracted from each channel."""


def _combine(blocks: Sequence[Array], *, mode: Mode = "auto") -> Offset:
    means, powers = np.concatenate(list(blocks), axis=1).transpose(0, 2, 1)
    found, steady = np.array([_offset(*channel) for channel in zip(means, powers, strict=True)]).T
    sure, search = np.abs(found * steady).max(), Search("offset", mode, "a DC offset", noun="DC offset")
    if mode != "force" and (sure >= _HARMLESS or np.abs(found).max() < _HARMLESS):
        found = found * steady if sure >= _NOTABLE else 0 * found
    if not (largest := np.abs(found).max()):
        return Offset((), [search])
    row = Fault("offset", 0, np.inf, 0, 20 * np.log10(largest), 1 if sure >= _HARMLESS else SUSPECTED, detail=found)
    what = f"a DC offset of {' and '.join(f'{100 * value:+z.2f} %' for value in found)}"
    doubt = "moves with the programme" if largest >= _HARMLESS else "is harmless"
    return Offset([row], [replace(search, what=what, doubt=doubt, figures={"offset_percent": 100 * largest})])


def _offset(means: Array, powers: Array) -> tuple[float, bool]:
    """One channel's offset, and whether it holds steady."""
    sounding = np.isfinite(means)
    means, powers = means[sounding], powers[sounding]
    if not len(means):
        return 0.0, False
    for witnesses in (means[powers < _PAUSE_DEPTH * np.median(powers)], means):
        if len(witnesses):
            offset = float(np.median(witnesses))
            if np.mean(np.abs(witnesses - offset) <= _DRIFT * abs(offset) + _RUMBLE) >= _AGREEING:
                return offset, True
    return float(np.median(means)), False


@survey(_combine)
def measure_offset(audio: Audio, *, mode: Mode = "auto") -> Array:
    """Measure each channel's DC offset. It must hold steady, and reach 0.5 % of full scale.

    Args:
        mode: `auto`, `off`, or `force` to take out the median of the local means, however small or unsteady.
    """
    size = max(1, round(_CELL_S * audio.rate))
    if mode == "force":  # however short the recording
        size = max(1, min(size, len(audio.samples) // _WINDOW_CELLS))
    count = len(audio.samples) // size
    if mode == "off" or count < _WINDOW_CELLS:
        return np.zeros((2, 0, audio.channels))
    cells = [channel[: count * size].reshape(count, size) for channel in audio.samples.T]
    means = np.transpose([rows.sum(axis=1) / size for rows in cells])
    squares = np.transpose([np.einsum("ij,ij->i", rows, rows) / size for rows in cells])
    means[squares == 0] = np.nan  # a window that touches digital silence says nothing
    whole = slice(_WINDOW_CELLS // 2, count - _WINDOW_CELLS // 2, _WINDOW_CELLS // _WINDOW_OVERLAP)
    return np.array([dsp.smooth(rows, _WINDOW_CELLS)[whole] for rows in (means, np.maximum(squares - means**2, 0))])


@stage(context_s=2 * _SILENCE_S, repairs=("offset",))
def remove_offset(audio: Audio, offset: Offset) -> Audio:
    """Subtract the offset. Digital silence stays silent."""
    if not (found := [row.detail for row in offset.rows if not row.marked]):
        return audio
    samples = audio.samples - found[0].astype(audio.samples.dtype)
    for before, after in zip(audio.samples.T, samples.T, strict=True):
        zeros = dsp.true_runs(before == 0)
        for start, stop in zeros[np.diff(zeros)[:, 0] >= _SILENCE_S * audio.rate]:
            after[start:stop] = 0
    return audio.with_samples(samples)
