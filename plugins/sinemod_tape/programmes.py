"""Which channels carry the same programme. A two-track recorder can put a different one on each track."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sinemod import Audio, dsp, survey
from sinemod.dsp import Array

Channels = Literal["auto", "linked", "separate", "left", "right", "mono"]

_EDGES_HZ = (150, 400, 800, 1600, 3200, 6400)  # of the bands: about octaves
# Over which changes of level are taken: faster ones differ between microphones in a hall.
_SWELL_FRAMES = 5
# Correlation of those changes: unrelated programmes scatter about 0, and wide stereo has half or
# more.
_RELATED = 0.3
_LIVELY = 0.04  # their variance over the mean square of the magnitude; steady noise has less


@dataclass(frozen=True, eq=False)
class Programmes:
    label: Array
    """For each channel, the first that has the same programme."""
    lively: Array | bool = True
    """Whether each has any programme, and not just steady noise."""

    def groups(self) -> list[Array]:
        return [np.flatnonzero(self.label == first) for first in np.unique(self.label)]

    def describe(self) -> str:
        if len(np.unique(self.label[self.lively])) < 2:
            return ""
        names = " and ".join("+".join(map(str, group + 1)) for group in self.groups())
        return (
            f"Treated channels {names} as separate programmes; channels=linked gives them one gain."
        )


def _combine(blocks: Sequence[tuple[Array, int]], *, channels: Channels = "auto") -> Programmes:
    covariance, frames = (np.sum(column, axis=0) for column in zip(*blocks, strict=True))
    label = np.arange(len(covariance))
    if channels == "separate":
        return Programmes(label)
    variance = np.diag(covariance)
    if frames < 30 or variance.max() < _LIVELY * frames:
        return Programmes(np.zeros_like(label))
    related = covariance >= _RELATED * np.sqrt(np.outer(variance, variance))
    related &= np.outer(variance, variance) > 0
    for first, second in np.argwhere(related):
        label[np.isin(label, label[[first, second]])] = label[[first, second]].min()
    return Programmes(label, variance >= _LIVELY * frames)


@survey(_combine)
def compare_channels(audio: Audio, *, channels: Channels = "auto") -> tuple[Array, int]:
    """Find which channels belong together: those whose levels rise and fall together.

    Args:
        channels: `auto`, `linked` for one gain on all channels, which holds a stereo image, or
            `separate` for a gain of its own on each. After `rewire`'s `left`, `right` or `mono`,
            they are linked.
    """
    size = dsp.fast_size(0.025 * audio.rate)  # levels change slowly, so frames need not touch
    centres = range(size, len(audio.samples) - size, round(0.1 * audio.rate))
    if channels != "auto" or audio.channels == 1 or len(centres) < 2 * _SWELL_FRAMES:
        return np.zeros((audio.channels, audio.channels)), 0
    edges = np.unique(np.minimum(np.array(_EDGES_HZ) * size // audio.rate, size // 2))
    power = dsp.power(
        np.concatenate(list(dsp.spectra(audio.samples, dsp.hann(size), centres, size)))
    )
    # Magnitudes and not decibels, so that crosstalk in one track's pauses has little say.
    magnitude = np.sqrt(np.add.reduceat(power, edges, axis=2)[:, :, :-1], dtype=float)
    magnitude /= np.sqrt(np.mean(magnitude**2, axis=0)) + 1e-12
    swell = dsp.smooth(magnitude.reshape(len(magnitude), -1), _SWELL_FRAMES).reshape(
        magnitude.shape
    )
    changes = swell[_SWELL_FRAMES + 1 :] - swell[: -_SWELL_FRAMES - 1]
    return np.einsum("tib,tjb->ij", changes, changes) / max(changes.shape[2], 1), len(changes)
