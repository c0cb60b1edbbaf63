"""Explains each frame's peaks by several fundamentals at once.

Every peak is shared among the fundamentals that could own it, in proportion to what each predicts there, and each
fundamental's strength is then what it was given: expectation-maximisation, on peaks instead of bins. A bias towards
the strong decides how many sound. Meanwhile each pitch learns its own timbre, which tells an octave from one note.
"""

from dataclasses import dataclass

import numpy as np

from sinemod import Peaks, dsp
from sinemod.dsp import Array

LOWEST, HIGHEST = 27, 104  # MIDI pitches
COMPRESSION = 0.65
"""Strengths are sums of amplitudes raised to this power, so that weak harmonics have a say."""

_PITCHES = np.arange(LOWEST, HIGHEST + 1)
_STEPS = 3  # fundamentals tried for each semitone
_HARMONICS = 20
_TOP_HZ = 6000.0
_ROUNDS, _TRIAL_ROUNDS, _TRIAL_STRIDE = 20, 8, 12
_SPARSITY = 0.1
_HOPELESS = 0.004
_LINK = np.dtype([("owner", "u2"), ("harmonic", "u2"), ("fit", "f4")])
_OWN_TIMBRE = 0.5  # how far a pitch's timbre follows what it was given, against the prior
_TOLERANCE_STEPS = 1.6
_STIFFNESS = (0.0, 3e-4)  # B at middle C: driven instruments, and struck or plucked strings
_STEADYING = 7  # frames over which a pitch's strength helps it in the next round


@dataclass(frozen=True, eq=False)
class Activations:
    time_s: Array
    hop_s: float
    strength: Array
    """Shaped (frames, pitches from LOWEST)."""
    semitones: Array
    """The exact pitch in each cell, as a MIDI number."""


def activations(peaks: Peaks) -> Activations:
    peaks = peaks.take((peaks.frequency_hz > 25) & (peaks.frequency_hz < _TOP_HZ))
    midi = _midi(peaks.frequency_hz)
    tuning = np.angle(peaks.amplitude @ np.exp(2j * np.pi * midi)) / (2 * np.pi)
    place = (midi - tuning - LOWEST) * _STEPS + _STEPS // 2
    heard, frame, frames = _heard(peaks), peaks.frame - peaks.grid.frames.start, len(peaks.grid.frames)
    prior = _prior(peaks.grid.rate)

    some = frame % _TRIAL_STRIDE == 0
    sample = place[some], heard[some], frame[some] // _TRIAL_STRIDE, frames // _TRIAL_STRIDE + 1
    stiffness = max(_STIFFNESS, key=lambda trial: _explain(*sample, prior, trial, _TRIAL_ROUNDS, 1)[1])
    fine = _explain(place, heard, frame, frames, prior, stiffness, _ROUNDS, _STEADYING)[0].reshape(frames, -1, _STEPS)

    strength = fine.sum(axis=2)
    semitones = _PITCHES + tuning + (fine[:, :, -1] - fine[:, :, 0]) / (strength + 1e-30) / _STEPS
    return Activations(np.array(peaks.grid.frames) * peaks.grid.hop_s, peaks.grid.hop_s, strength, semitones)


def _prior(rate: int) -> Array:
    """The share of a note's strength that each harmonic is expected to have, shaped (pitches, harmonics)."""
    numbers = np.arange(1, _HARMONICS + 1)
    shape = numbers**-0.7 * (_PITCHES[:, None] + 12 * np.log2(numbers) < _midi(np.array(min(_TOP_HZ, rate / 2))))
    return (shape / (shape.sum(axis=1, keepdims=True) + 1e-30)).astype(np.float32)


def _explain(
    place: Array, heard: Array, frame: Array, frames: int, prior: Array, stiffness: float, rounds: int, steadying: int
) -> tuple[Array, float]:
    """The strength of each fundamental in each frame, and the log likelihood of the peaks."""
    numbers = np.arange(1, _HARMONICS + 1)
    stretch = stiffness * np.maximum(2 ** ((_PITCHES[:, None] - 60) / 8.5), 0.35)  # as it rises along a piano
    links = _links(place, _STEPS * 12 * np.log2(numbers * np.sqrt((1 + stretch * numbers**2) / (1 + stretch))))
    total = np.bincount(frame, heard, frames).astype(np.float32)[:, None]
    strength, timbre = np.repeat(total / 100, len(_PITCHES) * _STEPS, axis=1), prior
    unpitched, claimed = total[:, 0] / 1000 + np.float32(1e-30), np.empty_like(heard)
    for step in range(rounds):
        given, by_harmonic = np.zeros_like(strength), np.zeros_like(timbre)
        hopeless = _HOPELESS * min(step / 4, 1)
        _share_out(
            heard, frame, *links, strength, timbre.ravel(), unpitched, hopeless, given, by_harmonic.ravel(), claimed
        )
        if step >= 2:
            _favour_strong(given, dsp.smooth(given, steadying, _STEPS), total[:, 0], strength)
        else:
            strength = given
        if step >= _ROUNDS // 3:
            timbre = (by_harmonic + total.sum() / 500 * prior) ** _OWN_TIMBRE * prior ** (1 - _OWN_TIMBRE)
            timbre /= timbre.sum(axis=1, keepdims=True) + 1e-30
    return given, float(heard @ np.log(claimed))


