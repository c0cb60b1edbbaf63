"""Restoration tasks: damage clean recordings in a known way and measure what comes back."""

from collections.abc import Callable

import numpy as np
from harness import Bench, Clip, Figures, mixed
from metrics import band_error, decibels, musical_noise, si_sdr, snr
from scipy import signal
from scipy.interpolate import CubicSpline


def scaled(noise: np.ndarray, clean: np.ndarray, snr_db: float) -> np.ndarray:
    return noise * np.sqrt(np.mean(clean**2) / np.mean(noise**2)) * 10 ** (-snr_db / 20)


def excerpt(noise: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A stretch of mono noise for each channel, 0.2 s apart so that they are independent."""
    return np.stack([noise[8820 * c :][: shape[0], 0] for c in range(shape[1])], axis=1)


def hiss(bench: Bench) -> Figures:
    """Recorded tape noise at 10, 20 and 30 dB SNR with no pause to learn from, and at 20 dB with one."""
    noises = [noise for noise, _ in bench.clips("hiss").values()]
    clean: dict[str, Clip] = {}
    noisy: dict[str, Clip] = {}
    for i, (clip, (audio, rate)) in enumerate(bench.clips("clean").items()):
        led = np.pad(audio, ((int(1.5 * rate), 0), (0, 0)))[: int(9.5 * 44100)]
        cases = [("10", audio, 10), ("20", audio, 20), ("30", audio, 30), ("pause", led, 20)]
        for j, (case, reference, snr_db) in enumerate(cases):
            name = f"{clip}-{case}"
            noise = scaled(excerpt(noises[(i + j) % len(noises)], reference.shape), audio, snr_db)
            clean[name] = (reference, rate)
            noisy[name] = (reference + noise, rate)
            if bench.give_noise_prints:
                bench.write(f"prints/{name}.wav", (noise[::-1], rate))
    bench.run("denoise", noisy)

    gains = {}
    errors = []
    drops = []
    chirps = []
    taught = []
    for name, (reference, rate) in clean.items():
        before = noisy[name][0]
        after = bench.audio(name, "restored")
        if name.endswith("-pause"):
            pause = slice(int(0.3 * rate), int(1.2 * rate))
            drops.append(decibels(np.sum(before[pause] ** 2), np.sum(after[pause] ** 2)))
            chirps.append(musical_noise(before[pause], after[pause], rate))
            music = slice(int(1.5 * rate), None)
            taught.append(
                si_sdr(reference[music], after[music]) - si_sdr(reference[music], before[music])
            )
        else:
            gains[name] = si_sdr(reference, after) - si_sdr(reference, before)
            errors.append(band_error(reference, after, rate))
    return {
        "gain_db": np.mean(list(gains.values())),
        **{
            f"gain_at_{s}_db": np.mean([g for n, g in gains.items() if n.endswith(s)])
            for s in ("10", "20", "30")
        },
        "worst_gain_db": min(gains.values()),
        "band_error_db": np.mean(errors),
        "gain_after_pause_db": np.mean(taught),
        "pause_drop_db": np.mean(drops),
        "musical_noise": np.mean(chirps),
    }


def harm(bench: Bench) -> Figures:
    """How little an undamaged recording is changed."""
    clips = bench.clips("clean")
    bench.run("denoise", clips)
    kept = [snr(audio, bench.audio(name, "restored")) for name, (audio, _) in clips.items()]
    return {"median_snr_db": np.median(kept), "worst_snr_db": min(kept)}


def repair(
    bench: Bench, recipe: str, damage: Callable[[int, np.ndarray, int], np.ndarray]
) -> Figures:
    clips = bench.clips("clean")
    damaged = {name: (damage(i, *clip), clip[1]) for i, (name, clip) in enumerate(clips.items())}
    bench.run(recipe, damaged)
    gains = [
        si_sdr(x, bench.audio(n, "restored")) - si_sdr(x, damaged[n][0])
        for n, (x, _) in clips.items()
    ]
    return {"gain_db": np.mean(gains), "worst_gain_db": min(gains)}


def hum(bench: Bench) -> Figures:
    """Recorded hum, or drifting 50 Hz or 60 Hz buzz, at 15 dB SNR."""
    recorded = bench.clips("hum")["recorded"][0]

    def damage(i: int, audio: np.ndarray, rate: int) -> np.ndarray:
        if i % 3 == 0:
            tone = signal.resample_poly(recorded[:, 0], rate, 44100)[: len(audio)]
        else:
            rng = np.random.default_rng(i)
            t = np.arange(len(audio)) / rate
            hz = (50, 60)[i % 3 - 1] * rng.uniform(0.99, 1.01) * (1 + 0.001 * np.sin(0.6 * t))
            phase = 2 * np.pi * np.cumsum(hz) / rate
            tone = sum(
                rng.uniform(0.3, 1) / k * np.cos(k * phase + rng.uniform(0, 7))
                for k in range(1, 16)
            )
        return audio + scaled(tone[:, None], audio, 15)

    return repair(bench, "dehum", damage)


def clicks(bench: Bench) -> Figures:
    """Five synthetic clicks a second, 0.1 to 1 ms long, at 15 dB SNR."""

    def damage(i: int, audio: np.ndarray, rate: int) -> np.ndarray:
        rng = np.random.default_rng(i)
        bursts = np.zeros_like(audio)
        for start in rng.integers(0, len(audio) - 64, 5 * len(audio) // rate):
            n = rng.integers(4, 44)
            bursts[start : start + n] += (
                rng.lognormal(0, 0.7) * rng.normal(size=n) * np.exp(-3 * np.arange(n) / n)
            )[:, None]
        return audio + scaled(bursts, audio, 15)

    return repair(bench, "declick", damage)


def wow(bench: Bench) -> Figures:
    """Synthetic wow of 0.5 % RMS on the quartets and pianos: the share of it that speed.csv misses."""
    pieces = {f.name: mixed(f) for f in bench.folders("quartets") + bench.folders("piano")}
    truth = {}
    warped = {}
    for i, (name, (audio, rate)) in enumerate(pieces.items()):
        rng = np.random.default_rng(i)
        t = np.arange(len(audio)) / rate
        drift = sum(
            np.sin(2 * np.pi * rng.uniform(*hz) * t + rng.uniform(0, 7))
            for hz in ((0.5, 1.2), (1.5, 4))
        )
        truth[name] = 0.005 * drift / drift.std()
        fine = signal.resample_poly(audio, 4, 1)
        position = np.clip(4 * (np.cumsum(1 + truth[name]) - 1), 0, len(fine) - 1)
        warped[name] = (CubicSpline(np.arange(len(fine)), fine)(position), rate)
    bench.run("dewow", warped)
    left = []
    for name, (audio, rate) in warped.items():
        found = np.interp(np.arange(len(audio)) / rate, *bench.table(name, "speed", 2).T)
        left.append(np.std(found - truth[name]) / np.std(truth[name]))
    return {"wow_left": np.mean(left), "worst_wow_left": max(left)}


def dropouts(bench: Bench) -> Figures:
    """Losses of 10 to 60 ms, about two a second: the dB by which the error within them falls, for each kind."""
    clips = bench.clips("clean")
    figures = {}
    for kind in ("level", "total", "treble"):
        damaged = {
            name: (_dropped(i, audio, rate, kind), rate)
            for i, (name, (audio, rate)) in enumerate(clips.items())
        }
        bench.run("dropouts", {f"{name}-{kind}": clip for name, clip in damaged.items()})
        gains = []
        for name, (audio, _) in clips.items():
            before = damaged[name][0] - audio
            after = bench.audio(f"{name}-{kind}", "restored") - audio
            hit = before.any(axis=1)
            gains.append(decibels(np.sum(before[hit] ** 2), np.sum(after[hit] ** 2)))
        figures |= {f"{kind}_db": np.mean(gains), f"worst_{kind}_db": min(gains)}
    return figures


def _dropped(seed: int, audio: np.ndarray, rate: int, kind: str) -> np.ndarray:
    """`level` loses 10 to 25 dB, `total` everything, and `treble` what lies above 1.5 kHz."""
    rng = np.random.default_rng(seed)
    damaged = audio.copy()
    treble = audio - signal.sosfiltfilt(
        signal.butter(2, 1500, fs=rate, output="sos"), audio, axis=0
    )
    for time_s in np.arange(0.4, len(audio) / rate - 0.4, 0.55):
        length = int(rng.uniform(0.01, 0.06) * rate)
        start = int((time_s + rng.uniform(0, 0.1)) * rate)
        depth = signal.windows.tukey(length, rng.uniform(0.2, 0.8))[:, None]
        span = slice(start, start + length)
        if kind == "level":
            depth = 1 - 10 ** (-rng.uniform(10, 25) * depth / 20)
        damaged[span] -= depth * (treble if kind == "treble" else audio)[span]
    return damaged


def azimuth(bench: Bench) -> Figures:
    """One channel of each clip twice, up to 4 samples apart, with hiss 30 dB down: the delay left, in samples."""
    clips = bench.clips("clean")
    tilted = {}
    for i, (name, (audio, rate)) in enumerate(clips.items()):
        rng = np.random.default_rng(i)
        radians = 2 * np.pi * np.fft.rfftfreq(len(audio))
        late = np.fft.irfft(
            np.fft.rfft(audio[:, 0]) * np.exp(-1j * radians * rng.uniform(-4, 4)), len(audio)
        )
        tilted[name] = (
            np.c_[audio[:, 0], late] + scaled(rng.normal(size=(len(audio), 2)), audio, 30),
            rate,
        )
    bench.run("azimuth", tilted)
    left = []
    for name, (audio, _) in clips.items():
        clean = np.fft.rfft(audio[:, 0])
        got = np.fft.rfft(bench.audio(name, "restored")[:, 1])
        slope = 2 * np.pi * np.fft.rfftfreq(len(audio)) * clean
        left.append(abs(np.vdot(slope, got).imag / np.vdot(slope, slope).real))
    return {"delay_left": np.mean(left), "worst_delay_left": max(left)}
