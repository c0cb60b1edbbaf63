"""The third step of compiling: wires the steps, checks their types and options, and orders them."""

from contextlib import suppress
from functools import partial

from sinemod.errors import unknown
from sinemod.host.plugins.registry import Registry
from sinemod.host.plugins.stage import Port, StageView
from sinemod.host.recipes.document import Table
from sinemod.host.recipes.expansion import (
    MAX_STEPS,
    TOO_MANY_STEPS,
    Expansion,
    Node,
    Reference,
    Scope,
)
from sinemod.host.recipes.graph import INPUT, Graph, Output, Step
from sinemod.host.recipes.migration import STEP_KEYS
from sinemod.host.recipes.outputs import declared_outputs
from sinemod.host.recipes.overrides import Overrides, is_swapped
from sinemod.host.recipes.paths import full_path
from sinemod.host.recipes.recipe import check_keys
from sinemod.host.recipes.settings import Given, checked_options, filled_in
from sinemod.host.recipes.swap import rewired, swapped

MAX_REPEATS = 64

Results = dict[str, Output]
"""What a step gives: one result named "", its copies by number, or a nested recipe's outputs."""


def check(expansion: Expansion, overrides: Overrides, registry: Registry) -> Graph:
    """Make the graph of an expanded recipe whose settings have been handed out."""
    recipe = expansion.root.recipe
    graph = Graph(recipe.name, recipe.input, params=overrides.params)
    checker = _Checker(graph, expansion, overrides, registry)
    outputs = checker.check_scope(expansion.root, INPUT)
    graph.outputs.update((name, out) for name, out in outputs.items() if not out.nested_only)
    if not graph.outputs:
        raise recipe.top.error("outputs", "a recipe that is run needs an output of its own")
    return graph


