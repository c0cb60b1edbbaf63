"""Subtracts the steady tones, as fitted to overlapping pieces of the recording."""

from collections.abc import Sequence

import numpy as np

from sinemod import Audio, Fault, dsp, stage
from sinemod.dsp import Array
from sinemod_tape.tones.detection import FADE_S, PIECE_S, Tone, Tones
from sinemod_tape.tones.fit import Sinusoid, fit_tones, reach_hz

_MARGIN_S = 1.5  # that a fit sees beyond its piece
_SHORTEST_S = 0.5  # that can be fitted
# A marked tone's line is sought in frames of this length, and must go from this share of them.
_LINE_WINDOW_S = 0.25
_LEAST_LINE_SHARE = 0.3


@stage(context_s=PIECE_S + FADE_S + _MARGIN_S, repairs=("tone",))
def detone(audio: Audio, tones: Tones) -> Audio:
    """Subtract each tone.

    A tone may waver with the tape's wow, and has its own level and phase in each channel.
    """
    unedited = [row.detail for row in tones.rows if not (row.marked or row.spared)]
    result = _subtract(audio, unedited, tones.starts)
    for row in tones.rows:
        if row.marked or row.spared:
            result = _subtract_edited(result, row, tones)
    return result


def _subtract_edited(audio: Audio, row: Fault, tones: Tones) -> Audio:
    """Subtract a tone that the user has marked or partly spared, only where its row says."""
    tone = tones.marked(row, audio.rate) if row.marked else row.detail
    if tone is None:
        return audio
    before = _crop_to_mark(audio, row) if row.marked else audio
    after = _subtract(before, [tone], tones.starts, marked=row.marked)
    change = np.zeros_like(audio.samples)
    change[_place(before, audio)] = after.samples - before.samples
    return audio.with_samples(audio.samples + row.weight(audio) * change)


def _crop_to_mark(audio: Audio, row: Fault) -> Audio:
    """Crop to a mark. Its tone may sound nowhere else, so only this stretch tells its level."""
    # A brief mark is widened to a little more than can be fitted.
    extra_s = max(_SHORTEST_S - (row.end_s - row.start_s), 0) / 2 + 0.02
    edges = np.array([row.start_s - extra_s, row.end_s + extra_s]) * audio.rate
    start, stop = edges.clip(audio.start, audio.stop).tolist()
    return audio.crop(round(start), round(stop))


def _place(part: Audio, whole: Audio) -> slice:
    """Return where a cropped part lies among the samples of the whole."""
    return slice(part.start - whole.start, part.stop - whole.start)


def _subtract(
    audio: Audio, tones: Sequence[Tone], block_starts: Array, *, marked: bool = False
) -> Audio:
    """Subtract tones piece by piece. The pieces lie on the recording's own grid, and cross-fade."""
    if not tones:
        return audio
    samples = audio.samples.copy()
    length = round(PIECE_S * audio.rate)
    fade = round(FADE_S * audio.rate)
    margin = round(_MARGIN_S * audio.rate)
    for start in range((audio.start - fade) // length * length, audio.stop + fade, length):
        stop = start + length
        block = np.searchsorted(block_starts[1:], start + length // 2, side="right")
        sounding = [Sinusoid(tone.hz[block], tone.level_db) for tone in tones if tone.hz[block]]
        piece = audio.crop(start - fade // 2, stop + fade // 2)
        context = audio.crop(start - fade // 2 - margin, stop + fade // 2 + margin)
        can_be_fitted = len(piece.samples) > 0 and len(context.samples) > _SHORTEST_S * audio.rate
        if not sounding or not can_be_fitted:
            continue
        sound = fit_tones(context, sounding, marked)
        if marked and not _removes_a_line(context, sound, sounding[0].hz):
            continue
        index = np.arange(piece.start, piece.stop)
        from_edges = np.minimum(index - start, stop - index)
        weight = np.minimum(from_edges / fade + 0.5, 1).astype(np.float32)
        samples[_place(piece, audio)] -= weight[:, None] * sound[_place(piece, context)]
    return audio.with_samples(samples)


def _removes_a_line(audio: Audio, sound: Array, hz: float) -> bool:
    """Tell whether a line stands near a frequency, and goes when a sound is subtracted.

    That must hold for much of the time, because a fit finds some sinusoid in any noise, and in a
    whistle that only glides past.
    """
    size = dsp.fast_size(_LINE_WINDOW_S * audio.rate)
    centres = range(size // 2, len(audio.samples) - size // 2 + 1, size // 2)
    reaches_away = np.abs(np.fft.rfftfreq(size, 1 / audio.rate) - hz) / reach_hz(hz)
    surroundings = np.flatnonzero(reaches_away < 8)
    in_band = reaches_away[surroundings] <= 1

    def power(samples: Array) -> Array:
        batches = dsp.spectra(samples, dsp.hann(size), centres, size)
        powers = [dsp.power(batch[:, :, surroundings]).sum(axis=1) for batch in batches]
        return np.concatenate(powers)

    before = power(audio.samples)
    after = power(audio.samples - sound.astype(audio.samples.dtype))
    frames = np.arange(len(before))
    peak_bins = before[:, in_band].argmax(axis=1)
    peak_before = before[:, in_band][frames, peak_bins]
    peak_after = after[:, in_band][frames, peak_bins]
    # The highest of n bins of noise is about log2(2 n) times their median.
    highest_noise = np.log2(2 * in_band.sum()) * np.median(before, axis=1)
    stands_out = peak_before > 2 * highest_noise
    falls = peak_after < peak_before / 4
    return bool(np.mean(stands_out & falls) > _LEAST_LINE_SHARE)
