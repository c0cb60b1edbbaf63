"""Whether fitted lines are hum. A pedal note or a loop makes such lines too, but has rests and changes its level."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array
from sinemod_tape.hum.baseband import Baseband
from sinemod_tape.hum.fit import Fit

_MOMENT_FRAMES = 15  # about half a second
_MOST_LOUDER = 0.025  # the share of moments that may get louder, by beating with the programme
_LEAST_GAIN_DB = 1.0  # by which subtracting hum must make its bands quieter
_NEIGHBOURS = 3  # blocks on either side that bear witness
_ALIKE = 0.9  # blocks agree if their harmonics differ by less than about 4 dB
# Of a harmonic over its median among the witnesses; more is a note, which hides the hum anyway.
_MOST_EXCESS = 1.5
# Hum this clear, with this many strong harmonics, is buzz.
_BUZZ_GAIN_DB = 6.0
_BUZZ_HARMONICS = 3
# No bass note has this many steady harmonics. Such hum beats with the motors that run just below
# the mains frequency.
_MACHINE_HARMONICS = 32
_MACHINE_GAIN_DB = 3.0
_MACHINE_LOUDER = 0.12
_PULSING = 0.15  # hum has less; a bass line that is played or pumped has more


class Trial(NamedTuple):
    """What subtracting one block's fit would do. Each harmonic counts by its power."""

    amplitude: Array
    gain_db: float
    """By how much the harmonics' bands get quieter, on average."""
    louder: float
    """The share of the time in which they get louder."""
    pulsing: float
    """By what share all harmonics swell and fade together, faster than a level control makes them."""

    @property
    def convincing(self) -> bool:
        # It then needs no other block to bear it out.
        return self.gain_db > _LEAST_GAIN_DB and self.louder < 0.005

    @property
    def unmistakable(self) -> bool:
        """Whether it is a steady buzz that often lies bare."""
        steady = self.convincing and self.pulsing < _PULSING / 2
        return steady and self.gain_db > _BUZZ_GAIN_DB and _harmonics(self) >= 2 * _BUZZ_HARMONICS


def try_out(band: Baseband, fit: Fit, frames: slice, *, near_mains: bool) -> Trial:
    """Try a fit on some frames. Only `near_mains` may harmonics be left out: elsewhere any held chord would pass."""
    hum = (
        fit.amplitude[:, :, None]
        * np.exp(1j * band.numbers[:, None] * fit.phase)
        * (fit.presence > 0)
    )
    heard = band.levelled(fit.phase).values[:, :, frames]
    hum = hum[:, :, frames]
    before = dsp.smooth(dsp.power(heard).sum(axis=0), 1, _MOMENT_FRAMES) + 1e-14
    after = dsp.smooth(dsp.power(heard - hum).sum(axis=0), 1, _MOMENT_FRAMES) + 1e-14
    gain_db = 10 * np.log10(before / after)
    power = dsp.power(fit.amplitude).sum(axis=0)
    louder = (gain_db < -3.0).mean(axis=1)  # a moment that gains this much had no such line in it
    # A note that rests spoils all its harmonics. If only a few are spoilt, notes were fitted in
    # those, beside the hum.
    spoilt = louder > 2 * _MOST_LOUDER
    there = power > 0.003 * power.max()
    few = near_mains and np.sum(there & ~spoilt) >= max(2 * np.sum(there & spoilt), 6)
    kept = ~(spoilt & few & (power @ louder > _MOST_LOUDER * power.sum()))
    share = kept * power / (kept @ power + dsp.TINY)
    pulsing = _pulsing(heard, hum * kept[:, None], 1 / after)
    return Trial(
        fit.amplitude * kept, float(share @ gain_db.mean(axis=1)), float(share @ louder), pulsing
    )


def _pulsing(heard: Array, hum: Array, weights: Array) -> float:
    """Measure the swell that the lower and the higher harmonics share. The programme upsets each differently."""
    products, powers = (
        weights * (values * hum.conj()).real.sum(axis=0) for values in (heard - hum, hum)
    )
    upper = np.cumsum(powers.sum(axis=1)) > powers.sum() / 2
    upper[np.flatnonzero(powers.any(axis=1))[:1]] = False
    sounding = hum.any(axis=(0, 1))
    levels = []
    for part in (upper, ~upper):
        level = (products[part].sum(axis=0) / (powers[part].sum(axis=0) + dsp.TINY))[sounding].clip(
            -1, 1
        )
        levels.append(level - dsp.smooth(level, 4 * _MOMENT_FRAMES + 1))
    return float(np.sqrt(max(levels[0] @ levels[1] / max(sounding.sum(), 1), 0)))


def proven_amplitudes(trials: Sequence[Trial | None], *, at_mains: bool) -> list[Array]:
    """Return, for each block that has a trial, those of its amplitudes that the blocks around it bear out.

    Buzz `at_mains`, where no note lies, is judged only by the blocks that have lines, and so may be
    there for part of a side only.
    """
    proven = []
    for index, trial in enumerate(trials):
        if trial is None:
            continue
        near = trials[max(index - _NEIGHBOURS, 0) : index + _NEIGHBOURS + 1]
        witnesses = [other for other in near if other and _likeness(trial, other) > _ALIKE]
        beats = at_mains and np.count_nonzero(trial.amplitude.any(axis=0)) >= _MACHINE_HARMONICS
        clear = trial.gain_db > (_MACHINE_GAIN_DB if beats else _BUZZ_GAIN_DB)
        buzzes = at_mains and clear and _harmonics(trial) >= _BUZZ_HARMONICS
        compared = (
            [other for other in near if other and other.gain_db > _LEAST_GAIN_DB]
            if buzzes
            else near
        )
        pulsing = [other.pulsing for other in near if other]
        most_louder = _MACHINE_LOUDER if beats else _MOST_LOUDER
        holds = (
            2 * len(witnesses) >= len(compared)
            and np.mean([other.louder for other in (compared if buzzes else witnesses) if other])
            < most_louder
            and (len(pulsing) < 2 or np.median(pulsing) < _PULSING)
            and max(other.gain_db for other in witnesses) > _LEAST_GAIN_DB
        )
        level = np.abs(trial.amplitude)
        usual = np.median([_levels(other, level.shape[1]) for other in witnesses], axis=0)
        proven.append(trial.amplitude * (holds & (level <= _MOST_EXCESS * usual)))
    return proven


def continues(trial: Trial, proven: Trial) -> bool:
    """Tell whether a fit to part of a block is the hum of the block beside it."""
    return _likeness(trial, proven) > _ALIKE and trial.louder < _MOST_LOUDER


def _harmonics(trial: Trial) -> int:
    """Count the harmonics within 18 dB of the strongest."""
    level = np.abs(trial.amplitude).max(axis=0)
    return int(np.sum(level > (1 / 8) * level.max()))


def _likeness(first: Trial, second: Trial) -> float:
    """Return 1 for the same levels of all harmonics, and 0 for none in common."""
    a = _levels(first, 20)
    b = _levels(second, 20)
    return 1 - float(np.sum((a - b) ** 2) / (np.sum(a**2 + b**2) + dsp.TINY))


def _levels(trial: Trial, harmonics: int) -> Array:
    return np.pad(np.abs(trial.amplitude), ((0, 0), (0, harmonics)))[:, :harmonics]
