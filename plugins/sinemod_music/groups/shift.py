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
    """Move the pitch of the selected groups: their partials, and their share of the residual with them.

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
    samples = _shifted_residual(group.residual, group.pitch, ratio)
    partials = group.partials
    if partials is not None:
        samples = samples + _shifted_partials(partials, group.pitch, ratio, 1.0).to_audio().samples
        partials = _shifted_partials(partials, group.pitch, ratio, at_points(weights, partials))
    faded = group.audio.samples + weights * (samples - group.audio.samples)
    return replace(group, audio=group.audio.with_samples(faded), partials=partials)


def _cycles_gained(pitch: Pitch, ratio: float, time_s: Array) -> Array:
    """Count the cycles that the shifted fundamental has gained, from the recording's start so that segments agree."""
    hz = np.abs(pitch.frequency_hz)
    cycles = np.r_[0, np.cumsum((hz[1:] + hz[:-1]) / 2 * np.diff(pitch.time_s))]
    return (ratio - 1) * np.interp(time_s, pitch.time_s, cycles) % 1


def _shifted_partials(
    partials: Partials, pitch: Pitch, ratio: float, chosen: Array | float
) -> Partials:
    """Move each point as far as its nearest harmonic moves, so that partials and residual stay in step."""
    fundamental_hz = pitch.at(partials.time_s).frequency_hz
    number = dsp.nearest_harmonic(partials.frequency_hz, fundamental_hz)[0] * (
        (fundamental_hz > 0) & (chosen > 0.5)
    )
    hz = partials.frequency_hz + (ratio - 1) * number * fundamental_hz
    phase_advance = np.exp(
        2j * np.pi * number * _cycles_gained(pitch, ratio, partials.time_s)
    ).astype(np.complex64)
    slope_hz_s = partials.slope_hz_s * hz / partials.frequency_hz
    phasor = partials.phasor * phase_advance[:, None]
    moved = replace(partials, frequency_hz=hz, measured_hz=hz, slope_hz_s=slope_hz_s, phasor=phasor)
    order = np.lexsort((hz, partials.frame))
    return moved.take(order[(hz[order] > 0) & (hz[order] < partials.grid.rate / 2)])


def _shifted_residual(residual: Audio, pitch: Pitch, ratio: float) -> Array:
    """Move the spectrum around each harmonic, and advance its phase as far as it has gained (Laroche and Dolson)."""
    frames = Frames.of(residual, window_s=_WINDOW_S, overlap=_OVERLAP)
    gained = _cycles_gained(pitch, ratio, frames.time_s)
    spacing = pitch.at(frames.time_s).frequency_hz / frames.frequency_hz[1]
    moved = np.zeros_like(frames.values)
    _move_harmonics(frames.values, spacing, ratio, np.exp(2j * np.pi * gained), moved)
    return frames.to_audio(moved).samples


@dsp.loop
def _move_harmonics(
    values: Array, spacing: Array, ratio: float, phase_advance: Array, moved: Array
) -> None:
    for frame in range(len(values)):
        number = 0
        step = 0
        rotation = 1 + 0j
        for k in range(values.shape[2]):
            while spacing[frame] > 0 and k > (number + 0.5) * spacing[frame]:
                number += 1
                step = round((ratio - 1) * number * spacing[frame])
                rotation = rotation * phase_advance[frame]
            if 0 <= k + step < values.shape[2]:
                for channel in range(values.shape[1]):
                    moved[frame, channel, k + step] += values[frame, channel, k] * rotation
