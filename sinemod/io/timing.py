"""A stream's decoded frames, on the timeline that its container gives them."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import av
from av.container import InputContainer

_JITTER_S = 0.015  # of timestamps, which some containers round or only estimate
_UNSTAMPED = ("mp3", "aac", "ac3", "eac3", "dts")  # bare streams, whose times FFmpeg only counts
_LONGEST_GAP_S = 600.0  # in all: a longer jump is a new clock, and no loss


@dataclass
class Faults:
    """The times at which decoding met a fault, in the decoded sound."""

    undecodable_s: list[float] = field(default_factory=list)
    gaps_s: list[tuple[float, float]] = field(default_factory=list)
    jumps_s: list[float] = field(default_factory=list)
    late_s: float = 0.0
    """By which the stream begins after the file's others."""


def timed_frames(
    container: InputContainer, stream: av.AudioStream, faults: Faults
) -> Iterator[tuple[int, av.AudioFrame]]:
    """Yield each frame that can be decoded, after the number of samples that are missing before it.

    A jump in the timestamps counts only if the next frame bears it out. A slow drift is the clocks'
    own, and is left.
    """
    exact = container.format.name == "flac"
    done = 0
    filled_s = 0.0
    # Of a frame, by which a timestamp may be off.
    rough = 0 if "matroska" in container.format.name else 0.6
    offsets: deque[float] = deque(maxlen=2)  # of the last frames' timestamps over their places
    frames = _decodable(container, stream)
    frame, failed = next(frames)
    for following, next_failed in frames:
        if frame is not None:
            rate = frame.sample_rate
            gap_s = 0.0
            if failed:
                faults.undecodable_s.append(done / rate)
            if frame.time is not None and container.format.name not in _UNSTAMPED:
                offset = frame.time - done / rate
                if not done:
                    faults.late_s = 0.0 if exact else _lateness_s(container, frame.time)
                    gap_s = offset if exact else faults.late_s
                elif offsets:
                    borne = (
                        following.time - (done + frame.samples) / rate
                        if following and following.time
                        else offset
                    )
                    gap_s = min(offset, borne) - max(offsets)
                    if gap_s <= (
                        0.5 / rate if exact else max(_JITTER_S, rough * frame.samples / rate)
                    ):
                        gap_s = 0.0
                if not 0 <= gap_s <= _LONGEST_GAP_S - filled_s:
                    faults.jumps_s.append(done / rate)
                    offsets.clear()
                    gap_s = faults.late_s = 0.0
                if gap_s and (done or exact):
                    faults.gaps_s.append((done / rate, done / rate + gap_s))
                offsets.append(offset - gap_s)
            filled_s += gap_s
            yield (missing := round(gap_s * rate)), frame
            done += missing + frame.samples
        frame = following
        failed = next_failed
    if failed:
        faults.undecodable_s.append(done / (stream.codec_context.sample_rate or 1))


def _lateness_s(container: InputContainer, first_s: float) -> float:
    """Return how long after the picture the sound begins, so that it can be kept in step."""
    starts = [
        float(s.start_time * s.time_base)
        for s in container.streams.video
        if s.start_time is not None
        and s.time_base
        and not s.disposition & av.stream.Disposition.attached_pic
    ]
    late_s = first_s - min(starts, default=first_s)
    return late_s if late_s > _JITTER_S else 0.0


def _decodable(
    container: InputContainer, stream: av.AudioStream
) -> Iterator[tuple[av.AudioFrame | None, bool]]:
    """Yield each frame, and whether something before it failed. The last is None."""
    failed = False
    try:
        for packet in container.demux(stream):
            try:
                for frame in stream.codec_context.decode(packet):
                    yield frame, failed
                    failed = False
            except av.FFmpegError:
                failed = True
    except av.FFmpegError:
        failed = True
    yield None, failed
