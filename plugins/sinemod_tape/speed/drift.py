"""Slow changes of speed, as from a dying battery, measured on the hum or else on the tuning."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Partials, Span, dsp
from sinemod.dsp import Array
from sinemod_tape.hum.lines import CHANCE_DB, WINDOW_S, Lines
from sinemod_tape.speed.curve import Speed

# Hum is sought on a logarithmic axis, where each harmonic lies a fixed number of steps above its
# fundamental.
_AXIS_STEP = 0.001
_AXIS_HZ = 33 * np.exp(np.arange(3200) * _AXIS_STEP)  # up to 800 Hz
# The first nine harmonics. Higher ones smear as the speed changes.
_HARMONIC_STEPS = np.rint(np.log(np.arange(1, 10)) / _AXIS_STEP).astype(int)
# The steps that are tried as the fundamental: 50 and 60 Hz, and over 30 % either way.
_FUNDAMENTAL_STEPS = 1000
_HIGHEST_VOTE_DB = 15  # a higher line counts for no more, so that no one note decides
_LEAST_DRIFT = 0.01  # in log speed: pieces of music differ in tuning by this much
# In log speed a second. A leap is another piece of music, or another line, and no change of speed.
_LEAP = 0.01
# These are set by trial. A curve must be clear in most frames and seldom leap, and two curves agree
# if their covariance passes this share of the larger variance.
_LEAST_CLEAR_SHARE = 0.6
_MOST_LEAP_SHARE = 0.15
_LEAST_AGREEMENT = 0.4
_CURVE_STEP_S = 0.1  # between the points of a curve that has drift and no wow


class Evidence(NamedTuple):
    """What each frame of some audio shows of the hum and of the tuning."""

    time_s: Array
    votes: Array
    """The height of each line in dB beyond chance, shaped (frames, frequencies of the axis)."""
    tuning: Array
    """The mean of `tuning_phasors` in each frame, weighted by amplitude."""


def tuning_phasors(partials: Partials) -> Array:
    """Return each partial's amplitude, at an angle that is its place within its semitone.

    The angle is 0 for a note that is tuned to A440, and makes a whole turn in a semitone.
    """
    return partials.amplitude * np.exp(2j * np.pi * dsp.hz_to_midi(partials.frequency_hz))


def gather(audio: Audio, partials: Partials, span: Span) -> Evidence | None:
    """Gather one block's evidence of drift, or None if the audio is too short to show any."""
    if len(audio.samples) < 2 * WINDOW_S * audio.rate:
        return None
    lines = Lines.of(audio)
    frames = len(lines.time_s)
    in_span = (lines.time_s * span.rate >= span.start) & (lines.time_s * span.rate < span.stop)

    nearest_frame = np.searchsorted((lines.time_s[1:] + lines.time_s[:-1]) / 2, partials.time_s)
    phasors = tuning_phasors(partials)
    real = np.bincount(nearest_frame, phasors.real, frames)
    imaginary = np.bincount(nearest_frame, phasors.imag, frames)
    amplitude = np.bincount(nearest_frame, partials.amplitude, frames)
    tuning = (real + 1j * imaginary) / (amplitude + 1e-12)

    axis_bins = np.rint(_AXIS_HZ / lines.hz[1]).astype(int).clip(max=len(lines.hz) - 1)
    heights_db = lines.heights_db()[in_span][:, axis_bins]
    votes = np.rint(heights_db.clip(CHANCE_DB, _HIGHEST_VOTE_DB) - CHANCE_DB).astype(np.uint8)
    return Evidence(lines.time_s[in_span], votes, tuning[in_span])


def with_drift(speed: Speed, blocks: Sequence[Evidence], duration_s: float) -> Speed:
    """Multiply a curve of wow by the drift that the blocks show, or remark that they show none."""
    curves = _drift_curves(blocks, duration_s)
    if not curves:
        remark = f"{speed.remark} There is no hum or steady tuning to follow a drift by."
        return replace(speed, remark=remark)
    origin = _safest_origin(curves)
    log_drift = curves[origin]
    if np.ptp(log_drift) < _LEAST_DRIFT:
        return replace(speed, remark=f"{speed.remark} The {origin} shows no drift.")

    time_s = speed.time_s
    if len(time_s) <= 2:  # a flat curve has only its ends
        time_s = np.arange(int(duration_s / _CURVE_STEP_S) + 2) * _CURVE_STEP_S
    drift = np.exp(np.interp(time_s, np.arange(len(log_drift)), log_drift))
    wow = np.interp(time_s, speed.time_s, speed.speed)

    # The figure of a wow that was only suspected is dropped, or it would be reported as corrected.
    figures = dict(speed.figures) if np.ptp(speed.speed) else {}
    direction = 1 if drift.argmax() > drift.argmin() else -1
    figures["drift_percent"] = 100 * (drift.max() / drift.min() - 1) * direction
    remark = f"{speed.remark} The drift was measured on the {origin}."
    return Speed.levelled(time_s, drift * wow, remark, **figures)


