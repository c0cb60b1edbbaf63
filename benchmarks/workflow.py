"""What it takes to look at a long side and try things on it: `python benchmarks/workflow.py --corpus DIR`."""

import argparse
import os
import subprocess
import tempfile
import time
from pathlib import Path

from speed import measure, write_programme
from tables import print_table


def seconds_to_serve(record):
    start = time.perf_counter()
    with subprocess.Popen(["sinemod", "view", str(record)], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--minutes", type=int, default=45)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["SINEMOD_CACHE_DIR"] = str(Path(scratch, "cache"))
        write_programme(side := Path(scratch, "side.wav"), args.corpus, 60 * args.minutes)

        def row(title, command, *options):
            return [title, *measure(["sinemod", command, "restore", str(side), "-o", scratch, "--force", *options])]

        stretch = "--start", "60", "--end", "75"
        rows = [
            row("15 s, with nothing in the cache", "run", *stretch),
            row("15 s, with another `reduction_db`", "run", *stretch, "--set", "reduction_db=12"),
            row("15 s, with `protect`", "run", *stretch, "--set", "protect=62-64"),
            row("15 s, with another `noise`", "run", *stretch, "--set", "noise=0:1"),
            row("`compare` of three `reduction_db`", "compare", *stretch, "--set", "reduction_db=6,12,18"),
            row("The whole side", "run"),
            row("The whole side, with `--report --repairs`", "run", "--report", "--repairs"),
            ["`view`, until it serves", seconds_to_serve(Path(scratch, f"{side.name}.restore.json")), ""],
        ]
        print_table(["`restore`", "Seconds", "Peak MB"], rows)
        print(f"\nThe report has {Path(scratch, f'{side.name}.restore.html').stat().st_size / 1e6:.1f} MB.")


if __name__ == "__main__":
    main()
