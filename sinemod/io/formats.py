"""Audio containers and sample formats, and which to write for a given input.

Containers and subtypes, which are the formats of samples, have libsndfile's names.
"""

import math
from dataclasses import dataclass

from sinemod.errors import OutputError, RecipeError

CONTAINERS = {
    "wav": "WAV",
    "flac": "FLAC",
    "aiff": "AIFF",
    "aif": "AIFF",
    "aifc": "AIFF",
    "caf": "CAF",
    "w64": "W64",
}
"""The container of each extension that can be written without loss."""
INTEGER_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
SAMPLE_BITS = INTEGER_BITS | {"FLOAT": 32, "DOUBLE": 64}
"""The bits of a sample in each uncompressed subtype."""
DEPTHS = {
    "8": "PCM_S8",
    "16": "PCM_16",
    "24": "PCM_24",
    "32": "PCM_32",
    "float": "FLOAT",
    "double": "DOUBLE",
}
"""The subtype of each bit depth that a user can ask for."""
LOSSY = {"mp3": (128, 192), "m4a": (128, 192), "opus": (80, 128), "ogg": (96, 160)}
"""The usual kbit/s of each lossy extension, for one channel and for two."""

_DEPTH_OF_SUBTYPE = {subtype: depth for depth, subtype in DEPTHS.items()} | {"PCM_U8": "8"}
_MP3_KBPS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_KBPS_RANGES = {"m4a": range(16, 321), "opus": range(12, 257), "ogg": range(48, 501)}


@dataclass(frozen=True)
class AudioFormat:
    """A lossless way to store audio."""

    container: str = "WAV"
    subtype: str = "FLOAT"
    extension: str = "wav"
    dithered: bool = False

    @classmethod
    def like(cls, container: str, extension: str, subtype: str) -> "AudioFormat":
        """Return the format that keeps all of an input: its own, or WAV if that cannot be written.

        The input's extension stays if it suits the container.
        """
        family = cls(container).family
        extensions = [name for name in CONTAINERS if CONTAINERS[name] == family]
        if not extensions:
            return cls().converted("wav", _DEPTH_OF_SUBTYPE[subtype])
        return cls(container, subtype, extension if extension in extensions else extensions[0])

    def converted(self, extension: str, depth: str | None = None) -> "AudioFormat":
        """Return the nearest format that a file with this extension can hold.

        A `depth`, which is one of `DEPTHS`, chooses the subtype. A loss of bits is dithered.
        """
        family = CONTAINERS[extension]
        container = self.container if family == self.family else family
        subtype = DEPTHS[depth] if depth else self.subtype
        is_unchanged = container == self.container and subtype == self.subtype
        if SAMPLE_BITS[subtype] == 8 and not is_unchanged:
            subtype = "PCM_U8" if family in ("WAV", "W64") else "PCM_S8"
        if container == "FLAC" and SAMPLE_BITS[subtype] > 24:
            if depth:
                raise RecipeError(f"FLAC holds 8, 16 or 24 bits, not {depth}")
            subtype = "PCM_24"
        loses_bits = SAMPLE_BITS[subtype] < SAMPLE_BITS[self.subtype]
        return AudioFormat(container, subtype, extension, dithered=loses_bits)

    @property
    def family(self) -> str:
        """The container, with all variants of WAV as one."""
        return "WAV" if self.container in ("WAV", "WAVEX", "RF64") else self.container

    @property
    def dtype(self) -> str:
        """The float type that holds every sample exactly."""
        return "float64" if self.subtype in ("PCM_32", "DOUBLE") else "float32"

    @property
    def ceiling(self) -> float:
        """The largest sample that can be stored. Integers go down to -1; floats have no limit."""
        if self.subtype not in INTEGER_BITS:
            return math.inf
        return 1 - 2.0 ** (1 - INTEGER_BITS[self.subtype])


@dataclass(frozen=True)
class LossyFormat:
    """A lossy way to store audio: an extension from `LOSSY`, and perhaps a bit rate in kbit/s."""

    extension: str
    kbps: int | None = None
    ceiling = 1.0

    def __post_init__(self) -> None:
        allowed = _KBPS_RANGES.get(self.extension, _MP3_KBPS)
        if self.kbps is None or self.kbps in allowed:
            return
        if isinstance(allowed, range):
            choices = f"{allowed[0]} to {allowed[-1]}"
        else:
            choices = ", ".join(map(str, allowed))
        raise RecipeError(f"the bit rate of {self.extension} is {choices} kbit/s, not {self.kbps}")

    def kbps_for(self, channels: int) -> int:
        """Return the bit rate that was chosen, or else the usual one for 1 or 2 channels."""
        return self.kbps or LOSSY[self.extension][channels - 1]

    def check_channels(self, channels: int) -> None:
        """Refuse more than two channels."""
        if channels > 2:
            limit = f"sinemod writes .{self.extension} with 1 or 2 channels"
            raise OutputError(f"{limit}, not {channels}; write FLAC instead")
