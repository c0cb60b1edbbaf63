"""The tracker's inner loops: McAulay and Quatieri's peak continuation, with prediction.

In each frame, the tracks and the peaks are cut into clusters that are in reach of nothing else, and
each cluster is matched at the least cost. A track that has missed m frames links to a peak for

    ((frequency error / reach)^2 + (level change / 26 dB)^2 - 1) / (1 + 0.15 m)

if that is below 0. The compiled loops make no arrays, so `link` gives them all their workspace.
"""

import numpy as np

from sinemod import dsp
from sinemod.dsp import Array

_LEVEL_JUMP = 3.0  # nepers (26 dB): a change of level that alone rules a link out
_WAITING_DISCOUNT = 0.15  # for each frame missed, so that a live track goes before a waiting one
_ON_COURSE_REACHES = 0.25  # a track is on course if its peak is this near to its prediction
_SETTLED = 5  # frames on course after which a track's velocity is believed
# Frames for which a track may hold its course through a crossing. With no limit, tracks in dense
# sound would never forget their past, and segments would disagree.
_LONGEST_HOLD = 16
# A track may cross this many neighbours on either side. They must be so near that their main lobes
# merge, and their velocities must differ by so much, or they only run side by side.
_CROSSING_TRACKS = 2
_CROSSING_REACHES = 3.0
_CROSSING_REACHES_A_FRAME = 1 / 3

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
# The Hungarian method's workspace. Its rows are peaks and its columns tracks, and it makes their
# numbers equal. So entry n serves both row n and column n.
_ASSIGNMENT = np.dtype(
    [
        ("row_price", "f8"),
        ("price", "f8"),  # the column's, as all the fields below are
        ("slack", "f8"),  # the least reduced cost of reaching it from a row of the search
        ("peak", "i8"),  # the row that is assigned to it, or -1
        ("came_from", "i8"),  # the column before it on the cheapest path
        ("visited_by", "i8"),  # the last row whose search reached it
    ]
)


def link(
    bounds: Array,
    hz: Array,
    slope: Array,
    level: Array,
    jump_hz: float,
    jump_ratio: float,
    max_gap: int,
) -> Array:
    """Find for each peak the row of the first peak of its track.

    Args:
        bounds: The first row of each frame, and last the number of rows.
        hz: Each peak's frequency, rising within each frame.
        slope: Each peak's slope, in Hz a frame.
        level: Each peak's level, in nepers.
        jump_hz: How far a peak may lie from a track's prediction.
        jump_ratio: How much further, as a share of the frequency.
        max_gap: For how many frames a track waits for its next peak.
    """
    hz = np.array(hz, np.float64)
    slope = np.array(slope, np.float64)
    level = np.array(level, np.float64)
    most_peaks = max(1, int(np.diff(bounds).max()))  # in one frame
    # The live tracks come first, by predicted frequency. The last entry is spare, for sorting.
    tracks = np.zeros(most_peaks * (max_gap + 2) + 1, _TRACK)
    track_of_peak = np.empty(most_peaks, np.int64)
    work = np.zeros(len(tracks), _ASSIGNMENT)
    birth = np.arange(len(hz))
    _link(
        bounds, hz, slope, level, jump_hz, jump_ratio, max_gap, tracks, track_of_peak, work, birth
    )
    return birth


