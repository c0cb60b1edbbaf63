"""Parts the programme from the noise with three filters in a row, whose gains a network gives.

Each takes what it judges to be programme out of what the one before has left: first held partials,
then harmonics that move, then attacks. What is left in the end is the noise. So a pause goes
exactly, if all three stay shut, and programme stays exactly, if any one opens.
"""

import math

import numpy as np

from sinemod import Audio, NoiseProfile, dsp
from sinemod.dsp import Array
from sinemod_tape.hiss import network
from sinemod_tape.hiss.features import Observation, observe, residual_features, stacked
from sinemod_tape.hiss.views import long_hop
from sinemod_tape.learned import trained
from sinemod_tape.programmes import Programmes, channel_groups

CONTEXT_S = 3.2
"""The network sees a little further, but what lies there changes the result by under -60 dB."""

_FADE_S = 0.25  # into a section that has no noise
# Long hops at each end of a sound that the filters do not finish: one has no frames, and the next
# lacks its neighbour.
_MARGIN_HOPS = 2
_DC_HOPS = 15  # long ones, about two seconds, over which the mean is taken for DC
# Multiplies the strength: real noise strays further above its profile than generated noise does.
_REAL_NOISE = 1.2
_BATCH_CELLS = 12_000  # so many cells at a time stay in the processor's cache


def programme_in(
    audio: Audio,
    profile: NoiseProfile,
    programmes: Programmes | None,
    strength: float,
    length: int,
) -> Audio:
    """Return the audio less its noise. The channels of one programme get the same gains.

    `length` is that of the whole recording, in samples. It tells which ends of the audio are only
    context, and so need no filtering.
    """
    profile = _for_channels(profile, audio.channels)
    noisy = profile.density.max(axis=2) > 0  # for each section and channel
    nearby = _sections_near(audio, profile)
    if not strength or not len(audio.samples) or not noisy[nearby].any():
        return audio
    noise = np.zeros_like(audio.samples)
    for group in channel_groups(programmes, audio.channels):
        if not noisy[nearby, group].any():
            continue
        channels = group[noisy[:, group].any(axis=0)]  # a silent channel has no say
        guide = _guide(profile, noisy, nearby, channels)
        residual = _on_the_grid(audio, channels)
        _leave_noise(residual, guide, strength, _hops_to_filter(residual, audio, length))
        group_noise = residual.crop(audio.start, audio.stop).samples
        for column, channel in enumerate(channels):
            noise[:, channel] = group_noise[:, column]
    if not noisy[nearby].all():
        noise *= _fades(audio, profile.start_s[nearby], noisy[nearby])
    return audio.with_samples(np.subtract(audio.samples, noise, out=noise))


def _for_channels(profile: NoiseProfile, channels: int) -> NoiseProfile:
    """Return the profile with an uncertainty, and with this number of channels.

    If it has another number, each channel gets their mean.
    """
    density = profile.density
    uncertainty_db = profile.uncertainty_db
    if uncertainty_db is None:
        uncertainty_db = np.broadcast_to(0.0, density.shape)
    if density.shape[1] != channels:
        density = density.mean(axis=1, keepdims=True).repeat(channels, axis=1)
        uncertainty_db = uncertainty_db.mean(axis=1, keepdims=True).repeat(channels, axis=1)
    return NoiseProfile(
        profile.frequency_hz, density, profile.start_s, uncertainty_db=uncertainty_db
    )


def _sections_near(audio: Audio, profile: NoiseProfile) -> slice:
    """Return the profile's sections that overlap the audio, or fade into it."""
    start_s = audio.start / audio.rate - _FADE_S
    stop_s = audio.stop / audio.rate + _FADE_S
    first, last = profile.section_at(np.array([start_s, stop_s]))
    return slice(first, last + 1)


def _guide(profile: NoiseProfile, noisy: Array, sections: slice, channels: Array) -> NoiseProfile:
    """Select the sections and channels of a profile that guide the network.

    The features need a noise to refer to. So where a section has none in a channel, by the
    (sections, channels) flags `noisy`, it borrows that of the nearest section that has.
    """
    assert profile.uncertainty_db is not None
    numbers = np.arange(len(noisy))
    distance = np.abs(numbers[sections, None] - numbers)
    distance_to_noise = np.where(noisy[:, channels], distance[:, :, None], np.inf)
    nearest = distance_to_noise.argmin(axis=1)  # for each selected section and channel
    return NoiseProfile(
        profile.frequency_hz,
        profile.density[nearest, channels],
        profile.start_s[sections],
        uncertainty_db=profile.uncertainty_db[nearest, channels],
    )


