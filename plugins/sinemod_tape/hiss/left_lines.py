"""What the removal of noise did to the hum and the tones that their own repairs left."""

from collections.abc import Sequence

import numpy as np

from sinemod import Audio, Faults, Search, dsp, survey
from sinemod.dsp import Array

_WINDOW_S = 0.5
_HARMONICS = np.arange(1, 9)  # of hum
_STANDS_OUT = 4.0  # times the power around it, for a line that is still there
_WORTH_A_WORD_DB = 3.0


def _combine(blocks: Sequence[dict[str, Array]]) -> Faults:
    blocks = list(blocks)
    searches = []
    for kind, pronoun in (("hum", "it"), ("tone", "that sound")):
        falls_db = np.concatenate(
            [np.zeros(0), *(block[kind] for block in blocks if kind in block)]
        )
        if len(falls_db) and (most_db := np.quantile(falls_db, 0.9)) >= _WORTH_A_WORD_DB:
            meanwhile = (
                f"The noise reduction turned {pronoun} down all the same, "
                f"by up to {most_db:.0f} dB."
            )
            searches.append(Search(kind, meanwhile=meanwhile))
    return Faults(searches=searches)


@survey(_combine)
def measure_lines(before: Audio, after: Audio, hum: Faults, tones: Faults) -> dict[str, Array]:
    """Say by how much the hum and the tones that were left have fallen, since noise reduction takes them for noise."""
    size = dsp.fast_size(_WINDOW_S * before.rate)
    centres = range(size // 2, len(before.samples) - size // 2 + 1, 2 * size)  # a sample is enough
    start_s = before.start / before.rate
    end_s = before.stop / before.rate
    mains_hz = [
        search.figures["frequency_hz"]
        for search in hum.searches
        if "frequency_hz" in search.figures
    ]
    hums = any(row.start_s < end_s and row.end_s > start_s for row in hum.rows)
    lines_hz = {
        "hum": np.outer(mains_hz if hums else [], _HARMONICS).ravel(),
        "tone": np.array(
            [row.frequency_hz for row in tones.rows if row.start_s < end_s and row.end_s > start_s]
        ),
    }
    if not centres or not any(map(len, lines_hz.values())):
        return {}
    old, new = (_powers(audio, centres, size) for audio in (before, after))
    falls_db = {}
    for kind, hz in lines_hz.items():
        bins = np.rint(hz * size / before.rate).astype(int)[:, None]
        own, around = (
            (bins + np.arange(-reach, reach + 1)).clip(0, old.shape[1] - 1) for reach in (1, 10)
        )
        is_there = old[:, own].mean(axis=2) > _STANDS_OUT * np.median(old[:, around], axis=2)
        was, left = (
            (power[:, own].sum(axis=2) * is_there).sum(axis=1)[is_there.any(axis=1)]
            for power in (old, new)
        )
        falls_db[kind] = 10 * np.log10(was / (left + dsp.SILENT))
    return falls_db


def _powers(audio: Audio, centres: range, size: int) -> Array:
    batches = dsp.spectra(audio.samples, dsp.hann(size), centres, size)
    return np.concatenate([dsp.power(batch).sum(axis=1) for batch in batches])
