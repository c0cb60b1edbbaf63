"""What noise removal did, measured on the sound before and after it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sinemod import Audio, Faults, NoiseProfile, Search, dsp, survey
from sinemod.dsp import Array
from sinemod_tape.noise.bands import analysis

_LOUD_DB = 30  # below the programme: noise nearer than this is heard through most of it
_BARE = 2.0  # times the noise's power: a band that holds no more is taken to hold noise alone


class _Frames(NamedTuple):
    """Powers, each with a value for each frame."""

    sound: Array
    noise: Array
    bare: Array
    """Of the bands that held noise alone."""
    bare_after: Array
    change: Array


def _combine(blocks: Sequence[_Frames]) -> Faults:
    frames = _Frames(*map(np.concatenate, zip(*blocks, strict=True)))
    noisy = frames.noise > 0
    changed = frames.change > 0
    noise = frames.noise[noisy].sum()
    sound = frames.sound[noisy].sum()
    bare = frames.bare[changed].sum()
    after = frames.bare_after[changed].sum()
    below_db = 10 * np.log10(sound / noise - 1) if sound > _BARE * noise > 0 else np.nan
    reduction_db = 10 * np.log10(bare / after) if bare and after else np.nan
    covered = "Could take only a little of the {}, since the programme covers it"
    mended = f"Turned the {{}} down by {reduction_db:.0f} dB" if reduction_db >= 0.5 else covered
    remark = (
        f"It was {below_db:.0f} dB below the "
        f"programme{', which is loud' if below_db < _LOUD_DB else ''}."
    )
    if np.isnan(below_db):
        remark = "No programme stood out from it." if noise else ""
    figures = {"below_programme_db": below_db, "reduction_db": reduction_db}
    return Faults(searches=[Search("noise", mended=mended, remark=remark, figures=figures)])


@survey(_combine)
def measure_reduction(before: Audio, after: Audio, noise: NoiseProfile) -> _Frames:
    """Say how far the noise was below the programme, and by how much it fell where it was alone."""
    frames = analysis(before.rate)
    # A sample is enough.
    centres = range(frames.hop, len(before.samples) - frames.hop + 1, 2 * frames.size)
    time_s = (before.start + np.array(centres)) / before.rate
    used, section = np.unique(noise.section_at(time_s), return_inverse=True)
    if not noise.density[used].any():
        return _Frames(*np.zeros((len(_Frames._fields), 0)))
    own = NoiseProfile(noise.frequency_hz, noise.density[used], noise.start_s[used])
    density = own.density_at(frames.fine.hz, before.channels).mean(axis=1)
    expected = frames.powers(frames.in_coarse_bands(density), frames.coarse)[section, 1:]

    sound, result = (_band_powers(audio, centres) for audio in (before, after))
    bare = np.maximum(sound, dsp.smooth(sound, 3)) < _BARE * expected
    powers = sound, expected, sound * bare, result * bare, np.abs(sound - result)
    sounding = sound.sum(axis=1) > dsp.SILENT
    return _Frames(*(power[sounding].sum(axis=1) for power in powers))


def _band_powers(audio: Audio, centres: range) -> Array:
    """Return the power in each frame and band but the lowest, which holds any DC and nothing that can be heard."""
    frames = analysis(audio.rate)
    batches = dsp.spectra(audio.samples, frames.window, centres, frames.size)
    density = np.concatenate(
        [frames.coarse.mean(dsp.power(batch)).mean(axis=1) for batch in batches]
    )
    return frames.powers(density, frames.coarse)[:, 1:]
