"""The second step of compiling: takes each setting to the parameter or the step that it names.

Settings come from the user, and from the keys of a step that nests a recipe. The outer one wins.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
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

    def apply(self, scope: Scope, settings: Mapping[str, Given], *, replaced: bool = False) -> None:
        """Hand out the settings that a scope gets, and then those that it gives to nested ones.

        A recipe that a stage has `replaced` has no say in the run. It is filled in all the same,
        because another step may still name one of its steps.
        """
        for name, param in scope.declared.items():
            if "default" in param or replaced:
                scope.params[name] = Given(param.get("default"), param.place())
        for_steps: dict[tuple[Node, str], Given] = {}  # of two names for one option, the last wins
        for name, given in settings.items():
            step_name, dot, key = name.rpartition(".")
            if dot:
                for_steps[self._node_for(scope, step_name, given), key] = given
            elif name in scope.declared:
                scope.params[name] = given
            elif name not in self._run_setting_names:
                known = [*scope.declared, *get_close_matches(name, self._run_setting_names)]
                raise given.error(unknown("parameter", name, known))
            elif not replaced:
                self._set_for_run(name, given)
        for (node, key), given in for_steps.items():
            node.settings.setdefault(key, given)
        self._finish_params(scope)
        if not replaced:
            self._read_run_keys(scope)

        for node in scope.nodes.values():
            if node.nested:
                if is_swapped(node):
                    self._refuse_settings_inside(node)
                inner_settings = _settings_for(node, node.nested)
                self.apply(node.nested, inner_settings, replaced=replaced or is_swapped(node))

    def _node_for(self, scope: Scope, name: str, given: Given) -> Node:
        """Find the step that a setting names, or the one that is shared in its place."""
        node, inner_name = self._named(scope, name, given)
        passed = []
        while node.stand_in and node not in passed:  # the checker refuses a circle
            passed.append(node)
            outer_scope, table, key = node.stand_in
            if not outer_scope.prefix.startswith(scope.prefix):
                advice = f"set '{table[key]}', which stands in for it"
                raise given.error(f"step '{node.name}' is shared; {advice}")
            outer_name = ".".join(filter(None, [str(table[key]), inner_name]))
            node, inner_name = self._named(outer_scope, outer_name, given)
        path = node.path
        while len(path) > len(scope.prefix):
            self._nodes[path].is_addressed = True
            path = path.rpartition(".")[0]
        return node

    def _named(self, scope: Scope, name: str, given: Given) -> tuple[Node, str]:
        """Find a step by its name. If that leads into a shared step, also return the rest of it."""
        try:
            return self._nodes[full_path(name, self._nodes, scope.prefix)], ""
        except LookupError as error:
            problem = str(error)
        shared = {path: node for path, node in self._nodes.items() if node.stand_in}
        parts = name.split(".")
        for count in range(1, len(parts)):
            with suppress(LookupError):
                path = full_path(".".join(parts[:count]), shared, scope.prefix)
                return shared[path], ".".join(parts[count:])
        raise given.error(problem)

    def _refuse_settings_inside(self, swapped: Node) -> None:
        for path, node in self._nodes.items():
            if path.startswith(f"{swapped.path}.") and node.settings:
                given = next(iter(node.settings.values()))
                cause = f"{swapped.settings['stage'].place} replaces its recipe"
                raise given.error(f"there is no step '{path}', since {cause}")

    def _read_run_keys(self, scope: Scope) -> None:
        top = scope.recipe.top
        for key in RUN_KEYS:
            given = filled_in(top.get(key, False), top.place(key), scope.params)
            if given.value is not False:
                self._set_for_run(key, given)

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
