"""The one way in which code above the host takes part in a run."""

from collections.abc import Callable
from typing import Any

from sinemod.host.recipes.graph import Step
from sinemod.host.spans import Range
from sinemod.model.timeline import Span, Supplied

Apply = Callable[[dict[str, Any], Span, Range], Any]
"""Runs a step on one segment, from any thread.

It takes the inputs by port, the span that the call answers for, and the longer stretch that the
inputs cover, in seconds.
"""


class StepWrapper:
    """Stands around the steps of one run. This base class changes nothing."""

    @property
    def needs_surveys_first(self) -> bool:
        """Whether all surveys must have ended before any result is made.

        The steps that feed surveys then run twice: before `after_surveys`, and after it.
        """
        return False

    def after_surveys(self) -> None:
        """Hear that the surveys have ended, in a run that makes its results after them."""

    def supplied(self, step: Step) -> Supplied | None:
        """Return the value for a step's parameter of a `Supplied` type, on the step's timeline."""
        return None

    def wrap(self, step: Step, apply: Apply) -> Apply:
        """Return what a pass is to call in place of `apply`. Surveys are not wrapped."""
        return apply
