"""Updates the steps of stored recipes and records that name a port which is gone.

Added steps have `--` in their names, as inner steps have in a record, so they take no user's name.
"""

from typing import Any

Step = dict[str, Any]
Steps = dict[str, Step]


def migrated(name: str, steps: Steps) -> Steps | None:
    """Return the steps that do today what the step of this name did, if it is a music stage's."""
    step = dict(steps[name])
    match step["stage"]:
        case "melody" if "peaks" in step:
            tracked = {"stage": "track", "peaks": step.pop("peaks")}
            return {f"{name}--partials": tracked, name: step | {"partials": f"{name}--partials"}}
        case "group" if "audio" in step:
            claim = {"stage": "claim", "bias_db": step.get("bias_db", 0)}
            return _by_partials(name, step, "lead", claim)
        case "separate" if "audio" in step:
            claim = {"stage": "claim_notes", "notes": step.get("notes")}
            return _by_partials(name, step, "note-analysis", claim)
    return None


def _by_partials(name: str, step: Step, analysis: str, claim: Step) -> Steps:
    """Replace a step that shared out audio by steps that group its partials and claim the rest.

    The partials come from the recipe `analysis`.
    """
    audio = step.pop("audio")
    groups = f"{name}--groups"
    residual = f"{name}--residual"
    return {
        f"{name}--analysis": {"recipe": analysis, "audio": audio},
        groups: step | {"partials": f"{name}--analysis.partials"},
        f"{name}--sines": {"stage": "synthesize", "groups": groups},
        residual: {"stage": "residual", "audio": audio, "model": f"{name}--sines"},
        name: claim | {"audio": audio, "groups": groups, "residual": residual},
    }
