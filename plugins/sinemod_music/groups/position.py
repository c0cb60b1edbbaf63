"""A source's place in the stereo image."""

import numpy as np

from sinemod import Frames, Partials
from sinemod.dsp import Array
from sinemod_music.arrays import moving_mean

POSITION_S = 1.5
"""The length of the mean that finds a place."""


def partial_direction(partials: Partials, weight: Array) -> Array:
    """Find where the points that `weight` marks come from, as a unit vector over the channels for each frame."""
    frames = partials.grid.frames
    channels = partials.phasor.shape[1]
    phasor = partials.phasor
    if channels == 1:
        return np.ones((len(frames), 1), np.float32)
    covariance = np.zeros((len(frames), channels, channels))
    weight = weight / (partials.amplitude + np.float32(1e-24))
    # `eigh` reads only the lower triangle.
    for one, other in zip(*np.tril_indices(channels), strict=True):
        products = weight * (phasor[:, one] * phasor[:, other].conj()).real
        covariance[:, one, other] = np.bincount(
            partials.frame - frames.start, products, len(frames)
        )
    return principal_direction(covariance, partials.grid.hop_s)


def projected(partials: Partials, direction: Array) -> Array:
    """Return the phasor of what comes from a direction, which is given for each point."""
    return sum(
        map(np.multiply, direction.T, partials.phasor.T), np.zeros(len(partials), np.complex64)
    )


def principal_direction(covariance: Array, hop_s: float) -> Array:
    """Return the first principal component of the channels' covariance around each frame."""
    smoothed = moving_mean(covariance.reshape(len(covariance), -1), POSITION_S, hop_s)
    return np.ascontiguousarray(np.linalg.eigh(smoothed.reshape(covariance.shape))[1][:, :, -1])


def spectrum_along(frames: Frames, direction: Array) -> Array:
    """Return the spectrum of what comes from a direction, which is given for each frame in float32."""
    return (direction[:, None] @ frames.values.view(np.float32))[:, 0].view(np.complex64)
