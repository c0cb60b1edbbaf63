"""Audio containers and sample formats, and which to write for a given input."""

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
"""What can be written without loss: libsndfile's name for each extension."""
INTEGER_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
SAMPLE_BITS = INTEGER_BITS | {"FLOAT": 32, "DOUBLE": 64}
DEPTHS = {
    "8": "PCM_S8",
    "16": "PCM_16",
    "24": "PCM_24",
    "32": "PCM_32",
    "float": "FLOAT",
    "double": "DOUBLE",
}
LOSSY = {"mp3": (128, 192), "m4a": (128, 192), "opus": (80, 128), "ogg": (96, 160)}
"""The usual kbit/s of each extension, for one channel and for two."""
_MP3_KBPS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_KBPS = {"m4a": range(16, 321), "opus": range(12, 257), "ogg": range(48, 501)}


@dataclass(frozen=True)
class AudioFormat:
    """A lossless way to store audio, in libsndfile's names."""

    container: str = "WAV"
    subtype: str = "FLOAT"
    extension: str = "wav"
    dithered: bool = False

    @classmethod
    def like(cls, container: str, extension: str, subtype: str) -> "AudioFormat":
        """Return the format that keeps all of an input. Its extension stays if it suits the content."""
        suitable = [name for name, kind in CONTAINERS.items() if kind == cls(container).family]
        if not suitable:
            depth = next(depth for depth in DEPTHS if DEPTHS[depth] == subtype.replace("U8", "S8"))
            return cls().converted("wav", depth)
        return cls(container, subtype, extension if extension in suitable else suitable[0])

    def converted(self, extension: str, depth: str | None = None) -> "AudioFormat":
        """Return the nearest format that a file with this extension can hold, or that with a depth from `DEPTHS`."""
        container = (
            self.container if CONTAINERS[extension] == self.family else CONTAINERS[extension]
        )
        subtype = DEPTHS[depth] if depth else self.subtype
        if SAMPLE_BITS[subtype] == 8 and (container, subtype) != (self.container, self.subtype):
            subtype = "PCM_U8" if CONTAINERS[extension] in ("WAV", "W64") else "PCM_S8"
        if container == "FLAC" and SAMPLE_BITS[subtype] > 24:
            if depth:
                raise RecipeError(f"FLAC holds 8, 16 or 24 bits, not {depth}")
            subtype = "PCM_24"
        return AudioFormat(
            container, subtype, extension, dithered=SAMPLE_BITS[subtype] < SAMPLE_BITS[self.subtype]
        )

    @property
    def family(self) -> str:
        return "WAV" if self.container in ("WAV", "WAVEX", "RF64") else self.container

    @property
    def dtype(self) -> str:
        """The float type that holds every sample exactly."""
        return "float64" if self.subtype in ("PCM_32", "DOUBLE") else "float32"

    @property
    def ceiling(self) -> float:
        """The largest sample that can be stored; the smallest is -1."""
        return (
            1 - 2.0 ** (1 - INTEGER_BITS[self.subtype])
            if self.subtype in INTEGER_BITS
            else float("inf")
        )


@dataclass(frozen=True)
class LossyFormat:
    extension: str
    kbps: int | None = None
    ceiling = 1.0

    def __post_init__(self) -> None:
        allowed = _KBPS.get(self.extension, _MP3_KBPS)
        if self.kbps is not None and self.kbps not in allowed:
            which = (
                f"{allowed[0]} to {allowed[-1]}"
                if isinstance(allowed, range)
                else ", ".join(map(str, allowed))
            )
            raise RecipeError(
                f"the bit rate of {self.extension} is {which} kbit/s, not {self.kbps}"
            )

    def kbps_for(self, channels: int) -> int:
        return self.kbps or LOSSY[self.extension][channels - 1]

    def check_channels(self, channels: int) -> None:
        if channels > 2:
            limit = f"sinemod writes .{self.extension} with 1 or 2 channels"
            raise OutputError(f"{limit}, not {channels}; write FLAC instead")
