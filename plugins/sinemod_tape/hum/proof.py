"""Tests whether fitted lines are hum.

A pedal note or a loop makes such lines too, but it has rests and changes its level. So each fit is
tried out on its block, and compared with the fits of the blocks around it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.hum.baseband import Baseband
from sinemod_tape.hum.fit import LEAST_POWER, Fit

_MOMENT_FRAMES = 15  # about half a second
_LEVEL_CONTROL_FRAMES = 4 * _MOMENT_FRAMES + 1  # slower swells may be those of a level control
_LOUDER_DB = 3.0  # a moment that the subtraction makes so much louder had no such line in it
_LEAST_GAIN_DB = 1.0  # by which subtracting hum must make its bands quieter
# The share of moments that may get louder, by beating with the programme; and the share with which
# a fit needs no other block to bear it out.
_MOST_LOUDER = 0.025
_CONVINCING_LOUDER = 0.005
_MOST_PULSING = 0.15  # hum has less; a bass line that is played or pumped has more

# Harmonics that notes have spoilt may be left out if so many others remain, counting those that
# have this share of the strongest's power.
_FEWEST_UNSPOILT = 6
_COUNTED_SHARE = 0.003

# Two blocks agree if their lowest harmonics differ by less than about 4 dB.
_COMPARED_HARMONICS = 20
_ALIKE = 0.9
# A harmonic's most amplitude over its median among the blocks that agree. More is a note, which
# hides the hum anyway.
_MOST_EXCESS = 1.5

# Hum this clear, with this many strong harmonics, is buzz.
_BUZZ_GAIN_DB = 6.0
_BUZZ_HARMONICS = 3
_STRONG_SHARE = 1 / 8  # of the strongest harmonic's amplitude: within 18 dB
# No bass note has this many steady harmonics. Such hum beats with the motors that run just below
# the mains frequency, so it need be less clear, and may get louder more often.
_MACHINE_HARMONICS = 32
_MACHINE_GAIN_DB = 3.0
_MACHINE_LOUDER = 0.12


class Trial(NamedTuple):
    """What subtracting one block's fit would do. Each harmonic counts by its power."""

    amplitude: Array
    """The fit's, shaped (channels, harmonics), with 0 for the harmonics that were left out."""
    gain_db: float
    """By how much the harmonics' bands get quieter, on average."""
    louder: float
    """The share of the time in which those bands get louder."""
    pulsing: float
    """By what share the harmonics swell and fade together, faster than under a level control."""

    @property
    def convincing(self) -> bool:
        """Whether the fit needs no other block to bear it out."""
        return self.gain_db > _LEAST_GAIN_DB and self.louder < _CONVINCING_LOUDER

    @property
    def unmistakable(self) -> bool:
        """Whether the fit is a steady buzz that often lies bare."""
        is_steady = self.convincing and self.pulsing < _MOST_PULSING / 2
        is_rich = _strong_harmonics(self) >= 2 * _BUZZ_HARMONICS
        return is_steady and is_rich and self.gain_db > _BUZZ_GAIN_DB


def try_out(band: Baseband, fit: Fit, frames: slice, *, near_mains: bool) -> Trial:
    """Measure what subtracting a fit would do to some frames.

    Harmonics that hold notes are left out only `near_mains`. Elsewhere any held chord would pass.
    """
    hum = fit.values()
    hum[:, :, fit.presence == 0] = 0
    hum = hum[:, :, frames]
    heard = band.levelled(fit.phase).values[:, :, frames]
    before = _momentary_power(heard)
    after = _momentary_power(heard - hum)
    gain_db = 10 * np.log10(before / after)
    louder = (gain_db < -_LOUDER_DB).mean(axis=1)

    power = dsp.power(fit.amplitude).sum(axis=0)
    included = np.ones(len(power), bool)
    if near_mains:
        included = ~_holds_a_note(power, louder)
    share = np.where(included, power, 0) / (included @ power + dsp.TINY)
    hum[:, ~included] = 0
    return Trial(
        amplitude=np.where(included, fit.amplitude, 0),
        gain_db=float(share @ gain_db.mean(axis=1)),
        louder=float(share @ louder),
        pulsing=_pulsing(heard, hum, 1 / after),
    )


def _momentary_power(values: Array) -> Array:
    """Turn (channels, harmonics, frames) values into smoothed (harmonics, frames) powers."""
    return dsp.smooth(dsp.power(values).sum(axis=0), 1, _MOMENT_FRAMES) + LEAST_POWER


def _holds_a_note(power: Array, louder: Array) -> Array:
    """Tell in which harmonics a note was fitted beside the hum, if that would fail the fit.

    A note that rests spoils all its harmonics: they often get louder. If only a few of the fit's
    are spoilt, the others are hum. Both arrays have a value for each harmonic.
    """
    spoilt = louder > 2 * _MOST_LOUDER
    counted = power > _COUNTED_SHARE * power.max()
    spoilt_count = int(np.count_nonzero(counted & spoilt))
    unspoilt_count = int(np.count_nonzero(counted & ~spoilt))
    only_a_few = unspoilt_count >= max(2 * spoilt_count, _FEWEST_UNSPOILT)
    would_fail = power @ louder > _MOST_LOUDER * power.sum()
    return spoilt if only_a_few and would_fail else np.zeros_like(spoilt)


