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
_SECOND = 13  # frames
# Below 160 Hz a band is 25 Hz wide, and above it a fifth of an octave, which is about what the ear
# resolves.
_EDGES_HZ = np.r_[np.arange(35, 160, 25), 160 * 2 ** (np.arange(36) / 5)]
_HUM_HZ = 320.0  # below which hum and rumble have lines of their own

# By chance alone, a band's level in steady noise does not rise by this many standard deviations.
_CHANCE_DEVIATIONS = 6.0
# Real hiss strays beyond chance by this much: for a second, for a moment, and in one band alone.
_WAVER_DB = 5.0
_BLIP_DB = 8.0
_NARROW_DB = 3.0
_FADE_DB = 1.0  # a fading sound is followed until it is this little above the noise
_LINE_DB = 6.0  # a band that is this far above its neighbours holds a line

# Depths below the loud programme.
_NOISE_DEPTH_DB = 10.0  # the side's noise is at least this far down
_HUM_DEPTH_DB = 20.0  # a line in that noise is at least this far down
_PROGRAMME_DEPTH_DB = 20  # the programme runs from the first moment above this to the last
_INAUDIBLE_DEPTH_DB = 75.0  # what is lower in one band is not heard


class Spectra(NamedTuple):
    """A recording's power in narrow bands, summed over its channels, so that none can cancel."""

    time_s: Array
    power: Array
    """Shaped (frames, bands)."""
    bins: Array
    """How many FFT bins each band has. The fewer, the more its level swings by chance."""

    @classmethod
    def of(cls, audio: Audio, span: Span) -> Self:
        """Measure the frames that are centred in a span, in the bands that have any bins."""
        frames = Frames.of(audio, window_s=WINDOW_S, overlap=2, max_hz=_EDGES_HZ[-1])
        members = membership(frames.frequency_hz, _EDGES_HZ)
        members = members[:, members.any(axis=0)]
        centres = audio.start + np.array(frames.centres)
        in_span = (span.start <= centres) & (centres < span.stop)
        power = dsp.power(frames.values[in_span]).sum(axis=1) @ members
        return cls(frames.time_s[in_span], power, members.sum(axis=0))

    @classmethod
    def joined(cls, blocks: Sequence[Self]) -> Self:
        """Join the spectra of successive blocks."""
        time_s = np.concatenate([block.time_s for block in blocks])
        power = np.concatenate([block.power for block in blocks])
        return cls(time_s, power, blocks[0].bins)


class _Candidates(NamedTuple):
    """Featureless parts of a side, each a few seconds long, any of which may be its own noise."""

    spectra_db: Array
    """Shaped (parts, bands)."""
    stretch: Array
    """The number of the featureless stretch that each part lies in."""
    is_between_sounds: Array
    """Whether each part comes after the programme's start and before its end."""


