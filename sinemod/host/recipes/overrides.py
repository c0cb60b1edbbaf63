"""The second step of compiling: takes each setting to the parameter or the step that it names.

Settings come from the user, and from the keys of a step that nests a recipe. The outer one wins.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

from sinemod.errors import unknown
from sinemod.host.plugins.options import Option
from sinemod.host.recipes.expansion import Expansion, Node, Scope
from sinemod.host.recipes.graph import Param
from sinemod.host.recipes.paths import full_path
from sinemod.host.recipes.recipe import RUN_KEYS
from sinemod.host.recipes.settings import Given, filled_in

_KEYWORDS = ("inherit", "shared", "when")  # of a step that nests a recipe


@dataclass
class Overrides:
    """What is learnt as the settings are handed out."""

    params: dict[str, Param] = field(default_factory=dict)
    """The parameters of the outermost recipe."""
    run_settings: dict[str, Given] = field(default_factory=dict)
    """The settings that hold for the whole run, whichever recipe in it was given them."""

    def note_option(self, given: Given, option: Option) -> None:
        """Note that a value feeds an option. A parameter's control is made for the first."""
        if given.param and self.params[given.param].option is None:
            self.params[given.param].option = option


def override(
    expansion: Expansion, settings: Mapping[str, Given], run_setting_names: Collection[str]
) -> Overrides:
    """Fill in the `params` of every scope, and the `settings` of every node."""
    overrider = _Overrider(expansion.nodes, run_setting_names)
    overrider.apply(expansion.root, settings)
    return overrider.result


def is_swapped(node: Node) -> bool:
    """Tell whether a setting puts another stage in the place of a step's stage or recipe."""
    is_a_param = node.nested is not None and "stage" in node.nested.declared
    return "stage" in node.settings and not is_a_param


class _Overrider:
    def __init__(self, nodes: Mapping[str, Node], run_setting_names: Collection[str]) -> None:
        self._nodes = nodes
        self._run_setting_names = run_setting_names
        self.result = Overrides()

    def apply(self, scope: Scope, settings: Mapping[str, Given]) -> None:
        """Hand out the settings that a scope gets, and then those that it gives to nested ones."""
        for name, param in scope.declared.items():
            if "default" in param:
                scope.params[name] = Given(param["default"], param.place())
        for name, given in settings.items():
            self._set(scope, name, given)
        self._finish_params(scope)
        top = scope.recipe.top
        for key in RUN_KEYS:
            given = filled_in(top.get(key, False), top.place(key), scope.params)
            if given.value is not False:
                self._set_for_run(key, given)
        for node in scope.nodes.values():
            if node.nested:
                self.apply(node.nested, _settings_for(node, node.nested))

    def _set(self, scope: Scope, name: str, given: Given) -> None:
        step_name, dot, key = name.rpartition(".")
        if dot:
            self._node_for(scope, step_name, given).settings.setdefault(key, given)
        elif name in scope.declared:
            scope.params[name] = given
        elif name in self._run_setting_names:
            self._set_for_run(name, given)
        else:
            known = [*scope.declared, *get_close_matches(name, self._run_setting_names)]
            raise given.error(unknown("parameter", name, known))

    def _node_for(self, scope: Scope, name: str, given: Given) -> Node:
        """Find the step that a setting names, or the one that is shared in its place."""
        passed: list[Node] = []
        while True:
            try:
                node = self._nodes[full_path(name, self._nodes, scope.prefix)]
            except LookupError as error:
                raise given.error(str(error)) from None
            if node.stand_in is None or node in passed:  # the checker refuses a circle
                break
            passed.append(node)
            scope = node.stand_in.scope
            name = str(node.stand_in.table[node.stand_in.key])
        path = node.path
        while len(path) > len(scope.prefix):
            self._nodes[path].is_addressed = True
            path = path.rpartition(".")[0]
        return node

    def _set_for_run(self, name: str, given: Given) -> None:
        first = self.result.run_settings.setdefault(name, given)
        if first.value != given.value:
            raise given.error(f"{name} holds for the whole run, and is set at {first.place}")

    def _finish_params(self, scope: Scope) -> None:
        """See that each parameter has a value, and collect the fields of the outermost ones."""
        is_outermost = not scope.prefix
        for name, fields in scope.declared.items():
            if name not in scope.params:
                message = f"parameter '{name}' has no default; give it with --set {name}=VALUE"
                raise scope.declared.error(name, message)
            if is_outermost:
                scope.params[name] = replace(scope.params[name], param=name)
                self.result.params[name] = Param(dict(fields))
            elif outer_name := scope.params[name].param:
                # Each recipe chooses its own main controls.
                inner_fields = {key: value for key, value in fields.items() if key != "main"}
                param = self.result.params[outer_name]
                param.fields = inner_fields | param.fields


def _settings_for(node: Node, nested: Scope) -> dict[str, Given]:
    """Return what a nesting step sets in its recipe: its own keys, and what is set on it."""
    wiring = {"recipe", nested.recipe.input_port, *filter(node.has_keyword, _KEYWORDS)}
    written = {
        key: filled_in(value, node.table.place(key), node.scope.params)
        for key, value in node.table.items()
        if key not in wiring
    }
    # The settings of a swapped step are meant for its new stage.
    return written if is_swapped(node) else written | node.settings
