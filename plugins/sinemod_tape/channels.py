"""A channel that is wired the wrong way round, or not at all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sinemod import Audio, Fault, Faults, InputError, Search, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED, Mode
from sinemod_tape.programmes import Channels

_STRIDE = 7  # every so many samples tell as much as all
_SOUNDING = 0.01  # of the usual block's power: quieter ones are pauses
_OPPOSED, _ALIKE = -0.5, 0.2  # correlations: a stereo programme has half or more, and two programmes about 0
_MOSTLY = 0.8  # of the blocks
_DEAD_DB = 20.0  # below the loudest channel, throughout
_AT_TIMES = 0.25  # of the blocks: opposed for this long is worth a word


@dataclass(frozen=True, eq=False, repr=False)
class Wiring(Faults):
    mix: Array | None = None
    """The share of each channel in the sound that is to go on all, if the user wants that."""


def _combine(blocks: Sequence[Array], *, mode: Mode = "auto", channels: Channels = "auto") -> Wiring:
    covariance = np.array(list(blocks))
    power, count = np.einsum("bcc->bc", covariance), covariance.shape[1]
    sounding = power.max(axis=1) > _SOUNDING * np.median(power.max(axis=1))
    covariance, power, rows = covariance[sounding], power[sounding], []
    if count == 2 and mode != "off":
        correlation = covariance[:, 0, 1] / np.sqrt(power.prod(axis=1) + dsp.TINY)
        opposed = np.sum(correlation < _OPPOSED)
        sure = opposed > _MOSTLY * len(power) and correlation.max() < _ALIKE
        if mode == "force" or opposed > _AT_TIMES * len(power):
            rows.append(Fault("polarity", 0, np.inf, 2, confidence=1 if sure else SUSPECTED))
    words = "the inverted polarity of channel 2", "Corrected {}", "shows only at times"
    polarity = Search("polarity", mode, *words, noun="inverted polarity", moves=True)
    if channels in ("left", "right", "mono"):
        if channels == "right" and count < 2:
            raise InputError("channels=right needs a recording with two channels")
        mix = np.full(count, 1 / count) if channels == "mono" else np.eye(count)[int(channels == "right")]
        remark = f"Put the {'mean of the channels' if channels == 'mono' else f'{channels} channel'} on all."
        return Wiring(rows, [polarity, Search("channels", "off", remark=remark)], mix)
    faint = power < power.max(axis=1, keepdims=True, initial=0) * 10 ** (-_DEAD_DB / 10)
    dead = np.flatnonzero(faint.sum(axis=0) > _MOSTLY * len(power)).tolist()
    rows += [Fault("dead channel", 0, np.inf, channel + 1) for channel in dead]
    remarks = [f"Channel {channel + 1} is silent or nearly so." for channel in dead]
    remarks += [f"channels={('right', 'left')[channel]} puts the other on both." for channel in dead if count == 2]
    return Wiring(rows, [polarity, Search("dead channel", "off", remark=" ".join(remarks))])


@survey(_combine)
def check_wiring(audio: Audio) -> Array:
    """Find whether one channel of two is in inverted polarity throughout, and whether any is dead.

    Args:
        mode: `auto`, `off`, or `force` to invert the second channel in any case.
        channels: `left`, `right` or `mono` puts that channel, or the mean, on all. The other values leave them apart.
    """
    rows = np.ascontiguousarray(audio.samples[::_STRIDE].T, float)
    return np.atleast_2d(np.cov(rows)) if rows.shape[1] > 1 else np.zeros((audio.channels, audio.channels))


@stage(repairs=("polarity",))
def rewire(audio: Audio, wiring: Wiring) -> Audio:
    """Invert or copy channels as `check_wiring` has decided."""
    if any(row.kind == "polarity" for row in wiring.rows):
        audio = audio.with_samples(audio.samples * np.array([1, -1], audio.samples.dtype))
    if wiring.mix is None or audio.channels == 1:
        return audio
    return audio.with_samples(audio.samples @ np.outer(wiring.mix, np.ones(audio.channels)).astype(audio.samples.dtype))