class BlankTape:
    """Finds the blank stretches of a side that lasts `duration_s`."""

    blank_s: Array
    """The start and end of each blank stretch, shaped (stretches, 2)."""
    is_all_noise: bool
    """Whether even the loudest moments are featureless, so that the side has no programme."""

    def __init__(self, spectra: Spectra, duration_s: float) -> None:
        self._bins = spectra.bins
        self._is_low = _EDGES_HZ[: len(self._bins)] < _HUM_HZ

        # The loud programme is judged on the moments within 30 dB of the loudest, so that no
        # length of blank tape can lower it.
        total_db = decibels(dsp.smooth(spectra.power.sum(axis=1), _SECOND))
        self._loud_db = float(np.quantile(total_db[total_db > total_db.max() - 30], 0.9))
        self._programme_frames = np.flatnonzero(total_db > self._loud_db - _PROGRAMME_DEPTH_DB)

        # Each band's level: for a moment, for a second, and with brief events taken out.
        power = np.maximum(spectra.power, 10 ** ((self._loud_db - _INAUDIBLE_DEPTH_DB) / 10))
        brief_db = decibels(dsp.smooth(power, 3))
        self._lasting_db = decibels(dsp.smooth(power, _SECOND))
        self._usual_db = decibels(dsp.smooth(dsp.running_median(power, 2 * _SECOND + 1), _SECOND))

        has_event = self._rises(brief_db - self._usual_db, 2, _BLIP_DB)
        is_featureless = ~has_event & ~self._has_line()
        is_loudest = total_db > total_db.max() - 6
        self.is_all_noise = bool(is_featureless[is_loudest].mean() > 0.9)

        may_be_noise = is_featureless & (total_db < self._loud_db - _NOISE_DEPTH_DB)
        over_noise_db = self._lasting_db - self._noise_db(may_be_noise)
        is_sound = ~may_be_noise | self._rises(over_noise_db, _SECOND / 2, _WAVER_DB)
        is_faint = self._rises(over_noise_db, _SECOND / 2, _FADE_DB)
        edges_s = np.r_[0, spectra.time_s[1:] - _HOP_S / 2, duration_s]
        self.blank_s = edges_s[dsp.true_runs(~_with_fades(is_sound, is_faint))]

    def _chance_db(self, frames: float) -> Array:
        """Return how far each band of steady noise may rise by chance, in a mean of some frames."""
        return decibels(1 + _CHANCE_DEVIATIONS / np.sqrt(frames * self._bins / 2))

    def _rises(self, rise_db: Array, frames: float, allowed_db: float) -> Array:
        """Tell whether any band of each frame rises by more than noise does.

        Args:
            rise_db: Shaped (frames, bands).
            frames: How many frames each level is in effect a mean of.
            allowed_db: The rise beyond chance that is allowed. A band that rises alone has less.
        """
        chance_db = self._chance_db(frames)
        over_neighbours_db = rise_db - dsp.running_median(rise_db, 9, axis=1).clip(min=0)
        rises_alone = (over_neighbours_db > chance_db + _NARROW_DB) & ~self._is_low
        return ((rise_db > chance_db + allowed_db) | rises_alone).any(axis=1)

    def _has_line(self) -> Array:
        """Tell whether a band stands out from its neighbours in each frame, faint hum aside."""
        is_hum = self._is_low & (self._usual_db < self._loud_db - _HUM_DEPTH_DB)
        return ((self._prominence_db(self._usual_db) > _LINE_DB) & ~is_hum).any(axis=1)

    def _prominence_db(self, spectra_db: Array) -> Array:
        """Return how far each band of some (spectra, bands) stands above the valleys beside it."""
        density_db = spectra_db - decibels(self._bins)
        padded_db = np.pad(density_db, ((0, 0), (2, 2)), "edge")
        # A valley is the lower of the two bands on one side.
        below_db = np.minimum(padded_db[:, :-4], padded_db[:, 1:-3])
        above_db = np.minimum(padded_db[:, 3:-1], padded_db[:, 4:])
        return density_db - np.maximum(below_db, above_db)

    def _noise_db(self, may_be_noise: Array) -> Array:
        """Find the spectrum of the side's own noise among some frames, or silence if it has none.

        That noise is smooth, and lies under all of the programme, which therefore never falls below
        it. The quietest stretch needs no more proof. But that may be the leader, so one with more
        hiss counts too: if it comes again, once of those times between two sounds, or if the
        programme's treble comes down to it. Wind, surf and a soft chord each fail one of these.
        """
        noise_db = np.full(len(self._bins), self._loud_db - _INAUDIBLE_DEPTH_DB)
        candidates = self._candidates(may_be_noise)
        if candidates is None:
            return noise_db
        spectra_db, stretch, is_between_sounds = candidates
        floor_db = self._programme_floor_db(spectra_db[is_between_sounds])
        slack_db = self._chance_db(_SECOND / 2) + _WAVER_DB
        treble = slice(len(self._bins) * 3 // 4, None)
        quietest_first = np.argsort(spectra_db.mean(axis=1)).tolist()
        quietest = quietest_first[0]

        to_try: Array = np.all(spectra_db < floor_db + slack_db, axis=1)
        for index in quietest_first:
            if not to_try[index]:
                continue
            # Parts that are alike are judged together, by their median.
            alike = (np.abs(spectra_db - spectra_db[index]) < slack_db).all(axis=1)
            to_try &= ~alike
            median_db = np.median(spectra_db[alike], axis=0)
            hisses_more = np.median((median_db - spectra_db[quietest])[treble]) > _NARROW_DB
            comes_again = len(set(stretch[alike])) > 1 and is_between_sounds[alike].any()
            # A part between two sounds is itself in the floor, so reaching that proves nothing.
            floor_above_db = np.median((floor_db - median_db)[treble])
            is_reached = floor_above_db < _NARROW_DB and not is_between_sounds[index]
            is_proven = alike[quietest] or (hisses_more and (comes_again or is_reached))
            if is_proven and self._is_smooth(median_db):
                noise_db = np.maximum(noise_db, median_db)
        return noise_db

    def _candidates(self, may_be_noise: Array) -> _Candidates | None:
        """Divide the runs of frames that may be noise into parts. None if no run lasts a second."""
        runs = dsp.true_runs(may_be_noise)
        runs = runs[np.diff(runs).ravel() >= _SECOND]
        if not len(runs):
            return None
        stretches = [_part_spectra(self._usual_db[start:stop]) for start, stop in runs.tolist()]
        stretch = np.repeat(np.arange(len(runs)), [len(parts) for parts in stretches])
        starts = runs[stretch, 0]
        is_between = (starts > self._programme_frames[0]) & (starts < self._programme_frames[-1])
        return _Candidates(np.concatenate(stretches), stretch, is_between)

    def _programme_floor_db(self, gaps_db: Array) -> Array:
        """Return each band's lowest level within the programme, or in the spectra of its gaps."""
        programme = slice(self._programme_frames[0], self._programme_frames[-1] + 1)
        lowest_db = np.quantile(self._lasting_db[programme], 0.01, axis=0)
        return np.vstack([lowest_db, gaps_db]).min(axis=0)

    def _is_smooth(self, spectrum_db: Array) -> bool:
        """Tell whether no band of a spectrum stands out, above the frequencies of hum."""
        (prominence_db,) = self._prominence_db(spectrum_db[None])
        return bool((prominence_db[~self._is_low] < _NARROW_DB).all())


def _with_fades(is_sound: Array, is_faint: Array) -> Array:
    """Add to each sound the faint frames that lead to it or follow it, for up to five seconds."""
    # Frames that no quiet frame parts have the same number.
    run_number = np.cumsum(~(is_sound | is_faint))
    joins_sound = np.isin(run_number, run_number[is_sound])
    is_near_sound = dsp.smooth(is_sound, 10 * _SECOND + 1) > 0
    return is_sound | (is_faint & joins_sound & is_near_sound)


def _part_spectra(stretch_db: Array) -> Array:
    """Return the spectrum of each few seconds of a stretch, since tape may follow leader in it."""
    count = min(max(len(stretch_db) // (2 * _SECOND), 1), 20)
    return np.array([np.median(part, axis=0) for part in np.array_split(stretch_db, count)])
