"""Single repairs: damage short clean recordings in a known way, and measure what comes back.

A clip's number in its collection seeds its damage.
"""

from collections.abc import Callable

import numpy as np
from damage import at_snr, with_wow
from harness import RATE, Bench, Clip, Figures, mixed
from metrics import band_error, drop_db, musical_noise, si_sdr_gain, snr, wow_left
from scipy import signal

_LEAD_IN_S = 1.5
_LONGEST_WITH_LEAD_IN = int(9.5 * RATE)  # samples; the recorded noise must cover them
_CHANNEL_LAG = RATE // 5  # samples between the channels' cuts of a noise, to make them independent


def hiss(bench: Bench) -> Figures:
    """Recorded tape noise at 10, 20 and 30 dB SNR, and at 20 dB after a pause to learn from."""
    clean, noisy = _hissy_clips(bench)
    bench.run("denoise", noisy)

    gains = {}
    band_errors = []
    gains_after_pause = []
    pause_drops = []
    musical_noises = []
    for name, (reference, rate) in clean.items():
        before = noisy[name].audio
        after = bench.audio(name, "restored")
        if name.endswith("-pause"):
            pause = slice(int(0.3 * rate), int(1.2 * rate))  # the middle of the lead-in
            music = slice(int(_LEAD_IN_S * rate), None)
            pause_drops.append(drop_db(before[pause], after[pause]))
            musical_noises.append(musical_noise(before[pause], after[pause], rate))
            gains_after_pause.append(si_sdr_gain(reference[music], before[music], after[music]))
        else:
            gains[name] = si_sdr_gain(reference, before, after)
            band_errors.append(band_error(reference, after, rate))

    figures = {"gain_db": np.mean(list(gains.values()))}
    for snr_db in ("10", "20", "30"):
        gains_at_snr = [gain for name, gain in gains.items() if name.endswith(snr_db)]
        figures[f"gain_at_{snr_db}_db"] = np.mean(gains_at_snr)
    return figures | {
        "worst_gain_db": min(gains.values()),
        "band_error_db": np.mean(band_errors),
        "gain_after_pause_db": np.mean(gains_after_pause),
        "pause_drop_db": np.mean(pause_drops),
        "musical_noise": np.mean(musical_noises),
    }


def _hissy_clips(bench: Bench) -> tuple[dict[str, Clip], dict[str, Clip]]:
    """Make the clean and the noisy clips of `hiss`. Their names end in the SNR, or in `pause`."""
    noises = bench.sounds("hiss")
    clean = {}
    noisy = {}
    for i, (clip_name, (audio, rate)) in enumerate(bench.clips("clean").items()):
        with_lead_in = np.pad(audio, ((int(_LEAD_IN_S * rate), 0), (0, 0)))[:_LONGEST_WITH_LEAD_IN]
        variants = [
            ("10", audio, 10),
            ("20", audio, 20),
            ("30", audio, 30),
            ("pause", with_lead_in, 20),
        ]
        for j, (variant, reference, snr_db) in enumerate(variants):
            name = f"{clip_name}-{variant}"
            noise = _cut_noise(noises[(i + j) % len(noises)], *reference.shape)
            noise = at_snr(noise, audio, snr_db)
            clean[name] = Clip(reference, rate)
            noisy[name] = Clip(reference + noise, rate)
            bench.offer_noise_print(name, Clip(noise[::-1], rate))
    return clean, noisy


def _cut_noise(noise: np.ndarray, length: int, channels: int) -> np.ndarray:
    """Cut a stretch of a noise's first channel for each of several channels."""
    starts = _CHANNEL_LAG * np.arange(channels)
    return np.stack([noise[start : start + length, 0] for start in starts], axis=1)


def harm(bench: Bench) -> Figures:
    """How little `denoise` changes an undamaged recording."""
    clips = bench.clips("clean")
    bench.run("denoise", clips)
    ratios = [snr(clip.audio, bench.audio(name, "restored")) for name, clip in clips.items()]
    return {"median_snr_db": np.median(ratios), "worst_snr_db": min(ratios)}


