"""Restores the dropouts that were found."""

from collections.abc import Sequence
from dataclasses import replace

from sinemod import Audio, Edits, Repair, Span, stage
from sinemod.dsp import Array
from sinemod_tape.dropouts.detection import Dropouts
from sinemod_tape.dropouts.lifts import Lifts
from sinemod_tape.dropouts.mending import LONGEST_MARK_S, correction
from sinemod_tape.runs import channels_of

_SMEAR_S = 0.1  # by which a sharp gap is longer when it is seen as a lift, through that search's windows


def _listed(dropouts: Dropouts, span: Span, lifts: Lifts | None = None) -> list[Repair]:
    """Both searches see many a dropout, and it gets one row. So the lifts that are only suspected are listed here."""
    if lifts is None:
        return dropouts.listed("dropout", span.rate)

    def own(rows: Array) -> Array:
        return ~lifts.mends(rows[:, :2].mean(axis=1), rows[:, 2], span.rate)

    def is_gap(lift: Repair, gap: Repair) -> bool:
        inside = lift.start_s < (gap.start_s + gap.end_s) / 2 < lift.end_s and gap.channel in (0, lift.channel)
        return inside and lift.end_s - lift.start_s < gap.end_s - gap.start_s + _SMEAR_S

    sure, doubtful = own(dropouts.rows), dropouts.doubtful.take(own(dropouts.doubtful.rows))
    unshared = replace(dropouts, rows=dropouts.rows[sure], size_db=dropouts.size_db[sure], doubtful=doubtful)
    gaps, suspects = unshared.listed("dropout", span.rate), lifts.suspects("dropout", span.rate)
    return gaps + [lift for lift in suspects if not any(is_gap(lift, gap) for gap in gaps)]


@stage(context_s=lambda edits: 0.4 + LONGEST_MARK_S * bool(edits.rows), repairs=("dropout",), lists=_listed)
def fill_dropouts(audio: Audio, dropouts: Dropouts, lifts: Lifts | None = None, edits: Edits = Edits()) -> Audio:
    """Restore each dropout. Nothing changes more than 5 ms from one.

    Partials are continued into it from both sides, and used where the two continuations agree or nothing is left.
    Elsewhere what is left is lifted back to the level of the sides, frequency by frequency. Those that lie in one of
    the `lifts` are left to `mend_lifts`, unless it is too deep for that.
    """
    asked = [row for row in edits.asked(audio, "dropout") if not (lifts and lifts.is_suspect(row, audio.rate))]
    marks = [r for r in asked if r.end_s - r.start_s <= LONGEST_MARK_S and not dropouts.is_suspect(r, audio.rate)]
    asked = [row for row in asked if row not in marks]
    rows = dropouts.granting(asked, audio.rate).within(audio)
    if lifts is not None:
        rows = rows[
            ~lifts.with_asked(edits, audio).mends(rows[:, :2].mean(axis=1) + audio.start, rows[:, 2], audio.rate)
        ]
    marked = [(*(round(s * audio.rate) - audio.start for s in r[:2]), c) for r in marks for c in channels_of(r, audio)]
    return _filled(_filled(audio, rows.tolist()), marked)


def _filled(audio: Audio, rows: Sequence[Sequence[int]]) -> Audio:
    if not rows:
        return audio
    samples = audio.samples.copy()
    for start, stop, channel in rows:
        where, change = correction(audio.samples[:, channel], start, stop, audio.rate)
        samples[where, channel] += change
    return audio.with_samples(samples)
