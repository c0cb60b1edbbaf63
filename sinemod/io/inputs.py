"""The kinds of input that a recipe can take, as values in memory."""

from typing import Any

from numpy.typing import ArrayLike

from sinemod.errors import RecipeError
from sinemod.io.partials import own_partials_source
from sinemod.io.source import Source, array_source
from sinemod.model.audio import Audio
from sinemod.model.partials import Partials

INPUTS = {"audio": Audio, "partials": Partials}
Value = ArrayLike | Audio | Partials


def memory_source(value: Any, sample_rate: float | None, wanted: type, recipe: str) -> Source:
    """Make a source of a value, if it is of the kind that the recipe wants."""
    if isinstance(value, Partials) == (wanted is Audio):
        taken = (
            "sound, not partials; use .to_audio()" if wanted is Audio else "partials, not samples"
        )
        raise RecipeError(f"recipe '{recipe}' takes {taken}")
    if isinstance(value, Partials):
        source: Source = own_partials_source(value)
    elif isinstance(value, Audio):
        source = array_source(value.samples, value.rate)
    elif sample_rate is None:
        raise RecipeError("an array needs sample_rate")
    else:
        source = array_source(value, sample_rate)
    if sample_rate not in (None, source.rate):
        raise RecipeError(
            f"sample_rate is {sample_rate}, but the {type(value).__name__} has {source.rate}"
        )
    return source
