"""Score sinemod, or a peer, on real recordings.

python benchmarks/score.py hiss melody --corpus DIR
"""

import argparse
import json
import shlex
import sys
import tempfile
import warnings
from pathlib import Path

import finish_tasks as finish
import machine_tasks as machine
import music_tasks as music
import noise_tasks as noise
import side_tasks as side
import tape_tasks as tape
import track_tasks as track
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
    "untouched": side.untouched,
    "sides": side.sides,
    "crackle": side.crackle,
    "clipping": side.clipping,
    "lifts": side.lifts,
    "hissy-lifts": side.hissy_lifts,
    "machines": machine.machines,
    "deck": side.deck,
    "transfers": noise.transfers,
    "interviews": noise.interviews,
    "concerts": noise.concerts,
    "worn": noise.worn,
    "strangers": noise.strangers,
    "tracks": track.tracks,
    "soft-sounds": track.soft_sounds,
    "loudness": finish.loudness,
    "uneven": finish.uneven,
    "decoding": finish.decoding,
    "instrumental": music.instrumental,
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


def score(task: str, bench: Bench) -> Figures:
    """Run one task on a bench, and return its figures as plain floats."""
    warnings.filterwarnings("ignore", module="mir_eval")
    return {name: float(value) for name, value in TASKS[task](bench).items()}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="+", choices=TASKS)
    parser.add_argument("--corpus", type=Path, required=True)
    parser.add_argument(
        "--albums", type=Path, help="the folder that albums.py made, if it is not CORPUS/albums"
    )
    parser.add_argument(
        "--half",
        choices=("tuning", "held-out"),
        help="use only these composers' albums, or these noises",
    )
    parser.add_argument(
        "--each", action="store_true", help="also print each clip's figure, where the task has them"
    )
    parser.add_argument("--command", default="sinemod run", help="how to start sinemod")
    parser.add_argument("--recipe", help="run this recipe instead of the task's own")
    parser.add_argument("--peer", help="score this system of peers.py instead")
    parser.add_argument("--keep", type=Path, help="leave inputs and outputs in this new folder")
    return parser.parse_args()


def main() -> None:
    args = parse_arguments()
    command = args.command
    if args.peer:
        command = shlex.join([sys.executable, str(PEERS_SCRIPT), args.peer])
    for task in args.tasks:
        with tempfile.TemporaryDirectory() as scratch:
            bench = Bench(
                corpus=args.corpus,
                work=(args.keep or Path(scratch)) / task,
                command=command,
                recipe=args.recipe,
                give_noise_prints=bool(args.peer),
                albums=args.albums,
                half=args.half,
                each=args.each,
            )
            figures = score(task, bench)
        rounded = {name: round(value, 3) for name, value in figures.items()}
        print(task, json.dumps(rounded), flush=True)


if __name__ == "__main__":
    main()
