"""The delay between channels that a tilted head causes.

The head delays everything on the tape alike. A delay from microphones or from a mix belongs to one
source or one piece, and comes with reflections or with other sources that leave the phase uneven.
`delay` measures the delays, and this module decides whether they are the head's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Fault, Faults, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.delay import BlockDelays, DelayFit, measure_delays
from sinemod_tape.mode import SUSPECTED, Mode

_LONGEST_TILT_S = 0.0005  # a cassette head that is 1.5 degrees off, which leaves no treble at all
_SMALLEST_S = 1.5e-6  # smaller delays are within the error of measuring them in hiss
# A fit is clear if its straightness passes this. Spaced microphones give much less.
_STRAIGHT = 0.9
_UNEXPLAINED = 0.02  # the share of the phase's power, noise aside, that a head's delay may leave
# Two delays agree if they differ by less than this share, or by less than this time.
_SAME_SHARE = 0.1
_SAME_S = 8e-6
# The least shares that show the delay: of the clear blocks, and of all that have any delay.
_AGREEING_OF_CLEAR = 0.7
_AGREEING_OF_ALL = 0.25
# If a larger share of the clear stretches has no delay, the delay belongs to some pieces only.
_MOST_ALIGNED = 0.1
_FEWEST_MOMENTS = 8  # that can show a changing delay
_SAME_BALANCE_DB = 1.5  # the balance may move this much with a changing delay; set by trial
_OF_A_MIX = "as spaced microphones or a mix would make it"


class Azimuth(Faults):
    """A row for each channel that lags behind the first. Its detail is a `_Curve`."""


class _Curve(NamedTuple):
    """A channel's delay at some places in the recording. Both are in samples."""

    places: Array
    delay: Array


class _Lag(NamedTuple):
    """How one channel lags behind the first, and the words for that."""

    curve: _Curve
    description: str
    doubt: str
    """Why the delay may not be the head's, or an empty string."""


def _combine(blocks: Sequence[BlockDelays], span: Span, *, mode: Mode = "auto") -> Azimuth:
    """Decide on each channel's delay, from the fits to all blocks and to their moments."""
    blocks = list(blocks)
    centres = np.concatenate([block.centres for block in blocks])
    rows = []
    remarks = []
    for index in range(len(blocks[0].whole)):
        channel = index + 2  # counted from 1, and the first has no fit
        by_block = _joined([block.whole[index] for block in blocks])
        by_moment = _joined([block.moments[index] for block in blocks])
        lag = _find_lag(channel, by_block, by_moment, centres, span.rate, mode)
        if lag is None:
            continue
        confidence = SUSPECTED if lag.doubt else 1
        rows.append(Fault("azimuth", 0, np.inf, channel, confidence=confidence, detail=lag.curve))
        remarks.append(f"{lag.description}, {lag.doubt}." if lag.doubt else f"{lag.description}.")

    extremes = [max(row.detail.delay, key=abs) for row in rows]
    search = Search(
        "azimuth",
        mode,
        what="a delay between the channels",
        mended="Corrected {}",
        doubt="may not come from a tilted head",
        remark=" ".join(remarks),
        figures={"delay_samples": max(extremes, key=abs, default=np.nan)},
        noun="azimuth error",
        moves=True,
    )
    return Azimuth(rows, [search])


def _joined(fits: Sequence[DelayFit]) -> DelayFit:
    """Join the fits to successive stretches into one, in double precision."""
    return DelayFit(*np.concatenate(fits, axis=1, dtype=float))


def _find_lag(
    channel: int, by_block: DelayFit, by_moment: DelayFit, centres: Array, rate: int, mode: Mode
) -> _Lag | None:
    """Return a channel's changing delay if it has one, or else its steady delay, or else None."""
    is_clear = np.isfinite(by_block.delay)
    if mode != "force":
        is_clear &= by_block.straightness > _STRAIGHT
    delay = float(np.median(by_block.delay[is_clear])) if is_clear.any() else 0.0

    if curve := _changing_delay(by_moment, centres, rate):
        doubt = _doubt_of_changing_delay(by_moment, curve.delay, rate)
        # A doubtful change gives way to a steady delay that holds wherever the programme is loud.
        if not doubt or not _holds_while_loud(delay, by_moment, rate):
            extent = f"{curve.delay.min():.2f} and {curve.delay.max():.2f} samples"
            return _Lag(curve, f"The lag of channel {channel} changes between {extent}", doubt)

    if not delay or (abs(delay) < _SMALLEST_S * rate and mode != "force"):
        return None
    verb = "lags" if delay > 0 else "leads"
    return _Lag(
        _Curve(np.zeros(1), np.array([delay])),
        description=f"Channel {channel} {verb} by {abs(delay):.2f} samples",
        doubt=_doubt_of_steady_delay(delay, by_block, is_clear, rate),
    )


