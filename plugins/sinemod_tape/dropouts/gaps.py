"""Finds sharp gaps: a trained classifier weighs each dip, and likely ones get a trial repair."""

import numpy as np

from sinemod import Audio, Fault, Span
from sinemod_tape.confidence import Candidates, Standard, likely_faults
from sinemod_tape.dropouts.candidates import find_dips
from sinemod_tape.dropouts.mending import continuation_db, depth_of, fits_better
from sinemod_tape.dropouts.powers import BandPowers
from sinemod_tape.learned import classify, trained
from sinemod_tape.mode import Mode

# The defaults, with which the classifier is trained.
DEPTH_DB = 4.0
MAX_MS = 80.0
# Between these dB by which the waveform is foretold across a dip, it gains between these log odds.
_CONTINUATION_DB = (3.0, 10.0)
_CONTINUATION_LOG_ODDS = (0.0, 5.0)
# Trial repairs are slow, and cannot make a block sure in which no dip has these log odds.
_WORTH_TRYING = 2.0
_STANDARD = Standard(alone=7.0, worn=0.0, worn_count=1.0, caution=3.0, forced=0.0)


def likely_gaps(blocks: list[Candidates], rate: int, *, force: bool) -> list[Fault]:
    """Judge the candidates of all blocks together, and return a fault for each likely one."""
    return likely_faults("dropout", Candidates.joined(blocks), _STANDARD, rate, force=force)


def gaps_in(
    audio: Audio, span: Span, powers: BandPowers, mode: Mode, depth_db: float, max_ms: float
) -> Candidates:
    """Find the candidates for gaps that begin in the span. Only likely ones have a size."""
    audio = audio.crop(powers.start, audio.stop)
    places, evidence = find_dips(audio, powers, depth_db, max_ms)
    if not len(places):
        return Candidates.none()
    # A lower depth favours doubtful dips.
    log_odds = classify(trained("dropouts"), evidence) + max(DEPTH_DB - depth_db, 0)
    if mode == "auto" and log_odds.max() < _WORTH_TRYING:
        log_odds = np.minimum(log_odds, 0)

    sizes_db = np.full(len(places), np.nan)
    for index in np.flatnonzero(log_odds > 0):
        start, stop, column = places[index]
        samples = audio.samples[:, column]
        if fits_better(samples, start, stop, audio.rate):
            foretold_db = continuation_db(samples, start, stop, audio.rate)
            log_odds[index] += np.interp(foretold_db, _CONTINUATION_DB, _CONTINUATION_LOG_ODDS)
            sizes_db[index] = depth_of(samples, start, stop, audio.rate)
        else:
            log_odds[index] = -np.inf
    in_recording = np.add(places, (audio.start, audio.start, 0))
    return Candidates(in_recording, log_odds, sizes_db).within(span)
