"""A source's place in the stereo image, as a direction: a unit vector over the channels."""

import numpy as np

from sinemod import Frames, Partials
from sinemod.dsp import Array
from sinemod_music.arrays import LEAST_AMPLITUDE, frame_indices, moving_mean

POSITION_S = 1.5
"""The whole length of the moving average over which a direction is found."""


def partial_direction(partials: Partials, weight: Array) -> Array:
    """Find the direction of the points that have weight, as float32 shaped (frames, channels).

    `weight` is shaped (points,). The direction is the first principal component of the channels'
    covariance around each frame, so its sign is arbitrary. Where no point has weight, it is that of
    the last channel.
    """
    frames = len(partials.grid.frames)
    channels = partials.phasor.shape[1]
    if channels == 1:
        return np.ones((frames, 1), np.float32)
    covariance = _covariance(partials, weight)
    smoothed = moving_mean(covariance.reshape(frames, -1), POSITION_S, partials.grid.hop_s)
    _, components = np.linalg.eigh(smoothed.reshape(covariance.shape))
    return np.ascontiguousarray(components[:, :, -1])  # the strongest comes last


def _covariance(partials: Partials, weight: Array) -> Array:
    """Return the channels' weighted covariance in each frame, shaped (frames, channels, channels).

    Only the lower triangle is filled, since `eigh` reads no more.
    """
    frames = len(partials.grid.frames)
    frame = frame_indices(partials)
    phasor = partials.phasor
    channels = phasor.shape[1]
    # A point counts by its amplitude and not its power, so that one loud partial does not decide.
    # The small number only keeps a silent point finite.
    weight = weight / (partials.amplitude + np.float32(LEAST_AMPLITUDE**2))
    covariance = np.zeros((frames, channels, channels))
    for row in range(channels):
        for column in range(row + 1):
            products = weight * (phasor[:, row] * phasor[:, column].conj()).real
            covariance[:, row, column] = np.bincount(frame, products, frames)
    return covariance


def projected(partials: Partials, direction: Array) -> Array:
    """Project each point's phasors onto a direction, such as that of the point's frame.

    `direction` is shaped (points, channels), and the result (points,).
    """
    along = np.zeros(len(partials), np.complex64)
    for channel in range(partials.phasor.shape[1]):
        along = along + direction[:, channel] * partials.phasor[:, channel]
    return along


def spectrum_along(frames: Frames, direction: Array) -> Array:
    """Project spectra shaped (frames, channels, bins) onto a direction, giving (frames, bins).

    `direction` is shaped (frames, channels), and must be float32.
    """
    # The direction is real, so real and imaginary parts go through one real matrix product.
    interleaved = direction[:, None] @ frames.values.view(np.float32)
    return interleaved[:, 0].view(np.complex64)
