"""The tracker's inner loops: peak continuation as in McAulay and Quatieri, with prediction and optimal assignment."""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

_LEVEL_JUMP = 3.0  # nepers (26 dB): a change of level that alone rules a link out
_SETTLED = 5  # frames on course after which a track's velocity is believed
# Frames for which a track may hold its course through a crossing. With no limit, tracks in dense
# sound would never forget their past, and segments would disagree.
_LONGEST_HOLD = 16
_TRACK = np.dtype(
    [
        ("hz", "f8"),  # predicted
        ("velocity", "f8"),  # in Hz a frame
        ("reach", "f8"),  # how far a peak may lie from the prediction, in Hz
        ("level", "f8"),  # in nepers
        ("row", "i8"),  # of its last peak
        ("missed", "i8"),  # frames since then
        ("trust", "i8"),  # frames on course
    ]
)
# On either side, and how near they must be, for their main lobes to merge.
_CROSSING_TRACKS = 2
_CROSSING_REACHES = 3.0


def link(
    bounds: Array,
    hz: Array,
    slope: Array,
    level: Array,
    jump_hz: float,
    jump_ratio: float,
    gap: int,
) -> Array:
    """Find for each peak the first peak of its track. Slopes are in Hz per frame, and levels in nepers."""
    most = max(1, int(np.diff(bounds).max()))
    birth = np.arange(len(hz))
    # Those alive, by predicted frequency; the last is spare.
    tracks = np.zeros(most * (gap + 2) + 1, _TRACK)
    owner = np.empty(most, np.int64)
    prices = np.zeros((3, len(tracks)))
    links = np.empty((3, len(tracks)), np.int64)
    hz, slope, level = (np.array(column, np.float64) for column in (hz, slope, level))
    _link(bounds, hz, slope, level, jump_hz, jump_ratio, gap, tracks, owner, prices, links, birth)
    return birth


@dsp.loop
def _link(
    bounds: Array,
    hz: Array,
    slope: Array,
    level: Array,
    jump_hz: float,
    jump_ratio: float,
    gap: int,
    tracks: Array,
    owner: Array,
    prices: Array,
    links: Array,
    birth: Array,
) -> None:
    alive = 0
    for frame in range(len(bounds) - 1):
        first = bounds[frame]
        stop = bounds[frame + 1]
        _match(tracks[:alive], hz[first:stop], level[first:stop], owner, prices, links)
        known = tracks[:alive]
        for row in range(first, stop):
            index = owner[row - first]
            if index < 0:
                track = tracks[alive]
                # Half believed.
                track["hz"] = hz[row]
                track["velocity"] = 0.5 * slope[row]
                track["trust"] = 0
                alive += 1
            else:
                track = tracks[index]
                birth[row] = birth[track["row"]]
                if _is_crossing(known, index):
                    track["trust"] -= 1
                else:
                    on_course = abs(hz[row] - track["hz"]) < 0.25 * track["reach"]
                    track["trust"] = (
                        min(track["trust"] + 1, _SETTLED + _LONGEST_HOLD) if on_course else 0
                    )
                    past = (hz[row] - hz[track["row"]]) / (track["missed"] + 1)
                    velocity = 0.5 * slope[row] + 0.25 * past + 0.25 * track["velocity"]
                    track["hz"] = hz[row]
                    track["velocity"] = velocity
            track["row"] = row
            track["level"] = level[row]
            track["missed"] = -1
        alive = _advance(tracks, alive, gap, jump_hz, jump_ratio)


@dsp.subroutine
def _is_crossing(tracks: Array, index: int) -> bool:
    """Tell whether a track crosses another. Their peaks then merge and mislead, so both hold their course."""
    own = tracks[index]
    for at in range(
        max(0, index - _CROSSING_TRACKS), min(len(tracks), index + _CROSSING_TRACKS + 1)
    ):
        other = tracks[at]
        near = abs(other["hz"] - own["hz"]) < _CROSSING_REACHES * own["reach"]
        near &= abs(other["level"] - own["level"]) < _LEVEL_JUMP / 2
        if near and min(own["trust"], other["trust"]) >= _SETTLED:
            # Or they run side by side.
            parting = abs(other["velocity"] - own["velocity"]) > 1 / 3 * own["reach"]
            if parting and other["velocity"] * own["velocity"] <= 0:
                return True
    return False


