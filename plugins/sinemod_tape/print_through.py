"""Print-through: on a stored reel, loud sound copies itself faintly onto the layers on either side of it.

So a pause holds what was or will be played one turn away, 30 to 70 dB down. The turn grows along
the reel, which smears the waveform, so the partials are compared. Only print-through has an echo
before the sound, and one is required.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Faults, Frames, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.mode import Mode
from sinemod_tape.ripple import WINDOW_S, ripple
from sinemod_tape.runs import Run, as_faults, runs_of

_TURN_S = (0.3, 4.0)  # from a small reel at 38 cm/s to a full cassette
_FAINTER = 10**2.5  # an echo has less than its source's power by this
_SURE = 4.0  # times as alike as at most other distances


class _Block(NamedTuple):
    span: Span
    pairs: Array
    """How many quiet frames have a far louder one so many frames later, and so many earlier."""
    alike: Array
    depth_db: Array
    """Over those pairs: the sum of their likeness beyond chance, and that of their ratio, weighted by it."""
    deepest_db: Array
    """The highest of their ratios."""
    noise: Array
    """In each bin."""


class Echo(NamedTuple):
    start: int
    stop: int
    frames: int
    """A turn of the reel."""
    share: float
    """Of its source's power."""
    noise: Array


def _frames(audio: Audio) -> Frames:
    # Shorter waves hardly print.
    return Frames.of(audio, window_s=WINDOW_S, overlap=2, max_hz=3000.0)


def _combine(blocks: Sequence[_Block | None], span: Span, *, mode: Mode = "auto") -> Faults:
    heard = [block for block in blocks if block]
    echoes = []
    hop_s = dsp.fast_size(WINDOW_S * span.rate / 2) / span.rate
    margin = round(hop_s * span.rate)
    for index, block in enumerate(heard):
        near = heard[max(index - 3, 0) : index + 4]  # these have nearly the same turn
        sums = np.sum([(other.pairs, other.alike, other.depth_db) for other in near], axis=0)
        pairs, alike, depth_db = (dsp.smooth(own, 1, 3) for own in sums)
        mean = alike / (pairs + 20)
        shortest = round(_TURN_S[0] / hop_s)
        turn = shortest + int((mean[0] + mean[1].clip(max=mean[0]))[shortest:].argmax())
        apart = np.abs(np.arange(shortest, mean.shape[1]) - turn) > 6
        rivals = np.quantile(mean[0, shortest:][apart], 0.7)
        before = mean[0, turn] > _SURE * rivals and alike[0, turn] > 2 and pairs[0, turn] > 15
        after = pairs[1, turn] < 10 or mean[1, turn] > _SURE / 2 * rivals
        if before and after:
            below_db = float(depth_db[:, turn].sum() / alike[:, turn].sum())
            # Notes that return in a decay are alike too, but print-through spares no loud sound.
            if max(other.deepest_db[0, turn] for other in near) < below_db + 15:
                echoes.append(
                    Echo(
                        block.span.start, block.span.stop, turn, 10 ** (-below_db / 10), block.noise
                    )
                )
    runs = [
        Run(echo.start, echo.stop, 0, -10 * np.log10(echo.share), margin=margin, detail=echo)
        for echo in echoes
    ]
    rows = [replace(row, channel=0) for row in as_faults("echo", runs, span.rate)]
    search = Search(
        "echo", mode, "print-through", "Turned {} down in the pauses", noun="print-through"
    )
    if not rows:
        return Faults((), [search])
    turn_s = hop_s * np.median([echo.frames for echo in echoes])
    below_db = np.median([row.size_db for row in rows])
    remark = (
        f"It is an echo {turn_s:.1f} s before and after loud sound, and {below_db:.0f} dB below it."
    )
    return Faults(
        rows, [replace(search, remark=remark, figures={"delay_s": turn_s, "below_db": below_db})]
    )


