"""Pitch shift for each group."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Frames, Group, Groups, dsp, stage
from sinemod.dsp import Array
from sinemod_music.groups.gain import RampMs, check_ids
from sinemod_music.groups.selection import LEAD, Selection

_WINDOW_S = 0.064


@stage(context_s=2 * _WINDOW_S)
def shift(
    groups: Groups,
    *,
    select: Selection = LEAD,
    semitones: Annotated[float, Field(ge=-24, le=24)] = 0.0,
    ramp_ms: RampMs = 30.0,
) -> Groups:
    """Move the pitch of the selected groups. What has no pitch, such as the rest, stays.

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
            change = _shifted(group, 2 ** (semitones / 12)) - group.audio.samples
            group = replace(group, audio=group.audio.with_samples(group.audio.samples + weights * change))
        members.append(group)
    return Groups(tuple(members))


def _shifted(group: Group, ratio: float) -> Array:
    """Move each harmonic with the spectrum around it, and turn its phase as far as it has gained (Laroche and Dolson).

    The turn is counted from the start of the recording, so segments agree.
    """
    frames, pitch = Frames.of(group.audio, window_s=_WINDOW_S, overlap=8), group.pitch
    hz = np.abs(pitch.frequency_hz)
    cycles = np.r_[0, np.cumsum((hz[1:] + hz[:-1]) / 2 * np.diff(pitch.time_s))]
    gained = (ratio - 1) * np.interp(frames.time_s, pitch.time_s, cycles) % 1
    spacing = pitch.at(frames.time_s).frequency_hz / frames.frequency_hz[1]
    moved = np.zeros_like(frames.values)
    _move_harmonics(frames.values, spacing, ratio, np.exp(2j * np.pi * gained), moved)
    return frames.to_audio(moved).samples


@dsp.kernel
def _move_harmonics(values: Array, spacing: Array, ratio: float, turn: Array, moved: Array) -> None:
    for frame in range(len(values)):
        number, step, rotation = 0, 0, 1 + 0j
        for k in range(values.shape[2]):
            while spacing[frame] > 0 and k > (number + 0.5) * spacing[frame]:
                number += 1
                step, rotation = round((ratio - 1) * number * spacing[frame]), rotation * turn[frame]
            if 0 <= k + step < values.shape[2]:
                for channel in range(values.shape[1]):
                    moved[frame, channel, k + step] += values[frame, channel, k] * rotation
