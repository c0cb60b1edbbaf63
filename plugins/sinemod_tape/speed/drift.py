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
_AXIS_HZ = 33 * np.exp(np.arange(3200) * _STEP)
_FUNDAMENTALS = 1000  # of those: 50 and 60 Hz, and over 30 % either way
_HARMONICS = np.rint(np.log(np.arange(1, 10)) / _STEP).astype(int)  # as steps; higher ones smear
_ENOUGH_DB = 15.0
_STEP_COST = 0.6  # votes for each such step from frame to frame
_STAYING = 0.75  # of the time, for two of its lowest three harmonics: a path through notes does not keep those
_LEAST_SHARE = 0.6  # of the frames, in which hum or tuning must be clear
_TUNING_FRAMES = 5  # over which the tuning is taken: it must move by less than a semitone in that time
_IN_TUNE = 0.2  # how closely the partials must gather at one place within their semitones
_TREND_S = 5.0
_STEP_S = 0.1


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
    places = partials.amplitude * np.exp(2j * np.pi * 12 * np.log2(partials.frequency_hz / 440))
    real, imag, total = (np.bincount(frame, v, len(own)) for v in (places.real, places.imag, partials.amplitude))
    heights_db = lines.heights_db()[own][:, np.rint(_AXIS_HZ / lines.hz[1]).astype(int).clip(max=len(lines.hz) - 1)]
    votes = np.rint(heights_db.clip(CHANCE_DB, _ENOUGH_DB) - CHANCE_DB).astype(np.uint8)
    return Evidence(lines.time_s[own], votes, ((real + 1j * imag) / (total + 1e-12))[own])


def with_drift(speed: Speed, blocks: Sequence[Evidence], duration_s: float) -> Speed:
    """A curve with the drift put under it."""
    evidence = Evidence(*map(np.concatenate, zip(*blocks, strict=True)))
    for origin, (log_speed, clear) in (("hum", _by_hum(evidence)), ("tuning", _by_tuning(evidence))):
        if clear.sum() > max(_LEAST_SHARE * len(clear), 3):
            time_s = speed.time_s if len(speed.time_s) > 2 else np.arange(int(duration_s / _STEP_S) + 2) * _STEP_S
            slow = _local_line(evidence.time_s[clear], log_speed[clear], np.arange(0, duration_s + 1))
            ratio = np.exp(np.interp(time_s, np.arange(len(slow)), slow))
            finding = (
                f"{speed.finding}; the speed drifts by {100 * (ratio[-1] / ratio[0] - 1):+z.1f} % (from the {origin})"
            )
            return Speed.levelled(time_s, ratio * np.interp(time_s, speed.time_s, speed.speed), finding)
    return replace(speed, finding=f"{speed.finding}; no hum or steady tuning to follow a drift by")


def trend(values: Array, span: int) -> Array:
    """Straight lines between the means of pieces of about `span` values."""
    pieces = np.array_split(np.arange(len(values)), max(1, len(values) // span))
    return np.interp(np.arange(len(values)), [p.mean() for p in pieces], [values[p].mean() for p in pieces])


def _by_hum(evidence: Evidence) -> tuple[Array, Array]:
    salience = sum((evidence.votes[:, shift : shift + _FUNDAMENTALS] for shift in _HARMONICS), np.zeros(1, np.float32))
    path = dsp.best_path(salience, step_cost=_STEP_COST, jump_cost=1e4)
    heard = np.take_along_axis(evidence.votes, path[:, None] + _HARMONICS[:3], axis=1) > 0
    return path * _STEP, heard.any(axis=1) & (np.median(heard.mean(axis=0)) > _STAYING)


def _by_tuning(evidence: Evidence) -> tuple[Array, Array]:
    tuning = dsp.smooth(evidence.tuning.real, _TUNING_FRAMES) + 1j * dsp.smooth(evidence.tuning.imag, _TUNING_FRAMES)
    clear, log_speed = np.abs(tuning) > _IN_TUNE, np.zeros(len(tuning))
    log_speed[clear] = np.unwrap(np.angle(tuning[clear])) / (2 * np.pi) * np.log(2) / 12
    return log_speed, clear


def _local_line(time_s: Array, values: Array, at_s: Array) -> Array:
    """Local linear regression, which smooths without flattening the ends."""
    fitted = []
    for moment_s in at_s:
        centre = np.searchsorted(time_s, moment_s).clip(0, len(time_s) - 1)
        rows = slice(max(centre - 30, 0), centre + 30)
        weight = np.exp(-np.square((time_s[rows] - time_s[centre]) / _TREND_S * 2) / 2) + 1e-3
        fitted.append(np.polyfit(time_s[rows] - moment_s, values[rows], 1, w=weight)[1])
    return np.array(fitted)
