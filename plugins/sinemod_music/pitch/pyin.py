"""librosa's pYIN as a pitch stage."""

import math
from collections.abc import Sequence

import numpy as np

from sinemod import Audio, Pitch, Span, survey
from sinemod_music.pitch.melody import Fundamental, check_range

_RATE = 16_000  # enough for any pitch
_HOP = 160  # samples: 10 ms
# A frame holds this many periods of the lowest pitch, and at least this many samples.
_FRAME_PERIODS = 3
_SHORTEST_FRAME = 512
_ROUNDING_S = 1e-6  # so that a frame exactly on the join of two blocks goes to the later one


def _combine(blocks: Sequence[Pitch]) -> Pitch:
    """Join the blocks' pitches end to end."""
    return Pitch(
        np.concatenate([block.time_s for block in blocks]),
        np.concatenate([block.frequency_hz for block in blocks]),
        np.concatenate([block.confidence for block in blocks]),
    )


@survey(_combine, context_s=1.0, check=check_range)
def pyin(
    audio: Audio, span: Span, *, min_hz: Fundamental = 70.0, max_hz: Fundamental = 1100.0
) -> Pitch:
    """Follow the pitch of a solo recording with librosa's pYIN, in place of `melody`.

    The method is Mauch and Dixon's (2014).

    Args:
        min_hz: The lowest pitch.
        max_hz: The highest pitch.
    """
    import librosa  # slow to import, and only this stage needs it
    from scipy.signal import resample_poly

    # The mean of the channels could cancel.
    loudest_channel = np.square(audio.samples).sum(axis=0).argmax()
    samples = audio.samples[:, loudest_channel]
    if len(samples):
        samples = resample_poly(samples, _RATE, audio.rate)
    least_length = max(_FRAME_PERIODS * _RATE / min_hz, _SHORTEST_FRAME)
    frame_length = 2 ** math.ceil(math.log2(least_length))
    hz, voiced, confidence = librosa.pyin(
        np.pad(samples, (0, frame_length)),
        sr=_RATE,
        fmin=min_hz,
        fmax=max_hz,
        frame_length=frame_length,
        hop_length=_HOP,
        fill_na=None,
    )
    time_s = audio.start / audio.rate + np.arange(len(hz)) * _HOP / _RATE
    start_s = span.start / span.rate - _ROUNDING_S
    stop_s = span.stop / span.rate - _ROUNDING_S
    in_span = (time_s > start_s) & (time_s < stop_s)
    return Pitch(time_s[in_span], np.where(voiced, hz, -hz)[in_span], confidence[in_span])
