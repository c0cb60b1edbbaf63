"""A channel that is wired the wrong way round, or not at all.

All is decided on the channels' covariance matrix in each moment of a tenth of a second. Arrays
named `moments` hold those matrices, and are shaped (moments, channels, channels).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sinemod import Audio, Fault, Faults, InputError, Search, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED, Mode
from sinemod_tape.programmes import Channels

_MOMENT_S = 0.1  # whole periods of either mains
_STRIDE = 7  # every so many samples tell as much as all
# A stereo programme's channels have a correlation of a half or more, and two programmes about 0.
_OPPOSED = -0.5
_RELATED = 0.2
_MOSTLY = 0.8  # the share of the blocks that must show a fault
_PAUSE = 0.01  # a block with less than this share of the median power is a pause
_FAINT = 100  # a channel is faint if another has this many times its power
# The ratio of power between loud and quiet moments: at the most in a channel of steady noise, and
# at the least in one with a programme. It takes three seconds of moments to tell.
_STEADY_RANGE = 1.6
_PROGRAMME_RANGE = 3
_FEWEST_MOMENTS = 30
_NOISE_RANGE = 2.5  # the same ratio at the most, for two channels' difference if it is only noise
_WORTHWHILE_DB = 1  # the least gain for which a mono mix is suggested


@dataclass(frozen=True, eq=False, repr=False)
class Wiring(Faults):
    """Inverted and dead channels, and what is to be put on all channels."""

    mix: Array | None = None
    """The share of each channel in the sound that is to go on all, if the user wants that."""


def _combine(
    blocks: Sequence[Array], *, mode: Mode = "auto", channels: Channels = "auto"
) -> Wiring:
    """Judge the wiring of the whole recording, from the moments of each block."""
    blocks = list(blocks)
    moments = np.concatenate(blocks)
    count = moments.shape[1]
    covariances = np.array([block.mean(axis=0) for block in blocks])
    loudest = _powers(covariances).max(axis=1)
    covariances = covariances[loudest > _PAUSE * np.median(loudest)]

    rows = _inverted_polarity(covariances, mode) if count == 2 else []
    polarity = Search(
        "polarity",
        mode,
        what="the inverted polarity of channel 2",
        mended="Corrected {}",
        doubt="shows only at times",
        noun="inverted polarity",
        moves=True,
    )
    mono_weights = _mono_weights(moments) if count == 2 else None
    if channels in ("left", "right", "mono"):
        mix, remark = _mix(channels, count, mono_weights)
        return Wiring(rows, [polarity, Search("channels", "off", remark=remark)], mix)

    dead, remark = _dead_channels(moments, _powers(covariances))
    rows += [Fault("dead channel", 0, np.inf, channel + 1) for channel in dead]
    searches = [polarity, Search("dead channel", "off", remark=remark)]
    if mono_weights is not None and not dead:
        gain_db = _gain_of_mono_db(moments, mono_weights)
        if gain_db >= _WORTHWHILE_DB:
            remark = (
                "Both channels hold the same programme; channels=mono would lower its noise, "
                f"by {gain_db:.0f} dB in the quietest moments."
            )
            searches.append(Search("channels", "off", remark=remark))
    return Wiring(rows, searches)


def _powers(covariances: Array) -> Array:
    """Return the diagonal of each of some covariance matrices, shaped (matrices, channels)."""
    return np.einsum("bcc->bc", covariances)


def _inverted_polarity(covariances: Array, mode: Mode) -> list[Fault]:
    """Return a fault if the blocks' covariances show the second of two channels to be inverted."""
    if mode == "off":
        return []
    correlation = covariances[:, 0, 1] / np.sqrt(_powers(covariances).prod(axis=1) + dsp.TINY)
    opposed = np.sum(correlation < _OPPOSED)
    # Less than a quarter of the time is not worth a word.
    if mode != "force" and opposed <= len(correlation) / 4:
        return []
    is_sure = opposed > _MOSTLY * len(correlation) and correlation.max() < _RELATED
    return [Fault("polarity", 0, np.inf, channel=2, confidence=1 if is_sure else SUSPECTED)]


def _dead_channels(moments: Array, block_powers: Array) -> tuple[list[int], str]:
    """Return the dead channels, counted from 0, and the words for them."""
    # This test comes first: beside a channel that holds only loud hum, the programme is faint.
    is_dead = _holds_only_steady_sound(moments)
    state = "seems dead: it holds only a steady sound, such as hum and hiss"
    if not is_dead.any():
        is_faint = block_powers < block_powers.max(axis=1, keepdims=True, initial=0) / _FAINT
        is_dead = is_faint.sum(axis=0) > _MOSTLY * len(block_powers)
        state = "is dead: it holds next to nothing"

    dead = np.flatnonzero(is_dead).tolist()
    remarks = [f"Channel {channel + 1} {state}." for channel in dead]
    if len(is_dead) == 2:
        for channel in dead:
            live_side = "right" if channel == 0 else "left"
            remarks.append(f"channels={live_side} puts the other on both.")
    return dead, " ".join(remarks)


