"""Makes the lead of a stem and of our own grouping together."""

import numpy as np

from sinemod import Audio, Frames, Group, Groups, Partials, dsp, stage
from sinemod.dsp import Array
from sinemod_music.arrays import moving_mean
from sinemod_music.groups import coverage
from sinemod_music.groups.members import share_of
from sinemod_music.stems.sound import Stem

_WINDOW_S = 0.09  # as separators commonly use
_DOUBT_S = 2.0  # over which the stem's doubt is measured
_SECOND_OPINION = 0.35  # our grouping's weight against a stem that is a plain mask


@stage(context_s=(_DOUBT_S + coverage.SPAN_S) / 2 + _WINDOW_S)
def follow_stem(
    audio: Audio, groups: Groups, stem: Stem, partials: Partials | None = None
) -> Groups:
    """Give the lead the stem's sound, with the treble that it lacks, and share the `partials` out accordingly.

    Where the separator only split a cell's level, so that the stem and the rest are in phase, the
    lead's own sound is averaged in as a second opinion. A true stem is taken as it is. Without a
    stem the groups stay as they are.
    """
    if stem.sound is None:
        return groups
    rest, lead, *others = groups
    whole, theirs, ours = (
        Frames.of(sound, window_s=_WINDOW_S) for sound in (audio, stem.sound, lead.audio)
    )
    bins = int(np.searchsorted(whole.frequency_hz, stem.top_hz))
    voice = theirs.values[:, :, :bins]
    mix = whole.values[:, :, :bins]
    change = np.zeros_like(whole.values)
    change[:, :, :bins] = _weight(voice, mix - voice, whole.hop_s) * (
        ours.values[:, :, :bins] - voice
    )
    edge = slice(int(0.7 * bins), bins)  # the treble follows the top of what the stem has
    share = _inner(voice[:, :, edge], mix[:, :, edge]) / (
        _inner(mix[:, :, edge], mix[:, :, edge]) + np.float32(1e-24)
    )
    change[:, :, bins:] = (
        share.clip(0, 1)[:, None, None] * whole.values[:, :, bins:] - theirs.values[:, :, bins:]
    )
    sung = audio.with_samples(stem.sound.samples + whole.to_audio(change).samples)

    change += theirs.values
    taken = _inner(change, change)
    expected = _inner(change, whole.values)
    covered = coverage.coverage(taken, expected, whole.centres, audio.rate, len(audio.samples))
    left = audio.with_samples(rest.audio.samples + lead.audio.samples - sung.samples)
    own, unsung = _shared_out(partials, whole, change) if partials is not None else (None, None)
    lead = Group(1, sung, lead.pitch, covered.clip(0, 1), partials=own)
    return Groups((Group(0, left, rest.pitch, partials=unsung), lead, *others))


def _inner(first: Array, second: Array) -> Array:
    """Return the inner product of each frame."""
    return np.einsum("fcb,fcb->f", first.view(np.float32), second.view(np.float32))


def _weight(voice: Array, rest: Array, hop_s: float) -> Array:
    """Weigh the second opinion. It gets 0 where the stem and the rest are incoherent, as true ones are."""
    overlap = moving_mean(
        np.sum(np.abs(voice) * np.abs(rest), axis=(1, 2)), _DOUBT_S, hop_s
    ) + np.float32(1e-24)
    coherence = np.clip(moving_mean(_inner(voice, rest), _DOUBT_S, hop_s) / overlap, 0, 1)
    # Only a stem that is nearly all in phase is a mask.
    return (_SECOND_OPINION * coherence**4)[:, None, None]


def _shared_out(partials: Partials, whole: Frames, voice: Array) -> tuple[Partials, Partials]:
    frame = np.rint(np.interp(partials.time_s, whole.time_s, np.arange(len(voice)))).astype(int)
    bins = (
        np.rint(partials.frequency_hz / whole.frequency_hz[1])
        .astype(int)
        .clip(0, voice.shape[2] - 1)
    )
    sung = voice[frame, :, bins]
    mix = whole.values[frame, :, bins]
    phasor = partials.phasor * np.clip(
        (sung * mix.conj()).real / (dsp.power(mix) + np.float32(1e-24)), 0, 1
    )
    return share_of(1, partials, phasor), share_of(0, partials, partials.phasor - phasor)
