"""Sound for the page's player, a few seconds at a time, and the choice of what one file can hold."""

import base64
import io
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain, islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import soundfile

from sinemod import Repair, dsp
from sinemod.dsp import Array
from sinemod_report.clock import CLIP_S, Clock

Clip = dict[str, Any]

BUDGET_BYTES = 14_000_000  # for the sound in one file, as Base64
# On either side of a clip, for the fades between clips and the spectrogram's window.
_MARGIN_S = 0.06
_PLAYABLE_RATES = range(8000, 192_001)
_MP3_RATES = (16_000, 22_050, 24_000, 32_000, 44_100, 48_000)
_KBPS = 80
_PROBE_AT = 4096
# Coding all of a recording would take as long as restoring it.
_FEWEST_CLIPS = 20
_HELD_SHARE = 1 / 4
_APPROACH_S = 0.7  # that is heard before and after a repair


class Codec(NamedTuple):
    name: str
    options: dict[str, Any]

    def rate(self, own: int) -> int:
        return own if own in (_MP3_RATES if self is MP3 else _PLAYABLE_RATES) else _MP3_RATES[-1]

    def encoded(self, samples: Array, rate: int) -> str:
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

    layout = ("mono", "stereo")[samples.shape[1] - 1]
    encoder = av.AudioCodecContext.create("libmp3lame", "w")
    encoder.sample_rate = rate
    encoder.layout = layout
    encoder.format = "fltp"
    encoder.bit_rate = 1000 * _KBPS * samples.shape[1]
    encoder.options = {"compression_level": "7"}
    frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples.T, np.float32), "fltp", layout)
    frame.sample_rate = rate
    file.writelines(map(bytes, [*encoder.encode(frame), *encoder.encode(None)]))


def probe(clock: Clock, codec: Codec) -> dict[str, Any] | None:
    """Encode a click at a known sample, from which the page learns its decoder's delay."""
    if codec is not MP3:
        return None
    click = np.eye(2 * _PROBE_AT, 1, -_PROBE_AT) / 2
    return {"at": _PROBE_AT, "data": codec.encoded(click, codec.rate(clock.run.rate))}


def clip(clock: Clock, name: str, index: int, codec: Codec) -> Clip:
    """Encode a clip. `knots` are where evenly spaced times of it lie in the sound, and `first` is its first sample."""
    (start_s, end_s) = clock.clip_s(index)
    rate = codec.rate(clock.run.rate)
    step = clock.run.rate / rate
    knots = (
        clock.position(name, np.linspace(start_s, end_s, 1 + math.ceil((end_s - start_s) / 0.1)))
        / step
    )
    first = math.floor(knots[0] - _MARGIN_S * rate)
    last = math.ceil(knots[-1] + _MARGIN_S * rate)
    start = math.floor(first * step)
    samples = clock.samples(name, start, math.ceil(last * step))
    if step != 1:
        samples = dsp.resample(samples, np.arange(first, last) * step - start, bandwidth=1 / step)
    # MP3 would drop faint sound, so that is turned up for the journey. A power of two changes no
    # bit.
    halvings = math.ceil(math.log2(np.abs(samples).max() + 1e-9))
    scale = 2.0 ** (halvings + 1 if codec is MP3 else max(halvings, 0))
    data = codec.encoded(samples / scale, rate)
    return {
        "first": first,
        "length": len(samples),
        "knots": knots.round(2).tolist(),
        "scale": scale,
        "data": data,
    }


def held(clock: Clock) -> tuple[Codec, dict[int, list[Clip]]]:
    """Choose the clips of each sound that fit the budget, by index: all without loss, or else the most telling."""
    channels = clock.samples(clock.names[0], 0, 0).shape[1]
    # 16 bits, FLAC, Base64.
    size = sum(clock.run.lengths[name] for name in clock.names) * channels * 2 * 0.6 * 4 / 3
    if size < BUDGET_BYTES and len(clips := _fitting(clock, FLAC, clock.clips)) == clock.clips:
        return FLAC, clips
    return MP3, _fitting(clock, MP3, max(_FEWEST_CLIPS, round(_HELD_SHARE * clock.clips)))


def _fitting(clock: Clock, codec: Codec, most: int) -> dict[int, list[Clip]]:
    clips = {}
    room = BUDGET_BYTES
    with ThreadPoolExecutor() as pool:
        for index in islice(dict.fromkeys(_most_telling(clock)), most):
            own = list(pool.map(partial(clip, clock, index=index, codec=codec), clock.names))
            if (room := room - sum(len(one["data"]) for one in own)) < 0:
                break
            clips[index] = own
    return clips


def _excerpts(clock: Clock, reach: int) -> list[int]:
    """List the clips of three evenly spread excerpts, from their middles out to `reach` clips on either side."""
    middles = [int((place + 0.5) / 3 * clock.clips) for place in range(3)]
    spread = (
        middle + offset
        for offset in sorted(range(-reach, reach + 1), key=abs)
        for middle in middles
    )
    return [index for index in spread if 0 <= index < clock.clips]


def _most_telling(clock: Clock) -> Iterator[int]:
    """Yield the excerpts; then the repairs, the largest of each kind in turn; then ever more around the excerpts."""
    yield from _excerpts(clock, 1)
    kinds: dict[tuple[str, bool, bool], list[Repair]] = {}
    for row in sorted(clock.run.repairs, key=lambda row: -np.nan_to_num(row.size_db, nan=-np.inf)):
        if row.end_s >= clock.stretch_s[0] and row.start_s <= clock.stretch_s[1]:
            kinds.setdefault((row.kind, row.done, row.edited), []).append(row)
    for row in filter(None, chain.from_iterable(zip_longest(*kinds.values()))):
        ends_s = row.start_s - _APPROACH_S, min(row.end_s, row.start_s + CLIP_S / 3) + _APPROACH_S
        yield from map(clock.clip_at, (row.start_s, *ends_s))
    yield from _excerpts(clock, clock.clips)
