"""Updates the steps of stored recipes and records that name a stage or a port which is gone.

Added steps have `--` in their names, as inner steps have in a record, so they take no user's name.
"""

from typing import Any

Step = dict[str, Any]
Steps = dict[str, Step]


def migrated(name: str, steps: Steps) -> Steps | None:
    """Return the steps that do today what the step of this name did, if it is a tape repair's."""
    step = steps[name]
    match step["stage"]:
        case "dehiss":
            return _protected_and_suppressed(name, step)
        case "find_lifts":
            return _lifts_as_dropouts(name, steps)
        case "mend_lifts":
            new = _without(step, "lifts") | {"stage": "fill_dropouts"}
            return {name: new | {"dropouts": step.get("lifts")}}
        case "fill_dropouts":
            return {name: _without(step, "lifts")}
    return None


def _protected_and_suppressed(name: str, step: Step) -> Steps:
    """Split `dehiss` into the two stages that it stood for."""
    helper = f"{name}--protected"
    protected = {
        "stage": "protect_programme",
        "audio": step.get("audio"),
        "noise": step.get("noise"),
    }
    return {helper: protected, name: step | {"stage": "suppress_noise", "protected": helper}}


def _lifts_as_dropouts(name: str, steps: Steps) -> Steps:
    """Let `find_dropouts` seek the lifts that a step of `find_lifts` sought.

    Where gaps and lifts went into one `fill_dropouts`, one step must now find both, or a gap inside
    a lift would be mended twice. The step of this name then stays, and finds nothing.
    """
    step = steps[name]
    seeking = {"lifts": step.get("mode", "auto")}
    if "depth_db" in step:
        seeking["lift_depth_db"] = step["depth_db"]
    idle = _without(step, "depth_db") | {"stage": "find_dropouts", "mode": "off"}
    for other in steps.values():
        finder = str(other.get("dropouts"))
        if other.get("lifts") == name and steps.get(finder, {}).get("stage") == "find_dropouts":
            return {finder: steps[finder] | seeking, name: idle}
    return {name: idle | seeking}


def _without(step: Step, key: str) -> Step:
    return {name: value for name, value in step.items() if name != key}
