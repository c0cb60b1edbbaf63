"""The best path through a table of scores."""

import numpy as np

from sinemod.dsp.jit import Array, loop


def best_path(
    scores: Array, *, step_cost: float, jump_cost: float, first_step_cost: float | None = None
) -> Array:
    """Find the column in each row that gives the highest total score, by the Viterbi algorithm.

    Moving costs `step_cost` a column, but never more than `jump_cost`; moving by just one may be
    made cheaper.

    Returns:
        For each row of the (rows, columns) scores, the index of its column.

    >>> best_path(np.array([[1, 0], [0, 0.1], [1, 0], [0, 1], [0, 1]]), step_cost=0.5, jump_cost=0.5).tolist()
    [0, 0, 0, 1, 1]
    """
    totals = np.array(scores, np.float32, order="C")
    path = np.zeros(len(scores), np.int64)
    if totals.size:
        first = step_cost if first_step_cost is None else first_step_cost
        _viterbi(
            totals, float(step_cost), float(jump_cost), float(first), np.empty_like(totals[0]), path
        )
    return path


@loop
def _viterbi(
    totals: Array, step: float, jump: float, first_step: float, reach: Array, path: Array
) -> None:
    rows, columns = totals.shape
    slope = np.float32(step)
    for row in range(1, rows):
        before = totals[row - 1]
        best = np.float32(-np.inf)
        level = best
        for k in range(columns):
            level = reach[k] = max(before[k], level - slope)
            best = max(best, before[k])
        for k in range(columns - 1, -1, -1):
            level = max(reach[k], level - slope)
            beside = max(before[max(k - 1, 0)], before[min(k + 1, columns - 1)]) - first_step
            totals[row, k] += max(max(level, beside), best - jump) - best
    for row in range(rows - 1, -1, -1):
        highest = -np.inf
        for k in range(columns):
            distance = abs(k - path[row + 1]) if row + 1 < rows else 0
            total = totals[row, k] - min(first_step if distance == 1 else distance * step, jump)
            if total > highest:
                highest = total
                path[row] = k
