"""A checked recipe with all of its settings, ready for any number of inputs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.compiler import Compiled, RecipeSource, compile_recipe, read_recipe
from sinemod.host.recipes.graph import Graph
from sinemod.host.recipes.resolved import compile_resolved, resolved_recipe
from sinemod.io.source import Source, backwards
from sinemod.model.audio import Audio
from sinemod.model.repairs import Repair
from sinemod.repairs import edits
from sinemod.repairs.edits import UserEdits, edits_from

_RUN_SETTINGS = (*edits.SETTINGS, "reverse")


@dataclass(frozen=True)
class Setup:
    """A recipe's graph, and the settings that hold for the whole run."""

    graph: Graph
    edits: UserEdits = field(default_factory=UserEdits)
    reverse: bool = False
    """Whether the recording is read from its end. The input's times then count from there."""

    @classmethod
    def of(cls, recipe: RecipeSource, settings: Mapping[str, Any], registry: Registry) -> Self:
        """Check a recipe, with settings as `--set` gives them."""
        compiled = compile_recipe(read_recipe(recipe, registry), settings, registry, _RUN_SETTINGS)
        for name, value in settings.items():
            if isinstance(value, list | tuple) and value and isinstance(value[0], Repair):
                compiled.graph.settings[name] = f"{len(value)} rows"
        return cls._of_compiled(compiled, registry)

    @classmethod
    def of_resolved(cls, recipe: dict[str, Any], name: str, registry: Registry) -> Self:
        """Check a recipe that `resolved` has made."""
        return cls._of_compiled(compile_resolved(recipe, name, registry), registry)

    @classmethod
    def _of_compiled(cls, compiled: Compiled, registry: Registry) -> Self:
        graph, settings = compiled
        reverse = False
        if given := settings.get("reverse"):
            reverse = given.value
            if not isinstance(reverse, bool) or (reverse and graph.input is not Audio):
                rule = "reverse is true or false, and is for a recording"
                raise given.error(f"{rule}, not {reverse!r}")
        return cls(graph, edits_from(settings, graph, registry), reverse)

    def resolved(self) -> dict[str, Any]:
        """Return one flat recipe that does the same, apart from the edits."""
        recipe = resolved_recipe(self.graph)
        return recipe | {"reverse": True} if self.reverse else recipe

    def oriented(self, source: Source) -> Source:
        """Return a source as the run is to read it: forwards, or from its end."""
        return backwards(source) if self.reverse else source
