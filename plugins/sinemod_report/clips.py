"""Sound for the page's player, a few seconds at a time, and the choice of what one file holds."""

import base64
import io
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import soundfile

from sinemod import Repair, dsp
from sinemod.dsp import Array
from sinemod_report.clock import CLIP_S, Clock

Clip = dict[str, Any]

BUDGET_BYTES = 14_000_000
"""For the sound in one file, as Base64."""
# 16 bits, which FLAC packs to about 0.6 and Base64 swells by a third.
_FLAC_BYTES_PER_SAMPLE = 2 * 0.6 * 4 / 3
# Coding all of a long recording would take as long as restoring it. So a file with MP3 holds at
# most this share of the clips, or this number if that is more.
_EMBEDDED_SHARE = 1 / 4
_FEWEST_CLIPS = 20
_EXCERPTS = 3  # that are spread evenly over the recording
_APPROACH_S = 0.7  # that is heard before and after a repair
_REPAIR_HEARD_S = CLIP_S / 3  # of a longer repair, only the beginning is sure to be heard

# On either side of a clip, for the fades between clips and the spectrogram's window.
_MARGIN_S = 0.06
_KNOT_S = 0.1  # the most time between two knots of a clip
_LEAST_PEAK = 1e-9  # keeps the scale of a silent clip finite
_PLAYABLE_RATES = range(8000, 192_001)
_MP3_RATES = (16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
_FALLBACK_RATE = 48_000
_KBPS = 80  # for each channel
_PROBE_AT = 4096  # the sample of the probe's click


class Codec(NamedTuple):
    """A way to encode clips."""

    name: str
    """How the page tells the user of it."""
    options: dict[str, Any]
    """For `soundfile.write`."""

    def rate(self, recording_rate: int) -> int:
        """Return the sample rate of the clips: the recording's, if that can be played."""
        supported = _MP3_RATES if self is MP3 else _PLAYABLE_RATES
        return recording_rate if recording_rate in supported else _FALLBACK_RATE

    def encoded(self, samples: Array, rate: int) -> str:
        """Encode (samples, channels) audio, and return it as Base64."""
        buffer = io.BytesIO()
        if self is MP3:
            _write_mp3(buffer, samples, rate)
        else:
            soundfile.write(buffer, samples, rate, **self.options)
        return base64.b64encode(buffer.getvalue()).decode()


EXACT = Codec("at full quality", {"format": "WAV", "subtype": "FLOAT"})
FLAC = Codec("at 16 bits", {"format": "FLAC", "subtype": "PCM_16", "compression_level": 0})
MP3 = Codec(f"as MP3, at {_KBPS} kbit/s a channel", {})
"""The only lossy format that every browser decodes."""


def _write_mp3(file: io.BytesIO, samples: Array, rate: int) -> None:
    """Write bare frames, with the encoder's quickest setting."""
    import av  # which is slow to import

    channels = samples.shape[1]
    layout = "mono" if channels == 1 else "stereo"
    encoder = av.AudioCodecContext.create("libmp3lame", "w")
    encoder.sample_rate = rate
    encoder.layout = layout
    encoder.format = "fltp"
    encoder.bit_rate = 1000 * _KBPS * channels
    encoder.options = {"compression_level": "7"}
    frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples.T, np.float32), "fltp", layout)
    frame.sample_rate = rate
    packets = [*encoder.encode(frame), *encoder.encode(None)]  # None flushes the encoder
    file.writelines(bytes(packet) for packet in packets)


def probe(clock: Clock, codec: Codec) -> dict[str, Any] | None:
    """Encode a click at a known sample, from which the page learns its MP3 decoder's delay."""
    if codec is not MP3:
        return None
    click = np.zeros((2 * _PROBE_AT, 1))
    click[_PROBE_AT] = 0.5
    return {"at": _PROBE_AT, "data": codec.encoded(click, codec.rate(clock.run.rate))}


def clip(clock: Clock, name: str, index: int, codec: Codec) -> Clip:
    """Encode one clip of the sound with this name.

    Returns:
        `first`, the clip's first sample in the sound, and its `length`; `knots`, where evenly
        spaced times of the clip lie in the sound; the encoded `data`; and the `scale` by which that
        must be multiplied. Samples are counted at the codec's rate.
    """
    rate = codec.rate(clock.run.rate)
    step = clock.run.rate / rate
    start_s, end_s = clock.clip_s(index)
    knots_s = np.linspace(start_s, end_s, 1 + math.ceil((end_s - start_s) / _KNOT_S))
    knots = clock.position(name, knots_s) / step

    first = math.floor(knots[0] - _MARGIN_S * rate)
    last = math.ceil(knots[-1] + _MARGIN_S * rate)
    start = math.floor(first * step)
    samples = clock.samples(name, start, math.ceil(last * step))
    if step != 1:
        samples = dsp.resample(samples, np.arange(first, last) * step - start, bandwidth=1 / step)

    scale = _scale(samples, codec)
    return {
        "first": first,
        "length": len(samples),
        "knots": knots.round(2).tolist(),
        "scale": scale,
        "data": codec.encoded(samples / scale, rate),
    }


