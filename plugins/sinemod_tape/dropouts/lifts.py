"""Losses of treble or level that leave some of the sound, which is then turned back up."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Frames, Span, dsp
from sinemod.dsp import Array
from sinemod_tape.dropouts import loss
from sinemod_tape.dropouts.gaps import DEPTH_DB
from sinemod_tape.dropouts.lift_proof import SIDE_FRAMES, outline_log_odds, same_chord
from sinemod_tape.dropouts.powers import HOP_S, BandPowers
from sinemod_tape.learned import trained
from sinemod_tape.noise.bands import interpolation
from sinemod_tape.runs import Candidates, Run, Standard, likely_runs

_LONGEST_S = 0.7  # with its edges: a longer drop is a rest
# A lift reaches as far as this verdict, and this many frames beyond.
_EDGE_LOG_ODDS = -1.0
_EDGE_FRAMES = 3
_MOST_LOG_ODDS = 8.0  # beyond these, the network is as sure of a rest as of a lift
_MOST_GAIN_DB = 24.0  # more brings up only the playback's noise
_WINDOW_S = 0.012  # of the filter that makes it up: short enough to follow its edges
_SIDE_S = 0.1  # on either side of a drop, whose loudest frame bounds what it is turned up to
_STANDARD = Standard(alone=7.5, worn=0.0, worn_count=1.3, caution=4.0, forced=7.5)


class Lift(NamedTuple):
    start: int
    stop: int
    channel: int
    log_odds: float
    gain_db: Array
    """That makes it up, shaped (frames, bands)."""
    ruined: bool
    """Whether it is too deep to be made up in full."""


def likely_lifts(found: Iterable[Lift], spots: Sequence[Lift], rate: int) -> list[Run]:
    """Return runs that have a `Lift` as their detail. The dull `spots` are sure, and replace any others there."""
    starts = np.sort([spot.start for spot in spots])
    stops = np.sort([spot.stop for spot in spots])
    apart = (
        lift
        for lift in found
        if np.searchsorted(starts, lift.stop) == np.searchsorted(stops, lift.start)
    )
    lifts = {(lift.start, lift.stop, lift.channel): lift for lift in (*apart, *spots)}
    odds, sizes_db = np.reshape(
        [(lift.log_odds, lift.gain_db.max()) for lift in lifts.values()], (-1, 2)
    ).T
    candidates = Candidates.joined(
        [Candidates(np.array(list(lifts), np.int64).reshape(-1, 3), odds, sizes_db)]
    )
    runs = likely_runs(candidates, _STANDARD, rate, "auto")
    margin = round(_WINDOW_S * rate)
    return [
        run._replace(margin=margin, detail=lifts[run.start, run.stop, run.channel]) for run in runs
    ]


def lifts_in(audio: Audio, span: Span, powers: BandPowers, depth_db: float) -> list[Lift]:
    """Find the candidates that begin in the span."""
    if len(audio.samples) < 0.25 * audio.rate:
        return []
    audio = audio.crop(powers.start, audio.stop)
    hop = powers.hop
    features = loss.features(powers.fine)
    drops = []
    for channel, (odds, lost_db) in enumerate(
        zip(*loss.estimate(trained("lifts"), features), strict=True)
    ):
        floor_db = _hiss_db(powers.fine[channel])
        odds = dsp.smooth(odds, 3)
        for first, last in dsp.true_runs(
            dsp.smooth(odds > _EDGE_LOG_ODDS, 2 * _EDGE_FRAMES + 1) > 0
        ).tolist():
            start = audio.start + first * hop
            stop = audio.start + last * hop
            inside = (
                first >= SIDE_FRAMES
                and last + SIDE_FRAMES <= len(odds)
                and span.start <= start < span.stop
            )
            likely = (
                odds[first:last].max() > 0 and lost_db[first:last].mean(axis=1).max() > depth_db
            )
            if inside and likely and stop - start < _LONGEST_S * audio.rate:
                around = powers.fine[channel, first - SIDE_FRAMES : last + SIDE_FRAMES]
                likeness = same_chord(
                    audio.samples[:, channel], first * hop, last * hop, audio.rate
                )
                # A floor at the window's leakage.
                level_db = 10 * np.log10(around + 1e-10 * around.max() + dsp.SILENT)
                verdict = min(odds[first:last].max(), _MOST_LOG_ODDS) + outline_log_odds(
                    level_db, likeness, floor_db
                )
                verdict += 2.0 * max(DEPTH_DB - depth_db, 0)  # the benefit of the doubt
                drops.append(
                    Lift(start, stop, channel, float(verdict), *_gains(lost_db[first:last], around))
                )
    return drops


def _hiss_db(powers: Array) -> Array:
    """Return each band's lowest level if the treble often rests on its own, and otherwise -inf: no hiss shows."""
    lowest_db, low_db = 10 * np.log10(
        np.quantile(dsp.smooth(powers, 7)[::4], (0.01, 0.08), axis=0) + dsp.SILENT
    )
    return low_db if np.min((low_db - lowest_db)[-3:]) < 1 else np.full_like(low_db, -np.inf)


