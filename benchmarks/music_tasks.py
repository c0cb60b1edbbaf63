"""Modelling, separation and transcription tasks on recordings whose parts or notes are known."""

from functools import partial

import mir_eval
import numpy as np
from harness import Bench, Figures, mixed, read_audio, read_table
from metrics import frame_f1, note_f1, si_sdr, snr
from scipy.optimize import linear_sum_assignment


def resynth(bench: Bench) -> Figures:
    """How much of a clean recording its partials alone reproduce, and how much white noise they pick up."""
    clips = bench.clips("clean")
    white = np.random.default_rng(0).normal(0, 0.05, (3 * 44100, 1))
    bench.run("resynth", {**clips, "white": (white, 44100)})
    ratios = [snr(audio, bench.audio(name, "sines")) for name, (audio, _) in clips.items()]
    kept = np.sum(bench.audio("white", "sines") ** 2) / np.sum(white**2)
    return {"snr_db": np.mean(ratios), "worst_snr_db": min(ratios), "white_noise_kept": kept}


def split(bench: Bench, songs: str) -> Figures:
    """SI-SDR gained over the mix by each stem."""
    mixes = {folder.name: mixed(folder) for folder in bench.folders(songs)}
    bench.run("vocal-split", mixes)
    figures = {}
    for stem in ("vocals", "accompaniment"):
        truth = {
            name: read_audio(bench.corpus / songs / name / f"{stem}.flac")[0] for name in mixes
        }
        gains = [
            si_sdr(truth[n], bench.audio(n, stem)) - si_sdr(truth[n], mixes[n][0]) for n in mixes
        ]
        figures[f"{stem}_gain_db"] = np.mean(gains)
    return figures


def boost(bench: Bench) -> Figures:
    """A 6 dB vocal boost against the true remix: SI-SDR gained, and the change in balance really made."""
    folders = bench.folders("studio")
    bench.run("vocal-boost", {f.name: mixed(f) for f in folders}, "--set", "gain_db=6")
    gains = []
    lifts = []
    for folder in folders:
        voice, band = (
            read_audio(folder / f"{stem}.flac")[0] for stem in ("vocals", "accompaniment")
        )
        wanted = 10 ** (6 / 20) * voice + band
        got = bench.audio(folder.name, "remix")
        gains.append(si_sdr(wanted, got) - si_sdr(wanted, voice + band))
        weights = np.linalg.lstsq(np.c_[voice.ravel(), band.ravel()], got.ravel(), rcond=None)[0]
        lifts.append(20 * np.log10(abs(weights[0] / weights[1])))
    return {"gain_db": np.mean(gains), "lift_db": np.mean(lifts)}


def quartet(bench: Bench) -> Figures:
    """Blind separation of four instruments, each matched to one output for the whole piece."""
    folders = bench.folders("quartets")
    bench.run("separate", {f.name: mixed(f) for f in folders}, "--set", "sources=4")
    gains = []
    for folder in folders:
        mix = mixed(folder)[0]
        stems = [read_audio(path)[0] for path in sorted(folder.glob("*.flac"))]
        found = [bench.audio(folder.name, f"source{k}") for k in (1, 2, 3, 4)]
        table = np.array([[si_sdr(stem, f) - si_sdr(stem, mix) for f in found] for stem in stems])
        gains.append(table[linear_sum_assignment(table, maximize=True)].mean())
    return {"gain_db": np.mean(gains)}


def melody(bench: Bench) -> Figures:
    """The singer's pitch in a 0 dB mix. A frequency of 0 is no voice; a negative one is an unvoiced guess."""
    folders = bench.folders("karaoke")
    bench.run("melody", {f.name: mixed(f) for f in folders})
    scores = [
        mir_eval.melody.evaluate(
            *read_table(f / "pitch.csv", 2).T, *bench.table(f.name, "pitch", 2).T
        )
        for f in folders
    ]
    return {
        "raw_pitch": np.mean([s["Raw Pitch Accuracy"] for s in scores]),
        "overall": np.mean([s["Overall Accuracy"] for s in scores]),
    }


def notes(bench: Bench, pieces: str, recipe: str) -> Figures:
    folders = bench.folders(pieces)
    bench.run(recipe, {f.name: mixed(f) for f in folders})
    pairs = [(read_table(f / "notes.csv", 3), bench.table(f.name, "notes", 3)) for f in folders]
    return {
        "note_f1": np.mean([note_f1(*p) for p in pairs]),
        "frame_f1": np.mean([frame_f1(*p) for p in pairs]),
    }


split_karaoke = partial(split, songs="karaoke")
split_studio = partial(split, songs="studio")
notes_solo = partial(notes, pieces="solo", recipe="transcribe-solo")
notes_quartet = partial(notes, pieces="quartets", recipe="transcribe")
notes_piano = partial(notes, pieces="piano", recipe="transcribe")
