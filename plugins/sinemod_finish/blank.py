"""Where a side is shown to be blank tape, which alone may be left out of its tracks.

A moment is blank if it is featureless, and in no band louder than the side's own noise. Featureless
means that nothing begins or ends in it, and that no band stands out from its neighbours as a note
does. Whatever fails a test is sound.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from sinemod import Audio, Frames, Span, dsp
from sinemod.dsp import Array
from sinemod_finish.bands import decibels, membership

WINDOW_S = 0.16
_HOP_S = WINDOW_S / 2
# Below 160 Hz a band is 25 Hz wide, and above it a fifth of an octave, which is about what the ear
# resolves.
_EDGES_HZ = np.r_[np.arange(35, 160, 25), 160 * 2 ** (np.arange(36) / 5)]
_SECOND = 13  # frames
# Standard deviations of a band's level in steady noise, which chance alone does not reach.
_SWING = 6.0
_WAVER_DB = 5.0  # by which real hiss strays beyond chance for a second
_BLIP_DB = 8.0  # and for a moment
_FADE_DB = 1.0  # above the noise, down to which a sound is followed as it fades
_NARROW_DB = 3.0  # and in one band alone
_LINE_DB = 6.0  # above the neighbouring bands
_HUM_HZ = 320.0  # below which hum and rumble have lines of their own
_BELOW_PROGRAMME_DB = 10.0  # at the least, for the side's noise
_HUM_BELOW_PROGRAMME_DB = 20.0  # at the least, for a line in it
_INAUDIBLE_DB = 75.0  # below the programme, in one band


class Spectra(NamedTuple):
    """A recording's power in narrow bands, summed over its channels, so that none can cancel another."""

    time_s: Array
    power: Array
    """Shaped (frames, bands)."""
    bins: Array
    """How many of the transform's bins each band has. The fewer, the more its level swings by chance."""

    @classmethod
    def of(cls, audio: Audio, span: Span) -> Self:
        frames = Frames.of(audio, window_s=WINDOW_S, overlap=2, max_hz=_EDGES_HZ[-1])
        members = membership(frames.frequency_hz, _EDGES_HZ)
        members = members[:, members.any(axis=0)]
        centres = audio.start + np.array(frames.centres)
        own = (span.start <= centres) & (centres < span.stop)
        power = dsp.power(frames.values[own]).sum(axis=1) @ members
        return cls(frames.time_s[own], power, members.sum(axis=0))

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        time_s = np.concatenate([block.time_s for block in blocks])
        power = np.concatenate([block.power for block in blocks])
        return cls(time_s, power, blocks[0].bins)


