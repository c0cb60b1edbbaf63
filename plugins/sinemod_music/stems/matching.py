"""Finds how a stem file lies against the recording: its delay, its level and its bandwidth.

`match_stem` measures each block of the recording, and `_combine` draws the conclusions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from pydantic import FilePath

from sinemod import Audio, AudioFile, Frames, InputError, Span, dsp, stage, survey
from sinemod.dsp import Array

_MARGIN = 256  # samples of the stem that are read on either side, for the interpolator
_MOST_MISSING_S = 1.0  # by which a stem may end before the recording
_SILENT_STEM = 1e-10  # of the recording's power: a fainter stem has nothing to be matched by
_MOSTLY = 0.8  # the share of a power that counts as nearly all of it

# The delay.
_LONGEST_DELAY_S = 0.5  # more than any codec or separator adds
# The band in which the delay is sought: any stem has that much.
_LOW_HZ = 100.0
_HIGH_HZ = 4000.0
_WHITENING = 0.8  # the exponent of the cross-spectrum's magnitude: 1 would be GCC-PHAT
_CLEAR = 10.0  # times the correlation's standard deviation: a lower peak may be chance
_NEARLY_WHOLE = 0.1  # a delay this near to a whole number of samples is taken as that number
# To show any drift, the delay is measured again in pieces this long, this near to the block's.
_PIECE_S = 2.0
_PIECE_REACH_S = 0.01
_DRIFT_S = 0.0001  # by which the delay may wander: a quarter of a cycle at 2.5 kHz

# The level and the bandwidth.
_WINDOW_S = 0.05  # of the spectra in which levels are compared
_BAND_HZ = 250.0  # the width of their bands
_STRONG_QUANTILE = 0.99  # in the stem's cells above this, the recording is mostly voice
# A mask leaves a voice somewhat below the mix, so a gain in this range is no change of level.
_LEAST_UNCHANGED_DB = -1.0
_MOST_UNCHANGED_DB = 2.5
_MENTIONED_DB = 0.5  # a smaller gain is left out of the finding
_EMPTY_BAND_DB = -35.0  # a band is empty if the stem's share of it is this far below the usual


@dataclass(frozen=True, eq=False)
class StemFile:
    """A stem's file, and how it lies against the recording. Without a `file` it guides nothing."""

    file: AudioFile | None = None
    delay_s: float = 0.0
    """How much later a sound comes in the stem than in the recording."""
    gain: Array = field(default_factory=lambda: np.ones(1, np.float32))
    """The factor for the stem: one for each of the recording's channels, or one for all."""
    top_hz: float = np.inf
    """The stem holds nothing above this."""
    needs_listen: bool = False
    """Whether the stem holds nearly all of the bass, as the accompaniment or the mix would."""

    def beside(self, audio: Audio) -> Audio:
        """Read the stem on the samples and the channels of this audio."""
        assert self.file is not None
        step = self.file.rate / audio.rate
        # Where each of the audio's samples lies in the file.
        places = (np.arange(audio.start, audio.stop) + self.delay_s * audio.rate) * step
        start = int(places[0]) - _MARGIN if len(places) else 0
        stop = int(places[-1]) + _MARGIN if len(places) else 0
        samples = self.file.read(start, stop).samples
        if samples.shape[1] != audio.channels:
            samples = samples.mean(axis=1, keepdims=True)

        if step == 1 and len(places) and _is_whole(places[0]):
            first = round(places[0]) - start
            samples = samples[first : first + len(places)]
        else:
            samples = dsp.resample(samples, places - start, bandwidth=1 / step)
        samples = np.broadcast_to(samples * self.gain, audio.samples.shape)
        return audio.with_samples(samples.astype(np.float32))

    def describe(self) -> str:
        """Say how the stem differs from the recording, as the run's finding."""
        if self.file is None:
            return ""
        details = []
        if self.delay_s:
            late_or_early = "late" if self.delay_s > 0 else "early"
            details.append(f"is {1000 * abs(self.delay_s):.1f} ms {late_or_early}")
        gain_db = 20 * np.log10(np.abs(self.gain).mean())
        if abs(gain_db) > _MENTIONED_DB:
            details.append(f"needs {gain_db:+.1f} dB")
        if self.gain.sum() < 0:
            details.append("is inverted")
        if np.isfinite(self.top_hz):
            details.append(f"ends at {self.top_hz / 1000:.1f} kHz")

        finding = "Followed the stem."
        if details:
            finding = f"Followed the stem, which {' and '.join(details)}."
        if self.needs_listen:
            finding += " It holds nearly all of the bass, so check that it is the vocals."
        return finding


def _is_whole(place: float) -> bool:
    """Tell whether a place lies on a sample, but for rounding."""
    return abs(place - round(place)) <= 1e-6


