"""Evidence gathered along tracks."""

from dataclasses import replace

import numpy as np

from sinemod import Partials, dsp
from sinemod.dsp import Array

TIME_CONSTANTS = 10
"""How many time constants of context `Tracks` needs: what lies further off has a weight below -80 dB."""


class Tracks:
    """Sums and means along each track, in which a point's weight falls exponentially with its distance in time."""

    def __init__(self, partials: Partials) -> None:
        self._following = partials.successors()
        self._hop_s = partials.grid.hop_s
        self._hops = np.maximum(partials.frame[self._following] - partials.frame, 0)
        self._decays: dict[float, Array] = {}

    def before(self, values: Array, time_constant_s: float) -> Array:
        """Sum each point's track up to and including the point."""
        sums = np.array(values, np.float64)
        _add_forwards(self._following, self._decay(time_constant_s), sums)
        return sums

    def after(self, values: Array, time_constant_s: float) -> Array:
        """Sum each point's track from the point on."""
        sums = np.array(values, np.float64)
        _add_backwards(self._following, self._decay(time_constant_s), sums)
        return sums

    def around(self, values: Array, time_constant_s: float) -> Array:
        """Sum each point's track on both sides."""
        return self.before(values, time_constant_s) + self.after(values, time_constant_s) - values

    def mean(self, values: Array, weights: Array, time_constant_s: float) -> Array:
        """Return the weighted mean of each point's track on both sides."""
        return self.around(values * weights, time_constant_s) / (
            self.around(weights, time_constant_s) + dsp.TINY
        )

    def _decay(self, time_constant_s: float) -> Array:
        if time_constant_s not in self._decays:
            by_hops = np.exp(
                -self._hop_s / time_constant_s * np.arange(self._hops.max(initial=0) + 1)
            )
            self._decays[time_constant_s] = by_hops[self._hops]
        return self._decays[time_constant_s]


def steadied(partials: Partials, time_constant_s: float) -> Partials:
    """Average each frequency along its track, which evens out the bias from neighbours, and the noise."""
    power = np.square(partials.amplitude, dtype=float) + dsp.SILENT
    return replace(
        partials, frequency_hz=Tracks(partials).mean(partials.frequency_hz, power, time_constant_s)
    )


def waver_cents(partials: Partials, time_constant_s: float) -> Array:
    """Return the standard deviation of each point's frequency along its track."""
    tracks = Tracks(partials)
    cents = 1200 * np.log2(partials.frequency_hz)
    weights = partials.amplitude
    deviation = cents - tracks.mean(cents, weights, time_constant_s)
    return np.sqrt(tracks.mean(deviation**2, weights, time_constant_s))


@dsp.loop
def _add_forwards(following: Array, decay: Array, sums: Array) -> None:
    for row in range(len(sums)):
        if following[row] >= 0:
            sums[following[row]] += decay[row] * sums[row]


@dsp.loop
def _add_backwards(following: Array, decay: Array, sums: Array) -> None:
    for row in range(len(sums) - 1, -1, -1):
        if following[row] >= 0:
            sums[row] += decay[row] * sums[following[row]]
