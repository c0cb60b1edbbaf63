"""Gain for each group, and the ways from groups back to audio."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field

from sinemod import Audio, Group, Groups, RecipeError, stage
from sinemod.dsp import Array
from sinemod_music.groups.selection import ALL, LEAD, Choice, Selection

Decibels = Annotated[float, Field(ge=-200, le=40, allow_inf_nan=False)]
RampMs = Annotated[float, Field(ge=2, le=10_000)]
_LEAST_COVERAGE = 0.6


class Rule(BaseModel, extra="forbid", frozen=True):
    select: Selection = ALL
    db: Decibels = 0.0
    mute: bool = False
    solo: bool = False


@stage
def gain(
    groups: Groups,
    *,
    select: Selection = ALL,
    db: Decibels = 0.0,
    mute: bool = False,
    solo: bool = False,
    rules: Sequence[Rule] = (),
    ramp_ms: RampMs = 30.0,
) -> Groups:
    """Make the selected groups louder or softer.

    A group that holds only part of its source is moved a little further, so that the source moves by about `db`.

    Args:
        select: `all`, `lead`, `rest`, a group's id, a list of those, or a mapping with any of `group`, `pitch`
            (`200-400` in Hz, or `C3-G4`) and `time` (`10:25.5` in seconds, or `1:30-1:45`).
        db: The change in level.
        mute: Silence the selection.
        solo: Silence everything that no soloing rule selects.
        rules: More changes, each a mapping with `select` and any of `db`, `mute` and `solo`. Their gains add up.
        ramp_ms: How long a change takes where a selection begins or ends.
    """
    every = [Rule(select=select, db=db, mute=mute, solo=solo), *rules]
    check_ids(groups, (rule.select for rule in every))
    return Groups(tuple(_changed(group, every, ramp_ms / 1000) for group in groups))


def _changed(group: Group, rules: Sequence[Rule], ramp_s: float) -> Group:
    weights = [rule.select.weights(group, ramp_s) for rule in rules]
    factor: Array | float = 1.0
    for rule, weight in zip(rules, weights, strict=True):
        factor = factor * (1 + weight * ((0.0 if rule.mute else 10 ** (rule.db / 20)) - 1))
    if group.coverage is not None and np.any(factor != 1):
        factor = np.maximum(1 + (factor - 1) / np.maximum(group.coverage[:, None], _LEAST_COVERAGE), 0)
    if soloed := [weight for rule, weight in zip(rules, weights, strict=True) if rule.solo]:
        factor = factor * np.minimum(sum(soloed), 1, dtype=np.float32)
    if np.all(factor == 1):
        return group
    return replace(group, audio=group.audio.with_samples(_scaled(group.audio.samples, factor)))


def _scaled(samples: Array, factor: Array | float) -> Array:
    """NumPy is slow to broadcast along rows as short as the channels, so each channel is scaled alone."""
    out = np.empty_like(samples)
    for channel in range(samples.shape[1]):
        np.multiply(samples[:, channel], np.ravel(factor) if np.ndim(factor) else factor, out=out[:, channel])
    return out


def check_ids(groups: Groups, choices: Iterable[Choice]) -> None:
    known = [group.id for group in groups]
    for number in (number for choice in choices for number in choice.groups or ()):
        if number not in known:
            raise RecipeError(f"there is no group {number}; the ids are {', '.join(map(str, known))}")


@stage
def remix(audio: Audio, before: Groups, after: Groups) -> Audio:
    """Apply a change of groups to the recording as a difference, so that all else stays exactly as it was."""
    samples = audio.samples
    for old, new in zip(before, after, strict=True):
        if new.audio is not old.audio:
            samples = samples + (new.audio.samples - old.audio.samples)
    return audio.with_samples(samples)


@stage
def extract(groups: Groups, *, select: Selection = LEAD, ramp_ms: RampMs = 30.0) -> Audio:
    """Take the sound of the selected groups alone.

    Args:
        select: As for `gain`.
        ramp_ms: How long the fade takes where the selection begins or ends.
    """
    check_ids(groups, [select])
    samples = np.zeros_like(groups.members[0].audio.samples)
    for group in groups:
        if np.any(weights := select.weights(group, ramp_ms / 1000)):
            samples += group.audio.samples * weights
    return groups.members[0].audio.with_samples(samples)
