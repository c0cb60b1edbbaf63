"""Finds the steps that may change a protected stretch, because they are no declared repairs."""

from sinemod.host.recipes.graph import INPUT, Graph, Step
from sinemod.model.audio import Audio
from sinemod.repairs.declaring import is_mender


def unprotected_warnings(graph: Graph) -> list[str]:
    """Warn of each step that shapes an output's sound, and that protection does not hold off.

    A stage that takes the `Edits` is trusted to heed them. A step that only combines sounds into a
    later output, as into what was removed, is not to blame for what they hold.
    """
    outputs = [output.step for output in graph.outputs.values()]
    main_steps = _steps_shaping(outputs[:1], graph)
    warnings = []
    for step in _steps_shaping(outputs, graph):
        combines = len(_sound_sources(step, graph)) > 1 and step not in main_steps
        if not (is_mender(step.stage) or step.stage.takes_supplied or combines):
            reason = f"its stage '{step.stage.name}' is not declared as a repair"
            warnings.append(f"protect does not hold off step '{step.name}': {reason}")
    return warnings


def _steps_shaping(names: list[str], graph: Graph) -> list[Step]:
    """List the steps whose sound in a protected stretch reaches one of these steps, in order."""
    reached = {name for name in names if issubclass(graph.type_of(name), Audio)}
    for step in reversed(graph.steps.values()):
        if step.name in reached:
            sources = _sound_sources(step, graph)
            # A repair's first sound is put back, so its other inputs do not matter there.
            reached.update(sources[:1] if is_mender(step.stage) else sources)
    return [step for name, step in graph.steps.items() if name in reached - {INPUT}]


def _sound_sources(step: Step, graph: Graph) -> list[str]:
    return [name for name in step.inputs.values() if issubclass(graph.type_of(name), Audio)]
