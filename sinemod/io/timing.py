"""A stream's decoded frames, on the timeline that its container gives them."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import av
from av.container import InputContainer

_JITTER_S = 0.015  # of timestamps, which some containers round or only estimate
_JITTER_FRAMES = 0.6  # the part of a frame by which a timestamp may be off, except in Matroska
_UNSTAMPED = ("mp3", "aac", "ac3", "eac3", "dts")  # bare streams, whose times FFmpeg only counts
_MOST_SILENCE_S = 600.0  # in all gaps together: a longer jump is a new clock, and no loss


@dataclass
class Faults:
    """The times at which decoding met a fault, in the decoded sound."""

    undecodable_s: list[float] = field(default_factory=list)
    gaps_s: list[tuple[float, float]] = field(default_factory=list)
    """The start and the end of each gap in the timestamps that was filled with silence."""
    jumps_s: list[float] = field(default_factory=list)
    """Where the timestamps jump too far for the gap to be filled."""
    late_s: float = 0.0
    """How long after the picture the sound begins."""


def timed_frames(
    container: InputContainer, stream: av.AudioStream, faults: Faults
) -> Iterator[tuple[int, av.AudioFrame]]:
    """Yield the number of samples missing before each decodable frame, and that frame.

    What goes wrong on the way is noted in `faults`.
    """
    gaps = _GapFinder(container, faults)
    position = 0
    frames = _decodable_frames(container, stream)
    frame, follows_failure = next(frames)
    for next_frame, next_follows_failure in frames:
        if frame is not None:
            if follows_failure:
                faults.undecodable_s.append(position / frame.sample_rate)
            missing = round(gaps.seconds_before(frame, next_frame, position) * frame.sample_rate)
            yield missing, frame
            position += missing + frame.samples
        frame = next_frame
        follows_failure = next_follows_failure
    if follows_failure:
        faults.undecodable_s.append(position / (stream.codec_context.sample_rate or 1))


class _GapFinder:
    """Finds gaps in a stream by the offset of each frame: its timestamp, less its place.

    A gap is a sudden rise in the offset, and counts only if the next frame bears it out. A slow
    drift lies in the clocks themselves, and is left.
    """

    def __init__(self, container: InputContainer, faults: Faults) -> None:
        self._container = container
        self._faults = faults
        format_name = container.format.name
        self._is_stamped = format_name not in _UNSTAMPED
        self._is_exact = format_name == "flac"  # whose timestamps count samples
        self._jitter_frames = 0 if "matroska" in format_name else _JITTER_FRAMES
        self._recent_offsets_s: deque[float] = deque(maxlen=2)
        self._filled_s = 0.0

    def seconds_before(
        self, frame: av.AudioFrame, next_frame: av.AudioFrame | None, position: int
    ) -> float:
        """Return the silence to put before a frame that follows `position` samples, in seconds."""
        if frame.time is None or not self._is_stamped:
            return 0.0
        faults = self._faults
        position_s = position / frame.sample_rate
        offset_s = frame.time - position_s
        if position:
            gap_s = self._rise_s(offset_s, frame, next_frame, position)
        elif self._is_exact:  # the first frames were lost
            gap_s = offset_s
        else:
            faults.late_s = _lateness_s(self._container, frame.time)
            gap_s = faults.late_s

        if not 0 <= gap_s <= _MOST_SILENCE_S - self._filled_s:
            faults.jumps_s.append(position_s)
            faults.late_s = 0.0
            self._recent_offsets_s.clear()
            gap_s = 0.0
        if gap_s and (position or self._is_exact):
            faults.gaps_s.append((position_s, position_s + gap_s))
        self._recent_offsets_s.append(offset_s - gap_s)
        self._filled_s += gap_s
        return gap_s

    def _rise_s(
        self, offset_s: float, frame: av.AudioFrame, next_frame: av.AudioFrame | None, position: int
    ) -> float:
        """Return how far a frame's offset has risen above the last ones, or 0 for mere jitter."""
        if not self._recent_offsets_s:
            return 0.0
        rate = frame.sample_rate
        if next_frame and next_frame.time:
            next_offset_s = next_frame.time - (position + frame.samples) / rate
            offset_s = min(offset_s, next_offset_s)
        rise_s = offset_s - max(self._recent_offsets_s)
        if self._is_exact:
            jitter_s = 0.5 / rate
        else:
            jitter_s = max(_JITTER_S, self._jitter_frames * frame.samples / rate)
        return rise_s if rise_s > jitter_s else 0.0


def _lateness_s(container: InputContainer, sound_start_s: float) -> float:
    """Return how long after the picture the sound begins, so that it can be kept in step."""
    picture_starts_s = []
    for video in container.streams.video:
        if video.start_time is None or not video.time_base:
            continue
        is_cover = video.disposition & av.stream.Disposition.attached_pic
        if not is_cover:
            picture_starts_s.append(float(video.start_time * video.time_base))
    late_s = sound_start_s - min(picture_starts_s, default=sound_start_s)
    return late_s if late_s > _JITTER_S else 0.0


def _decodable_frames(
    container: InputContainer, stream: av.AudioStream
) -> Iterator[tuple[av.AudioFrame | None, bool]]:
    """Yield each frame, and whether decoding failed just before it. None stands for the end."""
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
