"""The option that says whether a repair decides for itself, is off, or is forced."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator


def _from_switch(value: Any) -> Any:
    """Take the positions of a switch as modes: False is `off`, and True or `on` is `force`."""
    if value is False:
        return "off"
    if value is True or value == "on":
        return "force"
    return value


Mode = Annotated[Literal["auto", "off", "force"], BeforeValidator(_from_switch)]

SUSPECTED = 0.25
"""The confidence in a fault that has failed a test which says only yes or no."""