def _holds_only_steady_sound(moments: Array) -> Array:
    """Tell whether each channel keeps one level, while another has a programme that it lacks."""
    quiet, loud = np.quantile(_powers(moments) + dsp.TINY, (0.1, 0.9), axis=0)
    live = (loud / quiet).argmax()
    is_steady = loud < _STEADY_RANGE * quiet
    has_programme = loud[live] > _PROGRAMME_RANGE * quiet[live]
    total = moments.sum(axis=0)
    is_unrelated = total[live] ** 2 < _RELATED**2 * total[live, live] * np.diag(total)
    return is_steady & is_unrelated & has_programme & (len(moments) >= _FEWEST_MOMENTS)


def _mix(channels: Channels, count: int, mono_weights: Array | None) -> tuple[Array, str]:
    """Return the share of each of `count` channels in the user's mix, and the words for that."""
    if channels == "right" and count < 2:
        raise InputError("channels=right needs a recording with two channels")
    if channels != "mono":
        shares = np.zeros(count)
        shares[0 if channels == "left" else 1] = 1
        return shares, f"Put the {channels} channel on all."
    if mono_weights is None:
        return np.full(count, 1 / count), "Put the mean of the channels on all."
    left, right = 100 * mono_weights / mono_weights.sum()
    remark = (
        "Put the mix with the least noise on both channels: "
        f"{left:.0f} % left and {right:.0f} % right."
    )
    return mono_weights, remark


def _quiet_and_loud(moments: Array) -> tuple[Array, Array]:
    """Return the mean covariance of the quietest tenth of the moments, and of the loudest third.

    Digital silence is left out, unless there is nothing else.
    """
    total_power = np.einsum("bcc->b", moments)
    silent = min(np.count_nonzero(total_power == 0), len(moments) - 1)
    ranked = moments[np.argsort(total_power)[silent:]]
    quiet = ranked[: len(ranked) // 10 + 1]
    loud = ranked[-len(ranked) // 3 :]
    return quiet.mean(axis=0), loud.mean(axis=0)


def _mono_weights(moments: Array) -> Array | None:
    """Return the weights of least noise (MVDR) for one programme on two channels, or else None.

    The mix keeps the programme at its mean level. The noise is the same in loud moments and quiet
    ones, so the difference of their covariances shows the programme alone.
    """
    noise, loud = _quiet_and_loud(moments)
    (side_power, programme_power), axes = np.linalg.eigh(loud - noise)
    direction = axes[:, 1]
    is_lost_in_noise = programme_power < np.trace(noise) / 4
    is_stereo = abs(side_power) >= programme_power / 100
    is_one_sided = direction.prod() < 0.1  # the channels differ by 20 dB, or in polarity
    if is_lost_in_noise or is_stereo or is_one_sided:
        return None

    channel_gains = direction / direction.mean()
    cancelling = np.array([1, -1]) / channel_gains  # the mix that holds no programme
    cancelled_noise = cancelling @ noise @ cancelling
    if cancelled_noise < 1e-7 * programme_power:  # the channels are copies
        return None
    # Start from the right channel, and add as much of that mix as cancels most of its noise.
    left = np.clip(-(cancelling @ noise[1]) / channel_gains[1] / cancelled_noise, 0, 1)
    return np.array([left, 1 - left]) / channel_gains


def _gain_of_mono_db(moments: Array, mono_weights: Array) -> float:
    """Return by how much a mono mix has less noise than the channels have on average.

    The gain is 0 if the programme has a little width, which mono would lose.
    """
    noise, loud = _quiet_and_loud(moments)
    _, axes = np.linalg.eigh(loud - noise)
    side = axes[:, 0]
    quiet_side, loud_side = np.quantile(moments @ side @ side, (0.1, 0.9))
    if loud_side > _NOISE_RANGE * quiet_side:
        return 0.0
    mix_noise = mono_weights @ noise @ mono_weights
    return float(10 * np.log10(np.trace(noise) / 2 / (mix_noise + dsp.TINY)))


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
    length = rows.shape[1]
    if length < 2:
        return np.zeros((1, audio.channels, audio.channels))
    size = max(min(round(_MOMENT_S * audio.rate / _STRIDE), length), 1)
    frames = rows[:, : length // size * size].reshape(audio.channels, -1, size).swapaxes(0, 1)
    frames = frames - frames.mean(axis=2, keepdims=True)
    return (frames @ frames.swapaxes(1, 2)).astype(float) / size


@stage(repairs=("polarity",))
def rewire(audio: Audio, wiring: Wiring) -> Audio:
    """Invert or copy channels as `check_wiring` has decided."""
    dtype = audio.samples.dtype
    if any(row.kind == "polarity" for row in wiring.rows):
        audio = audio.with_samples(audio.samples * np.array([1, -1], dtype))
    if wiring.mix is None or audio.channels == 1:
        return audio
    to_every_channel = np.outer(wiring.mix, np.ones(audio.channels)).astype(dtype)
    return audio.with_samples(audio.samples @ to_every_channel)
