"""A trained estimate of how much of the residual is the voice's: breath, consonants, rasp and weak harmonics.

The residual's spectrum has three parts in each band: what comes from the voice's place in the image
and lies on its harmonics, what comes from there and lies between them, and what comes from
elsewhere. Each gets a share, from the parts' levels and those of the partials that the voice and
the rest were given.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Audio, Frames, Group, Partials, dsp
from sinemod.dsp import Array, Layers, Tensor
from sinemod_music.arrays import high_pass, nearest_frames
from sinemod_music.groups import bands
from sinemod_music.groups.comb import DECAYS_S, Comb, trail
from sinemod_music.groups.position import partial_direction, projected, spectrum_along

# The model was trained on frames that are 20 ms apart.
WINDOW_S = 0.06
_OVERLAP = 3
_WIDTH = 32  # features
_PARTS = 3  # of each band
_LEAD_LEVEL = _PARTS  # where the lead's partials stand among the levels


class Parts(NamedTuple):
    frames: Frames
    direction: Array
    """Of the voice, shaped (frames, channels)."""
    along: Array
    """The spectrum of what comes from there, shaped (frames, bins)."""
    near: Array
    """How near each of the bins up to the highest band is to a harmonic, from 0 to 1."""
    spread: Array
    """Shaped (bands, those bins): triangular weights that add up to 1 in each bin, but for the rumble's."""
    comb: Comb

    def by_part(self, along: Array, whole: Array) -> Array:
        """Sum a quantity in each band's three parts, given it in the voice's direction and over all channels."""
        bins = self.near.shape[1]
        along = along[:, :bins]
        whole = whole[:, :bins]
        parts = along * self.near, along * (1 - self.near), whole - along
        return np.stack([part @ self.spread.T for part in parts], axis=2)

    def taken(self, shares: Array) -> Audio:
        """Return the sound of these shares of the parts, using up the frames. Higher bins follow the top band."""
        on, between, elsewhere = (shares[:, :, part] @ self.spread for part in range(_PARTS))
        direct = between + self.near * (on - between) - elsewhere
        gains = (np.asarray(gain, np.float32) for gain in (direct, elsewhere))
        _scale_parts(self.frames.values, self.along, self.direction, *gains)
        return self.frames.to_audio(self.frames.values)


def parts_of(residual: Audio, lead: Group, partials: Partials) -> Parts:
    """Divide the residual's spectrum into its parts. `partials` are the lead's."""
    frames = Frames.of(residual, window_s=WINDOW_S, overlap=_OVERLAP)
    hz = frames.frequency_hz[frames.frequency_hz <= bands.TOP_HZ]
    comb = Comb.of(lead.pitch, frames.time_s, frames.hop_s, WINDOW_S)
    direction = partial_direction(partials, np.ones(len(partials)))
    direction = direction[nearest_frames(partials, frames.time_s)].astype(np.float32)
    along = spectrum_along(frames, direction)
    near = (
        comb.nearness(np.arange(len(along))[:, None], hz)
        * np.minimum(2 * comb.sounding, 1)[:, None]
    )
    place = np.clip(bands.band_of(hz) - 0.5, 0, bands.BANDS - 1)
    spread = np.maximum(1 - np.abs(place - np.arange(bands.BANDS)[:, None]), 0).astype(np.float32)
    spread *= high_pass(hz, bands.LOWEST_HZ)
    return Parts(frames, direction, along, near.astype(np.float32), spread, comb)


def powers_of(parts: Parts) -> Array:
    bins = parts.near.shape[1]
    whole = dsp.power(parts.frames.values[:, :, :bins]).sum(axis=1)
    return parts.by_part(dsp.power(parts.along[:, :bins]), whole).clip(0)


def features(parts: Parts, powers: Array, lead: Partials, rest: Partials) -> Array:
    """Compute the model's features, shaped (frames, bands, features)."""
    levels = np.concatenate(
        [powers, np.stack([_band_powers(own, parts.frames) for own in (lead, rest)], 2)], axis=2
    )
    loud = bands.loudness(levels.sum(axis=(1, 2)), parts.frames.hop_s)[:, None]
    comb = parts.comb
    widths = parts.spread.sum(axis=1) + 1e-3
    sung = levels[:, :, _LEAD_LEVEL]
    hop_s = parts.frames.hop_s
    strayed = [_band_powers(own, parts.frames, parts.direction) for own in (lead, rest)]
    columns = np.broadcast_arrays(
        *np.moveaxis(bands.level(levels, loud[:, :, None]), 2, 0),
        bands.level(sung.sum(axis=1, keepdims=True), loud),
        parts.near @ parts.spread.T / widths,
        comb.sounding[:, None],
        comb.beside[:, None],
        np.tanh(np.abs(comb.glide))[:, None],
        np.tanh((np.arange(bands.BANDS) - bands.band_of(comb.fundamental_hz)[:, None]) / 4),
        bands.HEIGHTS,
        *(bands.level(trail(sung, hop_s, decay_s), loud) for decay_s in DECAYS_S),
        *(bands.level(own, loud) for own in strayed),
        comb.lingering[:, None],
    )
    return np.stack(columns, axis=2, dtype=np.float32)


def forward(layers: Layers, inputs: Tensor) -> Tensor:
    """Return the log odds of the voice's share in each part, from the features of some examples."""
    state = layers.linear("mixed", layers.dense("input", inputs, _WIDTH), _WIDTH)
    return layers.linear(
        "output", layers.relu(layers.residual("bands", state, bands.CONVOLUTIONS)), _PARTS
    )


def _band_powers(partials: Partials, frames: Frames, direction: Array | None = None) -> Array:
    """Sum the partials' power in each band. With a direction for each frame, only what comes from elsewhere counts."""
    frame = partials.frame - partials.grid.frames.start
    cell = frame * bands.BANDS + bands.band_of(partials.frequency_hz).astype(int)
    power = np.square(partials.amplitude) * partials.phasor.shape[1]
    if direction is not None:
        nearest = np.rint((partials.time_s - frames.time_s[0]) / frames.hop_s).astype(int)
        power = np.maximum(
            power - dsp.power(projected(partials, direction.take(nearest, 0, mode="clip"))), 0
        )
    table = np.bincount(cell, power, len(partials.grid.frames) * bands.BANDS).reshape(
        -1, bands.BANDS
    )
    return table[nearest_frames(partials, frames.time_s)]


@dsp.loop
def _scale_parts(
    values: Array, along: Array, direction: Array, direct: Array, everywhere: Array
) -> None:
    """Scale all by `everywhere`, and add `direct` times what comes from the voice. Higher bins follow the last."""
    bins = direct.shape[1]
    for frame in range(len(values)):
        source = along[frame]
        kept = everywhere[frame]
        added = direct[frame]
        for channel in range(values.shape[1]):
            row = values[frame, channel]
            part = direction[frame, channel]
            for k in range(bins):
                row[k] = _weighted_sum(kept[k], row[k], part * added[k], source[k])
            treble = row[bins:]
            treble_source = source[bins:]
            last_kept = kept[-1]
            last_added = part * added[-1]
            for k in range(len(treble)):
                treble[k] = _weighted_sum(last_kept, treble[k], last_added, treble_source[k])


@dsp.subroutine
def _weighted_sum(a: float, x: complex, b: float, y: complex) -> complex:
    return complex(a * x.real + b * y.real, a * x.imag + b * y.imag)