def _gains(lost_db: Array, around: Array) -> tuple[Array, bool]:
    """Return the gains that make up a drop, and whether most of its sound is lost beyond them."""
    frames = np.arange(len(lost_db))
    taper = np.minimum(np.minimum(frames, frames[::-1]) / _EDGE_FRAMES, 1)[:, None]
    gain_db = lost_db.clip(0, _MOST_GAIN_DB) * taper
    sides = around[[0, -1]].mean(axis=0)
    return gain_db.astype(np.float32), bool(
        sides @ (gain_db.max(axis=0) == _MOST_GAIN_DB) > 0.5 * sides.sum()
    )


def made_up(audio: Audio, lifts: Sequence[Lift]) -> Audio:
    """Turn each band back up by what it lost, but by 24 dB at most, and to no more than 2 dB over the sides."""
    if not lifts:
        return audio
    samples = audio.samples.copy()
    margin = round(_SIDE_S * audio.rate)
    for start, stop, channel, _, curve_db, _ in lifts:
        part = audio.crop(start - margin, stop + margin)
        frames = Frames.of(part.with_samples(part.samples[:, channel, None]), window_s=_WINDOW_S)
        place = (frames.time_s * audio.rate - start) / dsp.fast_size(HOP_S * audio.rate)
        in_time = np.array(
            [np.interp(place, np.arange(len(curve_db)), band) for band in curve_db.T]
        )
        gain_db = _down_to_dc(in_time).T @ interpolation(
            np.r_[0, loss.CENTRES_HZ], frames.frequency_hz
        )
        level_db = 10 * np.log10(dsp.smooth(dsp.power(frames.values[:, 0]), 3) + dsp.SILENT)
        beside_db = level_db[(place <= 0) | (place >= len(curve_db) - 1)].max(axis=0)
        gain_db = np.minimum(gain_db, beside_db + 2 - level_db)
        change = frames.to_audio(frames.values * (10 ** (gain_db.clip(0) / 20) - 1)[:, None])
        samples[part.start - audio.start : part.stop - audio.start, channel] += change.samples[:, 0]
    return audio.with_samples(samples)


def _down_to_dc(gain_db: Array) -> Array:
    """Give the (bands, frames) gains a first row for 0 Hz.

    A spacing loss is proportional to frequency, so the third band tells of the two lowest, whose
    levels scatter most. A loss that is nearly the same in all three stays so.
    """
    flatness = np.interp(gain_db[0].sum() / (gain_db[2].sum() + dsp.TINY), (0.7, 1), (0, 1))
    from_above = gain_db[1:3] * (loss.CENTRES_HZ[:2] / loss.CENTRES_HZ[1:3])[:, None]
    lowest = gain_db[:2] + (1 - flatness) * (from_above - gain_db[:2]) / 2
    return np.vstack([flatness * gain_db[0], lowest, gain_db[2:]])
