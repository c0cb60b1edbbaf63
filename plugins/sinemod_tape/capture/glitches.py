"""Buffers that a capture filled with zeros, skipped or repeated.

Each leaves a seam: up to one sample the sound follows from its past, and from the next it follows
from its future. A click is foreseen from neither side, and a new note does not hold the partials of
the old one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sinemod import Audio, Fault, Faults, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.clicks.interpolation import interpolated
from sinemod_tape.mode import SUSPECTED, Mode
from sinemod_tape.ripple import likeness
from sinemod_tape.runs import Run, as_faults, channels_of

_SIDE_S = 0.1  # of sound, that a glitch needs on either side
# Fewer are a click, and more an edit.
_FEWEST_ZEROS = 8
_LONGEST_ZEROS_S = 0.1
# Samples; cells on either side; and how many in a block are examined.
_CELL = 64
_RIVAL_CELLS = 16
_MOST_SEAMS = 30
# Of the predictors that place a seam, and the samples that they learn from.
_ORDER = 32
_LEARNED = 1024
_BLEND_S = 0.002  # on either side of a seam
_LONGEST_BUFFER = 4096  # samples
# For a filling; a longer gap is too large a system, and is only predicted.
_MOST_POLES = 1024
_MOST_SOLVED = 1024


def _combine(blocks: Sequence[list[Run]], span: Span, *, mode: Mode = "auto") -> Faults:
    rows = as_faults("glitch", (run for own in blocks for run in own), span.rate, mode)
    sure = sum(row.confidence >= 0.5 for row in rows)
    if sure >= 2 and 3 * sure >= len(rows):  # a capture that loses buffers goes on losing them
        rows = [replace(row, confidence=max(row.confidence, 0.6)) for row in rows]
    advice = (
        "The capture lost or repeated sound there, so a new transfer would be better than "
        "any repair."
    )
    search = Search(
        "glitch",
        mode,
        mended="Smoothed over {}",
        doubt="may be edits",
        remark=advice if sure else "",
    )
    return Faults(rows, [search])


@survey(_combine, context_s=_LONGEST_ZEROS_S + 2 * _SIDE_S)
def find_glitches(audio: Audio, span: Span, *, mode: Mode = "auto") -> list[Run]:
    """Find buffers that the capture filled with zeros, skipped or repeated. Nothing may have resampled the audio.

    Args:
        mode: `auto`, `off`, or `force` to take those too whose two sides sound unlike.
    """
    side = max(round(_SIDE_S * audio.rate), _LEARNED + _ORDER)
    if mode == "off" or len(audio.samples) < 2 * side:
        return []
    mono = audio.samples @ np.ones(audio.channels, np.float32)
    zeros = list(_zeros(audio, mono, side))
    seams = [
        run
        for run in _seams(mono, audio.rate, side)
        if all(abs(run.start - z.start) > side for z in zeros)
    ]
    return [
        run._replace(start=run.start + audio.start, stop=run.stop + audio.start, channel=channel)
        for run in (*zeros, *seams)
        if span.start <= run.start + audio.start < span.stop
        for channel in range(audio.channels)
    ]


def _zeros(audio: Audio, mono: Array, side: int) -> Iterator[Run]:
    """Find exact zeros that cut into sound at both ends. A fade, and a sound of a few rounding steps, have them too."""
    starts, stops = dsp.true_runs(mono == 0).T
    fitting = (stops - starts >= _FEWEST_ZEROS) & (stops - starts <= _LONGEST_ZEROS_S * audio.rate)
    for start, stop in np.c_[starts, stops][
        fitting & (starts >= side) & (stops <= len(mono) - side)
    ].tolist():
        sides = np.array([mono[start - side // 10 : start][::-1], mono[stop : stop + side // 10]])
        levels = sides.std(axis=1)
        steps = np.abs(np.diff(sides))
        abrupt = (np.abs(sides[:, :3]).max(axis=1) > levels / 30).all()
        fine = levels.min() > 10 * steps.min(where=steps > 0, initial=np.inf)
        if (
            abrupt
            and fine
            and levels.max() < 4 * levels.min()
            and not audio.samples[start:stop].any()
        ):
            sure = stop - start < side / 4 or likeness(mono, start, stop, audio.rate) > 0.3
            yield Run(
                start,
                stop,
                0,
                float(20 * np.log10(levels.mean() / audio.channels)),
                1 if sure else SUSPECTED,
            )


def _seams(mono: Array, rate: int, side: int) -> Iterator[Run]:
    # The fourth difference gives three times the size of a step.
    bends = np.abs(np.convolve(mono, np.array([1, -4, 6, -4, 1], np.float32), "valid"))
    peaks = bends[: (len(mono) // _CELL - 1) * _CELL].reshape(-1, _CELL).max(axis=1)
    heights = peaks / (dsp.running_median(peaks, 9, stride=4) + np.float32(1e-5))
    cells = np.flatnonzero(
        (heights > 2.5) & (peaks >= np.roll(peaks, 1)) & (peaks > np.roll(peaks, -1))
    )
    cells = cells[(cells * _CELL > side + _CELL) & ((cells + 2) * _CELL < len(mono) - side)]
    for cell in cells[np.argsort(-heights[cells])][:_MOST_SEAMS].tolist():
        rivals = np.r_[
            peaks[cell - _RIVAL_CELLS : cell - 1], peaks[cell + 2 : cell + _RIVAL_CELLS + 1]
        ]
        centre = cell * _CELL + _CELL // 2
        confidence = 1.0
        if not (at := _repeat_near(mono, centre)) and peaks[cell] > 2 * np.sort(rivals)[-2]:
            confidence = _confidence(mono, at, rate) if (at := _seam_near(mono, centre)) else 0
        if at and confidence:
            yield Run(
                at,
                at,
                0,
                float(20 * np.log10(peaks[cell] / 3)),
                confidence,
                margin=round(_BLEND_S * rate),
            )


def _repeat_near(mono: Array, centre: int) -> int:
    """Return where a buffer begins to be played again, sample for sample, or 0. A loop would go on repeating."""
    probe = centre + _CELL
    lags = np.arange(
        2 * _CELL, min(_LONGEST_BUFFER, (centre - _CELL) // 2, (len(mono) - probe) // 2) + 1
    )
    for lag in lags[
        (mono[probe - lags] == mono[probe]) & (mono[probe + 1 - lags] == mono[probe + 1])
    ][:8].tolist():
        first = centre - _CELL
        starts, stops = dsp.true_runs(
            mono[first : probe + 2 * lag] == mono[first - lag : probe + lag]
        ).T
        repeats = starts[(starts > 0) & (starts <= 2 * _CELL) & (np.abs(stops - starts - lag) <= 2)]
        if len(repeats):
            return int(first + repeats[0])
    return 0


def _seam_near(mono: Array, centre: int) -> int:
    """Return the first sample after a seam within a cell of `centre`, or 0."""
    excerpt = mono[centre - _LEARNED : centre + _LEARNED].astype(float)
    surprises = []
    for samples in (excerpt, excerpt[::-1]):
        error = np.abs(
            np.convolve(samples, dsp.burg(samples[: _LEARNED - _CELL], _ORDER))[: _LEARNED + _CELL]
        )
        usual = np.sqrt(np.mean(error[_ORDER : -2 * _CELL] ** 2))
        near = error[-2 * _CELL :]
        if near.max() <= 12 * usual:
            return 0
        surprises.append(int(np.argmax(near > 4.5 * usual)))
    return centre - _CELL + surprises[0] if 0 <= sum(surprises) - 2 * _CELL <= 2 else 0


def _confidence(mono: Array, at: int, rate: int) -> float:
    """Judge a seam. Across a lost buffer the same sound goes on, but not where it left off, as it does after a tick."""
    length = round(2 * _BLEND_S * rate)
    before = mono[at - _LEARNED : at]
    after = mono[at : at + _LEARNED]
    foreseen = dsp.predict(before, length, order=_LEARNED // 4)
    miss = np.std(np.diff(after[:length] - foreseen)[length // 2 :])
    level = np.std(np.diff(before))
    if not (0.5 < after.std() / (before.std() + dsp.TINY) < 2 and level / 3 < miss < 3 * level):
        return 0.0
    alike = likeness(mono, at, at, rate)
    return 1.0 if alike > 0.5 else SUSPECTED if alike > 0.2 else 0.0


@stage(context_s=_LONGEST_ZEROS_S + 2 * _SIDE_S, repairs=("glitch",))
def mend_glitches(audio: Audio, glitches: Faults) -> Audio:
    """Fill the zeros from the sound on both sides, and blend the two sides of each seam. The length stays."""
    if not glitches.rows:
        return audio
    samples = audio.samples.copy()
    side = round(_SIDE_S * audio.rate)
    for row in glitches.rows:
        for run in _marked(row, audio) if row.marked else row.detail:
            start = run.start - audio.start
            stop = run.stop - audio.start
            if (
                side <= start
                and stop + side <= len(samples)
                and stop - start <= _LONGEST_ZEROS_S * audio.rate
            ):
                excerpt = samples[start - side : stop + side, run.channel].astype(float)
                mended = _blended(excerpt, run.margin) if run.margin else _filled(excerpt, side)
                samples[start - run.margin : stop + run.margin, run.channel] = mended
    return audio.with_samples(samples)


def _marked(row: Fault, audio: Audio) -> list[Run]:
    """Take a mark at one point for a seam, and a longer one for a gap."""
    start = round(row.start_s * audio.rate)
    stop = round(row.end_s * audio.rate)
    margin = round(_BLEND_S * audio.rate) if start == stop else 0
    return [Run(start, stop, channel, margin=margin) for channel in channels_of(row, audio)]


def _filled(excerpt: Array, side: int) -> Array:
    length = len(excerpt) - 2 * side
    excerpt[side:-side] = _crossfaded(*_continued(excerpt, side, length))
    return (
        interpolated(excerpt, side, side + length, _MOST_POLES)
        if length <= _MOST_SOLVED
        else excerpt[side:-side]
    )


def _blended(excerpt: Array, reach: int) -> Array:
    """Return the samples that blend over the seam in the excerpt's middle."""
    side = len(excerpt) // 2
    forward, backward = _continued(excerpt, side, reach)
    return _crossfaded(
        np.r_[excerpt[side - reach : side], forward], np.r_[backward, excerpt[side : side + reach]]
    )


def _continued(excerpt: Array, side: int, length: int) -> tuple[Array, Array]:
    """Predict what follows from the excerpt's first side, and what leads up to its last."""
    forward, backward = (
        dsp.predict(part[:side], length, order=_MOST_POLES) for part in (excerpt, excerpt[::-1])
    )
    return forward, backward[::-1]


def _crossfaded(first: Array, second: Array) -> Array:
    return (
        first
        + (second - first)
        * np.sin(np.pi / 2 * (np.arange(len(first)) + 0.5) / max(len(first), 1)) ** 2
    )
