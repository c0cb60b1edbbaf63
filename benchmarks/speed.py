"""Time a recipe beside peers, as whole processes on one long noisy stereo file.

python benchmarks/speed.py denoise --corpus DIR --peers noisereduce stft-floor --seconds 600
"""

import argparse
import json
import shlex
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile as sf
from harness import RATE, read_audio

HERE = Path(__file__).resolve().parent
# Runs the command in its arguments, and prints the wall seconds and the peak memory in KB.
TIMER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
# FFmpeg without the Python of peers.py around it. Its arguments are RECIPE INPUT -o OUT.
AFFTDN = 'exec ffmpeg -nostdin -v error -i "$2" -af afftdn "$4/out.wav"'


class Cost(NamedTuple):
    """What a command took."""

    wall_s: float
    peak_mb: float
    """The peak memory of its largest process."""


def write_programme(path: Path, corpus: Path, seconds: int) -> None:
    """Write the clean clips that are at 44.1 kHz end to end, over and over, with stereo hiss."""
    clips = map(read_audio, sorted((corpus / "clean").iterdir()))
    sounds = [clip.audio for clip in clips if clip.rate == RATE]
    rng = np.random.default_rng(0)
    remaining = seconds * RATE
    with sf.SoundFile(path, "w", RATE, 2, "PCM_16") as file:
        while remaining:
            for sound in sounds:
                block = sound[:remaining]
                file.write(block + rng.normal(0, 0.005, (len(block), 2)))
                remaining -= len(block)


def measure(command: list[str], **options) -> Cost:
    """Run a command with the options of `subprocess.run`, and measure it.

    A process's peak memory starts at that of its parent, so a small interpreter stands between.
    """
    timed_command = [sys.executable, "-S", "-c", TIMER, *command]
    timer = subprocess.run(timed_command, stdout=subprocess.PIPE, **options)
    if timer.returncode:
        raise SystemExit(f"failed: {shlex.join(command)}")
    wall_s, peak_kb = map(float, timer.stdout.split())
    return Cost(wall_s, peak_kb / 1024)


def measure_run(command: list[str], recipe: str, source: Path, **options) -> Cost:
    """Measure a recipe on a source. Outputs go to a new folder, so that nothing is already done."""
    with tempfile.TemporaryDirectory() as out:
        return measure([*command, recipe, str(source), "-o", out], **options)


def commands(sinemod: str, peers: list[str], python: str = sys.executable) -> dict[str, list[str]]:
    """Give the command that starts each system. If `sinemod` is empty, there are only peers."""
    systems = {}
    if sinemod:
        systems["sinemod"] = shlex.split(sinemod)
    for peer in peers:
        if peer == "afftdn":
            systems[peer] = ["sh", "-c", AFFTDN, "sh"]
        else:
            systems[peer] = [python, str(HERE / "peers.py"), peer]
    return systems


def compare(
    recipe: str, systems: dict[str, list[str]], corpus: Path, seconds: int, runs: int
) -> dict[str, Cost]:
    """Find each system's median cost. They take turns, so that a busy spell hits them all."""
    costs: dict[str, list[Cost]] = {name: [] for name in systems}
    with tempfile.TemporaryDirectory() as scratch:
        long = Path(scratch, "long.wav")
        short = Path(scratch, "short.wav")
        write_programme(long, corpus, seconds)
        write_programme(short, corpus, 2)
        for command in systems.values():
            measure_run(command, recipe, short)  # fills caches, and is not counted
        for _ in range(runs):
            for name, command in systems.items():
                costs[name].append(measure_run(command, recipe, long))
    return {name: _median(costs[name]) for name in systems}


def _median(costs: list[Cost]) -> Cost:
    return Cost(
        wall_s=statistics.median(cost.wall_s for cost in costs),
        peak_mb=statistics.median(cost.peak_mb for cost in costs),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipe")
    parser.add_argument("--peers", nargs="*", default=[])
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument(
        "--command", default="sinemod run", help="how to start sinemod; empty for peers only"
    )
    args = parser.parse_args()
    systems = commands(args.command, args.peers)
    costs = compare(args.recipe, systems, args.corpus, args.seconds, args.runs)
    for name, (wall_s, peak_mb) in costs.items():
        figures = {"wall_s": wall_s, "times_real_time": args.seconds / wall_s, "peak_mb": peak_mb}
        print(name, json.dumps({key: round(value, 2) for key, value in figures.items()}))


if __name__ == "__main__":
    main()
