"""What it takes to look at a long side and try things on it.

python benchmarks/workflow.py --corpus DIR
"""

import argparse
import json
import os
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from speed import measure, write_programme
from tables import print_table

PLAYING_AT_S = 61
PLAYING_CLIPS = (20, 21)  # the clip at that time and the next; the page waits for both
# What the page sends to `sinemod open`, by the title of its row.
CHANGES = {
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
STRETCH = ["--start", "60", "--end", "75"]
# The subcommand and its options, by the title of its row. Each meets the cache of those before it.
COMMANDS = {
    "15 s, with nothing in the cache": ["run", *STRETCH],
    "15 s, with another `reduction_db`": ["run", *STRETCH, "--set", "reduction_db=12"],
    "15 s, with `protect`": ["run", *STRETCH, "--set", "protect=62-64"],
    "15 s, with another `noise`": ["run", *STRETCH, "--set", "noise=0:1"],
    "`compare` of three `reduction_db`": ["compare", *STRETCH, "--set", "reduction_db=6,12,18"],
    "The whole side": ["run"],
    "The whole side, with `--report --repairs`": ["run", "--report", "--repairs"],
}


def seconds_to_serve(record: Path) -> float:
    """Time `sinemod view` until it prints its address."""
    start_s = time.perf_counter()
    with subprocess.Popen(["sinemod", "view", str(record)], stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.kill()
    return time.perf_counter() - start_s


def ask(url: str, message: dict[str, Any] | None = None) -> Any:
    """Get JSON from the server, or post a message and return the answer."""
    body = None if message is None else json.dumps(message).encode()
    with urllib.request.urlopen(url, body) as response:
        return json.load(response)


def by_ear(side: Path) -> Iterator[tuple[str, float]]:
    """Time `sinemod open`: its reading of a side, and each change until its sound is ready.

    Each change meets the run of the whole side that the one before it began.
    """
    command = ["sinemod", "open", str(side)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            server = process.stdout.readline().split()[-1]
            start_s = time.perf_counter()
            number = ask(f"{server}open", {"recording": side.name, "recipe": "restore"})
            session = f"{server}session/{number}/"
            while ask(f"{session}status")["task"]["running"]:
                time.sleep(0.2)
            yield "Reading the side", time.perf_counter() - start_s
            for title, change in CHANGES.items():
                start_s = time.perf_counter()
                ask(f"{session}change", change | {"at_s": PLAYING_AT_S})
                for index in PLAYING_CLIPS:
                    ask(f"{session}clip/1/{index}")
                yield title, time.perf_counter() - start_s
                time.sleep(3)  # as a user listens
        finally:
            process.kill()


def print_commands(side: Path, out: Path) -> None:
    """Time the command line on a side, and print the table and the size of the report."""
    rows = []
    for title, (subcommand, *options) in COMMANDS.items():
        command = ["sinemod", subcommand, "restore", str(side), "-o", str(out), "--force"]
        cost = measure([*command, *options])
        rows.append([title, cost.wall_s, cost.peak_mb])
    record = out / f"{side.name}.restore.json"
    rows.append(["`view`, until it serves", seconds_to_serve(record), ""])
    print_table(["`restore`", "Seconds", "Peak MB"], rows)
    report = out / f"{side.name}.restore.html"
    print(f"\nThe report has {report.stat().st_size / 1e6:.1f} MB.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--minutes", type=int, default=45)
    parser.add_argument("--by-ear", action="store_true", help="measure only `sinemod open`")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["SINEMOD_CACHE_DIR"] = str(Path(scratch, "cache"))
        side = Path(scratch, "side.wav")
        write_programme(side, args.corpus, 60 * args.minutes)
        print_table(["`sinemod open`", "Seconds"], list(by_ear(side)))
        if args.by_ear:
            return
        # A new cache, since `sinemod open` has filled the first.
        os.environ["SINEMOD_CACHE_DIR"] = str(Path(scratch, "empty"))
        print_commands(side, Path(scratch))


if __name__ == "__main__":
    main()
