"""Makes the lead from another separator's stem and sinemod's grouping together.

Spectra here are shaped (frames, channels, bins).
"""

import numpy as np

from sinemod import Audio, Frames, Group, Groups, Partials, dsp, stage
from sinemod.dsp import Array
from sinemod_music.arrays import LEAST_AMPLITUDE, moving_mean
from sinemod_music.groups import coverage
from sinemod_music.groups.members import partials_of
from sinemod_music.stems.sound import Stem

_WINDOW_S = 0.09  # as separators commonly use
_COHERENCE_S = 2.0  # over which the stem's coherence with the rest of the mix is measured
_SECOND_OPINION = 0.35  # the grouping's weight against a stem that is a plain mask
_TOP_OF_STEM = 0.7  # of the stem's bandwidth: the missing treble follows what lies above
_LEAST_POWER = np.float32(LEAST_AMPLITUDE**2)


@stage(context_s=(_COHERENCE_S + coverage.SPAN_S) / 2 + _WINDOW_S)
def follow_stem(
    audio: Audio, groups: Groups, stem: Stem, partials: Partials | None = None
) -> Groups:
    """Give the lead the stem's sound, with the treble that the stem lacks.

    The `partials` are shared out accordingly. Where the separator only split a cell's level, so
    that the stem and the rest are in phase, the lead's own sound is averaged in as a second
    opinion. A true stem is taken as it is. Without a stem the groups stay as they are.
    """
    if stem.sound is None:
        return groups
    rest, lead, *further_groups = groups
    mix = Frames.of(audio, window_s=_WINDOW_S)
    stem_spectrum = Frames.of(stem.sound, window_s=_WINDOW_S).values
    lead_spectrum = Frames.of(lead.audio, window_s=_WINDOW_S).values

    # Only the correction is synthesised, so that a stem that needs none stays exact.
    correction = _correction(mix, stem_spectrum, lead_spectrum, stem.top_hz)
    voice = audio.with_samples(stem.sound.samples + mix.to_audio(correction).samples)
    accompaniment = audio.with_samples(rest.audio.samples + lead.audio.samples - voice.samples)
    voice_spectrum = np.add(correction, stem_spectrum, out=correction)

    taken = _inner(voice_spectrum, voice_spectrum)
    expected = _inner(voice_spectrum, mix.values)
    covered = coverage.coverage(taken, expected, mix.centres, audio.rate, len(audio.samples))

    lead_partials = None
    rest_partials = None
    if partials is not None:
        phasor = partials.phasor * _share_at_points(partials, mix, voice_spectrum)
        lead_partials = partials_of(1, partials, phasor)
        rest_partials = partials_of(0, partials, partials.phasor - phasor)
    new_rest = Group(0, accompaniment, rest.pitch, partials=rest_partials)
    new_lead = Group(1, voice, lead.pitch, covered.clip(0, 1), partials=lead_partials)
    return Groups((new_rest, new_lead, *further_groups))


def _correction(mix: Frames, stem: Array, lead: Array, top_hz: float) -> Array:
    """Return what must be added to the stem's spectrum to make it the voice's."""
    stem_bins = int(np.searchsorted(mix.frequency_hz, top_hz))
    correction = np.zeros_like(mix.values)

    # Within its bandwidth, the stem is drawn towards the lead.
    low = np.s_[:, :, :stem_bins]
    weight = _second_opinion_weight(stem[low], mix.values[low] - stem[low], mix.hop_s)
    correction[low] = weight[:, None, None] * (lead[low] - stem[low])

    # Above that, the voice has the share of the mix that it has in the stem's highest bins.
    top = np.s_[:, :, int(_TOP_OF_STEM * stem_bins) : stem_bins]
    top_power = _inner(mix.values[top], mix.values[top])
    share = _inner(stem[top], mix.values[top]) / (top_power + _LEAST_POWER)
    treble = np.s_[:, :, stem_bins:]
    correction[treble] = share.clip(0, 1)[:, None, None] * mix.values[treble] - stem[treble]
    return correction


def _inner(first: Array, second: Array) -> Array:
    """Return the real inner product of two complex64 spectra in each frame."""
    return np.einsum("fcb,fcb->f", first.view(np.float32), second.view(np.float32))


def _second_opinion_weight(stem: Array, rest: Array, hop_s: float) -> Array:
    """Return the grouping's weight against the stem in each frame.

    It is 0 where the stem and the rest of the mix are incoherent, as true sources are.
    """
    if_in_phase = np.sum(np.abs(stem) * np.abs(rest), axis=(1, 2))
    mean_if_in_phase = moving_mean(if_in_phase, _COHERENCE_S, hop_s) + _LEAST_POWER
    mean_product = moving_mean(_inner(stem, rest), _COHERENCE_S, hop_s)
    coherence = np.clip(mean_product / mean_if_in_phase, 0, 1)
    return _SECOND_OPINION * coherence**4  # only a stem that is nearly all in phase is a mask


def _share_at_points(partials: Partials, mix: Frames, voice: Array) -> Array:
    """Return the voice's share of the mix in each point's cell, shaped (points, channels)."""
    frames, _, bins = voice.shape
    bin_hz = mix.frequency_hz[1]
    frame = np.rint(np.interp(partials.time_s, mix.time_s, np.arange(frames))).astype(int)
    nearest_bin = np.rint(partials.frequency_hz / bin_hz).astype(int).clip(0, bins - 1)
    voice_cells = voice[frame, :, nearest_bin]
    mix_cells = mix.values[frame, :, nearest_bin]
    share = (voice_cells * mix_cells.conj()).real / (dsp.power(mix_cells) + _LEAST_POWER)
    return np.clip(share, 0, 1)
