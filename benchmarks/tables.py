"""Print the tables of docs/benchmarks.md.

python benchmarks/tables.py --corpus DIR --peers-python ENV/bin/python
"""

import argparse
import platform
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import speed
from harness import Bench
from score import PEERS_SCRIPT, score

# The tasks that get a table, and the peers that each is also run on.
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
    "soft-sounds": [],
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
# The tasks that get further rows: with another recipe, or for each half of the noises.
ALSO_BY_RESTORE = ("hiss", "harm", "hum", "clicks")
ALSO_BY_PARTIALS = ("hiss", "harm")
ALSO_BY_HALVES = ("interviews", "concerts")


class SpeedJob(NamedTuple):
    """How much sound a recipe is timed on, and beside which peers."""

    seconds: int
    peers: list[str]


SPEED = {
    "denoise": SpeedJob(600, ["afftdn"]),
    "restore": SpeedJob(600, ["noisereduce"]),
    "finish": SpeedJob(600, []),
    "resynth": SpeedJob(300, ["essentia"]),
    "vocal-boost": SpeedJob(300, ["melodia"]),
    "transcribe": SpeedJob(300, ["basic-pitch"]),
}


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table in Markdown, and a blank line."""
    for cells in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(_cell_text, cells)) + " |")
    print(flush=True)


def _cell_text(cell: object) -> str:
    """Write a float with at most three decimals and three figures, and all else as it is."""
    if isinstance(cell, float):
        return f"{round(cell, 3) + 0.0:.3g}"  # adding 0.0 turns -0.0 into 0.0
    return str(cell)


def _systems(task: str, peers_python: str | None) -> dict[str, dict[str, object]]:
    """Name the rows of a task's table, each with the fields of `Bench` that it changes."""
    systems = {"sinemod": {}}
    if task in ALSO_BY_RESTORE:
        systems["sinemod `restore`"] = {"recipe": "restore"}
    if task in ALSO_BY_HALVES:
        for half in ("tuning", "held-out"):
            systems[f"sinemod, {half} half"] = {"half": half}
    if task in ALSO_BY_PARTIALS:
        systems["sinemod `denoise-partials`"] = {"recipe": "denoise-partials"}
    if peers_python:
        for peer in QUALITY[task]:
            command = shlex.join([peers_python, str(PEERS_SCRIPT), peer])
            systems[peer] = {"command": command, "give_noise_prints": True}
    return systems


def print_quality(task: str, corpus: Path, albums: Path | None, peers_python: str | None) -> None:
    """Score each system on a task, and print the table. A system that fails gets no row."""
    figures_by_system = {}
    for name, changes in _systems(task, peers_python).items():
        with tempfile.TemporaryDirectory() as work:
            bench = Bench(corpus, Path(work), "sinemod run", albums=albums)
            try:
                figures_by_system[name] = score(task, replace(bench, **changes))
            except subprocess.CalledProcessError:
                print(f"{name} could not be run on {task}", file=sys.stderr)
    rows = [[name, *figures.values()] for name, figures in figures_by_system.items()]
    print_table([f"`{task}`", *figures_by_system["sinemod"]], rows)


def print_speed(corpus: Path, peers_python: str | None, runs: int) -> None:
    """Time each recipe and its peers, and print the table."""
    rows = []
    for recipe, job in SPEED.items():
        systems = speed.commands("sinemod run", job.peers if peers_python else [], peers_python)
        costs = speed.compare(recipe, systems, corpus, job.seconds, runs)
        title = f"`{recipe}`, {job.seconds} s"
        for name, cost in costs.items():
            ratio = cost.wall_s / costs["sinemod"].wall_s
            rows.append([title, name, cost.wall_s, ratio, round(cost.peak_mb)])
    print_table(["Job", "System", "Seconds", "Times sinemod's", "Peak MB"], rows)


def hardware() -> str:
    """Describe this machine. Its cores are counted only on Linux."""
    cpu_info = Path("/proc/cpuinfo")
    lines = cpu_info.read_text().splitlines() if cpu_info.exists() else []
    cores = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    if not cores:
        cores = [platform.processor()]
    software = f"{platform.system()}, Python {platform.python_version()}"
    return f"{cores[0]}, {len(cores)} cores, {software}"


def main() -> None:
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
            print_speed(args.corpus, args.peers_python, args.runs)
        else:
            print_quality(task, args.corpus, args.albums, args.peers_python)


if __name__ == "__main__":
    main()