def _changing_delay(by_moment: DelayFit, centres: Array, rate: int) -> _Curve | None:
    """Return the delay along the tape, if it changes far more than it scatters.

    It does so between takes, and on tape that runs askew.
    """
    is_clear = by_moment.straightness > _STRAIGHT
    if is_clear.sum() < max(_FEWEST_MOMENTS, np.isfinite(by_moment.delay).sum() / 2):
        return None
    delay = by_moment.delay[is_clear]
    median = np.r_[delay[0], dsp.running_median(delay, 3)[1:-1], delay[-1]]
    spread = np.ptp(np.quantile(median, (0.03, 0.97)))
    scatter = np.median(np.abs(np.diff(delay)))
    if spread < 2 * _SAME_S * rate or scatter > spread / 2.5:
        return None
    # The median would flatten a swing, so it only stands in for outliers.
    is_plausible = np.abs(delay - median) < spread / 4
    return _Curve(centres[is_clear], np.where(is_plausible, delay, median))


def _doubt_of_changing_delay(by_moment: DelayFit, delay: Array, rate: int) -> str:
    """Say why the delay at the clear moments may not be the head's, or return an empty string."""
    # No two heads agree to a thousandth of a sample: such moments are digital mono.
    if np.mean(np.abs(delay) < 1e-3) > _MOST_ALIGNED:
        return "and is none at times"
    is_clear = by_moment.straightness > _STRAIGHT
    unexplained = by_moment.unexplained_power[is_clear].sum()
    is_pure = unexplained / by_moment.delay_power[is_clear].sum() < _UNEXPLAINED
    is_mostly_clear = is_clear.sum() > _AGREEING_OF_CLEAR * np.isfinite(by_moment.delay).sum()
    is_short = np.abs(delay).max() < _LONGEST_TILT_S * rate

    # Players who take turns at two microphones move the balance along with the delay.
    balance_db = by_moment.balance_db[is_clear]
    at_greatest_db = np.median(balance_db[_is_in_top_tenth(delay)])
    at_least_db = np.median(balance_db[_is_in_top_tenth(-delay)])
    keeps_balance = abs(at_greatest_db - at_least_db) < _SAME_BALANCE_DB
    return "" if is_pure and is_mostly_clear and is_short and keeps_balance else _OF_A_MIX


def _is_in_top_tenth(values: Array) -> Array:
    return values >= np.quantile(values, 0.9)


def _holds_while_loud(delay: float, by_moment: DelayFit, rate: int) -> bool:
    """Tell whether a delay holds in the moments that have most of the power.

    Quiet moments may differ, since hum and clicks from the deck have not passed the head.
    """
    agreeing_power = by_moment.first_power[_agrees(by_moment.delay, delay, rate)].sum()
    return bool(agreeing_power > _AGREEING_OF_CLEAR * by_moment.first_power.sum())


def _agrees(delays: Array, delay: float, rate: int) -> Array:
    return np.abs(delays - delay) < max(_SAME_S * rate, _SAME_SHARE * abs(delay))


def _doubt_of_steady_delay(delay: float, by_block: DelayFit, is_clear: Array, rate: int) -> str:
    """Say why the clear blocks' median delay may not be the head's, or return an empty string."""
    agrees = is_clear & _agrees(by_block.delay, delay, rate)
    is_aligned = is_clear & (np.abs(by_block.delay) < 0.25 * abs(delay))
    clear_count = is_clear.sum()
    known_count = np.isfinite(by_block.delay).sum()
    fewest_agreeing = max(_AGREEING_OF_CLEAR * clear_count, _AGREEING_OF_ALL * known_count)
    if agrees.sum() < fewest_agreeing or is_aligned.sum() > _MOST_ALIGNED * clear_count:
        return "but only at times"
    # A power far below 0 counts too. Then the even and the odd frames contradict each other, as
    # when a few clicks are all the treble that there is.
    unexplained = np.abs(by_block.unexplained_power) / by_block.delay_power
    if abs(delay) > _LONGEST_TILT_S * rate or np.median(unexplained[agrees]) > _UNEXPLAINED:
        return _OF_A_MIX
    return ""


@survey(_combine)
def measure_azimuth(audio: Audio, *, mode: Mode = "auto") -> BlockDelays:
    """Measure how far each channel lags behind the first, to a fraction of a sample.

    Only a delay that is the same at all frequencies is taken for the head's. It may differ between
    takes, or swing.

    Args:
        mode: `auto`, `off`, or `force` to correct the likeliest delay even if it is unsteady or
            uneven.
    """
    return measure_delays(audio, later_channels=0 if mode == "off" else audio.channels - 1)


@stage(context_s=0.02, repairs=("azimuth",))
def align(audio: Audio, azimuth: Azimuth) -> Audio:
    """Bring every channel into line with the first."""
    if not azimuth.rows:
        return audio
    samples = audio.samples.copy()
    for row in azimuth.rows:
        channel = row.channel - 1
        places, delay = row.detail
        positions = np.arange(len(samples), dtype=float)
        positions += np.interp(positions + audio.start, places, delay)
        samples[:, channel] = dsp.resample(audio.samples[:, channel, None], positions)[:, 0]
    return audio.with_samples(samples)
