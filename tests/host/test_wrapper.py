"""The host runs a graph by itself, and code above it takes part only by wrapping steps."""

import numpy as np
import pytest

import sinemod
from signals import RATE
from sinemod import Audio, Edits
from sinemod.host.plugins.registry import Registry
from sinemod.host.recipes.compiler import compile_recipe, read_recipe
from sinemod.host.running.runner import Runner
from sinemod.host.running.state import RunState
from sinemod.host.running.wrapper import StepWrapper
from sinemod.io.source import array_source


@sinemod.stage
def halve(audio: Audio, edits: Edits) -> Audio:
    assert edits == Edits()
    return audio.with_samples(audio.samples / 2)


class Inverting(StepWrapper):
    def wrap(self, step, apply):
        def inverted(inputs, span, seen_s):
            result = apply(inputs, span, seen_s)
            return result.with_samples(-result.samples)

        return inverted


@pytest.mark.parametrize(("wrapper", "level"), [(StepWrapper(), 0.5), (Inverting(), -0.5)])
def test_a_wrapper_stands_around_each_call(wrapper, level):
    registry = Registry([halve], warn=pytest.fail)
    steps = {"half": {"stage": "halve", "audio": "input"}}
    recipe = read_recipe({"version": 1, "steps": steps, "outputs": {"out": "half"}}, registry)
    graph = compile_recipe(recipe, {}, registry).graph
    state = RunState(graph, array_source(np.ones(3 * RATE), RATE), None, wrapper)
    with Runner(state, None, threads=2, segment_s=1) as runner:
        runner.run(lambda fraction: None, None)
        assert runner.joined("half").samples.tolist() == [[level]] * (3 * RATE)
