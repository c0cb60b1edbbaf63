"""Finds how a stem file lies against the recording: its delay, its level and its bandwidth."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from pydantic import FilePath

from sinemod import Audio, AudioFile, Frames, InputError, Span, dsp, stage, survey
from sinemod.dsp import Array

_LONGEST_DELAY_S = 0.5  # more than any codec or separator adds
_MARGIN = 256  # samples of the stem, for the interpolator
_BAND_HZ = 100.0, 4000.0  # in which the delay is sought: any stem has that much
_CLEAR = 10.0  # times the correlation's standard deviation: a lower peak may be chance
_DRIFT_S = 0.0001  # by which the delay may wander: a quarter of a cycle at 2.5 kHz
_MOSTLY = 0.8  # of the recording's power
# A mask leaves a voice somewhat below the mix, so this is no change of level.
_AS_IT_IS_DB = (-1.0, 2.5)
# Of the spectra in which levels are compared, and of their bands.
_WINDOW_S = 0.05
_STEP_HZ = 250.0


@dataclass(frozen=True, eq=False)
class StemFile:
    """A stem's file, and how it lies against the recording. Without a `file` it guides nothing."""

    file: AudioFile | None = None
    delay_s: float = 0.0
    gain: Array = field(default_factory=lambda: np.ones(1, np.float32))
    """By which the stem is multiplied: for each of the recording's channels, or for all."""
    top_hz: float = np.inf
    needs_listen: bool = False
    """Whether it holds nearly all of the bass, as the accompaniment or the whole mix would."""

    def beside(self, audio: Audio) -> Audio:
        """Read the stem on the samples and the channels of this audio."""
        assert self.file is not None
        step = self.file.rate / audio.rate
        places = (np.arange(audio.start, audio.stop) + self.delay_s * audio.rate) * step
        start, stop = (
            (int(places[0]) - _MARGIN, int(places[-1]) + _MARGIN) if len(places) else (0, 0)
        )
        own = self.file.read(start, stop).samples
        own = own if own.shape[1] == audio.channels else own.mean(axis=1, keepdims=True)
        if step == 1 and len(places) and abs(places[0] - round(places[0])) <= 1e-6:
            own = own[round(places[0]) - start :][: len(places)]
        else:
            own = dsp.resample(own, places - start, bandwidth=1 / step)
        return audio.with_samples(
            np.broadcast_to(own * self.gain, audio.samples.shape).astype(np.float32)
        )

    def describe(self) -> str:
        if self.file is None:
            return ""
        gain_db = 20 * np.log10(np.abs(self.gain).mean())
        late = "late" if self.delay_s > 0 else "early"
        details = [f"is {1000 * abs(self.delay_s):.1f} ms {late}"] if self.delay_s else []
        if abs(gain_db) > 0.5:
            details.append(f"needs {gain_db:+.1f} dB")
        if self.gain.sum() < 0:
            details.append("is inverted")
        if np.isfinite(self.top_hz):
            details.append(f"ends at {self.top_hz / 1000:.1f} kHz")
        doubt = (
            " It holds nearly all of the bass, so check that it is the vocals."
            if self.needs_listen
            else ""
        )
        return (
            f"Followed the stem, which {' and '.join(details)}.{doubt}"
            if details
            else f"Followed the stem.{doubt}"
        )


class _Block(NamedTuple):
    delay_s: float
    clarity: float
    gain: Array
    powers: Array
    """Of the stem and of the recording, every `_STEP_HZ`."""
    pieces: Array
    """The delay in each, and the stem's power there."""


def _combine(blocks: Sequence[_Block | None], stem: StemFile, span: Span) -> StemFile:
    if stem.file is None or not (heard := [block for block in blocks if block]):
        return stem
    name = stem.file.path
    short_s = span.length / span.rate - stem.file.length / stem.file.rate
    if short_s > 1.0:
        raise InputError(
            f"{name}: the stem ends {short_s:.1f} s before the recording; it must cover all of it"
        )
    own, whole = np.sum([block.powers for block in heard], axis=0)
    if own.sum() <= 1e-10 * whole.sum():
        return stem
    if not (clear := [block for block in heard if block.clarity > _CLEAR]):
        raise InputError(
            f"{name}: the stem is not in this recording, "
            f"or lies over {_LONGEST_DELAY_S:g} s from it"
        )
    delays_s, weights = np.array([(block.delay_s, block.clarity**2) for block in clear]).T
    delay_s = _median(delays_s, weights)
    delays_s, weights = np.concatenate([block.pieces for block in heard]).T
    if np.average(np.abs(delays_s - delay_s) > _DRIFT_S, weights=weights) > 1 - _MOSTLY:
        raise InputError(
            f"{name}: the stem drifts against the recording; it must keep to its samples"
        )
    weights = np.array([block.powers[0].sum() for block in clear])
    gain = np.array(
        [_median(gains, weights) for gains in np.transpose([block.gain for block in clear])]
    )
    level = np.abs(gain).mean()
    if stem.file.channels == len(gain):
        gain = np.full(1, gain.mean())
    if _AS_IT_IS_DB[0] < 20 * np.log10(level) < _AS_IT_IS_DB[1]:
        gain /= np.abs(gain).mean()
    nearest = round(delay_s * span.rate)
    delay_s = nearest / span.rate if abs(delay_s * span.rate - nearest) < 0.1 else delay_s
    bass = own[0] / (whole[0] + dsp.TINY)
    middle = own[1:].sum() / (whole[1:].sum() + dsp.TINY)
    bassy = bool(bass * np.abs(gain).mean() ** 2 > _MOSTLY and bass > _MOSTLY * middle)
    return StemFile(stem.file, delay_s, gain.astype(np.float32), _top_hz(own, whole), bassy)


