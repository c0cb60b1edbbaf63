"""librosa's pYIN as a pitch stage."""

import math
from collections.abc import Sequence

import numpy as np

from sinemod import Audio, Pitch, Span, survey
from sinemod_music.pitch.melody import Fundamental, check_range

# In Hz and samples: enough for any pitch, every 10 ms.
_RATE = 16_000
_HOP = 160


def _combine(blocks: Sequence[Pitch]) -> Pitch:
    columns = zip(
        *((block.time_s, block.frequency_hz, block.confidence) for block in blocks), strict=True
    )
    return Pitch(*map(np.concatenate, columns))


@survey(_combine, context_s=1.0, check=check_range)
def pyin(
    audio: Audio, span: Span, *, min_hz: Fundamental = 70.0, max_hz: Fundamental = 1100.0
) -> Pitch:
    """Follow the pitch of a solo recording with librosa's pYIN (Mauch and Dixon, 2014), in place of `melody`.

    Args:
        min_hz: The lowest pitch.
        max_hz: The highest pitch.
    """
    import librosa  # slow to import, and only this stage needs it
    from scipy.signal import resample_poly

    loudest = audio.samples[:, np.square(audio.samples).sum(axis=0).argmax()]  # a mean could cancel
    # Three periods of the lowest pitch.
    size = 2 ** math.ceil(math.log2(max(3 * _RATE / min_hz, 512)))
    samples = np.pad(
        resample_poly(loudest, _RATE, audio.rate) if len(loudest) else loudest, (0, size)
    )
    hz, voiced, chance = librosa.pyin(
        samples,
        sr=_RATE,
        fmin=min_hz,
        fmax=max_hz,
        frame_length=size,
        hop_length=_HOP,
        fill_na=None,
    )
    time_s = audio.start / audio.rate + np.arange(len(hz)) * _HOP / _RATE
    own = (time_s > span.start / span.rate - 1e-6) & (time_s < span.stop / span.rate - 1e-6)
    return Pitch(time_s[own], np.where(voiced, hz, -hz)[own], chance[own])
