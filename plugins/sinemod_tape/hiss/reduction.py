"""What noise removal did, measured on the sound before and after it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Faults, NoiseProfile, Search, dsp, survey
from sinemod.dsp import Array
from sinemod_tape.noise.bands import analysis

_LOUD_DB = 30  # below the programme: noise nearer than this is heard through most of it
# Sound with no more than this many times the noise's power is taken to be noise alone, or bare.
_BARE_RATIO = 2.0
_BARE_FRAMES = 3  # a band must be bare in the mean of these too
_LEAST_REDUCTION_DB = 0.5  # less would be reported as 0 dB
# The lowest band holds any DC, and nothing that can be heard.
_AUDIBLE_BANDS = slice(1, None)


class _Powers(NamedTuple):
    """Powers that are summed over the bands. Each field has a value for each frame."""

    sound: Array
    """Of the sound before."""
    noise: Array
    """Of the noise, according to the profile."""
    bare_before: Array
    """Of the bands that held noise alone."""
    bare_after: Array
    """Of the same bands afterwards."""
    change: Array
    """By how much the bands' powers changed, in either direction."""


def _combine(blocks: Sequence[_Powers]) -> Faults:
    """Work out the noise's level and its reduction over the whole recording, and word them."""
    powers = _Powers(*(np.concatenate(field) for field in zip(*blocks, strict=True)))

    noisy = powers.noise > 0
    noise = powers.noise[noisy].sum()
    sound = powers.sound[noisy].sum()
    below_db = np.nan
    if noise > 0 and sound > _BARE_RATIO * noise:
        below_db = 10 * np.log10(sound / noise - 1)

    changed = powers.change > 0
    bare_before = powers.bare_before[changed].sum()
    bare_after = powers.bare_after[changed].sum()
    reduction_db = np.nan
    if bare_before and bare_after:
        reduction_db = 10 * np.log10(bare_before / bare_after)

    search = Search(
        "noise",
        mended=_describe_reduction(reduction_db),
        remark=_describe_level(below_db) if noise else "",
        figures={"below_programme_db": below_db, "reduction_db": reduction_db},
    )
    return Faults(searches=[search])


def _describe_reduction(reduction_db: float) -> str:
    """Word the start of the finding, with `{}` where the fault is to be named."""
    if reduction_db >= _LEAST_REDUCTION_DB:
        return f"Turned the {{}} down by {reduction_db:.0f} dB"
    return "Could take only a little of the {}, since the programme covers it"


def _describe_level(below_db: float) -> str:
    """Word how far the noise was below the programme. NaN means that there was no programme."""
    if np.isnan(below_db):
        return "No programme stood out from it."
    comment = ", which is loud" if below_db < _LOUD_DB else ""
    return f"It was {below_db:.0f} dB below the programme{comment}."


@survey(_combine)
def measure_reduction(before: Audio, after: Audio, noise: NoiseProfile) -> _Powers:
    """Say how far the noise was below the programme, and by how much it fell where it was alone."""
    analyser = analysis(before.rate)
    # Every fourth frame is enough for a sample.
    centres = range(analyser.hop, len(before.samples) - analyser.hop + 1, 2 * analyser.size)
    time_s = (before.start + np.array(centres)) / before.rate
    sections, section_of_frame = np.unique(noise.section_at(time_s), return_inverse=True)
    if not noise.density[sections].any():
        return _Powers(*np.zeros((len(_Powers._fields), 0)))
    local = NoiseProfile(noise.frequency_hz, noise.density[sections], noise.start_s[sections])
    density = local.density_at(analyser.fine.hz, before.channels).mean(axis=1)
    by_section = analyser.powers(analyser.in_coarse_bands(density), analyser.coarse)
    noise_power = by_section[section_of_frame, _AUDIBLE_BANDS]

    power_before = _band_powers(before, centres)
    power_after = _band_powers(after, centres)
    smoothed = dsp.smooth(power_before, _BARE_FRAMES)
    is_bare = np.maximum(power_before, smoothed) < _BARE_RATIO * noise_power
    sounding = power_before.sum(axis=1) > dsp.SILENT

    def total(power: Array) -> Array:
        return power[sounding].sum(axis=1)

    return _Powers(
        sound=total(power_before),
        noise=total(noise_power),
        bare_before=total(np.where(is_bare, power_before, 0)),
        bare_after=total(np.where(is_bare, power_after, 0)),
        change=total(np.abs(power_before - power_after)),
    )


def _band_powers(audio: Audio, centres: range) -> Array:
    """Return the channels' mean power, shaped (frames, audible coarse bands)."""
    analyser = analysis(audio.rate)
    batches = dsp.spectra(audio.samples, analyser.window, centres, analyser.size)
    densities = [analyser.coarse.mean(dsp.power(batch)).mean(axis=1) for batch in batches]
    return analyser.powers(np.concatenate(densities), analyser.coarse)[:, _AUDIBLE_BANDS]