def _scale(samples: Array, codec: Codec) -> float:
    """Choose what a clip is divided by for encoding: a power of two, which changes no bit."""
    peak_exponent = math.ceil(math.log2(np.abs(samples).max() + _LEAST_PEAK))
    if codec is MP3:
        # MP3 would drop faint sound, so every clip peaks at a quarter to a half of full scale.
        return 2.0 ** (peak_exponent + 1)
    return 2.0 ** max(peak_exponent, 0)  # only what would clip is turned down


def embedded(clock: Clock) -> tuple[Codec, dict[int, list[Clip]]]:
    """Choose the clips that one file holds: all without loss, or else the most telling as MP3.

    Returns:
        The codec; and for each chosen index, from the most telling on, that clip of every sound.
    """
    if not clock.clips:
        return FLAC, {}
    channels = clock.samples(clock.names[0], 0, 0).shape[1]
    samples = channels * sum(clock.run.lengths[name] for name in clock.names)
    if samples * _FLAC_BYTES_PER_SAMPLE < BUDGET_BYTES:
        lossless = _within_budget(clock, FLAC, clock.clips)
        if len(lossless) == clock.clips:
            return FLAC, lossless
    most_clips = max(_FEWEST_CLIPS, round(_EMBEDDED_SHARE * clock.clips))
    return MP3, _within_budget(clock, MP3, most_clips)


def _within_budget(clock: Clock, codec: Codec, most_clips: int) -> dict[int, list[Clip]]:
    """Encode the most telling clips of every sound, until the budget is spent."""
    indices = list(dict.fromkeys(_most_telling(clock)))  # each only once
    clips = {}
    spent_bytes = 0
    with ThreadPoolExecutor() as pool:
        for index in indices[:most_clips]:
            encode = partial(clip, clock, index=index, codec=codec)
            of_each_sound = list(pool.map(encode, clock.names))
            spent_bytes += sum(len(encoded["data"]) for encoded in of_each_sound)
            if spent_bytes > BUDGET_BYTES:
                break
            clips[index] = of_each_sound
    return clips


def _most_telling(clock: Clock) -> Iterator[int]:
    """Yield the indices of all clips, some repeatedly, with those most worth hearing first.

    First come short excerpts, then the repairs, and then ever more around the excerpts.
    """
    yield from _excerpts(clock, reach=1)
    for repair in _largest_repairs(clock):
        heard_until_s = min(repair.end_s, repair.start_s + _REPAIR_HEARD_S)
        yield clock.clip_at(repair.start_s)
        yield clock.clip_at(repair.start_s - _APPROACH_S)
        yield clock.clip_at(heard_until_s + _APPROACH_S)
    yield from _excerpts(clock, reach=clock.clips)


def _excerpts(clock: Clock, reach: int) -> Iterator[int]:
    """Yield the clips of evenly spread excerpts, from their middles out to `reach` either side."""
    middles = [int((place + 0.5) / _EXCERPTS * clock.clips) for place in range(_EXCERPTS)]
    for offset in sorted(range(-reach, reach + 1), key=abs):
        for middle in middles:
            if 0 <= middle + offset < clock.clips:
                yield middle + offset


def _largest_repairs(clock: Clock) -> Iterator[Repair]:
    """Yield the repairs on the page: the largest of each kind, then the second largest, and so on.

    Those that were not done, and those that the user decided, count as kinds of their own.
    """

    def size_db(repair: Repair) -> float:
        return -math.inf if math.isnan(repair.size_db) else repair.size_db

    by_kind: dict[tuple[str, bool, bool], list[Repair]] = {}
    for repair in sorted(clock.run.repairs, key=size_db, reverse=True):
        if repair.end_s >= clock.start_s and repair.start_s <= clock.end_s:
            by_kind.setdefault((repair.kind, repair.done, repair.edited), []).append(repair)
    for same_rank in zip_longest(*by_kind.values()):
        yield from (repair for repair in same_rank if repair is not None)
