"""Finds sharp gaps: a trained classifier weighs each dip, and the likely ones get a trial repair."""

import numpy as np

from sinemod import Audio, Span
from sinemod_tape.dropouts.candidates import find_dips
from sinemod_tape.dropouts.mending import FADE_S, continuation_db, depth_of, fits_better
from sinemod_tape.dropouts.powers import BandPowers
from sinemod_tape.learned import classify, trained
from sinemod_tape.mode import Mode
from sinemod_tape.runs import Candidates, Run, Standard, likely_runs

# The defaults, with which the classifier is trained.
DEPTH_DB = 4.0
MAX_MS = 80.0
# Log odds: trial repairs are slow, and cannot make a block with no likelier dip sure.
_WORTH_TRYING = 2.0
# DB by which the waveform is foretold across a dip, and its log odds.
_CONTINUATION = (3.0, 10.0), (0.0, 5.0)
_STANDARD = Standard(alone=7.0, worn=0.0, worn_count=1.0, caution=3.0, forced=0.0)


def likely_gaps(blocks: list[Candidates], rate: int, mode: Mode) -> list[Run]:
    runs = likely_runs(Candidates.joined(blocks), _STANDARD, rate, mode)
    return [run._replace(margin=round(FADE_S * rate)) for run in runs]


def gaps_in(
    audio: Audio, span: Span, powers: BandPowers, mode: Mode, depth_db: float, max_ms: float
) -> Candidates:
    """Find the candidates that begin in the span."""
    audio = audio.crop(powers.start, audio.stop)
    rows, evidence = find_dips(audio, powers, depth_db, max_ms)
    if not len(rows):
        return Candidates.none()
    # A lower depth favours doubtful dips.
    odds = classify(trained("dropouts"), evidence) + max(DEPTH_DB - depth_db, 0)
    if mode == "auto" and odds.max() < _WORTH_TRYING:
        odds = np.minimum(odds, 0)
    sizes_db = np.full(len(rows), np.nan)
    for index in np.flatnonzero(odds > 0):
        start, stop, channel = rows[index]
        dropout = audio.samples[:, channel], start, stop, audio.rate
        odds[index] += (
            np.interp(continuation_db(*dropout), *_CONTINUATION)
            if fits_better(*dropout)
            else -np.inf
        )
        sizes_db[index] = depth_of(*dropout) if odds[index] > 0 else np.nan
    return Candidates(np.add(rows, (audio.start, audio.start, 0)), odds, sizes_db).within(span)
