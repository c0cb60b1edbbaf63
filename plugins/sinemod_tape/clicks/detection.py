"""Finds clicks: a trained classifier weighs the evidence on each burst."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from sinemod import Audio, Fault, Faults, Search, Span, survey
from sinemod.dsp import Array
from sinemod_tape.clicks.candidates import find_bursts
from sinemod_tape.clicks.interpolation import peak_db
from sinemod_tape.clicks.pops import Pop, find_pops
from sinemod_tape.clicks.scratches import in_scratch
from sinemod_tape.clicks.thumps import LENGTH_S, SIDE_S
from sinemod_tape.clicks.wear import TICK_S, find_wear
from sinemod_tape.confidence import Candidates, Standard, likely_faults
from sinemod_tape.events import SURE, fault_at, merge_into_events
from sinemod_tape.learned import classify, trained
from sinemod_tape.mode import SUSPECTED, Mode
from sinemod_tape.ripple import has_partials

# The defaults, with which the classifier is trained.
THRESHOLD_DB = 14.0
MAX_MS = 3.0
FAINTER_DB = 7.0  # bursts this far below the threshold are still examined
_LOG_ODDS_PER_DB = 0.5  # about what a dB of height is worth to the classifier
_LEAST_LOG_ODDS = -3.0  # 5 %: less likely bursts are forgotten
_AMBIENCE_S = 20  # a shorter recording without partials may be a piece of a lead-in
_STANDARD = Standard(alone=7.0, worn=-1.0, worn_count=8.0, caution=1.0, forced=-1.0)


@dataclass(frozen=True, eq=False, repr=False)
class Clicks(Faults):
    """Events of the kinds `click`, `pop` and `thump`, and stretches of `crackle`.

    A part of the kind `pop` or `thump` has a `Pop` as its detail. A click that lies within a pop is
    a part of that pop's event.
    """

    crackle_in_both: bool = False
    """Whether ticks are also sought in both channels at once."""


class _Block(NamedTuple):
    """What one block of the recording contributes."""

    candidates: Candidates
    pops: list[Pop]
    has_partials: bool


def _combine(
    blocks: Sequence[_Block],
    span: Span,
    *,
    mode: Mode = "auto",
    crackle: Mode = "auto",
    pops: Mode = "auto",
) -> Clicks:
    """Judge each candidate by its company in the whole recording, and list the faults."""
    if mode == "off":
        crackle = "off"
        pops = "off"
    candidates = Candidates.joined([block.candidates for block in blocks])
    clicks = _likely_clicks(candidates, span.rate, force=mode == "force")
    # By start, so that a click that begins in both channels at once counts once.
    sure_clicks = {click.start_s: click for click in clicks if click.confidence >= SURE}
    all_pops = [pop for block in blocks for pop in block.pops]
    wear = find_wear(candidates, span, crackle)

    rows = _events(clicks, sure_clicks, all_pops, span.rate)
    for start, stop in wear.stretches.tolist():
        rows.append(_crackle(start / span.rate, stop / span.rate, sure_clicks))
    searches = [
        Search("click", "off" if mode == "off" else "auto"),
        Search("crackle", crackle, "crackle", noun="crackle"),
    ]
    if _may_be_ambience(blocks, len(sure_clicks), span.length / span.rate):
        rows = [replace(row, confidence=SUSPECTED) for row in rows]
        searches = [replace(search, doubt="may be rain or fire") for search in searches]
    searches += [Search("pop", pops), Search("thump", pops)]
    return Clicks(rows, searches, wear.in_both_channels)


@survey(_combine, context_s=LENGTH_S + SIDE_S)
def find_clicks(
    audio: Audio,
    span: Span,
    *,
    mode: Mode = "auto",
    threshold_db: Annotated[float, Field(ge=8, le=40)] = THRESHOLD_DB,
    max_ms: Annotated[float, Field(ge=0.2, le=10)] = MAX_MS,
    pops: Mode = "auto",
) -> _Block:
    """Find clicks, crackle, pops and thumps.

    Drum hits and the pulses of a voice or a trumpet are passed over.

    Args:
        mode: `auto`, `off` to seek none of them, or `force` to take doubtful clicks too, even where
            sure ones are rare.
        threshold_db: How far a click should stand above the peaks around it. Lower finds more.
            Those up to 7 dB fainter are taken if the other evidence is strong.
        max_ms: Longer bursts are taken for music, unless they are pops.
        crackle: `auto`, `off`, or `force` to take the whole recording for worn.
        pops: `auto`, `off`, or `force` to take every loud burst of up to 30 ms that ends abruptly.
    """
    if mode == "off":
        return _Block(Candidates.none(), pops=[], has_partials=True)
    places, evidence = find_bursts(audio.samples, audio.rate, threshold_db - FAINTER_DB, max_ms)
    log_odds = classify(trained("clicks"), evidence) if len(places) else np.zeros(0)
    log_odds += _LOG_ODDS_PER_DB * (THRESHOLD_DB - threshold_db)

    pops_in_span = []
    if pops != "off":
        pops_in_audio = find_pops(audio, places[log_odds > 0], force=pops == "force")
        pops_in_span = [pop for pop in pops_in_audio if span.start <= pop.start < span.stop]
    return _Block(_candidates_in(span, audio, places, log_odds), pops_in_span, has_partials(audio))


def _candidates_in(span: Span, audio: Audio, places: Array, log_odds: Array) -> Candidates:
    """Keep and measure the bursts that begin in the span. `places` count from the audio's start."""
    in_recording = np.add(places, (audio.start, audio.start, 0))
    unmeasured = Candidates(in_recording, log_odds, size_db=np.full(len(places), np.nan))
    candidates = unmeasured.within(span, _LEAST_LOG_ODDS)
    sizes_db = [
        peak_db(audio.samples[:, column], start - audio.start, stop - audio.start)
        for start, stop, column in candidates.places.tolist()
    ]
    return candidates._replace(size_db=np.array(sizes_db))


