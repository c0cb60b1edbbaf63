"""The first step of compiling: loads the nested recipes, and lists every step under its path."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from sinemod.errors import RecipeError
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.document import Table
from sinemod.host.recipes.migration import migrated
from sinemod.host.recipes.paths import full_path
from sinemod.host.recipes.recipe import Recipe, find_recipe, load_recipe
from sinemod.host.recipes.settings import Given

MAX_STEPS = 200
MAX_NESTING = 8
TOO_MANY_STEPS = f"more than {MAX_STEPS} steps, with nested recipes expanded"


@dataclass(eq=False)
class Scope:
    """One use of a recipe: the one that is run, or one that a step nests."""

    recipe: Recipe
    prefix: str
    """What its steps' paths begin with: nothing, or the nesting step's path and a dot."""
    declared: Table
    """The recipe's parameters, with those that it inherits."""
    nodes: dict[str, "Node"] = field(default_factory=dict)
    """Its own steps, by their names."""
    params: dict[str, Given] = field(default_factory=dict)
    """The values of its parameters, which `overrides` fills in."""


class Reference(NamedTuple):
    """A key in a recipe whose value names a step."""

    scope: Scope
    table: Table
    key: str


@dataclass(eq=False)
class Node:
    """A step as it was written: of a stage, or of a nested recipe."""

    name: str
    table: Table
    scope: Scope
    nested: Scope | None = None
    stand_in: Reference | None = None
    """The step of an outer recipe that is shared in this one's place."""
    settings: dict[str, Given] = field(default_factory=dict)
    """What is set from outside its recipe, which `overrides` fills in."""
    is_addressed: bool = False
    """Whether a setting from outside names this step or one inside it."""

    @property
    def path(self) -> str:
        return self.scope.prefix + self.name

    def has_keyword(self, key: str) -> bool:
        """Tell whether a nesting step has this key, and it is no parameter of the nested recipe."""
        return self.nested is not None and key in self.table and key not in self.nested.declared


class Expansion(NamedTuple):
    root: Scope
    nodes: dict[str, Node]
    """The steps of all scopes, by their paths."""


def expand(recipe: Recipe, registry: Registry) -> Expansion:
    """Load all that a recipe nests, pass on inherited parameters, and mark the shared steps."""
    expander = _Expander(registry)
    root = expander.expand(recipe, prefix="", callers=[])
    return Expansion(root, expander.nodes)


class _Expander:
    def __init__(self, registry: Registry) -> None:
        self._registry = registry
        self.nodes: dict[str, Node] = {}
        self._stage_count = 0

    def expand(self, recipe: Recipe, prefix: str, callers: list[Path]) -> Scope:
        """Make the scope of a recipe. `callers` are the files of the recipes that it is in."""
        recipe = migrated(recipe, self._registry)
        scope = Scope(recipe, prefix, recipe.params.copy())
        callers = [*callers, recipe.path.resolve()]
        for name, table in recipe.steps.items():
            node = Node(name, table.copy(), scope)
            scope.nodes[name] = node
            self.nodes[node.path] = node
            if "recipe" in table:
                self._nest(node, callers)
            else:
                self._stage_count += 1
                if self._stage_count > MAX_STEPS:
                    raise recipe.steps.error(name, TOO_MANY_STEPS)
        return scope

    def _nest(self, node: Node, callers: list[Path]) -> None:
        table = node.table
        installed = self._registry.recipes
        try:
            path = find_recipe(str(table["recipe"]), installed, node.scope.recipe.path.parent)
        except RecipeError as error:
            raise table.error("recipe", str(error)) from None
        if path.resolve() in callers:
            raise table.error("recipe", f"recipe '{table['recipe']}' includes itself")
        if len(callers) > MAX_NESTING:
            raise table.error("recipe", f"recipes nest more than {MAX_NESTING} deep")
        recipe = load_recipe(path, installed=path in installed.values())
        node.nested = self.expand(recipe, f"{node.path}.", callers)
        if node.has_keyword("inherit"):
            _inherit(node, node.nested)
        if node.has_keyword("shared"):
            self._share(node)

    def _share(self, node: Node) -> None:
        """Let the steps that `shared` names stand in for steps of the nested recipe."""
        shared = node.table["shared"]
        if not isinstance(shared, Table):
            form = "shared: {a step of the nested recipe: a step of this one}"
            raise node.table.error("shared", f"write it as {form}")
        for name in shared:
            try:
                inner = self.nodes[full_path(name, self.nodes, f"{node.path}.")]
            except LookupError as error:
                raise shared.error(name, f"in recipe '{node.table['recipe']}': {error}") from None
            inner.stand_in = Reference(node.scope, shared, name)
            # If the replaced step nests a recipe, the steps of that are gone too.
            inner.nested = None
            for path in [path for path in self.nodes if path.startswith(f"{inner.path}.")]:
                del self.nodes[path]


def _inherit(node: Node, nested: Scope) -> None:
    """Give a recipe the parameters of a nested one, as if it declared each and passed it on.

    Those that the nesting step sets itself are left out. The recipe may declare some of the others,
    to give them another default or other fields.
    """
    if not isinstance(node.table["inherit"], bool):
        raise node.table.error("inherit", "'inherit' is true or false")
    if not node.table["inherit"]:
        return
    declared = node.scope.declared
    for name, inner_param in nested.declared.items():
        if name in node.table:
            continue
        node.table.put(name, f"${name}", node.table.place("inherit"))
        # It is put in anew, so that inherited parameters keep the nested recipe's order.
        place = declared.place(name) if name in declared else nested.declared.place(name)
        param = declared.pop(name, Table(inner_param.place())).copy()
        if "default" in inner_param:
            param.setdefault("default", inner_param["default"])
        declared.put(name, param, place)