@dsp.subroutine
def _advance(tracks: Array, alive: int, gap: int, jump_hz: float, jump_ratio: float) -> int:
    """Move each track on by a frame, drop those that have waited too long, and sort the rest again."""
    kept = 0
    for index in range(alive):
        tracks[-1] = tracks[index]
        track = tracks[-1]
        track["missed"] += 1
        if track["missed"] <= gap:
            track["hz"] += track["velocity"]
            track["reach"] = jump_hz + jump_ratio * track["hz"]
            at = kept
            while at and tracks[at - 1]["hz"] > track["hz"]:
                tracks[at] = tracks[at - 1]
                at -= 1
            tracks[at] = track
            kept += 1
    return kept


@dsp.subroutine
def _match(
    tracks: Array, hz: Array, level: Array, owner: Array, prices: Array, links: Array
) -> None:
    """Give each peak its track or -1, one cluster at a time: a run of tracks and peaks in reach of nothing else."""
    owner[: len(hz)] = -1
    track = peak = 0
    while track < len(tracks) and peak < len(hz):
        if hz[peak] > tracks[track]["hz"] + tracks[track]["reach"]:
            track += 1
        elif hz[peak] < tracks[track]["hz"] - tracks[track]["reach"]:
            peak += 1
        else:
            tracks_end = track + 1
            peaks_end = peak + 1
            while True:
                last = tracks[tracks_end - 1]
                beyond = tracks[min(tracks_end, len(tracks) - 1)]
                if peaks_end < len(hz) and hz[peaks_end] <= last["hz"] + last["reach"]:
                    peaks_end += 1
                elif (
                    tracks_end < len(tracks) and hz[peaks_end - 1] >= beyond["hz"] - beyond["reach"]
                ):
                    tracks_end += 1
                else:
                    break
            links[0, 0] = 0  # which is all that a lone track and a lone peak need
            if tracks_end + peaks_end > track + peak + 2:
                _assign(
                    tracks[track:tracks_end],
                    hz[peak:peaks_end],
                    level[peak:peaks_end],
                    prices,
                    links,
                )
            for column in range(tracks_end - track):
                row = links[0, column]
                if (
                    row >= 0
                    and _cost(tracks, track + column, hz[peak + row], level[peak + row]) < 0
                ):
                    owner[peak + row] = track + column
            track = tracks_end
            peak = peaks_end


@dsp.subroutine
def _cost(tracks: Array, index: int, hz: float, level: float) -> float:
    """Return a cost below 0 if a link is better than a death and a birth. Columns past the last track are births."""
    if index >= len(tracks):
        return 0.0
    track = tracks[index]
    distance_squared = ((hz - track["hz"]) / track["reach"]) ** 2 + (
        (level - track["level"]) / _LEVEL_JUMP
    ) ** 2
    # A live track goes before a waiting one.
    return min(distance_squared - 1, 0.0) / (1 + 0.15 * track["missed"])


@dsp.subroutine
def _assign(tracks: Array, hz: Array, level: Array, prices: Array, links: Array) -> None:
    """Leave in `links[0]` the peak for each track, or -1, at the least total cost, by the Hungarian method.

    SciPy has it too, but cannot be called from a kernel, and each second of sound brings thousands
    of tiny problems.
    """
    row_price = prices[0]
    column_price = prices[1]
    slack = prices[2]
    holder = links[0]
    came_from = links[1]
    visited = links[2]
    start = max(len(hz), len(tracks))  # the column from which each new row sets out
    for column in range(start + 1):
        row_price[column] = 0
        column_price[column] = 0
        holder[column] = -1
        visited[column] = -1
    for row in range(len(hz)):
        slack[:start] = np.inf
        column = start
        holder[column] = row
        while holder[column] >= 0:
            visited[column] = row
            held = holder[column]
            step = np.inf
            nearest = -1
            for other in range(start):
                if visited[other] != row:
                    reduced = (
                        _cost(tracks, other, hz[held], level[held])
                        - row_price[held]
                        - column_price[other]
                    )
                    if reduced < slack[other]:
                        slack[other] = reduced
                        came_from[other] = column
                    if slack[other] < step:
                        step = slack[other]
                        nearest = other
            for other in range(start + 1):
                if visited[other] == row:
                    row_price[holder[other]] += step
                    column_price[other] -= step
                else:
                    slack[other] -= step
            column = nearest
        while column != start:
            holder[column] = holder[came_from[column]]
            column = came_from[column]
