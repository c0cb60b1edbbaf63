"""Print-through: on a stored reel, loud sound copies itself faintly onto the layers beside it.

So a pause holds what was or will be played one turn away, 30 to 70 dB down. The turn grows along
the reel, which smears the waveform, so the partials are compared. Only print-through has an echo
before the sound, and one is required.

A *pair* is a quiet frame and a far louder one, its possible source, some *lag* of frames away. The
limits were set by trial.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Fault, Faults, Frames, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.events import merge_into_events, parts_of, sample_range
from sinemod_tape.mode import Mode
from sinemod_tape.ripple import WINDOW_S, ripple

# A turn lasts from this, on a small reel at 38 cm/s, to this, on a full cassette.
_SHORTEST_TURN_S = 0.3
_LONGEST_TURN_S = 4.0
_HIGHEST_HZ = 3000.0  # shorter waves hardly print
_FAINTER = 10**2.5  # an echo has less than its source's power by this
_FEWEST_QUIET_FRAMES = 10  # in a block
_CHANCE_LIKENESS = 0.2  # of two frames' partials: only what is beyond this counts
# The rows of the sums over pairs: the echo comes before its source, or after it.
_PRE_ECHO = 0
_POST_ECHO = 1

# Deciding on a turn.
_NEAR_BLOCKS = 3  # on either side, which have nearly the same turn
_PRIOR_PAIRS = 20  # unlike pairs that are added at each lag, so that a few alike ones prove little
_SAME_TURN_FRAMES = 6  # lags this near to the turn are no rivals
_SURE = 4.0  # times as alike as at most other lags
_FEWEST_PRE_ECHO_PAIRS = 15
_LEAST_PRE_ECHO_LIKENESS = 2  # summed over those
_FEWEST_POST_ECHO_PAIRS = 10  # with fewer, no echo after the sound is asked for
_MOST_SPARED_DB = 15  # by which a pause may be further below its source than the echo is

# Spectral subtraction.
_ECHO_ALONE = 4  # a frame with less than this times the power of echo and noise has nothing else
_OVERSUBTRACTION = 6
_LEAST_POWER_GAIN = 0.003  # -25 dB


class _Block(NamedTuple):
    """The pairs of one block. All but `span` and `hiss` are shaped (pre- and post-echo, lags)."""

    span: Span
    pair_count: Array
    likeness: Array
    """The sum of the pairs' likeness beyond chance."""
    depth_db: Array
    """The sum of how far their quiet frames are below their sources, weighted by that likeness."""
    deepest_db: Array
    """The furthest that one of their quiet frames is below its source."""
    hiss: Array
    """The power of the noise in each bin."""


class Echo(NamedTuple):
    """The print-through in one block, which is the detail of that block's fault."""

    turn_frames: int
    """A turn of the reel."""
    share: float
    """The echo's share of its source's power."""
    hiss: Array
    """The power of the noise in each bin."""


def _frames(audio: Audio) -> Frames:
    return Frames.of(audio, window_s=WINDOW_S, overlap=2, max_hz=_HIGHEST_HZ)


def _combine(blocks: Sequence[_Block | None], span: Span, *, mode: Mode = "auto") -> Faults:
    """Seek an echo in each block that has pauses, and merge neighbouring ones into events."""
    with_pauses = [block for block in blocks if block]
    hop = dsp.fast_size(WINDOW_S * span.rate / 2)
    hop_s = hop / span.rate
    parts = []
    for index, block in enumerate(with_pauses):
        near = with_pauses[max(index - _NEAR_BLOCKS, 0) : index + _NEAR_BLOCKS + 1]
        if echo := _find_echo(near, hop_s, block.hiss):
            start_s = block.span.start / span.rate
            end_s = block.span.stop / span.rate
            size_db = -10 * np.log10(echo.share)
            parts.append(Fault("echo", start_s, end_s, size_db=size_db, detail=echo))
    rows = merge_into_events("echo", parts, span.rate, margin=lambda part: hop)
    search = Search(
        "echo", mode, "print-through", "Turned {} down in the pauses", noun="print-through"
    )
    if not rows:
        return Faults((), [search])
    turn_s = hop_s * np.median([part.detail.turn_frames for part in parts])
    below_db = np.median([row.size_db for row in rows])
    remark = (
        f"It is an echo {turn_s:.1f} s before and after loud sound, and {below_db:.0f} dB below it."
    )
    figures = {"delay_s": turn_s, "below_db": below_db}
    return Faults(rows, [replace(search, remark=remark, figures=figures)])


