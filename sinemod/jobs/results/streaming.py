"""Writes a run's sound as its last pass makes it, which spares storing it first.

That works only while nothing clips, because all of the audio must otherwise be lowered by a gain
that is not yet known.
"""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack

from sinemod.io.formats import AudioFormat, LossyFormat
from sinemod.io.metadata import Metadata
from sinemod.io.sink import Sink, excess
from sinemod.io.source import Source
from sinemod.jobs.results.drafts import Drafts
from sinemod.jobs.results.outputs import Target
from sinemod.model.audio import Audio


class Streams(ExitStack):
    """The `Outlet` for a run's lossless audio files. Leaving the context closes the files."""

    def __init__(self, drafts: Drafts, targets: Sequence[Target], source: Source) -> None:
        super().__init__()
        self.drafts = drafts
        self._source = source
        self._formats = {
            target: target.how for target in targets if isinstance(target.how, AudioFormat)
        }
        self._sinks: dict[Target, Sink] = {}
        self.steps: set[str] = set()
        """The steps whose sound is written as it is made."""
        if not _needs_whole_sound(targets, source.metadata):
            self.steps = {target.step for target in self._formats}

    def take(self, pieces: Mapping[str, Audio], length: int) -> bool:
        """Write the next piece of each step, or drop all that was written if a piece would clip.

        `length` is that of the whole sound, in samples. Returns whether the pieces were written.
        """
        if not self._all_fit(pieces):
            self.close()
            self._sinks.clear()
            return False
        for target in self._formats:
            piece = pieces[target.step]
            with self.drafts.blaming(target.path):
                if target not in self._sinks:
                    self._sinks[target] = self._open_sink(target, piece, length)
                self._sinks[target].write(piece.samples)
        return True

    def channels(self, target: Target) -> int:
        """Return the number of channels of a target that was streamed, or else 0."""
        return self._sinks[target].channels if target in self._sinks else 0

    def finish(self, target: Target, metadata: Metadata) -> None:
        """Complete the draft of a target that was streamed, with its metadata."""
        with self.drafts.blaming(target.path):
            self._sinks[target].finish(metadata)

    def _all_fit(self, pieces: Mapping[str, Audio]) -> bool:
        """Tell whether every piece is finite, and within the range of its files' formats."""
        return all(
            excess(pieces[target.step].samples, audio_format.ceiling) == 1
            for target, audio_format in self._formats.items()
        )

    def _open_sink(self, target: Target, piece: Audio, length: int) -> Sink:
        """Begin a target's draft, for `length` samples at the rate and channels of `piece`."""
        layout = self._source.metadata.for_channels(piece.channels, self._source.channels)
        draft = self.drafts.begin(target.path)
        sink = Sink(draft, self._formats[target], piece.rate, piece.channels, length, layout)
        return self.enter_context(sink)


def _needs_whole_sound(targets: Sequence[Target], metadata: Metadata) -> bool:
    """Tell whether no file can be written until all of the sound is known.

    A lossy file's peak decides the gain of all files. And metadata such as a loudness is carried
    over only if no sample has changed.
    """
    has_lossy_file = any(isinstance(target.how, LossyFormat) for target in targets)
    return has_lossy_file or metadata.of_other_sound() != metadata
