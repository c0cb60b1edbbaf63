"""Slow changes of speed, as from a dying battery, followed by the mains hum or else by the music's tuning."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Partials, Span, dsp
from sinemod.dsp import Array
from sinemod_tape.hum.lines import CHANCE_DB, WINDOW_S, Lines
from sinemod_tape.speed.curve import Speed

_STEP = 0.001  # in log frequency
_AXIS_HZ = 33 * np.exp(np.arange(3200) * _STEP)  # up to 800 Hz
_HARMONICS = np.rint(np.log(np.arange(1, 10)) / _STEP).astype(int)  # as steps; higher ones smear


class Evidence(NamedTuple):
    time_s: Array
    votes: Array
    """The height of the line at each frequency of the axis, in dB beyond chance, shaped (frames, frequencies)."""
    tuning: Array
    """The partials' places within their semitones as points on a circle: their mean in each frame."""


def gather(audio: Audio, partials: Partials, span: Span) -> Evidence | None:
    if len(audio.samples) < 2 * WINDOW_S * audio.rate:
        return None
    lines = Lines.of(audio)
    own = (lines.time_s * span.rate >= span.start) & (lines.time_s * span.rate < span.stop)
    frame = np.searchsorted((lines.time_s[1:] + lines.time_s[:-1]) / 2, partials.time_s)
    places = partials.amplitude * np.exp(2j * np.pi * dsp.hz_to_midi(partials.frequency_hz))
    real, imag, total = (
        np.bincount(frame, v, len(own)) for v in (places.real, places.imag, partials.amplitude)
    )
    heights_db = lines.heights_db()[own][
        :, np.rint(_AXIS_HZ / lines.hz[1]).astype(int).clip(max=len(lines.hz) - 1)
    ]
    votes = np.rint(heights_db.clip(CHANCE_DB, 15) - CHANCE_DB).astype(np.uint8)
    return Evidence(lines.time_s[own], votes, ((real + 1j * imag) / (total + 1e-12))[own])


def with_drift(speed: Speed, blocks: Sequence[Evidence], duration_s: float) -> Speed:
    """Return the curve with the drift put under it."""
    curves = (
        _curves(Evidence(*map(np.concatenate, zip(*blocks, strict=True))), duration_s)
        if blocks
        else {}
    )
    if not curves:
        return replace(
            speed, remark=f"{speed.remark} There is no hum or steady tuning to follow a drift by."
        )
    # A bass line can pass for hum, and a sinking choir for a slow tape. If the two disagree, the
    # lesser is the safer.
    first, *others = (curve - curve.mean() for curve in curves.values())
    agreed = all(first @ other > 0.4 * max(first @ first, other @ other) for other in others)
    origin = next(iter(curves)) if agreed else min(curves, key=lambda name: np.ptp(curves[name]))
    if np.ptp(slow := curves[origin]) < 0.01:  # pieces differ in tuning by this much
        return replace(speed, remark=f"{speed.remark} The {origin} shows no drift.")
    time_s = speed.time_s if len(speed.time_s) > 2 else np.arange(int(duration_s / 0.1) + 2) * 0.1
    ratio = np.exp(np.interp(time_s, np.arange(len(slow)), slow))
    percent = 100 * (ratio.max() / ratio.min() - 1) * (1 if ratio.argmax() > ratio.argmin() else -1)
    figures = {**(speed.figures if np.ptp(speed.speed) else {}), "drift_percent": percent}
    remark = f"{speed.remark} The drift was measured on the {origin}."
    return Speed.levelled(
        time_s, ratio * np.interp(time_s, speed.time_s, speed.speed), remark, **figures
    )


def _curves(evidence: Evidence, duration_s: float) -> dict[str, Array]:
    """Return the log speed at each second by the hum and by the tuning, if each is clear and moves as a tape can."""
    curves = {}
    for origin, (log_speed, clear) in (
        ("hum", _by_hum(evidence)),
        ("tuning", _by_tuning(evidence)),
    ):
        if clear.sum() > max(0.6 * len(clear), 3):  # in most frames
            time_s = evidence.time_s[clear]
            rate = np.diff(log_speed[clear]) / np.diff(time_s)
            usual = dsp.running_median(rate, 21)  # over 10 s
            # A leap is another piece, or another line, and no change of speed.
            leaps = np.abs(rate - usual) > 0.01
            if leaps.mean() < 0.15:
                steps = np.where(leaps, usual, rate) * np.diff(time_s)
                curves[origin] = _local_line(
                    time_s, np.r_[0, np.cumsum(steps)], np.arange(0, duration_s + 1)
                )
    return curves


def trend(values: Array, span: int) -> Array:
    """Draw straight lines between the means of pieces of about `span` values."""
    pieces = np.array_split(np.arange(len(values)), max(1, len(values) // span))
    return np.interp(
        np.arange(len(values)), [p.mean() for p in pieces], [values[p].mean() for p in pieces]
    )


def _by_hum(evidence: Evidence) -> tuple[Array, Array]:
    """Return the log speed in each frame by the best path through the lines, and whether hum is heard on it."""
    # The fundamentals take in 50 and 60 Hz, and over 30 % either way.
    salience = sum(
        (evidence.votes[:, shift : shift + 1000] for shift in _HARMONICS), np.zeros(1, np.float32)
    )
    path = dsp.best_path(salience, step_cost=0.6, jump_cost=1e4)
    heard = np.take_along_axis(evidence.votes, path[:, None] + _HARMONICS[:3], axis=1) > 0
    # A path through notes does not keep two of three harmonics.
    staying = np.median(heard.mean(axis=0)) > 0.75
    # Of the smoothing: a line is some steps wide, so the path climbs it in stairs.
    reach = min(4, len(path) - 1)
    padded = np.pad(path * _STEP, reach, "reflect", reflect_type="odd")
    return dsp.smooth(padded, 2 * reach + 1)[reach : reach + len(path)], heard.any(axis=1) & staying


def _by_tuning(evidence: Evidence) -> tuple[Array, Array]:
    """Return the log speed in each frame by the tuning, which must move by less than a semitone in five frames."""
    tuning = dsp.smooth(evidence.tuning.real, 5) + 1j * dsp.smooth(evidence.tuning.imag, 5)
    clear = np.abs(tuning) > 0.2  # the partials gather at one place within their semitones
    log_speed = np.zeros(len(tuning))
    log_speed[clear] = np.unwrap(np.angle(tuning[clear])) / (2 * np.pi) * np.log(2) / 12
    return log_speed, clear


def _local_line(time_s: Array, values: Array, at_s: Array) -> Array:
    """Smooth by local linear regression, which does not flatten the ends."""
    fitted = []
    for moment_s in at_s:
        centre = np.searchsorted(time_s, moment_s).clip(0, len(time_s) - 1)
        rows = slice(max(centre - 30, 0), centre + 30)
        weight = np.exp(-np.square((time_s[rows] - time_s[centre]) / 2.5) / 2) + 1e-3
        fitted.append(np.polyfit(time_s[rows] - moment_s, values[rows], 1, w=weight)[1])
    return np.array(fitted)
