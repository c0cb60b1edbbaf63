"""Score sinemod, or a peer, on real recordings: `python benchmarks/score.py hiss melody --corpus DIR`."""

import argparse
import json
import shlex
import sys
import tempfile
import warnings
from pathlib import Path

import music_tasks as music
import tape_tasks as tape
from harness import Bench, Figures

PEERS_SCRIPT = Path(__file__).resolve().with_name("peers.py")
TASKS = {
    "hiss": tape.hiss,
    "harm": tape.harm,
    "hum": tape.hum,
    "clicks": tape.clicks,
    "wow": tape.wow,
    "dropouts": tape.dropouts,
    "azimuth": tape.azimuth,
    "resynth": music.resynth,
    "melody": music.melody,
    "split-karaoke": music.split_karaoke,
    "split-studio": music.split_studio,
    "boost": music.boost,
    "quartet": music.quartet,
    "notes-solo": music.notes_solo,
    "notes-quartet": music.notes_quartet,
    "notes-piano": music.notes_piano,
}


def score(
    task: str, corpus: Path, work: Path, command: str = "sinemod run", recipe: str | None = None, *, peer: bool = False
) -> Figures:
    warnings.filterwarnings("ignore", module="mir_eval")
    return {name: float(value) for name, value in TASKS[task](Bench(corpus, work, command, recipe, peer)).items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="+", choices=TASKS)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument("--command", default="sinemod run", help="how to start sinemod")
    parser.add_argument("--recipe", help="run this recipe instead of the task's own")
    parser.add_argument("--peer", help="score this system of peers.py instead")
    parser.add_argument("--keep", type=Path, help="leave inputs and outputs in this new folder")
    args = parser.parse_args()
    command = shlex.join([sys.executable, str(PEERS_SCRIPT), args.peer]) if args.peer else args.command
    for task in args.tasks:
        with tempfile.TemporaryDirectory() as scratch:
            work = (args.keep or Path(scratch)) / task
            figures = score(task, args.corpus, work, command, args.recipe, peer=bool(args.peer))
        print(task, json.dumps({name: round(value, 3) for name, value in figures.items()}), flush=True)


if __name__ == "__main__":
    main()
