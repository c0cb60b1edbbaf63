"""What `--set STEP.stage=NAME` and `--set STEP.PORT=OTHER` make of a step."""

from collections.abc import Callable, Collection, Mapping

from sinemod.host.plugins.stage import StageView
from sinemod.host.recipes.document import Table
from sinemod.host.recipes.graph import INPUT
from sinemod.host.recipes.settings import Given

TypeOf = Callable[[str], type | None]
"""Gives the type of the step that a name means, or None if there is no such step to be used."""


def swapped(
    old: Table, old_ports: Collection[str], stage: StageView, place: str, type_of: TypeOf
) -> Table:
    """Adapt a step to another stage, which the setting at `place` has chosen.

    Options and ports that the stage lacks are dropped. A port that it needs and that is not wired
    gets the first that fits of: a dropped port's step, the step of its own name, and, for a port
    named `audio` or `partials`, the input.
    """
    new = Table(place)
    new["stage"] = stage.name
    dropped_steps = []
    for key, value in old.items():
        if key in old_ports and key in stage.ports:
            new.put(key, value, place)
        elif key in old_ports:
            dropped_steps.append(str(value))
        elif key in stage.options or key == "repeat":
            new.put(key, value, old.place(key))

    input_type = type_of(INPUT)
    for port in stage.ports.values():
        if not port.required or port.name in new:
            continue
        candidates = [*dropped_steps, port.name]
        if input_type and port.name == input_type.__name__.lower():
            candidates.append(INPUT)
        for candidate in candidates:
            kind = type_of(candidate)
            if kind and issubclass(kind, port.type):
                new[port.name] = candidate
                dropped_steps = [step for step in dropped_steps if step != candidate]
                break
    return new


def rewired(old: Table, stage: StageView, settings: Mapping[str, Given]) -> Table:
    """Feed the ports that settings name from elsewhere, or with `null` from nowhere."""
    new = old.copy()
    for port in stage.ports:
        if port in settings:
            new.put(port, settings[port].value, settings[port].place)
        if new.get(port) is None:
            new.pop(port, None)
    return new
