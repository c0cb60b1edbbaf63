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
# A lower coverage is not made up for, since that would bring up what the group took by mistake.
_LEAST_COVERAGE = 0.6


class Rule(BaseModel, extra="forbid", frozen=True):
    # One change of gain. The fields mean what the options of `gain` with those names do.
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
    all_rules = [Rule(select=select, db=db, mute=mute, solo=solo), *rules]
    check_ids(groups, (rule.select for rule in all_rules))
    ramp_s = ramp_ms / 1000
    factors = {group.id: _factor(group, all_rules, ramp_s) for group in groups}
    rest_factor = factors.get(0, 1.0)
    solos = [rule.select for rule in all_rules if rule.solo]

    members = []
    for group in groups:
        factor = _made_up_for_coverage(group, factors[group.id], rest_factor)
        if solos:
            soloed = sum(choice.weights(group, ramp_s) for choice in solos)
            factor = factor * np.minimum(soloed, 1, dtype=np.float32)
        members.append(group if np.all(factor == 1) else _scaled_group(group, factor))
    return Groups(tuple(members))


def _factor(group: Group, rules: Sequence[Rule], ramp_s: float) -> Array | float:
    """Return the factor that the rules ask for: shaped (samples, 1), or one for all samples."""
    factor: Array | float = 1.0
    for rule in rules:
        rule_factor = 0.0 if rule.mute else 10 ** (rule.db / 20)
        selected = rule.select.weights(group, ramp_s)
        factor = factor * (1 + selected * (rule_factor - 1))
    return factor


def _made_up_for_coverage(
    group: Group, factor: Array | float, rest_factor: Array | float
) -> Array | float:
    """Return the factor for a group that scales its whole source by `factor`.

    What the group missed of its source is in the rest, and gets the rest's factor. So the group
    must differ from the rest by more than its source should.
    """
    if group.coverage is None or np.all(factor == rest_factor):
        return factor
    coverage = np.maximum(group.coverage[:, None], _LEAST_COVERAGE)
    return np.maximum(rest_factor + (factor - rest_factor) / coverage, 0)


def _scaled_group(group: Group, factor: Array | float) -> Group:
    """Scale a group's partials and its sound.

    Synthesis is linear, so the sound is scaled as it is, with ramps that are exact to the sample.
    """
    partials = group.partials
    if partials is not None:
        phasor = _scaled_rows(partials.phasor, at_points(factor, partials))
        partials = replace(partials, phasor=phasor)
    audio = group.audio.with_samples(_scaled_rows(group.audio.samples, factor))
    return replace(group, audio=audio, partials=partials)


def at_points(values: Array | float, partials: Partials) -> Array | float:
    """Read values that are given for each sample at each point of the partials.

    A single number stands for all samples, and is returned as it is. No samples give 1.
    """
    if np.ndim(values) == 0:
        return values
    if np.size(values) == 0:
        return 1.0
    sample = partials.frame * partials.grid.hop - partials.grid.start
    last_sample = np.size(values) - 1  # the closing frame lies beyond it
    return np.ravel(values)[np.minimum(sample, last_sample)]


def _scaled_rows(values: Array, factor: Array | float) -> Array:
    """Multiply (rows, channels) values by a factor for each row, or by one for all."""
    if np.ndim(factor) > 0:
        factor = np.ravel(factor)
    scaled = np.empty_like(values)
    # Channel by channel, since NumPy is slow to broadcast along rows that are so short.
    for channel in range(values.shape[1]):
        np.multiply(values[:, channel], factor, out=scaled[:, channel])
    return scaled


def check_ids(groups: Groups, choices: Iterable[Choice]) -> None:
    """Refuse a selection that names a group that is not there."""
    ids = [group.id for group in groups]
    for choice in choices:
        for group_id in choice.groups or ():
            if group_id not in ids:
                listed = ", ".join(map(str, ids))
                raise RecipeError(f"there is no group {group_id}; the ids are {listed}")


@stage
def remix(audio: Audio, before: Groups, after: Groups) -> Audio:
    """Apply a change of groups to the recording as a difference, so that all else stays exact.

    Groups are matched by id. One that is gone is taken out, and a new one is added.
    """
    old_sounds = {group.id: group.audio.samples for group in before}
    new_sounds = {group.id: group.audio.samples for group in after}
    samples = audio.samples
    for group_id in old_sounds | new_sounds:
        old = old_sounds.get(group_id, 0)
        new = new_sounds.get(group_id, 0)
        if new is not old:
            samples = samples + (new - old)
    return audio.with_samples(samples)


@stage
def extract(groups: Groups, *, select: Selection = LEAD, ramp_ms: RampMs = 30.0) -> Audio:
    """Take the sound of the selected groups alone.

    Args:
        select: As for `gain`.
        ramp_ms: How long the fade takes where the selection begins or ends.
    """
    check_ids(groups, [select])
    template = groups.members[0].audio
    samples = np.zeros_like(template.samples)
    for group in groups:
        weights = select.weights(group, ramp_ms / 1000)
        if np.any(weights):
            samples += group.audio.samples * weights
    return template.with_samples(samples)
