"""Measures what noise removal did to the hum and the tones that their own repairs left."""

from collections.abc import Sequence

import numpy as np

from sinemod import Audio, Fault, Faults, Search, dsp, survey
from sinemod.dsp import Array

_WINDOW_S = 0.5
_HUM_HARMONICS = np.arange(1, 9)
# Bins to either side of a line that belong to it, and that are its surroundings.
_LINE_REACH = 1
_SURROUNDINGS_REACH = 10
_STANDS_OUT = 4.0  # a line that is still there has this many times its surroundings' power
_GREATEST_QUANTILE = 0.9  # of the frames' falls, which is reported as "up to"
_WORTH_REPORTING_DB = 3.0
# How the finding speaks of each kind of fault.
_PRONOUNS = {"hum": "it", "tone": "that sound"}


def _combine(blocks: Sequence[dict[str, Array]]) -> Faults:
    """Report each kind of line that fell by much, given each block's falls in dB by kind."""
    blocks = list(blocks)  # read from scratch space once
    searches = []
    for kind, pronoun in _PRONOUNS.items():
        by_block = [block[kind] for block in blocks if kind in block]
        falls_db = np.concatenate([np.zeros(0), *by_block])
        if not len(falls_db):
            continue
        most_db = np.quantile(falls_db, _GREATEST_QUANTILE)
        if most_db >= _WORTH_REPORTING_DB:
            meanwhile = (
                f"The noise reduction turned {pronoun} down all the same, "
                f"by up to {most_db:.0f} dB."
            )
            searches.append(Search(kind, meanwhile=meanwhile))
    return Faults(searches=searches)


@survey(_combine)
def measure_lines(before: Audio, after: Audio, hum: Faults, tones: Faults) -> dict[str, Array]:
    """Say by how much the hum and the tones that were left have fallen.

    Noise reduction takes them for noise.
    """
    size = dsp.fast_size(_WINDOW_S * before.rate)
    # Half of the sound is enough for a sample.
    centres = range(size // 2, len(before.samples) - size // 2 + 1, 2 * size)
    lines_hz = {
        "hum": _hum_lines_hz(hum, before),
        "tone": np.array([row.frequency_hz for row in _rows_in(before, tones)]),
    }
    if not centres or not any(len(hz) for hz in lines_hz.values()):
        return {}
    power_before = _powers(before, centres, size)
    power_after = _powers(after, centres, size)
    falls_db = {}
    for kind, hz in lines_hz.items():
        bins = np.rint(hz * size / before.rate).astype(int)
        falls_db[kind] = _falls_db(power_before, power_after, bins)
    return falls_db


def _rows_in(audio: Audio, faults: Faults) -> list[Fault]:
    """Return the faults that overlap the audio."""
    start_s = audio.start / audio.rate
    end_s = audio.stop / audio.rate
    return [row for row in faults.rows if row.start_s < end_s and row.end_s > start_s]


def _hum_lines_hz(hum: Faults, audio: Audio) -> Array:
    """Return the frequencies of the hum's lowest harmonics, or none if the audio has no hum."""
    if not _rows_in(audio, hum):
        return np.zeros(0)
    all_figures = [search.figures for search in hum.searches]
    mains_hz = [figures["frequency_hz"] for figures in all_figures if "frequency_hz" in figures]
    return np.outer(mains_hz, _HUM_HARMONICS).ravel()


def _powers(audio: Audio, centres: range, size: int) -> Array:
    """Return power spectra that are summed over the channels, shaped (frames, bins)."""
    batches = dsp.spectra(audio.samples, dsp.hann(size), centres, size)
    return np.concatenate([dsp.power(batch).sum(axis=1) for batch in batches])


def _falls_db(before: Array, after: Array, bins: Array) -> Array:
    """Return how far the lines at `bins` fell together, in each frame where any stood out.

    `before` and `after` are power spectra, shaped (frames, bins).
    """

    def around_lines(power: Array, reach: int) -> Array:
        near_bins = bins[:, None] + np.arange(-reach, reach + 1)
        return power[:, near_bins.clip(0, power.shape[1] - 1)]

    surroundings = np.median(around_lines(before, _SURROUNDINGS_REACH), axis=2)
    stands_out = around_lines(before, _LINE_REACH).mean(axis=2) > _STANDS_OUT * surroundings

    def total(power: Array) -> Array:
        by_line = around_lines(power, _LINE_REACH).sum(axis=2)
        return np.where(stands_out, by_line, 0).sum(axis=1)[stands_out.any(axis=1)]

    return 10 * np.log10(total(before) / (total(after) + dsp.SILENT))
