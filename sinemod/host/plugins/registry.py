"""Loads plugins and collects what they offer."""

import hashlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pluggy

from sinemod.errors import PluginError, RecipeError, described, unknown
from sinemod.host.plugins import hooks
from sinemod.host.plugins.guard import guarded
from sinemod.host.plugins.stage import Stage, StageView
from sinemod.host.plugins.writer import Writer
from sinemod.io.formats import CONTAINERS, LOSSY
from sinemod.model.audio import Audio
from sinemod.model.view import RunView

Site = Callable[[str], tuple[str, bytes] | None]
_HOOKS = [name for name in vars(hooks) if name.startswith("sinemod_")]
_DURING_RUNS = (
    "sinemod_writers",
    "sinemod_report",
    "sinemod_started",
    "sinemod_progress",
    "sinemod_finished",
)
_OFFERS: dict[str, type] = {
    "sinemod_stages": Stage,
    "sinemod_recipes": Path,
    "sinemod_writers": Writer,
}


@dataclass(eq=False)
class _Plugin:
    name: str
    precedence: dict[str, int]
    """By hook: -1 with `tryfirst`, and 1 with `trylast`."""
    stand_in: object = None


class Registry:
    """The registry holds the stages, recipes and writers of the installed plugins and of any extra ones.

    An extra one is a Python file, a module or object that has hooks, or a stage. A broken plugin is
    left out whole. Of two things with one name, that of the plugin that was loaded first stays,
    unless `tryfirst` or `trylast` says otherwise. `warn` is told of both.
    """

    def __init__(self, extra: Iterable[object] = (), *, warn: Callable[[str], None]) -> None:
        self.versions: dict[str, str] = {}
        """The package and version of each installed plugin."""
        self.files: list[Path] = []
        """The plugins that were given as files."""
        self.loose: list[Stage] = []
        """The stages that were given without a plugin."""
        self._warn = warn
        self._loaded: list[object] = []
        self._plugins: list[_Plugin] = []
        self._owners: dict[int, tuple[object, _Plugin]] = {}
        """Each thing offered and who first offered it, by its identity."""
        self._manager = pluggy.PluginManager("sinemod")
        self._manager.add_hookspecs(hooks)
        # pluggy's own loader stops at the first broken entry point. Ours come first, so that their
        # names stay theirs.
        points = entry_points(group="sinemod")
        ours = [point for point in points if point.dist and point.dist.name == "sinemod"]
        self._built_in = {point.name for point in ours}
        for point in sorted(points, key=lambda p: (p not in ours, p.name, p.value)):
            self._load(point.name, point.load)
            self.versions[point.name] = (
                f"{point.dist.name} {point.dist.version}" if point.dist else ""
            )
        for plugin in extra:
            self._add(plugin)
        if self.loose:
            self._load(
                "plugins=[...]",
                lambda: SimpleNamespace(sinemod_stages=hooks.hookimpl(lambda: self.loose)),
            )

        stages, recipes, writers = self._offers()
        self.stages = {
            s.name: StageView(s, by)
            for s, by in self._unique(stages, lambda s: f"stage '{s.name}'")
        }
        self.recipes: dict[str, Path] = {
            p.stem: p for p, _ in self._unique(recipes, lambda p: f"recipe '{p.stem}'")
        }
        self.writers = [
            w
            for w, _ in self._unique(
                writers, lambda w: f"a .{w.extension} writer of {w.type.__name__}"
            )
        ]

    def formats(self, kind: type) -> list[str]:
        """List the extensions that a type of value can be written with."""
        audio = [*CONTAINERS, *LOSSY] if issubclass(kind, Audio) else []
        return list(
            dict.fromkeys(audio + [w.extension for w in self.writers if issubclass(kind, w.type)])
        )

    def report(self, run: RunView) -> str:
        return self._ask("report", str, "no plugin writes reports", run=run)

    def site(self, run: RunView) -> Site:
        return self._ask("view", Callable, "no plugin serves views", run=run)

    def start_page(self) -> str:
        return self._ask("start_page", str, "no plugin has the page of `sinemod open`")

    def _ask(self, what: str, kind: Any, if_missing: str, **arguments: RunView) -> Any:
        try:
            answer = getattr(self._manager.hook, f"sinemod_{what}")(**arguments)
        except Exception as error:
            raise PluginError(f"the {what} failed: {_why(error)}") from error
        if not isinstance(answer, kind):
            raise PluginError(if_missing)
        return answer

    def guests(self, stages: Iterable[StageView]) -> set[str]:
        """Name the plugins, other than the built-in ones, whose code may run when these stages do."""
        callers = (getattr(self._manager.hook, hook) for hook in _DURING_RUNS)
        names = {impl.plugin_name for caller in callers for impl in caller.get_hookimpls()}
        return (names | {stage.plugin for stage in stages}) - self._built_in

    def notify(self, hook: str, **arguments: Any) -> None:
        """Send an event to each listener. One that fails is dropped, and the run goes on."""
        getattr(self._manager.hook, hook)(**arguments)

    def _add(self, plugin: object) -> None:
        if isinstance(plugin, Stage):
            if plugin not in self.loose:
                self.loose.append(plugin)
        elif not isinstance(plugin, str | Path):
            self._load(getattr(plugin, "__name__", type(plugin).__name__), lambda: plugin)
        elif Path(plugin).is_file():
            self.files.append(Path(plugin))
            self._load(str(plugin), partial(_import_file, Path(plugin)))
        else:
            raise RecipeError(f"plugin file '{plugin}' does not exist")

    def _load(self, name: str, load: Callable[[], object]) -> None:
        plugin = _Plugin(name, {})
        try:
            loaded = load()
            if not any(loaded is other for other in self._loaded):
                self._loaded.append(loaded)
                self._register(plugin, loaded)
        except (Exception, SystemExit) as error:
            self._fail(plugin, "", error)

    def _register(self, plugin: _Plugin, loaded: object) -> None:
        marked = {
            m: options
            for m in dir(loaded)
            if (options := self._manager.parse_hookimpl_opts(loaded, m))
        }
        for member, options in marked.items():
            hook = options.get("specname") or member
            if hook not in _HOOKS and not options.get("optionalhook"):
                raise PluginError(unknown("hook", hook, _HOOKS))
            if rank := bool(options.get("trylast")) - bool(options.get("tryfirst")):
                plugin.precedence[hook] = min(rank, plugin.precedence.get(hook, rank))
        for hook in set(_HOOKS) - set(marked):
            if inspect.isroutine(getattr(loaded, hook, None)):
                raise PluginError(f"{hook} lacks the @hookimpl decorator")
        if not marked:
            lack = "it lacks the @stage decorator"
            raise PluginError(
                lack
                if inspect.isfunction(loaded)
                else "it implements no hook, such as sinemod_stages"
            )
        name = plugin.name
        if self._manager.has_plugin(name):
            self._warn(f"two plugins are named '{name}'; both are loaded")
            name = f"{name} ({id(loaded):x})"
        plugin.stand_in = guarded(
            loaded, marked, partial(self._note, plugin), partial(self._fail, plugin)
        )
        self._plugins.append(plugin)
        self._manager.register(plugin.stand_in, name)

    def _fail(self, plugin: _Plugin, hook: str, error: BaseException) -> None:
        if plugin in self._plugins:
            self._plugins.remove(plugin)
        if plugin.stand_in and self._manager.is_registered(plugin.stand_in):
            self._manager.unregister(plugin.stand_in)
        listening = hook in _HOOKS and hook not in _OFFERS
        fate = (
            f"failed in {hook} and hears no more events"
            if listening
            else "is broken and was left out"
        )
        self._warn(f"plugin '{plugin.name}' {fate}: {_why(error)}")

    def _note(self, plugin: _Plugin, hook: str, result: Any) -> Any:
        """Check what a plugin offers. A wrapper also passes on the offers of others, which stay theirs."""
        if hook not in _OFFERS:
            return result
        items = list(result or ())
        for item in items:
            if not isinstance(item, _OFFERS[hook]):
                raise PluginError(
                    f"{hook} returned {item!r}, which is not a {_OFFERS[hook].__name__}"
                )
            self._owners.setdefault(id(item), (item, plugin))
        return items

    def _offers(self) -> list[list[tuple[Any, str]]]:
        """Collect the stages, the recipes and the writers, each with its plugin's name, in order of precedence."""
        count = len(self._plugins)
        self._owners.clear()
        results = {hook: getattr(self._manager.hook, hook)() for hook in _OFFERS}
        if len(self._plugins) < count:  # what a broken plugin offered before it failed goes too
            return self._offers()
        return [self._ranked(hook, lists) for hook, lists in results.items()]

    def _ranked(self, hook: str, lists: list[list[Any]]) -> list[tuple[Any, str]]:
        order = sorted(self._plugins, key=lambda plugin: plugin.precedence.get(hook, 0))
        owned = {id(item): self._owners[id(item)] for items in lists for item in items}
        return [
            (item, plugin.name)
            for item, plugin in sorted(owned.values(), key=lambda pair: order.index(pair[1]))
        ]

    def _unique(
        self, offers: list[tuple[Any, str]], title: Callable[[Any], str]
    ) -> list[tuple[Any, str]]:
        first: dict[str, tuple[Any, str]] = {}
        for item, plugin in offers:
            if (what := title(item)) in first:
                self._warn(
                    f"plugins '{first[what][1]}' and '{plugin}' both offer {what}; "
                    "the first is used"
                )
            first.setdefault(what, (item, plugin))
        return list(first.values())


def _import_file(path: Path) -> object:
    # The name is the same in every process, because numba's cache and pickled values refer to it.
    name = f"sinemod_plugin_{hashlib.sha256(os.fsencode(path.resolve())).hexdigest()[:16]}"
    spec = importlib.util.spec_from_file_location(name, path.resolve())
    if spec is None or spec.loader is None:
        raise PluginError("it is not a .py file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _why(error: BaseException) -> str:
    return " ".join(described(error).split())
