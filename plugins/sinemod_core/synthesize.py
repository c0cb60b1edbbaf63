"""Additive resynthesis."""

from sinemod import Audio, Groups, Partials, RecipeError, stage


def _check(partials: bool, groups: bool) -> None:
    """Refuse a step that wires both of the ports, or neither."""
    if partials == groups:
        raise RecipeError(
            "synthesize needs either 'partials', a step that gives Partials, or 'groups'"
        )


@stage(context_s=0.1, check=_check)
def synthesize(partials: Partials | None = None, groups: Groups | None = None) -> Audio:
    """Turn partials into sound, with their measured phases.

    The sound can therefore be subtracted from the recording. Given `groups`, the stage adds up the
    partials of all of them, and whatever they have claimed of the residual.
    """
    if partials is not None:
        return partials.to_audio()
    assert groups is not None
    sounds = [group.audio for group in groups]
    total = sounds[0].samples
    for sound in sounds[1:]:
        total = total + sound.samples
    return sounds[0].with_samples(total)
