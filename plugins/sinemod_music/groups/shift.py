"""Pitch shift for each group."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Frames, Group, Groups, Partials, Pitch, dsp, stage
from sinemod.dsp import Array
from sinemod_music.groups.gain import RampMs, at_points, check_ids
from sinemod_music.groups.selection import LEAD, Selection

# Frames that are moved to a whole bin must overlap much, or they flutter.
_WINDOW_S = 0.064
_OVERLAP = 8


@stage(context_s=2 * _WINDOW_S)
def shift(
    groups: Groups,
    *,
    select: Selection = LEAD,
    semitones: Annotated[float, Field(ge=-24, le=24)] = 0.0,
    ramp_ms: RampMs = 30.0,
) -> Groups:
    """Move the pitch of the selected groups: their partials, and their share of the residual.

    What has no pitch, such as the rest, stays.

    Args:
        select: As for `gain`.
        semitones: Up, or below 0 down.
        ramp_ms: How long the cross-fade takes where the selection begins or ends.
    """
    check_ids(groups, [select])
    members = []
    for group in groups:
        weights = select.weights(group, ramp_ms / 1000)
        if semitones and len(group.pitch) and np.any(weights):
            group = _shifted(group, 2 ** (semitones / 12), weights)
        members.append(group)
    return Groups(tuple(members))


def _shifted(group: Group, ratio: float, weights: Array | float) -> Group:
    """Multiply a group's pitch by `ratio`, as far as `weights` select each of its samples."""
    samples = _shifted_residual(group.residual, group.pitch, ratio)
    partials = group.partials
    if partials is not None:
        # The sound is shifted whole and then cross-faded. The partials move point by point.
        all_shifted = _shifted_partials(partials, group.pitch, ratio, 1.0)
        samples = samples + all_shifted.to_audio().samples
        partials = _shifted_partials(partials, group.pitch, ratio, at_points(weights, partials))
    faded = group.audio.samples + weights * (samples - group.audio.samples)
    return replace(group, audio=group.audio.with_samples(faded), partials=partials)


def _cycles_gained(pitch: Pitch, ratio: float, time_s: Array) -> Array:
    """Return the fraction of a cycle by which the shifted fundamental leads at each time.

    Cycles are counted from the recording's start, so that segments agree.
    """
    hz = np.abs(pitch.frequency_hz)
    cycles_by_step = (hz[1:] + hz[:-1]) / 2 * np.diff(pitch.time_s)
    cycles = np.r_[0, np.cumsum(cycles_by_step)]
    gained = (ratio - 1) * np.interp(time_s, pitch.time_s, cycles)
    return gained % 1


def _shifted_partials(
    partials: Partials, pitch: Pitch, ratio: float, weights: Array | float
) -> Partials:
    """Move each point as far as its nearest harmonic moves, in step with the residual.

    Only points whose weight is over a half move, and only while there is a pitch. Points that leave
    the range from 0 Hz to half the sample rate are dropped.
    """
    fundamental_hz = pitch.at(partials.time_s).frequency_hz
    number, _ = dsp.nearest_harmonic(partials.frequency_hz, fundamental_hz)
    moves = (fundamental_hz > 0) & (weights > 0.5)
    number = np.where(moves, number, 0)  # harmonic 0 stays where it is

    hz = partials.frequency_hz + (ratio - 1) * number * fundamental_hz
    slope_hz_s = partials.slope_hz_s * hz / partials.frequency_hz
    gained = _cycles_gained(pitch, ratio, partials.time_s)
    phase_advance = np.exp(2j * np.pi * number * gained).astype(np.complex64)
    phasor = partials.phasor * phase_advance[:, None]
    moved = replace(partials, frequency_hz=hz, measured_hz=hz, slope_hz_s=slope_hz_s, phasor=phasor)

    order = np.lexsort((hz, partials.frame))
    in_range = (hz > 0) & (hz < partials.grid.rate / 2)
    return moved.take(order[in_range[order]])


def _shifted_residual(residual: Audio, pitch: Pitch, ratio: float) -> Array:
    """Return the residual's samples, with the spectrum around each harmonic moved as a whole.

    Its phase advances by as much as the harmonic has gained (Laroche and Dolson).
    """
    frames = Frames.of(residual, window_s=_WINDOW_S, overlap=_OVERLAP)
    phase_advance = np.exp(2j * np.pi * _cycles_gained(pitch, ratio, frames.time_s))
    bin_hz = frames.frequency_hz[1]
    fundamental_bins = pitch.at(frames.time_s).frequency_hz / bin_hz
    moved = np.zeros_like(frames.values)
    _move_harmonics(frames.values, fundamental_bins, ratio, phase_advance, moved)
    return frames.to_audio(moved).samples


@dsp.loop
def _move_harmonics(
    values: Array, fundamental_bins: Array, ratio: float, phase_advance: Array, moved: Array
) -> None:
    """Add each bin of `values` to `moved`, as many bins higher as its nearest harmonic moves.

    Both are shaped (frames, channels, bins). `phase_advance` is the fundamental's rotation in each
    frame. A frame without a pitch is copied as it is.
    """
    bins = values.shape[2]
    for frame in range(len(values)):
        fundamental = fundamental_bins[frame]
        number = 0  # of the nearest harmonic
        step = 0
        rotation = 1 + 0j
        for k in range(bins):
            while fundamental > 0 and k > (number + 0.5) * fundamental:
                number += 1
                step = round((ratio - 1) * number * fundamental)
                rotation = rotation * phase_advance[frame]
            if 0 <= k + step < bins:
                for channel in range(values.shape[1]):
                    moved[frame, channel, k + step] += values[frame, channel, k] * rotation
