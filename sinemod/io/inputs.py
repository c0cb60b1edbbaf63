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


def memory_source(value: Any, sample_rate: float | None, kind: type, recipe: str) -> Source:
    """Make a source of an array, `Audio` or `Partials`, if it suits the recipe of this name.

    `kind` is the recipe's input: `Audio` or `Partials`. An array needs a `sample_rate`, in Hz. The
    other values have their own, which a `sample_rate` must not contradict.
    """
    source: Source
    if isinstance(value, Partials):
        if kind is Audio:
            raise RecipeError(f"recipe '{recipe}' takes sound, not partials; use .to_audio()")
        source = own_partials_source(value)
    elif kind is not Audio:
        raise RecipeError(f"recipe '{recipe}' takes partials, not samples")
    elif isinstance(value, Audio):
        source = array_source(value.samples, value.rate)
    elif sample_rate is None:
        raise RecipeError("an array needs sample_rate")
    else:
        source = array_source(value, sample_rate)

    if sample_rate not in (None, source.rate):
        type_name = type(value).__name__
        raise RecipeError(f"sample_rate is {sample_rate}, but the {type_name} has {source.rate}")
    return source
