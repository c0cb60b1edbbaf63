"""Additive synthesis that keeps the measured phases."""

import math

import numpy as np

from sinemod.dsp.jit import Array, loop, subroutine
from sinemod.dsp.layout import interleaved

_CYCLE_RAD = 2 * math.pi
# Near-minimax polynomials in x * x for sin(2 pi x) / x and cos(2 pi x) on [-1/2, 1/2]; the error is
# below -100 dB.
_SINE_TERMS = (6.28305406, -41.33112111, 81.3654677, -74.47078941, 32.76852614)
_COSINE_TERMS = (0.99999921, -19.73898031, 64.92865571, -85.27159959, 58.79037925, -21.07090497)
_SINE = tuple(np.float32(term) for term in _SINE_TERMS)
_COSINE = tuple(np.float32(term) for term in _COSINE_TERMS)


def oscillate(
    centre: Array, frequency: Array, phasor: Array, following: Array, hop: int, length: int
) -> Array:
    """Add up sinusoidal tracks with an oscillator bank.

    Between two points up to one hop apart, phase is the cubic that meets both frequencies and both
    phases (McAulay and Quatieri), and each channel's phasor moves linearly. Towards a birth, a
    death or a gap, a track fades over one hop.

    Args:
        centre: Each point's sample in the output, rising.
        frequency: In cycles per sample.
        phasor: Complex amplitudes, shaped (points, channels).
        following: The next point of the same track, or -1.
        hop: The most samples from frame to frame.
        length: Of the output.

    Returns:
        The samples, as float32 shaped (length, channels).
    """
    return interleaved(oscillator_bank(centre, frequency, phasor, following, hop, length))


def oscillator_bank(
    centre: Array, frequency: Array, phasor: Array, following: Array, hop: int, length: int
) -> Array:
    """Add up tracks as `oscillate` does, but return the samples shaped (channels, length)."""
    channels = phasor.shape[1]
    out = np.zeros((channels, length), np.float32)
    has_predecessor = np.zeros(len(centre), bool)
    silence = np.zeros(channels, np.complex64)
    scratch = np.empty((3, hop), np.float32)
    _add_tracks(
        np.array(centre, np.int64),
        np.array(frequency, np.float64),
        np.array(phasor, np.complex64, order="C"),
        following,
        has_predecessor,
        silence,
        scratch,
        out,
    )
    return out


@loop
def _add_tracks(
    centre: Array,
    frequency: Array,
    phasor: Array,
    following: Array,
    has_predecessor: Array,
    silence: Array,
    scratch: Array,
    out: Array,
) -> None:
    """Add for each point the hop that follows it, and a fade-in if no hop has led to it."""
    hop = scratch.shape[1]
    for point in range(len(centre)):
        here = centre[point]
        steady = frequency[point]
        successor = following[point]
        if not has_predecessor[point]:
            _add_hop(here - hop, hop, steady, steady, silence, phasor[point], scratch, out)
        if successor >= 0 and centre[successor] - here <= hop:
            has_predecessor[successor] = True
            _add_hop(
                here,
                centre[successor] - here,
                frequency[point],
                frequency[successor],
                phasor[point],
                phasor[successor],
                scratch,
                out,
            )
        else:
            _add_hop(here, hop, steady, steady, phasor[point], silence, scratch, out)


@subroutine
def _add_hop(
    start: int,
    length: int,
    first_frequency: float,
    last_frequency: float,
    first_phasor: Array,
    last_phasor: Array,
    scratch: Array,
    out: Array,
) -> None:
    """Add one hop of one track to `out`, in a time that runs from 0 to 1.

    The phasors are shaped (channels,). All channels share one carrier, which is made in `scratch`.
    """
    # The samples of the hop that lie inside the output.
    low = max(0, -start)
    high = min(length, out.shape[1] - start)
    first_cycles = first_frequency * length
    last_cycles = last_frequency * length
    time_step = np.float32(1 / length)
    if low >= high:
        return

    # `miss` is what the mean frequency leaves of the measured advance, from -0.5 to 0.5 cycles.
    rotation = 0j
    for channel in range(len(out)):
        rotation += last_phasor[channel] * np.conj(first_phasor[channel])
    expected = (first_cycles + last_cycles) / 2
    miss = 0.0  # a fade has no phase to meet
    if rotation != 0:
        miss = math.atan2(rotation.imag, rotation.real) / _CYCLE_RAD - expected
    miss -= np.rint(miss)

    # The carrier, whose phase in cycles is a cubic in time.
    linear = np.float32(first_cycles)
    square = np.float32((last_cycles - first_cycles) / 2 + 3 * miss)
    cube = np.float32(-2 * miss)
    time = scratch[0, low:high]
    cosine = scratch[1, low:high]
    sine = scratch[2, low:high]
    for n in range(high - low):
        t = np.float32(np.int32(low + n)) * time_step
        time[n] = t
        x = t * (linear + t * (square + t * cube))
        x -= np.rint(x)
        y = x * x
        sine[n] = x * (_SINE[0] + y * (_SINE[1] + y * (_SINE[2] + y * (_SINE[3] + y * _SINE[4]))))
        higher_terms = _COSINE[2] + y * (_COSINE[3] + y * (_COSINE[4] + y * _COSINE[5]))
        cosine[n] = _COSINE[0] + y * (_COSINE[1] + y * higher_terms)

    # Without the carrier's advance, each channel's phasor moves along a straight line.
    advance_rad = _CYCLE_RAD * (expected + miss - np.rint(expected))
    derotation = complex(math.cos(advance_rad), -math.sin(advance_rad))
    for channel in range(len(out)):
        change = last_phasor[channel] * derotation - first_phasor[channel]
        real = first_phasor[channel].real
        imag = first_phasor[channel].imag
        d_real = np.float32(change.real)
        d_imag = np.float32(change.imag)
        target = out[channel, start + low : start + high]
        for n in range(high - low):
            # Keep this one statement. Split up, it rounds differently in cached code than in code
            # that has just been compiled, and a first run then differs from the next.
            target[n] += (real + time[n] * d_real) * cosine[n] - (imag + time[n] * d_imag) * sine[n]
