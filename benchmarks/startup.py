"""What a run costs beyond its audio: `python benchmarks/startup.py --corpus DIR`."""

import argparse
import os
import statistics
import sys
import tempfile
from pathlib import Path

import soundfile as sf
from speed import measure, measure_run, write_programme
from tables import print_table

CLIP_S = 5
CLIPS = 200
IMPORTS = "import numpy, scipy.fft, soundfile, numba"


def restore_s(source: Path, **options) -> float:
    """Time `restore` on a file or a folder."""
    return measure_run(["sinemod", "run"], "restore", source, **options).wall_s


def first_restore_s(source: Path) -> float:
    """Time `restore` with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as empty:
        return restore_s(source, env=os.environ | {"NUMBA_CACHE_DIR": empty})


def imports_s() -> float:
    """Time the import of the libraries that every run needs."""
    return measure([sys.executable, "-c", IMPORTS]).wall_s


def cut_into_clips(source: Path, folder: Path) -> None:
    """Write a recording as numbered clips into a new folder."""
    folder.mkdir()
    rate = sf.info(source).samplerate
    for number, block in enumerate(sf.blocks(source, CLIP_S * rate)):
        sf.write(folder / f"{number}.wav", block, rate)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        whole = Path(scratch, "whole.wav")
        clips = Path(scratch, "clips")
        write_programme(whole, args.corpus, CLIP_S * CLIPS)
        cut_into_clips(whole, clips)
        jobs = {
            f"`python -c '{IMPORTS}'`": imports_s,
            f"`restore`, a clip of {CLIP_S} s": lambda: restore_s(clips / "0.wav"),
            "The same, with nothing compiled yet": lambda: first_restore_s(clips / "0.wav"),
            f"`restore`, {CLIPS} such clips": lambda: restore_s(clips),
            "`restore`, the same sound as one file": lambda: restore_s(whole),
        }
        restore_s(clips)  # compiles what it needs
        times_s = {title: [] for title in jobs}
        for _ in range(args.runs):  # in turns, so that a busy spell hits all jobs
            for title, job in jobs.items():
                times_s[title].append(job())
    rows = [[title, statistics.median(times_s[title])] for title in jobs]
    print_table(["Job", "Seconds"], rows)


if __name__ == "__main__":
    main()