@stage
def stem_file(*, file: FilePath | None = None) -> StemFile:
    """Open a rough vocal stem that another separator made of the recording.

    Args:
        file: At any sample rate. Without one the result guides nothing.
    """
    return StemFile(AudioFile(file) if file else None)


@survey(_combine)
def match_stem(audio: Audio, stem: StemFile) -> _Block | None:
    """Find a stem's delay, of up to half a second, and its level and bandwidth, against the recording."""
    if stem.file is None or not audio.samples.any():
        return None
    delay_s, clarity = _delay(audio, stem.beside(audio), _LONGEST_DELAY_S)
    aligned = replace(stem, delay_s=delay_s).beside(audio)
    step = round(2.0 * audio.rate)
    # The delay is measured again in short pieces, near to the block's, to show any drift.
    pairs = [
        (audio.crop(at, at + step), aligned.crop(at, at + step))
        for at in range(audio.start, audio.stop, step)
    ]
    pieces = [
        (delay_s + _delay(*pair, 0.01)[0], np.square(pair[1].samples).sum()) for pair in pairs
    ]
    own, whole = (Frames.of(sound, window_s=_WINDOW_S, overlap=2) for sound in (aligned, audio))
    power = dsp.power(own.values)
    band = (own.frequency_hz // _STEP_HZ).astype(int)
    # Where the stem is strongest, the recording is mostly voice.
    strong = power.sum(axis=1) >= np.quantile(power.sum(axis=1), 0.99)
    ratios = (whole.values * own.values.conj()).real / (power + dsp.TINY)
    gain = np.array(
        [_median(ratios[:, c][strong], power[:, c][strong]) for c in range(audio.channels)]
    )
    sums = [np.bincount(band, cells.sum(axis=(0, 1))) for cells in (power, dsp.power(whole.values))]
    return _Block(delay_s, clarity, gain, np.array(sums), np.array(pieces))


def _delay(audio: Audio, stem: Audio, reach_s: float) -> tuple[float, float]:
    """Find the delay by generalised cross-correlation, and measure how far its peak stands out."""
    reach = round(reach_s * audio.rate)
    size = dsp.fast_size(len(audio.samples) + 2 * reach + 2)
    cross = np.sum(
        np.fft.rfft(stem.samples, size, axis=0) * np.fft.rfft(audio.samples, size, axis=0).conj(),
        axis=1,
    )
    hz = np.fft.rfftfreq(size, 1 / audio.rate)
    # 1 would be GCC-PHAT.
    cross *= ((hz > _BAND_HZ[0]) & (hz < _BAND_HZ[1])) / (np.abs(cross) ** 0.8 + dsp.SILENT)
    correlation = np.abs(np.roll(np.fft.irfft(cross, size), reach + 1)[: 2 * reach + 3])
    if not correlation[at := 1 + int(np.argmax(correlation[1:-1]))]:
        return 0.0, 0.0
    offset, _ = dsp.parabola(*correlation[at - 1 : at + 2])
    return float(at + offset - reach - 1) / audio.rate, float(
        correlation[at] / np.sqrt(np.mean(correlation**2))
    )


def _top_hz(own: Array, whole: Array) -> float:
    share = own / (whole + dsp.TINY)
    held = np.flatnonzero(
        share >= 10 ** (-35.0 / 10) * np.median(share[: round(_BAND_HZ[1] / _STEP_HZ)])
    )
    # The last band that it reaches into is not whole.
    return np.inf if held[-1] >= len(share) - 2 else max(float(held[-1] - 1), 1) * _STEP_HZ


def _median(values: Array, weights: Array) -> float:
    return float(np.quantile(values, 0.5, weights=weights + dsp.TINY, method="inverted_cdf"))
