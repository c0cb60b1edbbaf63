"""Gain for each group, and the ways from groups back to audio."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import BaseModel, Field

from sinemod import Audio, Group, Groups, Partials, RecipeError, stage
from sinemod.dsp import Array
from sinemod_music.groups.selection import ALL, LEAD, Choice, Selection

Decibels = Annotated[float, Field(ge=-200, le=40, allow_inf_nan=False)]
RampMs = Annotated[float, Field(ge=2, le=10_000)]
_LEAST_COVERAGE = 0.6  # that is made up for: more would bring up what the group took by mistake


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

    Their partials change, and so does their share of the residual. A group that holds only part of
    its source is moved a little further from the rest, so that the source moves by about `db`.

    Args:
        select: `all`, `lead`, `rest`, a group's id, a list of those, or a mapping with any of
            `group`, `pitch` (`200-400` in Hz, or `C3-G4`) and `time` (`10:25.5` in seconds, or
            `1:30-1:45`).
        db: The change in level.
        mute: Silence the selection.
        solo: Silence everything that no soloing rule selects.
        rules: More changes, each a mapping with `select` and any of `db`, `mute` and `solo`. Their
            gains add up.
        ramp_ms: How long a change takes where a selection begins or ends.
    """
    every = [Rule(select=select, db=db, mute=mute, solo=solo), *rules]
    check_ids(groups, (rule.select for rule in every))
    asked = {group.id: _factor(group, every, ramp_ms / 1000) for group in groups}
    members = []
    for group in groups:
        factor = asked[group.id]
        of_rest = asked.get(0, 1.0)
        if group.coverage is not None and np.any(factor != of_rest):
            # What the group missed of its source is in the rest, and gets the rest's gain.
            factor = np.maximum(
                of_rest + (factor - of_rest) / np.maximum(group.coverage[:, None], _LEAST_COVERAGE),
                0,
            )
        if soloed := [rule.select.weights(group, ramp_ms / 1000) for rule in every if rule.solo]:
            factor = factor * np.minimum(sum(soloed), 1, dtype=np.float32)
        members.append(group if np.all(factor == 1) else _changed(group, factor))
    return Groups(tuple(members))


def _factor(group: Group, rules: Sequence[Rule], ramp_s: float) -> Array | float:
    factor: Array | float = 1.0
    for rule in rules:
        factor = factor * (
            1
            + rule.select.weights(group, ramp_s)
            * ((0.0 if rule.mute else 10 ** (rule.db / 20)) - 1)
        )
    return factor


def _changed(group: Group, factor: Array | float) -> Group:
    """Scale a group. Synthesis is linear, so its sound is scaled as it is, with ramps exact to the sample."""
    partials = group.partials
    if partials is not None:
        partials = replace(partials, phasor=_scaled(partials.phasor, at_points(factor, partials)))
    return replace(
        group,
        audio=group.audio.with_samples(_scaled(group.audio.samples, factor)),
        partials=partials,
    )


def at_points(values: Array | float, partials: Partials) -> Array | float:
    """Look up a value for each sample, or one for all alike, at each point of the partials."""
    if not np.ndim(values) or not np.size(values):
        return values if np.size(values) else 1.0
    return np.ravel(values)[
        np.minimum(partials.frame * partials.grid.hop - partials.grid.start, np.size(values) - 1)
    ]


def _scaled(samples: Array, factor: Array | float) -> Array:
    """Scale each channel alone, since NumPy is slow to broadcast along rows as short as the channels."""
    out = np.empty_like(samples)
    for channel in range(samples.shape[1]):
        np.multiply(
            samples[:, channel],
            np.ravel(factor) if np.ndim(factor) else factor,
            out=out[:, channel],
        )
    return out


def check_ids(groups: Groups, choices: Iterable[Choice]) -> None:
    known = [group.id for group in groups]
    for choice in choices:
        for number in choice.groups or ():
            if number not in known:
                raise RecipeError(
                    f"there is no group {number}; the ids are {', '.join(map(str, known))}"
                )


@stage
def remix(audio: Audio, before: Groups, after: Groups) -> Audio:
    """Apply a change of groups to the recording as a difference, so that all else stays exactly as it was.

    Groups are matched by id. One that is gone is taken out, and a new one is added.
    """
    samples = audio.samples
    old, new = ({group.id: group.audio.samples for group in groups} for groups in (before, after))
    for number in old | new:
        if old.get(number) is not new.get(number):
            samples = samples + (new.get(number, 0) - old.get(number, 0))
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
