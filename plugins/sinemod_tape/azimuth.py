"""The delay between channels that a tilted head causes.

The head delays everything on the tape alike. A delay from microphones or from a mix belongs to one
source or one piece, and comes with reflections or with other sources that leave the phase uneven.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Fault, Faults, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.mode import SUSPECTED, Mode

_LONGEST_S = 0.001  # that is sought
_LONGEST_TILT_S = 0.0005  # a cassette head that is 1.5 degrees off, which leaves no treble at all
# The mean cosine of what a pure delay leaves of the phase; spaced microphones give much less.
_STRAIGHT = 0.9
_SMALLEST_S = 1.5e-6  # smaller delays are within the error of measuring them in hiss
_UNEXPLAINED = 0.02  # the share of the phase's power, noise aside, that a head's delay may leave
# The least shares of the clear blocks, and of all blocks, that show the delay.
_AGREEING = 0.7
_WITNESSES = 0.25
# A larger share of clear blocks without it shows that it belongs to some pieces only.
_ALIGNED = 0.1
_STEADY_S = 8e-6  # blocks that differ by less than this agree, however small the delay
# Of the correlation, which then starts the fit well within a cycle at any frequency.
_LAGS_PER_SAMPLE = 2
_MOMENT_FRAMES = 8  # a third of a second, which follows a swing at each turn of a reel
_OF_A_MIX = "as spaced microphones or a mix would make it"
_CHANCE_PHASE_POWER = 0.03  # that hiss and the deck's hum leave in the loud bins, which are few


class Azimuth(Faults):
    """A row for each channel that lags behind the first. Its detail is some places, and the lag there, in samples."""


class _Fit(NamedTuple):
    """The fit of one channel against the first. Each field has a value for each stretch that was fitted."""

    delay: Array
    """In samples, or NaN."""
    straight: Array
    """The mean cosine of what the delay leaves of the phase."""
    unexplained: Array
    whole: Array
    """The power of the phase that the delay leaves, noise aside, and that of the delay itself."""
    balance_db: Array
    power: Array


Evidence = tuple[list[_Fit], list[_Fit], Array]
"""Each channel's fit to a whole block, its fit to the block's moments, and the moments' centres."""


def _combine(blocks: Sequence[Evidence], span: Span, *, mode: Mode = "auto") -> Azimuth:
    steady, moments, centres = (
        np.concatenate(column, axis=-1) for column in zip(*blocks, strict=True)
    )
    rows = []
    remarks = []
    for channel, fits in enumerate(zip(steady, moments, strict=True), 2):
        block, moment = (_Fit(*fit) for fit in fits)
        clear = np.isfinite(block.delay) & ((block.straight > _STRAIGHT) | (mode == "force"))
        delay = float(np.median(block.delay[clear])) if clear.any() else 0.0
        curve = _changing(moment, centres, span.rate)
        doubt = _doubt_of_change(moment, curve[1], span.rate) if curve else ""
        if curve and not (doubt and _holds_while_loud(delay, moment, span.rate)):
            lag = (
                f"The lag of channel {channel} changes between {curve[1].min():.2f} and "
                f"{curve[1].max():.2f} samples"
            )
        elif delay and (mode == "force" or abs(delay) >= _SMALLEST_S * span.rate):
            curve = (np.zeros(1), np.array([delay]))
            doubt = _doubt(delay, block, clear, span.rate)
            lag = (
                f"Channel {channel} {'lags' if delay > 0 else 'leads'} by {abs(delay):.2f} samples"
            )
        else:
            continue
        rows.append(
            Fault("azimuth", 0, np.inf, channel, confidence=SUSPECTED if doubt else 1, detail=curve)
        )
        remarks.append(f"{lag}, {doubt}." if doubt else f"{lag}.")
    search = Search(
        "azimuth",
        mode,
        what="a delay between the channels",
        mended="Corrected {}",
        doubt="may not come from a tilted head",
        remark=" ".join(remarks),
        figures={
            "delay_samples": max(
                (lag for row in rows for lag in row.detail[1]), key=abs, default=np.nan
            )
        },
        noun="azimuth error",
        moves=True,
    )
    return Azimuth(rows, [search])