@dsp.loop
def _link(
    bounds: Array,
    hz: Array,
    slope: Array,
    level: Array,
    jump_hz: float,
    jump_ratio: float,
    max_gap: int,
    tracks: Array,
    track_of_peak: Array,
    work: Array,
    birth: Array,
) -> None:
    """Run through the frames, and fill in `birth` for each peak that continues a track."""
    alive = 0
    for frame in range(len(bounds) - 1):
        first = bounds[frame]
        stop = bounds[frame + 1]
        old_tracks = tracks[:alive]
        _match(old_tracks, hz[first:stop], level[first:stop], track_of_peak, work)
        for row in range(first, stop):
            index = track_of_peak[row - first]
            if index < 0:
                track = tracks[alive]
                alive += 1
                track["hz"] = hz[row]
                track["velocity"] = 0.5 * slope[row]  # one peak's slope is only half believed
                track["trust"] = 0
            else:
                track = tracks[index]
                birth[row] = birth[track["row"]]
                if _is_crossing(old_tracks, index):
                    track["trust"] -= 1
                else:
                    _steer(tracks, index, hz[row], slope[row], hz[track["row"]])
            track["row"] = row
            track["level"] = level[row]
            track["missed"] = -1  # which `_advance` makes 0
        alive = _advance(tracks, alive, max_gap, jump_hz, jump_ratio)


@dsp.subroutine
def _steer(tracks: Array, index: int, hz: float, slope: float, previous_hz: float) -> None:
    """Move a track to its new peak, and update its trust and its velocity."""
    track = tracks[index]
    if abs(hz - track["hz"]) < _ON_COURSE_REACHES * track["reach"]:
        track["trust"] = min(track["trust"] + 1, _SETTLED + _LONGEST_HOLD)
    else:
        track["trust"] = 0
    last_step = (hz - previous_hz) / (track["missed"] + 1)
    track["velocity"] = 0.5 * slope + 0.25 * last_step + 0.25 * track["velocity"]
    track["hz"] = hz


@dsp.subroutine
def _is_crossing(tracks: Array, index: int) -> bool:
    """Tell whether a track crosses another.

    Their peaks then merge and mislead, so both hold their course.
    """
    track = tracks[index]
    first = max(0, index - _CROSSING_TRACKS)
    stop = min(len(tracks), index + _CROSSING_TRACKS + 1)
    for nearby in range(first, stop):
        neighbour = tracks[nearby]
        is_near = abs(neighbour["hz"] - track["hz"]) < _CROSSING_REACHES * track["reach"]
        is_near &= abs(neighbour["level"] - track["level"]) < _LEVEL_JUMP / 2
        if is_near and min(track["trust"], neighbour["trust"]) >= _SETTLED:
            relative_speed = abs(neighbour["velocity"] - track["velocity"])
            is_opposed = neighbour["velocity"] * track["velocity"] <= 0
            if is_opposed and relative_speed > _CROSSING_REACHES_A_FRAME * track["reach"]:
                return True
    return False


@dsp.subroutine
def _advance(tracks: Array, alive: int, max_gap: int, jump_hz: float, jump_ratio: float) -> int:
    """Move each track on by a frame, drop those that have waited too long, and count the rest.

    They are sorted again by insertion, which is quick since few change places.
    """
    survivors = 0
    for index in range(alive):
        # The sort may overwrite the track's entry, so it works from a copy in the spare one.
        tracks[-1] = tracks[index]
        track = tracks[-1]
        track["missed"] += 1
        if track["missed"] <= max_gap:
            track["hz"] += track["velocity"]
            track["reach"] = jump_hz + jump_ratio * track["hz"]
            place = survivors
            while place > 0 and tracks[place - 1]["hz"] > track["hz"]:
                tracks[place] = tracks[place - 1]
                place -= 1
            tracks[place] = track
            survivors += 1
    return survivors


@dsp.subroutine
def _match(tracks: Array, hz: Array, level: Array, track_of_peak: Array, work: Array) -> None:
    """Give each of a frame's peaks its track or -1, one cluster at a time."""
    track_of_peak[: len(hz)] = -1
    track = 0
    peak = 0
    while track < len(tracks) and peak < len(hz):
        if hz[peak] > tracks[track]["hz"] + tracks[track]["reach"]:
            track += 1
        elif hz[peak] < tracks[track]["hz"] - tracks[track]["reach"]:
            peak += 1
        else:
            track_stop, peak_stop = _cluster_stops(tracks, hz, track, peak)
            if track_stop == track + 1 and peak_stop == peak + 1:
                work[0]["peak"] = 0  # a lone track and a lone peak need no search
            else:
                _assign(tracks[track:track_stop], hz[peak:peak_stop], level[peak:peak_stop], work)
            for index in range(track, track_stop):
                row = work[index - track]["peak"]
                if row >= 0 and _cost(tracks, index, hz[peak + row], level[peak + row]) < 0:
                    track_of_peak[peak + row] = index
            track = track_stop
            peak = peak_stop


