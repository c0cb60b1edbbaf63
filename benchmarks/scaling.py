"""How time and memory follow length and cores. It needs Linux.

python benchmarks/scaling.py --corpus DIR
"""

import argparse
import os
import statistics
import tempfile
from pathlib import Path

from speed import Cost, measure_run, write_programme
from tables import SPEED, print_table

USUAL_S = 600
LONG_S = 3600


def measure_on_cores(recipe: str, source: Path, cores: int) -> Cost:
    """Measure a run that may use only so many cores."""

    def limit_cores() -> None:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    return measure_run(["sinemod", "run"], recipe, source, preexec_fn=limit_cores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=SPEED, default=list(SPEED))
    parser.add_argument("--runs", type=int, default=3)
    args = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:

        def run(recipe: str, seconds: int, cores: int) -> Cost:
            source = Path(scratch, f"{seconds}.wav")
            if not source.exists():
                write_programme(source, args.corpus, seconds)
            return measure_on_cores(recipe, source, cores)

        for recipe in args.only:
            run(recipe, seconds=5, cores=2)  # compiles what it needs
            times_on_one = []
            times_on_two = []
            for _ in range(args.runs):  # in turns, so that a busy spell hits both
                times_on_one.append(run(recipe, USUAL_S, cores=1).wall_s)
                times_on_two.append(run(recipe, USUAL_S, cores=2).wall_s)
            on_one_s = statistics.median(times_on_one)
            on_two_s = statistics.median(times_on_two)
            speed_up = on_one_s / on_two_s
            hour_s, hour_mb = run(recipe, LONG_S, cores=2)
            rows.append([f"`{recipe}`", on_one_s, on_two_s, speed_up, hour_s, round(hour_mb)])
    header = ["Recipe", "600 s on one core", "On two", "Ratio", "An hour on two", "Its peak MB"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