def _changing(moment: _Fit, centres: Array, rate: int) -> tuple[Array, Array] | None:
    """Return the delay along the tape if it changes far more than it scatters, as between takes or on skewed tape."""
    clear = moment.straight > _STRAIGHT
    if clear.sum() < max(8, np.isfinite(moment.delay).sum() / 2):
        return None
    delay = moment.delay[clear]
    median = np.r_[delay[0], dsp.running_median(delay, 3)[1:-1], delay[-1]]
    spread = np.ptp(np.quantile(median, (0.03, 0.97)))
    miss = np.abs(delay - median)
    if spread < 2 * _STEADY_S * rate or np.median(np.abs(np.diff(delay))) > spread / 2.5:
        return None
    return centres[clear], np.where(miss < spread / 4, delay, median)


def _doubt_of_change(moment: _Fit, delay: Array, rate: int) -> str:
    """Say why a changing delay may not be the head's. Players taking turns at two microphones also move the balance."""
    clear = moment.straight > _STRAIGHT
    balance_db = moment.balance_db[clear]
    unexplained = moment.unexplained[clear].sum() / moment.whole[clear].sum()
    low, high = (
        np.median(balance_db[sign * delay >= np.quantile(sign * delay, 0.9)]) for sign in (-1, 1)
    )
    # No two heads agree so exactly: it is digital mono.
    if np.mean(np.abs(delay) < 1e-3) > _ALIGNED:
        return "and is none at times"
    pure = unexplained < _UNEXPLAINED and clear.sum() > _AGREEING * np.isfinite(moment.delay).sum()
    return (
        ""
        if pure and abs(high - low) < 1.5 and np.abs(delay).max() < _LONGEST_TILT_S * rate
        else _OF_A_MIX
    )


def _holds_while_loud(delay: float, moment: _Fit, rate: int) -> bool:
    """Tell whether the delay holds in loud moments. Hum and clicks from the deck have not passed the head."""
    return bool(
        moment.power[_agrees(moment.delay, delay, rate)].sum() > _AGREEING * moment.power.sum()
    )


def _agrees(found: Array, delay: float, rate: int) -> Array:
    return np.abs(found - delay) < max(_STEADY_S * rate, 0.1 * abs(delay))


def _doubt(delay: float, block: _Fit, clear: Array, rate: int) -> str:
    """Say why the blocks' median delay may not be the head's, or return an empty string."""
    # Far below 0, the halves contradict each other, as when a few clicks are all the treble that
    # there is.
    found = block.delay
    unexplained = np.abs(block.unexplained) / block.whole
    agreeing = clear & _agrees(found, delay, rate)
    aligned = clear & (np.abs(found) < 0.25 * abs(delay))
    enough = max(_AGREEING * clear.sum(), _WITNESSES * np.isfinite(found).sum())
    if agreeing.sum() < enough or aligned.sum() > _ALIGNED * clear.sum():
        return "but only at times"
    if abs(delay) > _LONGEST_TILT_S * rate or np.median(unexplained[agreeing]) > _UNEXPLAINED:
        return _OF_A_MIX
    return ""


