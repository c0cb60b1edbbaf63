"""Drafts the files of a finished run's outputs."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from sinemod.errors import OutputError, PluginError
from sinemod.host.plugins.formats import Writer
from sinemod.host.plugins.versions import version
from sinemod.host.running.runner import Runner
from sinemod.host.running.threads import in_order
from sinemod.io.formats import SAMPLE_BITS, AudioFormat, LossyFormat
from sinemod.io.metadata import Metadata
from sinemod.io.sink import excess, write_audio
from sinemod.io.source import Source
from sinemod.jobs.results.fading import Faded
from sinemod.jobs.results.outputs import Target
from sinemod.jobs.results.streaming import Streams
from sinemod.model.audio import Audio
from sinemod.model.findings import Finding, note

# How far below full scale to aim after each try in which a lossy file clipped. A coder's overshoot
# changes with the level, so one correction may not be enough.
_MARGINS_DB = (0.2, 0.5, 1.0, 2.0, 4.0)


def draft_targets(
    streams: Streams, targets: Sequence[Target], runner: Runner, progress: Callable[[float], None]
) -> list[str]:
    """Draft what was not streamed, finish what was, and return warnings.

    All audio gets the one gain at which none of it clips. `progress` is called with the share of
    the audio that has been written.
    """
    gain = _Drafting(streams, targets, runner, progress).write_without_clipping()
    warnings = _lost_metadata_warnings(targets, runner)
    if gain < 1:
        lowered_db = -20 * math.log10(gain)
        warnings.append(f"the audio was lowered by {lowered_db:.2g} dB so that it does not clip")
    return warnings


class _Drafting:
    """Writes the drafts of one run's targets, on the runner's threads."""

    def __init__(
        self,
        streams: Streams,
        targets: Sequence[Target],
        runner: Runner,
        progress: Callable[[float], None],
    ) -> None:
        self._streams = streams
        self._drafts = streams.drafts
        self._targets = targets
        self._runner = runner
        self._progress = progress
        self._ceilings: dict[Target, float] = {}
        """The largest sample that each file can hold, for the audio that was not streamed."""
        for target in targets:
            if not isinstance(target.how, Writer) and not streams.channels(target):
                self._ceilings[target] = target.how.ceiling
        self._shares_written = dict.fromkeys(self._ceilings, 0.0)

    def write_without_clipping(self) -> float:
        """Write all targets, again at a lower gain while a lossy file clips. Return the gain."""
        threads = self._runner.threads
        gain = min(in_order(self._largest_gain, list(self._ceilings), threads), default=1.0)
        for margin_db in _MARGINS_DB:
            lossy_peak = max(in_order(partial(self._write, gain=gain), self._targets, threads))
            if lossy_peak <= 1:
                return gain
            gain *= 10 ** (-margin_db / 20) / lossy_peak
        raise OutputError("the encoder clips at any level; try a higher --bitrate")

    def _largest_gain(self, target: Target) -> float:
        """Find the largest gain, up to 1, at which a target's audio fits its format."""
        largest_excess = 1.0
        for piece in self._pieces(target):
            piece_excess = excess(piece.samples, self._ceilings[target])
            if math.isnan(piece_excess):
                start_s = piece.start / piece.rate
                problem = f"made NaN or infinite samples after {start_s:.0f} s"
                raise PluginError(f"step '{target.step}' {problem}")
            largest_excess = max(largest_excess, piece_excess)
        return 1 / largest_excess

    def _write(self, target: Target, gain: float) -> float:
        """Write one target. Return its peak if it is lossy, and else 0."""
        how = target.how
        source = self._runner.source
        if isinstance(how, Writer):
            with self._drafts.blaming(target.path):
                draft = self._drafts.begin(target.path)
                how.write(self._runner.pieces(target.step), draft)
            return 0

        metadata = _updated_metadata(target, self._runner)
        if channels := self._streams.channels(target):
            self._streams.finish(target, metadata.for_channels(channels, source.channels))
            return 0

        pieces = self._pieces(target)
        metadata = metadata.for_channels(pieces[0].channels, source.channels)
        metadata = _without_outdated(metadata, pieces, gain, source)
        counted_pieces = self._with_progress(target, pieces)
        if isinstance(how, AudioFormat):
            length = pieces[-1].stop - pieces[0].start
            with self._drafts.blaming(target.path):
                draft = self._drafts.begin(target.path)
                write_audio(counted_pieces, length, draft, how, metadata, gain)
            return 0

        from sinemod.io.lossy import write_lossy  # PyAV is slow to import

        with self._drafts.blaming(target.path):
            draft = self._drafts.begin(target.path)
            return write_lossy(counted_pieces, draft, how, metadata.tags, gain)

    def _pieces(self, target: Target) -> Sequence[Audio]:
        """Return a target's sound as pieces: a faded track, or its step's whole output."""
        if target.cut:
            return Faded(self._runner, target.step, target.cut)
        return self._runner.pieces(target.step)

    def _with_progress(self, target: Target, pieces: Sequence[Audio]) -> Iterator[Audio]:
        """Yield a target's pieces, and report the mean progress of all targets after each."""
        shares = self._shares_written
        for count, piece in enumerate(pieces, 1):
            yield piece
            shares[target] = count / len(pieces)
            self._progress(sum(shares.values()) / len(shares))


