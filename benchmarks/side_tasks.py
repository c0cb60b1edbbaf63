"""Restoration of whole programmes: many kinds of music, a minute or more at a time, all through `restore`."""

from collections.abc import Callable
from itertools import cycle

import numpy as np
from harness import Bench, Clip, Figures, read_audio, read_table
from metrics import jolts, opinion, si_sdr, snr
from scipy import signal
from scipy.interpolate import CubicSpline
from tape_tasks import scaled

RATE = 44100


def stereo(audio: np.ndarray, seconds: float) -> np.ndarray:
    return np.tile(audio[: int(seconds * RATE)], (1, 2))[:, :2]


def endless(noise: np.ndarray, length: int, rng: np.random.Generator) -> np.ndarray:
    """Two independent channels of any length, cross-faded from random cuts of a noise that may be short."""
    hop = min(RATE, len(noise) // 4)
    window = np.sin(np.pi * np.arange(2 * hop) / (2 * hop))
    out = np.zeros((length + 3 * hop, 2))
    for start in range(0, length + hop, hop):
        for channel in (0, 1):
            cut = noise[rng.integers(len(noise) - 2 * hop) :, 0][: 2 * hop]
            out[start : start + 2 * hop, channel] += (
                window * cut[:: rng.choice([-1, 1])] * rng.choice([-1, 1])
            )
    return out[hop:][:length] / noise.std()


def untouched(bench: Bench) -> Figures:
    """What `restore` does to recordings that need nothing. A jolt is a brief change, such as a false click repair."""
    clips = bench.clips("albums")
    bench.run("restore", clips)
    pairs = {name: (audio, bench.audio(name, "restored")) for name, (audio, _) in clips.items()}
    kept = bench.note({name: snr(*pair) for name, pair in pairs.items()})
    return {
        "median_snr_db": np.median(kept),
        "tenth_snr_db": np.quantile(kept, 0.1),
        "worst_snr_db": min(kept),
        "share_with_jolts": np.mean([jolts(*pair, RATE) > 0 for pair in pairs.values()]),
    }


def sides(bench: Bench) -> Figures:
    """Twelve tape sides of three pieces, under recorded noise at 20, 28 or 36 dB SNR, scored piece by piece.

    A side has gaps between its pieces, or none, or is spliced from tapes with different noise.
    """
    albums, talks, noises = (
        [audio for audio, _ in bench.clips(name).values()] for name in ("albums", "talks", "hiss")
    )
    order = cycle(np.random.default_rng(0).permutation(len(albums)))
    inputs = {}
    pieces = []
    for i in range(12):
        rng = np.random.default_rng(i)
        kind = ("gaps", "gapless", "spliced")[i % 3]
        snr_db = (20, 28, 36, 28)[i // 3]
        name = f"{kind}-{i}"
        parts = []
        start = 0
        for j in range(3):
            piece = stereo(
                talks[i % len(talks)] if (i % 4, j) == (1, 1) else albums[next(order)], 40
            )
            piece = piece / piece.std() * 10 ** (rng.uniform(-30, -22) / 20)
            if kind != "gapless":
                piece[-2 * RATE :] *= np.linspace(1, 0, 2 * RATE)[:, None] ** 2
            clean = np.pad(piece, ((0, 0 if kind == "gapless" else 2 * RATE), (0, 0)))
            source, level_db = (i + j, rng.uniform(-8, 8)) if kind == "spliced" else (i // 3, 0)
            noise = endless(noises[source % len(noises)], len(clean), rng) * 10 ** (
                (level_db - 26 - snr_db) / 20
            )
            if bench.give_noise_prints and j == 0:
                bench.write(f"prints/{name}.wav", (noise[: -5 * RATE : -1], RATE))
            parts.append(clean + noise)
            pieces.append((name, j, slice(start, start + len(piece)), piece))
            start += len(clean)
        inputs[name] = (np.concatenate(parts), RATE)
    bench.run("restore", inputs)

    gains = {}
    before_after = []
    for name, j, span, piece in pieces:
        versions = inputs[name][0][span], bench.audio(name, "restored")[span]
        gains[f"{name}.{j}"] = si_sdr(piece, versions[1]) - si_sdr(piece, versions[0])
        before_after.append(
            [opinion(piece[5 * RATE : 15 * RATE], v[5 * RATE : 15 * RATE], RATE) for v in versions]
        )
    gained = bench.note(gains)
    (before, after) = np.transpose(before_after)
    return {
        "gain_db": np.mean(gained),
        "worst_gain_db": min(gained),
        "share_made_worse": np.mean(np.array(gained) < -0.5),
        "opinion_before": np.mean(before),
        "opinion": np.mean(after),
    }


def excerpts(bench: Bench, seconds: float) -> dict[str, Clip]:
    """Every third album, and the talks, at one level."""
    clips = dict(list(bench.clips("albums").items())[::3]) | bench.clips("talks")
    cuts = {name: stereo(audio, seconds) for name, (audio, _) in clips.items()}
    return {name: (cut * 0.05 / cut.std(), RATE) for name, cut in cuts.items()}


def mend(
    bench: Bench, damage: Callable[[int, np.ndarray], np.ndarray], hiss_db: float | None = None
) -> Figures:
    """With `hiss_db`, recorded hiss that far down is added after the damage, and is to stay."""
    clips = excerpts(bench, 15)
    damaged = {name: (damage(i, audio), RATE) for i, (name, (audio, _)) in enumerate(clips.items())}
    noises = [noise for noise, _ in bench.clips("hiss").values()]
    for i, (name, (audio, _)) in enumerate(clips.items()) if hiss_db else ():
        hiss = scaled(
            endless(noises[i % len(noises)], len(audio), np.random.default_rng(i)), audio, hiss_db
        )
        clips[name] = (audio + hiss, RATE)
        damaged[name] = (damaged[name][0] + hiss, RATE)
    bench.run("restore", damaged, *(["--set", "reduction_db=0"] if hiss_db else []))
    gains = {
        n: si_sdr(x, bench.audio(n, "restored")) - si_sdr(x, damaged[n][0])
        for n, (x, _) in clips.items()
    }
    return {"gain_db": np.mean(bench.note(gains)), "worst_gain_db": min(gains.values())}


def crackle(bench: Bench) -> Figures:
    """The recorded crackle of real discs, above 300 Hz, at 20 dB SNR."""
    treble = signal.butter(4, 300, "high", fs=RATE, output="sos")
    discs = [signal.sosfilt(treble, audio, axis=0) for audio, _ in bench.clips("crackle").values()]
    return mend(
        bench,
        lambda i, x: (
            x + scaled(endless(discs[i % len(discs)], len(x), np.random.default_rng(i)), x, 20)
        ),
    )


def clipping(bench: Bench) -> Figures:
    """A transfer made too loud: 0.5 % or 3 % of the samples are cut off."""

    def damage(i: int, audio: np.ndarray) -> np.ndarray:
        ceiling = np.quantile(np.abs(audio), (0.995, 0.97)[i % 2])
        return audio.clip(-ceiling, ceiling)

    return mend(bench, damage)


def lifts(bench: Bench, hiss_db: float | None = None) -> Figures:
    """Dropouts of 10 to 300 ms in which the tape lifts off the head: 54.6 dB are lost for each wavelength of gap."""

    def damage(i: int, audio: np.ndarray) -> np.ndarray:
        rng = np.random.default_rng(i)
        hz, time_s, cells = signal.stft(audio.T, RATE, nperseg=256, noverlap=192)
        for centre in np.arange(1, 14.5, 1.5) + rng.uniform(-0.4, 0.4, 9):
            shape = np.exp(
                -(np.abs((time_s - centre) / (np.exp(rng.uniform(*np.log([0.01, 0.3]))) / 2)) ** 3)
            )
            # At a cassette's speed.
            wavelengths = hz[:, None] * rng.uniform(2e-6, 12e-6) * shape / 0.0476
            cells[[[0, 1], [0, 1], [0], [1]][rng.integers(4)]] *= 10 ** (-54.6 * wavelengths / 20)
        return signal.istft(cells, RATE, nperseg=256, noverlap=192)[1].T[: len(audio)]

    return mend(bench, damage, hiss_db)


def hissy_lifts(bench: Bench) -> Figures:
    """`lifts` under recorded hiss at 30 dB SNR."""
    return lifts(bench, 30)


def deck(bench: Bench) -> Figures:
    """A real deck's speed, slowed to a third and deepened to 0.4 % RMS: the share of it that speed.csv misses."""
    time_s, speed = read_table(bench.corpus / "decks/akai.csv", 2).T
    clips = excerpts(bench, 20)
    truth = {}
    warped = {}
    for i, (name, (audio, _)) in enumerate(list(clips.items())[: -len(bench.folders("talks"))]):
        drift = np.interp(
            np.arange(len(audio)) / RATE / 3, time_s, np.roll(speed - speed.mean(), 300 * i)
        )
        truth[name] = 0.004 * drift / drift.std()
        fine = signal.resample_poly(audio, 4, 1)
        position = np.clip(4 * (np.cumsum(1 + truth[name]) - 1), 0, len(fine) - 1)
        warped[name] = (CubicSpline(np.arange(len(fine)), fine)(position), RATE)
    bench.run("dewow", warped)
    found = {
        n: np.interp(np.arange(len(t)) / RATE, *bench.table(n, "speed", 2).T)
        for n, t in truth.items()
    }
    left = bench.note(
        {name: np.std(found[name] - true) / np.std(true) for name, true in truth.items()}
    )
    return {"wow_left": np.mean(left), "worst_wow_left": max(left)}


def instrumental(bench: Bench) -> Figures:
    """How much of a song's accompaniment, played alone, is taken for a voice."""
    folders = bench.folders("studio") + bench.folders("karaoke")[::3]
    clips = {folder.name: read_audio(folder / "accompaniment.flac") for folder in folders}
    bench.run("vocal-split", clips)
    taken = bench.note(
        {n: np.sum(bench.audio(n, "vocals") ** 2) / np.sum(x**2) for n, (x, _) in clips.items()}
    )
    return {"power_taken": np.mean(taken)}
