"""A trained estimate of how much of the residual is the voice's.

That is its breath, consonants, rasp and weak harmonics. The residual's spectrum has three parts in
each band: what comes from the voice's place in the image and lies on its harmonics, what comes from
there and lies between them, and what comes from elsewhere. Each gets a share, from the parts'
levels and those of the partials that the voice and the rest were given. Either may have no points.
"""

from typing import NamedTuple

import numpy as np

from sinemod import Audio, Frames, Group, Partials, dsp
from sinemod.dsp import Array, Layers, Tensor
from sinemod_music.arrays import high_pass, nearest_frames
from sinemod_music.groups import bands
from sinemod_music.groups.comb import HALL_DECAY_S, ROOM_DECAY_S, Comb, trail
from sinemod_music.groups.position import partial_direction, projected, spectrum_along

# The model was trained on frames that are 20 ms apart.
WINDOW_S = 0.06
_OVERLAP = 3
_WIDTH = 32  # how many features the network keeps for each band of each frame
_PARTS = 3  # of each band
_LEAST_BAND_BINS = 1e-3  # for a band that has none, as at a low sample rate
_NEAR_PITCH_BANDS = 4  # the scale on which a band's distance from the pitch is measured


class Parts(NamedTuple):
    """The residual's spectrum, and what divides it into bands and their parts.

    The low bins are those up to the top of the highest band.
    """

    frames: Frames
    direction: Array
    """The voice's direction, shaped (frames, channels)."""
    along: Array
    """The spectrum of what comes from that direction, shaped (frames, bins)."""
    near: Array
    """How near each cell is to a harmonic, from 0 to 1, shaped (frames, low bins)."""
    filters: Array
    """Shaped (bands, low bins): triangles that add up to 1 in each bin but those of rumble."""
    comb: Comb

    def by_part(self, along: Array, whole: Array) -> Array:
        """Sum a quantity, such as power, in each band's parts, shaped (frames, bands, parts).

        Args:
            along: The quantity in the voice's direction, shaped (frames, bins).
            whole: The quantity over all channels, shaped (frames, bins).
        """
        low_bins = self.near.shape[1]
        along = along[:, :low_bins]
        on_harmonics = along * self.near
        between = along * (1 - self.near)
        elsewhere = whole[:, :low_bins] - along
        parts = (on_harmonics, between, elsewhere)
        return np.stack([part @ self.filters.T for part in parts], axis=2)

    def to_audio(self, shares: Array) -> Audio:
        """Return the sound of these (frames, bands, parts) shares. This overwrites the frames.

        Bins above the highest band follow that band.
        """
        on_harmonics = shares[:, :, 0] @ self.filters
        between = shares[:, :, 1] @ self.filters
        elsewhere = shares[:, :, 2] @ self.filters
        direct = between + self.near * (on_harmonics - between)
        # Take the share for elsewhere of all, and make up the difference in the voice's direction.
        overall_gain = np.asarray(elsewhere, np.float32)
        extra_gain = np.asarray(direct - elsewhere, np.float32)
        _scale_parts(self.frames.values, self.along, self.direction, overall_gain, extra_gain)
        return self.frames.to_audio(self.frames.values)


def parts_of(residual: Audio, lead: Group, partials: Partials) -> Parts:
    """Divide the residual's spectrum into its parts. `partials` are the lead's."""
    frames = Frames.of(residual, window_s=WINDOW_S, overlap=_OVERLAP)
    hz = frames.frequency_hz[frames.frequency_hz <= bands.TOP_HZ]

    direction = partial_direction(partials, np.ones(len(partials)))
    direction = direction[nearest_frames(partials, frames.time_s)].astype(np.float32)
    along = spectrum_along(frames, direction)

    comb = Comb.of(lead.pitch, frames.time_s, frames.hop_s, WINDOW_S)
    nearness = comb.nearness(np.arange(len(along))[:, None], hz)
    presence = np.minimum(2 * comb.sounding, 1)  # a voice at even odds has its harmonics in full
    near = nearness * presence[:, None]
    return Parts(frames, direction, along, near.astype(np.float32), _band_filters(hz), comb)


def _band_filters(hz: Array) -> Array:
    """Return a triangle around the middle of each band, shaped (bands, bins), without rumble."""
    place = np.clip(bands.band_of(hz) - 0.5, 0, bands.BANDS - 1)
    distance = np.abs(place - np.arange(bands.BANDS)[:, None])
    filters = np.maximum(1 - distance, 0).astype(np.float32)
    filters *= high_pass(hz, bands.LOWEST_HZ)
    return filters


def powers_of(parts: Parts) -> Array:
    """Return the power in each part of each band, shaped (frames, bands, parts)."""
    low_bins = parts.near.shape[1]
    direct_power = dsp.power(parts.along[:, :low_bins])
    total_power = dsp.power(parts.frames.values[:, :, :low_bins]).sum(axis=1)
    return parts.by_part(direct_power, total_power).clip(0)


