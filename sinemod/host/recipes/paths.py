"""The dotted paths of steps in nested recipes, and their short forms."""

from collections.abc import Iterable

from sinemod.errors import unknown


def full_path(name: str, paths: Iterable[str], prefix: str = "") -> str:
    """Find the path that a name means, among those that begin with `prefix`.

    A name may leave out any of the nested recipes that lead to its step. If it then fits several
    paths, it means the least deeply nested. A LookupError says why it means none.

    >>> paths = ["lead.peaks", "lead.melody.peaks", "lead.melody.pitch"]
    >>> full_path("peaks", paths), full_path("melody.peaks", paths), full_path("pitch", paths)
    ('lead.peaks', 'lead.melody.peaks', 'lead.melody.pitch')
    """
    inner_paths = [path.removeprefix(prefix) for path in paths if path.startswith(prefix)]
    fitting = [path for path in inner_paths if _is_short_for(name, path)]
    if not fitting:
        raise LookupError(unknown("step", name, _names_to_offer(name, inner_paths)))
    least_depth = min(path.count(".") for path in fitting)
    nearest = [path for path in fitting if path.count(".") == least_depth]
    if len(nearest) > 1:
        raise LookupError(f"'{name}' may be any of the steps {', '.join(nearest)}; name one")
    return prefix + nearest[0]


def _is_short_for(name: str, path: str) -> bool:
    *named_recipes, named_step = name.split(".")
    *recipes, step = path.split(".")
    remaining = iter(recipes)  # so that each is sought after the one before it
    return named_step == step and all(recipe in remaining for recipe in named_recipes)


def _names_to_offer(name: str, paths: list[str]) -> set[str]:
    """Cut the paths to as many parts as a wrong name has, so that the nearest can be suggested."""
    count = len(name.split("."))
    return {".".join(path.split(".")[-count:]) for path in paths}
