"""What `--set STEP.stage=NAME` and `--set STEP.PORT=OTHER` make of a step."""

from collections.abc import Collection, Mapping

from sinemod.host.plugins.stage import StageView
from sinemod.host.recipes.document import Table
from sinemod.host.recipes.graph import INPUT
from sinemod.host.recipes.settings import Given


def swapped(
    old: Table, ports: Collection[str], stage: StageView, place: str, types: Mapping[str, type]
) -> Table:
    """Adapt a step whose `ports` were another stage's. `types` are those of the steps that could feed it.

    Options and ports that the stage lacks are dropped. A port that it needs and that is not wired
    gets the first that fits of: a dropped port's step, the step of its own name, and, for a port
    named `audio` or `partials`, the input.
    """
    new = Table(place)
    new["stage"] = stage.name
    for key, value in old.items():
        if key == "repeat" or key in (stage.ports if key in ports else stage.options):
            new.put(key, value, place if key in ports else old.place(key))
    dropped = [str(old[key]) for key in old if key in ports and key not in stage.ports]
    for port in stage.ports.values():
        offered = [
            *dropped,
            port.name,
            *([INPUT] if port.name == types[INPUT].__name__.lower() else []),
        ]
        fitting = [step for step in offered if step in types and issubclass(types[step], port.type)]
        if port.required and port.name not in new and fitting:
            new[port.name] = fitting[0]
            dropped = [step for step in dropped if step != fitting[0]]
    return new


def rewired(old: Table, stage: StageView, settings: Mapping[str, Given]) -> Table:
    """Feed the ports that settings name from elsewhere, or with `null` from nowhere."""
    new = Table(old.place())
    written = {key: Given(value, old.place(key)) for key, value in old.items()}
    wiring = {key: given for key, given in settings.items() if key in stage.ports}
    for key, given in (written | wiring).items():
        if given.value is not None or key not in stage.ports:
            new.put(key, given.value, given.place)
    return new
