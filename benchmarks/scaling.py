"""How time and memory follow length and cores: `python benchmarks/scaling.py --corpus DIR`."""

import argparse
import tempfile
from pathlib import Path

from speed import measure, write_programme
from tables import SPEED, print_table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=SPEED, default=list(SPEED))
    args = parser.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as scratch:

        def run(recipe, seconds, *options):
            if not (source := Path(scratch, f"{seconds}.wav")).exists():
                write_programme(source, args.corpus, seconds)
            with tempfile.TemporaryDirectory() as out:
                return measure(["sinemod", "run", recipe, str(source), "-o", out, *options])

        for recipe in args.only:
            seconds = SPEED[recipe][0]
            run(recipe, 5)  # fills the caches
            short, usual, long = (run(recipe, length) for length in (5, seconds, 10 * seconds))
            alone = run(recipe, seconds, "--jobs", "1")
            rows.append([f"`{recipe}`", short[0], long[0] / usual[0], long[1] / usual[1], alone[0] / usual[0]])
    header = ["Recipe", "5 s clip, seconds", "Ten times as long: time", "memory", "`--jobs 1`: time"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