@survey(_combine)
def find_print_through(audio: Audio, span: Span, *, mode: Mode = "auto") -> _Block | None:
    """Find the faint echo, before and after loud sound, that a tape gets from the layers beside it on the reel.

    Args:
        mode: `auto` or `off`. `force` finds no more, since an echo that is not found has no known
            delay.
    """
    cell = audio.rate // 10
    if mode == "off" or len(audio.samples) < 20 * cell:
        return None
    levels = (
        audio.samples[: len(audio.samples) // cell * cell]
        .reshape(-1, cell * audio.channels)[:, ::7]
        .var(axis=1)
    )
    # There is no pause.
    if np.count_nonzero((levels > 0) & (_FAINTER / 3 * levels < levels.max())) < 3:
        return None
    frames = _frames(audio)
    power = dsp.power(frames.values).mean(axis=1)
    level = power.sum(axis=1)
    longest = round(_TURN_S[1] / frames.hop_s)
    if len(quiet := np.flatnonzero((level > 0) & (_FAINTER * level < level.max()))) < 10:
        return None
    noise = power[quiet[np.argsort(level[quiet])[: len(quiet) // 4 + 5]]].mean(axis=0) + dsp.SILENT
    # Between the echo's partials.
    hiss = dsp.running_median(np.quantile(power[quiet], 0.2, axis=0) / -np.log(0.8), 15)
    fine = ripple(np.sqrt(power / dsp.smooth(noise, 25)))
    fine -= ripple(np.sqrt(noise / dsp.smooth(noise, 25))[None])  # the lines of hum
    fine /= np.linalg.norm(fine, axis=1, keepdims=True) + dsp.TINY
    others = quiet[:, None, None] + np.outer((1, -1), np.arange(longest))
    inside = (others >= 0) & (others < len(level))
    others = others.clip(0, len(level) - 1)
    pairs = inside & (level[others] > _FAINTER * level[quiet, None, None])
    likeness = (fine[quiet] @ fine.T)[np.arange(len(quiet))[:, None, None], others]
    alike = pairs * (likeness - 0.2).clip(min=0)
    over_hiss = np.maximum(level - hiss.sum(), level / 4 + dsp.TINY)
    depth_db = 10 * np.log10(level[others] / over_hiss[quiet, None, None] + 1)
    deepest_db = 10 * np.log10(np.max(pairs * level[others] / level[quiet, None, None], axis=0) + 1)
    return _Block(
        span, pairs.sum(axis=0), alike.sum(axis=0), (alike * depth_db).sum(axis=0), deepest_db, hiss
    )


@stage(context_s=_TURN_S[1] + 4 * WINDOW_S, repairs=("echo",))
def remove_print_through(audio: Audio, echoes: Faults) -> Audio:
    """Where the echo is all that sounds, turn it down to the noise by spectral subtraction. The rest is untouched."""
    if not (found := [run.detail for run in runs_of(echoes, "echo")]):
        return audio
    frames = _frames(audio)
    power = dsp.power(frames.values).mean(axis=1)
    at = audio.start + np.array(frames.centres)
    spread = dsp.smooth(power, 3, 3)
    change = np.zeros_like(power)
    for echo in found:
        rows = np.flatnonzero((echo.start <= at) & (at < echo.stop))
        padded = np.pad(spread, ((echo.frames,) * 2, (0, 0)))
        expected = echo.share * (padded[rows] + padded[rows + 2 * echo.frames])
        bare = spread[rows].sum(axis=1, keepdims=True) < 4 * (expected + echo.noise).sum(
            axis=1, keepdims=True
        )
        kept = np.maximum(spread[rows] - 6 * expected, echo.noise) / (spread[rows] + dsp.TINY)
        change[rows] = bare * (np.sqrt(kept.clip(0.003, 1)) - 1)
    return audio.with_samples(
        audio.samples + frames.to_audio(frames.values * change[:, None]).samples
    )
