"""Cuts a recording into the segments that threads work on, and the blocks that surveys see."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sinemod.host.spans import Range
from sinemod.model.timeline import Span

BLOCK_S = 10
"""Surveys see blocks of this length whatever the segments are, so their results stay the same."""
# Samples times channels: enough to dwarf most contexts, and little enough for memory.
_SEGMENT_VALUES = 2_000_000
# A pass whose context fits into a segment fewer times than this gets longer segments.
_CONTEXTS_PER_SEGMENT = 6


@dataclass(frozen=True)
class Cutter:
    rate: int
    channels: int
    segment_s: float | None
    """The user's choice of the segments' length, if any."""

    def segments(
        self,
        length: int,
        ranges_s: Sequence[Range],
        *,
        whole_blocks: bool = False,
        context_s: float = 0.0,
    ) -> list[list[Span]]:
        """List the blocks of each segment, as far as they lie in the ranges.

        With `whole_blocks` a segment is one or more blocks of `BLOCK_S`. Otherwise it is one block
        of its own length. A remainder of under half a block joins the last one.
        """
        if whole_blocks:
            block_size = BLOCK_S * self.rate
            per_segment = max(1, int(self._usual_s // BLOCK_S))
        else:
            block_size = self._segment_size(length, context_s)
            per_segment = 1
        edges = [*range(0, max(1, length - block_size // 2), block_size), length]
        blocks = list(pairwise(edges))

        ranges = np.rint(np.clip(np.multiply(ranges_s, self.rate), 0, length)).astype(int)
        segments = []
        for low, high in ranges.tolist():
            low = min(low, max(length - 1, 0))  # a range after the end stands for the end
            for first in range(0, len(blocks), per_segment):
                if spans := self._within(blocks[first : first + per_segment], low, high, length):
                    segments.append(spans)
        return segments

    @property
    def _usual_s(self) -> float:
        affordable_s = _SEGMENT_VALUES / self.channels / self.rate
        return self.segment_s or min(max(affordable_s, BLOCK_S), 2 * BLOCK_S)

    def _segment_size(self, length: int, context_s: float) -> int:
        """Choose the segments' length in samples: up to twice the usual, for much context."""
        usual_size = max(1, round(self._usual_s * self.rate))
        wanted_s = _CONTEXTS_PER_SEGMENT * context_s
        if self.segment_s or wanted_s <= self._usual_s:
            return usual_size
        # Few long segments must be equal, and even in number, or a thread would wait for another.
        longest = min(wanted_s, 2 * self._usual_s) * self.rate
        count = max(2 * math.ceil(length / longest / 2), 1)
        return max(math.ceil(length / count), usual_size)

    def _within(
        self, blocks: list[tuple[int, int]], low: int, high: int, length: int
    ) -> list[Span]:
        """Cut blocks to a range of samples. An empty recording keeps its one empty block."""
        spans = [
            Span(max(start, low), min(stop, high), length, self.rate) for start, stop in blocks
        ]
        return [span for span in spans if span.start < span.stop or not length]
