"""The public surface as data: `python tests/released.py > tests/stored/api-COMMIT.json` stores a release's."""

import inspect
import json

import sinemod
from sinemod.cli import main
from sinemod.host.plugins import hooks
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.checker import build_graph


def parameters(function):
    """Each one's name, place if it has one, and default."""
    try:
        own = inspect.signature(function).parameters.values()
        own = [p for p in own if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    except (ValueError, TypeError):
        return {}
    places = {
        p: "named" if p.kind is p.KEYWORD_ONLY else place
        for place, p in enumerate(own)
        if p.name[0] != "_"
    }
    return {
        p.name: f"{at}, {'required' if p.default is p.empty else shown(p.default)}"
        for p, at in places.items()
    }


def shown(value):
    return (
        repr(value) if value is None or isinstance(value, str | int | float | tuple) else "optional"
    )


def surface():
    """A text for each thing that a program or a recipe can rely on, by its path."""
    found = {}
    registry = Registry(warn=print)

    def add(path, own):
        found.update({path: "there"} | {f"{path}: {name}": text for name, text in own.items()})

    for module in (sinemod, sinemod.dsp):
        for name in module.__all__:
            add(f"{module.__name__}.{name}", parameters(thing := getattr(module, name)))
            for member in (
                dir(thing)
                if inspect.isclass(thing) and thing.__module__.startswith("sinemod")
                else ()
            ):
                if not member.startswith("_") and not hasattr(Exception, member):
                    add(f"{module.__name__}.{name}.{member}", parameters(getattr(thing, member)))
    for name in (name for name in dir(hooks) if name.startswith("sinemod_")):
        add(f"hook {name}", parameters(getattr(hooks, name)))
    for name, command in main.commands.items():
        add(
            f"command {name}",
            {
                flag: "required" if p.required else "optional"
                for p in command.params
                for flag in p.opts
            },
        )
    for name, stage in registry.stages.items():
        ports = {
            port.name: "required" if port.required else "optional" for port in stage.ports.values()
        }
        add(
            f"stage {name}",
            ports | {key: option.shown_default for key, option in stage.options.items()},
        )
    for name in registry.recipes:
        graph = build_graph(name, {}, registry)
        add(f"recipe {name}", {"outputs": " ".join(graph.outputs)})
        found |= {
            f"recipe {name}, step {step}": "there"
            for step in (*graph.steps, *getattr(graph, "aliases", ()))
        }
    return found


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0, sort_keys=True))
