"""How time and memory follow length and cores: `python benchmarks/scaling.py --corpus DIR`. It needs Linux."""

import argparse
import os
import statistics
import tempfile
from pathlib import Path

from speed import measure_run, write_programme
from tables import SPEED, print_table

USUAL_S = 600
LONG_S = 3600


def on_cores(count):
    return lambda: os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:count])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=SPEED, default=list(SPEED))
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:

        def run(recipe, seconds, cores):
            if not (source := Path(scratch, f"{seconds}.wav")).exists():
                write_programme(source, args.corpus, seconds)
            return measure_run(["sinemod", "run"], recipe, source, preexec_fn=on_cores(cores))

        for recipe in args.only:
            run(recipe, 5, 2)  # compiles what it needs
            in_turn = [
                [run(recipe, USUAL_S, cores)[0] for cores in (1, 2)] for _ in range(args.runs)
            ]
            one_s, two_s = map(statistics.median, zip(*in_turn, strict=True))
            long_s, long_mb = run(recipe, LONG_S, 2)
            rows.append([f"`{recipe}`", one_s, two_s, one_s / two_s, long_s, round(long_mb)])
    print_table(
        ["Recipe", "600 s on one core", "On two", "Ratio", "An hour on two", "Its peak MB"], rows
    )


if __name__ == "__main__":
    main()
