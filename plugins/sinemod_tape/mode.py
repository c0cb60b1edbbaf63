"""Whether a repair decides for itself."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator


def _switch(value: Any) -> Any:
    return "off" if value is False else "force" if value is True or value == "on" else value


Mode = Annotated[Literal["auto", "off", "force"], BeforeValidator(_switch)]

SUSPECTED = 0.25
"""The confidence in a fault that has failed a test which says only yes or no."""
