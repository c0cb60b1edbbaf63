"""What it takes to look at a long side and try things on it: `python benchmarks/workflow.py --corpus DIR`."""

import argparse
import json
import os
import subprocess
import tempfile
import time
import urllib.request
from pathlib import Path

from speed import measure, write_programme
from tables import print_table


def seconds_to_serve(record):
    start = time.perf_counter()
    with subprocess.Popen(["sinemod", "view", str(record)], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
    return time.perf_counter() - start


def ask(url, message=None):
    with urllib.request.urlopen(
        url, None if message is None else json.dumps(message).encode()
    ) as response:
        return json.load(response)


def by_ear(side):
    """Seconds from each change to its sound at the playing position. Each meets the whole run that the last began."""
    changes = {
        "Another `reduction_db`": {"settings": {"reduction_db": "12"}},
        "Another `strength`": {"settings": {"strength": "1.3"}},
        "A protected stretch": {
            "mark": {"kind": "protected", "start_s": 61, "end_s": 63, "done": False}
        },
        "A click to mend": {"mark": {"kind": "click", "start_s": 64, "end_s": 64.01}},
        "A pause marked as noise": {"settings": {"noise": "0-1"}},
        "`hum=off`": {"settings": {"hum": "off"}},
        "`clicks=force`": {"settings": {"clicks": "force"}},
        "Undo": {"step": -1},
    }
    with subprocess.Popen(
        ["sinemod", "open", str(side)], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            url = process.stdout.readline().split()[-1]
            start = time.perf_counter()
            url += f"session/{ask(f'{url}open', {'recording': side.name, 'recipe': 'restore'})}/"
            while ask(f"{url}status")["task"]["running"]:
                time.sleep(0.2)
            yield "Reading the side", time.perf_counter() - start
            for title, change in changes.items():
                start = time.perf_counter()
                ask(f"{url}change", change | {"at_s": 61})
                for index in (20, 21):  # the page waits for both
                    ask(f"{url}clip/1/{index}")
                yield title, time.perf_counter() - start
                time.sleep(3)
        finally:
            process.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--minutes", type=int, default=45)
    parser.add_argument("--by-ear", action="store_true", help="measure only `sinemod open`")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["SINEMOD_CACHE_DIR"] = str(Path(scratch, "cache"))
        write_programme(side := Path(scratch, "side.wav"), args.corpus, 60 * args.minutes)
        print_table(["`sinemod open`", "Seconds"], list(by_ear(side)))
        if args.by_ear:
            return
        # `sinemod open` has filled the first.
        os.environ["SINEMOD_CACHE_DIR"] = str(Path(scratch, "empty"))

        def row(title, command, *options):
            return [
                title,
                *measure(
                    ["sinemod", command, "restore", str(side), "-o", scratch, "--force", *options]
                ),
            ]

        stretch = "--start", "60", "--end", "75"
        rows = [
            row("15 s, with nothing in the cache", "run", *stretch),
            row("15 s, with another `reduction_db`", "run", *stretch, "--set", "reduction_db=12"),
            row("15 s, with `protect`", "run", *stretch, "--set", "protect=62-64"),
            row("15 s, with another `noise`", "run", *stretch, "--set", "noise=0:1"),
            row(
                "`compare` of three `reduction_db`",
                "compare",
                *stretch,
                "--set",
                "reduction_db=6,12,18",
            ),
            row("The whole side", "run"),
            row("The whole side, with `--report --repairs`", "run", "--report", "--repairs"),
            [
                "`view`, until it serves",
                seconds_to_serve(Path(scratch, f"{side.name}.restore.json")),
                "",
            ],
        ]
        print_table(["`restore`", "Seconds", "Peak MB"], rows)
        print(
            "\nThe report has "
            f"{Path(scratch, f'{side.name}.restore.html').stat().st_size / 1e6:.1f} MB."
        )


if __name__ == "__main__":
    main()
