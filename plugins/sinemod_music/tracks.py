"""Evidence gathered along tracks."""

from dataclasses import replace

import numpy as np

from sinemod import Partials, dsp
from sinemod.dsp import Array

TIME_CONSTANTS = 10
"""How many time constants of context `Tracks` needs: further off, a weight is below -80 dB."""


class Tracks:
    """Sums and means along each track, with weights that fall exponentially with time.

    Values, weights and results are all shaped (points,), in the order of the partials' rows.
    """

    def __init__(self, partials: Partials) -> None:
        self._successor = partials.successors()  # the next row of each point's track, or -1
        self._hop_s = partials.grid.hop_s
        self._hops_to_successor = np.maximum(partials.frame[self._successor] - partials.frame, 0)
        self._decays: dict[float, Array] = {}

    def before(self, values: Array, time_constant_s: float) -> Array:
        """Sum each point's track up to and including the point."""
        sums = np.array(values, np.float64)
        _add_forwards(self._successor, self._decay(time_constant_s), sums)
        return sums

    def after(self, values: Array, time_constant_s: float) -> Array:
        """Sum each point's track from the point on."""
        sums = np.array(values, np.float64)
        _add_backwards(self._successor, self._decay(time_constant_s), sums)
        return sums

    def around(self, values: Array, time_constant_s: float) -> Array:
        """Sum each point's track on both sides, counting the point itself once."""
        return self.before(values, time_constant_s) + self.after(values, time_constant_s) - values

    def mean(self, values: Array, weights: Array, time_constant_s: float) -> Array:
        """Return the weighted mean of each point's track on both sides."""
        weighted_sum = self.around(values * weights, time_constant_s)
        total_weight = self.around(weights, time_constant_s)
        return weighted_sum / (total_weight + dsp.TINY)

    def _decay(self, time_constant_s: float) -> Array:
        """Return the factor by which a weight falls from each point to its successor."""
        if time_constant_s not in self._decays:
            hops = np.arange(self._hops_to_successor.max(initial=0) + 1)
            decay_by_hops = np.exp(-self._hop_s / time_constant_s * hops)
            self._decays[time_constant_s] = decay_by_hops[self._hops_to_successor]
        return self._decays[time_constant_s]


def steadied(partials: Partials, time_constant_s: float) -> Partials:
    """Average each frequency along its track, to even out noise and the bias from neighbours."""
    power = np.square(partials.amplitude, dtype=float) + dsp.SILENT
    mean_hz = Tracks(partials).mean(partials.frequency_hz, power, time_constant_s)
    return replace(partials, frequency_hz=mean_hz)


def waver_cents(partials: Partials, time_constant_s: float) -> Array:
    """Return the standard deviation of each point's frequency along its track."""
    tracks = Tracks(partials)
    cents = 1200 * np.log2(partials.frequency_hz)
    weights = partials.amplitude
    deviation = cents - tracks.mean(cents, weights, time_constant_s)
    return np.sqrt(tracks.mean(deviation**2, weights, time_constant_s))


@dsp.loop
def _add_forwards(successor: Array, decay: Array, sums: Array) -> None:
    """Run a one-pole filter along every track from its start, in place."""
    for row in range(len(sums)):
        if successor[row] >= 0:
            sums[successor[row]] += decay[row] * sums[row]


@dsp.loop
def _add_backwards(successor: Array, decay: Array, sums: Array) -> None:
    """Run a one-pole filter along every track from its end, in place."""
    for row in range(len(sums) - 1, -1, -1):
        if successor[row] >= 0:
            sums[row] += decay[row] * sums[successor[row]]
