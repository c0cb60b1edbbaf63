"""How well `finish` cuts a side into tracks. The sides are mono, and shaped (samples,)."""

from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
from damage import extended_noise
from harness import RATE, Bench, Clip, Figures, read_audio
from metrics import level_db, power_share
from scipy import signal

_SIDE_KINDS = ["album", "recital", "album", "concert", "album", "talk"] * 3
_PIECES_A_SIDE = 5
_LONGEST_REST = 3 * RATE  # samples
# A cut counts for a gap if it lies in the gap, or this near it.
_EARLY_S = 2
_LATE_S = 3
_SOFT_HISS_DB = -62  # the level of the hiss in `soft_sounds`


class _Side(NamedTuple):
    """A tape side whose gaps are known."""

    clean: np.ndarray
    noisy: np.ndarray
    gaps_s: list[tuple[float, float]]
    """The start and the end of each silence that should be cut."""


class _Score(NamedTuple):
    """How well one side was cut."""

    gaps: int
    gaps_found: int
    false_cuts: int
    hours: float
    lost_db: float
    """The level of the sound outside all tracks, against that of all the sound."""
    spare_s: float
    """The blank tape that stays before the first sound or after the last, whichever is longer."""


def tracks(bench: Bench) -> Figures:
    """Eighteen sides under recorded hiss.

    `lost` is the sound outside all tracks, and `spare` the blank tape that stays.
    """
    scores_by_name = {}
    for name, side in _generated_sides(bench):
        scores_by_name[name] = _score(side, _find_tracks(bench, name, side.noisy))
    minus_errors = {
        name: score.gaps_found - score.gaps - score.false_cuts
        for name, score in scores_by_name.items()
    }
    bench.show_each(minus_errors)
    gaps, gaps_found, false_cuts, hours, lost_db, spare_s = zip(
        *scores_by_name.values(), strict=True
    )
    return {
        "gaps_found": np.sum(gaps_found) / np.sum(gaps),
        "false_cuts_an_hour": np.sum(false_cuts) / np.sum(hours),
        "worst_lost_db": max(lost_db),
        "worst_spare_s": max(spare_s),
    }


def soft_sounds(bench: Bench) -> Figures:
    """Twelve seconds of soft music or speech before a loud piece and after it.

    The soft sound is 24, 10 or 0 dB above recorded hiss. `lost` is the largest share of its power
    that is in no track.
    """
    clips = {}
    for collection in ("acoustic", "clean", "speech", "oral"):
        clips |= bench.clips(collection)
    albums = cycle(bench.paths("albums"))
    noises = cycle(bench.sounds("hiss"))
    rng = np.random.default_rng(0)
    figures = {}
    for over_db in (24, 10, 0):
        shares_by_name = {}
        for clip_name, (audio, rate) in clips.items():
            soft = signal.resample_poly(audio[: 12 * rate].mean(axis=1), RATE, rate)
            soft = (soft - soft.mean()) / soft.std() * 10 ** ((over_db + _SOFT_HISS_DB) / 20)
            piece = _as_piece(read_audio(next(albums)).audio[: 30 * RATE], rng)
            clean = np.concatenate([_silence(10), soft, piece, _silence(3), soft, _silence(10)])
            hiss = extended_noise(next(noises), len(clean), rng)[:, 0] * 10 ** (_SOFT_HISS_DB / 20)
            name = f"{clip_name}-{over_db}"
            lost = _outside(clean, _find_tracks(bench, name, clean + hiss))
            shares_by_name[name] = power_share(lost, soft) / 2  # the soft sound comes twice
        shares = np.array(bench.show_each(shares_by_name))
        figures[f"lost_at_{over_db}_db"] = shares.max()
        figures[f"sides_with_loss_at_{over_db}_db"] = np.sum(shares > 0.01)
    figures["sides"] = len(clips)
    return figures


def _find_tracks(bench: Bench, name: str, side: np.ndarray) -> np.ndarray:
    """Have a side cut, and return its tracks as rows of (start_s, end_s)."""
    bench.run("finish", {name: Clip(side, RATE)}, "--tracks", "auto")
    return np.loadtxt(bench.output_path(name, "tracks.txt"), usecols=(0, 1), ndmin=2)


def _outside(side: np.ndarray, tracks_s: np.ndarray) -> np.ndarray:
    """Silence a side within its tracks, which are rows of (start_s, end_s)."""
    rest = side.copy()
    for start, stop in np.rint(tracks_s * RATE).astype(int):
        rest[start:stop] = 0
    return rest


def _score(side: _Side, tracks_s: np.ndarray) -> _Score:
    """Compare tracks, which are rows of (start_s, end_s), with what is known of their side."""
    starts_s, ends_s = tracks_s.T
    cuts_s = starts_s[1:]
    gaps_found = 0
    for start_s, end_s in side.gaps_s:
        if any(start_s - _EARLY_S < cut_s < end_s + _LATE_S for cut_s in cuts_s):
            gaps_found += 1
    sounding_s = np.flatnonzero(side.clean) / RATE
    lost_db = level_db(_outside(side.clean, tracks_s)) - level_db(side.clean)
    return _Score(
        gaps=len(side.gaps_s),
        gaps_found=gaps_found,
        false_cuts=len(cuts_s) - gaps_found,
        hours=len(side.clean) / RATE / 3600,
        lost_db=max(lost_db, -100),
        spare_s=max(sounding_s[0] - starts_s[0], ends_s[-1] - sounding_s[-1]),
    )


