"""Buffers that a capture filled with zeros, skipped or repeated.

A buffer of zeros is a gap, and is filled. A skipped or repeated buffer leaves a seam, which has no
length, and whose two sides are blended.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sinemod import Audio, Fault, Faults, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.capture.seams import BLEND_S, SIDE_SAMPLES, find_seams
from sinemod_tape.clicks.interpolation import interpolated
from sinemod_tape.events import SURE, columns_of, merge_into_events, sample_range
from sinemod_tape.mode import SUSPECTED, Mode
from sinemod_tape.ripple import likeness

_SIDE_S = 0.1  # of sound, that a glitch needs on either side
# Fewer zeros are a click, and more an edit.
_FEWEST_ZEROS = 8
_LONGEST_ZEROS_S = 0.1
# Zeros cut into the sound if, on both sides, one of the nearest samples is above the RMS divided by
# this; the RMS is this many rounding steps; and the two sides' RMS are within this ratio.
_EDGE_SAMPLES = 3
_MOST_FADE = 30
_FEWEST_STEPS = 10
_MOST_LEVEL_RATIO = 4
_LEAST_LIKENESS = 0.3  # of the partials on both sides of a long gap, which may else be an edit
_IN_COMPANY = 0.6  # the confidence in a doubtful glitch, where the capture has shown sure ones
_MOST_POLES = 1024  # of the predictors that mend a glitch
_MOST_SOLVED = 1024  # samples: a longer gap is too large a system, and is only predicted


def _combine(blocks: Sequence[list[Fault]], span: Span, *, mode: Mode = "auto") -> Faults:
    """Merge the blocks' glitches into events, and word the advice."""
    rows = merge_into_events(
        "glitch",
        [part for block in blocks for part in block],
        span.rate,
        force=mode == "force",
        margin=lambda part: _margin(part, span.rate),
    )
    sure_count = sum(row.confidence >= SURE for row in rows)
    # A capture that loses buffers goes on losing them.
    if sure_count >= 2 and 3 * sure_count >= len(rows):
        rows = [replace(row, confidence=max(row.confidence, _IN_COMPANY)) for row in rows]
    advice = (
        "The capture lost or repeated sound there, so a new transfer would be better than "
        "any repair."
    )
    search = Search(
        "glitch",
        mode,
        mended="Smoothed over {}",
        doubt="may be edits",
        remark=advice if sure_count else "",
    )
    return Faults(rows, [search])


def _margin(glitch: Fault, rate: int) -> int:
    """Return the samples on either side of a glitch that its repair changes: none for a gap."""
    start, stop = sample_range(glitch, rate)
    return round(BLEND_S * rate) if start == stop else 0


@survey(_combine, context_s=_LONGEST_ZEROS_S + 2 * _SIDE_S)
def find_glitches(audio: Audio, span: Span, *, mode: Mode = "auto") -> list[Fault]:
    """Find buffers that the capture filled with zeros, skipped or repeated.

    Nothing may have resampled the audio.

    Args:
        mode: `auto`, `off`, or `force` to take those too whose two sides sound unlike.
    """
    side = max(round(_SIDE_S * audio.rate), SIDE_SAMPLES)
    if mode == "off" or len(audio.samples) < 2 * side:
        return []
    mono = audio.samples @ np.ones(audio.channels, np.float32)
    glitches = list(_gaps(audio, mono, side))
    gap_starts = [sample_range(gap, audio.rate)[0] for gap in glitches]
    for seam in find_seams(mono, audio.rate, side):
        at = audio.start + seam.at
        # The two ends of a gap look like seams too.
        if all(abs(at - gap_start) > side for gap_start in gap_starts):
            at_s = at / audio.rate
            glitches.append(Fault("glitch", at_s, at_s, 0, seam.size_db, seam.confidence))

    parts = []
    for glitch in glitches:
        start, _ = sample_range(glitch, audio.rate)
        if span.start <= start < span.stop:
            parts += [replace(glitch, channel=channel) for channel in range(1, audio.channels + 1)]
    return parts


