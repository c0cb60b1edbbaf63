"""The buzz of a GSM phone: one pulse, which comes or does not come in each of the radio's frames of 4.6 ms.

A note at that pitch is a train of pulses too. But the radio is silent in frames that recur with a
period of their own: every 26th in a call, and all but a few of every 51 or 102 while it signals.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Faults, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.mode import Mode
from sinemod_tape.repetition import train_evidence
from sinemod_tape.runs import Run, as_faults, runs_of

_FRAME_S = 0.12 / 26
_SPEED_ERROR = 0.01  # of a recorder; the note A3 lies 1.5 % higher
_PATTERNS = (26, 51, 102)  # frames
_ENVELOPE_HZ = 3000  # the rate of the envelope in which pulses are sought
# In which they are, and the power of their line over its surroundings.
_WINDOW_S = 0.6
_HEIGHT = 20.0
_SPREAD = (-1, 0, 1)  # the frames, from its own, into which filters spread a pulse
_GROUP = 13  # frames that are aligned together
_FINER = 32  # times the sample rate, at which the pulse is aligned and read


class Pulses(NamedTuple):
    starts: Array
    """Of the frames, in samples."""
    gains: Array
    shape: Array
    """The pulse in one channel, over the frames of `_SPREAD`."""


def _combine(blocks: Sequence[list[Run]], span: Span, *, mode: Mode = "auto") -> Faults:
    rows = as_faults("buzz", (run for own in blocks for run in own), span.rate)
    return Faults(rows, [Search("buzz", mode, "the buzz of a mobile phone", noun="phone buzz")])


@survey(_combine, context_s=1.0)
def find_buzz(audio: Audio, span: Span, *, mode: Mode = "auto") -> list[Run]:
    """Find the bursts at 217 Hz that a mobile phone puts into a recorder near it.

    Args:
        mode: `auto` or `off`. `force` finds no more, since any other such train of pulses is a
            note.
    """
    if mode == "off":
        return []
    runs = []
    for start, stop, hz in _buzzing(audio):
        first = max(audio.start + start, span.start)
        last = min(audio.start + stop, span.stop)
        for channel in range(audio.channels):
            if first < last and (
                pulses := _fitted(audio.samples[start:stop, channel, None], audio.rate / hz)
            ):
                pulses = pulses._replace(starts=pulses.starts + audio.start + start)
                on = np.flatnonzero(pulses.gains)
                ends = np.clip(
                    [pulses.starts[on[0]], pulses.starts[on[-1]] + audio.rate / hz], first, last
                )
                if ends[0] < ends[1]:
                    size_db = 20 * np.log10(pulses.shape.std())
                    runs.append(
                        Run(round(ends[0]), round(ends[1]), channel, size_db, detail=pulses)
                    )
    return runs


def _buzzing(audio: Audio) -> list[tuple[int, int, float]]:
    """Find the start, stop and frequency of each stretch where the treble's envelope has a line at the frames' rate."""
    cell = max(1, audio.rate // _ENVELOPE_HZ)
    size = round(_WINDOW_S * audio.rate / cell)
    cells = len(audio.samples) // cell - 1
    if cells < size or audio.rate < _ENVELOPE_HZ:
        return []
    slopes = np.diff(
        audio.samples[: cells * cell + 1].astype(np.float32, copy=False), axis=0
    ).reshape(cells, -1)
    envelope = np.vecdot(slopes, slopes)
    envelope /= dsp.smooth(envelope, 2 * round(_FRAME_S * audio.rate / cell) + 1) + np.float32(
        dsp.TINY
    )
    frames = np.lib.stride_tricks.sliding_window_view(envelope, size)[:: size // 2] * dsp.hann(
        size
    ).astype(np.float32)
    padded = dsp.fast_size(4 * size)
    power = dsp.power(np.fft.rfft(frames, padded, norm="forward"))
    hz = np.fft.rfftfreq(padded, cell / audio.rate)
    off = np.abs(hz * _FRAME_S - 1)
    bins = np.flatnonzero(off < _SPEED_ERROR)
    line = power[:, bins].max(axis=1)
    # Short bursts have sidebands that are nearly as high.
    found = line > 0.8 * power[:, off < 0.1].max(axis=1)
    found &= line > _HEIGHT * np.median(power[:, (off > 0.1) & (off < 0.5)], axis=1)
    # The envelope of brief pulses has strong harmonics, and that of a note's beats has not.
    found &= power[:, 2 * bins].max(axis=1) + power[:, 3 * bins].max(axis=1) > line / 2
    found &= np.convolve(found, (1, 1, 1, 0, 1, 1, 1))[3:-3] > 0  # chance gives single ones
    stretches = []
    hop = size // 2 * cell
    # The programme may hide its ends.
    for first, last in dsp.true_runs(dsp.smooth(found, 13) > 0).tolist():
        own_hz = hz[bins[(found[first:last] @ power[first:last, bins]).argmax()]]
        stretches.append(
            (
                first * hop,
                (last + 1) * hop if last < len(found) else len(audio.samples),
                float(own_hz),
            )
        )
    return stretches


def _fitted(samples: Array, period: float) -> Pulses | None:
    """Average one channel's frames synchronously, each weighted by how quiet the programme is in it."""
    points = dsp.fast_size(period)
    starts = np.arange(1, 1 + (int(len(samples) / period) - 3) // _GROUP * _GROUP) * period

    def framed() -> Array:
        positions = starts[:, None] + np.arange(points) * period / points
        return dsp.resample(samples, np.maximum.accumulate(positions.ravel())).reshape(-1, points)

    for _ in range(3):
        if (shifts := _shifts(framed())) is None:
            return None
        starts = starts + shifts * period
    frames = framed()
    slopes = np.diff(frames)
    rough = slopes @ np.average(slopes, axis=0, weights=1 / _beside_pulse(slopes))
    clear = _beside_pulse(slopes) <= np.median(_beside_pulse(slopes))
    on = clear & (rough >= np.quantile(rough[clear], 0.98) / 2)
    rest = slopes
    for _ in range(3):
        if not on.any():
            return None
        weights = on / (rest.var(axis=1) + dsp.SILENT)
        pulse = np.average(slopes, axis=0, weights=weights)
        gains = slopes @ pulse / (pulse @ pulse + dsp.TINY)
        rest = slopes - np.outer(gains, pulse)
        # The programme's slopes are correlated over about ten samples, which tell as much as one.
        precision = (pulse @ pulse) / (10 * rest.var(axis=1) + dsp.SILENT) + dsp.TINY
        on = _sounding(gains, precision)
    if not on.any() or not _is_radio(gains):
        return None
    level = (
        on * dsp.smooth(on * gains * precision, 101) / (dsp.smooth(on * precision, 101) + dsp.TINY)
    )
    pattern = np.array([np.roll(level, step) for step in _SPREAD]).T
    frames = frames - frames.mean()
    weights = precision
    for _ in range(2):
        shape = np.linalg.lstsq(
            (pattern.T * weights) @ pattern, (pattern.T * weights) @ frames, rcond=None
        )[0]
        weights = 1 / dsp.smooth(np.mean((frames - pattern @ shape) ** 2, axis=1) + dsp.SILENT, 5)
    # A fit that leans on a few quiet frames may be no part of the others, and subtracting it would
    # add a buzz.
    before, after = (np.diff(own[on]).var(axis=1) for own in (frames, frames - pattern @ shape))
    return Pulses(starts, level, shape.ravel()) if np.mean(after < before) > 2 / 3 else None


def _beside_pulse(slopes: Array) -> Array:
    """Return the programme's power in each frame. The pulse is too brief to move a median."""
    return np.median(slopes**2, axis=1) + dsp.SILENT


def _is_radio(gains: Array) -> bool:
    """Tell whether clear onsets of the pulse recur as the radio's do. Each frame speaks for itself here."""
    onsets = np.flatnonzero((np.abs(gains[:-1]) < 0.35) & (np.abs(gains[1:] - 1) < 0.35)).astype(
        float
    )
    return any(np.sum(train_evidence(onsets, (n - 0.5, n + 0.5), 0.5) > 4) >= 3 for n in _PATTERNS)


def _shifts(frames: Array) -> Array | None:
    """Return the share of a frame by which each must move to have the pulse in its middle, or None without a pulse."""
    slopes = frames - np.roll(frames, 1, axis=1)
    slopes[:, 0] = 0
    groups = (
        (slopes / _beside_pulse(slopes)[:, None]).reshape(-1, _GROUP, frames.shape[1]).sum(axis=1)
    )
    groups /= np.linalg.norm(groups, axis=1, keepdims=True) + dsp.TINY
    spectra = np.fft.rfft(groups)
    size = _FINER * frames.shape[1]
    sharpest = np.argsort(-np.sum(groups**4, axis=1))[: len(groups) // 3 : len(groups) // 15 + 1]
    if not len(sharpest):
        return None
    model = max(spectra[sharpest], key=lambda own: len(_in_step(spectra, own, frames.shape[1])[0]))
    having, shifts = _in_step(spectra, model, size)
    if len(having) < 4:
        return None
    advances = np.exp(2j * np.pi * np.outer(shifts, range(spectra.shape[1])))
    pulse = np.fft.irfft(np.sum(spectra[having] * advances, axis=0))
    centre = np.angle(
        pulse**2 @ np.exp(2j * np.pi * (np.arange(len(pulse)) / len(pulse) - 0.5))
    ) / (2 * np.pi)
    middle = np.roll(pulse, -round(centre * len(pulse)))[len(pulse) // 3 : -len(pulse) // 3]
    if middle @ middle < 0.7 * (pulse @ pulse):  # it is not brief
        return None
    places = (having + 0.5) * _GROUP - 0.5
    wanted = np.arange(len(frames))
    line = np.polyfit(places, shifts, 1)
    wander = np.interp(
        wanted, places, dsp.smooth(dsp.running_median(shifts - np.polyval(line, places), 7), 5)
    )
    return np.polyval(line, wanted) + wander + centre - np.rint(np.mean(shifts) + centre)


def _in_step(spectra: Array, model: Array, size: int) -> tuple[Array, Array]:
    """Return the groups that have the model's pulse at nearly the place where a neighbour has it, and those places."""
    correlation = np.fft.irfft(spectra * model.conj(), size) * size / (2 * (len(model) - 1))
    having = np.flatnonzero(correlation.max(axis=1) > 0.6)
    places = correlation[having].argmax(axis=1) / size
    near = np.abs((np.diff(places) + 0.5) % 1 - 0.5) < 0.03 * np.minimum(np.diff(having), 4)
    kept = (np.r_[near, False] | np.r_[False, near])[: len(having)]
    return having[kept], np.unwrap(places[kept], period=1)


def _sounding(gains: Array, precision: Array) -> Array:
    """Tell which frames have the pulse. Where the programme hides that, those a period or two away decide."""
    totals = gains * precision
    weights = precision.copy()
    seen = (gains.clip(0, 1) - 0.5) * np.minimum(precision, 5)
    period = max(_PATTERNS, key=lambda frames: seen[frames:] @ seen[:-frames])
    for step in period * np.array([-2, -1, 1, 2]):
        at = (np.arange(len(gains)) + step).clip(0, len(gains) - 1)
        lent = np.minimum(precision[at], 5)
        totals = totals + gains[at].clip(0, 1) * lent
        weights = weights + lent
    return totals / weights > 0.5


@stage(repairs=("buzz",))
def remove_buzz(audio: Audio, buzz: Faults) -> Audio:
    """Subtract the pulse from each frame that has it."""
    if not (runs := runs_of(buzz, "buzz")):
        return audio
    samples = audio.samples.copy()
    for run in runs:
        starts, gains, shape = run.detail
        at = np.arange(max(run.start, audio.start), min(run.stop, audio.stop))
        ends = np.r_[starts, 2 * starts[-1] - starts[-2]]
        frame, place = np.divmod(np.interp(at, ends, np.arange(len(ends))), 1)
        fine = dsp.resample(shape[:, None], np.arange(_FINER * len(shape)) / _FINER).reshape(
            len(_SPREAD), -1
        )
        for step, part in zip(_SPREAD, fine, strict=True):
            pulses = (
                part[(place * len(part)).astype(int)]
                * np.pad(gains, 2)[frame.astype(int) + 2 - step]
            )
            samples[at - audio.start, run.channel] -= pulses
    return audio.with_samples(samples)
