"""Lifts: losses of treble or level that leave some of the sound, which is then turned back up.

The network in `loss` marks *drops* and estimates their depth. `lift_proof` adds what their outlines
say of whether they are lifts. Frames and bands are those of `BandPowers.fine`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Fault, Frames, Span, dsp
from sinemod.dsp import Array
from sinemod_tape.confidence import Candidates, Standard, likely_faults
from sinemod_tape.dropouts import loss
from sinemod_tape.dropouts.gaps import DEPTH_DB
from sinemod_tape.dropouts.lift_proof import SIDE_FRAMES, outline_log_odds, same_chord
from sinemod_tape.dropouts.powers import HOP_S, BandPowers
from sinemod_tape.events import column_of, sample_range
from sinemod_tape.learned import trained
from sinemod_tape.noise.bands import interpolation

MOST_GAIN_DB = 24.0
"""The most that a band is turned up by: more brings up only the playback's noise."""
FILTER_WINDOW_S = 0.012
"""The window of the filter that undoes a lift: short enough to follow its edges."""

_SHORTEST_AUDIO_S = 0.25  # in which lifts are sought
_LONGEST_S = 0.7  # with its edges: a longer drop is a rest
# A drop reaches as far as the network's log odds are above these, and this many frames beyond.
_EDGE_LOG_ODDS = -1.0
_EDGE_FRAMES = 3
_MOST_LOG_ODDS = 8.0  # beyond these, the network is as sure of a rest as of a lift
_LOG_ODDS_PER_DB = 2.0  # the benefit of the doubt, if less than the default depth is asked for
_STANDARD = Standard(alone=7.5, worn=0.0, worn_count=1.3, caution=4.0, forced=7.5)

# A lift is turned up to no more than so many dB over the loudest frame this near on either side.
_OVER_SIDES_DB = 2
_SIDE_S = 0.1
# Between these ratios of the first band's loss to the third's, a loss goes from sloping to flat.
_FLAT_RATIOS = (0.7, 1)


class Lift(NamedTuple):
    """A candidate for a lift in one channel, and how to undo it."""

    start: int
    stop: int
    """Both count samples from the start of the recording."""
    column: int
    log_odds: float
    gain_db: Array
    """The gains that make up the loss, shaped (frames, bands)."""
    ruined: bool
    """Whether the loss is too deep to be made up in full."""


def likely_lifts(lifts: Iterable[Lift], spots: Sequence[Lift], rate: int) -> list[Fault]:
    """Judge all the candidates together, and return a fault for each likely one.

    Each fault's detail is its `Lift`. The dull `spots` are sure, and replace any lifts there.
    """
    spot_starts = np.sort([spot.start for spot in spots])
    spot_stops = np.sort([spot.stop for spot in spots])

    def overlaps_a_spot(lift: Lift) -> bool:
        spots_begun = np.searchsorted(spot_starts, lift.stop)
        spots_ended = np.searchsorted(spot_stops, lift.start)
        return bool(spots_begun != spots_ended)

    apart = [lift for lift in lifts if not overlaps_a_spot(lift)]
    by_place = {(lift.start, lift.stop, lift.column): lift for lift in (*apart, *spots)}
    unsorted = Candidates(
        places=np.array(list(by_place), np.int64).reshape(-1, 3),
        log_odds=np.array([lift.log_odds for lift in by_place.values()], float),
        size_db=np.array([lift.gain_db.max() for lift in by_place.values()], float),
    )
    faults = []
    for fault in likely_faults("dropout", Candidates.joined([unsorted]), _STANDARD, rate):
        start, stop = sample_range(fault, rate)
        faults.append(replace(fault, detail=by_place[start, stop, column_of(fault)]))
    return faults


def lifts_in(audio: Audio, span: Span, powers: BandPowers, depth_db: float) -> list[Lift]:
    """Find the candidates for lifts that begin in the span, and lose more than `depth_db`."""
    if len(audio.samples) < _SHORTEST_AUDIO_S * audio.rate:
        return []
    audio = audio.crop(powers.start, audio.stop)
    hop = powers.hop
    all_log_odds, all_lost_db = loss.estimate(trained("lifts"), loss.features(powers.fine))
    lifts = []
    for column in range(audio.channels):
        frame_log_odds = dsp.smooth(all_log_odds[column], 3)
        lost_db = all_lost_db[column]
        hiss_db = _hiss_db(powers.fine[column])
        for first, last in _drops(frame_log_odds, lost_db, depth_db):
            start = audio.start + first * hop
            stop = audio.start + last * hop
            if not span.start <= start < span.stop or stop - start >= _LONGEST_S * audio.rate:
                continue
            with_sides = powers.fine[column, first - SIDE_FRAMES : last + SIDE_FRAMES]
            # With a floor at the window's leakage.
            level_db = 10 * np.log10(with_sides + 1e-10 * with_sides.max() + dsp.SILENT)
            likeness = same_chord(audio.samples[:, column], first * hop, last * hop, audio.rate)

            log_odds = min(frame_log_odds[first:last].max(), _MOST_LOG_ODDS)
            log_odds += outline_log_odds(level_db, likeness, hiss_db)
            log_odds += _LOG_ODDS_PER_DB * max(DEPTH_DB - depth_db, 0)
            gain_db = _gains(lost_db[first:last])
            ruined = _is_ruined(gain_db, with_sides)
            lifts.append(
                Lift(start, stop, column, float(log_odds), gain_db.astype(np.float32), ruined)
            )
    return lifts


