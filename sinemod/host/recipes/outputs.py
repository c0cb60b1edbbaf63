"""Checks a recipe's section `outputs`."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from sinemod.errors import unknown
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.document import Table
from sinemod.host.recipes.expansion import Reference, Scope
from sinemod.host.recipes.graph import Graph, Output
from sinemod.host.recipes.recipe import check_keys
from sinemod.host.recipes.settings import Given, filled_in
from sinemod.model.protocols import Timed

SWITCHES = ("listening", "nested_only")
"""The keys of an output that are true or false."""


def declared_outputs(
    scope: Scope,
    copies: Mapping[str, Mapping[str, Output]],
    follow: Callable[[Reference], Output],
    graph: Graph,
    registry: Registry,
) -> dict[str, Output]:
    """Return a recipe's outputs by name.

    A step that repeats gives an output for each of its `copies`. `follow` finds any other step.
    """
    section = scope.recipe.outputs
    outputs: dict[str, Output] = {}
    for name, entry in section.items():
        reference = Reference(scope, section, name)
        if isinstance(entry, Table):
            reference = Reference(scope, _checked_entry(name, entry), "from")
            named = {name: _refined(follow(reference), reference, graph, registry)}
        elif str(entry) in copies:
            named = {f"{name}{index}": copy for index, copy in copies[str(entry)].items()}
        else:
            named = {name: replace(follow(reference), nested_only=False)}
        for output in named.values():
            _check_joinable(output, reference, graph)
        outputs |= named
    return outputs


def _checked_entry(name: str, entry: Table) -> Table:
    check_keys(entry, ("from", "format", *SWITCHES))
    if "from" not in entry:
        raise entry.error(None, f"output '{name}' needs 'from'")
    for key in SWITCHES:
        if not isinstance(entry.get(key, False), bool):
            raise entry.error(key, f"'{key}' is true or false")
    return entry


def _refined(output: Output, reference: Reference, graph: Graph, registry: Registry) -> Output:
    """Add what an output's entry says besides `from`."""
    entry = reference.table
    formats = filled_in(entry.get("format"), entry.place("format"), reference.scope.params)
    if formats.value is not None:
        known = registry.formats(graph.type_of(output.step))
        output = replace(output, formats=_extensions(formats, known))
    listening = output.listening or entry.get("listening", False)
    return replace(output, listening=listening, nested_only=entry.get("nested_only", False))


def _extensions(formats: Given, known: list[str]) -> tuple[str, ...]:
    extensions = formats.value if isinstance(formats.value, list) else [formats.value]
    for extension in extensions:
        if extension not in known:
            raise formats.error(unknown("format", extension, known))
    return tuple(dict.fromkeys(extensions))


def _check_joinable(output: Output, reference: Reference, graph: Graph) -> None:
    """Refuse an output that no run could return. Another recipe's steps take it in segments."""
    kind = graph.type_of(output.step)
    if not (output.nested_only or graph.is_whole(output.step) or issubclass(kind, Timed)):
        message = f"{kind.__name__} cannot be an output, because its segments cannot be joined"
        raise reference.table.error(reference.key, message)