class _Block(NamedTuple):
    """How the stem lies against one block of the recording."""

    delay_s: float
    clarity: float
    """The height of the correlation's peak, in standard deviations."""
    channel_gains: Array
    """The factor that fits the stem to each of the recording's channels."""
    stem_power: Array
    """The stem's power in each band."""
    mix_power: Array
    """The recording's power in each band."""
    piece_delay_s: Array
    """The delay in each short piece of the block."""
    piece_energy: Array
    """The stem's energy in each short piece of the block."""


def _combine(blocks: Sequence[_Block | None], stem: StemFile, span: Span) -> StemFile:
    """Settle on one delay, gain and bandwidth, or refuse a stem that does not fit the recording."""
    measured = [block for block in blocks if block is not None]
    if stem.file is None or not measured:
        return stem
    path = stem.file.path
    missing_s = span.length / span.rate - stem.file.length / stem.file.rate
    if missing_s > _MOST_MISSING_S:
        raise InputError(
            f"{path}: the stem ends {missing_s:.1f} s before the recording; it must cover all of it"
        )
    stem_power = np.sum([block.stem_power for block in measured], axis=0)
    mix_power = np.sum([block.mix_power for block in measured], axis=0)
    if stem_power.sum() <= _SILENT_STEM * mix_power.sum():
        return stem

    clear = [block for block in measured if block.clarity > _CLEAR]
    if not clear:
        raise InputError(
            f"{path}: the stem is not in this recording, "
            f"or lies over {_LONGEST_DELAY_S:g} s from it"
        )
    delays_s = np.array([block.delay_s for block in clear])
    delay_s = _weighted_median(delays_s, np.array([block.clarity**2 for block in clear]))
    if _drifts(measured, delay_s):
        raise InputError(
            f"{path}: the stem drifts against the recording; it must keep to its samples"
        )

    gain = _overall_gain(clear, stem.file.channels)
    return StemFile(
        stem.file,
        delay_s=_snapped_to_samples(delay_s, span.rate),
        gain=gain.astype(np.float32),
        top_hz=_top_hz(stem_power, mix_power),
        needs_listen=_holds_the_bass(stem_power, mix_power, gain),
    )


@stage
def stem_file(*, file: FilePath | None = None) -> StemFile:
    """Open a rough vocal stem that another separator made of the recording.

    Args:
        file: At any sample rate. Without one the result guides nothing.
    """
    return StemFile(AudioFile(file) if file else None)


