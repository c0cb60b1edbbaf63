"""The steps of the built-in recipes that come before the networks, called directly.

Their options are read from the recipes, so a network is trained on what it will be given.
"""

from functools import cache
from typing import Any

from sinemod import Audio, Partials, Peaks
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.graph import INPUT, Graph
from sinemod.jobs.setup import Setup


def for_melody(audio: Audio) -> Partials:
    """Return the partials of the foreground, in which the voice's pitch is sought."""
    return _result("melody", "partials", audio)


def mix_for_melody(audio: Audio) -> Peaks:
    """Return the peaks of the mix, as `melody` finds them when it is run by itself."""
    return _result("melody", "mix_peaks", audio)


def mix_for_lead(audio: Audio) -> Peaks:
    """Return the peaks of the mix, as the recipes that group the voice's partials find them."""
    return _result("lead", "peaks", audio)


def for_notes(audio: Audio) -> Partials:
    """Return the partials in which notes are sought."""
    return _result("note-analysis", "partials", audio)


def _result(recipe: str, name: str, audio: Audio) -> Any:
    """Run a recipe's step on all of the audio at once, after the steps that feed it."""
    if name == INPUT:
        return audio
    step = _graph(recipe).steps[name]
    inputs = {port: _result(recipe, source, audio) for port, source in step.inputs.items()}
    return step.stage.declaration(**inputs, **step.options)


@cache
def _graph(recipe: str) -> Graph:
    return Setup.of(recipe, {}, Registry(warn=print)).graph
