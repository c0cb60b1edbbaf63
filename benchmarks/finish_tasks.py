"""From a side to a copy for listening: its tracks, its loudness, far and muffled speech, and noise reduction."""

import json
import re
import subprocess
from collections.abc import Iterator
from itertools import cycle
from typing import NamedTuple

import numpy as np
from harness import Bench, Figures, read_audio
from scipy import signal
from side_tasks import RATE, endless


class Side(NamedTuple):
    clean: np.ndarray
    noisy: np.ndarray
    gaps_s: list[tuple[float, float]]


def level_db(audio: np.ndarray) -> float:
    return 10 * np.log10(np.mean(audio**2) + 1e-20)


def piece_of(audio: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """In mono and at some level, without the silence at its ends. A longer one than a rest, as stems have, is cut."""
    mono = audio.mean(axis=1)
    mono = mono / mono.std() * 10 ** (rng.uniform(-30, -22) / 20)
    sounding = np.flatnonzero(np.abs(mono) > mono.std() / 10)
    since = np.arange(len(mono)) - np.maximum.accumulate(
        np.isin(np.arange(len(mono)), sounding) * np.arange(len(mono))
    )
    return mono[sounding[0] : sounding[-1]][since[sounding[0] : sounding[-1]] < 3 * RATE]


def ended(piece: np.ndarray, seconds: float) -> np.ndarray:
    """Its last seconds die away by 40 dB."""
    length = round(seconds * RATE)
    return np.r_[piece[:-length], piece[-length:] * 10 ** np.linspace(0, -2, length)]


def silence(seconds: float) -> np.ndarray:
    return np.zeros(round(seconds * RATE))


def applause(seconds: float, rng: np.random.Generator) -> np.ndarray:
    """Claps at random times in a hall, at the level 1."""
    length = round(seconds * RATE)
    time_s = np.arange(RATE // 2) / RATE
    claps = (rng.random(length) < rng.uniform(30, 300) / RATE) * rng.lognormal(0, 0.6, length)
    response = rng.normal(size=len(time_s)) * (
        np.exp(-time_s / 0.004) + 0.15 * np.exp(-time_s / 0.15)
    )
    sound = signal.sosfilt(signal.butter(1, (600, 4000), "band", fs=RATE, output="sos"), claps)
    sound = signal.fftconvolve(sound, response)[:length] * signal.windows.tukey(length, 0.15)
    return sound / sound.std()


def generated_sides(bench: Bench) -> Iterator[tuple[str, Side]]:
    """An album has gaps. A recital has rests in its pieces too, a concert only applause, and a talk only pauses."""
    albums, acoustic = (cycle(bench.folders(name)) for name in ("albums", "acoustic"))
    talks = cycle([*bench.folders("speech"), *bench.folders("talks")])
    noises = [audio for audio, _ in bench.clips("hiss").values()]
    for i, kind in enumerate(["album", "recital", "album", "concert", "album", "talk"] * 3):
        rng = np.random.default_rng(i)
        parts = []
        gaps_s = []
        for number in range(5):
            paths = (
                talks if kind == "talk" else acoustic if kind != "album" and number % 2 else albums
            )
            piece = piece_of(read_audio(next(paths))[0], rng)
            if kind == "recital":
                at = round(rng.uniform(0.4, 0.6) * len(piece))
                piece = np.r_[ended(piece[:at], 0.5), silence(rng.uniform(0.5, 3)), piece[at:]]
            parts.append(piece if kind == "talk" else ended(piece, rng.choice([0.05, 1, 5])))
            if kind == "concert":
                parts.append(applause(rng.uniform(4, 12), rng) * 10 ** (rng.uniform(-48, -36) / 20))
            elif number < 4:
                start_s = sum(map(len, parts)) / RATE
                parts.append(silence(rng.choice([2, 2.5, 3, 4, 6])))
                gaps_s += [] if kind == "talk" else [(start_s, start_s + len(parts[-1]) / RATE)]
        lead_s = rng.uniform(6, 12)
        leader = round(rng.uniform(0, 5) * RATE)
        clean = np.concatenate([silence(lead_s), *parts, silence(rng.uniform(5, 30))])
        hiss = endless(noises[i % len(noises)], len(clean), rng)[:, 0] * 10 ** (
            (-52, -58, -66, -60)[i % 4] / 20
        )
        hiss[:leader] /= 5
        # The record key.
        hiss[leader : leader + 2000] += 0.05 * np.hanning(2000) * np.sin(np.arange(2000) / 60)
        yield (
            f"{kind}-{i}",
            Side(clean, clean + hiss, [(lead_s + a, lead_s + b) for a, b in gaps_s]),
        )


def judged(side: Side, spans_s: np.ndarray) -> dict[str, float]:
    cuts_s = spans_s[1:, 0]
    kept = np.zeros(len(side.clean), bool)
    found = sum(any(start - 2 < cut < end + 3 for cut in cuts_s) for start, end in side.gaps_s)
    for start, stop in np.rint(spans_s * RATE).astype(int):
        kept[start:stop] = True
    sounding_s = np.flatnonzero(side.clean)[[0, -1]] / RATE
    return {
        "gaps": len(side.gaps_s),
        "found": found,
        "false": len(cuts_s) - found,
        "hours": len(side.clean) / RATE / 3600,
        "lost_db": max(level_db(side.clean * ~kept) - level_db(side.clean), -100),
        "spare_s": max(sounding_s[0] - spans_s[0, 0], spans_s[-1, 1] - sounding_s[1]),
    }


def tracks(bench: Bench) -> Figures:
    """Eighteen sides under recorded hiss. `lost` is the sound outside all tracks, and `spare` the leader that stays."""
    rows = {}
    for name, side in generated_sides(bench):
        bench.run("finish", {name: (side.noisy, RATE)}, "--tracks", "auto")
        rows[name] = judged(
            side, np.loadtxt(bench.work / "out" / f"{name}.tracks.txt", usecols=(0, 1), ndmin=2)
        )
    bench.note({name: row["found"] - row["gaps"] - row["false"] for name, row in rows.items()})
    column = {key: np.array([row[key] for row in rows.values()]) for key in rows[name]}
    return {
        "gaps_found": column["found"].sum() / column["gaps"].sum(),
        "false_cuts_an_hour": column["false"].sum() / column["hours"].sum(),
        "worst_lost_db": column["lost_db"].max(),
        "worst_spare_s": column["spare_s"].max(),
    }


def soft_sounds(bench: Bench) -> Figures:
    """Twelve seconds of soft music or speech before a loud piece and after it, at some levels above recorded hiss.

    `lost` is the largest share of the soft sound's power that is in no track.
    """
    clips = (
        bench.clips("acoustic") | bench.clips("clean") | bench.clips("speech") | bench.clips("oral")
    )
    albums = cycle(bench.folders("albums"))
    noises = cycle([audio for audio, _ in bench.clips("hiss").values()])
    rng = np.random.default_rng(0)
    figures = {}
    for over_db in (24, 10, 0):
        lost = {}
        for name, (audio, rate) in clips.items():
            soft = signal.resample_poly(audio[: 12 * rate].mean(axis=1), RATE, rate)
            soft = (soft - soft.mean()) / soft.std() * 10 ** ((over_db - 62) / 20)
            piece = piece_of(read_audio(next(albums))[0][: 30 * RATE], rng)
            clean = np.concatenate([silence(10), soft, piece, silence(3), soft, silence(10)])
            hiss = endless(next(noises), len(clean), rng)[:, 0] * 10 ** (-62 / 20)
            label = f"{name}-{over_db}"
            bench.run("finish", {label: (clean + hiss, RATE)}, "--tracks", "auto")
            spans_s = np.loadtxt(
                bench.work / "out" / f"{label}.tracks.txt", usecols=(0, 1), ndmin=2
            )
            for start, stop in np.rint(spans_s * RATE).astype(int):
                clean[start:stop] = 0
            lost[label] = np.sum(clean**2) / np.sum(soft**2) / 2
        shares = np.array(bench.note(lost))
        figures |= {
            f"lost_at_{over_db}_db": shares.max(),
            f"sides_with_loss_at_{over_db}_db": np.sum(shares > 0.01),
        }
    return figures | {"sides": len(clips)}


def loudness(bench: Bench) -> Figures:
    """Speech and acoustic music as FFmpeg's ebur128 measures them after `finish`, and how far our own figure is off."""
    clips = bench.clips("speech") | bench.clips("talks") | bench.clips("acoustic")
    rows = []
    bench.run("finish", clips)
    for name in clips:
        meter = [
            "ffmpeg",
            "-nostdin",
            "-i",
            bench.work / "out" / f"{name}.finished.wav",
            "-af",
            "ebur128=peak=true",
        ]
        summary = subprocess.run(
            [*meter, "-f", "null", "-"], capture_output=True, text=True
        ).stderr.split("Summary")[1]
        findings = json.loads((bench.work / "out" / f"{name}.wav.finish.json").read_text())[
            "findings"
        ]
        said = next(own["loudness_lufs"] for own in findings if own["kind"] == "loudness")
        rows.append(
            [said, *(float(re.search(rf"{key}:\s+(\S+)", summary)[1]) for key in ("I", "Peak"))]
        )
    said, measured, peaks = np.transpose(rows)
    bench.note(dict(zip(clips, measured, strict=True)))
    return {
        "median_lufs": np.median(measured),
        "lowest_lufs": measured.min(),
        "worst_error_db": np.abs(said - measured).max(),
        "highest_peak_db": peaks.max(),
    }


def band(audio: np.ndarray, low_hz: float, high_hz: float) -> np.ndarray:
    return signal.sosfiltfilt(
        signal.butter(4, (low_hz, high_hz), "band", fs=RATE, output="sos"), audio, axis=0
    )


def uneven(bench: Bench) -> Figures:
    """Speech under hiss, with a third of it from across a room, or through a dirty head: the difference that is left.

    `changed` is by how much the level or the treble of the same speech, undamaged, is changed in
    its worst second.
    """
    talks = bench.clips("speech") | bench.clips("talks")
    noise = bench.clips("hiss")["cassette"][0]
    inputs = {}
    for i, (name, (audio, _)) in enumerate(talks.items()):
        rng = np.random.default_rng(i)
        time_s = np.arange(RATE) / RATE
        clean = np.tile(audio[:, 0] * 0.05 / audio.std(), 3)
        weight = np.pad(signal.windows.tukey(len(audio), 0.01), len(audio))
        room = np.r_[1, rng.normal(size=RATE - 1) * np.exp(-time_s[1:] / 0.07) * 0.025]
        far = signal.fftconvolve(clean, room)[: len(clean)]
        dull = signal.sosfiltfilt(
            signal.butter(1, (1000, 1500)[i % 2], fs=RATE, output="sos"), clean
        )
        versions = {
            "far": far * 0.05 / far.std() * 10 ** (-(12, 18)[i % 2] / 20),
            "dull": dull,
            "same": clean,
        }
        hiss = endless(noise, len(clean), rng)[:, 0] * 10 ** (-66 / 20)
        for kind, other in versions.items():
            inputs[f"{kind}-{name}"] = clean + weight * (other - clean) + hiss, RATE
    bench.run("finish", inputs, "--set", "loudness_lufs=off", "--set", "reduction_db=0")
    figures = {}
    for kind, band_hz in (("far", (100, 4000)), ("dull", (2000, 5600))):
        for when, read in (
            ("before", lambda name: inputs[name][0]),
            ("left", lambda n: bench.audio(n, "finished")),
        ):
            thirds = {name: np.split(band(read(f"{kind}-{name}"), *band_hz), 3) for name in talks}
            left = bench.note(
                {
                    f"{kind}-{n}": abs(level_db(own[0]) - level_db(own[1]))
                    for n, own in thirds.items()
                }
            )
            figures[f"{kind}_{when}_db"] = np.mean(left)
        figures[f"worst_{kind}_left_db"] = max(left)
    changes = {}
    for name in talks:
        pair = (
            band(own, 2000, 5600)
            for own in (inputs[f"same-{name}"][0], bench.audio(f"same-{name}", "finished"))
        )
        seconds = zip(*(np.array_split(own, len(own) // RATE) for own in pair), strict=True)
        changes[name] = max(abs(level_db(a) - level_db(b)) for a, b in seconds)
    return figures | {"worst_changed_db": max(bench.note(changes))}


def decoding(bench: Bench) -> Figures:
    """Music from an independent Dolby B encoder: the mean error of the level in four bands of treble, every 0.2 s."""
    originals = {
        folder.name: read_audio(folder / "original.flac")[0] for folder in bench.folders("dolby")
    }
    encoded = {
        folder.name: read_audio(folder / "encoded.flac") for folder in bench.folders("dolby")
    }
    bench.run("restore", encoded, "--set", "decode=dolby-b", "--set", "reduction_db=0")

    def error_db(original: np.ndarray, other: np.ndarray) -> float:
        pairs = (
            (band(own, low, 2 * low) for own in (original, other))
            for low in (1000, 2000, 4000, 7000)
        )
        moments = (
            zip(*(np.array_split(own, 5 * len(own) // RATE) for own in pair), strict=True)
            for pair in pairs
        )
        return np.mean([abs(level_db(a) - level_db(b)) for own in moments for a, b in own])

    left = bench.note(
        {name: error_db(own, bench.audio(name, "restored")) for name, own in originals.items()}
    )
    before = [error_db(own, encoded[name][0]) for name, own in originals.items()]
    return {
        "error_before_db": np.mean(before),
        "error_db": np.mean(left),
        "worst_error_db": max(left),
    }
