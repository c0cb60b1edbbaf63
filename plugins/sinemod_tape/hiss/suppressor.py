"""Parts the programme from the noise with three filters in a row, whose gains the trained network gives.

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
from sinemod_tape.hiss.views import views
from sinemod_tape.learned import trained
from sinemod_tape.programmes import Programmes

CONTEXT_S = 3.2
"""The network sees a little further, but what lies there changes the result by less than -60 dB."""

_FADE_S = 0.25  # into a section that has no noise
_MARGIN_HOPS = 2  # long ones: one has no frames, and the next lacks its neighbour
# Times the strength: real noise strays further above its profile than generated noise does.
_REAL_NOISE = 1.2


def programme_in(
    audio: Audio,
    profile: NoiseProfile,
    programmes: Programmes | None,
    strength: float,
    length: int | None = None,
) -> Audio:
    """Return the audio less its noise. The channels of one programme get the same gains.

    Given the recording's `length`, it does not filter what is only context.
    """
    profile = _for_channels(profile, audio.channels)
    noisy = profile.density.max(axis=2) > 0
    first, last = profile.section_at(
        np.array([audio.start, audio.stop]) / audio.rate + (-_FADE_S, _FADE_S)
    )
    near = slice(first, last + 1)
    if not (strength and len(audio.samples) and noisy[near].any()):
        return audio
    noise = np.zeros_like(audio.samples)
    for group in programmes.groups() if programmes else [np.arange(audio.channels)]:
        if noisy[near, group].any():
            channels = group[noisy[:, group].any(axis=0)]  # a silent channel has no say
            left = _on_the_grid(audio, channels)
            _leave_noise(
                left,
                _guide(profile, noisy, near, channels),
                strength,
                _wanted_hops(left, audio, length),
            )
            for channel, own in zip(
                channels, left.crop(audio.start, audio.stop).samples.T, strict=True
            ):
                noise[:, channel] = own
    if not noisy[near].all():
        noise *= _fades(audio, profile.start_s[near], noisy[near])
    return audio.with_samples(np.subtract(audio.samples, noise, out=noise))


def _for_channels(profile: NoiseProfile, channels: int) -> NoiseProfile:
    """Give the profile an uncertainty, and the mean of its channels in each if it has another number of them."""
    density = profile.density
    doubt_db = (
        np.broadcast_to(0.0, density.shape)
        if profile.uncertainty_db is None
        else profile.uncertainty_db
    )
    if density.shape[1] != channels:
        density, doubt_db = (
            np.repeat(x.mean(axis=1, keepdims=True), channels, axis=1) for x in (density, doubt_db)
        )
    return NoiseProfile(profile.frequency_hz, density, profile.start_s, uncertainty_db=doubt_db)


def _guide(profile: NoiseProfile, noisy: Array, near: slice, channels: Array) -> NoiseProfile:
    """Select sections and channels. One without noise borrows the nearest noise, to which the features can refer."""
    wanted = np.arange(len(noisy))[near]
    distance = np.where(
        noisy[:, channels], np.abs(wanted[:, None] - np.arange(len(noisy)))[:, :, None], np.inf
    )
    index = distance.argmin(axis=1), channels
    assert profile.uncertainty_db is not None
    density = profile.density[index]
    doubt_db = profile.uncertainty_db[index]
    return NoiseProfile(
        profile.frequency_hz, density, profile.start_s[near], uncertainty_db=doubt_db
    )


def _fades(audio: Audio, start_s: Array, noisy: Array) -> Array:
    """Weigh each sample and channel by 1 in the sections that have noise, and fade to 0 outside them."""
    weight = np.zeros_like(audio.samples)
    time_s = np.arange(audio.start, audio.stop) / audio.rate
    for from_s, to_s, channels in zip(
        [-np.inf, *start_s[1:]], [*start_s[1:], np.inf], noisy, strict=True
    ):
        rows = slice(*np.searchsorted(time_s, [from_s - _FADE_S, to_s + _FADE_S]))
        outside_s = np.maximum(from_s - time_s[rows], time_s[rows] - to_s).clip(min=0)
        weight[rows] = np.maximum(weight[rows], np.outer(1 - outside_s / _FADE_S, channels))
    return weight


def _leave_noise(left: Audio, profile: NoiseProfile, strength: float, hops: range) -> None:
    """Subtract the programme from these long hops of the sound."""
    layers = trained("suppressor")
    observations, bands = observe(left, profile)
    contexts = network.forward_bands(layers, *bands)
    hop = views(left.rate)[0].hop
    part = left.crop(left.start + hops.start * hop, left.start + hops.stop * hop)
    while observations:  # each is freed when it has been used
        rows = observations[0].view.rows(hops)
        _take_programme(
            layers, observations.pop(0).part(rows), contexts.pop(0)[rows], part, strength
        )


def _wanted_hops(left: Audio, audio: Audio, length: int | None) -> range:
    """Return the long hops of `left` without the context that only the network needs. A recording's ends have none."""
    hop = views(left.rate)[0].hop
    count = len(left.samples) // hop
    # The filters reach 2 hops further.
    spare = 0 if length is None else int(CONTEXT_S * left.rate) // hop - 2
    hops = range(spare if audio.start else 0, count - (0 if audio.stop == length else spare))
    return hops if len(hops) > 2 * _MARGIN_HOPS else range(count)


def _on_the_grid(audio: Audio, channels: Array) -> Audio:
    """Mirror some channels out to whole hops of the recording's grid, and take out their DC, which is no noise."""
    hop = views(audio.rate)[0].hop
    before = audio.start % hop + _MARGIN_HOPS * hop
    after = -audio.stop % hop + _MARGIN_HOPS * hop
    rows = np.array(
        [np.pad(audio.samples[:, k], (before, after), "reflect") for k in channels], np.float32
    )
    hops = rows.reshape(len(channels), -1, hop)
    offset = dsp.smooth(hops.mean(axis=2), 1, 15)  # over about two seconds
    edges = np.pad(offset, ((0, 0), (1, 1)), "edge")
    edges = (edges[:, :-1, None] + edges[:, 1:, None]) / 2
    hops -= edges[:, :-1] + np.diff(edges, axis=1) * np.linspace(
        0, 1, hop, endpoint=False, dtype=np.float32
    )
    return Audio(dsp.interleaved(rows), audio.rate, audio.start - before)


def _take_programme(
    layers: dsp.Layers, observed: Observation, context: Array, left: Audio, strength: float
) -> None:
    """Subtract from `left` what this view judges to be programme."""
    view, noise, cells, spectra = observed
    frames = view.frames(left, spectra)
    residual = residual_features(view, frames.values, noise)
    # So many cells at a time stay in the cache.
    odds = residual.prior
    count = max(1, 12_000 // len(view.cells.hz))
    for first in range(0, len(odds), count):
        rows = slice(first, first + count)
        inputs = stacked(cells, residual, rows)
        odds[rows] += network.forward_cells(
            layers, view.name, inputs, context[rows], view.spreading
        )
    # As in the parametric Wiener filter, the strength multiplies the noise's amplitude.
    gain = dsp.sigmoid(odds - 2 * math.log(_REAL_NOISE * strength))
    np.subtract(left.samples, view.filtered(frames, gain), out=left.samples)
