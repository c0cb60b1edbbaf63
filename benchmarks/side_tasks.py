"""Restoration of whole programmes: many kinds of music, and up to minutes of it at a time."""

from collections.abc import Callable, Iterator
from itertools import cycle
from typing import NamedTuple

import numpy as np
from damage import (
    CASSETTE_M_S,
    SPACING_LOSS_DB,
    at_snr,
    clipped,
    disc_crackle,
    excerpts,
    extended_noise,
    from_short_spectra,
    noise_print,
    short_spectra,
    stereo,
    with_wow,
)
from harness import RATE, Bench, Clip, Figures, read_table
from metrics import jolts, opinion, si_sdr_gain, snr, wow_left

_GAP = 2 * RATE  # samples between two pieces, and in the fade before them
_MEAN_PIECE_DB = -26  # pieces lie within 4 dB of this level
_WORSE_DB = -0.5  # a piece with a lower gain counts as made worse
_LIFTED_CHANNELS = ([0, 1], [0, 1], [0], [1])  # half of all lifts affect both


def untouched(bench: Bench) -> Figures:
    """What `restore` does to recordings that need nothing.

    A jolt is a brief change, such as the repair of a click that was none.
    """
    clips = bench.clips("albums")
    bench.run("restore", clips)
    ratios_by_name = {}
    has_jolts = []
    for name, clip in clips.items():
        restored = bench.audio(name, "restored")
        ratios_by_name[name] = snr(clip.audio, restored)
        has_jolts.append(jolts(clip.audio, restored, RATE) > 0)
    ratios = bench.show_each(ratios_by_name)
    return {
        "median_snr_db": np.median(ratios),
        "tenth_snr_db": np.quantile(ratios, 0.1),
        "worst_snr_db": min(ratios),
        "share_with_jolts": np.mean(has_jolts),
    }


class _Piece(NamedTuple):
    """A piece of music, or a talk, on a tape side."""

    clean: np.ndarray
    span: slice
    """Its samples on the side."""


class _Side(NamedTuple):
    """A noisy tape side, and the pieces on it."""

    name: str
    noisy: np.ndarray
    pieces: list[_Piece]


def sides(bench: Bench) -> Figures:
    """Twelve tape sides of three pieces, under recorded noise at 20, 28 or 36 dB SNR.

    A side has gaps between its pieces, or none, or is spliced from tapes with different noise. Each
    piece is scored by itself.
    """
    tape_sides = list(_generated_sides(bench))
    bench.run("restore", {side.name: Clip(side.noisy, RATE) for side in tape_sides})

    judged = slice(5 * RATE, 15 * RATE)  # the part of a piece that gets an opinion
    gains_by_name = {}
    opinions_before = []
    opinions_after = []
    for side in tape_sides:
        restored = bench.audio(side.name, "restored")
        for number, (clean, span) in enumerate(side.pieces):
            before = side.noisy[span]
            after = restored[span]
            gains_by_name[f"{side.name}.{number}"] = si_sdr_gain(clean, before, after)
            opinions_before.append(opinion(clean[judged], before[judged], RATE))
            opinions_after.append(opinion(clean[judged], after[judged], RATE))
    gains = bench.show_each(gains_by_name)
    return {
        "gain_db": np.mean(gains),
        "worst_gain_db": min(gains),
        "share_made_worse": np.mean(np.array(gains) < _WORSE_DB),
        "opinion_before": np.mean(opinions_before),
        "opinion": np.mean(opinions_after),
    }


