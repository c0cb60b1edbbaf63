"""Chooses among the fits of a recording's blocks: which are hum, and which may be notes.

Lists here have an item for each block, which is None where the block has no such fit.
"""

from collections.abc import Sequence

import numpy as np

from sinemod import dsp
from sinemod_tape.hum.blocks import BlockFit
from sinemod_tape.hum.mains import NEAR_MAINS_PERCENT, between_notes, off_percent
from sinemod_tape.hum.proof import continues, proven_amplitude

_NEIGHBOURS = 3  # blocks on either side that bear witness
_AT_MAINS_PERCENT = 1.0  # the nearest notes at A440 are 2 % from 50 Hz, and 3 % from 60 Hz
# A bass may hold a note for a minute. So hum on a note must be proved in half of the recording, or
# in this many blocks.
_BLOCKS_ON_A_NOTE = 7
_BRIEF_BLOCKS = 4  # lines that are there for fewer have too few witnesses
_CLEAR_DB = 1.0  # a gain that shows lines, or by which one fit is clearly better than another


def best_fit(fits: Sequence[BlockFit]) -> BlockFit | None:
    """Return the one of a block's fits that makes its bands quietest, if it has any."""
    return max(fits, key=lambda block: block.trial.gain_db, default=None)


def proven_fits(
    fits_by_block: Sequence[list[BlockFit]], best: Sequence[BlockFit | None]
) -> list[BlockFit]:
    """Return the fits that are proved to be hum, in order of time.

    Args:
        fits_by_block: What `fit_block` gave for each block.
        best: The `best_fit` of each block. At least one block must have one.
    """
    hz = float(np.median([block.hz for block in best if block is not None]))
    unswitched = [_unswitched_fit(fits) for fits in fits_by_block]
    proven = _borne_out(unswitched, at_mains=bool(off_percent(hz) < _AT_MAINS_PERCENT))

    is_on_a_note = off_percent(hz) > NEAR_MAINS_PERCENT and not between_notes(hz)
    proven_count = len(proven) - proven.count(None)
    if is_on_a_note and proven_count < min(len(proven) / 2, _BLOCKS_ON_A_NOTE):
        proven = [None] * len(proven)
    if not any(proven) and _is_brief(best):
        proven = [block if _needs_no_witness(block) else None for block in best]
    return _with_switched_ends(proven, best)


def _unswitched_fit(fits: Sequence[BlockFit]) -> BlockFit | None:
    """Return the fit to all of a block, unless the hum is switched on or off within it.

    Such a block bears no witness, since a fit to all of it is sure to be wrong.
    """
    if not fits or not fits[0].whole:
        return None
    whole, *parts = fits
    for part in parts:
        if part.trial.convincing and part.trial.gain_db > whole.trial.gain_db + _CLEAR_DB:
            return None
    return whole


def _borne_out(blocks: Sequence[BlockFit | None], *, at_mains: bool) -> list[BlockFit | None]:
    """Cut each block's fit down to the harmonics that the blocks around it bear out."""
    trials = [None if block is None else block.trial for block in blocks]
    proven: list[BlockFit | None] = [None] * len(blocks)
    for index, block in enumerate(blocks):
        if block is None:
            continue
        nearby = trials[max(index - _NEIGHBOURS, 0) : index + _NEIGHBOURS + 1]
        amplitude = proven_amplitude(block.trial, nearby, at_mains=at_mains)
        if amplitude.any():
            proven[index] = block.with_amplitude(amplitude)
    return proven


def _is_brief(best: Sequence[BlockFit | None]) -> bool:
    """Tell whether lines are there for just one short part of the recording.

    A pedal note would return.
    """
    has_lines = [block is not None and block.trial.gain_db > _CLEAR_DB for block in best]
    runs = dsp.true_runs(np.array(has_lines))
    if len(runs) != 1:
        return False
    first, stop = runs[0]
    return bool(stop - first < min(len(best), _BRIEF_BLOCKS))


def _needs_no_witness(block: BlockFit | None) -> bool:
    """Tell whether a fit is an unmistakable buzz, at a frequency where no note lies."""
    return block is not None and block.trial.unmistakable and bool(between_notes(block.hz))


def _with_switched_ends(
    proven: Sequence[BlockFit | None], best: Sequence[BlockFit | None]
) -> list[BlockFit]:
    """List the proven fits, and those to part of a block in which proven hum begins or ends."""
    chosen = []
    for index, block in enumerate(proven):
        part = best[index]
        if part is not None and not part.whole:
            beside = [near for near in proven[max(index - 1, 0) : index + 2] if near is not None]
            if any(continues(part.trial, near.trial) for near in beside):
                block = part
        if block is not None:
            chosen.append(block)
    return chosen
