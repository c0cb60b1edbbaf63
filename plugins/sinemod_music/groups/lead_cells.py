"""One voice's cells in a spectrum, for recipes that find no partials: a soft mask along its harmonics."""

import numpy as np

from sinemod import Audio, Frames, Pitch, dsp
from sinemod.dsp import Array
from sinemod_music.arrays import LEAST_AMPLITUDE, high_pass, magnitudes, moving_mean
from sinemod_music.groups.comb import Comb, free_of
from sinemod_music.groups.coverage import coverage
from sinemod_music.groups.position import principal_direction, spectrum_along

SMOOTHING_S = 1.5
"""The context that the means over nearby frames need, beyond the reach for repeats."""
# Long enough to part a low voice's harmonics from a chord's.
_WINDOW_S = 0.1
_OVERLAP = 3
_TOP_HZ = 8000.0  # higher cells hold little but consonants and breath
_BACKGROUND_WEIGHT = 0.6  # its estimate holds some of the voice too
# The voice's claim on cells between its harmonics, and beside its notes.
_BREATH = 0.06
_CONSONANTS = 0.1
_REVERBERATION = 2  # the most, over the direct power: shares read low, so this is generous
_NEARBY_S = 0.6  # on either side, over which the background is taken: about a note
_LIKENESS_WEIGHT = 4.0  # of the frames that sound alike, against the nearby ones
_SELF_S = 0.3  # nearer frames are alike because of the voice too
_LIKENESS_BINS = 400  # by which frames are compared: up to 4 kHz
_CHUNK = 128  # frames that are compared with all others at a time


def voice_in(audio: Audio, pitch: Pitch, bias_db: float, reach_s: float) -> tuple[Array, Array]:
    """Return the voice's samples, by a soft mask on the spectrum, and their coverage."""
    frames = Frames.of(audio, window_s=_WINDOW_S, overlap=_OVERLAP)
    hz = frames.frequency_hz[frames.frequency_hz <= _TOP_HZ]
    comb = Comb.of(pitch, frames.time_s, frames.hop_s, _WINDOW_S)
    near = comb.nearness(np.arange(len(frames.values))[:, None], hz)
    prior = comb.sounding[:, None] * near
    free = free_of(comb.sounding[:, None], near)
    direction = _direction(frames, prior)
    along = spectrum_along(frames, direction)
    level = np.abs(along[:, : len(hz)]) + LEAST_AMPLITUDE

    rest = _background(
        level, free, np.rint(frames.time_s / frames.hop_s).astype(int), frames.hop_s, reach_s
    )
    rest *= _BACKGROUND_WEIGHT * 10 ** (-bias_db / 20)
    # There is no breath below that.
    prior += _BREATH * comb.sounding[:, None] * high_pass(hz, 150.0)
    prior += _CONSONANTS * comb.beside[:, None] * high_pass(hz, 300.0)
    # Below half of the background, a cell holds no voice.
    odds = np.maximum(level / rest - 0.5, 0) * prior
    odds *= np.sqrt(odds)
    share = odds / (1 + odds)

    expected = share * np.square(level)
    taken = (share * expected).sum(axis=1)
    covered = coverage(taken, expected.sum(axis=1), frames.centres, audio.rate, len(audio.samples))
    return _taken(frames, direction, along, share).samples, covered


def _direction(frames: Frames, prior: Array) -> Array:
    """Find where the marked cells come from. Weighting by magnitude keeps one loud shared partial from deciding."""
    values = frames.values[:, :, : prior.shape[1]]
    weighted = values.conj() * (prior / magnitudes(values))[:, None]
    return principal_direction((values @ weighted.swapaxes(1, 2)).real, frames.hop_s)


def _background(level: Array, free: Array, frame: Array, hop_s: float, reach_s: float) -> Array:
    """Estimate each cell's magnitude without the voice, from other frames as far as they are `free` of it.

    Nearby frames show notes that began before the voice's or outlast it, or that do not follow its
    vibrato. Frames within `reach_s` that sound alike show what repeats, as in REPET-SIM. `frame`
    numbers them in the whole recording.
    """
    rooted = np.sqrt(np.sqrt(level))  # in a mean of fourth roots, a stray loud cell counts little
    keys = np.flatnonzero(frame % 2 == 0)  # every other frame tells as much as all
    nearest = np.minimum((np.arange(len(frame)) + 1 - keys[0]) // 2, len(keys) - 1).clip(0)
    known = np.hstack([(free * rooted)[keys], free[keys]])
    # Under a long note no frame is free, and the level between its harmonics is all there is to go
    # by.
    sums = (moving_mean(known, 2 * _NEARBY_S, hop_s) + 0.05 * dsp.smooth(known, 1, 15))[nearest]

    bins = level.shape[1]
    part = slice(0, min(bins, _LIKENESS_BINS))
    first_guess = sums[:, part] / sums[:, bins:][:, part]
    shapes = np.square(
        np.minimum(rooted[:, part], free[:, part] * (rooted[:, part] - first_guess) + first_guess)
    )
    shapes -= dsp.smooth(shapes, 1, 25)  # frames are compared by their fine structure
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True) + LEAST_AMPLITUDE
    for start in range(0, len(frame), _CHUNK):
        rows = slice(start, start + _CHUNK)
        near = slice(
            *np.searchsorted(keys, (start - reach_s / hop_s - 1, start + _CHUNK + reach_s / hop_s))
        )
        apart_s = np.abs(frame[rows, None] - frame[keys[near]]) * hop_s
        # A cosine similarity, sharpened.
        likeness = np.maximum(shapes[rows] @ shapes[keys[near]].T, 0.01) ** 8
        likeness *= (apart_s > _SELF_S) & (apart_s < reach_s)
        likeness *= _LIKENESS_WEIGHT / (likeness.sum(axis=1, keepdims=True) + LEAST_AMPLITUDE)
        sums[rows] += likeness @ known[near]
    return np.square(np.square(sums[:, :bins] / sums[:, bins:]))


def _taken(frames: Frames, direction: Array, along: Array, share: Array) -> Audio:
    """Return the voice's sound, using up the frames. Bins above those of `share` follow its top quarter.

    What lies off the voice's direction is at most its reverberation, and is taken only as far as it
    could be that.
    """
    treble = share[:, 3 * share.shape[1] // 4 :].mean(axis=1, keepdims=True)
    share = np.hstack([share, treble.repeat(along.shape[1] - share.shape[1], axis=1)])
    echo = _REVERBERATION * np.square(share) * dsp.power(along)
    elsewhere = np.maximum(
        dsp.power(frames.values).sum(axis=1) - dsp.power(along), LEAST_AMPLITUDE**2
    )
    astray = share * echo / (echo + elsewhere)
    values = np.multiply(frames.values, astray[:, None], out=frames.values)
    values += ((share - astray) * along)[:, None] * direction[:, :, None]
    return frames.to_audio(values)