def hum(bench: Bench) -> Figures:
    """Recorded hum, or drifting 50 Hz or 60 Hz buzz, at 15 dB SNR."""
    recorded = bench.clips("hum")["recorded"].audio

    def with_hum(number: int, audio: np.ndarray, rate: int) -> np.ndarray:
        mains_hz = (None, 50, 60)[number % 3]
        if mains_hz is None:
            tone = signal.resample_poly(recorded[:, 0], rate, RATE)[: len(audio)]
        else:
            tone = _buzz(mains_hz, len(audio), rate, np.random.default_rng(number))
        return audio + at_snr(tone[:, None], audio, 15)

    return _score_repair(bench, "dehum", with_hum)


def _buzz(mains_hz: int, length: int, rate: int, rng: np.random.Generator) -> np.ndarray:
    """Make 15 harmonics of a frequency that is up to 1 % off, and drifts slowly by 0.1 %."""
    time_s = np.arange(length) / rate
    hz = mains_hz * rng.uniform(0.99, 1.01) * (1 + 0.001 * np.sin(0.6 * time_s))
    phase = 2 * np.pi * np.cumsum(hz) / rate
    tone = np.zeros(length)
    for harmonic in range(1, 16):
        amplitude = rng.uniform(0.3, 1) / harmonic
        tone += amplitude * np.cos(harmonic * phase + rng.uniform(0, 7))
    return tone


def clicks(bench: Bench) -> Figures:
    """Five synthetic clicks a second, 0.1 to 1 ms long, at 15 dB SNR."""
    return _score_repair(bench, "declick", _with_clicks)