def _pulsing(heard: Array, hum: Array, weights: Array) -> float:
    """Measure the swell that the lower and the higher harmonics share, as a share of the hum.

    The programme upsets each half differently, and so drops out of their covariance. `heard` and
    `hum` are shaped (channels, harmonics, frames), and `weights` (harmonics, frames).
    """
    products = weights * ((heard - hum) * hum.conj()).real.sum(axis=0)
    powers = weights * (hum * hum.conj()).real.sum(axis=0)
    is_upper = np.cumsum(powers.sum(axis=1)) > powers.sum() / 2
    present = np.flatnonzero(powers.any(axis=1))
    if len(present):
        is_upper[present[0]] = False  # so that the lower half is never empty
    sounding = hum.any(axis=(0, 1))

    def swell(harmonics: Array) -> Array:
        excess = products[harmonics].sum(axis=0) / (powers[harmonics].sum(axis=0) + dsp.TINY)
        excess = excess[sounding].clip(-1, 1)
        return excess - dsp.smooth(excess, _LEVEL_CONTROL_FRAMES)

    covariance = swell(is_upper) @ swell(~is_upper) / max(sounding.sum(), 1)
    return float(np.sqrt(max(covariance, 0)))


def proven_amplitude(trial: Trial, nearby: Sequence[Trial | None], *, at_mains: bool) -> Array:
    """Return the amplitudes of a trial that the blocks around it bear out, and 0 for the others.

    Args:
        nearby: The trials of those blocks, with this one among them. A block may have none.
        at_mains: Whether the frequency is so near to that of the mains that no note lies there.
    """
    witnesses = [near for near in nearby if near is not None and _are_alike(trial, near)]
    if not _is_borne_out(trial, nearby, witnesses, at_mains=at_mains):
        return np.zeros_like(trial.amplitude)
    level = np.abs(trial.amplitude)
    usual = np.median([_levels(witness, level.shape[1]) for witness in witnesses], axis=0)
    return np.where(level <= _MOST_EXCESS * usual, trial.amplitude, 0)


def _is_borne_out(
    trial: Trial, nearby: Sequence[Trial | None], witnesses: Sequence[Trial], *, at_mains: bool
) -> bool:
    """Tell whether the blocks around a trial show hum. The `witnesses` are those that agree.

    Buzz `at_mains` is judged only by the blocks that have lines, and so may be there for only part
    of a side.
    """
    harmonics = np.count_nonzero(trial.amplitude.any(axis=0))
    is_machine = at_mains and harmonics >= _MACHINE_HARMONICS
    is_clear = trial.gain_db > (_MACHINE_GAIN_DB if is_machine else _BUZZ_GAIN_DB)
    is_buzz = at_mains and is_clear and _strong_harmonics(trial) >= _BUZZ_HARMONICS

    tried = [near for near in nearby if near is not None]
    if is_buzz:
        with_lines = [near for near in tried if near.gain_db > _LEAST_GAIN_DB]
        half_agree = 2 * len(witnesses) >= len(with_lines)
        louder = np.mean([near.louder for near in with_lines])
    else:
        half_agree = 2 * len(witnesses) >= len(nearby)
        louder = np.mean([witness.louder for witness in witnesses])
    seldom_louder = louder < (_MACHINE_LOUDER if is_machine else _MOST_LOUDER)
    is_steady = len(tried) < 2 or np.median([near.pulsing for near in tried]) < _MOST_PULSING
    gets_quieter = max(witness.gain_db for witness in witnesses) > _LEAST_GAIN_DB
    return bool(half_agree and seldom_louder and is_steady and gets_quieter)


def continues(trial: Trial, proven: Trial) -> bool:
    """Tell whether a fit to part of a block is the proven hum of the block beside it."""
    return _are_alike(trial, proven) and trial.louder < _MOST_LOUDER


def _strong_harmonics(trial: Trial) -> int:
    """Count the harmonics that are near the strongest in level."""
    level = np.abs(trial.amplitude).max(axis=0)
    return int(np.count_nonzero(level > _STRONG_SHARE * level.max()))


def _are_alike(first: Trial, second: Trial) -> bool:
    """Tell whether the harmonics of two trials have about the same levels."""
    a = _levels(first, _COMPARED_HARMONICS)
    b = _levels(second, _COMPARED_HARMONICS)
    # 1 for the same levels, and 0 for no harmonic in common.
    likeness = 1 - float(np.sum((a - b) ** 2) / (np.sum(a**2 + b**2) + dsp.TINY))
    return likeness > _ALIKE


def _levels(trial: Trial, harmonics: int) -> Array:
    """Return a trial's magnitudes, cut or padded with zeros to (channels, `harmonics`)."""
    return np.pad(np.abs(trial.amplitude), ((0, 0), (0, harmonics)))[:, :harmonics]
