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

import numpy as np
import soundfile as sf
from harness import read_audio

HERE = Path(__file__).resolve().parent
TIMER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def write_programme(path: Path, corpus: Path, seconds: int) -> None:
    """The 44.1 kHz clean clips end to end, over and over, with hiss."""
    clips = [
        audio
        for audio, rate in map(read_audio, sorted((corpus / "clean").iterdir()))
        if rate == 44100
    ]
    rng = np.random.default_rng(0)
    left = seconds * 44100
    with sf.SoundFile(path, "w", 44100, 2, "PCM_16") as file:
        while left:
            for clip in clips:
                block = clip[:left]
                file.write(block + rng.normal(0, 0.005, (len(block), 2)))
                left -= len(block)


def measure(command: list[str], **options) -> tuple[float, float]:
    """Wall seconds and the peak memory of the largest process, in MB.

    A process's peak memory starts at that of its parent, so a small interpreter stands between.
    """
    timer = subprocess.run(
        [sys.executable, "-S", "-c", TIMER, *command], stdout=subprocess.PIPE, **options
    )
    if timer.returncode:
        raise SystemExit(f"failed: {shlex.join(command)}")
    wall_s, peak_kb = map(float, timer.stdout.split())
    return wall_s, peak_kb / 1024


def measure_run(command: list[str], recipe: str, source: Path, **options) -> tuple[float, float]:
    """The same for a recipe on a source. Its outputs go to a new folder, so that nothing is already done."""
    with tempfile.TemporaryDirectory() as out:
        return measure([*command, recipe, str(source), "-o", out], **options)


def commands(sinemod: str, peers: list[str], python: str = sys.executable) -> dict[str, list[str]]:
    systems = {"sinemod": shlex.split(sinemod)} if sinemod else {}
    systems |= {peer: [python, str(HERE / "peers.py"), peer] for peer in peers}
    if "afftdn" in systems:  # FFmpeg itself, without the Python around it
        systems["afftdn"] = [
            "sh",
            "-c",
            'exec ffmpeg -nostdin -v error -i "$2" -af afftdn "$4/out.wav"',
            "sh",
        ]
    return systems


def compare(
    recipe: str, systems: dict[str, list[str]], corpus: Path, seconds: int, runs: int
) -> dict[str, list[float]]:
    """Each system's median seconds and MB. They take turns, so that a busy spell hits them all."""
    results: dict[str, list[tuple[float, float]]] = {name: [] for name in systems}
    with tempfile.TemporaryDirectory() as scratch:
        long = Path(scratch, "long.wav")
        short = Path(scratch, "short.wav")
        write_programme(long, corpus, seconds)
        write_programme(short, corpus, 2)
        for source in [short] + [long] * runs:  # the short run fills caches and is not counted
            for name, command in systems.items():
                results[name].append(measure_run(command, recipe, source))
    return {
        name: [statistics.median(column) for column in zip(*taken[1:], strict=True)]
        for name, taken in results.items()
    }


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
    for name, (wall_s, peak_mb) in compare(
        args.recipe, systems, args.corpus, args.seconds, args.runs
    ).items():
        figures = {"wall_s": wall_s, "times_real_time": args.seconds / wall_s, "peak_mb": peak_mb}
        print(name, json.dumps({key: round(value, 2) for key, value in figures.items()}))


if __name__ == "__main__":
    main()
