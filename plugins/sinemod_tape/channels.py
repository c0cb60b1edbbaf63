"""A channel that is wired the wrong way round, or not at all."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sinemod import Audio, Fault, Faults, InputError, Search, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED, Mode
from sinemod_tape.programmes import Channels

_STRIDE = 7  # every so many samples tell as much as all
# Correlations: a stereo programme has half or more, and two programmes about 0.
_OPPOSED = -0.5
_ALIKE = 0.2
_MOSTLY = 0.8  # of the blocks


@dataclass(frozen=True, eq=False, repr=False)
class Wiring(Faults):
    mix: Array | None = None
    """The share of each channel in the sound that is to go on all, if the user wants that."""


def _combine(
    blocks: Sequence[Array], *, mode: Mode = "auto", channels: Channels = "auto"
) -> Wiring:
    blocks = list(blocks)
    moments = np.concatenate(blocks)
    covariance = np.array([block.mean(axis=0) for block in blocks])
    power = np.einsum("bcc->bc", covariance)
    count = covariance.shape[1]
    sounding = power.max(axis=1) > 0.01 * np.median(power.max(axis=1))  # quieter blocks are pauses
    covariance = covariance[sounding]
    power = power[sounding]
    rows = []
    if count == 2 and mode != "off":
        correlation = covariance[:, 0, 1] / np.sqrt(power.prod(axis=1) + dsp.TINY)
        opposed = np.sum(correlation < _OPPOSED)
        sure = opposed > _MOSTLY * len(power) and correlation.max() < _ALIKE
        if mode == "force" or opposed > len(power) / 4:  # that is long enough to be worth a word
            rows.append(Fault("polarity", 0, np.inf, 2, confidence=1 if sure else SUSPECTED))
    words = "the inverted polarity of channel 2", "Corrected {}", "shows only at times"
    polarity = Search("polarity", mode, *words, noun="inverted polarity", moves=True)
    weights = _mono_weights(moments) if count == 2 else None
    if channels in ("left", "right", "mono"):
        mix, remark = _mix(channels, count, weights)
        return Wiring(rows, [polarity, Search("channels", "off", remark=remark)], mix)
    # 20 dB below the loudest channel.
    faint = power < power.max(axis=1, keepdims=True, initial=0) / 100
    # Beside a channel that holds only loud hum, the programme itself is faint.
    lifeless = _lifeless(moments)
    dead = np.flatnonzero(
        lifeless if lifeless.any() else faint.sum(axis=0) > _MOSTLY * len(power)
    ).tolist()
    rows += [Fault("dead channel", 0, np.inf, channel + 1) for channel in dead]
    state = "is dead: it holds next to nothing"
    if lifeless.any():
        state = "seems dead: it holds only a steady sound, such as hum and hiss"
    remarks = [f"Channel {channel + 1} {state}." for channel in dead]
    remarks += [
        f"channels={('right', 'left')[channel]} puts the other on both."
        for channel in dead
        if count == 2
    ]
    searches = [polarity, Search("dead channel", "off", remark=" ".join(remarks))]
    if weights is not None and not dead and (gain_db := _gain_of_mono_db(moments, weights)) >= 1:
        remark = "Both channels hold the same programme; channels=mono would lower its noise"
        remark += f", by {gain_db:.0f} dB in the quietest moments."
        searches.append(Search("channels", "off", remark=remark))
    return Wiring(rows, searches)


def _mix(channels: Channels, count: int, weights: Array | None) -> tuple[Array, str]:
    """Return the share of each channel, and the words for that."""
    if channels == "right" and count < 2:
        raise InputError("channels=right needs a recording with two channels")
    if channels != "mono":
        return np.eye(count)[int(channels == "right")], f"Put the {channels} channel on all."
    if weights is None:
        return np.full(count, 1 / count), "Put the mean of the channels on all."
    left, right = 100 * weights / weights.sum()
    return (
        weights,
        "Put the mix with the least noise on both channels: "
        f"{left:.0f} % left and {right:.0f} % right.",
    )


def _quiet_and_loud(moments: Array) -> tuple[Array, Array]:
    """Return the covariance of the quietest tenth of the moments, digital silence aside, and of the loudest third."""
    level = np.einsum("bcc->b", moments)
    ranked = moments[np.argsort(level)[min(np.count_nonzero(level == 0), len(level) - 1) :]]
    return ranked[: len(ranked) // 10 + 1].mean(axis=0), ranked[-len(ranked) // 3 :].mean(axis=0)


def _mono_weights(moments: Array) -> Array | None:
    """Return the least noisy (MVDR) weights for one programme on two channels, at its mean level; None for stereo.

    The noise is the same in loud moments and quiet ones, so their difference shows the programme
    alone.
    """
    quiet, loud = _quiet_and_loud(moments)
    (side, programme), axes = np.linalg.eigh(loud - quiet)
    if programme < np.trace(quiet) / 4 or abs(side) >= programme / 100 or axes[:, 1].prod() < 0.1:
        return None
    gains = axes[:, 1] / axes[:, 1].mean()
    difference = np.array([1, -1]) / gains
    if (noise := difference @ quiet @ difference) < 1e-7 * programme:  # they are copies
        return None
    left = np.clip(-(difference @ quiet[1]) / gains[1] / noise, 0, 1)
    return np.array([left, 1 - left]) / gains


def _gain_of_mono_db(moments: Array, weights: Array) -> float:
    """Return the gain over the channels' mean noise, or 0 if the programme has a little width that mono would lose."""
    quiet, loud = _quiet_and_loud(moments)
    difference = np.linalg.eigh(loud - quiet)[1][:, 0]
    low, high = np.quantile(moments @ difference @ difference, (0.1, 0.9))
    if high > 2.5 * low:  # it is not steady, as noise is
        return 0.0
    return float(10 * np.log10(np.trace(quiet) / 2 / (weights @ quiet @ weights + dsp.TINY)))


