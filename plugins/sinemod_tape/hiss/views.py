"""The suppressor's three views of a sound: short-time spectra under three lengths of window.

A long window gathers a held partial into a ridge that stands far above the noise. A middle one does
so for the harmonics of a voice, and a short one for attacks and consonants. Each view cuts its
spectra into cells, which get a gain each, and pools the cells into bands that all views share.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Frames, NoiseProfile, dsp
from sinemod.dsp import Array
from sinemod_tape.noise.bands import Bands, growing_bands, interpolation

BAND_HZ = 330 * np.expm1(np.arange(41) / 9.5)
"""The centres of the bands, up to 22 kHz: a little closer than the ear's."""
SHORT_HOP_S = 0.0087
MIDDLE_FRAMES = 5
"""Middle frames in each long one. The number is odd, so that the frames' centres meet."""
SHORT_FRAMES = 3
"""Short frames in each middle one. The number is odd, so that the frames' centres meet."""

_SHORT_HOPS_IN_LONG = MIDDLE_FRAMES * SHORT_FRAMES
_POOLED_TOP_HZ = 24_000.0  # cells above this have no say in the bands: training saw none
# Where a cell samples the profile, in its own widths. It gathers noise from a little beyond them.
_WITHIN_CELL = (-0.6, -0.3, 0, 0.3, 0.6)
_LEAST_NOISE_SHARE = 1e-9  # of a profile's peak: it may have 0s, and the features divide by it


class Noise(NamedTuple):
    """What a profile says of a view's cells."""

    power: Array
    """The most that the noise may well be, shaped (sections, channels, cells)."""
    uncertainty: Array
    """The natural log of that power over the one that is sure, shaped (sections, cells)."""
    section: Array
    """The section of each frame."""