def left_out(targets: Sequence[Target], runner: Runner) -> list[Finding]:
    """Say which of the input's metadata the copies for listening do not carry."""
    if not any(_is_for_listening(target, runner) for target in targets):
        return []
    metadata = runner.source.metadata.of_other_sound()
    names = ", ".join(sorted(metadata.names() - metadata.for_listening().names()))
    if not names:
        return []
    rule = "The copy for listening has only the tags that describe the music"
    return [note("tags", f"{rule}, and not these: {names}.")]


def _is_for_listening(target: Target, runner: Runner) -> bool:
    """Tell whether a target is a copy for listening: lossy, or audio that its recipe marks so."""
    if isinstance(target.how, AudioFormat):
        return runner.graph.outputs[target.output].listening
    return isinstance(target.how, LossyFormat)


def _inherited_metadata(target: Target, runner: Runner) -> Metadata:
    """Return the part of the input's metadata that a target's file is meant to have."""
    metadata = runner.source.metadata
    if _is_for_listening(target, runner):
        metadata = metadata.for_listening()
    if target.cut:
        metadata = metadata.for_a_track()
    return metadata


def _updated_metadata(target: Target, runner: Runner) -> Metadata:
    """Return the metadata for a target's file.

    The markers are where their sound now is. A lossless file gets one more line of coding history.
    """

    def moved_sample(input_sample: int) -> int:
        time_s = input_sample / runner.source.rate
        return round(float(runner.position(target.step, time_s)))

    metadata = _inherited_metadata(target, runner).moved(moved_sample)
    if isinstance(target.how, AudioFormat):
        metadata = metadata.with_history(_history_line(target.output, target.how, runner))
    if target.cut:
        metadata = metadata.cropped(target.cut.start, target.cut.stop)
    elif runner.stretch:
        start, stop = runner.extent(target.step)
        metadata = metadata.cropped(start, stop)
    return metadata.with_tags(target.tags)


def _history_line(output: str, audio_format: AudioFormat, runner: Runner) -> str:
    """Describe this run as a line of a broadcast WAV's coding history."""
    source = runner.source
    bits = SAMPLE_BITS[audio_format.subtype]
    mode = {1: "mono", 2: "stereo"}.get(source.channels, "multitrack")
    text = f"sinemod {version('sinemod')}; {runner.graph.name}; {output}"
    text = text.replace(",", " ")  # commas part the line's fields
    return f"A=PCM,F={source.rate},W={bits},M={mode},T={text}"


def _without_outdated(
    metadata: Metadata, pieces: Sequence[Audio], gain: float, source: Source
) -> Metadata:
    """Drop metadata such as a loudness, unless the file will hold the input's very samples."""
    general_metadata = metadata.of_other_sound()
    if general_metadata == metadata:  # nothing is at stake, so the sound need not be compared
        return metadata
    if gain < 1 or not _equals_input(pieces, source):
        return general_metadata
    return metadata


def _equals_input(pieces: Sequence[Audio], source: Source) -> bool:
    """Tell whether pieces of sound are the whole input, sample for sample."""
    if pieces[0].start != 0 or pieces[-1].stop != source.length:
        return False
    for piece in pieces:
        original = source.read(piece.start, piece.stop)
        if not np.array_equal(piece.samples, original.samples):
            return False
    return True


def _lost_metadata_warnings(targets: Sequence[Target], runner: Runner) -> list[str]:
    """Name the metadata that the audio files cannot hold, in one warning for each extension."""
    lost_by_extension: dict[str, list[str]] = {}
    for target in targets:
        if not isinstance(target.how, Writer):
            lost = lost_by_extension.setdefault(target.how.extension, [])
            names = _lost_metadata(target, target.how, runner)
            lost += [name for name in names if name not in lost]
    return [
        f"a .{extension} file cannot keep this metadata: {', '.join(names)}"
        for extension, names in lost_by_extension.items()
        if names
    ]


def _lost_metadata(
    target: Target, file_format: AudioFormat | LossyFormat, runner: Runner
) -> list[str]:
    """Name the metadata that a target is meant to have, and that its format cannot hold."""
    channels = runner.source.channels
    metadata = _inherited_metadata(target, runner).with_tags(target.tags)
    if isinstance(file_format, AudioFormat):
        # W64 has no place for tags, which `lost_in` reports only for an input of another family.
        if file_format.family == "W64" and metadata.family == "W64" and target.tags:
            return ["the tags"]
        return metadata.lost_in(file_format.family, channels)

    from sinemod.io.lossy import lost_tags  # PyAV is slow to import

    tags = metadata.of_other_sound().tags
    return metadata.lost_in(file_format.extension, channels) + lost_tags(file_format, tags)