@dsp.subroutine
def _cluster_stops(tracks: Array, hz: Array, first_track: int, first_peak: int) -> tuple[int, int]:
    """Grow a cluster from a track and a peak in its reach, and return where both runs stop."""
    track_stop = first_track + 1
    peak_stop = first_peak + 1
    while True:
        last_track = tracks[track_stop - 1]
        if peak_stop < len(hz) and hz[peak_stop] <= last_track["hz"] + last_track["reach"]:
            peak_stop += 1
            continue
        if track_stop == len(tracks):
            break
        next_track = tracks[track_stop]
        if hz[peak_stop - 1] < next_track["hz"] - next_track["reach"]:
            break
        track_stop += 1
    return track_stop, peak_stop


@dsp.subroutine
def _cost(tracks: Array, index: int, hz: float, level: float) -> float:
    """Return the cost of linking a peak to a track: below 0 if that beats a death and a birth.

    An index past the last track stands for a birth, which costs 0.
    """
    if index >= len(tracks):
        return 0.0
    track = tracks[index]
    frequency_error = (hz - track["hz"]) / track["reach"]
    level_change = (level - track["level"]) / _LEVEL_JUMP
    distance_squared = frequency_error**2 + level_change**2
    return min(distance_squared - 1, 0.0) / (1 + _WAITING_DISCOUNT * track["missed"])


@dsp.subroutine
def _assign(tracks: Array, hz: Array, level: Array, work: Array) -> None:
    """Leave in `work` the peak for each track, or -1, at the least total cost.

    This is the Hungarian method, by shortest augmenting paths. SciPy has it too, but cannot be
    called from a kernel, and each second of sound brings thousands of tiny problems.
    """
    columns = max(len(hz), len(tracks))
    origin = columns  # a further column, from which each new row sets out
    for column in range(columns + 1):
        work[column]["row_price"] = 0
        work[column]["price"] = 0
        work[column]["peak"] = -1
        work[column]["visited_by"] = -1
    for row in range(len(hz)):
        # Search from column to column until one is free.
        for column in range(columns):
            work[column]["slack"] = np.inf
        column = origin
        work[column]["peak"] = row
        while work[column]["peak"] >= 0:
            work[column]["visited_by"] = row
            column = _nearest_column(tracks, hz, level, work, columns, column, row)
        # Move each row on that path one column on.
        while column != origin:
            previous = work[column]["came_from"]
            work[column]["peak"] = work[previous]["peak"]
            column = previous


@dsp.subroutine
def _nearest_column(
    tracks: Array, hz: Array, level: Array, work: Array, columns: int, latest: int, row: int
) -> int:
    """Take one step of a row's search, which has just visited the column `latest`.

    Return the unvisited column with the least slack, and change the prices so that this is 0.
    """
    peak = work[latest]["peak"]
    least_slack = np.inf
    nearest = -1
    for index in range(columns):
        column = work[index]
        if column["visited_by"] != row:
            cost = _cost(tracks, index, hz[peak], level[peak])
            reduced_cost = cost - work[peak]["row_price"] - column["price"]
            if reduced_cost < column["slack"]:
                column["slack"] = reduced_cost
                column["came_from"] = latest
            if column["slack"] < least_slack:
                least_slack = column["slack"]
                nearest = index
    for index in range(columns + 1):
        column = work[index]
        if column["visited_by"] == row:
            work[column["peak"]]["row_price"] += least_slack
            column["price"] -= least_slack
        else:
            column["slack"] -= least_slack
    return nearest