def _fades(audio: Audio, start_s: Array, noisy: Array) -> Array:
    """Weigh each sample and channel by 1 in the sections that have noise, fading to 0 outside.

    `noisy` is shaped (sections, channels). The first and the last section go on without end.
    """
    weight = np.zeros_like(audio.samples)
    time_s = np.arange(audio.start, audio.stop) / audio.rate
    edges_s = [-np.inf, *start_s[1:], np.inf]
    for section, noisy_channels in enumerate(noisy):
        from_s = edges_s[section]
        to_s = edges_s[section + 1]
        rows = slice(*np.searchsorted(time_s, [from_s - _FADE_S, to_s + _FADE_S]))
        outside_s = np.maximum(from_s - time_s[rows], time_s[rows] - to_s).clip(min=0)
        fade = 1 - outside_s / _FADE_S
        weight[rows] = np.maximum(weight[rows], np.outer(fade, noisy_channels))
    return weight


def _on_the_grid(audio: Audio, channels: Array) -> Audio:
    """Copy some channels, mirrored out to whole long hops of the recording's grid, without DC."""
    hop = long_hop(audio.rate)
    before = audio.start % hop + _MARGIN_HOPS * hop
    after = -audio.stop % hop + _MARGIN_HOPS * hop
    padded = np.array(
        [np.pad(audio.samples[:, k], (before, after), "reflect") for k in channels], np.float32
    )
    _subtract_dc(padded.reshape(len(channels), -1, hop))
    return Audio(dsp.interleaved(padded), audio.rate, audio.start - before)


def _subtract_dc(hops: Array) -> None:
    """Take the slow mean, which is no noise, out of (channels, hops, samples), in place."""
    dc = dsp.smooth(hops.mean(axis=2), 1, _DC_HOPS)
    dc = np.pad(dc, ((0, 0), (1, 1)), "edge")
    # A straight line runs across each hop, so that there are no steps between them.
    at_edges = (dc[:, :-1, None] + dc[:, 1:, None]) / 2
    ramp = np.linspace(0, 1, hops.shape[2], endpoint=False, dtype=np.float32)
    hops -= at_edges[:, :-1] + np.diff(at_edges, axis=1) * ramp


def _hops_to_filter(padded: Audio, audio: Audio, length: int) -> range:
    """Return the long hops of the padded audio, less the context that only the network needs.

    There is no such context at the ends of the recording, which has `length` samples.
    """
    hop = long_hop(padded.rate)
    count = len(padded.samples) // hop
    spare = int(CONTEXT_S * padded.rate) // hop - _MARGIN_HOPS
    first = 0 if audio.start == 0 else spare
    stop = count if audio.stop == length else count - spare
    if stop - first <= 2 * _MARGIN_HOPS:
        return range(count)
    return range(first, stop)


def _leave_noise(residual: Audio, profile: NoiseProfile, strength: float, hops: range) -> None:
    """Subtract the programme from these long hops of the sound, in place."""
    layers = trained("suppressor")
    observations, bands = observe(residual, profile)
    contexts = network.forward_bands(layers, bands.long, bands.middle)
    hop = long_hop(residual.rate)
    part = residual.crop(residual.start + hops.start * hop, residual.start + hops.stop * hop)
    while observations:  # popped, so that each view's arrays are freed once they are used
        observation = observations.pop(0)
        context = contexts.pop(0)
        rows = observation.view.rows(hops)
        _take_programme(layers, observation.part(rows), context[rows], part, strength)


def _take_programme(
    layers: dsp.Layers, observation: Observation, context: Array, residual: Audio, strength: float
) -> None:
    """Subtract from the residual, in place, what one view judges to be programme."""
    view = observation.view
    frames = view.frames(residual, observation.spectra)
    features = residual_features(view, frames.values, observation.noise)
    log_odds = features.prior
    batch_frames = max(1, _BATCH_CELLS // len(view.cells.hz))
    for first in range(0, len(log_odds), batch_frames):
        rows = slice(first, first + batch_frames)
        inputs = stacked(observation.cells, features, rows)
        log_odds[rows] += network.forward_cells(
            layers, view.name, inputs, context[rows], view.spreading
        )
    # As in the parametric Wiener filter, the strength multiplies the noise's amplitude.
    gain = dsp.sigmoid(log_odds - 2 * math.log(_REAL_NOISE * strength))
    np.subtract(residual.samples, view.filtered(frames, gain), out=residual.samples)
