"""What the plugins offer, by name."""

from collections.abc import Callable, Iterable
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from sinemod.errors import PluginError, RecipeError
from sinemod.host.plugins import hooks
from sinemod.host.plugins.formats import Reader, Writer
from sinemod.host.plugins.loading import Loader, Offer, import_file, in_one_line
from sinemod.host.plugins.stage import Stage, StageView
from sinemod.io.formats import CONTAINERS, LOSSY
from sinemod.model.audio import Audio
from sinemod.model.view import RunView

Site = Callable[[str], tuple[str, bytes] | None]
"""Gives the media type and the content of a page's part, by its path."""
_HOOKS_IN_RUNS = (
    "sinemod_writers",
    "sinemod_readers",
    "sinemod_report",
    "sinemod_started",
    "sinemod_progress",
    "sinemod_finished",
)


class Registry:
    """The stages, recipes, writers and readers of the installed plugins and of any extra ones.

    An extra plugin is a Python file, a module or object that has hooks, or a stage. A broken plugin
    is left out whole. Of two things with one name, that of the plugin that was loaded first stays,
    unless `tryfirst` or `trylast` says otherwise. `warn` is told of both.
    """

    def __init__(self, extra: Iterable[object] = (), *, warn: Callable[[str], None]) -> None:
        self.versions: dict[str, str] = {}
        """The package and version of each installed plugin."""
        self.files: list[Path] = []
        """The plugins that were given as files."""
        self.loose: list[Stage] = []
        """The stages that were given without a plugin."""
        self._built_in: set[str] = set()
        self._warn = warn
        self._loader = Loader(warn)
        self._hooks = self._loader.manager.hook
        self._load_installed()
        self._load_extra(extra)

        offers = self._loader.offers()
        stages = self._unique(offers["sinemod_stages"], lambda stage: f"stage '{stage.name}'")
        recipes = self._unique(offers["sinemod_recipes"], lambda path: f"recipe '{path.stem}'")
        writers = self._unique(offers["sinemod_writers"], partial(_format_title, "writer"))
        readers = self._unique(offers["sinemod_readers"], partial(_format_title, "reader"))
        self.stages = {stage.name: StageView(stage, plugin) for stage, plugin in stages}
        self.recipes: dict[str, Path] = {path.stem: path for path, _ in recipes}
        self.writers: list[Writer] = [writer for writer, _ in writers]
        self.readers: list[Reader] = [reader for reader, _ in readers]

    def formats(self, kind: type) -> list[str]:
        """List the extensions that a type of value can be written with."""
        extensions = [*CONTAINERS, *LOSSY] if issubclass(kind, Audio) else []
        extensions += [writer.extension for writer in self.writers if issubclass(kind, writer.type)]
        return list(dict.fromkeys(extensions))

    def reader_for(self, path: Path, kind: type) -> Reader | None:
        """Find the plugin's reader that makes this type of value from a file of this name."""
        for reader in self.readers:
            if reader.type is kind and path.name.lower().endswith(f".{reader.extension.lower()}"):
                return reader
        return None

    def migration(self, name: str, steps: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        """Ask the plugins which steps are to be replaced or added for one that is out of date."""
        return self._hooks.sinemod_migrate(name=name, steps=steps) or {}

    def report(self, run: RunView) -> str:
        return self._ask("report", str, "no plugin writes reports", run=run)

    def site(self, run: RunView) -> Site:
        return self._ask("view", Callable, "no plugin serves views", run=run)

    def start_page(self) -> str:
        return self._ask("start_page", str, "no plugin has the page of `sinemod open`")

    def third_parties(self, stages: Iterable[StageView]) -> set[str]:
        """Name the plugins that are not built in, and whose code may run with these stages."""
        names = {stage.plugin for stage in stages}
        for hook in _HOOKS_IN_RUNS:
            implementations = getattr(self._hooks, hook).get_hookimpls()
            names.update(implementation.plugin_name for implementation in implementations)
        return names - self._built_in

    def notify(self, hook: str, **arguments: Any) -> None:
        """Send an event to each listener. One that fails is dropped, and the run goes on."""
        getattr(self._hooks, hook)(**arguments)

    def _ask(self, what: str, kind: Any, if_missing: str, **arguments: RunView) -> Any:
        """Call the hook `sinemod_<what>`, which must give an answer of this kind."""
        try:
            answer = getattr(self._hooks, f"sinemod_{what}")(**arguments)
        except Exception as error:
            raise PluginError(f"the {what} failed: {in_one_line(error)}") from error
        if not isinstance(answer, kind):
            raise PluginError(if_missing)
        return answer

    def _load_installed(self) -> None:
        """Load the entry points. pluggy's own loader would stop at the first broken one."""
        points = sorted(entry_points(group="sinemod"), key=lambda point: (point.name, point.value))
        built_in = [point for point in points if point.dist and point.dist.name == "sinemod"]
        others = [point for point in points if point not in built_in]
        self._built_in.update(point.name for point in built_in)
        # The built-in plugins come first, so that their names stay theirs.
        for point in built_in + others:
            self._loader.load(point.name, point.load)
            package = point.dist
            self.versions[point.name] = f"{package.name} {package.version}" if package else ""

    def _load_extra(self, extra: Iterable[object]) -> None:
        for plugin in extra:
            if isinstance(plugin, Stage):
                if plugin not in self.loose:
                    self.loose.append(plugin)
            elif isinstance(plugin, str | Path):
                self._load_file(plugin)
            else:
                self._load_object(getattr(plugin, "__name__", type(plugin).__name__), plugin)
        if self.loose:
            holder = SimpleNamespace(sinemod_stages=hooks.hookimpl(lambda: self.loose))
            self._load_object("plugins=[...]", holder)

    def _load_file(self, name: str | Path) -> None:
        path = Path(name)
        if not path.is_file():
            raise RecipeError(f"plugin file '{name}' does not exist")
        self.files.append(path)
        self._loader.load(str(name), partial(import_file, path))

    def _load_object(self, name: str, plugin: object) -> None:
        self._loader.load(name, lambda: plugin)

    def _unique(self, offers: list[Offer], title_of: Callable[[Any], str]) -> list[Offer]:
        """Keep the first of the offers that have one title, and warn of the others."""
        first: dict[str, Offer] = {}
        for offer in offers:
            title = title_of(offer.item)
            if title in first:
                plugins = f"plugins '{first[title].plugin}' and '{offer.plugin}'"
                self._warn(f"{plugins} both offer {title}; the first is used")
            else:
                first[title] = offer
        return list(first.values())


def _format_title(role: str, handler: Reader | Writer) -> str:
    return f"a .{handler.extension} {role} of {handler.type.__name__}"
