"""Print the tables of docs/benchmarks.md: `python benchmarks/tables.py --corpus DIR --peers-python ENV/bin/python`."""

import argparse
import platform
import shlex
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import speed
from harness import Bench
from score import PEERS_SCRIPT, score

QUALITY = {
    "transfers": ["deepfilternet"],
    "interviews": ["deepfilternet", "log-mmse"],
    "concerts": ["log-mmse"],
    "strangers": ["log-mmse"],
    "worn": [],
    "untouched": ["afftdn"],
    "sides": ["afftdn", "log-mmse"],
    "hiss": ["noisereduce", "sox", "afftdn", "log-mmse"],
    "harm": ["afftdn", "noisereduce"],
    "hum": [],
    "clicks": ["adeclick"],
    "crackle": ["adeclick"],
    "clipping": [],
    "lifts": [],
    "wow": [],
    "hissy-lifts": [],
    "machines": [],
    "deck": [],
    "dropouts": [],
    "azimuth": [],
    "tracks": [],
    "loudness": [],
    "uneven": [],
    "decoding": [],
    "resynth": ["loris"],
    "melody": ["swift-f0", "melodia"],
    "split-karaoke": ["spleeter", "melodia", "repet-sim"],
    "split-studio": ["spleeter", "melodia", "repet-sim"],
    "instrumental": ["spleeter"],
    "boost": ["spleeter", "melodia", "repet-sim"],
    "quartet": [],
    "notes-solo": ["basic-pitch"],
    "notes-quartet": ["basic-pitch"],
    "notes-piano": ["basic-pitch"],
}
ALSO_BY_RESTORE = ("hiss", "harm", "hum", "clicks")
ALSO_BY_PARTIALS = ("hiss", "harm")
ALSO_BY_HALVES = ("interviews", "concerts")
SPEED = {
    "denoise": (600, ["afftdn"]),
    "restore": (600, ["noisereduce"]),
    "finish": (600, []),
    "resynth": (300, ["essentia"]),
    "vocal-boost": (300, ["melodia"]),
    "transcribe": (300, ["basic-pitch"]),
}


def print_table(header, rows):
    for cells in [header, ["---"] * len(header), *rows]:
        print(
            "| "
            + " | ".join(
                f"{round(cell, 3) + 0.0:.3g}" if isinstance(cell, float) else str(cell)
                for cell in cells
            )
            + " |"
        )
    print(flush=True)


def quality(task, corpus, albums, peers_python):
    systems = {"sinemod": {}}
    if task in ALSO_BY_RESTORE:
        systems["sinemod `restore`"] = {"recipe": "restore"}
    if task in ALSO_BY_HALVES:
        systems |= {f"sinemod, {half} half": {"half": half} for half in ("tuning", "held-out")}
    if task in ALSO_BY_PARTIALS:
        systems["sinemod `denoise-partials`"] = {"recipe": "denoise-partials"}
    for peer in QUALITY[task] if peers_python else ():
        systems[peer] = {
            "command": shlex.join([peers_python, str(PEERS_SCRIPT), peer]),
            "give_noise_prints": True,
        }
    rows = {}
    for name, changes in systems.items():
        with tempfile.TemporaryDirectory() as work:
            try:
                rows[name] = score(
                    task,
                    replace(Bench(corpus, Path(work), "sinemod run", albums=albums), **changes),
                )
            except subprocess.CalledProcessError:
                print(f"{name} could not be run on {task}", file=sys.stderr)
    print_table(
        [f"`{task}`", *rows["sinemod"]],
        [[name, *figures.values()] for name, figures in rows.items()],
    )


def timing(corpus, peers_python, runs):
    rows = []
    for recipe, (seconds, peers) in SPEED.items():
        systems = speed.commands("sinemod run", peers if peers_python else [], peers_python)
        results = speed.compare(recipe, systems, corpus, seconds, runs)
        ours = results["sinemod"][0]
        rows += [
            [f"`{recipe}`, {seconds} s", name, s, s / ours, round(mb)]
            for name, (s, mb) in results.items()
        ]
    print_table(["Job", "System", "Seconds", "Times sinemod's", "Peak MB"], rows)


def hardware():
    lines = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    names = [line.partition(": ")[2] for line in lines if line.startswith("model name")] or [
        platform.processor()
    ]
    return (
        f"{names[0]}, {len(names)} cores, {platform.system()}, Python {platform.python_version()}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument(
        "--albums", type=Path, help="the folder that albums.py made, if it is not CORPUS/albums"
    )
    parser.add_argument(
        "--peers-python",
        help="the Python of the peers' environment; without it, sinemod runs alone",
    )
    parser.add_argument(
        "--only", nargs="+", choices=[*QUALITY, "speed"], default=[*QUALITY, "speed"]
    )
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    print(f"Hardware: {hardware()}.\n")
    for task in args.only:
        if task == "speed":
            timing(args.corpus, args.peers_python, args.runs)
        else:
            quality(task, args.corpus, args.albums, args.peers_python)


if __name__ == "__main__":
    main()
