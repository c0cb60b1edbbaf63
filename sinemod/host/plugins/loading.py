"""Loads plugins into pluggy, so that a broken one is left out and the others still work."""

import hashlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pluggy

from sinemod.errors import PluginError, described, unknown
from sinemod.host.plugins import hooks
from sinemod.host.plugins.formats import Reader, Writer
from sinemod.host.plugins.guard import guarded
from sinemod.host.plugins.stage import Stage

_HOOKS = [name for name in vars(hooks) if name.startswith("sinemod_")]
_OFFERED_TYPES: dict[str, type] = {
    "sinemod_stages": Stage,
    "sinemod_recipes": Path,
    "sinemod_writers": Writer,
    "sinemod_readers": Reader,
}


class Offer(NamedTuple):
    """A stage, recipe, writer or reader, and the name of the plugin that offers it."""

    item: Any
    plugin: str


@dataclass(eq=False)
class _Plugin:
    name: str
    precedence: dict[str, int] = field(default_factory=dict)
    """By hook: -1 with `tryfirst`, and 1 with `trylast`."""
    stand_in: object = None
    """What pluggy calls in the plugin's place: see `guard`."""


class Loader:
    """The plugins that have been loaded. `warn` is told of each that fails, then or later."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self.manager = pluggy.PluginManager("sinemod")
        self.manager.add_hookspecs(hooks)
        self._warn = warn
        self._seen: list[object] = []
        self._plugins: list[_Plugin] = []
        self._owners: dict[int, tuple[object, _Plugin]] = {}
        """Each item offered and the plugin that first offered it, by the item's identity."""

    def load(self, name: str, load: Callable[[], object]) -> None:
        """Register the module or object that `load` returns, unless it is registered already."""
        plugin = _Plugin(name)
        try:
            loaded = load()
            if not any(loaded is other for other in self._seen):
                self._seen.append(loaded)
                self._register(plugin, loaded)
        except (Exception, SystemExit) as error:
            self._drop(plugin, "", error)

    def offers(self) -> dict[str, list[Offer]]:
        """Collect what the plugins offer, by hook and in order of precedence."""
        count = len(self._plugins)
        self._owners.clear()
        results = {hook: getattr(self.manager.hook, hook)() for hook in _OFFERED_TYPES}
        if len(self._plugins) < count:  # what a broken plugin offered before it failed goes too
            return self.offers()
        return {hook: self._ranked(hook, lists) for hook, lists in results.items()}

    def _ranked(self, hook: str, lists: list[list[Any]]) -> list[Offer]:
        """Order a hook's items as their plugins were loaded, unless one asks otherwise."""
        plugins = sorted(self._plugins, key=lambda plugin: plugin.precedence.get(hook, 0))
        owners = {id(item): self._owners[id(item)] for items in lists for item in items}
        ranked = sorted(owners.values(), key=lambda pair: plugins.index(pair[1]))
        return [Offer(item, plugin.name) for item, plugin in ranked]

    def _register(self, plugin: _Plugin, loaded: object) -> None:
        marked = {}
        for member in dir(loaded):
            if options := self.manager.parse_hookimpl_opts(loaded, member):
                marked[member] = options
        for member, options in marked.items():
            hook = options.get("specname") or member
            if hook not in _HOOKS and not options.get("optionalhook"):
                raise PluginError(unknown("hook", hook, _HOOKS))
            if options.get("tryfirst"):
                plugin.precedence[hook] = -1
            elif options.get("trylast"):
                plugin.precedence.setdefault(hook, 1)
        _check_decorated(loaded, set(marked))

        name = plugin.name
        if self.manager.has_plugin(name):
            self._warn(f"two plugins are named '{name}'; both are loaded")
            name = f"{name} ({id(loaded):x})"
        watch = partial(self._checked_offers, plugin)
        plugin.stand_in = guarded(loaded, marked, watch, partial(self._drop, plugin))
        self._plugins.append(plugin)
        self.manager.register(plugin.stand_in, name)

    def _drop(self, plugin: _Plugin, hook: str, error: BaseException) -> None:
        """Leave out a plugin that has failed in this hook, or as it was loaded, and warn of it."""
        if plugin in self._plugins:
            self._plugins.remove(plugin)
        if plugin.stand_in and self.manager.is_registered(plugin.stand_in):
            self.manager.unregister(plugin.stand_in)
        if hook in _HOOKS and hook not in _OFFERED_TYPES:
            fate = f"failed in {hook} and hears no more events"
        else:
            fate = "is broken and was left out"
        self._warn(f"plugin '{plugin.name}' {fate}: {in_one_line(error)}")

    def _checked_offers(self, plugin: _Plugin, hook: str, result: Any) -> Any:
        """Check the types of what a plugin offers, and note whose each item is.

        A hook wrapper also passes on the items of other plugins, which stay theirs.
        """
        if hook not in _OFFERED_TYPES:
            return result
        kind = _OFFERED_TYPES[hook]
        items = list(result or ())
        for item in items:
            if not isinstance(item, kind):
                raise PluginError(f"{hook} returned {item!r}, which is not a {kind.__name__}")
            self._owners.setdefault(id(item), (item, plugin))
        return items


def _check_decorated(loaded: object, marked: set[str]) -> None:
    """Refuse a plugin in which a decorator was forgotten. pluggy would ignore it in silence."""
    for hook in set(_HOOKS) - marked:
        if inspect.isroutine(getattr(loaded, hook, None)):
            raise PluginError(f"{hook} lacks the @hookimpl decorator")
    if not marked and inspect.isfunction(loaded):
        raise PluginError("it lacks the @stage decorator")
    if not marked:
        raise PluginError("it implements no hook, such as sinemod_stages")


def import_file(path: Path) -> object:
    """Import a Python file as a module."""
    # The name is the same in every process, because numba's cache and pickled values refer to it.
    digest = hashlib.sha256(os.fsencode(path.resolve())).hexdigest()
    name = f"sinemod_plugin_{digest[:16]}"
    spec = importlib.util.spec_from_file_location(name, path.resolve())
    if spec is None or spec.loader is None:
        raise PluginError("it is not a .py file")
    module = importlib.util.module_from_spec(spec)
    sys.modules[name] = module
    spec.loader.exec_module(module)
    return module


def in_one_line(error: BaseException) -> str:
    return " ".join(described(error).split())