def _generated_sides(bench: Bench) -> Iterator[_Side]:
    """Make the sides of `sides`. On every fourth, the middle piece is a talk."""
    albums = bench.sounds("albums")
    talks = bench.sounds("talks")
    noises = bench.sounds("hiss")
    album_order = cycle(np.random.default_rng(0).permutation(len(albums)))
    for i in range(12):
        rng = np.random.default_rng(i)
        kind = ("gaps", "gapless", "spliced")[i % 3]
        snr_db = (20, 28, 36, 28)[i // 3]
        name = f"{kind}-{i}"
        parts = []
        pieces = []
        start = 0
        for j in range(3):
            is_talk = i % 4 == 1 and j == 1
            piece = stereo(talks[i % len(talks)] if is_talk else albums[next(album_order)], 40)
            piece_db = rng.uniform(_MEAN_PIECE_DB - 4, _MEAN_PIECE_DB + 4)
            piece = piece / piece.std() * 10 ** (piece_db / 20)
            clean = piece
            if kind != "gapless":
                piece[-_GAP:] *= np.linspace(1, 0, _GAP)[:, None] ** 2
                clean = np.pad(piece, ((0, _GAP), (0, 0)))

            if kind == "spliced":
                recorded_noise = noises[(i + j) % len(noises)]
                offset_db = rng.uniform(-8, 8)
            else:
                recorded_noise = noises[i // 3 % len(noises)]
                offset_db = 0
            noise_db = offset_db + _MEAN_PIECE_DB - snr_db
            noise = extended_noise(recorded_noise, len(clean), rng) * 10 ** (noise_db / 20)
            if j == 0:
                bench.offer_noise_print(name, noise_print(noise))

            parts.append(clean + noise)
            pieces.append(_Piece(piece, slice(start, start + len(piece))))
            start += len(clean)
        yield _Side(name, np.concatenate(parts), pieces)


def crackle(bench: Bench) -> Figures:
    """The recorded crackle of real discs, above 300 Hz, at 20 dB SNR."""
    discs = disc_crackle(bench)

    def with_crackle(number: int, audio: np.ndarray) -> np.ndarray:
        rng = np.random.default_rng(number)
        noise = extended_noise(discs[number % len(discs)], len(audio), rng)
        return audio + at_snr(noise, audio, 20)

    return _score_restore(bench, with_crackle)


def clipping(bench: Bench) -> Figures:
    """A transfer made too loud: 0.5 % or 3 % of the samples are cut off."""

    def too_loud(number: int, audio: np.ndarray) -> np.ndarray:
        return clipped(audio, 0.97 if number % 2 else 0.995)

    return _score_restore(bench, too_loud)


def lifts(bench: Bench) -> Figures:
    """Dropouts of 10 to 300 ms, in which a cassette's tape lifts off the head."""
    return _score_restore(bench, _with_lifts)


def hissy_lifts(bench: Bench) -> Figures:
    """The dropouts of `lifts`, under recorded hiss at 30 dB SNR."""
    return _score_restore(bench, _with_lifts, hiss_snr_db=30)


def _with_lifts(seed: int, audio: np.ndarray) -> np.ndarray:
    """Lift the tape off the head nine times in 15 s, by 2 to 12 micrometres."""
    rng = np.random.default_rng(seed)
    hz, time_s, cells = short_spectra(audio)
    for centre_s in np.arange(1, 14.5, 1.5) + rng.uniform(-0.4, 0.4, 9):
        duration_s = np.exp(rng.uniform(*np.log([0.01, 0.3])))
        gap_m = rng.uniform(2e-6, 12e-6)
        channels = _LIFTED_CHANNELS[rng.integers(len(_LIFTED_CHANNELS))]
        shape = np.exp(-(np.abs((time_s - centre_s) / (duration_s / 2)) ** 3))
        wavelengths = hz[:, None] * gap_m * shape / CASSETTE_M_S
        cells[channels] *= 10 ** (-SPACING_LOSS_DB * wavelengths / 20)
    return from_short_spectra(cells, len(audio))


def _score_restore(
    bench: Bench,
    damage: Callable[[int, np.ndarray], np.ndarray],
    hiss_snr_db: float | None = None,
) -> Figures:
    """Score `restore` on excerpts of 15 s after `damage(number, audio)`.

    With `hiss_snr_db`, recorded hiss is added after the damage, and is to stay.
    """
    noises = bench.sounds("hiss")
    clean = excerpts(bench, 15)
    damaged = {}
    for number, (name, audio) in enumerate(clean.items()):
        damaged[name] = damage(number, audio)
        if hiss_snr_db is not None:
            rng = np.random.default_rng(number)
            hiss = extended_noise(noises[number % len(noises)], len(audio), rng)
            hiss = at_snr(hiss, audio, hiss_snr_db)
            clean[name] = audio + hiss
            damaged[name] = damaged[name] + hiss
    options = [] if hiss_snr_db is None else ["--set", "reduction_db=0"]
    bench.run("restore", {name: Clip(audio, RATE) for name, audio in damaged.items()}, *options)
    gains_by_name = {
        name: si_sdr_gain(clean[name], damaged[name], bench.audio(name, "restored"))
        for name in clean
    }
    gains = bench.show_each(gains_by_name)
    return {"gain_db": np.mean(gains), "worst_gain_db": min(gains)}


def deck(bench: Bench) -> Figures:
    """A real deck's wow, slowed to a third and deepened to 0.4 % RMS, through `dewow`.

    The figure is the share of the wow that speed.csv misses.
    """
    time_s, speed = read_table(bench.corpus / "decks/akai.csv", 2).T
    albums_and_talks = list(excerpts(bench, 20).items())
    albums = albums_and_talks[: -len(bench.paths("talks"))]
    speed_errors = {}
    warped = {}
    for number, (name, audio) in enumerate(albums):
        curve = np.roll(speed - speed.mean(), 300 * number)  # each album meets another stretch
        drift = np.interp(np.arange(len(audio)) / RATE / 3, time_s, curve)
        speed_errors[name] = 0.004 * drift / drift.std()
        warped[name] = Clip(with_wow(audio, speed_errors[name]), RATE)
    bench.run("dewow", warped)
    shares_by_name = {
        name: wow_left(speed_error, bench.table(name, "speed", 2), RATE)
        for name, speed_error in speed_errors.items()
    }
    shares = bench.show_each(shares_by_name)
    return {"wow_left": np.mean(shares), "worst_wow_left": max(shares)}