@survey(_combine)
def match_stem(audio: Audio, stem: StemFile) -> _Block | None:
    """Find a stem's delay against the recording, up to half a second, its level and bandwidth."""
    if stem.file is None or not audio.samples.any():
        return None
    delay_s, clarity = _delay(audio, stem.beside(audio), _LONGEST_DELAY_S)
    aligned = replace(stem, delay_s=delay_s).beside(audio)
    piece_offset_s, piece_energy = _measure_pieces(audio, aligned)

    stem_frames = Frames.of(aligned, window_s=_WINDOW_S, overlap=2)
    mix_frames = Frames.of(audio, window_s=_WINDOW_S, overlap=2)
    stem_power = dsp.power(stem_frames.values)
    band = (stem_frames.frequency_hz // _BAND_HZ).astype(int)
    return _Block(
        delay_s,
        clarity,
        channel_gains=_channel_gains(mix_frames.values, stem_frames.values, stem_power),
        stem_power=np.bincount(band, stem_power.sum(axis=(0, 1))),
        mix_power=np.bincount(band, dsp.power(mix_frames.values).sum(axis=(0, 1))),
        piece_delay_s=delay_s + piece_offset_s,
        piece_energy=piece_energy,
    )


def _delay(audio: Audio, stem: Audio, reach_s: float) -> tuple[float, float]:
    """Find the stem's delay, of up to `reach_s` either way, by generalised cross-correlation.

    Returns:
        The delay in seconds, and the height of the correlation's peak in standard deviations.
    """
    reach = round(reach_s * audio.rate)
    size = dsp.fast_size(len(audio.samples) + 2 * reach + 2)
    stem_spectrum = np.fft.rfft(stem.samples, size, axis=0)
    mix_conjugate = np.fft.rfft(audio.samples, size, axis=0).conj()
    cross = np.sum(stem_spectrum * mix_conjugate, axis=1)
    hz = np.fft.rfftfreq(size, 1 / audio.rate)
    in_band = (hz > _LOW_HZ) & (hz < _HIGH_HZ)
    cross *= np.where(in_band, 1 / (np.abs(cross) ** _WHITENING + dsp.SILENT), 0)

    # The lags go one beyond the reach on either side, so that every peak has two neighbours.
    lags = np.roll(np.fft.irfft(cross, size), reach + 1)[: 2 * reach + 3]
    correlation = np.abs(lags)  # the stem may be inverted
    peak = 1 + int(np.argmax(correlation[1:-1]))
    if correlation[peak] == 0:
        return 0.0, 0.0
    offset, _ = dsp.parabola(*correlation[peak - 1 : peak + 2])
    delay_s = float(peak + offset - reach - 1) / audio.rate
    clarity = float(correlation[peak] / np.sqrt(np.mean(correlation**2)))
    return delay_s, clarity


def _measure_pieces(audio: Audio, aligned: Audio) -> tuple[Array, Array]:
    """Return the delay in seconds that an aligned stem still has in each piece, and its energy."""
    length = round(_PIECE_S * audio.rate)
    offsets_s = []
    energies = []
    for start in range(audio.start, audio.stop, length):
        stem_piece = aligned.crop(start, start + length)
        offset_s, _ = _delay(audio.crop(start, start + length), stem_piece, _PIECE_REACH_S)
        offsets_s.append(offset_s)
        energies.append(np.square(stem_piece.samples).sum())
    return np.array(offsets_s), np.array(energies, float)


def _channel_gains(mix: Array, stem: Array, stem_power: Array) -> Array:
    """Find the factor from the stem to each channel of the mix, in the stem's strongest cells.

    The two spectra and the power are shaped (frames, channels, bins).
    """
    cell_power = stem_power.sum(axis=1)
    strong = cell_power >= np.quantile(cell_power, _STRONG_QUANTILE)
    ratios = (mix * stem.conj()).real / (stem_power + dsp.TINY)
    gains = []
    for channel in range(mix.shape[1]):
        gains.append(_weighted_median(ratios[:, channel][strong], stem_power[:, channel][strong]))
    return np.array(gains)


def _drifts(blocks: Sequence[_Block], delay_s: float) -> bool:
    """Tell whether too much of the stem's energy lies in pieces with another delay than this."""
    piece_delay_s = np.concatenate([block.piece_delay_s for block in blocks])
    piece_energy = np.concatenate([block.piece_energy for block in blocks])
    is_off = np.abs(piece_delay_s - delay_s) > _DRIFT_S
    return bool(np.average(is_off, weights=piece_energy) > 1 - _MOSTLY)


def _snapped_to_samples(delay_s: float, rate: int) -> float:
    """Round a delay that is nearly a whole number of samples, so that it needs no interpolation."""
    whole_samples = round(delay_s * rate)
    if abs(delay_s * rate - whole_samples) < _NEARLY_WHOLE:
        return whole_samples / rate
    return delay_s


def _overall_gain(blocks: Sequence[_Block], stem_channels: int) -> Array:
    """Return the factor for the stem: one for each of the recording's channels, or one for all."""
    weights = np.array([block.stem_power.sum() for block in blocks])
    gains_by_channel = np.transpose([block.channel_gains for block in blocks])
    gain = np.array([_weighted_median(gains, weights) for gains in gains_by_channel])
    gain_db = 20 * np.log10(np.abs(gain).mean())
    if stem_channels == len(gain):  # such a stem has the voice's balance already
        gain = np.full(1, gain.mean())
    if _LEAST_UNCHANGED_DB < gain_db < _MOST_UNCHANGED_DB:
        gain /= np.abs(gain).mean()
    return gain


def _top_hz(stem_power: Array, mix_power: Array) -> float:
    """Find where the stem ends, from the powers in each band. A full bandwidth gives infinity."""
    share = stem_power / (mix_power + dsp.TINY)
    usual_share = np.median(share[: round(_HIGH_HZ / _BAND_HZ)])
    last_band = np.flatnonzero(share >= 10 ** (_EMPTY_BAND_DB / 10) * usual_share)[-1]
    if last_band >= len(share) - 2:
        return np.inf
    # The stem fills only part of the last band that it reaches into, so it counts as ending lower.
    return max(float(last_band - 1), 1) * _BAND_HZ


def _holds_the_bass(stem_power: Array, mix_power: Array, gain: Array) -> bool:
    """Tell whether the stem has nearly all of the lowest band, and about as much as of the others.

    A voice has far less of that band than the accompaniment has.
    """
    bass_share = stem_power[0] / (mix_power[0] + dsp.TINY)
    upper_share = stem_power[1:].sum() / (mix_power[1:].sum() + dsp.TINY)
    matched_bass_share = bass_share * np.abs(gain).mean() ** 2
    return bool(matched_bass_share > _MOSTLY and bass_share > _MOSTLY * upper_share)


def _weighted_median(values: Array, weights: Array) -> float:
    return float(np.quantile(values, 0.5, weights=weights + dsp.TINY, method="inverted_cdf"))