def _safest_origin(curves: dict[str, Array]) -> str:
    """Choose between the curves of the hum and of the tuning, and return the name of one.

    A bass line can pass for hum, and a sinking choir for a slow tape. So if the two disagree, the
    lesser drift is the safer.
    """
    if len(curves) == 1:
        return next(iter(curves))
    hum = curves["hum"] - curves["hum"].mean()
    tuning = curves["tuning"] - curves["tuning"].mean()
    if hum @ tuning > _LEAST_AGREEMENT * max(hum @ hum, tuning @ tuning):
        return "hum"
    return min(curves, key=lambda origin: np.ptp(curves[origin]))


class _Reading(NamedTuple):
    """The log speed in each frame, and whether that frame shows it clearly."""

    log_speed: Array
    is_clear: Array


def _drift_curves(blocks: Sequence[Evidence], duration_s: float) -> dict[str, Array]:
    """Return the log speed at each whole second, by the `hum` and by the `tuning`.

    A curve is left out unless it is clear in most frames, and moves as a tape can.
    """
    if not blocks:
        return {}
    frame_s = np.concatenate([block.time_s for block in blocks])
    readings = {
        "hum": _follow_hum(np.concatenate([block.votes for block in blocks])),
        "tuning": _follow_tuning(np.concatenate([block.tuning for block in blocks])),
    }
    curves = {}
    for origin, (log_speed, is_clear) in readings.items():
        if is_clear.sum() <= max(_LEAST_CLEAR_SHARE * len(is_clear), 3):
            continue
        time_s = frame_s[is_clear]
        slope = np.diff(log_speed[is_clear]) / np.diff(time_s)
        usual_slope = dsp.running_median(slope, 21)  # over 10 s
        leaps = np.abs(slope - usual_slope) > _LEAP
        if leaps.mean() < _MOST_LEAP_SHARE:
            steps = np.where(leaps, usual_slope, slope) * np.diff(time_s)
            without_leaps = np.r_[0, np.cumsum(steps)]
            curves[origin] = _local_regression(time_s, without_leaps, np.arange(0, duration_s + 1))
    return curves


def _follow_hum(votes: Array) -> _Reading:
    """Read the speed from the Viterbi path of a harmonic comb through `Evidence.votes`."""
    salience = np.zeros((len(votes), _FUNDAMENTAL_STEPS), np.float32)
    for shift in _HARMONIC_STEPS:
        salience += votes[:, shift : shift + _FUNDAMENTAL_STEPS]
    # A step's cost is set by trial, and a jump's is so high that the path never takes one.
    path = dsp.best_path(salience, step_cost=0.6, jump_cost=1e4)

    is_heard = np.take_along_axis(votes, path[:, None] + _HARMONIC_STEPS[:3], axis=1) > 0
    # A path through notes does not keep two of its first three harmonics for most of the time.
    is_hum = np.median(is_heard.mean(axis=0)) > 0.75

    # A line is some steps wide, so the path climbs it in stairs, which smoothing takes out.
    reach = min(4, len(path) - 1)
    padded = np.pad(path * _AXIS_STEP, reach, "reflect", reflect_type="odd")
    log_speed = dsp.smooth(padded, 2 * reach + 1)[reach : reach + len(path)]
    return _Reading(log_speed, is_heard.any(axis=1) & is_hum)


def _follow_tuning(tuning: Array) -> _Reading:
    """Read the speed from `Evidence.tuning`, which must move by under a semitone in five frames."""
    smooth = dsp.smooth(tuning.real, 5) + 1j * dsp.smooth(tuning.imag, 5)
    is_clear = np.abs(smooth) > 0.2  # the partials gather at one place within their semitones
    semitones = np.unwrap(np.angle(smooth[is_clear])) / (2 * np.pi)
    log_speed = np.zeros(len(smooth))
    log_speed[is_clear] = semitones * np.log(2) / 12
    return _Reading(log_speed, is_clear)


def _local_regression(time_s: Array, values: Array, at_s: Array) -> Array:
    """Smooth values by local linear regression, which does not flatten the ends of a slope."""
    reach = 30  # frames on either side, in which the Gaussian weight dies away
    width_s = 2.5
    fitted = []
    for moment_s in at_s:
        centre = np.searchsorted(time_s, moment_s).clip(0, len(time_s) - 1)
        near = slice(max(centre - reach, 0), centre + reach)
        # The least weight leaves a line to fit where the clear frames lie far apart.
        weight = np.exp(-np.square((time_s[near] - time_s[centre]) / width_s) / 2) + 1e-3
        _, intercept = np.polyfit(time_s[near] - moment_s, values[near], 1, w=weight)
        fitted.append(intercept)
    return np.array(fitted)
