"""Finds clicks: a trained classifier weighs the evidence on each burst."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from sinemod import Audio, Span, survey
from sinemod_tape.clicks.candidates import find_bursts
from sinemod_tape.learned import load_weights, log_odds
from sinemod_tape.mode import Mode
from sinemod_tape.runs import Candidates, Runs

THRESHOLD_DB, MAX_MS = 14.0, 3.0  # the defaults, with which the classifier is trained
FAINTER_DB = 7.0  # bursts this far below the threshold are still examined
_LOG_ODDS_PER_DB = 0.5  # about what a dB of height is worth to the classifier
_HOPELESS_LOG_ODDS = -3.0  # not even `force` takes these


class Clicks(Runs):
    noun = "click"
    needed_log_odds = (7.0, -1.0)
    worn_count = 8.0
    caution = 1.0


def _combine(blocks: Sequence[Candidates], span: Span, *, mode: Mode = "auto") -> Clicks:
    return Clicks.judged(blocks, span.rate, mode)


@survey(_combine, context_s=0.1)
def find_clicks(
    audio: Audio,
    span: Span,
    *,
    mode: Mode = "auto",
    threshold_db: Annotated[float, Field(ge=8, le=40)] = THRESHOLD_DB,
    max_ms: Annotated[float, Field(ge=0.2, le=10)] = MAX_MS,
) -> Candidates:
    """Find clicks and crackle. Drum hits and the pulses of a voice or a trumpet are passed over.

    Args:
        mode: `auto`, `off`, or `force` to take doubtful clicks too, even where sure ones are rare.
        threshold_db: How far a click should stand above the peaks around it. Lower finds more. Those up to 7 dB
            fainter are taken if the other evidence is strong.
        max_ms: Longer bursts are taken for music.
    """
    if mode == "off":
        return Candidates.none()
    rows, evidence = find_bursts(audio.samples, audio.rate, threshold_db - FAINTER_DB, max_ms)
    if not len(rows):
        return Candidates.none()
    odds = log_odds(load_weights("clicks"), evidence) + _LOG_ODDS_PER_DB * (THRESHOLD_DB - threshold_db)
    return Candidates(np.add(rows, (audio.start, audio.start, 0)), odds).within(span, _HOPELESS_LOG_ODDS)
