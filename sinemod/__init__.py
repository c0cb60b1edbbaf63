"""Model a recording as sinusoidal partials plus a residual.

The names here and in `sinemod.dsp` are the public API. They load on first use, so that the command
line starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sinemod._api import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return import_module("importlib.metadata").version("sinemod")
        if name in ("dsp", "stages"):
            return import_module(f"sinemod.{name}")
        # `from sinemod import host` asks here before it looks for a submodule.
        if name not in ("cli", "errors", "host", "io", "jobs", "model", "repairs", "web"):
            api = import_module("sinemod._api")
            if name in (*api.__all__, "__all__"):
                return getattr(api, name)
        raise AttributeError(f"module 'sinemod' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "dsp", "stages"]