class _Checker:
    """Adds each step to the graph after the steps that feed it, by a depth-first search."""

    def __init__(
        self, graph: Graph, expansion: Expansion, overrides: Overrides, registry: Registry
    ) -> None:
        self._graph = graph
        self._nodes = expansion.nodes
        self._overrides = overrides
        self._registry = registry
        self._inputs: dict[Scope, str] = {}
        """The step that feeds each scope's `input`."""
        self._results: dict[Node, Results] = {}
        self._under_way: list[Node] = []
        self._idle: set[str] = set()
        """The steps whose `when` has no value. They feed no port that can do without them."""

    def check_scope(self, scope: Scope, source: str) -> Results:
        """Check the steps of a recipe whose input is the step `source`, and return its outputs."""
        self._inputs[scope] = source
        for node in scope.nodes.values():
            self._visit(node)
        for name in scope.recipe.audits:
            self._add_audit(scope, str(name))
        copies = {
            name: self._results[node]
            for name, node in scope.nodes.items()
            if "repeat" in node.table and not node.nested
        }
        return declared_outputs(scope, copies, self._follow, self._graph, self._registry)

    def _visit(self, node: Node) -> Results:
        """Return what a step gives, and add it to the graph first if it is not there yet."""
        if node in self._results:
            return self._results[node]
        if node in self._under_way:
            cycle = [*self._under_way[self._under_way.index(node) :], node]
            names = " -> ".join(other.path.removeprefix(node.scope.prefix) for other in cycle)
            raise node.scope.recipe.steps.error(node.name, f"steps form a cycle: {names}")
        self._under_way.append(node)
        results = {"": self._follow(node.stand_in)} if node.stand_in else self._add(node)
        self._under_way.pop()
        self._results[node] = results
        self._graph.paths[node.path] = _first(results).step
        for name, output in results.items():
            if name:
                self._graph.paths[f"{node.path}.{name}"] = output.step
        return results

    def _add(self, node: Node) -> Results:
        is_idle = self._is_idle(node)
        if node.nested and not is_swapped(node):
            results = self._nest(node, node.nested)
        else:
            table = self._as_set(node)
            stage = self._stage(table)
            # The sources are visited from here, which keeps the recursion along a chain shallow.
            for port in stage.ports:
                if port in table:
                    self._follow(Reference(node.scope, table, port))
            indices = _indices(table, node.scope)
            results = {index: self._add_step(node, stage, table, index) for index in indices}
        if is_idle:
            self._idle.update(output.step for output in results.values())
        return results

    def _nest(self, node: Node, nested: Scope) -> Results:
        port = Port(nested.recipe.input_port, nested.recipe.input, required=True)
        if port.name not in node.table:
            message = f"step '{node.name}' needs '{port.name}', the input of its recipe"
            raise node.table.error(None, message)
        return self.check_scope(nested, self._connect(node, node.table, port))

    def _as_set(self, node: Node) -> Table:
        """Return a step with the stage and the wiring that settings give it."""
        table = self._swapped(node) if is_swapped(node) else node.table
        stage = self._stage(table)
        table = rewired(table, stage, node.settings)
        prefix = node.scope.prefix
        for port in stage.ports:
            # A setting may name the source by a short path. A recipe begins with a step of its own.
            if port in table and table[port] not in (INPUT, node.table.get(port)):
                with suppress(LookupError):
                    path = full_path(str(table[port]), self._nodes, prefix)
                    table[port] = path.removeprefix(prefix)
        return table

    def _swapped(self, node: Node) -> Table:
        """Return a step as it is with the stage that a setting has chosen for it."""
        choice = node.settings["stage"]
        stage = self._registry.stages.get(str(choice.value))
        if stage is None:
            raise choice.error(unknown("stage", choice.value, self._registry.stages))
        if node.nested:
            old_ports = [node.nested.recipe.input_port]
        else:
            old_ports = list(self._stage(node.table).ports)
        for port in old_ports:
            if port in node.table:
                self._follow(Reference(node.scope, node.table, port))
        type_of = partial(self._earlier_type, node.scope)
        return swapped(node.table, old_ports, stage, choice.place, type_of)

    def _earlier_type(self, scope: Scope, name: str) -> type | None:
        """Return the type of the step that a name means in a scope, if it is in the graph yet."""
        if name == INPUT:
            return self._graph.type_of(self._inputs[scope])
        try:
            path = full_path(name, self._graph.paths, scope.prefix)
        except LookupError:
            return None
        return self._graph.type_of(self._graph.paths[path])

    def _stage(self, table: Table) -> StageView:
        stage = self._registry.stages.get(str(table["stage"]))
        if stage is None:
            raise table.error("stage", unknown("stage", table["stage"], self._registry.stages))
        return stage

    def _is_idle(self, node: Node) -> bool:
        """Tell whether a step's `when` is a parameter without a value, or an idle step.

        A step that a setting names is never idle, since the user evidently wants it.
        """
        table = node.table
        if "when" not in table or node.is_addressed:
            return False
        if "when" in (node.nested.declared if node.nested else self._stage(table).options):
            return False  # the key is an option here, and no condition
        if str(table["when"]).startswith("$"):
            return filled_in(table["when"], table.place("when"), node.scope.params).value is None
        return self._follow(Reference(node.scope, table, "when")).step in self._idle

    def _follow(self, reference: Reference) -> Output:
        """Find what a key names: `input`, a step, or an output or a step of a nested recipe."""
        scope, table, key = reference
        text = str(table[key])
        if text == INPUT:
            return Output(self._inputs[scope])
        name, _, inner_name = text.partition(".")
        if name not in scope.nodes:
            raise table.error(key, unknown("step", text, [INPUT, *scope.nodes]))
        node = scope.nodes[name]
        results = self._visit(node)
        if not inner_name:
            return _first(results)
        if inner_name in results:
            return results[inner_name]
        if node.nested and node.nested not in self._inputs:
            # A stage has taken the nested recipe's place, but the recipe's steps can still serve.
            self._nest(node, node.nested)
        try:
            path = full_path(inner_name, self._graph.paths, f"{node.path}.")
        except LookupError:
            wrong = unknown("output", inner_name, filter(None, results))
            raise table.error(key, f"step '{name}': {wrong}") from None
        return Output(self._graph.paths[path])

    def _connect(self, node: Node, table: Table, port: Port) -> str:
        """Return the step that feeds a port, if it gives the type that the port takes."""
        source = self._follow(Reference(node.scope, table, port.name)).step
        offered = self._graph.type_of(source)
        if issubclass(offered, port.type):
            return source
        message = (
            f"'{port.name}' takes {port.type.__name__}, "
            f"but '{table[port.name]}' gives {offered.__name__}"
        )
        source_node = self._nodes.get(source)
        if source_node and is_swapped(source_node):
            raise source_node.settings["stage"].error(f"in step '{node.name}', {message}")
        if fitting := self._steps_giving(port.type, node.scope):
            message += f"; did you mean '{fitting[-1]}'?"
        raise table.error(port.name, message)

    def _steps_giving(self, kind: type, scope: Scope) -> list[str]:
        """Name the steps of a scope that could feed a port of this type without a cycle."""
        names = []
        for name, node in scope.nodes.items():
            stage = self._registry.stages.get(str(node.table.get("stage")))
            if stage and issubclass(stage.output, kind) and node not in self._under_way:
                names.append(name)
        return names

    def _add_step(self, node: Node, stage: StageView, table: Table, index: str) -> Output:
        """Add a stage's step, or the copy of it with this index."""
        graph = self._graph
        if len(graph.steps) >= MAX_STEPS:
            raise node.scope.recipe.steps.error(node.name, TOO_MANY_STEPS)
        check_keys(table, [*STEP_KEYS, *stage.ports, *stage.options], f"option of {stage.name}")
        inputs = self._wired_ports(node, stage, table)
        settings = _option_settings(node, stage, table, index)
        options = checked_options(stage, settings, inputs, table)
        for name, given in settings.items():
            self._overrides.note_option(given, stage.options[name])

        timed_sources = [source for source in inputs.values() if not graph.is_whole(source)]
        timelines = {graph.timeline_of(source) for source in timed_sources}
        if len(timelines) > 1:
            problem = "mixes sound from before and after a step that moves it in time"
            raise table.error(None, f"step '{node.name}' {problem}")
        step = Step(
            name=f"{node.path}.{index}" if index else node.path,
            stage=stage,
            inputs=inputs,
            options=options,
            given={name: given.value for name, given in settings.items()},
            whole=stage.surveys or not (timed_sources or stage.takes_span),
            timeline=timelines.pop() if timelines else INPUT,
        )
        graph.steps[step.name] = step
        if self._idle.intersection(inputs.values()) and not is_swapped(node):
            return self._passed_over(step)
        return Output(step.name)

    def _wired_ports(self, node: Node, stage: StageView, table: Table) -> dict[str, str]:
        """Return the step that feeds each port. An idle step feeds no port that is optional."""
        for port in stage.ports.values():
            if port.required and port.name not in table:
                message = f"step '{node.name}' needs '{port.name}', "
                message += f"a step that gives {port.type.__name__}"
                if is_swapped(node):
                    message += f"; give one with --set {node.path}.{port.name}=STEP"
                raise table.error(None, message)
        inputs = {}
        for port in stage.ports.values():
            if port.name in table:
                source = self._connect(node, table, port)
                if port.required or source not in self._idle:
                    inputs[port.name] = source
        for name in stage.whole_ports:
            if name in inputs and not self._graph.is_whole(inputs[name]):
                message = f"'{name}' takes a value for the whole recording, such as a survey's"
                raise table.error(name, message)
        return inputs

    def _passed_over(self, step: Step) -> Output:
        """Replace a step that needs an idle one with the value that it would change.

        If none of its inputs has the type of its result, the step is idle too.
        """
        for source in step.inputs.values():
            if self._graph.type_of(source) is step.stage.output and source not in self._idle:
                return Output(source)
        self._idle.add(step.name)
        return Output(step.name)

    def _add_audit(self, scope: Scope, name: str) -> None:
        steps = scope.recipe.steps
        if name not in steps:
            raise scope.recipe.top.error("audits", unknown("step", name, steps))
        step = self._graph.steps.get(scope.prefix + name)
        if step is None or not step.stage.surveys:
            raise steps.error(name, f"step '{name}' is an audit, so its stage must be a survey")
        if any(step.name in other.inputs.values() for other in self._graph.steps.values()):
            raise steps.error(name, f"step '{name}' is an audit, so no other step can use it")
        self._graph.audits.append(step.name)


def _first(results: Results) -> Output:
    return next(iter(results.values()))


def _indices(table: Table, scope: Scope) -> list[str]:
    """List the suffix of each copy of a step: 1, 2 and so on if it repeats, or else one empty."""
    if "repeat" not in table:
        return [""]
    count = filled_in(table["repeat"], table.place("repeat"), scope.params)
    if not str(count.value).isdecimal() or not 1 <= int(count.value) <= MAX_REPEATS:
        raise count.error(f"expected a whole number from 1 to {MAX_REPEATS}, not {count.value!r}")
    return [str(number) for number in range(1, int(count.value) + 1)]


def _option_settings(node: Node, stage: StageView, table: Table, index: str) -> dict[str, Given]:
    """Return the options that a step's recipe gives, overruled by those set from outside."""
    settings = {}
    for key, value in table.items():
        if key in stage.options:
            settings[key] = filled_in(value, table.place(key), node.scope.params, index)
    for key, given in node.settings.items():
        if key != "stage" and key not in stage.ports:
            settings[key] = given
    return settings
