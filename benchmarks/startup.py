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


def restore(source, **options):
    return measure_run(["sinemod", "run"], "restore", source, **options)[0]


def first_restore(source):
    with tempfile.TemporaryDirectory() as empty:
        return restore(source, env=os.environ | {"NUMBA_CACHE_DIR": empty})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        whole = Path(scratch, "whole.wav")
        clips = Path(scratch, "clips")
        write_programme(whole, args.corpus, CLIP_S * CLIPS)
        clips.mkdir()
        rate = sf.info(whole).samplerate
        for number, block in enumerate(sf.blocks(whole, CLIP_S * rate)):
            sf.write(clips / f"{number}.wav", block, rate)
        jobs = {
            f"`python -c '{IMPORTS}'`": lambda: measure([sys.executable, "-c", IMPORTS])[0],
            f"`restore`, a clip of {CLIP_S} s": lambda: restore(clips / "0.wav"),
            "The same, with nothing compiled yet": lambda: first_restore(clips / "0.wav"),
            f"`restore`, {CLIPS} such clips": lambda: restore(clips),
            "`restore`, the same sound as one file": lambda: restore(whole),
        }
        restore(clips)  # compiles what it needs
        in_turn = [[job() for job in jobs.values()] for _ in range(args.runs)]
    print_table(
        ["Job", "Seconds"],
        zip(jobs, map(statistics.median, zip(*in_turn, strict=True)), strict=True),
    )


if __name__ == "__main__":
    main()
