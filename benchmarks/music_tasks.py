"""Modelling, separation and transcription tasks on recordings whose parts or notes are known."""

from functools import partial
from pathlib import Path

import mir_eval
import numpy as np
from harness import RATE, Bench, Clip, Figures, mixed, read_audio, read_table
from metrics import frame_f1, note_f1, power_share, si_sdr_gain, snr
from scipy.optimize import linear_sum_assignment

_BOOST_DB = 6


def _mixes(folders: list[Path]) -> dict[str, Clip]:
    """Mix each folder's stems, under the folder's name."""
    return {folder.name: mixed(folder) for folder in folders}


def resynth(bench: Bench) -> Figures:
    """How much of a clean recording its partials alone reproduce, and how much of white noise."""
    clips = bench.clips("clean")
    white = np.random.default_rng(0).normal(0, 0.05, (3 * RATE, 1))
    bench.run("resynth", clips | {"white": Clip(white, RATE)})
    ratios = [snr(clip.audio, bench.audio(name, "sines")) for name, clip in clips.items()]
    return {
        "snr_db": np.mean(ratios),
        "worst_snr_db": min(ratios),
        "white_noise_kept": power_share(bench.audio("white", "sines"), white),
    }


def split(bench: Bench, collection: str) -> Figures:
    """The SI-SDR that the vocals and the accompaniment each gain over the mix."""
    mixes = _mixes(bench.paths(collection))
    bench.run("vocal-split", mixes)
    figures = {}
    for stem in ("vocals", "accompaniment"):
        gains = []
        for name, mix in mixes.items():
            truth = read_audio(bench.corpus / collection / name / f"{stem}.flac").audio
            gains.append(si_sdr_gain(truth, mix.audio, bench.audio(name, stem)))
        figures[f"{stem}_gain_db"] = np.mean(gains)
    return figures


def instrumental(bench: Bench) -> Figures:
    """How much of a song's accompaniment, played alone, is taken for a voice."""
    folders = bench.paths("studio") + bench.paths("karaoke")[::3]
    clips = {folder.name: read_audio(folder / "accompaniment.flac") for folder in folders}
    bench.run("vocal-split", clips)
    shares = {
        name: power_share(bench.audio(name, "vocals"), clip.audio) for name, clip in clips.items()
    }
    return {"power_taken": np.mean(bench.show_each(shares))}


def boost(bench: Bench) -> Figures:
    """A 6 dB vocal boost against the true remix: the SI-SDR gained, and the lift really made."""
    folders = bench.paths("studio")
    bench.run("vocal-boost", _mixes(folders), "--set", f"gain_db={_BOOST_DB}")
    gains = []
    lifts_db = []
    for folder in folders:
        voice = read_audio(folder / "vocals.flac").audio
        band = read_audio(folder / "accompaniment.flac").audio
        true_remix = 10 ** (_BOOST_DB / 20) * voice + band
        remix = bench.audio(folder.name, "remix")
        gains.append(si_sdr_gain(true_remix, voice + band, remix))
        stems = np.c_[voice.ravel(), band.ravel()]
        voice_gain, band_gain = np.linalg.lstsq(stems, remix.ravel(), rcond=None)[0]
        lifts_db.append(20 * np.log10(abs(voice_gain / band_gain)))
    return {"gain_db": np.mean(gains), "lift_db": np.mean(lifts_db)}


def quartet(bench: Bench) -> Figures:
    """Blind separation of four instruments, each matched to one output for the whole piece."""
    folders = bench.paths("quartets")
    mixes = _mixes(folders)
    bench.run("separate", mixes, "--set", "sources=4")
    gains = []
    for folder in folders:
        mix = mixes[folder.name].audio
        outputs = [bench.audio(folder.name, f"source{number}") for number in (1, 2, 3, 4)]
        rows = []
        for path in sorted(folder.glob("*.flac")):
            stem = read_audio(path).audio
            rows.append([si_sdr_gain(stem, mix, output) for output in outputs])
        gain_of_pair = np.array(rows)  # shaped (stems, outputs)
        best_pairs = linear_sum_assignment(gain_of_pair, maximize=True)
        gains.append(gain_of_pair[best_pairs].mean())
    return {"gain_db": np.mean(gains)}


def melody(bench: Bench) -> Figures:
    """The singer's pitch in a 0 dB mix.

    In the tables, a frequency of 0 is no voice, and a negative one is an unvoiced guess.
    """
    folders = bench.paths("karaoke")
    bench.run("melody", _mixes(folders))
    scores = []
    for folder in folders:
        true_time_s, true_hz = read_table(folder / "pitch.csv", 2).T
        time_s, hz = bench.table(folder.name, "pitch", 2).T
        scores.append(mir_eval.melody.evaluate(true_time_s, true_hz, time_s, hz))
    return {
        "raw_pitch": np.mean([score["Raw Pitch Accuracy"] for score in scores]),
        "overall": np.mean([score["Overall Accuracy"] for score in scores]),
    }


def notes(bench: Bench, collection: str, recipe: str) -> Figures:
    """The F-measures of a transcription, by notes and by frames."""
    folders = bench.paths(collection)
    bench.run(recipe, _mixes(folders))
    note_scores = []
    frame_scores = []
    for folder in folders:
        reference = read_table(folder / "notes.csv", 3)
        estimate = bench.table(folder.name, "notes", 3)
        note_scores.append(note_f1(reference, estimate))
        frame_scores.append(frame_f1(reference, estimate))
    return {"note_f1": np.mean(note_scores), "frame_f1": np.mean(frame_scores)}


split_karaoke = partial(split, collection="karaoke")
split_studio = partial(split, collection="studio")
notes_solo = partial(notes, collection="solo", recipe="transcribe-solo")
notes_quartet = partial(notes, collection="quartets", recipe="transcribe")
notes_piano = partial(notes, collection="piano", recipe="transcribe")
