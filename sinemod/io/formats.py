"""Audio containers and sample formats, and which to write for a given input."""

from dataclasses import dataclass

CONTAINERS = {"wav": "WAV", "flac": "FLAC", "aiff": "AIFF", "aif": "AIFF", "aifc": "AIFF", "caf": "CAF", "w64": "W64"}
"""What can be written: libsndfile's name for each extension."""
INTEGER_BITS = {"PCM_U8": 8, "PCM_S8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
SAMPLE_BITS = INTEGER_BITS | {"FLOAT": 32, "DOUBLE": 64}
_WAV_KINDS = ("WAV", "WAVEX", "RF64")


@dataclass(frozen=True)
class AudioFormat:
    """A lossless way to store audio, in libsndfile's names."""

    container: str = "WAV"
    subtype: str = "FLOAT"
    extension: str = "wav"

    @classmethod
    def like(cls, container: str, subtype: str, extension: str = "") -> "AudioFormat":
        """The format that keeps all of an input. Its extension stays if it suits the content."""
        family = "WAV" if container in _WAV_KINDS else container
        suitable = [name for name, kind in CONTAINERS.items() if kind == family]
        if not suitable:
            return cls(subtype=subtype)
        return cls(container, subtype, extension if extension in suitable else suitable[0])

    def in_container(self, extension: str) -> "AudioFormat":
        """The nearest format that a file with this extension can hold."""
        container = CONTAINERS[extension]
        if container == "WAV" and self.container in _WAV_KINDS:
            container = self.container
        subtype = self.subtype
        if SAMPLE_BITS[subtype] == 8 and container != self.container:
            subtype = "PCM_U8" if container in ("WAV", "W64") else "PCM_S8"
        if container == "FLAC" and SAMPLE_BITS[subtype] > 24:
            subtype = "PCM_24"
        return AudioFormat(container, subtype, extension)

    @property
    def dtype(self) -> str:
        """The float type that holds every sample exactly."""
        return "float64" if self.subtype in ("PCM_32", "DOUBLE") else "float32"

    @property
    def ceiling(self) -> float:
        """The largest sample that can be stored; the smallest is -1."""
        return 1 - 2.0 ** (1 - INTEGER_BITS[self.subtype]) if self.subtype in INTEGER_BITS else float("inf")
