"""Additive resynthesis."""

from sinemod import Audio, Groups, Partials, RecipeError, stage


def _check(partials: bool, groups: bool) -> None:
    if partials == groups:
        raise RecipeError(
            "synthesize needs either 'partials', a step that gives Partials, or 'groups'"
        )


@stage(context_s=0.1, check=_check)
def synthesize(partials: Partials | None = None, groups: Groups | None = None) -> Audio:
    """Turn partials into sound with their measured phases, so that it can be subtracted from the recording.

    Given `groups`, it adds up the partials of all of them, and whatever they have claimed of the
    residual.
    """
    if partials is not None:
        return partials.to_audio()
    assert groups is not None
    first, *others = (group.audio for group in groups)
    return first.with_samples(sum((other.samples for other in others), first.samples))
