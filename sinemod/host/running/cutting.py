"""Cuts a recording into the segments that threads work on, and the blocks that surveys see."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sinemod.host.spans import Range
from sinemod.model.timeline import Span

BLOCK_S = 10
"""Surveys see blocks of this length whatever the segments are, so their results cannot depend on the segments."""
# Samples times channels: enough to dwarf most contexts, and little enough for memory.
_SEGMENT_VALUES = 2_000_000
_CONTEXTS_PER_SEGMENT = 6  # a pass with more context than that gets segments up to twice as long


@dataclass(frozen=True)
class Cutter:
    rate: int
    channels: int
    segment_s: float | None
    """The user's choice, if any."""

    def segments(
        self,
        length: int,
        ranges_s: Sequence[Range],
        *,
        whole_blocks: bool = False,
        context_s: float = 0.0,
    ) -> list[list[Span]]:
        """List each segment's blocks, as far as they lie in the ranges. A short remainder joins the last block."""
        usual_s = self.segment_s or min(
            max(_SEGMENT_VALUES / self.channels / self.rate, BLOCK_S), 2 * BLOCK_S
        )
        size = max(1, round(usual_s * self.rate))
        count = 1
        if whole_blocks:
            size = BLOCK_S * self.rate
            count = max(1, int(usual_s // BLOCK_S))
        elif not self.segment_s and _CONTEXTS_PER_SEGMENT * context_s > usual_s:
            # Few long segments must be equal, and even in number, or a thread would wait for
            # another.
            longest = min(_CONTEXTS_PER_SEGMENT * context_s, 2 * usual_s) * self.rate
            number = 2 * math.ceil(length / longest / 2) or 1
            size = max(math.ceil(length / number), size)
        edges = [*range(0, max(1, length - size // 2), size), length]
        parts = []
        for low, high in (
            np.rint(np.clip(np.multiply(ranges_s, self.rate), 0, length)).astype(int).tolist()
        ):
            low = min(low, max(length - 1, 0))  # a range after the end stands for the end
            for first in range(0, len(edges) - 1, count):
                blocks = [
                    (max(a, low), min(b, high))
                    for a, b in pairwise(edges[first : first + count + 1])
                ]
                parts.append(
                    [Span(a, b, length, self.rate) for a, b in blocks if a < b or not length]
                )
        return list(filter(None, parts))