def _midi(hz: Array) -> Array:
    return 69 + 12 * np.log2(hz / 440)


def _heard(peaks: Peaks) -> Array:
    """Amplitudes, compressed, and partly levelled across the spectrum so that no register drowns another."""
    band = (3 * np.log2(peaks.frequency_hz / 25)).astype(int)
    power = dsp.smooth(np.bincount(band, peaks.amplitude**2, 25), 7)
    level = np.sqrt(power / (power.max() + 1e-30) + 1e-4)
    scale = np.interp(3 * np.log2(peaks.frequency_hz / 25) - 0.5, np.arange(len(level)), level**-0.3)
    return ((peaks.amplitude * scale / (1 + (120 / peaks.frequency_hz) ** 2)) ** COMPRESSION).astype(np.float32)


def _links(place: Array, shifts: Array) -> tuple[Array, Array]:
    """For each peak, how many fundamentals it could be a harmonic of, and their links."""
    count, links = np.zeros(len(place), np.uint16), np.empty((len(place), 2 * _HARMONICS), _LINK)
    _find_links(place, shifts, count, links)
    return count, links


@dsp.kernel
def _find_links(place: Array, shifts: Array, count: Array, links: Array) -> None:
    for peak in range(len(place)):
        for harmonic in range(_HARMONICS):
            rough = int(place[peak] - shifts[0, harmonic]) // _STEPS
            exact = place[peak] - shifts[min(max(rough, 0), len(shifts) - 1), harmonic]
            below = int(np.floor(exact))
            for candidate in range(max(below, 0), min(below + 2, len(shifts) * _STEPS)):
                link = links[peak, count[peak]]
                link["owner"], link["harmonic"] = candidate, candidate // _STEPS * _HARMONICS + harmonic
                link["fit"] = (1 - ((exact - candidate) / _TOLERANCE_STEPS) ** 2) ** 2
                count[peak] += 1


@dsp.kernel
def _share_out(
    heard: Array,
    frame: Array,
    count: Array,
    links: Array,
    strength: Array,
    timbre: Array,
    unpitched: Array,
    hopeless: float,
    given: Array,
    by_harmonic: Array,
    claimed: Array,
) -> None:
    """One expectation step. Links whose share falls below `hopeless` are dropped for good."""
    claims = np.empty(links.shape[1], np.float32)
    for peak in range(len(heard)):
        at, total = np.uint64(frame[peak]), unpitched[frame[peak]]
        for i in range(count[peak]):
            link = links[peak, i]
            claims[i] = strength[at, link["owner"]] * timbre[link["harmonic"]] * link["fit"]
            total += claims[i]
        kept, least, scale, claimed[peak] = np.uint64(0), np.float32(hopeless) * total, heard[peak] / total, total
        for i in range(count[peak]):
            link = links[peak, i]
            given[at, link["owner"]] += scale * claims[i]
            by_harmonic[link["harmonic"]] += scale * claims[i]
            links[peak, kept] = link
            kept += np.uint64(claims[i] >= least)
        count[peak] = kept


@dsp.kernel
def _favour_strong(given: Array, around: Array, total: Array, strength: Array) -> None:
    """Scale each fundamental by a low power of its ratio to the frame's strongest, keeping the frame's total."""
    for frame in range(len(given)):
        highest = scaled = np.float32(1e-30)
        for k in range(given.shape[1]):
            highest = max(highest, around[frame, k])
        for k in range(given.shape[1]):
            alive = given[frame, k] > 1e-7 * total[frame]
            strength[frame, k] = given[frame, k] * (around[frame, k] / highest) ** np.float32(_SPARSITY) if alive else 0
            scaled += strength[frame, k]
        for k in range(given.shape[1]):
            strength[frame, k] *= total[frame] / scaled