def _find_echo(blocks: Sequence[_Block], hop_s: float, hiss: Array) -> Echo | None:
    """Find the lag at which the blocks' pairs are most alike, and return it if it is a turn."""
    pair_count = _pooled([block.pair_count for block in blocks])
    likeness = _pooled([block.likeness for block in blocks])
    depth_db = _pooled([block.depth_db for block in blocks])
    pre_echo, post_echo = likeness / (pair_count + _PRIOR_PAIRS)  # the mean likeness at each lag

    # Reverberation is like a post-echo, so that counts only as far as there is a pre-echo too.
    score = pre_echo + post_echo.clip(max=pre_echo)
    shortest = round(_SHORTEST_TURN_S / hop_s)
    turn = shortest + int(score[shortest:].argmax())
    is_rival = np.abs(np.arange(shortest, len(score)) - turn) > _SAME_TURN_FRAMES
    usual = np.quantile(pre_echo[shortest:][is_rival], 0.7)

    has_pre_echo = (
        pre_echo[turn] > _SURE * usual
        and likeness[_PRE_ECHO, turn] > _LEAST_PRE_ECHO_LIKENESS
        and pair_count[_PRE_ECHO, turn] > _FEWEST_PRE_ECHO_PAIRS
    )
    may_have_post_echo = (
        pair_count[_POST_ECHO, turn] < _FEWEST_POST_ECHO_PAIRS
        or post_echo[turn] > _SURE / 2 * usual
    )
    if not (has_pre_echo and may_have_post_echo):
        return None
    below_db = float(depth_db[:, turn].sum() / likeness[:, turn].sum())
    # Notes that return in a decay are alike too, but print-through spares no loud sound.
    deepest_db = max(block.deepest_db[_PRE_ECHO, turn] for block in blocks)
    if deepest_db < below_db + _MOST_SPARED_DB:
        return Echo(turn, share=10 ** (-below_db / 10), hiss=hiss)
    return None


def _pooled(sums: list[Array]) -> Array:
    """Add up the blocks' sums, and smooth them over three lags: a turn is no whole number."""
    return dsp.smooth(np.sum(sums, axis=0, dtype=float), 1, 3)


@survey(_combine)
def find_print_through(audio: Audio, span: Span, *, mode: Mode = "auto") -> _Block | None:
    """Find the faint echo that a tape gets from the layers beside it on the reel.

    It comes before and after loud sound.

    Args:
        mode: `auto` or `off`. `force` finds no more, since an echo that is not found has no known
            delay.
    """
    if mode == "off" or not _may_have_pause(audio):
        return None
    frames = _frames(audio)
    power = dsp.power(frames.values).mean(axis=1)  # (frames, bins)
    level = power.sum(axis=1)
    quiet = np.flatnonzero((level > 0) & (_FAINTER * level < level.max()))
    if len(quiet) < _FEWEST_QUIET_FRAMES:
        return None
    # The noise between the echo's partials. Its power in a cell is exponentially distributed, so a
    # quantile gives its mean.
    hiss = dsp.running_median(np.quantile(power[quiet], 0.2, axis=0) / -np.log(0.8), 15)
    partials = _partials(power, level, quiet)

    # From here on, arrays are shaped (quiet frames, pre- and post-echo, lags).
    lags = np.arange(round(_LONGEST_TURN_S / frames.hop_s))
    sources = quiet[:, None, None] + np.array([lags, -lags])
    exists = (sources >= 0) & (sources < len(level))
    sources = sources.clip(0, len(level) - 1)
    source_level = level[sources]
    quiet_level = level[quiet, None, None]
    is_pair = exists & (source_level > _FAINTER * quiet_level)

    correlations = partials[quiet] @ partials.T  # (quiet frames, frames)
    correlation = correlations[np.arange(len(quiet))[:, None, None], sources]
    likeness = np.where(is_pair, (correlation - _CHANCE_LIKENESS).clip(min=0), 0)
    echo_level = np.maximum(quiet_level - hiss.sum(), quiet_level / 4 + dsp.TINY)
    depth_db = 10 * np.log10(source_level / echo_level + 1)
    highest_ratio = np.where(is_pair, source_level / quiet_level, 0).max(axis=0)
    return _Block(
        span,
        pair_count=is_pair.sum(axis=0),
        likeness=likeness.sum(axis=0),
        depth_db=(likeness * depth_db).sum(axis=0),
        deepest_db=10 * np.log10(highest_ratio + 1),
        hiss=hiss,
    )


