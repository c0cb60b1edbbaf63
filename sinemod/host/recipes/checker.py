"""Turns a recipe and its settings into a graph, or says what is wrong and where."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from sinemod.errors import RecipeError, unknown
from sinemod.host.plugins.registry import Registry
from sinemod.host.plugins.stage import Port, StageView
from sinemod.host.recipes.document import Table
from sinemod.host.recipes.edits import SETTINGS, with_edits
from sinemod.host.recipes.graph import INPUT, Graph, Output, Param, Step
from sinemod.host.recipes.recipe import Recipe, check_keys, find_recipe, load_recipe, recipe_of
from sinemod.host.recipes.settings import Given, checked_options, filled_in
from sinemod.host.recipes.swap import rewired, swapped
from sinemod.model.audio import Audio
from sinemod.model.repairs import Repair
from sinemod.model.timeline import Timed

MAX_STEPS = 200
MAX_NESTING = 8
MAX_REPEATS = 64


def build_graph(
    recipe: str | Path | Mapping[str, Any], settings: Mapping[str, Any], registry: Registry
) -> Graph:
    """Check a recipe, given by name, by path or as data. `settings` are by parameter name, or `step.option`."""
    if isinstance(recipe, Mapping):
        return check_recipe(recipe_of(recipe), settings, registry)
    path = find_recipe(str(recipe), registry.recipes)
    return check_recipe(
        load_recipe(path, installed=path in registry.recipes.values()), settings, registry
    )


def check_recipe(loaded: Recipe, settings: Mapping[str, Any], registry: Registry) -> Graph:
    graph = Graph(loaded.name, loaded.input)
    given = {name: Given(value, f"--set {name}") for name, value in settings.items()}
    scope = _Scope(loaded, given, registry, graph, "", {INPUT: Output(INPUT)}, ())
    graph.outputs.update(scope.expand())
    defaults = {name: param.get("default") for name, param in loaded.params.items()}
    graph.settings.update(
        {name: shown(value) for name, value in (defaults | dict(settings)).items()}
    )
    reverse = scope.overruling.pop("reverse", Given(False, ""))
    if not isinstance(reverse.value, bool) or (reverse.value and loaded.input is not Audio):
        raise RecipeError(
            f"{reverse.place}: reverse is true or false, and is for a recording, "
            f"not {reverse.value!r}"
        )
    return with_edits(replace(graph, reverse=reverse.value), scope.overruling, registry)


def shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        rows = value and isinstance(value[0], Repair)
        return f"{len(value)} rows" if rows else f"[{', '.join(map(shown, value))}]"
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


class _Scope:
    """A scope is one use of a recipe, whose steps go into the one graph under a prefix.

    `inputs` are what its caller supplies: `input`, and any steps that it shares.
    """

    def __init__(
        self,
        recipe: Recipe,
        settings: Mapping[str, Given],
        registry: Registry,
        graph: Graph,
        prefix: str,
        inputs: Mapping[str, Output],
        callers: tuple[Path, ...],
    ) -> None:
        self._recipe = recipe
        self._registry = registry
        self._graph = graph
        inputs = {self._present(name): output for name, output in inputs.items()}
        self._prefix = prefix
        self._inputs = inputs
        self._callers = (*callers, recipe.path.resolve())
        self._params = {
            name: Given(p["default"], p.place())
            for name, p in recipe.params.items()
            if "default" in p
        }
        self._overrides: dict[str, dict[str, Given]] = {name: {} for name in recipe.steps}
        self._results = {name: {"": output} for name, output in inputs.items()}
        self._swapped: dict[str, str] = {}
        """Where the stage of each swapped step was set."""
        self._open: list[str] = []
        self.overruling: dict[str, Given] = {}
        """`edits`, `protect` and `reverse`. They hold for the whole graph, whichever recipe in it is given them."""
        for name, given in settings.items():
            self._set(name, given)
        for name in recipe.params:
            if name not in self._params:
                raise recipe.params.error(
                    name, f"parameter '{name}' has no default; give it with --set {name}=VALUE"
                )
            if not prefix:
                self._params[name] = replace(self._params[name], param=name)
            if outer := self._params[name].param:
                param = graph.params.setdefault(outer, Param({}))
                param.fields = {
                    key: v for key, v in recipe.params[name].items() if key != "main"
                } | param.fields
                param.fields |= {} if prefix else recipe.params[name]
        reverse = filled_in(
            recipe.top.get("reverse", False), recipe.top.place("reverse"), self._params
        )
        if reverse.value is not False:
            self._overrule("reverse", reverse)

    def expand(self) -> dict[str, Output]:
        for name in self._recipe.steps:
            self._visit(name)
        self._graph.audits.extend(self._audit(str(name)) for name in self._recipe.audits)
        for old in (old for old in self._recipe.aliases if "." not in old):
            self._alias(old)
        outputs: dict[str, Output] = {}
        for name, source in self._recipe.outputs.items():
            if isinstance(source, str) and "repeat" in self._recipe.steps.get(source, ()):
                for index, copy in self._results[source].items():
                    outputs[f"{name}{index}"] = self._checked(copy, self._recipe.outputs, name)
            else:
                outputs[name] = self._output(name)
        return outputs

    def _alias(self, old: str) -> None:
        """Let a step's former name stand for it, and for the steps inside it if it is a nested recipe."""
        graph = self._graph
        former = self._prefix + old
        new = f"{self._prefix}{self._recipe.aliases[old]}."
        graph.aliases[former] = self._follow(self._recipe.aliases, old).step
        known = graph.aliases | {name: name for name in graph.steps}
        inside = {
            f"{former}.{name.removeprefix(new)}": step
            for name, step in known.items()
            if name.startswith(new)
        }
        graph.aliases.update(inside)
        if "." in self._recipe.aliases[old]:
            moved = {
                name: f"{former}.{name.removeprefix(new)}"
                for name in graph.steps
                if name.startswith(new)
            }
            for step, name in (moved or {graph.aliases[former]: former}).items():
                graph.said_as[step] = min(name, graph.said_as.get(step, step), key=len)

    def _audit(self, name: str) -> str:
        if name not in self._recipe.steps:
            raise self._recipe.top.error("audits", unknown("step", name, self._recipe.steps))
        step = self._graph.steps.get(self._prefix + name)
        if step is None or not step.stage.surveys:
            raise self._recipe.steps.error(
                name, f"step '{name}' is an audit, so its stage must be a survey"
            )
        if any(step.name in other.inputs.values() for other in self._graph.steps.values()):
            raise self._recipe.steps.error(
                name, f"step '{name}' is an audit, so no other step can use it"
            )
        return step.name

    def _present(self, path: str) -> str:
        """Replace the longest beginning of a path that is a former name with the present name."""
        former = [old for old in self._recipe.aliases if f"{path}.".startswith(f"{old}.")]
        old = max(former, key=len, default=None)
        return path if old is None else f"{self._recipe.aliases[old]}{path[len(old) :]}"

    def _set(self, name: str, given: Given) -> None:
        step, dot, option = (self._present(name) if "." in name else name).partition(".")
        if dot and step in self._overrides:
            inner, _, inner_option = option.partition(".")
            if inner_option and inner in (shared := self._shared(self._recipe.steps[step])):
                self._set(f"{shared[inner]}.{inner_option}", given)
            elif step in self._inputs:
                raise RecipeError(
                    f"{given.place}: step '{step}' is shared; "
                    f"set '{self._inputs[step].step}.{option}'"
                )
            else:
                self._overrides[step][option] = given
        elif name in self._recipe.params:
            self._params[name] = given
        elif name in (*SETTINGS, "reverse"):
            self._overrule(name, given)
        else:
            known = [*self._recipe.params, *get_close_matches(name, SETTINGS)]
            wrong = (
                unknown("step", step, self._overrides) if dot else unknown("parameter", name, known)
            )
            raise RecipeError(f"{given.place}: {wrong}")

    def _overrule(self, name: str, given: Given) -> None:
        first = self.overruling.setdefault(name, given)
        if first.value != given.value:
            raise RecipeError(
                f"{given.place}: {name} holds for the whole run, and is set at {first.place}"
            )

    def _visit(self, name: str) -> dict[str, Output]:
        if name in self._open:
            cycle = " -> ".join([*self._open[self._open.index(name) :], name])
            raise self._recipe.steps.error(name, f"steps form a cycle: {cycle}")
        if name not in self._results:
            if len(self._graph.steps) + len(self._open) >= MAX_STEPS:
                raise self._recipe.steps.error(
                    name, f"more than {MAX_STEPS} steps, with nested recipes expanded"
                )
            self._open.append(name)
            is_idle = self._is_idle(name)
            table = self._as_set(name)
            if "recipe" in table:
                self._results[name] = self._nest(name, table)
            else:
                self._results[name] = {
                    index: self._add_step(name, table, index) for index in self._indices(table)
                }
            if is_idle:
                self._graph.idle.update(output.step for output in self._results[name].values())
            self._open.pop()
        return self._results[name]

    def _is_idle(self, name: str) -> bool:
        """Tell whether a step's `when` is an idle step or a parameter without a value, and no setting asks for it."""
        table = self._recipe.steps[name]
        if "when" not in table or self._has_own_when(table) or self._overrides[name]:
            return False
        if str(table["when"]).startswith("$"):
            return filled_in(table["when"], table.place("when"), self._params).value is None
        return self._follow(table, "when").step in self._graph.idle

    def _has_own_when(self, table: Table) -> bool:
        return "when" in (
            self._nested(table).params if "recipe" in table else self._stage(table).options
        )

    def _as_set(self, name: str) -> Table:
        """Return a step with the stage and the wiring that settings give it."""
        table = self._recipe.steps[name]
        settings = self._overrides[name]
        if "stage" in settings and not (
            "recipe" in table and "stage" in self._nested(table).params
        ):
            choice = Table(settings["stage"].place)
            choice["stage"], self._swapped[name] = settings["stage"].value, choice.place()
            ports = (
                [self._nested(table).input.__name__.lower()]
                if "recipe" in table
                else self._stage(table).ports
            )
            wired = {str(table[port]): self._follow(table, port) for port in ports if port in table}
            earlier = {
                step: next(iter(results.values())) for step, results in self._results.items()
            }
            types = {
                step: self._graph.type_of(output.step) for step, output in (earlier | wired).items()
            }
            table = swapped(table, ports, self._stage(choice), choice.place(), types)
        if "stage" in table:
            stage = self._stage(table)
            table = rewired(table, stage, settings)
            self._overrides[name] = {
                key: v for key, v in settings.items() if key not in ("stage", *stage.ports)
            }
        return table

    def _indices(self, table: Table) -> list[str]:
        """List the suffix of each copy of a step: 1, 2 and so on if it repeats."""
        if "repeat" not in table:
            return [""]
        count = filled_in(table["repeat"], table.place("repeat"), self._params)
        if not str(count.value).isdecimal() or not 1 <= int(count.value) <= MAX_REPEATS:
            raise RecipeError(
                f"{count.place}: expected a whole number from 1 to {MAX_REPEATS}, "
                f"not {count.value!r}"
            )
        return [str(index + 1) for index in range(int(count.value))]

    def _follow(self, table: Table, key: str) -> Output:
        """Find what `input` or `step` refers to, or for a nested recipe `step.output` or `step.its_step`."""
        name, _, output = self._present(str(table[key])).partition(".")
        if table[key] == INPUT:
            return self._inputs[INPUT]
        if name not in self._recipe.steps:
            raise table.error(key, unknown("step", table[key], [INPUT, *self._recipe.steps]))
        results = self._visit(name)
        inner = f"{self._prefix}{name}.{output}"
        if (
            output
            and name in self._swapped
            and "recipe" in self._recipe.steps[name]
            and inner not in self._graph.steps
        ):
            # A stage has taken the recipe's place, but its other steps can still serve.
            self._overrides[name] = {}
            self._nest(name, self._recipe.steps[name])
            self._graph.aliases[self._prefix + name] = next(iter(results.values())).step
        if (
            output not in results
            and (inner := self._graph.aliases.get(inner, inner)) in self._graph.steps
        ):
            return Output(inner)
        if output and output not in results:
            raise table.error(
                key, f"step '{name}': " + unknown("output", output, filter(None, results))
            )
        return results[output] if output else next(iter(results.values()))

    def _connect(self, table: Table, port: Port) -> str:
        source = self._follow(table, port.name).step
        offered = self._graph.type_of(source)
        if not issubclass(offered, port.type):
            message = (
                f"'{port.name}' takes {port.type.__name__}, "
                f"but '{table[port.name]}' gives {offered.__name__}"
            )
            if place := self._swapped.get(str(table[port.name])):
                raise RecipeError(f"{place}: in step '{self._open[-1]}', {message}")
            fitting = [name for name in self._recipe.steps if self._gives(name, port.type)]
            raise table.error(
                port.name, message + (f"; did you mean '{fitting[-1]}'?" if fitting else "")
            )
        return source

    def _gives(self, name: str, wanted: type) -> bool:
        stage = self._registry.stages.get(str(self._recipe.steps[name].get("stage")))
        return stage is not None and name not in self._open and issubclass(stage.output, wanted)

    def _settings(
        self, name: str, table: Table, wiring: set[str], index: str = ""
    ) -> dict[str, Given]:
        keys = [
            key
            for key in table
            if key not in wiring and (key != "when" or self._has_own_when(table))
        ]
        written = {
            key: filled_in(table[key], table.place(key), self._params, index) for key in keys
        }
        return written | self._overrides[name]

    def _nest(self, name: str, table: Table) -> dict[str, Output]:
        recipe = self._nested(table)
        port = Port(recipe.input.__name__.lower(), recipe.input, required=True)
        if port.name not in table:
            raise table.error(None, f"step '{name}' needs '{port.name}', the input of its recipe")
        inputs = {INPUT: Output(self._connect(table, port))}
        shared = self._shared(table)
        check_keys(shared, [*recipe.steps, *recipe.aliases], f"step of {recipe.name}")
        inputs |= {inner: self._follow(shared, inner) for inner in shared}
        inputs |= {
            path.partition(".")[2]: step
            for path, step in self._inputs.items()
            if path.startswith(f"{name}.")
        }
        settings = self._settings(
            name, table, {"recipe", port.name} | ({"shared"} - set(recipe.params))
        )
        prefix = f"{self._prefix}{name}."
        scope = _Scope(recipe, settings, self._registry, self._graph, prefix, inputs, self._callers)
        outputs = scope.expand()
        for setting, given in scope.overruling.items():
            self._overrule(setting, given)
        self._graph.aliases.update(
            {prefix + key: output.step for key, output in (outputs | inputs).items()}
        )
        self._graph.aliases[self._prefix + name] = next(iter(outputs.values())).step
        return outputs

    def _nested(self, table: Table) -> Recipe:
        try:
            path = find_recipe(
                str(table["recipe"]), self._registry.recipes, self._recipe.path.parent
            )
        except RecipeError as error:
            raise table.error("recipe", str(error)) from None
        if path.resolve() in self._callers:
            raise table.error("recipe", f"recipe '{table['recipe']}' includes itself")
        if len(self._callers) > MAX_NESTING:
            raise table.error("recipe", f"recipes nest more than {MAX_NESTING} deep")
        return load_recipe(path, installed=path in self._registry.recipes.values())

    def _shared(self, table: Table) -> Table:
        """Return the steps of a nested recipe that steps of this one stand in for."""
        if "recipe" not in table or "shared" not in table or "shared" in self._nested(table).params:
            return Table("")
        if not isinstance(table["shared"], Table):
            raise table.error(
                "shared", "write it as shared: {a step of the nested recipe: a step of this one}"
            )
        return table["shared"]

    def _stage(self, table: Table) -> StageView:
        if (stage := self._registry.stages.get(str(table["stage"]))) is None:
            raise table.error("stage", unknown("stage", table["stage"], self._registry.stages))
        return stage

    def _add_step(self, name: str, table: Table, index: str) -> Output:
        stage = self._stage(table)
        check_keys(
            table,
            ["stage", "repeat", "when", *stage.ports, *stage.options],
            f"option of {stage.name}",
        )
        for port in stage.ports.values():
            if port.required and port.name not in table:
                hint = (
                    f"; give one with --set {self._prefix}{name}.{port.name}=STEP"
                    if name in self._swapped
                    else ""
                )
                needed = f"'{port.name}', a step that gives {port.type.__name__}"
                raise table.error(None, f"step '{name}' needs {needed}{hint}")
        inputs = {
            port.name: self._connect(table, port)
            for port in stage.ports.values()
            if port.name in table
        }
        idle = [port for port, source in inputs.items() if source in self._graph.idle]
        inputs = {
            port: source
            for port, source in inputs.items()
            if stage.ports[port].required or port not in idle
        }
        settings = self._settings(name, table, {"stage", "repeat", *stage.ports}, index)
        options = checked_options(stage, settings, inputs, table)
        for key, given in settings.items():
            if given.param and self._graph.params[given.param].option is None:
                self._graph.params[given.param].option = stage.options[key]
        for port_name in stage.whole_ports:
            if port_name in inputs and not self._graph.is_whole(inputs[port_name]):
                raise table.error(
                    port_name,
                    f"'{port_name}' takes a value for the whole recording, such as a survey's",
                )
        timed = [source for source in inputs.values() if not self._graph.is_whole(source)]
        timelines = {self._graph.timeline_of(source) for source in timed}
        if len(timelines) > 1:
            raise table.error(
                None,
                f"step '{name}' mixes sound from before and after a step that moves it in time",
            )
        full_name = self._prefix + name + (index and f".{index}")
        written = {key: given.value for key, given in settings.items()}
        whole = stage.surveys or not (timed or stage.wants_span)
        step = Step(
            full_name,
            stage,
            inputs,
            options,
            written,
            whole,
            timeline=min(timelines, default=INPUT),
        )
        self._graph.steps[step.name] = step
        return (
            self._passed_over(step)
            if inputs.keys() & idle and name not in self._swapped
            else Output(step.name)
        )

    def _passed_over(self, step: Step) -> Output:
        """Replace a step that needs an idle one with the value that it would change, or else make it idle too."""
        for source in step.inputs.values():
            if self._graph.type_of(source) is step.stage.output and source not in self._graph.idle:
                self._graph.aliases[step.name] = source
                return Output(source)
        self._graph.idle.add(step.name)
        return Output(step.name)

    def _checked(self, output: Output, table: Table, key: str) -> Output:
        kind = self._graph.type_of(output.step)
        if not (self._graph.is_whole(output.step) or issubclass(kind, Timed)):
            raise table.error(
                key, f"{kind.__name__} cannot be an output, because its segments cannot be joined"
            )
        return output

    def _output(self, name: str) -> Output:
        table = self._recipe.outputs
        key = name
        formats = None
        listening = False
        if isinstance(table[name], Table):
            table = table[name]
            key = "from"
            check_keys(table, ("from", "format", "listening"))
            if "from" not in table:
                raise table.error(None, f"output '{name}' needs 'from'")
            formats = filled_in(table.get("format"), table.place("format"), self._params)
            if not isinstance(listening := table.get("listening", False), bool):
                raise table.error("listening", "'listening' is true or false")
        output = self._checked(self._follow(table, key), table, key)
        output = replace(output, listening=listening or output.listening)
        kind = self._graph.type_of(output.step)
        if formats is None or formats.value is None:
            return output
        wanted = formats.value if isinstance(formats.value, list) else [formats.value]
        for extension in wanted:
            if extension not in self._registry.formats(kind):
                raise RecipeError(
                    f"{formats.place}: {unknown('format', extension, self._registry.formats(kind))}"
                )
        return replace(output, formats=tuple(dict.fromkeys(wanted)))
