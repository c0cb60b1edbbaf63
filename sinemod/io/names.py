"""The names of files: as text for people, and as a list states the recording that it is for."""

import re
from typing import NamedTuple, Self

from sinemod.io.tags import decoded

_CHECKSUM_DIGITS = 12  # enough to tell recordings apart
_CHECKSUMS = re.compile(r" ?\(sha256 (?P<file>[0-9a-f]+)(?: sound (?P<sound>[0-9a-f]+))?\)$")
# In a file's name, Python holds each byte that is not UTF-8 as a surrogate from this range.
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_OTHER_SURROGATE = re.compile("[\ud800-\udc7f\udd00-\udfff]")


def readable(name: str) -> str:
    """Return a file's name as valid text. A name from an old disk may be in a code page."""
    name = _OTHER_SURROGATE.sub("\N{REPLACEMENT CHARACTER}", name)
    if _ESCAPED_BYTE.search(name):
        return decoded(name.encode("utf-8", "surrogateescape"))
    return name


class Recording(NamedTuple):
    """A recording, as a list names it. Any part may be unknown, and is then empty."""

    name: str = ""
    sha256: str = ""
    """The checksum of the file, or the first digits of that."""
    sound: str = ""
    """The checksum of the samples, or its first digits. Tagging or saving again keeps it."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read what `str` writes, or a name alone."""
        if checksums := _CHECKSUMS.search(text):
            return cls(text[: checksums.start()], checksums["file"], checksums["sound"] or "")
        return cls(text)

    def __str__(self) -> str:
        if not self.sha256:
            return readable(self.name)
        checksums = f"sha256 {self.sha256[:_CHECKSUM_DIGITS]}"
        if self.sound:
            checksums += f" sound {self.sound[:_CHECKSUM_DIGITS]}"
        return f"{readable(self.name)} ({checksums})"
