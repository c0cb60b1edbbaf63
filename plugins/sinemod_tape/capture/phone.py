"""The buzz of a GSM phone: one pulse, which comes or not in each of the radio's frames of 4.6 ms.

This module finds the stretches that may have it, and subtracts it. `pulses` measures it there, and
tells it from a note at the same pitch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Fault, Faults, Search, Span, dsp, stage, survey
from sinemod.dsp import Array
from sinemod_tape.capture.pulses import fit_pulses
from sinemod_tape.events import column_of, fault_at, merge_into_events, parts_of, sample_range
from sinemod_tape.mode import Mode

_FRAME_S = 0.12 / 26  # 26 of the radio's frames last 120 ms
_SPEED_ERROR = 0.01  # of a recorder; the note A3 lies 1.5 % higher
_ENVELOPE_HZ = 3000  # the sample rate of the envelope in which pulses are sought
_WINDOW_S = 0.6  # of that envelope's spectra
# The line at the frames' rate has this share of the highest power within 10 % of it (short bursts
# have sidebands that are nearly as high), and this many times the median from 10 to 50 % away.
_OVER_SIDEBANDS = 0.8
_OVER_SURROUNDINGS = 20.0
_WIDENING = 6  # windows on either side of a stretch, in which the programme may hide its ends


class _Stretch(NamedTuple):
    """Samples, counted from the audio's start, that may have a buzz of about this frequency."""

    start: int
    stop: int
    frequency_hz: float


def _combine(blocks: Sequence[list[Fault]], span: Span, *, mode: Mode = "auto") -> Faults:
    """Merge the buzz of all blocks and channels into events. Each part's detail is its `Pulses`."""
    rows = merge_into_events("buzz", [part for block in blocks for part in block], span.rate)
    return Faults(rows, [Search("buzz", mode, "the buzz of a mobile phone", noun="phone buzz")])


@survey(_combine, context_s=1.0)
def find_buzz(audio: Audio, span: Span, *, mode: Mode = "auto") -> list[Fault]:
    """Find the bursts at 217 Hz that a mobile phone puts into a recorder near it.

    Args:
        mode: `auto` or `off`. `force` finds no more, since any other such train of pulses is a
            note.
    """
    if mode == "off":
        return []
    parts = []
    for stretch in _buzzing_stretches(audio):
        for column in range(audio.channels):
            if part := _buzz_in(audio, span, stretch, column):
                parts.append(part)
    return parts


def _buzz_in(audio: Audio, span: Span, stretch: _Stretch, column: int) -> Fault | None:
    """Measure the buzz in one channel of a stretch, and return what of it lies in the span."""
    earliest = max(audio.start + stretch.start, span.start)
    latest = min(audio.start + stretch.stop, span.stop)
    if earliest >= latest:
        return None
    period = audio.rate / stretch.frequency_hz
    pulses = fit_pulses(audio.samples[stretch.start : stretch.stop, column, None], period)
    if not pulses:
        return None
    pulses = pulses._replace(starts=pulses.starts + audio.start + stretch.start)
    sounding_starts = pulses.starts[np.flatnonzero(pulses.gains)]
    start, stop = np.clip([sounding_starts[0], sounding_starts[-1] + period], earliest, latest)
    if start >= stop:
        return None
    size_db = 20 * np.log10(pulses.shape.std())
    return fault_at("buzz", round(start), round(stop), column, audio.rate, size_db, detail=pulses)


def _buzzing_stretches(audio: Audio) -> list[_Stretch]:
    """Find the stretches in which the treble's envelope has a line at the frames' rate."""
    cell = max(1, audio.rate // _ENVELOPE_HZ)  # samples for each value of the envelope
    size = round(_WINDOW_S * audio.rate / cell)
    cell_count = len(audio.samples) // cell - 1
    if cell_count < size or audio.rate < _ENVELOPE_HZ:
        return []
    envelope = _treble_envelope(audio, cell, cell_count)
    windows = np.lib.stride_tricks.sliding_window_view(envelope, size)[:: size // 2]
    windows = windows * dsp.hann(size).astype(np.float32)
    fft_size = dsp.fast_size(4 * size)
    power = dsp.power(np.fft.rfft(windows, fft_size, norm="forward"))
    frequency_hz = np.fft.rfftfreq(fft_size, cell / audio.rate)
    detuning = np.abs(frequency_hz * _FRAME_S - 1)  # from the frames' rate, as a share of it
    line_bins = np.flatnonzero(detuning < _SPEED_ERROR)
    has_line = _has_line(power, line_bins, detuning)

    stretches = []
    hop = size // 2 * cell
    for first, last in dsp.true_runs(dsp.smooth(has_line, 2 * _WIDENING + 1) > 0).tolist():
        # Summed over the windows that have the line.
        line_power = has_line[first:last] @ power[first:last, line_bins]
        line_hz = float(frequency_hz[line_bins[line_power.argmax()]])
        stop = (last + 1) * hop if last < len(has_line) else len(audio.samples)
        stretches.append(_Stretch(first * hop, stop, line_hz))
    return stretches


def _treble_envelope(audio: Audio, cell: int, cell_count: int) -> Array:
    """Return the first difference's energy in each cell, over its mean in two frames around it."""
    samples = audio.samples[: cell_count * cell + 1].astype(np.float32, copy=False)
    slopes = np.diff(samples, axis=0).reshape(cell_count, -1)
    envelope = np.vecdot(slopes, slopes)
    frame_cells = round(_FRAME_S * audio.rate / cell)
    envelope /= dsp.smooth(envelope, 2 * frame_cells + 1) + np.float32(dsp.TINY)
    return envelope


def _has_line(power: Array, line_bins: Array, detuning: Array) -> Array:
    """Tell which of the envelope's (windows, bins) powers show pulses at the frames' rate."""
    line = power[:, line_bins].max(axis=1)
    sidebands = power[:, detuning < 0.1].max(axis=1)
    surroundings = np.median(power[:, (detuning > 0.1) & (detuning < 0.5)], axis=1)
    stands_out = (line > _OVER_SIDEBANDS * sidebands) & (line > _OVER_SURROUNDINGS * surroundings)
    # The envelope of brief pulses has strong harmonics, and that of a note's beats has not.
    harmonics = power[:, 2 * line_bins].max(axis=1) + power[:, 3 * line_bins].max(axis=1)
    has_line = stands_out & (harmonics > line / 2)
    # Chance gives single windows, so another within three on either side must agree.
    neighbours = np.convolve(has_line, (1, 1, 1, 0, 1, 1, 1))[3:-3]
    return has_line & (neighbours > 0)


@stage(repairs=("buzz",))
def remove_buzz(audio: Audio, buzz: Faults) -> Audio:
    """Subtract the pulse from each frame that has it."""
    parts = parts_of(buzz, "buzz")
    if not parts:
        return audio
    samples = audio.samples.copy()
    for part in parts:
        start, stop = sample_range(part, audio.rate)
        positions = np.arange(max(start, audio.start), min(stop, audio.stop))
        for sound in part.detail.sounds_at(positions):
            samples[positions - audio.start, column_of(part)] -= sound
    return audio.with_samples(samples)
