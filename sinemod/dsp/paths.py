"""The best path through a table of scores."""

import numpy as np

from sinemod.dsp.jit import Array, loop


def best_path(
    scores: Array, *, step_cost: float, jump_cost: float, first_step_cost: float | None = None
) -> Array:
    """Find the column in each row that gives the highest total score, by the Viterbi algorithm.

    Moving costs `step_cost` a column, but never more than `jump_cost`. With `first_step_cost`,
    moving by just one column may be made cheaper.

    Returns:
        For each row of the (rows, columns) scores, the index of its column.

    >>> scores = np.array([[1, 0], [0, 0.1], [1, 0], [0, 1], [0, 1]])
    >>> best_path(scores, step_cost=0.5, jump_cost=0.5).tolist()
    [0, 0, 0, 1, 1]
    """
    if first_step_cost is None:
        first_step_cost = step_cost
    totals = np.array(scores, np.float32, order="C")
    path = np.zeros(len(scores), np.int64)
    if totals.size:
        scratch = np.empty_like(totals[0])
        _viterbi(totals, float(step_cost), float(jump_cost), float(first_step_cost), scratch, path)
    return path


@loop
def _viterbi(
    totals: Array,
    step_cost: float,
    jump_cost: float,
    first_step_cost: float,
    from_below: Array,
    path: Array,
) -> None:
    """Turn each score into the total of the best path that ends there, and trace `path` back.

    The cost is linear in the distance, so a sweep up the columns and a sweep down find the best
    way into each. `from_below` is scratch space for the first sweep.
    """
    rows, columns = totals.shape
    slope = np.float32(step_cost)
    for row in range(1, rows):
        previous = totals[row - 1]
        best = np.float32(-np.inf)
        by_steps = best
        for k in range(columns):
            by_steps = max(previous[k], by_steps - slope)
            from_below[k] = by_steps
            best = max(best, previous[k])
        for k in range(columns - 1, -1, -1):
            by_steps = max(from_below[k], by_steps - slope)
            neighbour = max(previous[max(k - 1, 0)], previous[min(k + 1, columns - 1)])
            by_one_step = neighbour - first_step_cost
            # Taking `best` off keeps the totals small, and so precise in float32.
            totals[row, k] += max(max(by_steps, by_one_step), best - jump_cost) - best

    for row in range(rows - 1, -1, -1):
        highest = -np.inf
        for k in range(columns):
            distance = abs(k - path[row + 1]) if row + 1 < rows else 0
            cost = first_step_cost if distance == 1 else distance * step_cost
            total = totals[row, k] - min(cost, jump_cost)
            if total > highest:
                highest = total
                path[row] = k
