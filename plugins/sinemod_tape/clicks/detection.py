"""Finds clicks: a trained classifier weighs the evidence on each burst."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from sinemod import Audio, Fault, Faults, Search, Span, survey
from sinemod_tape.clicks.candidates import find_bursts
from sinemod_tape.clicks.interpolation import peak_db
from sinemod_tape.clicks.pops import Pop, find_pops
from sinemod_tape.clicks.scratches import in_scratch
from sinemod_tape.clicks.thumps import LENGTH_S, SIDE_S
from sinemod_tape.clicks.wear import TICK_S, worn_stretches
from sinemod_tape.learned import classify, trained
from sinemod_tape.mode import SUSPECTED, Mode
from sinemod_tape.ripple import has_partials
from sinemod_tape.runs import Candidates, Run, Standard, as_faults, likely_runs

# The defaults, with which the classifier is trained.
THRESHOLD_DB = 14.0
MAX_MS = 3.0
FAINTER_DB = 7.0  # bursts this far below the threshold are still examined
_LOG_ODDS_PER_DB = 0.5  # about what a dB of height is worth to the classifier
_AMBIENCE_S = 20  # a shorter recording without partials may be a piece of a lead-in
_STANDARD = Standard(alone=7.0, worn=-1.0, worn_count=8.0, caution=1.0, forced=-1.0)


@dataclass(frozen=True, eq=False, repr=False)
class Clicks(Faults):
    """The run of a pop or a thump has its `Pop` as its detail. A click in a pop is one of that pop's runs."""

    crackle_in_both: bool = False


class _Block(NamedTuple):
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
    found = Candidates.joined([block.candidates for block in blocks])
    rate = span.rate
    crackle, pops = ("off", "off") if mode == "off" else (crackle, pops)
    # A scratch vouches for its own clicks, and says nothing of the rest of the surface.
    scratched = in_scratch(found, rate)
    clicks = likely_runs(found.take(scratched), _STANDARD, rate, "force")
    clicks = sorted(
        clicks + likely_runs(found.take(~scratched), _STANDARD, rate, mode),
        key=lambda run: run.start,
    )
    taken = {run.start: run for run in clicks if run.confidence >= 0.5}
    starts = [run.start for run in clicks]
    filled = []
    thumps = []
    in_pops = set()
    for pop in (pop for block in blocks for pop in block.pops):
        stop = pop.stop + round(LENGTH_S * rate) if pop.thump else pop.stop
        run = Run(pop.start, stop, pop.channel, pop.size_db, detail=pop)
        if pop.fill:
            near = clicks[bisect_left(starts, pop.start) : bisect_left(starts, pop.stop)]
            in_pops.update(
                inside := [c for c in near if c.channel == pop.channel and c.stop <= pop.stop]
            )
            filled += [run, *inside]
        elif pop.start in taken:  # a click's thump goes only if the click does
            thumps.append(run)
    rows = as_faults("click", (run for run in clicks if run not in in_pops), rate)
    rows += as_faults("pop", filled, rate) + as_faults("thump", thumps, rate)

    worn, in_both = worn_stretches(found, span, crackle)
    for start, stop in worn.tolist():
        sizes_db = [run.size_db for run in taken.values() if start <= run.start < stop] or [np.nan]
        rows.append(
            Fault(
                "crackle",
                start / rate - TICK_S,
                stop / rate + TICK_S,
                0,
                float(np.median(sizes_db)),
            )
        )
    searches = [Search("click", "off" if mode == "off" else "auto")]
    searches.append(Search("crackle", crackle, "crackle", noun="crackle"))
    # Raindrops are clicks in every way. But where there is no voice or music to be spoilt, they are
    # the programme.
    if len(taken) > span.length / rate > _AMBIENCE_S and not any(
        block.has_partials for block in blocks
    ):
        rows = [replace(row, confidence=SUSPECTED) for row in rows]
        searches = [replace(search, doubt="may be rain or fire") for search in searches]
    return Clicks(rows, [*searches, Search("pop", pops), Search("thump", pops)], in_both)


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
    """Find clicks, crackle, pops and thumps. Drum hits and the pulses of a voice or a trumpet are passed over.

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
        return _Block(Candidates.none(), [], True)
    rows, evidence = find_bursts(audio.samples, audio.rate, threshold_db - FAINTER_DB, max_ms)
    odds = classify(trained("clicks"), evidence) if len(rows) else np.zeros(0)
    odds += _LOG_ODDS_PER_DB * (THRESHOLD_DB - threshold_db)
    found = [] if pops == "off" else find_pops(audio, rows[odds > 0], force=pops == "force")
    candidates = Candidates(np.add(rows, (audio.start, audio.start, 0)), odds, odds).within(
        span, -3.0
    )
    sizes_db = [
        peak_db(audio.samples[:, c], a - audio.start, b - audio.start)
        for a, b, c in candidates.rows.tolist()
    ]
    candidates = candidates._replace(size_db=np.array(sizes_db))
    return _Block(
        candidates,
        [pop for pop in found if span.start <= pop.start < span.stop],
        has_partials(audio),
    )
