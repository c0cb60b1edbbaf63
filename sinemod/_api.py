"""The public API, which `sinemod` hands out lazily."""

from sinemod.errors import (
    InputError,
    OutputError,
    PluginError,
    RecipeError,
    SinemodError,
    SinemodWarning,
)
from sinemod.host.plugins.formats import Reader, Writer
from sinemod.host.plugins.hooks import hookimpl
from sinemod.host.plugins.stage import Stage
from sinemod.io.audio_file import AudioFile
from sinemod.io.source import read_audio
from sinemod.io.table import read_table
from sinemod.io.text import read_text
from sinemod.jobs.api import run
from sinemod.model.audio import Audio
from sinemod.model.faults import Fault, Faults, Search
from sinemod.model.frames import Frames
from sinemod.model.groups import Group, Groups
from sinemod.model.noise import NoiseProfile
from sinemod.model.notes import Notes
from sinemod.model.partials import Partials
from sinemod.model.peaks import FrameGrid, Peaks
from sinemod.model.pitch import Pitch
from sinemod.model.repairs import Edits, Repair
from sinemod.model.result import Result
from sinemod.model.spectrogram import Spectrogram
from sinemod.model.timeline import Span, TimeRange
from sinemod.model.tracks import Tracks
from sinemod.model.view import RunView
from sinemod.repairs.declaring import stage, survey

__all__ = [
    "Audio",
    "AudioFile",
    "Edits",
    "Fault",
    "Faults",
    "FrameGrid",
    "Frames",
    "Group",
    "Groups",
    "InputError",
    "NoiseProfile",
    "Notes",
    "OutputError",
    "Partials",
    "Peaks",
    "Pitch",
    "PluginError",
    "Reader",
    "RecipeError",
    "Repair",
    "Result",
    "RunView",
    "Search",
    "SinemodError",
    "SinemodWarning",
    "Span",
    "Spectrogram",
    "Stage",
    "TimeRange",
    "Tracks",
    "Writer",
    "hookimpl",
    "read_audio",
    "read_table",
    "read_text",
    "run",
    "stage",
    "survey",
]
