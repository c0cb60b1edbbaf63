"""Finds dropouts: a trained classifier weighs the evidence on each dip, and the likely ones get a trial repair."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Span, survey
from sinemod_tape.dropouts.candidates import find_dips
from sinemod_tape.dropouts.mending import FADE_S, continuation_db, depth_of, fits_better
from sinemod_tape.dropouts.powers import BandPowers, band_powers
from sinemod_tape.learned import load_weights, log_odds
from sinemod_tape.mode import Mode
from sinemod_tape.runs import Candidates, Runs

DEPTH_DB, MAX_MS = 4.0, 80.0  # the defaults, with which the classifier is trained
_LOG_ODDS_PER_DB = 1.0  # how much the benefit of the doubt grows as `depth_db` is lowered
_WORTH_TRYING = 2.0  # log odds: trial repairs are slow, and cannot make a block with no likelier dip sure
_CONTINUATION = (3.0, 10.0), (0.0, 5.0)  # dB by which the waveform is foretold across a dip, and its log odds


class Dropouts(Runs):
    noun, switch = "dropout", "dropouts"
    needed_log_odds = (7.0, 0.0)
    worn_count = 1.0
    caution = 3.0
    margin_s = FADE_S


def _combine(blocks: Sequence[Candidates], span: Span, *, mode: Mode = "auto") -> Dropouts:
    return Dropouts.judged(blocks, span, mode)


@survey(_combine, context_s=0.5)
def find_dropouts(
    audio: Audio,
    span: Span,
    powers: BandPowers | None = None,
    *,
    mode: Mode = "auto",
    depth_db: Annotated[float, Field(ge=2, le=40)] = DEPTH_DB,
    max_ms: Annotated[float, Field(ge=10, le=200)] = MAX_MS,
) -> Candidates:
    """Find brief losses of level or treble. A gap between two notes is not one, because the partials change.

    Args:
        mode: `auto`, `off`, or `force` to take every dip that is deep enough, whatever sounds on its sides.
        depth_db: How far a dip must go below the level of both sides, beyond their own swings.
        max_ms: Longer dips are taken for music.
    """
    if mode == "off":
        return Candidates.none()
    powers = powers or band_powers(audio)
    audio = audio.crop(powers.start, audio.stop)
    rows, evidence = find_dips(audio, powers, depth_db, max_ms)
    if not len(rows):
        return Candidates.none()
    odds = log_odds(load_weights("dropouts"), evidence) + _LOG_ODDS_PER_DB * max(DEPTH_DB - depth_db, 0)
    if mode == "auto" and odds.max() < _WORTH_TRYING:
        odds = np.minimum(odds, 0)
    for index in np.flatnonzero(odds > 0) if mode == "auto" else ():
        start, stop, channel = rows[index]
        dropout = audio.samples[:, channel], start, stop, audio.rate
        odds[index] += np.interp(continuation_db(*dropout), *_CONTINUATION) if fits_better(*dropout) else -np.inf
    sizes_db = np.full(len(rows), np.nan)
    for index in np.flatnonzero((odds > 0) | (mode == "force")):
        start, stop, channel = rows[index]
        sizes_db[index] = depth_of(audio.samples[:, channel], start, stop, audio.rate)
    return Candidates(np.add(rows, (audio.start, audio.start, 0)), odds, sizes_db).within(span)
