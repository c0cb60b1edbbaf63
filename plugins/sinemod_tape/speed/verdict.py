"""What each block shows of the speed, and which blocks' movement is the tape's and not the music's.

Sizes of movement are standard deviations of log speed: 0.001 is wow of 0.1 %. The thresholds are
set by trial, between missing faint wow and straightening the players' own movement.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sinemod import Span
from sinemod.dsp import Array
from sinemod_tape.mode import Mode
from sinemod_tape.speed import drift
from sinemod_tape.speed.movement import Movement

FAINTEST_WOW = 0.0006
"""Less wow than this is inaudible, and not worth resampling for."""
MOST_DISSENT = 0.135
"""The largest share of the clear partials that undoing true wow makes less steady."""
CLEAN_MOVEMENT = 0.00155
"""The accompanying partials of clean music seldom move more than this."""

# The least correlation of the leading voice with the others goes from that for random wow to that
# for periodic wow, between these shares of periodic movement.
_LEAST_CORRELATIONS = (0.8, 0.6)
_PERIODIC_SHARES = (0.05, 0.3)
_SOLO = 4  # a block is a solo if its lead's variance is over this many times the shared variance
# A deck's wow shows in this share of a recording's blocks, or in this many.
_LASTING_SHARE = 0.25
_LASTING_BLOCKS = 12
# Blocks on either side that take part in a block's verdict: by the partials, and by the flow.
_NEIGHBOURS = 2
_FLOW_NEIGHBOURS = 6
# A leading voice that moves this much is a clear player, and the others must correlate with it.
_CLEAR_PLAYER = 0.0018
_CLEAR_PLAYER_CORRELATION = 0.65
_LEAST_FLOW_CORRELATION = 0.55


class Block(NamedTuple):
    """What one block of the recording shows of the speed."""

    span: Span
    time_s: Array
    log_speed: Array
    movement: Movement = Movement()
    flow_correlation: float = 0.0
    """`Flow.correlation` if the flow shows wow, and otherwise 0."""
    pilot_hz: float | None = None
    """The frequency of the tone that `log_speed` comes from, if it comes from one."""
    whistle_hz: float | None = None
    """The frequency of a tone that wavers while the music does not."""
    tuning: complex = 0j
    """The sum of the partials' `tuning_phasors`."""
    named_pilot: Array | None = None
    """Rows of time, log frequency and level, for a tone that the user has named."""
    drift_evidence: drift.Evidence | None = None


class Verdict(NamedTuple):
    """The blocks whose curves are to be undone, and all that move, which include those."""

    believed: list[Block]
    moving: list[Block]


def judge(blocks: Sequence[Block], mode: Mode) -> Verdict:
    """Decide which blocks have wow. Each is judged together with its neighbours."""
    forced = mode == "force"
    believed = []
    moving = []
    for index, block in enumerate(blocks):
        nearby = _mean_movement(_around(blocks, index, _NEIGHBOURS))
        if block.flow_correlation and flows_throughout(_around(blocks, index, _FLOW_NEIGHBOURS)):
            moving.append(block)
            believed.append(block)
        elif not block.log_speed.any():
            continue
        elif block.pilot_hz or forced:
            moving.append(block)
            believed.append(block)
        elif _voices_agree(block.movement, nearby):
            moving.append(block)
            if nearby.dissent < MOST_DISSENT:
                believed.append(block)

    is_lasting = len(believed) >= min(_LASTING_SHARE * len(blocks), _LASTING_BLOCKS)
    has_pilot = any(block.pilot_hz for block in believed)
    if is_lasting or has_pilot or forced:
        return Verdict(believed, moving)
    return Verdict([], moving)


def _voices_agree(movement: Movement, nearby: Movement) -> bool:
    """Tell whether the voices around a block share audible movement, and the block is no solo."""
    # Even on a wowing tape, a solo's movement is mostly the soloist's.
    if movement.lead_variance > _SOLO * nearby.covariance:
        return False
    # Periodic movement lowers the bar only if the accompaniment moves too.
    periodic_share = nearby.periodic_share if nearby.others_variance > CLEAN_MOVEMENT**2 else 0
    least_correlation = np.interp(periodic_share, _PERIODIC_SHARES, _LEAST_CORRELATIONS)
    least_covariance = least_correlation * np.sqrt(nearby.lead_variance * nearby.others_variance)
    return bool(nearby.covariance > FAINTEST_WOW**2 and nearby.covariance > least_covariance)


def flows_throughout(blocks: Sequence[Block]) -> bool:
    """Tell whether the spectrum's flow shows a wow that the voices are too dense to agree on.

    The spectrum of a single voice flows too, so the other voices must move as well.
    """
    mean = _mean_movement(blocks)
    # Each of a few players spans several octaves, so odd and even octaves agree even without wow.
    # But such players' partials are clear, and so can be asked to agree.
    full_covariance = np.sqrt(mean.lead_variance * mean.others_variance)
    has_clear_player = mean.lead_variance > _CLEAR_PLAYER**2
    if has_clear_player and mean.covariance < _CLEAR_PLAYER_CORRELATION * full_covariance:
        return False

    others_move = mean.others_variance > max(CLEAN_MOVEMENT**2, mean.lead_variance / 2)
    correlation = np.mean([block.flow_correlation for block in blocks])
    # The better the octaves agree, the more partials may dissent.
    most_dissent = np.interp(correlation, (0.6, 0.8), (0.9 * MOST_DISSENT, 1.1 * MOST_DISSENT))
    octaves_agree = correlation > _LEAST_FLOW_CORRELATION
    return bool(len(blocks) > 1 and others_move and octaves_agree and mean.dissent < most_dissent)


def _around(blocks: Sequence[Block], index: int, reach: int) -> Sequence[Block]:
    return blocks[max(0, index - reach) : index + reach + 1]


def _mean_movement(blocks: Sequence[Block]) -> Movement:
    return Movement(*np.mean([block.movement for block in blocks], axis=0))