def _generated_sides(bench: Bench) -> Iterator[tuple[str, _Side]]:
    """Make the sides of `tracks`, with their names."""
    albums = cycle(bench.paths("albums"))
    acoustic = cycle(bench.paths("acoustic"))
    talks = cycle(bench.paths("speech") + bench.paths("talks"))
    noises = bench.sounds("hiss")

    def next_path(kind: str, number: int) -> Path:
        if kind == "talk":
            return next(talks)
        if kind != "album" and number % 2:
            return next(acoustic)
        return next(albums)

    for i, kind in enumerate(_SIDE_KINDS):
        rng = np.random.default_rng(i)
        paths = [next_path(kind, number) for number in range(_PIECES_A_SIDE)]
        programme, gaps_s = _programme(kind, paths, rng)
        hiss_db = (-52, -58, -66, -60)[i % 4]
        yield f"{kind}-{i}", _on_tape(programme, gaps_s, noises[i % len(noises)], hiss_db, rng)


def _programme(
    kind: str, paths: list[Path], rng: np.random.Generator
) -> tuple[np.ndarray, list[tuple[float, float]]]:
    """Join recordings, and return the sound and the (start_s, end_s) of the gaps to be cut.

    An album has gaps. A recital has rests in its pieces too, a concert only applause, and a talk
    only pauses.
    """
    parts = []
    gaps_s = []
    for number, path in enumerate(paths, 1):
        piece = _as_piece(read_audio(path).audio, rng)
        if kind == "recital":
            middle = round(rng.uniform(0.4, 0.6) * len(piece))
            rest = _silence(rng.uniform(0.5, 3))
            piece = np.r_[_faded_out(piece[:middle], 0.5), rest, piece[middle:]]
        if kind != "talk":
            piece = _faded_out(piece, rng.choice([0.05, 1, 5]))
        parts.append(piece)

        if kind == "concert":
            applause = _applause(rng.uniform(4, 12), rng)
            parts.append(applause * 10 ** (rng.uniform(-48, -36) / 20))
        elif number < len(paths):
            start_s = sum(map(len, parts)) / RATE
            gap = _silence(rng.choice([2, 2.5, 3, 4, 6]))
            parts.append(gap)
            if kind != "talk":
                gaps_s.append((start_s, start_s + len(gap) / RATE))
    return np.concatenate(parts), gaps_s


def _on_tape(
    programme: np.ndarray,
    gaps_s: list[tuple[float, float]],
    noise: np.ndarray,
    hiss_db: float,
    rng: np.random.Generator,
) -> _Side:
    """Put blank tape around a programme, and add hiss, a leader and the record key's thump."""
    lead_in_s = rng.uniform(6, 12)
    leader = round(rng.uniform(0, 5) * RATE)
    clean = np.concatenate([_silence(lead_in_s), programme, _silence(rng.uniform(5, 30))])
    hiss = extended_noise(noise, len(clean), rng)[:, 0] * 10 ** (hiss_db / 20)
    hiss[:leader] /= 5  # a leader has no coating
    thump = 0.05 * np.hanning(2000) * np.sin(np.arange(2000) / 60)  # 45 ms at 117 Hz
    hiss[leader : leader + len(thump)] += thump
    gaps_on_side_s = [(lead_in_s + start_s, lead_in_s + end_s) for start_s, end_s in gaps_s]
    return _Side(clean, clean + hiss, gaps_on_side_s)


def _as_piece(audio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Mix a recording down to mono at a random level, without the silence at its ends.

    Silences within it, such as stems have, are cut to the length of a rest.
    """
    mono = audio.mean(axis=1)
    mono = mono / mono.std() * 10 ** (rng.uniform(-30, -22) / 20)
    is_sounding = np.abs(mono) > mono.std() / 10
    index = np.arange(len(mono))
    since_sound = index - np.maximum.accumulate(np.where(is_sounding, index, 0))
    sounding = np.flatnonzero(is_sounding)
    span = slice(sounding[0], sounding[-1])
    return mono[span][since_sound[span] < _LONGEST_REST]


def _faded_out(piece: np.ndarray, seconds: float) -> np.ndarray:
    """Let the last seconds of a piece die away by 40 dB."""
    length = round(seconds * RATE)
    return np.r_[piece[:-length], piece[-length:] * 10 ** np.linspace(0, -2, length)]


def _silence(seconds: float) -> np.ndarray:
    return np.zeros(round(seconds * RATE))


def _applause(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Make 30 to 300 claps a second at random times in a hall, at an RMS of 1."""
    length = round(seconds * RATE)
    chances = rng.random(length)
    claps_a_second = rng.uniform(30, 300)
    strengths = rng.lognormal(0, 0.6, length)
    claps = np.where(chances < claps_a_second / RATE, strengths, 0)

    time_s = np.arange(RATE // 2) / RATE
    direct = np.exp(-time_s / 0.004)
    hall = 0.15 * np.exp(-time_s / 0.15)
    response = rng.normal(size=len(time_s)) * (direct + hall)

    band_pass = signal.butter(1, (600, 4000), "band", fs=RATE, output="sos")
    sound = signal.fftconvolve(signal.sosfilt(band_pass, claps), response)[:length]
    sound = sound * signal.windows.tukey(length, 0.15)
    return sound / sound.std()