def _with_clicks(seed: int, audio: np.ndarray, rate: int) -> np.ndarray:
    """Add bursts of decaying noise, which are the same in all channels."""
    rng = np.random.default_rng(seed)
    bursts = np.zeros_like(audio)
    last_start = len(audio) - 64  # leaves room for the longest
    for start in rng.integers(0, last_start, 5 * len(audio) // rate):
        length = rng.integers(4, 44)
        decay = np.exp(-3 * np.arange(length) / length)
        burst = rng.lognormal(0, 0.7) * rng.normal(size=length) * decay
        bursts[start : start + length] += burst[:, None]
    return audio + at_snr(bursts, audio, 15)


def _score_repair(
    bench: Bench, recipe: str, damage: Callable[[int, np.ndarray, int], np.ndarray]
) -> Figures:
    """Score a recipe on the clean clips after `damage(number, audio, rate)`."""
    clips = bench.clips("clean")
    damaged = {}
    for number, (name, (audio, rate)) in enumerate(clips.items()):
        damaged[name] = Clip(damage(number, audio, rate), rate)
    bench.run(recipe, damaged)
    gains = [
        si_sdr_gain(clip.audio, damaged[name].audio, bench.audio(name, "restored"))
        for name, clip in clips.items()
    ]
    return {"gain_db": np.mean(gains), "worst_gain_db": min(gains)}


def wow(bench: Bench) -> Figures:
    """Synthetic wow of 0.5 % RMS on the quartets and pianos: the share that speed.csv misses."""
    folders = bench.paths("quartets") + bench.paths("piano")
    speed_errors = {}
    warped = {}
    for number, folder in enumerate(folders):
        audio, rate = mixed(folder)
        rng = np.random.default_rng(number)
        time_s = np.arange(len(audio)) / rate
        drift = np.zeros(len(audio))
        for low_hz, high_hz in ((0.5, 1.2), (1.5, 4)):
            hz = rng.uniform(low_hz, high_hz)
            drift += np.sin(2 * np.pi * hz * time_s + rng.uniform(0, 7))
        speed_error = 0.005 * drift / drift.std()
        speed_errors[folder.name] = speed_error
        warped[folder.name] = Clip(with_wow(audio, speed_error), rate)
    bench.run("dewow", warped)
    shares = [
        wow_left(speed_errors[name], bench.table(name, "speed", 2), clip.rate)
        for name, clip in warped.items()
    ]
    return {"wow_left": np.mean(shares), "worst_wow_left": max(shares)}


def dropouts(bench: Bench) -> Figures:
    """Losses of 10 to 60 ms, about two a second: the dB by which the error within them falls."""
    clips = bench.clips("clean")
    figures = {}
    for kind in ("level", "total", "treble"):
        damaged = {}
        for number, (name, (audio, rate)) in enumerate(clips.items()):
            damaged[f"{name}-{kind}"] = Clip(_with_dropouts(number, audio, rate, kind), rate)
        bench.run("dropouts", damaged)
        gains = []
        for name, clip in clips.items():
            error_before = damaged[f"{name}-{kind}"].audio - clip.audio
            error_after = bench.audio(f"{name}-{kind}", "restored") - clip.audio
            is_damaged = error_before.any(axis=1)
            gains.append(drop_db(error_before[is_damaged], error_after[is_damaged]))
        figures[f"{kind}_db"] = np.mean(gains)
        figures[f"worst_{kind}_db"] = min(gains)
    return figures


def _with_dropouts(seed: int, audio: np.ndarray, rate: int, kind: str) -> np.ndarray:
    """Make dropouts: `level` loses 10 to 25 dB, `total` all, and `treble` all above 1.5 kHz."""
    rng = np.random.default_rng(seed)
    affected = audio
    if kind == "treble":
        low_pass = signal.butter(2, 1500, fs=rate, output="sos")
        affected = audio - signal.sosfiltfilt(low_pass, audio, axis=0)
    damaged = audio.copy()
    for time_s in np.arange(0.4, len(audio) / rate - 0.4, 0.55):
        length = int(rng.uniform(0.01, 0.06) * rate)
        start = int((time_s + rng.uniform(0, 0.1)) * rate)
        depth = signal.windows.tukey(length, rng.uniform(0.2, 0.8))[:, None]
        if kind == "level":
            depth = 1 - 10 ** (-rng.uniform(10, 25) * depth / 20)
        span = slice(start, start + length)
        damaged[span] -= depth * affected[span]
    return damaged


def azimuth(bench: Bench) -> Figures:
    """One channel twice, up to 4 samples apart, with hiss 30 dB down: the delay left in samples."""
    clips = bench.clips("clean")
    misaligned = {}
    for number, (name, (audio, rate)) in enumerate(clips.items()):
        rng = np.random.default_rng(number)
        left = audio[:, 0]
        right = _delayed(left, rng.uniform(-4, 4))
        noise = at_snr(rng.normal(size=(len(audio), 2)), audio, 30)
        misaligned[name] = Clip(np.c_[left, right] + noise, rate)
    bench.run("azimuth", misaligned)
    delays = [
        _small_delay(clip.audio[:, 0], bench.audio(name, "restored")[:, 1])
        for name, clip in clips.items()
    ]
    return {"delay_left": np.mean(delays), "worst_delay_left": max(delays)}


def _delayed(channel: np.ndarray, samples: float) -> np.ndarray:
    """Delay one channel, circularly, by a number of samples that need not be whole."""
    radians = 2 * np.pi * np.fft.rfftfreq(len(channel))
    return np.fft.irfft(np.fft.rfft(channel) * np.exp(-1j * radians * samples), len(channel))


def _small_delay(reference: np.ndarray, delayed: np.ndarray) -> float:
    """Measure the size of a small delay between two channels, in samples.

    To first order, a delay adds a multiple of the reference's derivative, which is fitted.
    """
    slope = 2 * np.pi * np.fft.rfftfreq(len(reference)) * np.fft.rfft(reference)
    return abs(np.vdot(slope, np.fft.rfft(delayed)).imag / np.vdot(slope, slope).real)
