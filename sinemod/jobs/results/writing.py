"""Drafts the files of a finished run's outputs."""

import math
from collections.abc import Callable, Iterator, Sequence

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
from sinemod.jobs.results.outputs import Target
from sinemod.jobs.results.streaming import Streams
from sinemod.jobs.results.tracks import Faded
from sinemod.model.audio import Audio
from sinemod.model.findings import Finding, note


def draft_targets(
    streams: Streams, targets: Sequence[Target], runner: Runner, progress: Callable[[float], None]
) -> list[str]:
    """Write what was not streamed, and return warnings. All audio gets the one gain at which none of it clips."""
    drafts = streams.drafts
    source = runner.source
    sounds = [(target, target.how) for target in targets if not isinstance(target.how, Writer)]

    def pieces_of(target: Target) -> Sequence[Audio]:
        return Faded(runner, target.step, target.cut) if target.cut else runner.pieces(target.step)

    def watched(target: Target, pieces: Sequence[Audio]) -> Iterator[Audio]:
        for count, piece in enumerate(pieces, 1):
            yield piece
            shares[target] = count / len(pieces)
            progress(sum(shares.values()) / len(shares))

    def write(target: Target) -> float:
        """Write a target, and return its peak if it is lossy."""
        how = target.how
        if isinstance(how, Writer):
            drafts.write(target.path, lambda draft: how.write(runner.pieces(target.step), draft))
            return 0
        metadata = _metadata(runner, target, how)
        if channels := streams.channels(target):
            streams.finish(target, metadata.for_channels(channels, source.channels))
            return 0
        pieces = pieces_of(target)
        metadata = metadata.for_channels(pieces[0].channels, source.channels)
        if (current := metadata.of_other_sound()) != metadata and (
            gain < 1 or not _is_the_input(pieces, source)
        ):
            metadata = current
        if isinstance(how, AudioFormat):
            length = pieces[-1].stop - pieces[0].start
            drafts.write(
                target.path,
                lambda to: write_audio(watched(target, pieces), length, to, how, metadata, gain),
            )
            return 0
        from sinemod.io.lossy import write_lossy  # PyAV is slow to import

        return drafts.write(
            target.path,
            lambda to: write_lossy(watched(target, pieces), to, how, metadata.tags, gain),
        )

    stored = [(target, kind) for target, kind in sounds if not streams.channels(target)]
    shares = {target: 0.0 for target, _ in stored}
    gain = min(
        in_order(lambda sound: _headroom(pieces_of(sound[0]), *sound), stored, runner.threads),
        default=1.0,
    )
    # Several tries, since a coder's overshoot changes with the level.
    for spare_db in (0.2, 0.5, 1.0, 2.0, 4.0):
        if (peak := max(in_order(write, targets, runner.threads))) <= 1:
            break
        gain *= 10 ** (-spare_db / 20) / peak
    else:
        raise OutputError("the encoder clips at any level; try a higher --bitrate")
    lost = {kind.extension: _lost(runner, target, kind) for target, kind in sounds}
    warnings = [
        f"a .{ext} file cannot keep this metadata: {', '.join(names)}"
        for ext, names in lost.items()
        if names
    ]
    if gain < 1:
        warnings.append(
            f"the audio was lowered by {-20 * math.log10(gain):.2g} dB so that it does not clip"
        )
    return warnings


def left_out(targets: Sequence[Target], runner: Runner) -> list[Finding]:
    """Say which of the input's metadata the copies for listening do not carry."""
    if not any(_is_for_listening(target, runner) for target in targets):
        return []
    metadata = runner.source.metadata.of_other_sound()
    names = ", ".join(sorted(metadata.names() - metadata.for_listening().names()))
    text = (
        f"The copy for listening has only the tags that describe the music, and not these: {names}."
    )
    return [note("tags", text)] if names else []


def _is_for_listening(target: Target, runner: Runner) -> bool:
    is_marked = runner.graph.outputs[target.output].listening and isinstance(
        target.how, AudioFormat
    )
    return is_marked or isinstance(target.how, LossyFormat)


def _handed_on(target: Target, runner: Runner) -> Metadata:
    """Return what a target's file is meant to have of the input's metadata."""
    metadata = runner.source.metadata
    if _is_for_listening(target, runner):
        metadata = metadata.for_listening()
    return metadata.for_a_track() if target.cut else metadata


def _lost(runner: Runner, target: Target, kind: AudioFormat | LossyFormat) -> list[str]:
    source = runner.source
    metadata = _handed_on(target, runner).with_tags(target.tags)
    if isinstance(kind, AudioFormat):
        untagged = kind.family == metadata.family == "W64" and target.tags
        return ["the tags"] if untagged else metadata.lost_in(kind.family, source.channels)
    from sinemod.io.lossy import lost_tags

    return metadata.lost_in(kind.extension, source.channels) + lost_tags(
        kind, metadata.of_other_sound().tags
    )


def _metadata(runner: Runner, target: Target, kind: AudioFormat | LossyFormat) -> Metadata:
    """Return the input's metadata, with its markers where their sound now is, and one more line of coding history."""
    source = runner.source
    metadata = _handed_on(target, runner)
    metadata = metadata.moved(
        lambda at: round(float(runner.position(target.step, at / source.rate)))
    )
    if isinstance(kind, AudioFormat):
        mode = {1: "mono", 2: "stereo"}.get(source.channels, "multitrack")
        step = f"sinemod {version('sinemod')}; {runner.graph.name}; {target.output}".replace(
            ",", " "
        )
        metadata = metadata.with_history(
            f"A=PCM,F={source.rate},W={SAMPLE_BITS[kind.subtype]},M={mode},T={step}"
        )
    if target.cut or runner.stretch:
        metadata = metadata.cropped(*(target.cut or runner.extent(target.step))[:2])
    return metadata.with_tags(target.tags)


def _is_the_input(pieces: Sequence[Audio], source: Source) -> bool:
    whole = (pieces[0].start, pieces[-1].stop) == (0, source.length)
    return whole and all(
        np.array_equal(p.samples, source.read(p.start, p.stop).samples) for p in pieces
    )


def _headroom(pieces: Sequence[Audio], target: Target, kind: AudioFormat | LossyFormat) -> float:
    """Find the largest gain, up to 1, at which the audio fits its format."""
    largest = 1.0
    for piece in pieces:
        if math.isnan(factor := excess(piece.samples, kind.ceiling)):
            start_s = piece.start / piece.rate
            raise PluginError(
                f"step '{target.step}' made NaN or infinite samples after {start_s:.0f} s"
            )
        largest = max(largest, factor)
    return 1 / largest