def features(parts: Parts, powers: Array, lead: Partials, rest: Partials) -> Array:
    """Compute the model's features, shaped (frames, bands, features).

    `powers` are the `powers_of` the parts. The model was trained on the features in this order.
    """
    frames = parts.frames
    comb = parts.comb
    lead_power = _band_powers(lead, _point_powers(lead), frames)
    rest_power = _band_powers(rest, _point_powers(rest), frames)
    all_powers = np.dstack([powers, lead_power, rest_power])
    loudness = bands.loudness(all_powers.sum(axis=(1, 2)), frames.hop_s)[:, None]

    lead_stray_power = _band_powers(lead, _stray_powers(lead, parts), frames)
    rest_stray_power = _band_powers(rest, _stray_powers(rest, parts), frames)
    band_bins = parts.filters.sum(axis=1) + _LEAST_BAND_BINS
    share_on_harmonics = parts.near @ parts.filters.T / band_bins
    bands_above_pitch = np.arange(bands.BANDS) - bands.band_of(comb.fundamental_hz)[:, None]
    columns = np.broadcast_arrays(
        *np.moveaxis(bands.level(all_powers, loudness[:, :, None]), 2, 0),
        bands.level(lead_power.sum(axis=1, keepdims=True), loudness),
        share_on_harmonics,
        comb.sounding[:, None],
        comb.beside[:, None],
        np.tanh(np.abs(comb.glide))[:, None],
        np.tanh(bands_above_pitch / _NEAR_PITCH_BANDS),
        bands.HEIGHTS,
        bands.level(trail(lead_power, frames.hop_s, ROOM_DECAY_S), loudness),
        bands.level(trail(lead_power, frames.hop_s, HALL_DECAY_S), loudness),
        bands.level(lead_stray_power, loudness),
        bands.level(rest_stray_power, loudness),
        comb.lingering[:, None],
    )
    return np.stack(columns, axis=2, dtype=np.float32)


def forward(layers: Layers, inputs: Tensor) -> Tensor:
    """Return the log odds of the voice's share in each part.

    `inputs` is shaped (examples, frames, bands, features), and the result has parts for features.
    """
    state = layers.dense("input", inputs, _WIDTH)
    state = layers.linear("mixed", state, _WIDTH)
    state = layers.relu(layers.residual("bands", state, bands.CONVOLUTIONS))
    return layers.linear("output", state, _PARTS)


def _point_powers(partials: Partials) -> Array:
    """Return each point's power, summed over the channels."""
    return np.square(partials.amplitude) * partials.phasor.shape[1]


def _stray_powers(partials: Partials, parts: Parts) -> Array:
    """Return the power of each point that comes from elsewhere than the voice's direction."""
    frames = parts.frames
    frame = np.rint((partials.time_s - frames.time_s[0]) / frames.hop_s).astype(int)
    direction = parts.direction.take(frame, axis=0, mode="clip")
    direct_power = dsp.power(projected(partials, direction))
    return np.maximum(_point_powers(partials) - direct_power, 0)


def _band_powers(partials: Partials, power: Array, frames: Frames) -> Array:
    """Sum the points' `power` in each band, at the residual's frames: shaped (frames, bands)."""
    table = bands.sum_by_cell(bands.cell_of(partials), power, len(partials.grid.frames))
    return table[nearest_frames(partials, frames.time_s)]


@dsp.loop
def _scale_parts(
    values: Array, along: Array, direction: Array, overall_gain: Array, extra_gain: Array
) -> None:
    """Make `values` into `overall_gain * values + extra_gain * direction * along`, in place.

    The gains are shaped (frames, low bins). Higher bins have the gains of the last low bin.
    """
    low_bins = overall_gain.shape[1]
    for frame in range(len(values)):
        direct = along[frame]
        overall = overall_gain[frame]
        extra = extra_gain[frame]
        for channel in range(values.shape[1]):
            spectrum = values[frame, channel]
            pan = direction[frame, channel]
            for k in range(low_bins):
                spectrum[k] = _weighted_sum(overall[k], spectrum[k], pan * extra[k], direct[k])
            treble = spectrum[low_bins:]
            direct_treble = direct[low_bins:]
            last_overall = overall[-1]
            last_extra = pan * extra[-1]
            for k in range(len(treble)):
                treble[k] = _weighted_sum(last_overall, treble[k], last_extra, direct_treble[k])


@dsp.subroutine
def _weighted_sum(a: float, x: complex, b: float, y: complex) -> complex:
    """Return `a * x + b * y` with real multiplications alone."""
    return complex(a * x.real + b * y.real, a * x.imag + b * y.imag)
