"""What noise removal did, measured on the sound before and after it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sinemod import Audio, NoiseProfile, dsp, survey
from sinemod.dsp import Array
from sinemod_tape.noise.bands import analysis

_BARE = 2.0  # times the noise's power: a band that holds no more is taken to hold noise alone
_BARE_FRAMES = 3  # over which that is judged
_LEAST_DB = 0.5  # less is no reduction at all
_STRIDE = 2  # windows from frame to frame: a sample of the sound is enough
_MOST_PLACES = 3  # that are named


class _Frames(NamedTuple):
    """Each has a value for each frame. All but the first are powers."""

    time_s: Array
    sound: Array
    noise: Array
    bare: Array
    """Of the bands that held noise alone."""
    bare_after: Array
    change: Array


@dataclass(frozen=True)
class Reduction:
    """How loud the noise was, and how much of it was taken."""

    below_db: float
    """How far it lay below the programme. NaN if there was no noise, or nothing else."""
    reduction_db: float
    """By how much it fell at the times and frequencies at which it was alone. NaN if there are none."""
    places_s: tuple[tuple[float, float], ...]
    """The stretches in which the sound was changed."""
    everywhere: bool

    def describe(self) -> str:
        if np.isnan(self.below_db) and not self.places_s:
            return ""
        below = f"{abs(self.below_db):.0f} dB {'below' if self.below_db >= 0 else 'above'} the programme"
        level = "No programme stood out from the noise." if np.isnan(self.below_db) else f"The noise was {below}."
        if not self.places_s:
            return f"{level} It was left as it is."
        if not self.reduction_db >= _LEAST_DB:
            return f"{level} The programme covers it, so next to nothing was taken."
        return f"{level} It was turned down {self._where()}, by {self.reduction_db:.0f} dB where nothing covers it."

    def _where(self) -> str:
        if self.everywhere:
            return "throughout"
        if len(self.places_s) > _MOST_PLACES:
            (first_s, _), *_, (_, last_s) = self.places_s
            return f"in {len(self.places_s)} stretches between {first_s:.0f} s and {last_s:.0f} s"
        return " and ".join(f"from {start_s:.0f} s to {end_s:.0f} s" for start_s, end_s in self.places_s)


def _combine(blocks: Sequence[_Frames]) -> Reduction:
    frames = _Frames(*map(np.concatenate, zip(*blocks, strict=True)))
    noisy, changed = frames.noise > 0, frames.change > 0
    noise, sound = frames.noise[noisy].sum(), frames.sound[noisy].sum()
    bare, after = frames.bare[changed].sum(), frames.bare_after[changed].sum()
    return Reduction(
        below_db=10 * np.log10(sound / noise - 1) if sound > _BARE * noise > 0 else np.nan,
        reduction_db=10 * np.log10(bare / after) if bare and after else np.nan,
        places_s=tuple((frames.time_s[first], frames.time_s[stop - 1]) for first, stop in dsp.true_runs(changed)),
        everywhere=bool(changed.all()),
    )


@survey(_combine)
def measure_reduction(before: Audio, after: Audio, noise: NoiseProfile) -> _Frames:
    """Say how far the noise was below the programme, by how much it was turned down, and where."""
    frames = analysis(before.rate)
    centres = range(frames.hop, len(before.samples) - frames.hop + 1, _STRIDE * frames.size)
    time_s = (before.start + np.array(centres)) / before.rate
    used, section = np.unique(noise.section_at(time_s), return_inverse=True)
    if not noise.density[used].any():
        return _Frames(time_s, *np.zeros((len(_Frames._fields) - 1, len(time_s))))
    own = NoiseProfile(noise.frequency_hz, noise.density[used], noise.start_s[used])
    density = own.density_at(frames.fine.hz, before.channels).mean(axis=1)
    expected = frames.powers(frames.in_coarse_bands(density), frames.coarse)[section, 1:]

    sound, result = (_band_powers(audio, centres) for audio in (before, after))
    bare = np.maximum(sound, dsp.smooth(sound, _BARE_FRAMES)) < _BARE * expected
    totals = (power.sum(axis=1) for power in (sound, expected, sound * bare, result * bare, np.abs(sound - result)))
    sounding = sound.sum(axis=1) > dsp.SILENT
    return _Frames(time_s[sounding], *(total[sounding] for total in totals))


def _band_powers(audio: Audio, centres: range) -> Array:
    """In each frame and band. The lowest band is left out: it holds any DC, and nothing that can be heard."""
    frames = analysis(audio.rate)
    batches = dsp.spectra(audio.samples, frames.window, centres, frames.size)
    density = np.concatenate([frames.coarse.mean(dsp.power(batch)).mean(axis=1) for batch in batches])
    return frames.powers(density, frames.coarse)[:, 1:]
