"""Additive synthesis that keeps the measured phases."""

import math

import numpy as np

from sinemod.dsp.jit import Array, loop, subroutine
from sinemod.dsp.layout import interleaved

_CYCLE_RAD = 2 * math.pi
# Near-minimax polynomials in x * x for sin(2 pi x) / x and cos(2 pi x) on [-1/2, 1/2]; the error is
# below -100 dB.
_SINE = tuple(map(np.float32, (6.28305406, -41.33112111, 81.3654677, -74.47078941, 32.76852614)))
_COSINE = tuple(
    map(
        np.float32, (0.99999921, -19.73898031, 64.92865571, -85.27159959, 58.79037925, -21.07090497)
    )
)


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
    """Do as `oscillate` does, but return the samples shaped (channels, length)."""
    out = np.zeros((phasor.shape[1], length), np.float32)
    points = (
        np.array(centre, np.int64),
        np.array(frequency, np.float64),
        np.array(phasor, np.complex64, order="C"),
    )
    silent = np.zeros(len(out), np.complex64)
    work = np.empty((3, hop), np.float32)
    _render(*points, following, np.zeros(len(centre), bool), silent, work, out)
    return out


@loop
def _render(
    centre: Array,
    frequency: Array,
    phasor: Array,
    following: Array,
    reached: Array,
    silent: Array,
    work: Array,
    out: Array,
) -> None:
    hop = work.shape[1]
    for point in range(len(centre)):
        here = centre[point]
        own = frequency[point]
        after = following[point]
        if not reached[point]:
            _hop(here - hop, hop, own, own, silent, phasor[point], work, out)
        if after >= 0 and centre[after] - here <= hop:
            reached[after] = True
            _hop(
                here,
                centre[after] - here,
                own,
                frequency[after],
                phasor[point],
                phasor[after],
                work,
                out,
            )
        else:
            _hop(here, hop, own, own, phasor[point], silent, work, out)


@subroutine
def _hop(
    start: int,
    length: int,
    entering: float,
    leaving: float,
    first: Array,
    last: Array,
    work: Array,
    out: Array,
) -> None:
    """Add one hop of one track, in a time that runs from 0 to 1."""
    low = max(0, -start)
    high = min(length, out.shape[1] - start)
    cycles_in = entering * length
    cycles_out = leaving * length
    tick = np.float32(1 / length)
    if low >= high:
        return
    rotation = 0j
    for channel in range(len(out)):
        rotation += last[channel] * np.conj(first[channel])
    expected = (cycles_in + cycles_out) / 2
    miss = (
        math.atan2(rotation.imag, rotation.real) / _CYCLE_RAD - expected if rotation != 0 else 0.0
    )
    miss -= np.rint(miss)
    # The phase in cycles, as a cubic in time. `miss` is what the mean frequency leaves of the
    # measured advance.
    linear = np.float32(cycles_in)
    square = np.float32((cycles_out - cycles_in) / 2 + 3 * miss)
    cube = np.float32(-2 * miss)
    time = work[0, low:high]
    cosine = work[1, low:high]
    sine = work[2, low:high]
    for n in range(high - low):
        t = time[n] = np.float32(np.int32(low + n)) * tick
        x = t * (linear + t * (square + t * cube))
        x -= np.rint(x)
        y = x * x
        sine[n] = x * (_SINE[0] + y * (_SINE[1] + y * (_SINE[2] + y * (_SINE[3] + y * _SINE[4]))))
        even = _COSINE[2] + y * (_COSINE[3] + y * (_COSINE[4] + y * _COSINE[5]))
        cosine[n] = _COSINE[0] + y * (_COSINE[1] + y * even)
    advance = _CYCLE_RAD * (expected + miss - np.rint(expected))
    derotation = complex(math.cos(advance), -math.sin(advance))
    for channel in range(len(out)):
        change = last[channel] * derotation - first[channel]
        real = first[channel].real
        imag = first[channel].imag
        real_change = np.float32(change.real)
        imag_change = np.float32(change.imag)
        target = out[channel, start + low : start + high]
        for n in range(high - low):
            target[n] += (real + time[n] * real_change) * cosine[n] - (
                imag + time[n] * imag_change
            ) * sine[n]
