"""The names of files: as text for people, and as a list states the recording that it is for."""

import re
from typing import NamedTuple, Self

from sinemod.io.tags import decoded

_DIGITS = 12  # of a checksum, which are enough to tell recordings apart


def readable(name: str) -> str:
    """Return a file's name as text. One from an old disk may be in a code page, which Python holds as surrogates."""
    name = re.sub("[\ud800-\udc7f\udd00-\udfff]", "\ufffd", name)
    return (
        decoded(name.encode("utf-8", "surrogateescape"))
        if re.search("[\udc80-\udcff]", name)
        else name
    )


class Recording(NamedTuple):
    """A recording, as a list names it. Any part may be unknown, and is then empty."""

    name: str = ""
    sha256: str = ""
    """Of its file, or the first digits of that."""
    sound: str = ""
    """Likewise of its samples, by which it is known after it has been tagged or saved again."""

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read what `str` writes, or a name alone."""
        match = re.search(r" ?\(sha256 ([0-9a-f]+)(?: sound ([0-9a-f]+))?\)$", text)
        return cls(text[: match.start()], match[1], match[2] or "") if match else cls(text)

    def __str__(self) -> str:
        sound = f" sound {self.sound[:_DIGITS]}" if self.sound else ""
        return readable(self.name) + (
            f" (sha256 {self.sha256[:_DIGITS]}{sound})" if self.sha256 else ""
        )