class BlankTape:
    """This finds the blank stretches of a side that lasts `duration_s`."""

    def __init__(self, spectra: Spectra, duration_s: float) -> None:
        self._bins = spectra.bins
        self._is_low = _EDGES_HZ[: len(self._bins)] < _HUM_HZ
        total_db = decibels(dsp.smooth(spectra.power.sum(axis=1), _SECOND))
        self._loud_db = float(np.quantile(total_db[total_db > total_db.max() - 30], 0.9))
        power = np.maximum(spectra.power, 10 ** ((self._loud_db - _INAUDIBLE_DB) / 10))
        self._lasting_db = decibels(dsp.smooth(power, _SECOND))
        self._usual_db = decibels(dsp.smooth(dsp.running_median(power, 2 * _SECOND + 1), _SECOND))
        self._sounding = np.flatnonzero(total_db > self._loud_db - 20)
        quiet = total_db < self._loud_db - _BELOW_PROGRAMME_DB
        has_event = self._rises(decibels(dsp.smooth(power, 3)) - self._usual_db, 2, _BLIP_DB)
        is_plain = ~has_event & ~self._has_line()
        self.is_all_noise = bool(is_plain[total_db > total_db.max() - 6].mean() > 0.9)
        """Whether even its loudest moments are featureless, so that the side has no programme."""
        featureless = quiet & is_plain
        over_noise_db = self._lasting_db - self._own_noise_db(featureless)
        is_sound = ~featureless | self._rises(over_noise_db, _SECOND / 2, _WAVER_DB)
        is_sound = _with_fades(is_sound, self._rises(over_noise_db, _SECOND / 2, _FADE_DB))
        edges_s = np.r_[0, spectra.time_s[1:] - _HOP_S / 2, duration_s]
        self.blank_s = edges_s[dsp.true_runs(~is_sound)]
        """The start and end of each blank stretch."""

    def _chance_db(self, frames: float) -> Array:
        """Return how far each band of steady noise may rise above its mean, in a mean over so many frames."""
        return decibels(1 + _SWING / np.sqrt(frames * self._bins / 2))

    def _rises(self, rise_db: Array, frames: float, allowed_db: float) -> Array:
        """Tell whether each frame's bands, as means over so many frames, rise by more than noise does."""
        chance_db = self._chance_db(frames)
        narrow_db = rise_db - dsp.running_median(rise_db, 9, axis=1).clip(min=0)
        is_narrow = (narrow_db > chance_db + _NARROW_DB) & ~self._is_low
        return ((rise_db > chance_db + allowed_db) | is_narrow).any(axis=1)

    def _has_line(self) -> Array:
        """Tell whether a band stands out from its neighbours in each frame. Faint hum does not count."""
        is_hum = self._is_low & (self._usual_db < self._loud_db - _HUM_BELOW_PROGRAMME_DB)
        return ((self._ripple_db(self._usual_db) > _LINE_DB) & ~is_hum).any(axis=1)

    def _ripple_db(self, spectra_db: Array) -> Array:
        """Return how far each band of some spectra stands above the valleys on both of its sides."""
        density_db = spectra_db - decibels(self._bins)
        padded_db = np.pad(density_db, ((0, 0), (2, 2)), "edge")
        valleys_db = np.minimum(padded_db[:, :-1], padded_db[:, 1:])
        return density_db - np.maximum(valleys_db[:, :-3], valleys_db[:, 3:])

    def _own_noise_db(self, featureless: Array) -> Array:
        """Find the spectrum of the side's own noise among its featureless stretches, or silence if it has none.

        That noise is smooth, and lies under all of the programme, which therefore never falls below
        it. The quietest stretch needs no more proof. But that may be the leader, so one with more
        hiss counts too: if it comes again, once of those times between two sounds, or if the
        programme's treble comes down to it. Wind, surf and a soft chord each fail one of these.
        """
        runs = dsp.true_runs(featureless)
        runs = runs[np.diff(runs).ravel() >= _SECOND]
        noise_db = np.full(len(self._bins), self._loud_db - _INAUDIBLE_DB)
        if not len(runs):
            return noise_db
        stretches = [_steady_parts(self._usual_db[first:stop]) for first, stop in runs.tolist()]
        spectra_db = np.concatenate(stretches)
        run_of = np.repeat(np.arange(len(runs)), [len(parts) for parts in stretches])
        inside = (runs[run_of, 0] > self._sounding[0]) & (runs[run_of, 0] < self._sounding[-1])
        programme_db = self._lasting_db[self._sounding[0] : self._sounding[-1] + 1]
        floor_db = np.vstack([np.quantile(programme_db, 0.01, axis=0), spectra_db[inside]]).min(
            axis=0
        )
        slack_db = self._chance_db(_SECOND / 2) + _WAVER_DB
        quietest_first = np.argsort(spectra_db.mean(axis=1)).tolist()
        quietest_db = spectra_db[quietest_first[0]]
        treble = slice(len(self._bins) * 3 // 4, None)
        untried = (spectra_db < floor_db + slack_db).all(axis=1)
        for index in quietest_first:
            if not untried[index]:
                continue
            alike = (np.abs(spectra_db - spectra_db[index]) < slack_db).all(axis=1)
            untried &= ~alike
            own_db = np.median(spectra_db[alike], axis=0)
            is_smooth = (self._ripple_db(own_db[None]) < _NARROW_DB)[0, ~self._is_low].all()
            hisses_more = np.median((own_db - quietest_db)[treble]) > _NARROW_DB
            comes_again = len(set(run_of[alike])) > 1 and inside[alike].any()
            is_reached = np.median((floor_db - own_db)[treble]) < _NARROW_DB and not inside[index]
            if is_smooth and (
                alike[quietest_first[0]] or (hisses_more and (comes_again or is_reached))
            ):
                noise_db = np.maximum(noise_db, own_db)
        return noise_db


def _with_fades(is_sound: Array, is_faint: Array) -> Array:
    """Add to each sound the faint frames that lead to it or follow it, for up to five seconds."""
    run_of = np.cumsum(~(is_sound | is_faint))
    is_near = dsp.smooth(is_sound, 10 * _SECOND + 1) > 0
    return is_sound | (is_faint & is_near & np.isin(run_of, run_of[is_sound]))


def _steady_parts(usual_db: Array) -> Array:
    """Return the spectrum of each few seconds of a featureless stretch, in which leader may be followed by tape."""
    count = min(max(len(usual_db) // (2 * _SECOND), 1), 20)
    return np.array([np.median(part, axis=0) for part in np.array_split(usual_db, count)])
