"""From a side to a copy for listening: loudness, far and muffled speech, and Dolby B."""

import json
import re
import subprocess
from pathlib import Path

import numpy as np
from damage import at_level, extended_noise
from harness import RATE, Bench, Clip, Figures, read_audio
from metrics import level_db
from scipy import signal

_SPEECH_RMS = 0.05
_SPEECH_HZ = (100, 4000)
_TREBLE_HZ = (2000, 5600)
_DOLBY_OCTAVES_HZ = (1000, 2000, 4000, 7000)  # the lower edges


def loudness(bench: Bench) -> Figures:
    """Speech and acoustic music after `finish`, as FFmpeg's ebur128 measures them.

    `error` is how far sinemod's figure lies from FFmpeg's.
    """
    clips = bench.clips("speech") | bench.clips("talks") | bench.clips("acoustic")
    bench.run("finish", clips)
    lufs_by_name = {}
    errors_db = []
    peaks_db = []
    for name in clips:
        lufs, peak_db = _ebur128(bench.output_path(name, "finished.wav"))
        lufs_by_name[name] = lufs
        errors_db.append(abs(_reported_lufs(bench.output_path(name, "wav.finish.json")) - lufs))
        peaks_db.append(peak_db)
    measured_lufs = bench.show_each(lufs_by_name)
    return {
        "median_lufs": np.median(measured_lufs),
        "lowest_lufs": min(measured_lufs),
        "worst_error_db": max(errors_db),
        "highest_peak_db": max(peaks_db),
    }


def _ebur128(path: Path) -> tuple[float, float]:
    """Have FFmpeg measure a file's integrated loudness in LUFS, and its true peak in dB."""
    command = ["ffmpeg", "-nostdin", "-i", path, "-af", "ebur128=peak=true", "-f", "null", "-"]
    log = subprocess.run(command, capture_output=True, text=True).stderr
    summary = log.split("Summary")[1]

    def value(label: str) -> float:
        return float(re.search(rf"{label}:\s+(\S+)", summary)[1])

    return value("I"), value("Peak")


def _reported_lufs(record: Path) -> float:
    """Read the loudness from the findings in a run's record."""
    findings = json.loads(record.read_text())["findings"]
    return next(finding["loudness_lufs"] for finding in findings if finding["kind"] == "loudness")


def uneven(bench: Bench) -> Figures:
    """Speech under hiss, with a third of it from across a room, or through a dirty head.

    `before` and `left` are the difference between that third and an undamaged one. `changed` is by
    how much the treble of wholly undamaged speech is changed in its worst second.
    """
    talks = bench.clips("speech") | bench.clips("talks")
    noise = bench.clips("hiss")["cassette"].audio
    inputs = {}
    for number, (name, clip) in enumerate(talks.items()):
        for kind, version in _uneven_versions(number, clip.audio, noise).items():
            inputs[f"{kind}-{name}"] = Clip(version, RATE)
    bench.run("finish", inputs, "--set", "loudness_lufs=off", "--set", "reduction_db=0")

    figures = {}
    for kind, band_hz in (("far", _SPEECH_HZ), ("dull", _TREBLE_HZ)):
        names = [f"{kind}-{name}" for name in talks]
        before = {name: _step_db(inputs[name].audio, band_hz) for name in names}
        after = {name: _step_db(bench.audio(name, "finished"), band_hz) for name in names}
        figures[f"{kind}_before_db"] = np.mean(bench.show_each(before))
        figures[f"{kind}_left_db"] = np.mean(bench.show_each(after))
        figures[f"worst_{kind}_left_db"] = max(after.values())

    changes = {}
    for name in talks:
        undamaged = inputs[f"same-{name}"].audio
        finished = bench.audio(f"same-{name}", "finished")
        changes[name] = max(_level_errors_db(undamaged, finished, _TREBLE_HZ, per_second=1))
    figures["worst_changed_db"] = max(bench.show_each(changes))
    return figures


def _uneven_versions(number: int, speech: np.ndarray, noise: np.ndarray) -> dict[str, np.ndarray]:
    """Play a talk three times under hiss, in mono. The middle time is `far`, `dull` or the `same`.

    The talk's number seeds the room and the hiss, and odd numbers are further but less dull.
    """
    rng = np.random.default_rng(number)
    clean = np.tile(speech[:, 0] * _SPEECH_RMS / speech.std(), 3)

    time_s = np.arange(1, RATE) / RATE
    reverberation = rng.normal(size=len(time_s)) * np.exp(-time_s / 0.07) * 0.025
    in_room = signal.fftconvolve(clean, np.r_[1, reverberation])[: len(clean)]
    far_db = -18 if number % 2 else -12
    far = at_level(in_room, _SPEECH_RMS) * 10 ** (far_db / 20)

    corner_hz = 1500 if number % 2 else 1000
    dull = signal.sosfiltfilt(signal.butter(1, corner_hz, fs=RATE, output="sos"), clean)

    in_middle = np.pad(signal.windows.tukey(len(speech), 0.01), len(speech))
    hiss = extended_noise(noise, len(clean), rng)[:, 0] * 10 ** (-66 / 20)
    middles = {"far": far, "dull": dull, "same": clean}
    return {kind: clean + in_middle * (middle - clean) + hiss for kind, middle in middles.items()}


def decoding(bench: Bench) -> Figures:
    """Music from an independent Dolby B encoder.

    `error` is the mean error of the level in four bands of treble, taken every 0.2 s.
    """
    folders = bench.paths("dolby")
    encoded = {folder.name: read_audio(folder / "encoded.flac") for folder in folders}
    bench.run("restore", encoded, "--set", "decode=dolby-b", "--set", "reduction_db=0")
    errors_before = []
    errors_by_name = {}
    for folder in folders:
        name = folder.name
        original = read_audio(folder / "original.flac").audio
        errors_before.append(_treble_error_db(original, encoded[name].audio))
        errors_by_name[name] = _treble_error_db(original, bench.audio(name, "restored"))
    errors = bench.show_each(errors_by_name)
    return {
        "error_before_db": np.mean(errors_before),
        "error_db": np.mean(errors),
        "worst_error_db": max(errors),
    }


def _treble_error_db(reference: np.ndarray, estimate: np.ndarray) -> float:
    """Average the errors of the level in the octaves that Dolby B changes."""
    errors = []
    for low_hz in _DOLBY_OCTAVES_HZ:
        errors += _level_errors_db(reference, estimate, (low_hz, 2 * low_hz), per_second=5)
    return np.mean(errors)


def _level_errors_db(
    reference: np.ndarray, estimate: np.ndarray, band_hz: tuple[float, float], per_second: int
) -> list[float]:
    """List how far the levels of two sounds differ in a band, block by block."""
    count = per_second * len(reference) // RATE
    reference_blocks = np.array_split(_band(reference, band_hz), count)
    estimate_blocks = np.array_split(_band(estimate, band_hz), count)
    return [
        abs(level_db(reference_block) - level_db(estimate_block))
        for reference_block, estimate_block in zip(reference_blocks, estimate_blocks, strict=True)
    ]


def _step_db(audio: np.ndarray, band_hz: tuple[float, float]) -> float:
    """Measure how far the levels of a sound's first and second thirds differ in a band."""
    first, second, _ = np.split(_band(audio, band_hz), 3)
    return abs(level_db(first) - level_db(second))


def _band(audio: np.ndarray, band_hz: tuple[float, float]) -> np.ndarray:
    """Filter a sound to a band, without delay."""
    band_pass = signal.butter(4, band_hz, "band", fs=RATE, output="sos")
    return signal.sosfiltfilt(band_pass, audio, axis=0)
