"""Every installed stage as a function.

    sinemod.stages.stft(samples, sample_rate=44100, window_ms=50)

Ports are positional or named, and options are named. An array for a port that takes `Audio` needs
`sample_rate`. All of the sound is held in memory, so give a long recording to `sinemod.run`.
"""

from collections.abc import Callable
from typing import Any

from sinemod.errors import unknown
from sinemod.jobs import calling as _calling


def __getattr__(name: str) -> Callable[..., Any]:
    stages = _calling.installed_stages()
    if name not in stages:
        raise AttributeError(unknown("stage", name, stages))
    return _calling.as_function(stages[name])


def __dir__() -> list[str]:
    return sorted(_calling.installed_stages())