def _gaps(audio: Audio, mono: Array, side: int) -> Iterator[Fault]:
    """Find the runs of exact zeros, in all channels, that cut into the sound at both ends.

    `mono` is the sum of the channels. Runs within `side` samples of its ends are passed over.
    """
    runs = dsp.true_runs(mono == 0)
    starts, stops = runs.T
    lengths = stops - starts
    is_buffer = (lengths >= _FEWEST_ZEROS) & (lengths <= _LONGEST_ZEROS_S * audio.rate)
    has_sides = (starts >= side) & (stops <= len(mono) - side)
    flank = side // 10
    for start, stop in runs[is_buffer & has_sides].tolist():
        flanks = np.array([mono[start - flank : start][::-1], mono[stop : stop + flank]])
        if not _cut_into(flanks) or audio.samples[start:stop].any():
            continue
        is_brief = stop - start < side / 4
        is_sure = is_brief or likeness(mono, start, stop, audio.rate) > _LEAST_LIKENESS
        yield Fault(
            "glitch",
            start_s=(audio.start + start) / audio.rate,
            end_s=(audio.start + stop) / audio.rate,
            size_db=float(20 * np.log10(flanks.std(axis=1).mean() / audio.channels)),
            confidence=1 if is_sure else SUSPECTED,
        )


def _cut_into(flanks: Array) -> bool:
    """Tell whether zeros cut into the sound, from its two flanks, each with the nearest first.

    A fade has zeros too, and so has a sound that is only a few rounding steps high.
    """
    levels = flanks.std(axis=1)
    edges = np.abs(flanks[:, :_EDGE_SAMPLES]).max(axis=1)
    is_abrupt = (edges > levels / _MOST_FADE).all()

    steps = np.abs(np.diff(flanks))
    rounding_step = steps.min(where=steps > 0, initial=np.inf)
    is_above_rounding = levels.min() > _FEWEST_STEPS * rounding_step
    is_steady = levels.max() < _MOST_LEVEL_RATIO * levels.min()
    return bool(is_abrupt and is_above_rounding and is_steady)


@stage(context_s=_LONGEST_ZEROS_S + 2 * _SIDE_S, repairs=("glitch",))
def mend_glitches(audio: Audio, glitches: Faults) -> Audio:
    """Fill the zeros from the sound on both sides, and blend the two sides of each seam.

    The length stays.
    """
    if not glitches.rows:
        return audio
    mended = audio.with_samples(audio.samples.copy())
    for row in glitches.rows:
        # A mark at one point is taken for a seam, and a longer one for a gap.
        for glitch in [row] if row.marked else row.detail:
            _mend(mended, glitch)
    return mended


def _mend(audio: Audio, glitch: Fault) -> None:
    """Mend one gap or seam in place, unless it is too long or too near an end of the audio."""
    side = round(_SIDE_S * audio.rate)
    start, stop = sample_range(glitch, audio.rate)
    start -= audio.start
    stop -= audio.start
    has_sides = side <= start and stop + side <= len(audio.samples)
    if not has_sides or stop - start > _LONGEST_ZEROS_S * audio.rate:
        return
    margin = _margin(glitch, audio.rate)
    for column in columns_of(glitch, audio):
        excerpt = audio.samples[start - side : stop + side, column].astype(float)
        mended = _blended(excerpt, margin) if margin else _filled(excerpt, side)
        audio.samples[start - margin : stop + margin, column] = mended


def _filled(excerpt: Array, side: int) -> Array:
    """Return the samples that fill the gap between an excerpt's first and last `side` samples."""
    length = len(excerpt) - 2 * side
    forward, backward = _continuations(excerpt, side, length)
    excerpt[side:-side] = _crossfaded(forward, backward)
    if length > _MOST_SOLVED:
        return excerpt[side:-side]
    return interpolated(excerpt, side, side + length, _MOST_POLES)


def _blended(excerpt: Array, margin: int) -> Array:
    """Return the samples that replace `margin` on either side of a seam in the excerpt's middle."""
    seam = len(excerpt) // 2
    forward, backward = _continuations(excerpt, seam, margin)
    earlier_sound = np.r_[excerpt[seam - margin : seam], forward]
    later_sound = np.r_[backward, excerpt[seam : seam + margin]]
    return _crossfaded(earlier_sound, later_sound)


def _continuations(excerpt: Array, side: int, length: int) -> tuple[Array, Array]:
    """Predict the `length` samples after an excerpt's first `side`, and those before its last."""
    forward = dsp.predict(excerpt[:side], length, order=_MOST_POLES)
    backward = dsp.predict(excerpt[::-1][:side], length, order=_MOST_POLES)[::-1]
    return forward, backward


def _crossfaded(first: Array, second: Array) -> Array:
    """Fade from one sound to another of the same length, with gains that add up to 1."""
    angle = np.pi / 2 * (np.arange(len(first)) + 0.5) / max(len(first), 1)
    return first + (second - first) * np.sin(angle) ** 2