@survey(_combine)
def measure_azimuth(audio: Audio, *, mode: Mode = "auto") -> Evidence:
    """Measure how far each channel lags behind the first, to a fraction of a sample.

    Only a delay that is the same at all frequencies is taken for the head's. It may differ between
    takes, or swing.

    Args:
        mode: `auto`, `off`, or `force` to correct the likeliest delay even if it is unsteady or
            uneven.
    """
    size = dsp.fast_size(40 * _LONGEST_S * audio.rate)
    others = 0 if mode == "off" else audio.channels - 1
    centres = range(size // 2, len(audio.samples) - size // 2, size) if others else range(0)
    count = max(len(centres) // _MOMENT_FRAMES, 1)
    # Below this band there is rumble, and above it only hiss or a converter's roll-off.
    lowest, bins = (round(hz * size / audio.rate) for hz in (200, min(16_000, 0.45 * audio.rate)))
    cross = np.zeros((others, count, 2, bins), np.complex64)  # of the even frames, and of the odd
    levels = np.zeros((others, count, bins), np.float32)
    powers = np.zeros((others, count, 2))
    done = 0
    moments = np.arange(len(centres)) * count // max(len(centres), 1)
    for batch in dsp.spectra(audio.samples, dsp.hann(size), centres, size):
        _add_cross_spectra(batch, moments[done:], lowest, cross, levels, powers)
        done += len(batch)
    totals = (sums.sum(axis=1, keepdims=True) for sums in (cross, levels, powers))
    steady = [_fitted(audio.rate, size, len(centres), *own) for own in zip(*totals, strict=True)]
    brief = [
        _fitted(audio.rate, size, _MOMENT_FRAMES, *own)
        for own in zip(cross, levels, powers, strict=True)
    ]
    places = audio.start + np.bincount(moments, centres, count) / np.bincount(
        moments, minlength=count
    ).clip(1)
    return steady, brief, places


@dsp.loop
def _add_cross_spectra(
    spectra: Array, moments: Array, lowest: int, cross: Array, levels: Array, powers: Array
) -> None:
    for frame in range(len(spectra)):
        moment = moments[frame]
        for channel in range(len(cross)):
            first = spectra[frame, 0, lowest:]
            other = spectra[frame, channel + 1, lowest:]
            sums = cross[channel, moment, frame % 2, lowest:]
            own = levels[channel, moment, lowest:]
            left = right = np.float32(0)
            for k in range(len(sums)):
                x = first[k]
                y = other[k]
                p = x.real * x.real + x.imag * x.imag
                q = y.real * y.real + y.imag * y.imag
                # Loud cells count more, but not by their power.
                level = np.sqrt(np.sqrt(p) * np.sqrt(q)) + np.float32(1e-15)
                product = y * x.conjugate()
                sums[k] += complex(product.real / level, product.imag / level)
                own[k] = own[k] + level
                left = left + p
                right = right + q
            powers[channel, moment, 0] += left
            powers[channel, moment, 1] += right


def _fitted(rate: int, size: int, frames: int, cross: Array, levels: Array, powers: Array) -> _Fit:
    """Fit the slope of the phase in each stretch, and say how well that explains it.

    The slope comes from the generalised cross-correlation, and is refined by weighted least
    squares. The weights are those of the maximum-likelihood estimate (Hannan and Thomson's):
    `coherence / (1 - coherence)`.
    """
    coherence = cross.sum(axis=1) / (levels + np.float32(1e-15))
    squared = np.minimum(dsp.power(coherence), 0.99)  # so that no one bin decides
    # Less may be chance.
    weight = squared / (1 - squared) * (squared > max(0.2, 6 / max(frames, 1)))
    known = np.count_nonzero(weight, axis=1) >= 8
    weight = weight + np.float32(1e-15)
    phase = np.angle(coherence)
    radians = np.arange(levels.shape[1], dtype=np.float32) * np.float32(2 * np.pi / size)
    longest = int(_LAGS_PER_SAMPLE * _LONGEST_S * rate)
    lags = np.arange(-longest, longest + 1)
    correlation = np.fft.irfft(np.sqrt(weight) * coherence, _LAGS_PER_SAMPLE * size)[:, lags]
    best = np.abs(correlation).argmax(axis=1, keepdims=True)
    delay = (lags[best] / _LAGS_PER_SAMPLE).astype(np.float32)
    polarity = np.float32(np.pi) * (np.take_along_axis(correlation, best, axis=1) < 0)
    for _ in range(3):
        error = phase + polarity + radians * delay
        delay -= ((weight * np.sin(error)) @ radians / (weight @ radians**2))[:, None]
    straight = np.average(np.cos(error), weights=np.sqrt(weight), axis=1) * known
    # The halves have independent noise, so their product holds only what is really in the phase. A
    # second player may have few bins and a poor coherence, so the loud bins are judged too.
    errors = (np.angle(cross[:, half]) + polarity + radians * delay for half in (0, 1))
    even, odd = ((error + np.pi) % (2 * np.pi) - np.pi for error in errors)
    weightings = weight, levels * squared + np.float32(1e-15)
    clear, loud = (np.average(even * odd, weights=own, axis=1) for own in weightings)
    unexplained = clear + (loud - _CHANCE_PHASE_POWER).clip(min=0) / 2.5
    whole = np.sum(
        [np.average(np.minimum((radians * delay) ** 2, 1), 1, own) for own in weightings], axis=0
    )
    first_power, other_power = powers.T
    balance_db = 10 * np.log10((other_power + dsp.TINY) / (first_power + dsp.TINY))
    return _Fit(
        np.where(known, delay[:, 0], np.nan),
        straight,
        unexplained,
        whole + dsp.TINY,
        balance_db,
        first_power,
    )


@stage(context_s=0.02, repairs=("azimuth",))
def align(audio: Audio, azimuth: Azimuth) -> Audio:
    """Bring every channel into line with the first."""
    if not azimuth.rows:
        return audio
    samples = audio.samples.copy()
    for row in azimuth.rows:
        positions = np.arange(len(samples), dtype=float)
        positions += np.interp(positions + audio.start, *row.detail)
        samples[:, row.channel - 1] = dsp.resample(
            audio.samples[:, row.channel - 1, None], positions
        )[:, 0]
    return audio.with_samples(samples)