def _lifeless(moments: Array) -> Array:
    """Tell whether each channel keeps one level throughout, while another has a programme that it does not share."""
    power = np.einsum("bcc->bc", moments) + dsp.TINY
    low, high = np.quantile(power, (0.1, 0.9), axis=0)
    live = (high / low).argmax()
    total = moments.sum(axis=0)
    unrelated = total[live] ** 2 < _ALIKE**2 * total[live, live] * np.diag(total)
    return (high < 1.6 * low) & (high[live] > 3 * low[live]) & unrelated & (len(moments) >= 30)


@survey(_combine)
def check_wiring(audio: Audio) -> Array:
    """Find whether one channel of two is in inverted polarity throughout, and whether any is dead.

    Args:
        mode: `auto`, `off`, or `force` to invert the second channel in any case.
        channels: `left`, `right` or `mono` puts that channel, or their mix, on all; for one
            programme on two channels, that is the mix with the least noise. The other values leave
            them apart.
    """
    rows = np.ascontiguousarray(audio.samples[::_STRIDE].T)
    # Whole periods of either mains.
    size = max(min(round(0.1 * audio.rate / _STRIDE), rows.shape[1]), 1)
    if rows.shape[1] < 2:
        return np.zeros((1, audio.channels, audio.channels))
    moments = (
        rows[:, : rows.shape[1] // size * size].reshape(audio.channels, -1, size).swapaxes(0, 1)
    )
    moments = moments - moments.mean(axis=2, keepdims=True)
    return (moments @ moments.swapaxes(1, 2)).astype(float) / size


@stage(repairs=("polarity",))
def rewire(audio: Audio, wiring: Wiring) -> Audio:
    """Invert or copy channels as `check_wiring` has decided."""
    if any(row.kind == "polarity" for row in wiring.rows):
        audio = audio.with_samples(audio.samples * np.array([1, -1], audio.samples.dtype))
    if wiring.mix is None or audio.channels == 1:
        return audio
    return audio.with_samples(
        audio.samples @ np.outer(wiring.mix, np.ones(audio.channels)).astype(audio.samples.dtype)
    )
