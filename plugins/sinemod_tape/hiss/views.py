"""The three windows under which the suppressor sees a sound, and the cells and bands into which it cuts their spectra.

A long window gathers a held partial into a ridge that stands far above the noise. A middle one does
so for the harmonics of a voice, and a short one for attacks and consonants.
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
SHORT_FRAMES = 3
"""In each frame of the next longer window. They are odd, so that the frames' centres meet."""

# In cells' widths: a cell gathers noise from a little more than its own.
_WITHIN_CELL = (-0.6, -0.3, 0, 0.3, 0.6)


class Noise(NamedTuple):
    """What a profile says of a view's cells."""

    power: Array
    """The most that the noise may well be, shaped (sections, channels, cells)."""
    doubt: Array
    """The natural log of that over what is sure, shaped (sections, cells)."""
    section: Array
    """Of each frame."""


@dataclass(frozen=True, eq=False)
class View:
    name: str
    rate: int
    hop: int
    margin: int
    cells: Bands
    lasting_frames: int
    """Over which a cell's lasting level is taken."""
    pooling: Array
    """The matrix that averages cells into bands."""
    spreading: Array
    """The one that interpolates from bands to cells."""

    @cached_property
    def cell_of_bin(self) -> Array:
        return np.repeat(np.arange(len(self.cells.hz)), np.diff(self.cells.edges))

    @cached_property
    def single_cells(self) -> int:
        """How many of the lowest cells are one bin wide."""
        return int(np.argmax(np.r_[np.diff(self.cells.edges), 2] > 1))

    def rows(self, hops: range) -> slice:
        """Return which of a sound's frames are those of some of its long hops."""
        per_hop = self.margin // self.hop
        return slice(hops.start * per_hop, (hops.stop - 2) * per_hop)

    def frames(self, audio: Audio, known: Array | None = None) -> Frames:
        """Analyse a whole number of long hops. The first and the last of those are a margin, and have no frames."""
        size = 2 * self.hop
        bins = self.cells.edges[-1]
        centres = self._centres(audio)
        if known is not None:
            return Frames(audio, known, size, centres)
        window = np.sin(np.pi * np.arange(size) / size)
        values = np.empty((len(centres), audio.channels, bins), np.complex64)
        done = 0
        for batch in dsp.spectra(
            audio.samples, window * 2 / window.sum(), centres, size, bandwidth=2 * bins / size
        ):
            values[done : (done := done + len(batch))] = batch[:, :, :bins]
        return Frames(audio, values, size, centres)

    def filtered(self, frames: Frames, gain: Array) -> Array:
        """Return the samples after a gain for each frame and cell. This uses up the frames' values."""
        _scale(frames.values, gain, self.cell_of_bin)
        return frames.to_audio(frames.values).samples

    def _centres(self, audio: Audio) -> range:
        return range(self.margin + self.hop // 2, len(audio.samples) - self.margin, self.hop)

    def noise(self, profile: NoiseProfile, audio: Audio) -> Noise:
        time_s = (audio.start + np.array(self._centres(audio))) / self.rate
        used, section = np.unique(profile.section_at(time_s), return_inverse=True)
        sure = profile.density[used]
        most = (
            sure
            if profile.uncertainty_db is None
            else sure * 10 ** (profile.uncertainty_db[used] / 10)
        )
        power, sure_power = (self._power(profile.frequency_hz, density) for density in (most, sure))
        return Noise(power, np.log(power / sure_power).mean(axis=1).astype(np.float32), section)

    def _power(self, hz: Array, density: Array) -> Array:
        bin_hz = self.rate / (2 * self.hop)
        profile = NoiseProfile(hz, density, np.zeros(len(density)))
        places_hz = self.cells.hz + np.outer(_WITHIN_CELL, np.diff(self.cells.edges) * bin_hz)
        in_cells = profile.density_at(places_hz.ravel(), density.shape[1]).reshape(
            *density.shape[:2], *places_hz.shape
        )
        # A profile may have 0s.
        in_cells = in_cells.mean(axis=2) + 1e-9 * density.max(axis=2, keepdims=True) + dsp.TINY
        bandwidth_hz = bin_hz * np.pi**2 / 8  # of the sine window, for noise
        return (2 * bandwidth_hz * in_cells).astype(np.float32)


@cache
def views(rate: int) -> tuple[View, ...]:
    """Return the three views, from the longest to the shortest."""
    return (
        _view(
            "long",
            rate,
            MIDDLE_FRAMES * SHORT_FRAMES,
            growth=0.0018,
            lasting_frames=13,
            max_hz=8000.0,
        ),
        _view("middle", rate, SHORT_FRAMES, growth=0.0075, lasting_frames=41),
        _view("short", rate, 1, growth=0.07, lasting_frames=21),
    )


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
    margin = MIDDLE_FRAMES * SHORT_FRAMES * short_hop
    bin_hz = rate / (2 * hop)
    cells = growing_bands(
        int(min(hop, max_hz / bin_hz)) + 1, bin_hz, growth=growth, narrowest=1, widest=np.inf
    )
    spreading = interpolation(BAND_HZ[: np.searchsorted(BAND_HZ, rate / 2)], cells.hz)
    shares = spreading * np.diff(cells.edges) * (cells.hz < 24_000.0)
    pooling = (shares / (shares.sum(axis=1, keepdims=True) + dsp.TINY)).T.astype(np.float32)
    return View(name, rate, hop, margin, cells, lasting_frames, pooling, spreading)


@dsp.loop
def _scale(spectra: Array, gain: Array, cell_of_bin: Array) -> None:
    for frame in range(len(spectra)):
        for channel in range(spectra.shape[1]):
            row = spectra[frame, channel]
            own = gain[frame]
            for k in range(len(row)):
                factor = own[np.uintp(cell_of_bin[k])]
                row[k] = complex(row[k].real * factor, row[k].imag * factor)