def _drops(log_odds: Array, lost_db: Array, depth_db: float) -> Iterator[tuple[int, int]]:
    """Yield the frames `first:last` of each likely, deep drop in the network's output."""
    is_in_drop = dsp.smooth(log_odds > _EDGE_LOG_ODDS, 2 * _EDGE_FRAMES + 1) > 0
    for first, last in dsp.true_runs(is_in_drop).tolist():
        has_sides = first >= SIDE_FRAMES and last + SIDE_FRAMES <= len(log_odds)
        is_likely = log_odds[first:last].max() > 0
        if has_sides and is_likely and lost_db[first:last].mean(axis=1).max() > depth_db:
            yield first, last


def _hiss_db(powers: Array) -> Array:
    """Return the level of the hiss in each band of (frames, bands) powers, or -inf if none shows.

    It shows if one of the top three bands often rests within 1 dB of its lowest level.
    """
    quantiles = np.quantile(dsp.smooth(powers, 7)[::4], (0.01, 0.08), axis=0)
    lowest_db, low_db = 10 * np.log10(quantiles + dsp.SILENT)
    if np.min((low_db - lowest_db)[-3:]) < 1:
        return low_db
    return np.full_like(low_db, -np.inf)


def _gains(lost_db: Array) -> Array:
    """Return the gains in dB that make up a drop's (frames, bands) loss, fading at its edges."""
    frames = np.arange(len(lost_db))
    from_nearer_end = np.minimum(frames, frames[::-1])
    taper = np.minimum(from_nearer_end / _EDGE_FRAMES, 1)
    return lost_db.clip(0, MOST_GAIN_DB) * taper[:, None]


def _is_ruined(gain_db: Array, with_sides: Array) -> bool:
    """Tell whether most of the power beside a drop is in bands that reach the most gain."""
    side_powers = with_sides[[0, -1]].mean(axis=0)
    is_at_limit = gain_db.max(axis=0) == MOST_GAIN_DB
    return bool(side_powers @ is_at_limit > 0.5 * side_powers.sum())


def undo_lifts(audio: Audio, lifts: Sequence[Lift]) -> Audio:
    """Turn each band back up by what it lost, but to no more than 2 dB over the lift's sides."""
    if not lifts:
        return audio
    samples = audio.samples.copy()
    side = round(_SIDE_S * audio.rate)
    for lift in lifts:
        excerpt = audio.crop(lift.start - side, lift.stop + side)
        change = _change(excerpt.with_samples(excerpt.samples[:, lift.column, None]), lift)
        samples[excerpt.start - audio.start : excerpt.stop - audio.start, lift.column] += change
    return audio.with_samples(samples)


def _change(excerpt: Audio, lift: Lift) -> Array:
    """Return what is to be added to the mono excerpt around a lift."""
    frames = Frames.of(excerpt, window_s=FILTER_WINDOW_S)
    # Where each of the filter's frames lies among the lift's.
    position = (frames.time_s * excerpt.rate - lift.start) / dsp.fast_size(HOP_S * excerpt.rate)
    lift_frames = np.arange(len(lift.gain_db))
    band_gain_db = np.array([np.interp(position, lift_frames, band) for band in lift.gain_db.T])
    bands_to_bins = interpolation(np.r_[0, loss.CENTRES_HZ], frames.frequency_hz)
    gain_db = _down_to_dc(band_gain_db).T @ bands_to_bins

    level_db = 10 * np.log10(dsp.smooth(dsp.power(frames.values[:, 0]), 3) + dsp.SILENT)
    is_beside = (position <= 0) | (position >= len(lift.gain_db) - 1)
    headroom_db = level_db[is_beside].max(axis=0) + _OVER_SIDES_DB - level_db
    gain = 10 ** (np.minimum(gain_db, headroom_db).clip(0) / 20)
    return frames.to_audio(frames.values * (gain - 1)[:, None]).samples[:, 0]


def _down_to_dc(gain_db: Array) -> Array:
    """Steady the two lowest rows of (bands, frames) gains, and add a first row for 0 Hz.

    The levels of those bands scatter most. A spacing loss is proportional to frequency, so each is
    averaged with what the band above implies, and 0 Hz loses nothing. But a loss that is nearly the
    same in the three lowest bands stays so.
    """
    flatness = np.interp(gain_db[0].sum() / (gain_db[2].sum() + dsp.TINY), _FLAT_RATIOS, (0, 1))
    from_above = gain_db[1:3] * (loss.CENTRES_HZ[:2] / loss.CENTRES_HZ[1:3])[:, None]
    lowest = gain_db[:2] + (1 - flatness) * (from_above - gain_db[:2]) / 2
    return np.vstack([flatness * gain_db[0], lowest, gain_db[2:]])
