"""Turns a recipe and its settings into a graph, or says what is wrong and where."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sinemod.errors import RecipeError, SinemodError, unknown
from sinemod.host.document import Table
from sinemod.host.graph import INPUT, Graph, Output, Step
from sinemod.host.options import REQUIRED
from sinemod.host.recipe import Recipe, check_keys, find_recipe, load_recipe
from sinemod.host.registry import Registry
from sinemod.host.stage import Port, StageView
from sinemod.model.timeline import Timed

MAX_STEPS = 200
MAX_NESTING = 8
MAX_REPEATS = 64


@dataclass(frozen=True)
class _Given:
    """A value, and the place to blame for it."""

    value: Any
    place: str


def build_graph(recipe: str | Path, settings: Mapping[str, Any], registry: Registry) -> Graph:
    """Check a recipe, given by name or path. `settings` are by parameter name, or `step.option`."""
    return check_recipe(load_recipe(find_recipe(str(recipe), registry.recipes)), settings, registry)


def check_recipe(loaded: Recipe, settings: Mapping[str, Any], registry: Registry) -> Graph:
    graph = Graph(loaded.name, loaded.input)
    given = {name: _Given(value, f"--set {name}") for name, value in settings.items()}
    graph.outputs.update(_Scope(loaded, given, registry, graph, prefix="", source=INPUT, callers=()).expand())
    return graph


class _Scope:
    """One use of a recipe, whose steps go into the shared graph under a prefix."""

    def __init__(
        self,
        recipe: Recipe,
        settings: Mapping[str, _Given],
        registry: Registry,
        graph: Graph,
        *,
        prefix: str,
        source: str,
        callers: tuple[Path, ...],
    ) -> None:
        self._recipe, self._registry, self._graph = recipe, registry, graph
        self._prefix, self._source, self._callers = prefix, source, (*callers, recipe.path.resolve())
        self._params = {name: _Given(p["default"], p.place()) for name, p in recipe.params.items() if "default" in p}
        self._overrides: dict[str, dict[str, _Given]] = {name: {} for name in recipe.steps}
        self._results: dict[str, dict[str, Output]] = {}
        self._open: list[str] = []
        for name, given in settings.items():
            self._set(name, given)
        for name in recipe.params:
            if name not in self._params:
                raise recipe.params.error(name, f"parameter '{name}' has no default; give it with --set {name}=VALUE")

    def expand(self) -> dict[str, Output]:
        for name in self._recipe.steps:
            self._visit(name)
        outputs: dict[str, Output] = {}
        for name, source in self._recipe.outputs.items():
            if isinstance(source, str) and "repeat" in self._recipe.steps.get(source, ()):
                outputs |= {
                    f"{name}{index}": self._checked(copy, self._recipe.outputs, name)
                    for index, copy in self._results[source].items()
                }
            else:
                outputs[name] = self._output(name)
        return outputs

    def _set(self, name: str, given: _Given) -> None:
        step, dot, option = name.partition(".")
        if dot and step in self._overrides:
            self._overrides[step][option] = given
        elif name in self._recipe.params:
            self._params[name] = given
        else:
            wrong = unknown("step", step, self._overrides) if dot else unknown("parameter", name, self._recipe.params)
            raise RecipeError(f"{given.place}: {wrong}")

    def _visit(self, name: str) -> dict[str, Output]:
        if name in self._open:
            cycle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise self._recipe.steps.error(name, f"steps form a cycle: {cycle}")
        if name not in self._results:
            if len(self._graph.steps) + len(self._open) >= MAX_STEPS:
                raise self._recipe.steps.error(name, f"more than {MAX_STEPS} steps, with nested recipes expanded")
            self._open.append(name)
            table = self._recipe.steps[name]
            if "recipe" in table:
                self._results[name] = self._nest(name, table)
            else:
                self._results[name] = {index: self._add_step(name, table, index) for index in self._indices(table)}
            self._open.pop()
        return self._results[name]

    def _indices(self, table: Table) -> list[str]:
        """The suffix of each copy of a step: 1, 2 and so on if it repeats."""
        if "repeat" not in table:
            return [""]
        count = self._value(table["repeat"], table.place("repeat"))
        if not str(count.value).isdecimal() or not 1 <= int(count.value) <= MAX_REPEATS:
            raise RecipeError(f"{count.place}: expected a whole number from 1 to {MAX_REPEATS}, not {count.value!r}")
        return [str(index + 1) for index in range(int(count.value))]

    def _follow(self, table: Table, key: str) -> Output:
        """What `input`, `step` or `step.output` refers to."""
        name, _, output = str(table[key]).partition(".")
        if table[key] == INPUT:
            return Output(self._source)
        if name not in self._recipe.steps:
            raise table.error(key, unknown("step", table[key], [INPUT, *self._recipe.steps]))
        results = self._visit(name)
        if output and output not in results:
            raise table.error(key, f"step '{name}': " + unknown("output", output, filter(None, results)))
        return results[output] if output else next(iter(results.values()))

    def _connect(self, table: Table, port: Port) -> str:
        source = self._follow(table, port.name).step
        offered = self._graph.type_of(source)
        if not issubclass(offered, port.type):
            message = f"'{port.name}' takes {port.type.__name__}, but '{table[port.name]}' gives {offered.__name__}"
            fitting = [name for name in self._recipe.steps if self._gives(name, port.type)]
            raise table.error(port.name, message + (f"; did you mean '{fitting[-1]}'?" if fitting else ""))
        return source

    def _gives(self, name: str, wanted: type) -> bool:
        stage = self._registry.stages.get(str(self._recipe.steps[name].get("stage")))
        return stage is not None and name not in self._open and issubclass(stage.output, wanted)

    def _value(self, value: Any, place: str, index: str = "") -> _Given:
        """A value with each `$parameter` in it filled in."""
        if isinstance(value, list):
            return _Given([self._value(item, place, index).value for item in value], place)
        if isinstance(value, dict):
            return _Given({key: self._value(item, place, index).value for key, item in value.items()}, place)
        if isinstance(value, str) and value.startswith("$$"):
            return _Given(value[1:], place)
        if index and value == "$index":
            return _Given(int(index), place)
        if isinstance(value, str) and value.startswith("$"):
            if value[1:] not in self._params:
                raise RecipeError(f"{place}: {unknown('parameter', value[1:], self._params)}")
            return self._params[value[1:]]
        return _Given(value, place)

    def _settings(self, name: str, table: Table, wiring: set[str], index: str = "") -> dict[str, _Given]:
        written = {
            key: self._value(value, table.place(key), index) for key, value in table.items() if key not in wiring
        }
        return written | self._overrides[name]

    def _nest(self, name: str, table: Table) -> dict[str, Output]:
        try:
            path = find_recipe(str(table["recipe"]), self._registry.recipes, self._recipe.path.parent)
        except RecipeError as error:
            raise table.error("recipe", str(error)) from None
        if path.resolve() in self._callers:
            raise table.error("recipe", f"recipe '{table['recipe']}' includes itself")
        if len(self._callers) > MAX_NESTING:
            raise table.error("recipe", f"recipes nest more than {MAX_NESTING} deep")
        recipe = load_recipe(path)
        port = Port(recipe.input.__name__.lower(), recipe.input, required=True)
        if port.name not in table:
            raise table.error(None, f"step '{name}' needs '{port.name}', the input of its recipe")
        source, settings = self._connect(table, port), self._settings(name, table, {"recipe", port.name})
        prefix, callers = f"{self._prefix}{name}.", self._callers
        return _Scope(
            recipe, settings, self._registry, self._graph, prefix=prefix, source=source, callers=callers
        ).expand()

    def _add_step(self, name: str, table: Table, index: str) -> Output:
        stage = self._registry.stages.get(str(table["stage"]))
        if stage is None:
            raise table.error("stage", unknown("stage", table["stage"], self._registry.stages))
        check_keys(table, ["stage", "repeat", *stage.ports, *stage.options], f"option of {stage.name}")
        for port in stage.ports.values():
            if port.required and port.name not in table:
                raise table.error(None, f"step '{name}' needs '{port.name}', a step that gives {port.type.__name__}")
        inputs = {port.name: self._connect(table, port) for port in stage.ports.values() if port.name in table}
        settings = self._settings(name, table, {"stage", "repeat", *stage.ports}, index)
        options, given = _options(stage, settings, table), {key: item.value for key, item in settings.items()}
        for port_name in stage.whole_ports:
            if port_name in inputs and not self._graph.is_whole(inputs[port_name]):
                raise table.error(port_name, f"'{port_name}' takes a value for the whole recording, such as a survey's")
        timed = [source for source in inputs.values() if not self._graph.is_whole(source)]
        timelines = {self._graph.timeline_of(source) for source in timed}
        if len(timelines) > 1:
            raise table.error(None, f"step '{name}' mixes sound from before and after a step that moves it in time")
        whole = stage.surveys or not (timed or stage.wants_span)
        step = Step(
            self._prefix + name + (index and f".{index}"),
            stage,
            inputs,
            options,
            given,
            whole,
            min(timelines, default=INPUT),
        )
        self._graph.steps[step.name] = step
        return Output(step.name)

    def _checked(self, output: Output, table: Table, key: str) -> Output:
        kind = self._graph.type_of(output.step)
        if not (self._graph.is_whole(output.step) or issubclass(kind, Timed)):
            raise table.error(key, f"{kind.__name__} cannot be an output, because its segments cannot be joined")
        return output

    def _output(self, name: str) -> Output:
        table, key, formats = self._recipe.outputs, name, None
        if isinstance(table[name], Table):
            table, key = table[name], "from"
            check_keys(table, ("from", "format"))
            if "from" not in table:
                raise table.error(None, f"output '{name}' needs 'from'")
            formats = self._value(table.get("format"), table.place("format"))
        output = self._checked(self._follow(table, key), table, key)
        kind = self._graph.type_of(output.step)
        if formats is None or formats.value is None:
            return output
        wanted = formats.value if isinstance(formats.value, list) else [formats.value]
        for extension in wanted:
            if extension not in self._registry.formats(kind):
                raise RecipeError(f"{formats.place}: {unknown('format', extension, self._registry.formats(kind))}")
        return Output(output.step, tuple(dict.fromkeys(wanted)))


def _options(stage: StageView, settings: Mapping[str, _Given], table: Table) -> dict[str, Any]:
    options = {name: option.default for name, option in stage.options.items()}
    for name, given in settings.items():
        if name not in stage.options:
            raise RecipeError(f"{given.place}: {unknown(f'option of {stage.name}', name, stage.options)}")
        try:
            options[name] = stage.options[name].check(given.value)
        except (ValueError, SinemodError) as error:
            subject = "" if given.place.endswith(name) else f"{name}: "
            raise RecipeError(f"{given.place}: {subject}{error}") from None
    for name, value in options.items():
        if value is REQUIRED:
            raise table.error(None, f"stage '{stage.name}' needs the option '{name}'")
    return options