@dataclass(frozen=True, eq=False)
class View:
    """A short-time transform with a sine window of two hops, and its cells."""

    name: str
    rate: int
    hop: int
    margin: int
    """Samples at each end of a sound in which no frame is centred: one long hop."""
    cells: Bands
    lasting_frames: int
    """The frames over which a cell's lasting level is taken."""
    pooling: Array
    """The matrix that averages cells into bands, shaped (cells, bands)."""
    spreading: Array
    """The matrix that interpolates from bands to cells, shaped (bands, cells)."""

    @cached_property
    def cell_of_bin(self) -> Array:
        return np.repeat(np.arange(len(self.cells.hz)), np.diff(self.cells.edges))

    @cached_property
    def single_cells(self) -> int:
        """How many of the lowest cells are one bin wide."""
        wider = np.flatnonzero(np.diff(self.cells.edges) > 1)
        return int(wider[0]) if len(wider) else len(self.cells.hz)

    def rows(self, hops: range) -> slice:
        """Return the frames of a sound that are left if it is cut down to these long hops."""
        per_long_hop = self.margin // self.hop
        margins = 2
        return slice(hops.start * per_long_hop, (hops.stop - margins) * per_long_hop)

    def frames(self, audio: Audio, spectra: Array | None = None) -> Frames:
        """Analyse a whole number of long hops, unless their `spectra` are known already.

        The first and the last long hop are margins, and have no frames.
        """
        size = 2 * self.hop
        centres = self._centres(audio)
        if spectra is not None:
            return Frames(audio, spectra, size, centres)
        bins = self.cells.edges[-1]
        sine = np.sin(np.pi * np.arange(size) / size)
        window = sine * 2 / sine.sum()  # so that a sinusoid's peak is its amplitude
        values = np.empty((len(centres), audio.channels, bins), np.complex64)
        first = 0
        for batch in dsp.spectra(audio.samples, window, centres, size, bandwidth=2 * bins / size):
            values[first : first + len(batch)] = batch[:, :, :bins]
            first += len(batch)
        return Frames(audio, values, size, centres)

    def filtered(self, frames: Frames, gain: Array) -> Array:
        """Return the samples after a (frames, cells) gain. This overwrites the frames' values."""
        _apply_gain(frames.values, gain, self.cell_of_bin)
        return frames.to_audio(frames.values).samples

    def noise(self, profile: NoiseProfile, audio: Audio) -> Noise:
        """Return the profile's noise in the cells, for the sections that the audio reaches."""
        time_s = (audio.start + np.array(self._centres(audio))) / self.rate
        sections, section_of_frame = np.unique(profile.section_at(time_s), return_inverse=True)
        sure_density = profile.density[sections]
        most_density = sure_density
        if profile.uncertainty_db is not None:
            most_density = sure_density * 10 ** (profile.uncertainty_db[sections] / 10)
        sure_power = self._cell_powers(profile.frequency_hz, sure_density)
        most_power = self._cell_powers(profile.frequency_hz, most_density)
        uncertainty = np.log(most_power / sure_power).mean(axis=1).astype(np.float32)
        return Noise(most_power, uncertainty, section_of_frame)

    def _centres(self, audio: Audio) -> range:
        return range(self.margin + self.hop // 2, len(audio.samples) - self.margin, self.hop)

    def _cell_powers(self, hz: Array, density: Array) -> Array:
        """Turn (sections, channels, frequencies) densities into the power expected in each cell."""
        sections, channels, _ = density.shape
        bin_hz = self.rate / (2 * self.hop)
        points_hz = self.cells.hz + np.outer(_WITHIN_CELL, np.diff(self.cells.edges) * bin_hz)
        profile = NoiseProfile(hz, density, np.zeros(sections))
        at_points = profile.density_at(points_hz.ravel(), channels)
        in_cells = at_points.reshape(sections, channels, *points_hz.shape).mean(axis=2)
        in_cells = in_cells + _LEAST_NOISE_SHARE * density.max(axis=2, keepdims=True) + dsp.TINY
        noise_bandwidth_hz = bin_hz * np.pi**2 / 8  # of the sine window
        return (2 * noise_bandwidth_hz * in_cells).astype(np.float32)


@cache
def views(rate: int) -> tuple[View, ...]:
    """Return the three views, from the longest to the shortest. The weights depend on them."""
    return (
        _view("long", rate, _SHORT_HOPS_IN_LONG, growth=0.0018, lasting_frames=13, max_hz=8000.0),
        _view("middle", rate, SHORT_FRAMES, growth=0.0075, lasting_frames=41),
        _view("short", rate, 1, growth=0.07, lasting_frames=21),
    )


def long_hop(rate: int) -> int:
    """Return the long view's hop in samples, which is a multiple of the other views' hops."""
    return views(rate)[0].hop


def _view(
    name: str,
    rate: int,
    short_hops: int,
    *,
    growth: float,
    lasting_frames: int,
    max_hz: float = np.inf,
) -> View:
    """Make a view whose cells are one bin wide, or the share `growth` of their frequency."""
    short_hop = dsp.fast_size(SHORT_HOP_S * rate)
    hop = short_hops * short_hop
    margin = _SHORT_HOPS_IN_LONG * short_hop
    bin_hz = rate / (2 * hop)
    bins = int(min(hop, max_hz / bin_hz)) + 1
    cells = growing_bands(bins, bin_hz, growth=growth, narrowest=1, widest=np.inf)

    band_hz = BAND_HZ[: np.searchsorted(BAND_HZ, rate / 2)]
    spreading = interpolation(band_hz, cells.hz)
    pooled_bins = np.where(cells.hz < _POOLED_TOP_HZ, np.diff(cells.edges), 0)
    weights = spreading * pooled_bins
    pooling = (weights / (weights.sum(axis=1, keepdims=True) + dsp.TINY)).T.astype(np.float32)
    return View(name, rate, hop, margin, cells, lasting_frames, pooling, spreading)


@dsp.loop
def _apply_gain(spectra: Array, gain: Array, cell_of_bin: Array) -> None:
    """Multiply (frames, channels, bins) spectra by a (frames, cells) gain, in place."""
    for frame in range(len(spectra)):
        for channel in range(spectra.shape[1]):
            row = spectra[frame, channel]
            frame_gain = gain[frame]
            for k in range(len(row)):
                factor = frame_gain[np.uintp(cell_of_bin[k])]
                row[k] = complex(row[k].real * factor, row[k].imag * factor)
