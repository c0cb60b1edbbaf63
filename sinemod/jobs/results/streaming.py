"""Writes a run's sound as its last pass makes it, which spares storing it first.

That holds only while nothing clips, because all of the audio must otherwise be lowered by a gain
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
    """This is the `Outlet` for the audio among some targets. Leaving it as a context closes the files."""

    def __init__(self, drafts: Drafts, targets: Sequence[Target], source: Source) -> None:
        super().__init__()
        self.drafts = drafts
        self._source = source
        self._kinds = {
            target: target.how for target in targets if isinstance(target.how, AudioFormat)
        }
        self._sinks: dict[Target, Sink] = {}
        # Whether such metadata as a loudness still holds depends on all of the sound, as a lossy
        # file's peak does.
        lossy = any(isinstance(target.how, LossyFormat) for target in targets)
        must_wait = lossy or source.metadata.of_other_sound() != source.metadata
        self.steps = set() if must_wait else {target.step for target in self._kinds}

    def take(self, pieces: Mapping[str, Audio], length: int) -> bool:
        """Write the next piece of each step. If one does not fit, nothing that was written is kept."""
        if not all(
            excess(pieces[target.step].samples, kind.ceiling) == 1
            for target, kind in self._kinds.items()
        ):
            self.close()
            self._sinks.clear()
            return False
        for target, kind in self._kinds.items():
            piece = pieces[target.step]
            with self.drafts.blaming(target.path):
                if target not in self._sinks:
                    layout = self._source.metadata.for_channels(
                        piece.channels, self._source.channels
                    )
                    sink = Sink(
                        self.drafts.begin(target.path),
                        kind,
                        piece.rate,
                        piece.channels,
                        length,
                        layout,
                    )
                    self._sinks[target] = self.enter_context(sink)
                self._sinks[target].write(piece.samples)
        return True

    def channels(self, target: Target) -> int:
        """Return the number of channels of a target that was written, or else 0."""
        return self._sinks[target].channels if target in self._sinks else 0

    def finish(self, target: Target, metadata: Metadata) -> None:
        with self.drafts.blaming(target.path):
            self._sinks[target].finish(metadata)
