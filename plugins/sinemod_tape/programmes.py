"""Finds which channels carry the same programme.

A two-track recorder can put a different programme on each track. Channels belong together if their
levels rise and fall together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from sinemod import Audio, dsp, survey
from sinemod.dsp import Array

Channels = Literal["auto", "linked", "separate", "left", "right", "mono"]

# Levels change slowly, so the frames need not touch.
_WINDOW_S = 0.025
_HOP_S = 0.1
_BAND_EDGES_HZ = (150, 400, 800, 1600, 3200, 6400)  # about octaves
_LEAST_MAGNITUDE = 1e-12  # for digital silence
# Changes of level are taken over this many frames. Faster ones differ between microphones in a
# hall.
_SWELL_FRAMES = 5
_FEWEST_CHANGES = 30  # three seconds' worth; with fewer, all channels are linked
# Related channels' changes have at least this correlation. Unrelated programmes scatter about 0,
# and wide stereo has half or more.
_RELATED_CORRELATION = 0.3
# A programme's changes have at least this variance, relative to the mean square of the magnitude.
# Steady noise has less.
_LIVELY_VARIANCE = 0.04


@dataclass(frozen=True, eq=False)
class Programmes:
    """The channels of a recording, grouped by the programme that they carry."""

    label: Array
    """For each channel, the first channel that has the same programme."""
    lively: Array | bool = True
    """Whether each channel has any programme, and not just steady noise."""

    def groups(self) -> list[Array]:
        """Return the channels of each programme."""
        return [np.flatnonzero(self.label == first) for first in np.unique(self.label)]

    def describe(self) -> str:
        """Say which channels were treated apart, if there are several programmes."""
        if len(np.unique(self.label[self.lively])) < 2:
            return ""
        names = " and ".join("+".join(map(str, group + 1)) for group in self.groups())
        return (
            f"Treated channels {names} as separate programmes; channels=linked gives them one gain."
        )


def channel_groups(programmes: Programmes | None, channels: int) -> list[Array]:
    """Return the groups of channels that share a gain. Without `programmes`, all do."""
    return [np.arange(channels)] if programmes is None else programmes.groups()


class _LevelChanges(NamedTuple):
    """How the levels of the channels move together in one block."""

    products: Array
    """The sum over time of the products of their changes, shaped (channels, channels)."""
    frames: int
    """How many changes that sum holds."""


def _combine(blocks: Sequence[_LevelChanges], *, channels: Channels = "auto") -> Programmes:
    """Group the channels whose changes of level are correlated over the whole recording."""
    products = np.sum([block.products for block in blocks], axis=0)
    frames = sum(block.frames for block in blocks)
    label = np.arange(len(products))
    if channels == "separate":
        return Programmes(label)
    squares = np.diag(products)
    if frames < _FEWEST_CHANGES or squares.max() < _LIVELY_VARIANCE * frames:
        return Programmes(np.zeros_like(label))
    scale = np.sqrt(np.outer(squares, squares))
    related = (products >= _RELATED_CORRELATION * scale) & (scale > 0)
    for pair in np.argwhere(related):
        labels_to_merge = label[pair]
        label[np.isin(label, labels_to_merge)] = labels_to_merge.min()
    return Programmes(label, lively=squares >= _LIVELY_VARIANCE * frames)


@survey(_combine)
def compare_channels(audio: Audio, *, channels: Channels = "auto") -> _LevelChanges:
    """Find which channels belong together: those whose levels rise and fall together.

    Args:
        channels: `auto`, `linked` for one gain on all channels, which holds a stereo image, or
            `separate` for a gain of its own on each. After `rewire`'s `left`, `right` or `mono`,
            they are linked.
    """
    size = dsp.fast_size(_WINDOW_S * audio.rate)
    centres = range(size, len(audio.samples) - size, round(_HOP_S * audio.rate))
    if channels != "auto" or audio.channels == 1 or len(centres) < 2 * _SWELL_FRAMES:
        return _LevelChanges(np.zeros((audio.channels, audio.channels)), 0)
    magnitude = _band_magnitudes(audio, centres, size)
    smoothed = dsp.smooth(magnitude.reshape(len(magnitude), -1), _SWELL_FRAMES)
    swell = smoothed.reshape(magnitude.shape)
    lag = _SWELL_FRAMES + 1  # so that the two means share no frame
    changes = swell[lag:] - swell[:-lag]
    frames, _, bands = changes.shape
    return _LevelChanges(np.einsum("tib,tjb->ij", changes, changes) / max(bands, 1), frames)


def _band_magnitudes(audio: Audio, centres: range, size: int) -> Array:
    """Return (frames, channels, bands) magnitudes, each over its root mean square in time.

    They are magnitudes and not decibels, so that crosstalk in one track's pauses has little say.
    """
    edges = np.unique(np.minimum(np.array(_BAND_EDGES_HZ) * size // audio.rate, size // 2))
    spectra = np.concatenate(list(dsp.spectra(audio.samples, dsp.hann(size), centres, size)))
    # The last sum is of all that lies above the top edge.
    band_power = np.add.reduceat(dsp.power(spectra), edges, axis=2)[:, :, :-1]
    magnitude = np.sqrt(band_power, dtype=float)
    magnitude /= np.sqrt(np.mean(magnitude**2, axis=0)) + _LEAST_MAGNITUDE
    return magnitude
