"""Loads plugins and collects what they offer."""

import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterable
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeVar

import pluggy

from sinemod.errors import PluginError, RecipeError, SinemodError, unknown
from sinemod.host import hooks
from sinemod.host.stage import Stage, StageView
from sinemod.host.view import RunView
from sinemod.host.writer import Writer
from sinemod.io.formats import CONTAINERS
from sinemod.model.audio import Audio

T = TypeVar("T")
_HOOKS = [name for name in vars(hooks) if name.startswith("sinemod_")]


class Registry:
    """The stages, recipes and writers of the installed plugins and of any extra ones.

    A broken plugin is left out whole, and of two things with one name the first stays. `warn` is told of both.
    """

    def __init__(self, extra: Iterable[object] = (), *, warn: Callable[[str], None]) -> None:
        self.stages: dict[str, StageView] = {}
        self.recipes: dict[str, Path] = {}
        self.writers: list[Writer] = []
        self.versions: dict[str, str] = {}
        """The package and version of each installed plugin."""
        self.files: list[Path] = []
        """The plugins that were given as files."""
        self._warn = warn
        self._owners: dict[str, str] = {}
        self._manager = pluggy.PluginManager("sinemod")
        self._manager.add_hookspecs(hooks)
        # pluggy's own loader stops at the first broken entry point. Ours come first, so nothing can shadow them.
        points = entry_points(group="sinemod")
        for point in sorted(points, key=lambda p: (p.dist is None or p.dist.name != "sinemod", p.name, p.value)):
            self._load(point.name, point.load)
            self.versions[point.name] = f"{point.dist.name} {point.dist.version}" if point.dist else ""
        for plugin in extra:
            self.add(plugin)

    def add(self, plugin: object) -> None:
        """Load a Python file, or a module or object that has hooks."""
        if not isinstance(plugin, str | Path):
            self._load(getattr(plugin, "__name__", type(plugin).__name__), lambda: plugin)
        elif Path(plugin).is_file():
            self.files.append(Path(plugin))
            self._load(str(plugin), partial(_import_file, Path(plugin)))
        else:
            raise RecipeError(f"plugin file '{plugin}' does not exist")

    def formats(self, kind: type) -> list[str]:
        """The extensions that a type of value can be written with."""
        audio = list(CONTAINERS) if issubclass(kind, Audio) else []
        return audio + [writer.extension for writer in self.writers if issubclass(kind, writer.type)]

    def report(self, run: RunView) -> str:
        try:
            page = self._manager.hook.sinemod_report(run=run)
        except Exception as error:
            raise PluginError(f"the report failed: {_why(error)}") from error
        if not isinstance(page, str):
            raise PluginError("no plugin writes reports")
        return page

    def notify(self, hook: str, **arguments: Any) -> None:
        """Send an event to each listener. One that fails is dropped, and the run goes on."""
        for listener in getattr(self._manager.hook, hook).get_hookimpls():
            try:
                listener.function(*(arguments[name] for name in listener.argnames))
            except Exception as error:
                self._manager.unregister(listener.plugin)
                self._warn(f"plugin '{listener.plugin_name}' failed in {hook} and hears no more events: {_why(error)}")

    def _load(self, name: str, load: Callable[[], object]) -> None:
        plugin = None
        try:
            plugin = load()
            if self._manager.is_registered(plugin):
                return
            self._register(name, plugin)
            stages = self._offered(plugin, "sinemod_stages", Stage)
            recipes = self._offered(plugin, "sinemod_recipes", Path)
            writers = self._offered(plugin, "sinemod_writers", Writer)
        except (Exception, SystemExit) as error:
            if plugin is not None and self._manager.is_registered(plugin):
                self._manager.unregister(plugin)
            self._warn(f"plugin '{name}' is broken and was left out: {_why(error)}")
            return
        self.stages |= {s.name: StageView(s, name) for s in stages if self._claim(f"stage '{s.name}'", name)}
        self.recipes |= {path.stem: path for path in recipes if self._claim(f"recipe '{path.stem}'", name)}
        self.writers += [w for w in writers if self._claim(f"a .{w.extension} writer of {w.type.__name__}", name)]

    def _register(self, name: str, plugin: object) -> None:
        marked = [member for member in dir(plugin) if self._manager.parse_hookimpl_opts(plugin, member) is not None]
        for member in marked:
            if member not in _HOOKS:
                raise PluginError(unknown("hook", member, _HOOKS))
        for hook in set(_HOOKS) - set(marked):
            if inspect.isroutine(getattr(plugin, hook, None)):
                raise PluginError(f"{hook} lacks the @hookimpl decorator")
        if not marked:
            raise PluginError("it implements no hook, such as sinemod_stages")
        if self._manager.has_plugin(name):
            self._warn(f"two plugins are named '{name}'; both are loaded")
            name = f"{name} ({id(plugin):x})"
        self._manager.register(plugin, name)

    def _offered(self, plugin: object, hook: str, kind: type[T]) -> list[T]:
        items = list(getattr(plugin, hook, tuple)())
        for item in items:
            if not isinstance(item, kind):
                raise PluginError(f"{hook} returned {item!r}, which is not a {kind.__name__}")
        return items

    def _claim(self, what: str, plugin: str) -> bool:
        if what in self._owners:
            self._warn(f"plugins '{self._owners[what]}' and '{plugin}' both offer {what}; the first is used")
            return False
        self._owners[what] = plugin
        return True


def _import_file(path: Path) -> object:
    name = f"sinemod_plugin_{abs(hash(path.resolve())):x}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise PluginError("it is not a .py file")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)  # pickling its data types needs the entry
    spec.loader.exec_module(module)
    return module


def _why(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, SinemodError) else f"{type(error).__name__}: {text}"