def _may_have_pause(audio: Audio) -> bool:
    """Tell quickly whether the audio lasts 2 s, and three tenths of a second of it are quiet."""
    cell = audio.rate // 10
    if len(audio.samples) < 20 * cell:
        return False
    whole_cells = audio.samples[: len(audio.samples) // cell * cell]
    # Every seventh sample is enough for a level. That is rough, so the limit is three times laxer.
    levels = whole_cells.reshape(-1, cell * audio.channels)[:, ::7].var(axis=1)
    is_quiet = (levels > 0) & (_FAINTER / 3 * levels < levels.max())
    return bool(np.count_nonzero(is_quiet) >= 3)


def _partials(power: Array, level: Array, quiet: Array) -> Array:
    """Return each frame's fine structure, with unit norm and without that of the noise.

    `power` is shaped (frames, bins), `level` is its sum in each frame, and `quiet` lists frames.
    """
    quietest = quiet[np.argsort(level[quiet])[: len(quiet) // 4 + 5]]
    noise = power[quietest].mean(axis=0) + dsp.SILENT
    noise_envelope = dsp.smooth(noise, 25)
    partials = ripple(np.sqrt(power / noise_envelope))
    partials -= ripple(np.sqrt(noise / noise_envelope)[None])  # the lines of hum
    partials /= np.linalg.norm(partials, axis=1, keepdims=True) + dsp.TINY
    return partials


@stage(context_s=_LONGEST_TURN_S + 4 * WINDOW_S, repairs=("echo",))
def remove_print_through(audio: Audio, echoes: Faults) -> Audio:
    """Where the echo is all that sounds, turn it down to the noise by spectral subtraction.

    The rest is untouched.
    """
    parts = parts_of(echoes, "echo")
    if not parts:
        return audio
    frames = _frames(audio)
    power = dsp.smooth(dsp.power(frames.values).mean(axis=1), 3, 3)
    centres = audio.start + np.array(frames.centres)
    change = np.zeros_like(power)  # each cell's gain, less 1
    for part in parts:
        start, stop = sample_range(part, audio.rate)
        inside = np.flatnonzero((start <= centres) & (centres < stop))
        change[inside] = _gains(power, inside, part.detail) - 1
    difference = frames.to_audio(frames.values * change[:, None])
    return audio.with_samples(audio.samples + difference.samples)


def _gains(power: Array, inside: Array, echo: Echo) -> Array:
    """Return the gains that take the echo out of the frames `inside` of a power spectrogram."""
    padded = np.pad(power, ((echo.turn_frames, echo.turn_frames), (0, 0)))
    turn_earlier = padded[inside]
    turn_later = padded[inside + 2 * echo.turn_frames]
    echo_power = echo.share * (turn_earlier + turn_later)

    recorded = power[inside]
    is_echo_alone = recorded.sum(axis=1) < _ECHO_ALONE * (echo_power + echo.hiss).sum(axis=1)
    remaining = np.maximum(recorded - _OVERSUBTRACTION * echo_power, echo.hiss)
    power_gains = (remaining / (recorded + dsp.TINY)).clip(_LEAST_POWER_GAIN, 1)
    return np.where(is_echo_alone[:, None], np.sqrt(power_gains), 1)