def _likely_clicks(candidates: Candidates, rate: int, *, force: bool) -> list[Fault]:
    """Return a fault for each likely click in each channel, in order of their starts."""
    # A scratch vouches for its own clicks, and says nothing of the rest of the surface.
    is_scratch = in_scratch(candidates, rate)
    clicks = likely_faults("click", candidates.take(is_scratch), _STANDARD, rate, force=True)
    clicks += likely_faults("click", candidates.take(~is_scratch), _STANDARD, rate, force=force)
    return sorted(clicks, key=lambda click: click.start_s)


def _events(
    clicks: list[Fault], sure_clicks: dict[float, Fault], pops: list[Pop], rate: int
) -> list[Fault]:
    """Make the events of clicks, pops and thumps. `sure_clicks` are keyed by their `start_s`."""
    pop_parts = []
    thump_parts = []
    clicks_in_pops = set()
    for pop in pops:
        if pop.fill:
            part = _fault_of("pop", pop, rate)
            inside = _clicks_between(clicks, part.start_s, pop.stop / rate, part.channel)
            pop_parts += [part, *inside]
            clicks_in_pops.update(inside)
        elif pop.start / rate in sure_clicks:  # a click's thump goes only if the click does
            thump_parts.append(_fault_of("thump", pop, rate))
    lone_clicks = [click for click in clicks if click not in clicks_in_pops]
    return [
        *merge_into_events("click", lone_clicks, rate),
        *merge_into_events("pop", pop_parts, rate),
        *merge_into_events("thump", thump_parts, rate),
    ]


def _fault_of(kind: str, pop: Pop, rate: int) -> Fault:
    """Make the fault that spans a pop, and its thump if it has one."""
    stop = pop.stop + round(LENGTH_S * rate) if pop.thump else pop.stop
    return fault_at(kind, pop.start, stop, pop.column, rate, pop.size_db, detail=pop)


def _clicks_between(clicks: list[Fault], start_s: float, end_s: float, channel: int) -> list[Fault]:
    """Return those of the sorted clicks that lie wholly within a stretch of one channel."""
    first = bisect_left(clicks, start_s, key=lambda click: click.start_s)
    stop = bisect_left(clicks, end_s, key=lambda click: click.start_s)
    return [
        click for click in clicks[first:stop] if click.channel == channel and click.end_s <= end_s
    ]


def _crackle(start_s: float, end_s: float, sure_clicks: dict[float, Fault]) -> Fault:
    """Make the fault of a worn stretch. Its size is the median of the sure clicks in it."""
    sizes_db = [click.size_db for click in sure_clicks.values() if start_s <= click.start_s < end_s]
    size_db = float(np.median(sizes_db)) if sizes_db else np.nan
    # A tick at either end reaches beyond the stretch.
    return Fault("crackle", start_s - TICK_S, end_s + TICK_S, channel=0, size_db=size_db)


def _may_be_ambience(blocks: Sequence[_Block], sure_count: int, length_s: float) -> bool:
    """Tell whether a recording has over one sure click a second, and no voice or music.

    Raindrops are clicks in every way. But where there is nothing else to be spoilt, they are the
    programme.
    """
    if length_s <= _AMBIENCE_S or sure_count <= length_s:
        return False
    return not any(block.has_partials for block in blocks)
