"""The tracker's inner loops: prediction, and the optimal assignment of peaks to tracks."""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

_LEVEL_JUMP = 3.0  # nepers (26 dB): a change of level that alone rules a link out
_GAP_COST = 0.15  # for each frame missed, so that a live track goes before a waiting one
_PULL = 0.5  # how much of the measured slope, and not the track's own past, goes into a prediction


@dsp.kernel
def link(bounds: Array, hz: Array, slope: Array, level: Array, jump_hz: float, jump_ratio: float, gap: int) -> Array:
    """For each peak, the first peak of its track. Slopes are in Hz per frame, and levels in nepers."""
    birth = np.arange(len(hz))
    most = 1
    for frame in range(len(bounds) - 1):
        most = max(most, bounds[frame + 1] - bounds[frame])
    # The tracks that are alive, in order of predicted frequency.
    room = most * (gap + 2)
    last, missed, alive = np.empty(room, np.int64), np.empty(room, np.int64), 0
    predicted, velocity = np.empty(room), np.empty(room)
    owner = np.empty(most, np.int64)
    for frame in range(len(bounds) - 1):
        first, count = bounds[frame], bounds[frame + 1] - bounds[frame]
        track = peak = 0
        owner[:count] = -1
        while track < alive and peak < count:
            track, peak, track_end, peak_end = _next_cluster(
                predicted[:alive], hz[first : first + count], track, peak, jump_hz, jump_ratio
            )
            if track_end == track:
                break
            if track_end - track == 1 and peak_end - peak == 1:
                row = first + peak
                if (
                    _cost(predicted[track], level[last[track]], missed[track], hz[row], level[row], jump_hz, jump_ratio)
                    < 0
                ):
                    owner[peak] = track
            else:
                costs = np.empty((peak_end - peak, track_end - track))
                for p in range(peak, peak_end):
                    for t in range(track, track_end):
                        costs[p - peak, t - track] = _cost(
                            predicted[t],
                            level[last[t]],
                            missed[t],
                            hz[first + p],
                            level[first + p],
                            jump_hz,
                            jump_ratio,
                        )
                chosen = assign(costs)
                for p in range(peak, peak_end):
                    owner[p] = chosen[p - peak] + track if chosen[p - peak] >= 0 else -1
            track, peak = track_end, peak_end

        missed[:alive] += 1
        for peak in range(count):
            row, track = first + peak, owner[peak]
            if track < 0:
                track, alive = alive, alive + 1
                velocity[track] = _PULL * slope[row]
            else:
                birth[row] = birth[last[track]]
                past = (hz[row] - hz[last[track]]) / missed[track]
                velocity[track] = _PULL * slope[row] + (1 - _PULL) * (past + velocity[track]) / 2
            last[track], missed[track], predicted[track] = row, 0, hz[row]
        alive = _advance(last, missed, predicted, velocity, alive, gap)
    return birth


@dsp.kernel
def _cost(predicted: float, was: float, missed: int, hz: float, level: float, jump_hz: float, ratio: float) -> float:
    """Below 0 where linking is better than a death and a birth."""
    surprise = ((hz - predicted) / (jump_hz + ratio * predicted)) ** 2 + ((level - was) / _LEVEL_JUMP) ** 2
    return min(surprise - 1, 0.0) / (1 + _GAP_COST * missed)


@dsp.kernel
def _next_cluster(
    predicted: Array, hz: Array, track: int, peak: int, jump_hz: float, ratio: float
) -> tuple[int, int, int, int]:
    """The next run of tracks and run of peaks that are within reach of each other and of nothing else."""
    while track < len(predicted) and peak < len(hz):
        if hz[peak] > predicted[track] * (1 + ratio) + jump_hz:
            track += 1
        elif hz[peak] < predicted[track] * (1 - ratio) - jump_hz:
            peak += 1
        else:
            track_end, peak_end = track + 1, peak + 1
            while True:
                if peak_end < len(hz) and hz[peak_end] <= predicted[track_end - 1] * (1 + ratio) + jump_hz:
                    peak_end += 1
                elif track_end < len(predicted) and hz[peak_end - 1] >= predicted[track_end] * (1 - ratio) - jump_hz:
                    track_end += 1
                else:
                    return track, peak, track_end, peak_end
    return track, peak, track, peak


@dsp.kernel
def _advance(last: Array, missed: Array, predicted: Array, velocity: Array, alive: int, gap: int) -> int:
    """Move each track on by a frame, drop those that have waited too long, and sort the rest again."""
    kept = 0
    for track in range(alive):
        if missed[track] <= gap:
            moved = last[track], missed[track], predicted[track] + velocity[track], velocity[track]
            at = kept
            while at and predicted[at - 1] > moved[2]:
                last[at], missed[at] = last[at - 1], missed[at - 1]
                predicted[at], velocity[at] = predicted[at - 1], velocity[at - 1]
                at -= 1
            last[at], missed[at], predicted[at], velocity[at] = moved
            kept += 1
    return kept


@dsp.kernel
def assign(costs: Array) -> Array:
    """The column for each row, or -1, such that the total of costs (all at most 0) is least: the Hungarian method.

    SciPy has it too, but cannot be called from a kernel, and there are thousands of tiny problems for each second.
    """
    rows, columns = costs.shape
    size = max(rows, columns) + 1  # the last column is where each new row starts from
    prices, links = np.zeros((3, size)), np.full((3, size), -1)
    row_price, column_price, slack = prices[0], prices[1], prices[2]
    holder, came_from, visited = links[0], links[1], links[2]
    for row in range(rows):
        column = size - 1
        holder[column] = row
        slack[:] = np.inf
        while holder[column] >= 0:
            visited[column], held = row, holder[column]
            step, nearest = np.inf, -1
            for other in range(size - 1):
                if visited[other] != row:
                    reduced = (costs[held, other] if other < columns else 0.0) - row_price[held] - column_price[other]
                    if reduced < slack[other]:
                        slack[other], came_from[other] = reduced, column
                    if slack[other] < step:
                        step, nearest = slack[other], other
            for other in range(size):
                if visited[other] == row:
                    row_price[holder[other]] += step
                    column_price[other] -= step
                else:
                    slack[other] -= step
            column = nearest
        while column != size - 1:
            holder[column] = holder[came_from[column]]
            column = came_from[column]
    chosen = np.full(rows, -1)
    for column in range(columns):
        if holder[column] >= 0 and costs[holder[column], column] < 0:
            chosen[holder[column]] = column
    return chosen
